/* Tables of a quotient q(k), and of its running products and sums. Part of loops_body.h.

   A running sum goes a block of sixteen at a time. Each lane takes four neighbours, so that most of its additions are
   in vectors. */

#define BR_BLOCK 16

typedef struct {
    double total, carry;
} BR(kahan);

BR_INLINE vec BR(quotient_at)(br_quotient q, vec k) {
    return BR(divide)(madd(k, all(q.top_slope), all(q.top)), madd(k, all(q.bottom_slope), all(q.bottom)));
}

/* out[k] = q(k), for k from `first` to `last` and on to the end of that vector. */
static BR_TARGET void BR(quotients)(double *out, int first, int last, br_quotient q) {
    vec k = add(BR(four)(0, 1, 2, 3), all(first));
    for (ptrdiff_t i = first; i <= last; i += 4, k = add(k, all(4))) store(out + i, BR(quotient_at)(q, k));
}

/* Replace each of n values (rounded up to four) by the product of those before it. Returns the largest product. */
static BR_TARGET double BR(running_products)(double *values, int n) {
    double product = 1;
    vec largest = all(1);
    for (ptrdiff_t i = 0; i < n; i += 4) {
        const double one = values[i], two = one * values[i + 1], three = two * values[i + 2];
        const vec products = mul(all(product), BR(four)(1, one, two, three));
        product *= three * values[i + 3];
        store(values + i, products);
        largest = BR(max)(products, largest);
    }
    return BR(largest)(largest);
}

/* For each term of a block, the sum of all before it. Term 4 j + v is in lane j of vector v. */
BR_INLINE void BR(sums_before)(vec *sums, const vec *terms, BR(kahan) *running) {
    const vec two = add(terms[0], terms[1]), three = add(two, terms[2]);
    double lanes[4];
    store(lanes, add(three, terms[3]));
    const double one = lanes[0] - running->carry, half = one + lanes[1];
    const double most = half + lanes[2], whole = most + lanes[3];
    const vec start = BR(four)(-running->carry, one, half, most), total = all(running->total);
    sums[0] = add(total, start);
    sums[1] = add(total, add(start, terms[0]));
    sums[2] = add(total, add(start, two));
    sums[3] = add(total, add(start, three));
    const double updated = running->total + whole;
    running->carry = (updated - running->total) - whole;
    running->total = updated;
}

/* Store a block, or its first `count`, from `out` on in a direction of 1 or -1. */
BR_INLINE void BR(store_block)(double *out, int direction, const vec *block, int count) {
    double spare[BR_BLOCK], *whole = count < BR_BLOCK ? spare + (direction < 0 ? BR_BLOCK - 1 : 0) : out;
    vec four[4];
    BR_UNROLL for (int v = 0; v < 4; v++) four[v] = direction > 0 ? block[v] : block[3 - v];
    BR(transpose)(four);
    BR_UNROLL for (int v = 0; v < 4; v++) store(direction > 0 ? whole + 4 * v : whole - 4 * v - 3, four[v]);
    for (int i = 0; count < BR_BLOCK && i < count; i++) out[direction * i] = whole[direction * i];
}

/* out[i * direction] = `initial` plus the sum of log q(k) over k below i, for i below n. Each q(k) that enters a sum
   must be a normal double. */
static BR_TARGET void BR(running_logs)(double *out, int direction, double initial, br_quotient q, int n) {
    BR(kahan) running = {initial, 0};
    vec k = BR(four)(0, 4, 8, 12), logs[4], sums[4];
    for (int i = 0; i < n; i += BR_BLOCK, k = add(k, all(BR_BLOCK))) {
        BR_UNROLL for (int v = 0; v < 4; v++) logs[v] = BR(log)(BR(quotient_at)(q, add(k, all(v))));
        BR(sums_before)(sums, logs, &running);
        BR(store_block)(out + direction * i, direction, sums, n - i);
    }
}

/* The first and (unless NULL) second derivatives of a running product, as ratios to it, where q(k) is the first ratio
   of factor k and `bend` q(k)^2 its second. They are laid out as above, and take no difference of squares. */
static BR_TARGET void BR(running_ratios)(double *first, double *second, int direction, br_quotient q, double bend,
                                         int n) {
    BR(kahan) slope = {0, 0}, curve = {0, 0};
    vec k = BR(four)(0, 4, 8, 12), terms[4], sums[4];
    for (int i = 0; i < n; i += BR_BLOCK, k = add(k, all(BR_BLOCK))) {
        BR_UNROLL for (int v = 0; v < 4; v++) terms[v] = BR(quotient_at)(q, add(k, all(v)));
        BR(sums_before)(sums, terms, &slope);
        BR(store_block)(first + direction * i, direction, sums, n - i);
        if (!second) continue;
        BR_UNROLL for (int v = 0; v < 4; v++)
            terms[v] = mul(terms[v], madd(terms[v], all(bend), add(sums[v], sums[v])));
        BR(sums_before)(sums, terms, &curve);
        BR(store_block)(second + direction * i, direction, sums, n - i);
    }
}

#undef BR_BLOCK
