/* The paired sum's score backwards, for two series coupled by their total. Part of loops_body.h. */

#define BR_FEW_TAPS 16    /* up to this many, dot products beat a tile */
#define BR_LONG_GROUP 256 /* beyond this stride, one group keeps the processor busy */

BR_INLINE double *BR(spare)(const br_adjoint *sum) { return sum->scratch + BR_KEPT * BR_BATCH * sum->stride; }

/* One group's values. `kept` receives its taps and its correlation, and `shares` each weight over its value. */
BR_INLINE void BR(forwards)(vec *slope, const br_adjoint *sum, const br_group *group, const br_member *members,
                            int count, const double *weights, double *values, double *shares, double *kept) {
    double *taps = kept, *passed = kept + sum->stride, *folded = passed + sum->stride;
    const double *row = sum->inner.rows, *row_m = sum->inner.rows_by_coefficient;
    BR(multiply_vectors)(taps, sum->outer.rows + group->at, sum->outer.own, group->taps);
    BR(fastest_pass)(passed, group->vectors, taps, group->taps, sum->shared, &sum->outer.descent, group->outer_x,
                     BR(spare)(sum));
    BR(multiply_vectors)(folded, passed, sum->inner.own, 4 * group->vectors);
    vec total = all(0);
    for (int m = 0; m < count; m++) {
        const int from = members[m].at, length = 4 * members[m].vectors;
        vec value = mul(load(folded), load(row + from)), by_m = mul(load(folded), load(row_m + from));
        for (int i = 4; i < length; i += 4) {
            value = madd(load(folded + i), load(row + from + i), value);
            by_m = madd(load(folded + i), load(row_m + from + i), by_m);
        }
        const double probability = BR(sum)(value), share = weights[m] / probability;
        values[m] = probability;
        shares[m] = share;
        total = madd(all(share), by_m, total);
    }
    slope[BR_INNER_COEFFICIENT] = add(slope[BR_INNER_COEFFICIENT], total);
    for (int m = 0; sum->by_l && m < count; m++) {
        double by_l = BR(dot_vectors)(folded, sum->inner.rows_by_l + members[m].at, members[m].vectors);
        slope[BR_INNER_L] = madd(all(shares[m]), BR(four)(by_l, 0, 0, 0), slope[BR_INNER_L]);
    }
}

/* The members' rows, weighted by their shares and the inner own factor, into the third array of `kept`. */
BR_INLINE void BR(pull)(vec *slope, const br_adjoint *sum, const br_group *group, const br_member *members, int count,
                        const double *shares, double *kept) {
    const double *passed = kept + sum->stride, *row = sum->inner.rows;
    const double *own = sum->inner.own, *by_rate = sum->inner.own_by_rate;
    double *pull = kept + 2 * sum->stride;
    vec total = all(0);
    /* Members come shortest first, so the last fills the array. Two at a time halve the wait on the same sums. */
    BR(scale_vectors)(pull, row + members[count - 1].at, shares[count - 1], 4 * group->vectors);
    for (int m = 0; m < count - 1; m += 2) {
        const int next = m + 2 < count ? m + 1 : m, both = 4 * members[m].vectors, length = 4 * members[next].vectors;
        const double *one = row + members[m].at, *two = row + members[next].at;
        const vec share = all(next > m ? shares[m] : 0), next_share = all(shares[next]);
        int i = 0;
        for (; i < both; i += 4)
            store(pull + i, add(madd(share, load(one + i), mul(next_share, load(two + i))), load(pull + i)));
        for (; i < length; i += 4) store(pull + i, madd(next_share, load(two + i), load(pull + i)));
    }
    for (int i = 0, end = 4 * group->vectors; i < end; i += 4) {
        vec pulled = load(pull + i);
        total = madd(mul(pulled, load(by_rate + i)), load(passed + i), total);
        store(pull + i, mul(pulled, load(own + i)));
    }
    slope[BR_INNER_RATE] = add(slope[BR_INNER_RATE], total);
}

/* The group's derivatives in the shared parameter and in the outer series' variables. */
BR_INLINE void BR(backwards)(vec *slope, const br_adjoint *sum, const br_group *group, int members, double *kept) {
    const br_adjoint_side *outer = &sum->outer;
    const int count = 4 * group->vectors, at = group->at, n = group->taps;
    const double *taps = kept, *pull = kept + 2 * sum->stride;
    double *out = kept + sum->stride;
    if (n > BR_FEW_TAPS) {
        BR(pass)(out, group->vectors, taps, n, sum->shared_by_beta);
        slope[BR_SHARED_BETA] = add(slope[BR_SHARED_BETA], BR(four)(BR(dot)(pull, out, count), 0, 0, 0));
        if (members == 1) /* a single row has a recurrence, and a sum of rows has none */
            BR(fastest_pass)(out, (n + 3) / 4, pull, group->inner_y + 1, sum->shared, &sum->inner.descent,
                             group->inner_x, BR(spare)(sum));
        else BR(pass)(out, (n + 3) / 4, pull, count, sum->shared);
    }
    for (int a = 0; a < n; a += 4) {
        vec returned = load(out + a);
        if (n <= BR_FEW_TAPS) {
            /* Too few outputs for a tile: take dot products, for both correlations at once. */
            const double *shared = sum->shared + a, *by_shared = sum->shared_by_beta + a;
            vec part[8];
            BR_UNROLL for (int v = 0; v < 8; v++)
                part[v] = mul(load(pull), load((v < 4 ? shared : by_shared) + (v & 3)));
            for (int i = 4; i < count; i += 4) {
                BR_UNROLL for (int v = 0; v < 8; v++)
                    part[v] = madd(load(pull + i), load((v < 4 ? shared : by_shared) + (v & 3) + i), part[v]);
            }
            returned = BR(sums)(part);
            slope[BR_SHARED_BETA] = madd(load(taps + a), BR(sums)(part + 4), slope[BR_SHARED_BETA]);
        }
        vec weighted = mul(returned, load(outer->own + a));
        vec by_rate = mul(returned, load(outer->own_by_rate + a));
        slope[BR_OUTER_COEFFICIENT] =
            madd(weighted, load(outer->rows_by_coefficient + at + a), slope[BR_OUTER_COEFFICIENT]);
        if (sum->by_l) slope[BR_OUTER_L] = madd(weighted, load(outer->rows_by_l + at + a), slope[BR_OUTER_L]);
        slope[BR_OUTER_RATE] = madd(by_rate, load(outer->rows + at + a), slope[BR_OUTER_RATE]);
    }
}

/* The values and the summed score in three correlations a group, where differentiating each factor would take four
   and a dot product for each parameter. The score is only as trustworthy as the least of the values. */
static BR_TARGET void BR(sweep_back)(br_adjoint *adjoint, const br_group *group, int groups, const br_member *members,
                                     int first, const double *weights, double *values) {
    const br_adjoint sum = *adjoint;
    /* Each stage waits on the one before, so small groups take it in turns, which lets the processor overlap them. */
    const int batch = sum.stride > BR_LONG_GROUP ? 1 : BR_BATCH, room = BR_KEPT * sum.stride;
    double shares[2 * BR_GROUP_MEMBERS];
    vec slope[BR_ADJOINT_VARS];
    BR_UNROLL for (int v = 0; v < BR_ADJOINT_VARS; v++) slope[v] = all(0);
    for (int start = first; groups > 0; groups -= batch, group += batch) {
        const int n = groups < batch ? groups : batch;
        for (int g = 0, t = start; g < n; t = group[g++].end)
            BR(forwards)(slope, &sum, group + g, members + t, group[g].end - t, weights + t, values + t - first,
                         shares + t - first, sum.scratch + g * room);
        for (int g = 0, t = start; g < n; t = group[g++].end)
            BR(pull)(slope, &sum, group + g, members + t, group[g].end - t, shares + t - first, sum.scratch + g * room);
        for (int g = 0, t = start; g < n; t = group[g++].end)
            BR(backwards)(slope, &sum, group + g, group[g].end - t, sum.scratch + g * room);
        start = group[n - 1].end;
    }
    double *out = adjoint->gradient;
    BR_UNROLL for (int v = 0; v < BR_ADJOINT_VARS; v++) {
        const int is_l = v == BR_OUTER_L || v == BR_INNER_L;
        if (sum.by_l || !is_l) *out++ = BR(sum)(slope[v]);
    }
}
