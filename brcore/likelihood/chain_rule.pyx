"""Stage 3: from derivatives in the local variables back to derivatives in the parameters.

With v the local variables, J their Jacobian in the parameters, and g and H a sum's derivatives in them,

    score = J' g        Hessian = J' H J + sum over i of g[i] * (the second derivatives of v[i]).

The Hessian is gathered as a half A, and `complete_hessian` turns that into A + A'. So a pair of parameters is added
once, on either side of the diagonal, and a parameter with itself at half its value.
"""

from brcore.laws.innovation cimport BY_COMMON, INDEPENDENT
from brcore.likelihood.layout cimport coefficients_at, effect_at, l_at, regressor_count
from brcore.likelihood.sums.family cimport Family, beta_var, coefficient_var, l_var, mean_var, shared_var
from brcore.support.jets cimport EDGE
from brcore.support.workspace cimport Mark, release, take_bytes

cdef enum:
    LAW_ENTRIES = 5  # at most, for each series: its coefficient, l, mean, phi and beta

# One non-zero of J.
ctypedef struct Entry:
    int local, parameter
    double slope

ctypedef struct Jacobian:
    Entry* entries
    int count


cdef inline void _append(Jacobian* jacobian, int local, int parameter, double slope) noexcept nogil:
    jacobian.entries[jacobian.count] = Entry(local, parameter, slope)
    jacobian.count += 1


cdef inline void _list_laws(Jacobian* jacobian, const Layout* layout, int regime, const double* gains) noexcept nogil:
    cdef const Family* family = &layout.family
    cdef int j
    for j in range(family.series):
        _append(jacobian, coefficient_var(family, j), coefficients_at(layout, regime) + j, 1)
        _append(jacobian, mean_var(family, j), layout.means_at + j, gains[j])
        if family.by_l:
            _append(jacobian, l_var(family, j), l_at(layout), 1)
        if family.innovation.coupling == BY_COMMON:
            _append(jacobian, mean_var(family, j), layout.dependence_at, -gains[j])
        if family.innovation.own_betas:
            _append(jacobian, beta_var(family, j), layout.dependence_at + j, 1)
    if family.innovation.coupling != INDEPENDENT:
        _append(jacobian, shared_var(family), layout.dependence_at, 1)


cdef inline void _list_effects(
    Jacobian* jacobian, const Layout* layout, int j, double mean, const double* regressors
) noexcept nogil:
    cdef int i
    for i in range(regressor_count(layout)):
        _append(jacobian, mean_var(&layout.family, j), effect_at(layout, j, i), mean * regressors[i])


cdef inline void _add_effects_curvature(
    Slopes* total, const Layout* layout, int j, double mean, double gain, const double* regressors, double by_mean
) noexcept nogil:
    """The second derivatives of series j's mean, all of which involve an effect, times the slope `by_mean`."""
    cdef double* half
    cdef double slope
    cdef int i, k
    for i in range(regressor_count(layout)):
        half = total.hessian + effect_at(layout, j, i) * total.size
        slope = by_mean * regressors[i]
        half[layout.means_at + j] += slope * gain
        if layout.family.innovation.coupling == BY_COMMON:
            half[layout.dependence_at] -= slope * gain
        for k in range(i):
            half[effect_at(layout, j, k)] += slope * mean * regressors[k]
        half[effect_at(layout, j, i)] += slope * mean * regressors[i] / 2


cdef inline void _add_through(Slopes* total, const Slopes* local, const Jacobian* jacobian) noexcept nogil:
    """Add J' g and half of J' H J."""
    cdef const Entry* entries = jacobian.entries
    cdef const double* second
    cdef double* half
    cdef Entry entry
    cdef int i, k
    for i in range(jacobian.count):
        entry = entries[i]
        total.gradient[entry.parameter] += entry.slope * local.gradient[entry.local]
        if total.hessian:
            half = total.hessian + entry.parameter * total.size
            second = local.hessian + entry.local * local.size
            for k in range(i):
                half[entries[k].parameter] += entry.slope * (entries[k].slope * second[entries[k].local])
            half[entry.parameter] += entry.slope * (entry.slope * second[entry.local]) / 2


cdef bint add_to_parameters(
    Slopes* total, const Block* block, const Trace* trace, const Layout* layout, Arena* arena
) noexcept nogil:
    """Add a block's slopes to the score and to the half Hessian. Returns False if memory runs out."""
    cdef int series = layout.family.series, width = regressor_count(layout), row, j
    cdef const double* regressors
    cdef const double* gains
    cdef double mean, by_mean
    cdef Mark mark = arena.top
    cdef Jacobian jacobian
    jacobian.entries = <Entry*>take_bytes(arena, (series * (LAW_ENTRIES + width) + 1) * sizeof(Entry))
    if not jacobian.entries:
        return False
    for row in range(block.rows):
        regressors, gains = trace.regressors + row * width, trace.gains + row * series
        jacobian.count = 0
        _list_laws(&jacobian, layout, trace.regime, gains)
        for j in range(series):
            mean = max(block.means[row * series + j].value, EDGE)  # where the sum took its derivatives
            _list_effects(&jacobian, layout, j, mean, regressors)
            if total.hessian:
                by_mean = block.slopes[row].gradient[mean_var(&layout.family, j)]
                _add_effects_curvature(total, layout, j, mean, gains[j], regressors, by_mean)
        _add_through(total, block.slopes + row, &jacobian)
    release(arena, mark)
    return True


cdef void complete_hessian(Slopes* total) noexcept nogil:
    cdef double* hessian = total.hessian
    cdef int size = total.size, i, j
    for i in range(size):
        for j in range(i + 1):
            hessian[i * size + j] += hessian[j * size + i]
            hessian[j * size + i] = hessian[i * size + j]
