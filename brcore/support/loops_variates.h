/* What most random variates need. The compiler finds the lanes here, which it would not with comparisons in place of
   copysign. Part of loops_body.h. */

/* Marsaglia and Tsang's proposal for each shape, which is raised by 1 if it is below that. Where the uniform variate is
   too close to 1 to accept it without logs, it is made negative. */
static BR_TARGET void BR(propose_gammas)(double *out, const double *shapes, const double *normals,
                                         const double *uniforms, int n) {
    for (int i = 0; i < n; i++) {
        const double centre = fabs(shapes[i]) + (1.0 / 6 - copysign(0.5, fabs(shapes[i]) - 1)), x = normals[i];
        const double step = x / sqrt(9 * centre), value = centre * (1 + step) * (1 + step) * (1 + step);
        out[i] = copysign(value, (1 - uniforms[i]) * 108 * centre * (1 - fabs(step)) - (x * x) * (x * x));
    }
}

/* Each Poisson quantile, from the chance of 0, or BR_POISSON_TERMS if it is at least that. */
static BR_TARGET void BR(poisson_quantiles)(double *out, const double *means, const double *chances,
                                            const double *uniforms, int n) {
    for (int i = 0; i < n; i++) {
        double u = uniforms[i], term = chances[i], count = 0;
        BR_UNROLL for (int k = 1; k <= BR_POISSON_TERMS; k++) {
            u -= term;
            count += 0.5 + copysign(0.5, u);
            term *= means[i] * (1.0 / k);
        }
        out[i] = count;
    }
}
