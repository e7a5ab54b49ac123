/* Correlations, a tile of outputs at a time so that the sums stay in registers. Part of loops_body.h. */

/* out[i] = sum over a of taps[a] * signal[i + a], for `width` vectors of i. The width is a constant once inlined. */
BR_INLINE void BR(tile)(double *out, const int width, const double *taps, int n, const double *signal) {
    vec total[BR_TILE], other[6];
    int a = 0;
    BR_UNROLL for (int v = 0; v < width; v++) total[v] = all(0);
    if (n >= 8) {
        /* Taps four apart meet the same vectors of the signal, which halves the loads. A narrow tile keeps two sets of
           sums, or it would wait on the latency of one. */
        const int narrow = 2 * width <= BR_WIDEST;
        BR_UNROLL for (int v = 0; v < 6; v++) other[v] = all(0);
        for (; a + 8 <= n; a += 8) {
            for (int b = a; b < a + 4; b++) {
                vec near = all(taps[b]), far = all(taps[b + 4]);
                BR_UNROLL for (int v = 0; v <= width; v++) {
                    vec value = load(signal + b + 4 * v);
                    BR_IN_REGISTER(value);
                    if (v < width) total[v] = madd(near, value, total[v]);
                    if (v > 0 && narrow) other[v - 1] = madd(far, value, other[v - 1]);
                    if (v > 0 && !narrow) total[v - 1] = madd(far, value, total[v - 1]);
                }
            }
        }
        if (narrow) {
            BR_UNROLL for (int v = 0; v < width; v++) total[v] = add(total[v], other[v]);
        }
    }
    for (; a < n; a++) {
        vec tap = all(taps[a]);
        BR_UNROLL for (int v = 0; v < width; v++) total[v] = madd(tap, load(signal + a + 4 * v), total[v]);
    }
    BR_UNROLL for (int v = 0; v < width; v++) store(out + 4 * v, total[v]);
}

#define BR_CASE(width) case width: if (width <= BR_WIDEST) BR(tile)(out, width, taps, n, signal); break;

static BR_TARGET void BR(any_tile)(double *out, int width, const double *taps, int n, const double *signal) {
    switch (width) {
        BR_CASE(1) BR_CASE(2) BR_CASE(3) BR_CASE(4) BR_CASE(5) BR_CASE(6)
        BR_CASE(7) BR_CASE(8) BR_CASE(9) BR_CASE(10) BR_CASE(11) BR_CASE(12)
    }
}

#undef BR_CASE

/* Tiles of nearly equal width, since a narrow last one would cost as much as a full one. */
BR_INLINE int BR(next_width)(int vectors) {
    int tiles;
    if (vectors <= BR_WIDEST) return vectors;
    tiles = (vectors + BR_WIDEST - 1) / BR_WIDEST;
    return (vectors + tiles - 1) / tiles;
}

BR_INLINE void BR(pass)(double *out, int vectors, const double *taps, int n, const double *signal) {
    for (int width; vectors > 0; vectors -= width, out += 4 * width, signal += 4 * width) {
        width = BR(next_width)(vectors);
        BR(any_tile)(out, width, taps, n, signal);
    }
}

/* out[i] = sum over a of taps[a] * signal[i + a + shift], for i below `count` rounded up to four. The signal has
   `length` values and is padded with zeros, which are skipped but for the edge of a tile. */
static BR_TARGET void BR(correlate)(double *out, int count, const double *taps, int n, const double *signal,
                                    int length, int shift) {
    for (int vectors = (count + 3) / 4, width; vectors > 0; vectors -= width, out += 4 * width, shift += 4 * width) {
        width = BR(next_width)(vectors);
        int first = 1 - 4 * width - shift > 0 ? 1 - 4 * width - shift : 0;
        int end = length - shift < n ? length - shift : n;
        if (end > first) BR(any_tile)(out, width, taps + first, end - first, signal + shift + first);
        else memset(out, 0, 4 * width * sizeof(double));
    }
}
