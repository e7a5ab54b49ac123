/* Loops over whole arrays: products, sums, exp and log. Part of loops_body.h. */

BR_INLINE double BR(dot_vectors)(const double *a, const double *b, int vectors) {
    vec total = mul(load(a), load(b));
    for (int i = 4; i < 4 * vectors; i += 4) total = madd(load(a + i), load(b + i), total);
    return BR(sum)(total);
}

BR_INLINE void BR(multiply_vectors)(double *out, const double *a, const double *b, int count) {
    for (int i = 0; i < count; i += 4) store(out + i, mul(load(a + i), load(b + i)));
}

BR_INLINE void BR(scale_vectors)(double *out, const double *a, double factor, int count) {
    for (int i = 0; i < count; i += 4) store(out + i, mul(load(a + i), all(factor)));
}

/* Zeros for n rounded up to four. An inlined memset of a few hundred bytes is several times slower. */
static BR_TARGET void BR(clear)(double *out, int n) {
    for (int i = 0; i < n; i += 4) {
        vec zero = all(0);
        BR_IN_REGISTER(zero);
        store(out + i, zero);
    }
}

static BR_TARGET double BR(dot)(const double *a, const double *b, int n) {
    vec part[4] = {all(0), all(0), all(0), all(0)};
    double tail = 0;
    int i = 0;
    for (; i + 16 <= n; i += 16) {
        BR_UNROLL for (int v = 0; v < 4; v++) part[v] = madd(load(a + i + 4 * v), load(b + i + 4 * v), part[v]);
    }
    for (; i + 4 <= n; i += 4) part[0] = madd(load(a + i), load(b + i), part[0]);
    for (; i < n; i++) tail += a[i] * b[i];
    return BR(sum)(add(add(part[0], part[1]), add(part[2], part[3]))) + tail;
}

/* The sum of a[i] * (b[i] * c[i]). */
static BR_TARGET double BR(triple_dot)(const double *a, const double *b, const double *c, int n) {
    vec even = all(0), odd = all(0);
    double tail = 0;
    int i = 0;
    for (; i + 8 <= n; i += 8) {
        even = madd(load(a + i), mul(load(b + i), load(c + i)), even);
        odd = madd(load(a + i + 4), mul(load(b + i + 4), load(c + i + 4)), odd);
    }
    for (; i < n; i++) tail += a[i] * (b[i] * c[i]);
    return BR(sum)(add(even, odd)) + tail;
}

static BR_TARGET void BR(multiply)(double *out, const double *a, const double *b, int n) {
    BR(multiply_vectors)(out, a, b, n & ~3);
    for (int i = n & ~3; i < n; i++) out[i] = a[i] * b[i];
}

static BR_TARGET void BR(add_products)(double *out, const double *a, const double *b, int n) {
    ptrdiff_t i = 0;
    for (; i + 4 <= n; i += 4) store(out + i, madd(load(a + i), load(b + i), load(out + i)));
    for (; i < n; i++) out[i] += a[i] * b[i];
}

/* For n rounded up to four. */
static BR_TARGET void BR(invert)(double *out, const double *values, int n) {
    for (int i = 0; i < n; i += 4) store(out + i, BR(divide)(all(1), load(values + i)));
}

/* out[i] = a[i] + b[i] + c[i] + slope * i. Returns the largest. */
static BR_TARGET double BR(add_logs)(double *out, const double *a, const double *b, const double *c, double slope,
                                     int n) {
    vec index = BR(four)(0, 1, 2, 3), peaks = all(-INFINITY);
    double lanes[4], peak = -INFINITY;
    int i = 0;
    for (; i + 4 <= n; i += 4, index = add(index, all(4))) {
        vec value = add(add(load(a + i), load(b + i)), madd(index, all(slope), load(c + i)));
        store(out + i, value);
        peaks = BR(max)(value, peaks);
    }
    for (; i < n; i++) {
        out[i] = (a[i] + b[i]) + (slope * i + c[i]);
        if (out[i] > peak) peak = out[i];
    }
    store(lanes, peaks);
    for (i = 0; i < 4; i++) peak = lanes[i] > peak ? lanes[i] : peak;
    return peak;
}

/* out[i] = exp(logs[i] - shift). Both arrays have room for n rounded up to four. */
static BR_TARGET void BR(exponentiate)(double *out, const double *logs, double shift, int n) {
    for (int i = 0; i < n; i += 4) store(out + i, BR(exp)(add(load(logs + i), all(-shift))));
}

/* The logs of positive normal values. Both arrays have room for n rounded up to four. */
static BR_TARGET void BR(logarithm)(double *out, const double *values, int n) {
    for (int i = 0; i < n; i += 4) store(out + i, BR(log)(load(values + i)));
}

/* The weighted sum of the logs of n values (a multiple of four), or NaN if one is not finite or is below `floor`. */
static BR_TARGET double BR(sum_logs)(double *logs, const double *values, const double *weights, double floor, int n) {
    vec total = all(0);
    for (int i = 0; i < n; i += 4) {
        vec value = load(values + i), logarithm = BR(log)(value);
        if (BR(inside)(value, floor) != BR_ALL_LANES) return NAN;
        store(logs + i, logarithm);
        total = madd(load(weights + i), logarithm, total);
    }
    return BR(sum)(total);
}
