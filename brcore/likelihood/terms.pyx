"""Stage 1: from the parameters to each transition's coefficients and means.

    regimes               choose between two sets of coefficients
    feedback, covariates  multiply a series' own mean by exp(effects . regressors)
"""

from libc.math cimport exp, log, log1p

from brcore.laws.innovation cimport common_mean
from brcore.likelihood.layout cimport COVARIATES, FEEDBACK, coefficients_at, effect_at, l_of, regressor_count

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


cdef inline double _rebalance(Mean* mean) noexcept nogil:
    """Where its scale brings an extreme value back towards 1, as a calendar year does, let it do so first.

    Returns the factor by which the value grew.
    """
    if mean.log_scale == 0 or mean.value == 0 or 1 / MODERATE < mean.value < MODERATE:
        return 1
    cdef double least = max(min(mean.log_scale, 0), -LARGEST_SHIFT), most = min(max(mean.log_scale, 0), LARGEST_SHIFT)
    cdef double shift = min(max(-log(mean.value), least), most), gain = exp(shift)
    mean.value *= gain
    mean.log_scale -= shift
    return gain


cdef void fill_means(Mean* means, Trace* trace, int rows, const Layout* layout, const double* params) noexcept nogil:
    """The means for each of the trace's rows of regressors, and its gains."""
    cdef double common = common_mean(&layout.family.innovation, params + layout.dependence_at)
    cdef int series = layout.family.series, row, j, at
    for row in range(rows):
        for j in range(series):
            at = row * series + j
            means[at].value = params[layout.means_at + j] - common
            means[at].log_scale = log_scale(layout, params, trace.regressors + row * regressor_count(layout), j)
            trace.gains[at] = _rebalance(means + at)
