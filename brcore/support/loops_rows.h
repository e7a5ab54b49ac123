/* Survivor rows and their derivatives. Part of loops_body.h. */

/* Survivor rows from p(0 | x) = starts[x] and p(k + 1)/p(k) = own[-k] * joint[direction * x - k]. The tables run
   backwards like the rows, and `leaps` has room for products of four neighbours of each. */
static BR_TARGET void BR(fill_rows)(double *out, const br_row *rows, int n, const double *starts, const double *own,
                                    const double *joint, int direction, int reach, double *leaps) {
    int span = rows[n - 1].count, low = direction < 0 ? -span - reach : -reach, high = direction < 0 ? 0 : span;
    double *own4 = leaps + reach, *joint4 = leaps + reach + 4 - low;
    for (int i = -reach; i <= 0; i++) own4[i] = (own[i] * own[i - 1]) * (own[i - 2] * own[i - 3]);
    for (int i = low; i <= high; i++) joint4[i] = (joint[i] * joint[i - 1]) * (joint[i - 2] * joint[i - 3]);
    for (const br_row *row = rows; row < rows + n; row++) {
        const double *ratio = joint + direction * row->count, *leap = joint4 + direction * row->count;
        double p0 = starts[row->count], p1 = p0 * (own[0] * ratio[0]), p2 = p1 * (own[-1] * ratio[-1]);
        double *zero = out + row->zero;
        vec value = BR(four)(p2 * (own[-2] * ratio[-2]), p2, p1, p0);
        store(zero - 3, value);
        for (int k = 7; k < 4 * row->vectors; k += 4) {
            value = mul(value, mul(load(own4 + 4 - k), load(leap + 4 - k)));
            store(zero - k, value);
        }
        store(zero + 1, all(0));
        for (int i = 4; i < row->pad; i += 4) store(zero + 1 + i, all(0));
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
