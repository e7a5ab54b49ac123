"""Stage 3: from derivatives in the local variables back to derivatives in the parameters.

With v the local variables, J their Jacobian in the parameters, and g and H a sum's derivatives in them,

    score = J' g        Hessian = J' H J + sum over i of g[i] * (the second derivatives of v[i]).

Every factor is a column over the block's rows, so each entry of either is one dot product. The Hessian is gathered as a
half A, and `complete_hessian` turns that into A + A'. So a pair of parameters is added once, on either side of the
diagonal, and a parameter with itself at half its value.
"""

from brcore.laws.innovation cimport BY_COMMON, INDEPENDENT
from brcore.likelihood.layout cimport COVARIATES, coefficients_at, delta_at, effect_at, l_at, regressor_count, rho_at
from brcore.likelihood.levels cimport BY_GAMMA, BY_RHO, gather_carried
from brcore.likelihood.sums.family cimport Family, beta_var, coefficient_var, l_var, mean_var, shared_var
from brcore.support.columns cimport Columns, first_column, second_column
from brcore.support.jets cimport EDGE
from brcore.support.workspace cimport Mark, release, take, take_bytes

cdef enum:
    LAW_ENTRIES = 5  # at most, for each series: its coefficient, l, mean, phi and beta
    LEVEL_ENTRIES = 2  # its delta and rho

# One non-zero of J, in every row.
ctypedef struct Entry:
    int local, parameter
    const double* slope

ctypedef struct Jacobian:
    Entry* entries
    int count, rows
    const double* ones
    double* spare  # room for the slopes that are not columns already


cdef inline void _append(Jacobian* jacobian, int local, int parameter, const double* slope) noexcept nogil:
    jacobian.entries[jacobian.count] = Entry(local, parameter, slope)
    jacobian.count += 1


cdef inline double* _new_column(Jacobian* jacobian) noexcept nogil:
    jacobian.spare += jacobian.rows
    return jacobian.spare - jacobian.rows


cdef inline void _list_laws(
    Jacobian* jacobian, const Layout* layout, int regime, int j, const double* gains
) noexcept nogil:
    cdef const Family* family = &layout.family
    cdef double* losses
    cdef int row
    _append(jacobian, coefficient_var(family, j), coefficients_at(layout, regime) + j, jacobian.ones)
    _append(jacobian, mean_var(family, j), layout.means_at + j, gains)
    if family.by_l:
        _append(jacobian, l_var(family, j), l_at(layout), jacobian.ones)
    if family.innovation.coupling == BY_COMMON:
        losses = _new_column(jacobian)
        for row in range(jacobian.rows):
            losses[row] = -gains[row]
        _append(jacobian, mean_var(family, j), layout.dependence_at, losses)
    if family.innovation.own_betas:
        _append(jacobian, beta_var(family, j), layout.dependence_at + j, jacobian.ones)


cdef inline const double* _regressor(const Trace* trace, int i) noexcept nogil:
    return trace.regressors + i * trace.stride


cdef inline void _list_effects(
    Jacobian* jacobian, const Layout* layout, const Trace* trace, int j, const double* means
) noexcept nogil:
    cdef const double* regressor
    cdef double* slope
    cdef int i, row
    for i in range(regressor_count(layout)):
        slope, regressor = _new_column(jacobian), _regressor(trace, i)
        for row in range(jacobian.rows):
            slope[row] = max(means[row], EDGE) * regressor[row]  # where the sum took its derivatives
        _append(jacobian, mean_var(&layout.family, j), effect_at(layout, j, i), slope)


cdef inline void _add_effects_curvature(
    Slopes* total, const Block* block, const Trace* trace, const Layout* layout, int j, const Entry* effects,
    const Loops* loops
) noexcept nogil:
    """The second derivatives of series j's mean, all of which involve an effect, times the slope in that mean."""
    cdef const double* by_mean = first_column(&block.slopes, mean_var(&layout.family, j))
    cdef double* half
    cdef double term
    cdef int rows = block.means.rows, i, k
    for i in range(regressor_count(layout)):
        half = total.hessian + effects[i].parameter * total.size
        term = loops.triple_dot(trace.gains + j * block.means.stride, _regressor(trace, i), by_mean, rows)
        half[layout.means_at + j] += term
        if layout.family.innovation.coupling == BY_COMMON:
            half[layout.dependence_at] -= term
        for k in range(i + 1):
            term = loops.triple_dot(_regressor(trace, k), effects[i].slope, by_mean, rows)
            half[effects[k].parameter] += term if k < i else term / 2


cdef void _list_level(
    Jacobian* jacobian, const Block* block, const Trace* trace, const Layout* layout, double delta, int j
) noexcept nogil:
    """The level's own entries, and its part of those of the covariates, which are the last ones listed."""
    cdef int width = layout.terms[<int>COVARIATES].width, mean = mean_var(&layout.family, j), c, row
    cdef const double* scales = block.means.scales + j * block.means.stride
    cdef double* carried = _new_column(jacobian)
    cdef double* slope
    for c in range(width):
        slope = <double*>jacobian.entries[jacobian.count - width + c].slope
        gather_carried(carried, trace.levels, j, BY_GAMMA + c, trace.past_rows, jacobian.rows)
        for row in range(jacobian.rows):
            slope[row] += delta * carried[row] / scales[row]
    gather_carried(carried, trace.levels, j, BY_RHO, trace.past_rows, jacobian.rows)
    for row in range(jacobian.rows):
        carried[row] *= delta / scales[row]
    _append(jacobian, mean, delta_at(layout, j), trace.carried + j * block.means.stride)
    _append(jacobian, mean, rho_at(layout, j), carried)


cdef void _leave_pulls(const Block* block, const Trace* trace, const Layout* layout, int j) noexcept nogil:
    """The slopes in series j's means, in time order, from which `levels` adds their second derivatives."""
    cdef const double* by_mean = first_column(&block.slopes, mean_var(&layout.family, j))
    cdef double* pulls = trace.levels.pulls + <size_t>j * trace.levels.past.rows
    cdef int row
    for row in range(block.means.rows):
        pulls[trace.past_rows[row]] += by_mean[row] / block.means.scales[j * block.means.stride + row]


cdef void _add_through(
    Slopes* total, const Columns* local, const Jacobian* jacobian, const Loops* loops
) noexcept nogil:
    """Add J' g and half of J' H J."""
    cdef const Entry* entries = jacobian.entries
    cdef double* half
    cdef double term
    cdef Entry entry
    cdef int rows = jacobian.rows, i, k
    for i in range(jacobian.count):
        entry = entries[i]
        total.gradient[entry.parameter] += loops.dot(entry.slope, first_column(local, entry.local), rows)
        if total.hessian:
            half = total.hessian + entry.parameter * total.size
            for k in range(i + 1):
                term = loops.triple_dot(
                    entry.slope, entries[k].slope, second_column(local, entry.local, entries[k].local), rows
                )
                half[entries[k].parameter] += term if k < i else term / 2


cdef bint add_to_parameters(
    Slopes* total, const Block* block, const Trace* trace, const Layout* layout, const double* params,
    const Loops* loops, Arena* arena
) noexcept nogil:
    """Add a block's slopes to the score and to the half Hessian. Returns False if memory runs out."""
    cdef const Family* family = &layout.family
    cdef int width = regressor_count(layout), rows = block.means.rows, stride = block.means.stride, row, j
    cdef Mark mark = arena.top
    cdef Jacobian jacobian
    cdef double* ones = take(arena, (family.series * (2 + width) + 1) * rows)
    cdef int most = family.series * (LAW_ENTRIES + width + LEVEL_ENTRIES) + 1
    jacobian.entries = <Entry*>take_bytes(arena, most * sizeof(Entry))
    if arena.failed:
        return False
    for row in range(rows):
        ones[row] = 1
    jacobian.count, jacobian.rows, jacobian.ones, jacobian.spare = 0, rows, ones, ones + rows
    for j in range(family.series):
        _list_laws(&jacobian, layout, trace.regime, j, trace.gains + j * stride)
        _list_effects(&jacobian, layout, trace, j, trace.bases + j * stride)
        if total.hessian:
            _add_effects_curvature(total, block, trace, layout, j, jacobian.entries + jacobian.count - width, loops)
        if trace.levels:
            _list_level(&jacobian, block, trace, layout, params[delta_at(layout, j)], j)
            if total.hessian:
                _leave_pulls(block, trace, layout, j)
        if family.innovation.coupling == INDEPENDENT:  # nothing crosses from one series to another
            _add_through(total, &block.slopes, &jacobian, loops)
            jacobian.count = 0
    if family.innovation.coupling != INDEPENDENT:
        _append(&jacobian, shared_var(family), layout.dependence_at, ones)
        _add_through(total, &block.slopes, &jacobian, loops)
    release(arena, mark)
    return True


cdef void complete_hessian(Slopes* total) noexcept nogil:
    cdef double* hessian = total.hessian
    cdef int size = total.size, i, j
    for i in range(size):
        for j in range(i + 1):
            hessian[i * size + j] += hessian[j * size + i]
            hessian[j * size + i] = hessian[i * size + j]
