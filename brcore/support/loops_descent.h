/* A long correlation by its recurrence, at a cost that is linear in the counts. Part of loops_body.h.

   G(b) = sum over a of tap(a) shared(a + b), where tap(a) = p(y - a | x) rate^a / a!. Under beta-nb and modified-nb
   the summands have a rational ratio in a, so a cubic in a has mean 0 under them, and that ties G(b) to the next three:

       c X Y G(b) = Q1 G(b + 1) + Q2 G(b + 2) + Q3 G(b + 3),    c = 1 + beta b.

   docs/core.md derives the coefficients. Run downwards, the recurrence is stable at most parameters but not at all. So
   it only joins *anchors*, which are summed in full, and is believed only if it arrives at the lower one. */

#define BR_ARRIVAL 4e-12       /* the relative error allowed there */
#define BR_LEAST_ANCHOR 1e-280 /* underflow may have touched a smaller one */

/* Q1, Q2 and Q3 as polynomials in c, with X and Y at c = 0. */
typedef struct {
    vec first[3], second[2], third, x_start, y_start;
} BR(recurrence);

BR_INLINE BR(recurrence) BR(recurrence_of)(const br_descent *law, vec x, vec y, vec rate) {
    const double h = law->beta, tilt = law->tilt;
    const vec e = all(law->is_heavy), eh = mul(e, all(h)), minus_q = mul(rate, all(-h / tilt));
    const vec U = mul(y, all(h)), X = madd(x, all(h), add(U, all(h)));
    const vec Y = madd(e, U, all(law->is_heavy ? h * law->coefficient : law->coefficient));
    const vec Z = madd(e, X, all(law->is_heavy ? h * (law->coefficient + law->l) : law->coefficient + 1));
    const vec left = madd(e, X, Y), right = madd(e, U, Z), three = mul(eh, all(3));
    const vec once = all(tilt), twice = all(-tilt * tilt), thrice = all(tilt * tilt * tilt);
    BR(recurrence) r;
    r.first[0] = mul(once, madd(mul(minus_q, add(U, all(h))), add(Z, eh), mul(add(X, all(h)), add(Y, eh))));
    r.first[1] = mul(once, madd(minus_q, madd(eh, all(2), right), madd(left, all(2), three)));
    r.first[2] = mul(once, mul(e, add(minus_q, all(3))));
    r.second[0] = mul(twice, madd(minus_q, add(right, three), add(left, three)));
    r.second[1] = mul(twice, mul(e, madd(minus_q, all(2), all(3))));
    r.third = mul(thrice, mul(e, add(minus_q, all(1))));
    r.x_start = X;
    r.y_start = Y;
    return r;
}

/* `out` has a vector for each b from `lowest` on, with anchors in the first three and in the three after `steps`.
   Fills in the first `steps`, and returns whether they can be trusted. */
BR_INLINE int BR(descend)(double *out, int steps, vec lowest, const BR(recurrence) *r, const br_descent *law) {
    const vec anchors[3] = {load(out), load(out + 4), load(out + 8)}, beta = all(law->beta), e = all(law->is_heavy);
    vec next = load(out + 4 * steps), later = load(out + 4 * steps + 4), last = load(out + 4 * steps + 8);
    vec b = add(lowest, all(steps));
    int trusted = 1;
    for (int i = steps - 1; i >= 0; i--) {
        b = add(b, all(-1));
        const vec c = madd(b, beta, all(1));
        const vec inverse = BR(divide)(all(1), mul(mul(c, add(c, r->x_start)), madd(e, c, r->y_start)));
        const vec first = madd(madd(r->first[2], c, r->first[1]), c, r->first[0]);
        const vec rest = madd(madd(r->second[1], c, r->second[0]), later, mul(r->third, last));
        last = later;
        later = next;
        next = mul(madd(first, next, rest), inverse);
        store(out + 4 * i, next);
    }
    BR_UNROLL for (int i = 0; i < 3; i++) {
        const vec error = add(BR(divide)(load(out + 4 * i), anchors[i]), all(-1));
        trusted &= BR(within)(madd(error, mul(error, all(-1)), all(BR_ARRIVAL * BR_ARRIVAL)), 0);
        trusted &= BR(within)(anchors[i], BR_LEAST_ANCHOR);
    }
    return trusted;
}

/* The same as BR(pass), for taps that `law` describes. Each lane takes a quarter of the outputs. Returns 0 if it cannot
   be trusted. `out`, `scratch` and `shared` reach BR_DESCENT_ROOM further than the outputs need. */
static BR_TARGET int BR(descend_pass)(double *out, int vectors, const double *taps, int n, const double *shared,
                                      const br_descent *law, int x, double *scratch) {
    const int steps = (vectors + 2) & ~3;
    const BR(recurrence) r = BR(recurrence_of)(law, all(x), all(n - 1), all(law->rate));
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
    if (!BR(descend)(scratch, steps, mul(BR(four)(0, 1, 2, 3), all(steps)), &r, law)) return 0;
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

#undef BR_ARRIVAL
#undef BR_LEAST_ANCHOR
