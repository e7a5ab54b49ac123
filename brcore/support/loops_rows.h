/* Survivor rows and their derivatives. Part of loops_body.h. */

/* out[i] is the product of four ratios from i down, for i from `low` to `high` and on to the end of that vector. */
BR_INLINE void BR(fill_leaps)(double *out, const double *ratios, ptrdiff_t low, ptrdiff_t high) {
    for (const double *at = ratios + low; at <= ratios + high; at += 4, low += 4)
        store(out + low, mul(mul(load(at), load(at - 1)), mul(load(at - 2), load(at - 3))));
}

/* Survivor rows from p(0 | x) = starts[x] and p(k + 1)/p(k) = own[-k] * joint[direction * x - k]. The tables run
   backwards like the rows, and `leaps` has room for products of four neighbours of each. */
static BR_TARGET void BR(fill_rows)(double *out, const br_row *rows, int n, const double *starts, const double *own,
                                    const double *joint, int direction, int reach, double *leaps) {
    int span = rows[n - 1].count, low = direction < 0 ? -span - reach : -reach, high = direction < 0 ? 0 : span;
    double *own4 = leaps + reach, *joint4 = leaps + reach + 4 - low;
    BR(fill_leaps)(own4, own, -reach, 0);
    BR(fill_leaps)(joint4, joint, low, high);
    const vec own_head = BR(four)(own[0] * own[-1] * own[-2], own[0] * own[-1], own[0], 1);
    for (const br_row *row = rows; row < rows + n; row++) {
        const ptrdiff_t x = row->count, end = 4 * (ptrdiff_t)row->vectors, pad = row->pad;
        const double *ratio = joint + direction * x, *leap = joint4 + direction * x, two = ratio[0] * ratio[-1];
        double *head = out + row->zero - 3;
        vec value = mul(all(starts[x]), mul(own_head, BR(four)(two * ratio[-2], two, ratio[0], 1)));
        store(head, value);
        for (ptrdiff_t k = -4; k > -end; k -= 4) {
            value = mul(value, mul(load(own4 + 1 + k), load(leap + 1 + k)));
            store(head + k, value);
        }
        store(head + 4, all(0));
        if (pad > 4) BR(clear)(head + 8, pad - 4);
    }
}

/* A survivor row times the derivative ratios of its three factors, for n rounded up to four. `out` is a jet. */
static BR_TARGET void BR(row_jets)(double *const *out, const double *row, const double *const *own,
                                   const double *const *joint, double start1, double start2, int n) {
    for (int i = 0; i < n; i += 4) {
        vec p = load(row + i), a1 = load(own[0] + i), b1 = load(joint[0] + i), by_l = add(b1, all(start1));
        store(out[BR_BY_A] + i, mul(p, add(a1, b1)));
        if (out[BR_BY_B]) store(out[BR_BY_B] + i, mul(p, by_l));
        if (!out[BR_BY_AA]) continue;
        vec b2 = load(joint[1] + i), mixed = madd(b1, all(start1), b2);
        store(out[BR_BY_AA] + i, mul(p, madd(add(a1, a1), b1, add(load(own[1] + i), b2))));
        if (!out[BR_BY_AB]) continue;
        store(out[BR_BY_AB] + i, mul(p, madd(a1, by_l, mixed)));
        store(out[BR_BY_BB] + i, mul(p, madd(b1, all(start1), add(mixed, all(start2)))));
    }
}
