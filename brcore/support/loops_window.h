/* A window of one series' terms, taken from their logs, and its derivatives. Part of loops_body.h. */

/* Among points `at` with these logs plus slope * at, find the peak. Returns it, and sets `end` to the furthest point in
   `direction` (1 or -1) that is, or comes just after, one within `depth` of it. The n points fill whole vectors, and
   `at` may be read one before and one after them. */
static BR_TARGET double BR(outline_end)(double *end, const double *at, const double *logs, int n, double slope,
                                        double depth, int direction) {
    const double out_of_reach = -1e30;
    vec peaks = all(-INFINITY), furthest = peaks;
    for (int i = 0; i < n; i += 4) peaks = BR(max)(madd(load(at + i), all(slope), load(logs + i)), peaks);
    const double peak = BR(largest)(peaks);
    for (int i = 0; i < n; i += 4) {
        vec shortfall = madd(madd(load(at + i), all(slope), load(logs + i)), all(-1), all(peak - depth));
        vec next = mul(load(at + i + direction), all(direction));
        furthest = BR(max)(madd(BR(max)(shortfall, all(0)), all(out_of_reach), next), furthest);
    }
    *end = direction * BR(largest)(furthest);
    return peak;
}

/* Four entries of a table at a stride, from entry i on and none beyond entry `last`. */
BR_INLINE vec BR(load_apart)(const double *table, int stride, int i, int last) {
    const int second = i + 1 < last ? i + 1 : last, third = i + 2 < last ? i + 2 : last;
    return BR(four)(table[i * stride], table[second * stride], table[third * stride],
                    table[(i + 3 < last ? i + 3 : last) * stride]);
}

/* out[i] = table[i * stride], for n rounded up to four. */
static BR_TARGET void BR(pick)(double *out, const double *table, int stride, int n) {
    for (int i = 0; i < n; i += 4) store(out + i, BR(load_apart)(table, stride, i, n - 1));
}

/* out[i] = exp(start + slope * k + the three tables at k), with k = i * stride, for i below n; then a vector of zeros.
   At a stride of 1 the tables are read to the end of the last vector. */
static BR_TARGET void BR(exp_terms)(double *out, const double *const *tables, double start, double slope, int stride,
                                    int n) {
    const double *a = tables[0], *b = tables[1], *c = tables[2];
    vec index = mul(BR(four)(0, 1, 2, 3), all(stride));
    for (int i = 0; i < n; i += 4, index = add(index, all(4 * stride))) {
        vec sum;
        if (stride == 1) sum = add(add(load(a + i), load(b + i)), load(c + i));
        else sum = add(add(BR(load_apart)(a, stride, i, n - 1), BR(load_apart)(b, stride, i, n - 1)),
                       BR(load_apart)(c, stride, i, n - 1));
        store(out + i, add(sum, madd(index, all(slope), all(start))));
    }
    /* Short passes overlap better than one long chain. */
    for (int i = 0; i < n; i += 4) store(out + i, BR(exp)(load(out + i)));
    store(out + n, all(0));
}

/* The first derivatives of n terms (rounded up to four) in the coefficient, l (unless NULL) and the rate. */
static BR_TARGET void BR(first_terms)(double *const *out, const double *terms, const br_ratios *ratios, int n) {
    const br_ratios r = *ratios;
    for (int i = 0; i < n; i += 4) {
        const vec term = load(terms + i), joint = load(r.joint[0] + i);
        store(out[0] + i, mul(term, add(load(r.own[0] + i), joint)));
        if (out[1]) store(out[1] + i, mul(term, add(joint, all(r.start[0]))));
        store(out[2] + i, mul(term, mul(load(r.powers + i), all(r.inverse_rate))));
    }
}

/* The weighted sums of their second derivatives in the same three variables, as a lower triangle. */
static BR_TARGET void BR(second_sums)(double *sums, const double *weights, const double *terms, const br_ratios *ratios,
                                      int n) {
    const br_ratios r = *ratios;
    const vec start = all(r.start[0]), inverse = all(r.inverse_rate);
    vec total[6];
    BR_UNROLL for (int v = 0; v < 6; v++) total[v] = all(0);
    for (int i = 0; i < n; i += 4) {
        const vec term = mul(load(weights + i), load(terms + i));
        const vec own = load(r.own[0] + i), joint = load(r.joint[0] + i);
        const vec joint2 = load(r.joint[1] + i), mixed = madd(joint, start, joint2), by_l = add(joint, start);
        const vec power = load(r.powers + i), by_rate = mul(term, mul(power, inverse));
        total[0] = madd(term, madd(add(own, own), joint, add(load(r.own[1] + i), joint2)), total[0]);
        total[1] = madd(term, madd(own, by_l, mixed), total[1]);
        total[2] = madd(term, madd(joint, start, add(mixed, all(r.start[1]))), total[2]);
        total[3] = madd(by_rate, add(own, joint), total[3]);
        total[4] = madd(by_rate, by_l, total[4]);
        total[5] = madd(by_rate, mul(add(power, all(-1)), inverse), total[5]);
    }
    store(sums, BR(sums)(total));
    sums[4] = BR(sum)(total[4]);
    sums[5] = BR(sum)(total[5]);
}
