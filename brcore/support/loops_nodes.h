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

/* The transpose of Horner's rule, four powers at a time. The sums are written to the end of their last vector. */
BR_INLINE void BR(power_tile)(double *weights, const int width, const double *points, double *sums, int n) {
    double powers[4][4 * BR_TILE]; /* the first to the fourth */
    vec weight[BR_TILE];
    BR_UNROLL for (int v = 0; v < width; v++) {
        const vec point = load(points + 4 * v), square = mul(point, point);
        store(powers[0] + 4 * v, point);
        store(powers[1] + 4 * v, square);
        store(powers[2] + 4 * v, mul(square, point));
        store(powers[3] + 4 * v, mul(square, square));
        weight[v] = load(weights + 4 * v);
    }
    for (int i = 0; i < n; i += 4) {
        const double *leap = powers[n - i < 4 ? n - i - 1 : 3];
        vec total[4] = {all(0), all(0), all(0), all(0)};
        BR_UNROLL for (int v = 0; v < width; v++) {
            total[0] = add(total[0], weight[v]);
            BR_UNROLL for (int k = 1; k < 4; k++) total[k] = madd(weight[v], load(powers[k - 1] + 4 * v), total[k]);
            weight[v] = mul(weight[v], load(leap + 4 * v));
        }
        store(sums + i, BR(sums)(total));
    }
    BR_UNROLL for (int v = 0; v < width; v++) store(weights + 4 * v, weight[v]);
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

BR_INLINE void BR(dots_tile)(double *const *out, int stride, const double *rows, const int height,
                             const double *matrix, int count, int n) {
    for (int i = 0; i < count; i += 4, matrix += 4 * n) {
        vec total[3][4];
        BR_UNROLL for (int v = 0; v < 4 * height; v++) total[v / 4][v % 4] = all(0);
        for (int k = 0; k < n; k += 4) {
            vec row[3];
            BR_UNROLL for (int u = 0; u < height; u++) row[u] = load(rows + u * n + k);
            BR_UNROLL for (int v = 0; v < 4; v++) {
                vec other = load(matrix + v * n + k);
                BR_IN_REGISTER(other);
                BR_UNROLL for (int u = 0; u < height; u++) total[u][v] = madd(row[u], other, total[u][v]);
            }
        }
        BR_UNROLL for (int u = 0; u < height; u++) {
            const vec sums = BR(sums)(total[u]);
            double four[4];
            if (stride == 1 && i + 4 <= count) {
                store(out[u] + i, add(load(out[u] + i), sums));
                continue;
            }
            store(four, sums);
            for (int v = 0; v < 4 && i + v < count; v++) out[u][(i + v) * stride] += four[v];
        }
    }
}

/* out[u][i * stride] += (row u of `rows`) . (row i of `matrix`), for u below a height of 1 to 3 and i below `count`.
   Rows have n values, in whole vectors, and the matrix has `count` rows rounded up to four. */
static BR_TARGET void BR(add_dots)(double *const *out, int stride, const double *rows, int height, const double *matrix,
                                   int count, int n) {
    if (height == 1) BR(dots_tile)(out, stride, rows, 1, matrix, count, n);
    else if (height == 2) BR(dots_tile)(out, stride, rows, 2, matrix, count, n);
    else BR(dots_tile)(out, stride, rows, 3, matrix, count, n);
}
