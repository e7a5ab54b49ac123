/* The paired sum forwards: each derivative is the same sum, over differentiated factors. Part of loops_body.h. */

/* Follow the recipe for some groups, whose members start at `first`. */
static BR_TARGET void BR(sweep)(const br_recipe *recipe, const br_group *group, int groups, const br_member *members,
                                int first) {
    const br_step *term = recipe->terms;
    const int n_taps = recipe->n_taps, n_passes = recipe->n_passes, n_folds = recipe->n_folds;
    const int n_terms = recipe->n_terms;
    for (int t = first; groups > 0; groups--, group++) {
        const int end = group->end, vectors = group->vectors;
        for (const br_step *s = recipe->taps; s < recipe->taps + n_taps; s++)
            BR(multiply_vectors)(s->out, s->left + group->at, s->right, group->taps);
        for (const br_step *s = recipe->passes; s < recipe->passes + n_passes; s++)
            BR(pass)(s->out, vectors, s->left, group->taps, s->right);
        for (const br_step *s = recipe->folds; s < recipe->folds + n_folds; s++)
            BR(multiply_vectors)(s->out, s->left, s->right, 4 * vectors);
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
