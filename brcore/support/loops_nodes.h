/* Polynomials at many nodes, which lie in the lanes, and products of the results. Part of loops_body.h. */

/* Horner's rule for `width` vectors of nodes. The width is a constant once inlined. */
BR_INLINE void BR(horner_tile)(double *values, const int width, const double *points, const double *terms, int n) {
    vec total[BR_TILE];
    BR_UNROLL for (int v = 0; v < width; v++) total[v] = load(values + 4 * v);
    for (int i = n - 1; i >= 0; i--) {
        const vec term = all(terms[i]);
        BR_UNROLL for (int v = 0; v < width; v++) total[v] = madd(total[v], load(points + 4 * v), term);
    }
    BR_UNROLL for (int v = 0; v < width; v++) store(values + 4 * v, total[v]);
}

/* The transpose of Horner's rule. */
BR_INLINE void BR(power_tile)(double *weights, const int width, const double *points, double *sums, int n) {
    vec power[BR_TILE];
    BR_UNROLL for (int v = 0; v < width; v++) power[v] = load(weights + 4 * v);
    for (int i = 0; i < n; i++) {
        vec total = power[0];
        BR_UNROLL for (int v = 1; v < width; v++) total = add(total, power[v]);
        sums[i] = BR(sum)(total);
        BR_UNROLL for (int v = 0; v < width; v++) power[v] = mul(power[v], load(points + 4 * v));
    }
    BR_UNROLL for (int v = 0; v < width; v++) store(weights + 4 * v, power[v]);
}

#define BR_CASE(tile, width, ...) case width: BR(tile)(nodes, width, __VA_ARGS__); break;
#define BR_ANY_WIDTH(tile, ...)                                                                         \
    switch (count / 4) {                                                                                \
        BR_CASE(tile, 1, __VA_ARGS__) BR_CASE(tile, 2, __VA_ARGS__) BR_CASE(tile, 3, __VA_ARGS__)       \
        BR_CASE(tile, 4, __VA_ARGS__) BR_CASE(tile, 5, __VA_ARGS__) BR_CASE(tile, 6, __VA_ARGS__)       \
        BR_CASE(tile, 7, __VA_ARGS__) BR_CASE(tile, 8, __VA_ARGS__) BR_CASE(tile, 9, __VA_ARGS__)       \
        BR_CASE(tile, 10, __VA_ARGS__) BR_CASE(tile, 11, __VA_ARGS__) BR_CASE(tile, 12, __VA_ARGS__)    \
    }

/* nodes[k] = nodes[k] * points[k]^n + sum over i of terms[i] * points[k]^i, for whole vectors up to a tile. */
static BR_TARGET void BR(horner)(double *nodes, const double *points, int count, const double *terms, int n) {
    BR_ANY_WIDTH(horner_tile, points, terms, n)
}

/* sums[i] = sum over k of nodes[k] * points[k]^i, for i below n, and then nodes[k] *= points[k]^n. */
static BR_TARGET void BR(power_sums)(double *nodes, const double *points, int count, double *sums, int n) {
    BR_ANY_WIDTH(power_tile, points, sums, n)
}

#undef BR_CASE
#undef BR_ANY_WIDTH

/* out[i * stride] += row . (row i of `matrix`), for i below `count`. Rows have n values, in whole vectors, and the
   matrix has `count` rows rounded up to four. */
static BR_TARGET void BR(add_dots)(double *out, int stride, const double *row, const double *matrix, int count, int n) {
    for (int i = 0; i < count; i += 4, matrix += 4 * n) {
        double four[4];
        vec total[4];
        BR_UNROLL for (int v = 0; v < 4; v++) total[v] = mul(load(row), load(matrix + v * n));
        for (int k = 4; k < n; k += 4) {
            BR_UNROLL for (int v = 0; v < 4; v++) total[v] = madd(load(row + k), load(matrix + v * n + k), total[v]);
        }
        if (stride == 1 && i + 4 <= count) {
            store(out + i, add(load(out + i), BR(sums)(total)));
            continue;
        }
        store(four, BR(sums)(total));
        for (int v = 0; v < 4 && i + v < count; v++) out[(i + v) * stride] += four[v];
    }
}
