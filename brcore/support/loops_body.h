/* The inner loops, written once over the four-lane type of lanes.h and included once for each instruction set. */
#define vec BR(vec)
#define load BR(load)
#define store BR(store)
#define all BR(all)
#define add BR(add)
#define mul BR(mul)
#define madd BR(fma)

BR_INLINE double BR(dot_vectors)(const double *a, const double *b, int vectors) {
    vec total = mul(load(a), load(b));
    for (int i = 4; i < 4 * vectors; i += 4) total = madd(load(a + i), load(b + i), total);
    return BR(sum)(total);
}

BR_INLINE void BR(multiply_vectors)(double *out, const double *a, const double *b, int count) {
    for (int i = 0; i < count; i += 4) store(out + i, mul(load(a + i), load(b + i)));
}

BR_INLINE void BR(scale_vectors)(double *out, const double *a, double factor, int count) {
    for (int i = 0; i < count; i += 4) store(out + i, mul(load(a + i), all(factor)));
}

/* Zeros for n rounded up to four. An inlined memset of a few hundred bytes is several times slower. */
static BR_TARGET void BR(clear)(double *out, int n) {
    for (int i = 0; i < n; i += 4) {
        vec zero = all(0);
        BR_IN_REGISTER(zero);
        store(out + i, zero);
    }
}

static BR_TARGET double BR(dot)(const double *a, const double *b, int n) {
    vec part[4] = {all(0), all(0), all(0), all(0)};
    double tail = 0;
    int i = 0;
    for (; i + 16 <= n; i += 16) {
        BR_UNROLL for (int v = 0; v < 4; v++) part[v] = madd(load(a + i + 4 * v), load(b + i + 4 * v), part[v]);
    }
    for (; i + 4 <= n; i += 4) part[0] = madd(load(a + i), load(b + i), part[0]);
    for (; i < n; i++) tail += a[i] * b[i];
    return BR(sum)(add(add(part[0], part[1]), add(part[2], part[3]))) + tail;
}

static BR_TARGET void BR(multiply)(double *out, const double *a, const double *b, int n) {
    BR(multiply_vectors)(out, a, b, n & ~3);
    for (int i = n & ~3; i < n; i++) out[i] = a[i] * b[i];
}

/* out[i] = a[i] + b[i] + c[i] + slope * i. Returns the largest. */
static BR_TARGET double BR(add_logs)(double *out, const double *a, const double *b, const double *c, double slope,
                                     int n) {
    vec index = BR(four)(0, 1, 2, 3), peaks = all(-INFINITY);
    double lanes[4], peak = -INFINITY;
    int i = 0;
    for (; i + 4 <= n; i += 4, index = add(index, all(4))) {
        vec value = add(add(load(a + i), load(b + i)), madd(index, all(slope), load(c + i)));
        store(out + i, value);
        peaks = BR(max)(value, peaks);
    }
    for (; i < n; i++) {
        out[i] = (a[i] + b[i]) + (slope * i + c[i]);
        if (out[i] > peak) peak = out[i];
    }
    store(lanes, peaks);
    for (i = 0; i < 4; i++) peak = lanes[i] > peak ? lanes[i] : peak;
    return peak;
}

/* out[i] = exp(logs[i] - shift). Both arrays have room for n rounded up to four. */
static BR_TARGET void BR(exponentiate)(double *out, const double *logs, double shift, int n) {
    for (int i = 0; i < n; i += 4) store(out + i, BR(exp)(add(load(logs + i), all(-shift))));
}

/* The weighted sum of the logs of n values (a multiple of four), or NaN if one is not finite or is below `floor`. */
static BR_TARGET double BR(sum_logs)(double *logs, const double *values, const double *weights, double floor, int n) {
    vec total = all(0);
    int trusted = 1;
    for (int i = 0; i < n; i += 4) {
        vec value = load(values + i), logarithm = BR(log)(value);
        trusted &= BR(within)(value, floor);
        store(logs + i, logarithm);
        total = madd(load(weights + i), logarithm, total);
    }
    return trusted ? BR(sum)(total) : NAN;
}

/* out[i] = sum over a of taps[a] * signal[i + a], for `width` vectors of i. The width is a constant once inlined. */
BR_INLINE void BR(tile)(double *out, const int width, const double *taps, int n, const double *signal) {
    vec total[BR_TILE], other[6];
    int a = 0;
    BR_UNROLL for (int v = 0; v < width; v++) total[v] = all(0);
    if (n >= 8) {
        /* Taps four apart meet the same vectors of the signal, which halves the loads. A narrow tile keeps two sets of
           sums, or it would wait on the latency of one. */
        const int narrow = width <= 6;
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

#define BR_CASE(width) case width: BR(tile)(out, width, taps, n, signal); break;

static BR_TARGET void BR(any_tile)(double *out, int width, const double *taps, int n, const double *signal) {
    switch (width) {
        BR_CASE(1) BR_CASE(2) BR_CASE(3) BR_CASE(4) BR_CASE(5) BR_CASE(6)
        BR_CASE(7) BR_CASE(8) BR_CASE(9) BR_CASE(10) BR_CASE(11) BR_CASE(12)
    }
}

/* Tiles of nearly equal width, since a narrow last one would cost as much as a full one. */
BR_INLINE int BR(next_width)(int vectors) {
    int tiles;
    if (vectors <= BR_TILE) return vectors;
    tiles = (vectors + BR_TILE - 1) / BR_TILE;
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
        store(out[1] + i, mul(p, add(a1, b1)));
        if (out[2]) store(out[2] + i, mul(p, by_l));
        if (!out[3]) continue;
        vec b2 = load(joint[1] + i), mixed = madd(b1, all(start1), b2);
        store(out[3] + i, mul(p, madd(add(a1, a1), b1, add(load(own[1] + i), b2))));
        if (!out[4]) continue;
        store(out[4] + i, mul(p, madd(a1, by_l, mixed)));
        store(out[5] + i, mul(p, madd(b1, all(start1), add(mixed, all(start2)))));
    }
}

BR_INLINE void BR(sweep_steps)(const br_recipe *recipe, const br_group *group, int groups, const br_member *members,
                               int first, const int n_taps, const int n_passes, const int n_folds, const int n_terms) {
    const br_step *term = recipe->terms;
    for (int t = first; groups > 0; groups--, group++) {
        const int end = group->end, vectors = group->vectors;
        for (const br_step *s = recipe->taps; s < recipe->taps + n_taps; s++)
            BR(multiply_vectors)(s->out, s->left + group->at, s->right, group->taps);
        for (const br_step *s = recipe->passes; s < recipe->passes + n_passes; s++)
            BR(pass)(s->out, vectors, s->left, group->taps, s->right);
        for (const br_step *s = recipe->folds; s < recipe->folds + n_folds; s++)
            BR(multiply_vectors)(s->out, s->left, s->right, 4 * vectors);
        if (n_terms == 1) {
            const double *left = term->left, *right = term->right;
            double *out = term->out;
            for (; t < end; t++) out[t - first] = BR(dot_vectors)(left, right + members[t].at, members[t].vectors);
            continue;
        }
        /* Four terms at a time; the list is padded to a multiple of four. */
        for (const br_step *s = term; s < term + n_terms; s += 4) {
            for (int m = t; m < end; m++) {
                const int at = members[m].at, count = 4 * members[m].vectors;
                double four[4];
                vec total[4];
                BR_UNROLL for (int v = 0; v < 4; v++) total[v] = mul(load(s[v].left), load(s[v].right + at));
                for (int i = 4; i < count; i += 4) {
                    BR_UNROLL for (int v = 0; v < 4; v++)
                        total[v] = madd(load(s[v].left + i), load(s[v].right + at + i), total[v]);
                }
                store(four, BR(sums)(total));
                BR_UNROLL for (int v = 0; v < 4; v++) s[v].out[m - first] = four[v];
            }
        }
        t = end;
    }
}

/* Follow the recipe for some groups, whose members start at `first`. Plain values get their own unrolled copies. */
static BR_TARGET void BR(sweep)(const br_recipe *recipe, const br_group *group, int groups, const br_member *members,
                                int first) {
    if (recipe->n_terms > 1)
        BR(sweep_steps)(recipe, group, groups, members, first, recipe->n_taps, recipe->n_passes, recipe->n_folds,
                        recipe->n_terms);
    else if (recipe->n_passes) BR(sweep_steps)(recipe, group, groups, members, first, 1, 1, 1, 1);
    else BR(sweep_steps)(recipe, group, groups, members, first, 1, 0, 0, 1);
}

/* One group's values. `kept` receives its taps and its correlation, and `shares` each weight over its value. */
BR_INLINE void BR(forwards)(vec *slope, const br_adjoint *sum, const br_group *group, const br_member *members,
                            int count, const double *weights, double *values, double *shares, double *kept) {
    double *taps = kept, *passed = kept + sum->stride, *folded = passed + sum->stride;
    const double *row = sum->inner[0], *row_m = sum->inner[1];
    BR(multiply_vectors)(taps, sum->outer[0] + group->at, sum->outer_own[0], group->taps);
    BR(pass)(passed, group->vectors, taps, group->taps, sum->shared[0]);
    BR(multiply_vectors)(folded, passed, sum->inner_own[0], 4 * group->vectors);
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
    slope[4] = add(slope[4], total);
    for (int m = 0; sum->thinning_vars == 2 && m < count; m++) {
        double by_l = BR(dot_vectors)(folded, sum->inner[2] + members[m].at, members[m].vectors);
        slope[5] = madd(all(shares[m]), BR(four)(by_l, 0, 0, 0), slope[5]);
    }
}

/* The members' rows, weighted by their shares and the inner own factor, into the third array of `kept`. */
BR_INLINE void BR(pull)(vec *slope, const br_adjoint *sum, const br_group *group, const br_member *members, int count,
                        const double *shares, double *kept) {
    const double *passed = kept + sum->stride, *row = sum->inner[0];
    const double *own = sum->inner_own[0], *by_rate = sum->inner_own[1];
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
    slope[6] = add(slope[6], total);
}

/* The group's derivatives in the shared parameter and in the outer series' variables. */
BR_INLINE void BR(backwards)(vec *slope, const br_adjoint *sum, const br_group *group, double *kept) {
    const int count = 4 * group->vectors, at = group->at, n = group->taps;
    const double *taps = kept, *pull = kept + 2 * sum->stride;
    double *out = kept + sum->stride;
    if (n > 16) {
        BR(pass)(out, group->vectors, taps, n, sum->shared[1]);
        slope[3] = add(slope[3], BR(four)(BR(dot)(pull, out, count), 0, 0, 0));
        BR(pass)(out, (n + 3) / 4, pull, count, sum->shared[0]);
    }
    for (int a = 0; a < n; a += 4) {
        vec returned = load(out + a);
        if (n <= 16) {
            /* Too few outputs for a tile: take dot products, for both correlations at once. */
            const double *shared = sum->shared[0] + a, *by_shared = sum->shared[1] + a;
            vec part[8];
            BR_UNROLL for (int v = 0; v < 8; v++)
                part[v] = mul(load(pull), load((v < 4 ? shared : by_shared) + (v & 3)));
            for (int i = 4; i < count; i += 4) {
                BR_UNROLL for (int v = 0; v < 8; v++)
                    part[v] = madd(load(pull + i), load((v < 4 ? shared : by_shared) + (v & 3) + i), part[v]);
            }
            returned = BR(sums)(part);
            slope[3] = madd(load(taps + a), BR(sums)(part + 4), slope[3]);
        }
        vec weighted = mul(returned, load(sum->outer_own[0] + a));
        slope[0] = madd(weighted, load(sum->outer[1] + at + a), slope[0]);
        if (sum->thinning_vars == 2) slope[1] = madd(weighted, load(sum->outer[2] + at + a), slope[1]);
        slope[2] = madd(mul(returned, load(sum->outer_own[1] + a)), load(sum->outer[0] + at + a), slope[2]);
    }
}

/* The values and the summed score in three correlations a group, where differentiating each factor would take four
   and a dot product for each parameter. The score is only as trustworthy as the least of the values. */
static BR_TARGET void BR(sweep_back)(br_adjoint *adjoint, const br_group *group, int groups, const br_member *members,
                                     int first, const double *weights, double *values) {
    const br_adjoint sum = *adjoint;
    /* Each stage waits on the one before, so small groups take it in turns, which lets the processor overlap them. */
    const int batch = sum.stride > 256 ? 1 : BR_BATCH, room = 3 * sum.stride;
    double shares[2 * BR_GROUP_MEMBERS];
    vec slope[7];
    BR_UNROLL for (int v = 0; v < 7; v++) slope[v] = all(0);
    for (int start = first; groups > 0; groups -= batch, group += batch) {
        const int n = groups < batch ? groups : batch;
        for (int g = 0, t = start; g < n; t = group[g++].end)
            BR(forwards)(slope, &sum, group + g, members + t, group[g].end - t, weights + t, values + t - first,
                         shares + t - first, sum.scratch + g * room);
        for (int g = 0, t = start; g < n; t = group[g++].end)
            BR(pull)(slope, &sum, group + g, members + t, group[g].end - t, shares + t - first, sum.scratch + g * room);
        for (int g = 0; g < n; g++) BR(backwards)(slope, &sum, group + g, sum.scratch + g * room);
        start = group[n - 1].end;
    }
    BR_UNROLL for (int v = 0; v < 7; v++) adjoint->gradient[v] = BR(sum)(slope[v]);
}

/* Add up the derivatives of log(P) over n transitions (a multiple of four). `terms` holds P, its `vars` first
   derivatives and, if a Hessian is asked, the lower triangle of its second ones. They are overwritten. */
static BR_TARGET void BR(gather)(double *gradient, double *hessian, double *const *terms, const double *weights,
                                 int vars, int n) {
    double *inverse = terms[0];
    double *const *second = terms + 1 + vars;
    for (int t = 0; t < n; t++) inverse[t] = 1 / inverse[t];
    for (int i = 0; i < vars; i++) {
        BR(multiply_vectors)(terms[1 + i], terms[1 + i], inverse, n);
        gradient[i] += BR(dot)(terms[1 + i], weights, n);
    }
    for (int i = 0; hessian && i < vars; i++) {
        for (int j = 0; j <= i; j++, second++, hessian++) {
            vec total = all(0);
            for (int t = 0; t < n; t += 4) {
                vec square = mul(mul(load(terms[1 + i] + t), all(-1)), load(terms[1 + j] + t));
                total = madd(load(weights + t), madd(load(*second + t), load(inverse + t), square), total);
            }
            *hessian += BR(sum)(total);
        }
    }
}

static const br_loops BR(loops) = {
    BR_NAME, BR(clear), BR(dot), BR(multiply), BR(add_logs), BR(exponentiate), BR(sum_logs), BR(correlate), BR(fill_rows),
    BR(row_jets), BR(sweep), BR(sweep_back), BR(gather),
};

#undef vec
#undef load
#undef store
#undef all
#undef add
#undef mul
#undef madd
#undef BR_CASE
