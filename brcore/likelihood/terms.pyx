"""Stage 1: from the parameters to each transition's coefficients and means.

    regimes               choose between two sets of coefficients
    feedback, covariates  multiply a series' own mean by exp(effects . regressors)
    exposure              multiplies it too
    level                 then adds delta times what `levels` carries into the row
"""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, exp, fabs, log, log1p

from brcore.laws.innovation cimport common_mean
from brcore.likelihood.layout cimport (
    COVARIATES, FEEDBACK, coefficients_at, delta_at, effect_at, has_level, l_of, means_vary, regressor_count
)
from brcore.likelihood.levels cimport VALUE, gather_carried
from brcore.support.loops cimport whole_vectors

# A mean within this factor of 1 has derivatives in range as it is.
cdef double MODERATE = 1e20
# Its exp, and that of its negative, are normal doubles.
cdef double LARGEST_SHIFT = 700


cdef void fill_regressors(
    double* out, const Layout* layout, const int64_t* last, const Outside* outside, Py_ssize_t row
) noexcept nogil:
    """One transition's regressors. No parameter enters them, so a likelihood computes them once."""
    cdef int fed_back = layout.terms[<int>FEEDBACK].width, covariates = layout.terms[<int>COVARIATES].width, i
    for i in range(fed_back):
        out[i] = log1p(<double>last[i]) if layout.feeds_logs else <double>last[i]
    for i in range(covariates):
        out[fed_back + i] = outside.covariates[row * covariates + i]


cdef double log_scale(const Layout* layout, const double* params, const double* regressors, int j) noexcept nogil:
    """What one transition's regressors add to the log of series j's own mean."""
    cdef double total = 0
    cdef int i
    for i in range(regressor_count(layout)):
        total += params[effect_at(layout, j, i)] * regressors[i]
    return total


cdef Laws laws_of(const Layout* layout, const double* params, int regime) noexcept nogil:
    cdef Laws laws
    laws.coefficients = params + coefficients_at(layout, regime)
    laws.l = l_of(layout, params)
    laws.dependence = params + layout.dependence_at
    return laws


cdef inline double _rebalance(double* value, double* log_scale) noexcept nogil:
    """Where its scale brings an extreme value back towards 1, as a calendar year does, let it do so first.

    Returns the factor by which the value grew.
    """
    cdef double least = max(min(log_scale[0], 0), -LARGEST_SHIFT), most = min(max(log_scale[0], 0), LARGEST_SHIFT)
    cdef double shift = min(max(-log(value[0]), least), most), gain = exp(shift)
    value[0] *= gain
    log_scale[0] -= shift
    return gain


cdef void _fill_log_scales(
    double* out, int rows, const Trace* trace, const Layout* layout, const double* params, int j
) noexcept nogil:
    """`log_scale` for a column of rows, with the log of any exposure."""
    cdef const double* regressor
    cdef double effect
    cdef int i, row
    for row in range(whole_vectors(rows)):
        out[row] = 0
    for row in range(rows if layout.exposed else 0):
        out[row] = trace.log_exposures[j * trace.stride + row]
    for i in range(regressor_count(layout)):
        effect, regressor = params[effect_at(layout, j, i)], trace.regressors + i * trace.stride
        for row in range(rows):
            out[row] += effect * regressor[row]


cdef void _add_level(const Means* means, const Trace* trace, double delta, int j) noexcept nogil:
    """A sum has no scale apart from its value, unless it would overflow without."""
    cdef int first = j * means.stride, at
    cdef double base
    gather_carried(trace.carried + first, trace.levels, j, VALUE, trace.past_rows, means.rows)
    for at in range(first, first + means.rows):
        base = means.values[at] * means.scales[at] if means.values[at] else 0
        if base < INFINITY:
            trace.gains[at] *= means.scales[at]
            means.log_scales[at], means.scales[at] = 0, 1
        else:
            base = means.values[at]
            trace.carried[at] /= means.scales[at]
        trace.bases[at] = base
        means.values[at] = min(base + delta * trace.carried[at], DBL_MAX)


cdef void fill_means(
    const Means* means, const Trace* trace, const Layout* layout, const double* params, const Loops* loops
) noexcept nogil:
    """The means for each of the trace's rows of regressors, and its gains."""
    cdef double common = common_mean(&layout.family.innovation, params + layout.dependence_at), value
    cdef int rows = means.rows, j, first, at
    for j in range(layout.family.series):
        first, value = j * means.stride, params[layout.means_at + j] - common
        for at in range(first, first + rows):
            means.values[at] = value
            trace.gains[at] = 1
        if not means_vary(layout):
            for at in range(first, first + rows):
                means.log_scales[at], means.scales[at] = 0, 1
            continue
        _fill_log_scales(means.log_scales + first, rows, trace, layout, params, j)
        if value != 0 and not 1 / MODERATE < value < MODERATE:
            for at in range(first, first + rows):
                trace.gains[at] = _rebalance(means.values + at, means.log_scales + at)
        loops.exponentiate(means.scales + first, means.log_scales + first, 0, rows)
        for at in range(first, first + rows):
            if not fabs(means.log_scales[at]) < LARGEST_SHIFT:  # beyond the range of the vector loop
                means.scales[at] = exp(means.log_scales[at])
        if has_level(layout):
            _add_level(means, trace, params[delta_at(layout, j)], j)
