/* One long correlation by the recurrence of loops_recurrence.h, linear in the counts. Part of loops_body.h. */

/* The same as BR(pass), for taps that `law` describes. Each lane takes a quarter of the outputs. Returns 0 if it cannot
   be trusted. `out`, `scratch` and `shared` reach BR_DESCENT_ROOM further than the outputs need. */
static BR_TARGET int BR(descend_pass)(double *out, int vectors, const double *taps, int n, const double *shared,
                                      const br_descent *law, int x, double *scratch) {
    const int steps = (vectors + 2) & ~3;
    const BR(recurrence) r = BR(recurrence_of)(BR(same_laws)(law, all(law->rate)), all(x), all(n - 1));
    vec anchors[5], four[4];
    BR_UNROLL for (int v = 0; v < 5; v++) anchors[v] = all(0);
    for (int a = 0; a < n; a++) {
        BR_UNROLL for (int v = 0; v < 5; v++) anchors[v] = madd(all(taps[a]), load(shared + v * steps + a), anchors[v]);
    }
    BR_UNROLL for (int end = 0; end < 2; end++) {
        BR_UNROLL for (int v = 0; v < 4; v++) four[v] = anchors[end + v];
        BR(transpose)(four);
        BR_UNROLL for (int v = 0; v < 3; v++) store(scratch + 4 * (end * steps + v), four[v]);
    }
    if (BR(descend)(scratch, steps, mul(BR(four)(0, 1, 2, 3), all(steps)), &r) != BR_ALL_LANES) return 0;
    for (int i = 0; i < steps; i += 4) {
        BR_UNROLL for (int v = 0; v < 4; v++) four[v] = load(scratch + 4 * (i + v));
        BR(transpose)(four);
        BR_UNROLL for (int v = 0; v < 4; v++) store(out + v * steps + i, four[v]);
    }
    store(out + 4 * steps, anchors[4]);
    return 1;
}

BR_INLINE void BR(fastest_pass)(double *out, int vectors, const double *taps, int n, const double *shared,
                                const br_descent *law, int x, double *scratch) {
    if (br_descent_pays(n, vectors) && law->applies && BR(descend_pass)(out, vectors, taps, n, shared, law, x, scratch))
        return;
    BR(pass)(out, vectors, taps, n, shared);
}
