/* The paired sum's value with a parameter vector in each lane, for any number of lanes. Part of loops_body.h.

   Every table holds a vector for each index. No lane's result depends on what the others hold. Survivor rows would not
   fit the cache, so each is made from its ratios as it is used. */

#define BR_AT(table, i) ((table) + BR_WIDTH * (ptrdiff_t)(i))
/* `field` of the struct that each lane has. */
#define BR_GATHER(into, field)                                                      \
    do {                                                                            \
        double each[BR_WIDTH];                                                      \
        for (int lane = 0; lane < BR_WIDTH; lane++) each[lane] = lanes[lane].field; \
        into = load(each);                                                          \
    } while (0)

/* One series: p(0 | x) is starts[x], and p(k + 1 | x) / p(k | x) is own[-k] * joint[direction * x - k]. */
typedef struct {
    double *starts, *own, *joint, *innovations;
} BR(batch_side);

/* The least and the greatest of some tables' entries. */
typedef struct {
    vec negated_least, greatest;
} BR(range);

BR_INLINE double *BR(carve)(double **room, int count) {
    *room = BR_AT(*room, count);
    return BR_AT(*room, -count);
}

/* out[k] = q(k) for k from `first` to `last`, where q is at the byte `offset` in each lane's struct. */
static BR_TARGET void BR(lane_quotients)(double *out, int first, int last, const br_batch_lane *lanes, size_t offset) {
    double parts[4][BR_WIDTH];
    for (int lane = 0; lane < BR_WIDTH; lane++) {
        const br_quotient *q = (const br_quotient *)((const char *)(lanes + lane) + offset);
        parts[0][lane] = q->top, parts[1][lane] = q->top_slope;
        parts[2][lane] = q->bottom, parts[3][lane] = q->bottom_slope;
    }
    const vec top = load(parts[0]), top_slope = load(parts[1]), bottom = load(parts[2]), slope = load(parts[3]);
    vec k = all(first);
    for (int i = first; i <= last; i++, k = add(k, all(1)))
        store(BR_AT(out, i), BR(divide)(madd(k, top_slope, top), madd(k, slope, bottom)));
}

/* A table of `count` running products of such a quotient, from the empty one on. */
static BR_TARGET double *BR(lane_products)(BR(range) *range, double **room, int count, const br_batch_lane *lanes,
                                           size_t offset) {
    double *out = BR(carve)(room, count);
    vec product = all(1), negated_least = all(-1), greatest = product;
    BR(lane_quotients)(BR_AT(out, 1), 0, count - 2, lanes, offset);
    store(out, product);
    for (int i = 1; i < count; i++) {
        store(BR_AT(out, i), product = mul(product, load(BR_AT(out, i))));
        negated_least = BR(max)(negated_least, mul(product, all(-1)));
        greatest = BR(max)(greatest, product);
    }
    *range = (BR(range)){negated_least, greatest};
    return out;
}

/* `range` takes in the least start, and is multiplied by the greatest own term. */
static BR_TARGET BR(batch_side) BR(tabulate_side)(BR(range) *range, double **room, const br_batch *job, int j) {
    const size_t at = offsetof(br_batch_lane, series) + j * sizeof(br_batch_series);
    const size_t ratios = at + offsetof(br_batch_series, survivors);
    const int last = job->last[j], most = job->most[j], low = job->direction < 0 ? -last - most : 0;
    BR(range) starts, own;
    BR(batch_side) side;
    side.innovations = BR(lane_products)(&own, room, most + 1, job->lanes, at + offsetof(br_batch_series, innovations));
    side.starts = BR_AT(BR(lane_products)(&starts, room, last + 2, job->lanes, ratios + offsetof(br_steps, start)), 1);
    side.own = BR_AT(BR(carve)(room, most + 1), most);
    side.joint = BR_AT(BR(carve)(room, last + most + 1), -low);
    BR(lane_quotients)(side.own, -most, 0, job->lanes, ratios + offsetof(br_steps, own));
    BR(lane_quotients)(side.joint, low, low + last + most, job->lanes, ratios + offsetof(br_steps, joint));
    if (job->direction > 0) side.starts = BR_AT(side.starts, -1); /* a binomial row of nothing starts at 1 */
    range->negated_least = BR(max)(range->negated_least, starts.negated_least);
    range->greatest = mul(range->greatest, own.greatest);
    return side;
}

BR_INLINE vec BR(survivor_ratio)(const BR(batch_side) *side, const double *joint, int k) {
    return mul(load(BR_AT(side->own, -k)), load(BR_AT(joint, -k)));
}

/* out[b] = sum over a of taps[a] * shared[a + b], for `width` values of b. The width is a constant once inlined. */
BR_INLINE void BR(batch_tile)(double *out, const int width, const double *taps, int n, const double *shared) {
    vec total[8], tap = load(taps);
    int a = 1;
    BR_UNROLL for (int b = 0; b < width; b++) total[b] = mul(tap, load(BR_AT(shared, b)));
    /* Neighbouring taps meet the same entries of the shared factor, so two at a time halve the loads. */
    for (; a + 1 < n; a += 2) {
        const vec near = load(BR_AT(taps, a)), far = load(BR_AT(taps, a + 1));
        const double *from = BR_AT(shared, a);
        BR_FORGET(from);
        BR_UNROLL for (int b = 0; b <= width; b++) {
            vec value = load(BR_AT(from, b));
            BR_IN_REGISTER(value);
            if (b < width) total[b] = madd(near, value, total[b]);
            if (b > 0) total[b - 1] = madd(far, value, total[b - 1]);
        }
    }
    if (a < n) {
        tap = load(BR_AT(taps, a));
        BR_UNROLL for (int b = 0; b < width; b++) total[b] = madd(tap, load(BR_AT(shared, a + b)), total[b]);
    }
    BR_UNROLL for (int b = 0; b < width; b++) store(BR_AT(out, b), total[b]);
}

/* The same for `count` values of b, rounded up to four. */
BR_INLINE void BR(batch_pass)(double *out, int count, const double *taps, int n, const double *shared) {
    int b = 0;
    for (; b + 4 < count; b += 8) BR(batch_tile)(BR_AT(out, b), 8, taps, n, BR_AT(shared, b));
    if (b < count) BR(batch_tile)(BR_AT(out, b), 4, taps, n, BR_AT(shared, b));
}

/* And by its recurrence. A lane in which that fails takes the full pass, by way of `spare`. */
static BR_TARGET void BR(batch_descent)(double *out, int count, const double *taps, int n, const double *shared,
                                        const BR(recurrence) *r, double *spare) {
    const int top = (count - 1) & ~3, spacing = BR(anchor_spacing)(top);
    BR(batch_tile)(out, 4, taps, n, shared);
    for (int b = 0, steps; b < top; b += steps) {
        steps = top - b < spacing ? top - b : spacing;
        BR(batch_tile)(BR_AT(out, b + steps), 4, taps, n, BR_AT(shared, b + steps));
        const int trusted = BR(descend)(BR_AT(out, b), steps, all(b), r);
        if (trusted == BR_ALL_LANES) continue;
        BR(batch_pass)(spare, steps, taps, n, BR_AT(shared, b));
        for (int lane = 0; lane < BR_WIDTH; lane++) {
            if (trusted >> lane & 1) continue;
            for (int i = 0; i < steps; i++) BR_AT(out, b + i)[lane] = BR_AT(spare, i)[lane];
        }
    }
}

/* How many of y can be survivors of x. */
BR_INLINE int BR(most_survivors)(const br_batch *job, int x, int y) { return job->direction > 0 && x < y ? x : y; }

/* taps[a] = p(y - a | x) * own(a). */
BR_INLINE void BR(batch_taps)(double *taps, const br_batch *job, const BR(batch_side) *side, int x, int y) {
    const double *joint = BR_AT(side->joint, job->direction * x);
    const int most = BR(most_survivors)(job, x, y);
    vec chance = load(BR_AT(side->starts, x));
    for (int k = 0; k <= most; k++) {
        store(BR_AT(taps, y - k), mul(chance, load(BR_AT(side->innovations, y - k))));
        chance = mul(chance, BR(survivor_ratio)(side, joint, k));
    }
    for (int a = 0; a < y - most; a++) store(BR_AT(taps, a), all(0));
}

/* The sum over k of p(k | x) * fold[y - k], by Horner's rule. */
BR_INLINE vec BR(batch_term)(const double *fold, const br_batch *job, const BR(batch_side) *side, int x, int y) {
    const double *joint = BR_AT(side->joint, job->direction * x), *backwards = BR_AT(fold, y);
    int k = BR(most_survivors)(job, x, y);
    vec total = load(BR_AT(backwards, -k));
    while (k--) total = madd(total, BR(survivor_ratio)(side, joint, k), load(BR_AT(backwards, -k)));
    return mul(total, load(BR_AT(side->starts, x)));
}

/* Each lane's weighted sum of logs, with what shows whether underflow or overflow may have touched it. */
static BR_TARGET void BR(sweep_batch)(const br_batch *job) {
    const unsigned mode = br_flush_subnormals();
    br_batch_lane *lanes = job->lanes;
    double *room = job->scratch + (-(uintptr_t)job->scratch & 63) / sizeof(double);
    BR(range) range;
    BR(laws) laws;
    const double *shared = BR(lane_products)(&range, &room, job->reach, lanes, offsetof(br_batch_lane, shared));
    const BR(batch_side) outer = BR(tabulate_side)(&range, &room, job, 0);
    const BR(batch_side) inner = BR(tabulate_side)(&range, &room, job, 1);
    double *taps = BR(carve)(&room, job->reach), *fold = BR(carve)(&room, job->reach), *spare = room;
    vec value = all(0), total = all(0), negated_least = all(-INFINITY);
    laws.is_heavy = lanes->descent.is_heavy;
    BR_GATHER(laws.coefficient, descent.coefficient);
    BR_GATHER(laws.l, descent.l);
    BR_GATHER(laws.beta, descent.beta);
    BR_GATHER(laws.tilt, descent.tilt);
    BR_GATHER(laws.rate, descent.rate);
    int m = 0;
    for (const br_group *group = job->groups; group < job->groups + job->group_count; group++) {
        const int n = group->taps, count = group->inner_y + 1;
        BR(batch_taps)(taps, job, &outer, group->outer_x, n - 1);
        if (n >= BR_LEAST_DESCENT && count >= BR_LEAST_DESCENT && lanes->descent.applies) {
            const BR(recurrence) r = BR(recurrence_of)(laws, all(group->outer_x), all(n - 1));
            BR(batch_descent)(fold, count, taps, n, shared, &r, spare);
        } else {
            BR(batch_pass)(fold, count, taps, n, shared);
        }
        for (int b = 0; b < count; b++)
            store(BR_AT(fold, b), mul(load(BR_AT(fold, b)), load(BR_AT(inner.innovations, b))));
        for (; m < group->end; m++) {
            const vec sum = BR(batch_term)(fold, job, &inner, job->members[m].x, job->members[m].y);
            value = madd(BR(log)(sum), all(job->weights[m]), value);
            total = add(total, sum);
            negated_least = BR(max)(negated_least, mul(sum, all(-1)));
        }
    }
    double results[5][BR_WIDTH];
    store(results[0], value), store(results[1], total), store(results[2], negated_least);
    store(results[3], range.negated_least), store(results[4], range.greatest);
    for (int lane = 0; lane < BR_WIDTH; lane++) {
        lanes[lane].value = results[0][lane], lanes[lane].total = results[1][lane];
        lanes[lane].least_sum = -results[2][lane], lanes[lane].least_factor = -results[3][lane];
        lanes[lane].largest = results[4][lane];
    }
    br_restore_mode(mode);
}

#undef BR_AT
#undef BR_GATHER
