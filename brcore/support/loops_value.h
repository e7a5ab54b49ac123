/* The paired sum's value alone. Part of loops_body.h.

   At low counts the time goes in the number of instructions, so a short fold never leaves the registers, and groups
   come in runs of one width, each with a loop of its own. */

/* fold[v] = sum over a of row[a] * own[a] * shared[4 v + a], for `width` vectors. */
BR_INLINE void BR(short_pass)(vec *fold, const int width, const double *row, const double *own, ptrdiff_t n,
                              const double *shared) {
    vec tap = all(row[0]);
    BR_UNROLL for (int v = 0; v < width; v++) fold[v] = mul(tap, load(shared + 4 * v));
    for (ptrdiff_t a = 1; a < n; a++) {
        const double *signal = shared + a;
        BR_FORGET(signal);
        tap = all(row[a] * own[a]);
        BR_UNROLL for (int v = 0; v < width; v++) fold[v] = madd(tap, load(signal + 4 * v), fold[v]);
    }
}

/* The run of groups from `group` on that have this width, which is a constant once inlined. Returns its end. */
BR_INLINE const br_group *BR(short_groups)(double *out, const int width, const br_values *values,
                                           const br_group *group, const br_group *end, const br_member *members,
                                           ptrdiff_t m, ptrdiff_t first) {
    const double *outer = values->outer_rows, *own = values->outer_own, *shared = values->shared;
    const double *inner = values->inner_rows, *factor = values->factor;
    do {
        const ptrdiff_t last = group->end;
        vec fold[BR_TILE];
        if (own) {
            BR(short_pass)(fold, width, outer + group->at, own, group->taps, shared);
        } else {
            BR_UNROLL for (int v = 0; v < width; v++) fold[v] = load(outer + group->at + 4 * v);
        }
        BR_UNROLL for (int v = 0; v < width; v++) fold[v] = mul(fold[v], load(factor + 4 * v));
        do {
            const double *row = inner + members[m].at;
            const int vectors = members[m].vectors;
            vec total = mul(fold[0], load(row));
            BR_UNROLL for (int v = 1; v < width; v++) {
                if (vectors == v) break;
                total = madd(fold[v], load(row + 4 * v), total);
            }
            out[m - first] = BR(sum)(total);
        } while (++m != last);
    } while (++group < end && group->vectors == width);
    return group;
}

static BR_TARGET void BR(long_group)(double *out, const br_values *sum, const br_group *group, const br_member *members,
                                     int count) {
    double *taps = sum->scratch, *fold = taps + sum->stride;
    const double *source = sum->outer_rows + group->at;
    if (sum->outer_own) {
        BR(multiply_vectors)(taps, source, sum->outer_own, group->taps);
        BR(fastest_pass)(fold, group->vectors, taps, group->taps, sum->shared, &sum->descent, group->outer_x,
                         fold + sum->stride);
        source = fold;
    }
    BR(multiply_vectors)(fold, source, sum->factor, 4 * group->vectors);
    for (int m = 0; m < count; m++) out[m] = BR(dot_vectors)(fold, sum->inner_rows + members[m].at, members[m].vectors);
}

#define BR_CASE(width)                                                                                       \
    case width:                                                                                              \
        if (width <= BR_WIDEST) group = BR(short_groups)(out, width, values, group, end, members, m, first); \
        break;

/* The sums of some groups, whose members start at `first`. */
static BR_TARGET void BR(sweep_values)(double *out, const br_values *values, const br_group *group, int groups,
                                       const br_member *members, int first) {
    const br_group *end = group + groups;
    for (int m = first; group < end; m = group[-1].end) {
        switch (group->vectors <= BR_WIDEST ? group->vectors : 0) {
            BR_CASE(1) BR_CASE(2) BR_CASE(3) BR_CASE(4) BR_CASE(5) BR_CASE(6)
            BR_CASE(7) BR_CASE(8) BR_CASE(9) BR_CASE(10) BR_CASE(11) BR_CASE(12)
            default: BR(long_group)(out + m - first, values, group, members + m, group->end - m); group++;
        }
    }
}

#undef BR_CASE
