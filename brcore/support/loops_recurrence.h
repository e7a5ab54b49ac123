/* A long correlation's recurrence, for any number of lanes. Part of loops_body.h.

   G(b) = sum over a of tap(a) shared(a + b), where tap(a) = p(y - a | x) rate^a / a!. Under beta-nb and modified-nb
   the summands have a rational ratio in a, so a cubic in a has mean 0 under them, and that ties G(b) to the next three:

       c X Y G(b) = Q1 G(b + 1) + Q2 G(b + 2) + Q3 G(b + 3),    c = 1 + beta b.

   docs/core.md derives the coefficients. Run downwards, the recurrence is stable at most parameters but not at all. So
   it only joins *anchors*, which are summed in full, and is believed only if it arrives at the lower one. */

#define BR_ARRIVAL 4e-12       /* the relative error allowed there */
#define BR_LEAST_ANCHOR 1e-280 /* underflow may have touched a smaller one */

/* A br_descent in each lane. */
typedef struct {
    int is_heavy;
    vec coefficient, l, beta, tilt, rate;
} BR(laws);

/* Q1, Q2 and Q3 as polynomials in c, with X and Y at c = 0. */
typedef struct {
    vec first[3], second[2], third, x_start, y_start, beta, heavy;
} BR(recurrence);

BR_INLINE BR(laws) BR(same_laws)(const br_descent *law, vec rate) {
    return (BR(laws)){law->is_heavy, all(law->coefficient), all(law->l), all(law->beta), all(law->tilt), rate};
}

BR_INLINE BR(recurrence) BR(recurrence_of)(BR(laws) law, vec x, vec y) {
    const vec h = law.beta, once = law.tilt, twice = mul(mul(once, once), all(-1)), thrice = mul(mul(once, once), once);
    const vec e = all(law.is_heavy), eh = mul(e, h), minus_q = mul(law.rate, BR(divide)(mul(h, all(-1)), once));
    const vec U = mul(y, h), X = madd(x, h, add(U, h));
    const vec Y = madd(e, U, law.is_heavy ? mul(h, law.coefficient) : law.coefficient);
    const vec Z = madd(e, X, law.is_heavy ? mul(h, add(law.coefficient, law.l)) : add(law.coefficient, all(1)));
    const vec left = madd(e, X, Y), right = madd(e, U, Z), three = mul(eh, all(3));
    BR(recurrence) r;
    r.first[0] = mul(once, madd(mul(minus_q, add(U, h)), add(Z, eh), mul(add(X, h), add(Y, eh))));
    r.first[1] = mul(once, madd(minus_q, madd(eh, all(2), right), madd(left, all(2), three)));
    r.first[2] = mul(once, mul(e, add(minus_q, all(3))));
    r.second[0] = mul(twice, madd(minus_q, add(right, three), add(left, three)));
    r.second[1] = mul(twice, mul(e, madd(minus_q, all(2), all(3))));
    r.third = mul(thrice, mul(e, add(minus_q, all(1))));
    r.x_start = X, r.y_start = Y, r.beta = h, r.heavy = e;
    return r;
}

/* `out` has a vector for each b from `lowest` on, with anchors in the first three and in the three after `steps`.
   Fills in the first `steps`, and returns a bit for each lane that can be trusted. */
BR_INLINE int BR(descend)(double *out, int steps, vec lowest, const BR(recurrence) *r) {
    const double *top = out + BR_WIDTH * steps;
    const vec anchors[3] = {load(out), load(out + BR_WIDTH), load(out + 2 * BR_WIDTH)};
    vec next = load(top), later = load(top + BR_WIDTH), last = load(top + 2 * BR_WIDTH), b = add(lowest, all(steps));
    int trusted = BR_ALL_LANES;
    for (int i = steps - 1; i >= 0; i--) {
        b = add(b, all(-1));
        const vec c = madd(b, r->beta, all(1));
        const vec inverse = BR(divide)(all(1), mul(mul(c, add(c, r->x_start)), madd(r->heavy, c, r->y_start)));
        const vec first = madd(madd(r->first[2], c, r->first[1]), c, r->first[0]);
        const vec rest = madd(madd(r->second[1], c, r->second[0]), later, mul(r->third, last));
        last = later;
        later = next;
        next = mul(madd(first, next, rest), inverse);
        store(out + BR_WIDTH * i, next);
    }
    BR_UNROLL for (int i = 0; i < 3; i++) {
        const vec error = add(BR(divide)(load(out + BR_WIDTH * i), anchors[i]), all(-1));
        trusted &= BR(inside)(madd(error, mul(error, all(-1)), all(BR_ARRIVAL * BR_ARRIVAL)), 0);
        trusted &= BR(inside)(anchors[i], BR_LEAST_ANCHOR);
    }
    return trusted;
}

/* The steps from one anchor to the next, so that `count` outputs take the fewest even parts. Both are whole fours. */
BR_INLINE int BR(anchor_spacing)(int count) {
    const int parts = (count + BR_MOST_STEPS - 1) / BR_MOST_STEPS;
    return ((count + parts - 1) / parts + 3) & ~3;
}

#undef BR_ARRIVAL
#undef BR_LEAST_ANCHOR
