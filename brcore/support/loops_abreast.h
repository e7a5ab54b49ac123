/* The sum of sums/abreast.pxi: four transitions at a time, one in each lane. Part of loops_body.h.

   An array here holds a vector for each innovation, so entry a starts at 4 * a. */

#define BR_LANE_TILE 12

/* One series' terms in four transitions: an array for each combo. */
typedef struct {
    int count;
    double *terms[BR_LANE_COMBOS];
} BR(lane_terms);

/* Four entries of four rows, side by side and times `own`. */
BR_INLINE void BR(interleave)(vec *four, double *out, const double *rows, const ptrdiff_t *at, const double *own) {
    BR_UNROLL for (int v = 0; v < 4; v++) four[v] = load(rows + at[v]);
    BR(transpose)(four);
    BR_UNROLL for (int v = 0; v < 4; v++) store(out + 4 * v, four[v] = mul(four[v], load(own + 4 * v)));
}

/* rate^a / a!, for `count` rounded up to four. Returns about the largest, and NaN for a rate of NaN. */
BR_INLINE vec BR(own_terms)(double *own, vec rate, const double *inverses, int count) {
    vec term = all(1), largest = term;
    for (int a = 0; a < count; a += 4) {
        /* Products of the ratios do not wait on the term before. */
        const vec one = mul(rate, all(inverses[a + 1])), two = mul(one, mul(rate, all(inverses[a + 2])));
        const vec third = mul(rate, all(inverses[a + 3])), last_two = mul(third, mul(rate, all(inverses[a + 4])));
        const vec middle = mul(term, two);
        store(own + 4 * a, term);
        store(own + 4 * a + 4, mul(term, one));
        store(own + 4 * a + 8, middle);
        store(own + 4 * a + 12, mul(middle, third));
        largest = BR(max)(largest, BR(max)(middle, term));
        term = mul(term, mul(two, last_two));
    }
    return add(largest, term);
}

/* Fill in a series' terms up to `order`, with `own` as scratch. Returns its largest own term. The rate is the variable
   after the thinning's, and a derivative in it multiplies term a by a / rate. */
BR_INLINE vec BR(fill_lanes)(BR(lane_terms) *out, double *own, const br_abreast *job, const br_lane_side *side, int row,
                             const int order, const int rate) {
    const int *starts = side->at + row, *counts = side->counts + row;
    int most = 0;
    BR_UNROLL for (int v = 0; v < 4; v++) most = counts[v] > most ? counts[v] : most;
    const int count = out->count = most + 1, seconds = 2 + rate, by_rate = seconds + rate * (rate + 1) / 2;
    const vec largest = BR(own_terms)(own, load(side->rates + row), job->inverses, count);
    const vec inverse_rate = order ? load(side->inverse_rates + row) : all(0);
    for (ptrdiff_t a = 0; a < count; a += 4) {
        ptrdiff_t at[4]; /* a row that has ended reads the zeros after it */
        vec four[4], powers[5];
        BR_UNROLL for (int v = 0; v < 4; v++) at[v] = starts[v] + (a <= counts[v] ? a : counts[v] + 1);
        BR(interleave)(four, out->terms[0] + 4 * a, side->rows[BR_VALUE], at, own + 4 * a);
        if (!order) continue;
        BR_UNROLL for (int v = 0; v < 5; v++) powers[v] = mul(all(job->naturals[a + v - 1]), inverse_rate);
        BR_UNROLL for (int v = 0; v < 4; v++) {
            store(out->terms[1 + rate] + 4 * (a + v), four[v] = mul(four[v], powers[v + 1]));
            if (order == 2) store(out->terms[by_rate + rate] + 4 * (a + v), mul(four[v], powers[v]));
        }
        BR_UNROLL for (int u = 0; u < rate; u++) {
            BR(interleave)(four, out->terms[1 + u] + 4 * a, side->rows[BR_BY_A + u], at, own + 4 * a);
            if (order == 1) continue;
            BR_UNROLL for (int v = 0; v < 4; v++)
                store(out->terms[by_rate + u] + 4 * (a + v), mul(four[v], powers[v + 1]));
        }
        if (order == 1) continue;
        BR_UNROLL for (int i = 0; i < by_rate - seconds; i++)
            BR(interleave)(four, out->terms[seconds + i] + 4 * a, side->rows[BR_BY_AA + i], at, own + 4 * a);
    }
    return largest;
}

BR_INLINE void BR(lane_tile)(double *out, const int width, const double *terms, int n, const double *shared) {
    vec total[BR_LANE_TILE];
    BR_UNROLL for (int b = 0; b < width; b++) total[b] = mul(load(terms), all(shared[b]));
    int a = 1;
    /* Neighbouring terms meet the same entries of the shared factor, so two at a time halve the loads. */
    for (; a + 1 < n; a += 2) {
        const vec term = load(terms + 4 * a), next_term = load(terms + 4 * a + 4);
        const double *from = shared + a;
        BR_FORGET(from);
        BR_UNROLL for (int b = 0; b <= width; b++) {
            const vec value = all(from[b]);
            if (b < width) total[b] = madd(term, value, total[b]);
            if (b > 0) total[b - 1] = madd(next_term, value, total[b - 1]);
        }
    }
    if (a < n) {
        BR_UNROLL for (int b = 0; b < width; b++) total[b] = madd(load(terms + 4 * a), all(shared[a + b]), total[b]);
    }
    BR_UNROLL for (int b = 0; b < width; b++) store(out + 4 * b, total[b]);
}

/* out(b) = sum over a of terms(a) * shared[a + b], for `count` rounded up to four. */
static BR_TARGET void BR(lane_pass)(double *out, int count, const double *terms, int n, const double *shared) {
    int b = 0;
    for (; b + 8 < count; b += BR_LANE_TILE) BR(lane_tile)(out + 4 * b, BR_LANE_TILE, terms, n, shared + b);
    if (b + 4 < count) BR(lane_tile)(out + 4 * b, 8, terms, n, shared + b);
    else if (b < count) BR(lane_tile)(out + 4 * b, 4, terms, n, shared + b);
}

/* The same by its recurrence, for a side's transitions from `row` on. Returns 0 if it cannot be trusted. */
static BR_TARGET int BR(descend_lanes)(double *out, int count, const double *terms, int n, const double *shared,
                                       const br_lane_side *side, int row) {
    const int *y = side->counts + row, top = (count - 1) & ~3, longest = BR(anchor_spacing)(top);
    const BR(recurrence) r = BR(recurrence_of)(BR(same_laws)(&side->descent, load(side->rates + row)),
                                               load(side->lasts + row), BR(four)(y[0], y[1], y[2], y[3]));
    BR(lane_pass)(out, 4, terms, n, shared);
    for (int b = 0, steps; b < top; b += steps) {
        steps = top - b < longest ? top - b : longest;
        BR(lane_pass)(out + 4 * (b + steps), 4, terms, n, shared + b + steps);
        if (BR(descend)(out + 4 * b, steps, all(b), &r) != BR_ALL_LANES) return 0;
    }
    return 1;
}

/* sums[i] = weights . terms[i], for `width` combos. The width is a constant once inlined. */
BR_INLINE void BR(lane_dots)(vec *sums, const int width, double *const *terms, const double *weights, int n) {
    vec total[BR_LANE_COMBOS];
    BR_UNROLL for (int i = 0; i < width; i++) total[i] = mul(load(weights), load(terms[i]));
    for (int a = 4; a < 4 * n; a += 4) {
        BR_UNROLL for (int i = 0; i < width; i++) total[i] = madd(load(weights + a), load(terms[i] + a), total[i]);
    }
    BR_UNROLL for (int i = 0; i < width; i++) sums[i] = total[i];
}

/* A series' first `combos` sums, over the other series' `terms` and a shared factor. Without any other, n is 0. */
static BR_TARGET void BR(meet)(vec *sums, int combos, const BR(lane_terms) *series, const double *terms, int n,
                               const double *shared, double *weights) {
    if (n) BR(lane_pass)(weights, series->count, terms, n, shared);
    for (int b = 0; !n && b < series->count; b++) store(weights + 4 * b, all(shared[b]));
    switch (combos) {
        case 1: BR(lane_dots)(sums, 1, series->terms, weights, series->count); break;
        case 3: BR(lane_dots)(sums, 3, series->terms, weights, series->count); break;
        case 4: BR(lane_dots)(sums, 4, series->terms, weights, series->count); break;
        case 6: BR(lane_dots)(sums, 6, series->terms, weights, series->count); break;
        default: BR(lane_dots)(sums, BR_LANE_COMBOS, series->terms, weights, series->count);
    }
}

/* The sum of two series, without derivatives. */
BR_INLINE vec BR(pair_value)(const br_abreast *job, const BR(lane_terms) *series, int row, double *weights) {
    const int longer = series[1].count > series[0].count, count = series[longer].count, n = series[!longer].count;
    const br_lane_side *side = job->sides + !longer;
    const double *terms = series[!longer].terms[0];
    vec value;
    if (!(n >= BR_LEAST_DESCENT && side->descent.applies &&
          BR(descend_lanes)(weights, count, terms, n, job->shared[0], side, row)))
        BR(lane_pass)(weights, count, terms, n, job->shared[0]);
    BR(lane_dots)(&value, 1, series[longer].terms, weights, count);
    return value;
}

/* The sum's derivatives, into `first` and the lower triangle of `second`. Returns the sum. */
BR_INLINE vec BR(lane_slopes)(vec *first, vec (*second)[BR_LANE_VARS], const br_abreast *job,
                              const BR(lane_terms) *series, double *weights, const int full, const int width) {
    const int beta = job->series * width;
    const int combos = full ? (width + 1) * (width + 2) / 2 : 1 + width;
    vec sums[BR_LANE_COMBOS], value = all(0);
    for (int j = 0; j < job->series; j++) {
        const BR(lane_terms) *own = series + j, *other = series + 1 - j;
        const int at = j * width, n = job->series == 2 ? other->count : 0;
        BR(meet)(sums, combos, own, other->terms[0], n, job->shared[0], weights);
        value = sums[0];
        for (int u = 0, combo = 1 + width; u < width; u++) {
            first[at + u] = sums[1 + u];
            for (int v = 0; full && v <= u; v++) second[at + u][at + v] = sums[combo++];
        }
        if (job->shared[1] && (full || j == 0)) {
            BR(meet)(sums, full ? 1 + width : 1, own, other->terms[0], n, job->shared[1], weights);
            first[beta] = sums[0];
            for (int u = 0; full && u < width; u++) second[beta][at + u] = sums[1 + u];
        }
        if (full && job->shared[1] && j == 0)
            BR(meet)(&second[beta][beta], 1, own, other->terms[0], n, job->shared[2], weights);
        for (int v = 0; full && j == 1 && v < width; v++) {
            BR(meet)(sums, 1 + width, own, other->terms[1 + v], n, job->shared[0], weights);
            for (int u = 0; u < width; u++) second[at + u][v] = sums[1 + u];
        }
    }
    return value;
}

/* Store the weighted derivatives of the sum's log. */
BR_INLINE void BR(store_slopes)(const br_abreast *job, int row, vec value, vec *first, vec (*second)[BR_LANE_VARS]) {
    const int vars = job->series * (job->thinning_vars + 1) + (job->shared[1] != NULL);
    const vec inverse = BR(divide)(all(1), value), weight = load(job->weights + row);
    for (int u = 0; u < vars; u++) {
        first[u] = mul(first[u], inverse);
        store(job->gradient + u * job->stride + row, mul(weight, first[u]));
        if (job->order < 2) continue;
        const vec negated = mul(first[u], all(-1));
        double *out = job->hessian + u * (job->band - 1) * job->stride + row;
        for (int v = 0; v <= u; v++)
            store(out + v * job->stride, mul(weight, madd(second[u][v], inverse, mul(negated, first[v]))));
    }
}

BR_INLINE void BR(abreast_rows)(const br_abreast *job, int rows, const int order, const int thinning_vars) {
    const int combos = order ? BR_LANE_COMBOS : 1;
    double *scratch = job->scratch;
    BR(lane_terms) series[2];
    for (int j = 0; j < 2; j++) {
        for (int i = 0; i < combos; i++) series[j].terms[i] = scratch + (1 + j * combos + i) * job->room;
    }
    for (int row = 0; row < rows; row += 4) {
        vec largest = all(1), value, first[BR_LANE_VARS], second[BR_LANE_VARS][BR_LANE_VARS];
        for (int j = 0; j < job->series; j++)
            largest = mul(largest, BR(fill_lanes)(series + j, scratch, job, job->sides + j, row, order, thinning_vars));
        if (order) {
            value = BR(lane_slopes)(first, second, job, series, scratch, order == 2, thinning_vars + 1);
            BR(store_slopes)(job, row, value, first, second);
        } else if (job->series == 1) {
            BR(meet)(&value, 1, series, NULL, 0, job->shared[0], scratch);
        } else {
            value = BR(pair_value)(job, series, row, scratch);
        }
        store(job->sums + row, value);
        store(job->largest + row, largest);
    }
}

/* The sums of `rows` transitions, rounded up to four. No sum is trusted that a subnormal term could change. */
static BR_TARGET void BR(abreast)(const br_abreast *job, int rows) {
    const unsigned mode = br_flush_subnormals();
    if (job->order == 0) BR(abreast_rows)(job, rows, 0, 0);
    else if (job->order == 1) BR(abreast_rows)(job, rows, 1, job->thinning_vars);
    else if (job->thinning_vars == 1) BR(abreast_rows)(job, rows, 2, 1);
    else BR(abreast_rows)(job, rows, 2, 2);
    br_restore_mode(mode);
}
