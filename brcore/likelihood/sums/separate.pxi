# The sum for independent series: a product of single sums, each over a window from strides.pxi.
#
# Series coupled through their total are independent too at beta = 0. With Z their total innovation, the shared factor
# has log = beta Z(Z - 1)/2 - beta^2 Z(Z - 1)(2Z - 1)/12 + ..., so its derivatives there take four cumulants of Z,
# which add up over the series.

from libc.math cimport NAN, log

from brcore.laws.innovation cimport BY_TOTAL
from brcore.likelihood.sums.evaluation cimport Evaluation
from brcore.likelihood.sums.family cimport MAX_COMBOS, Family, combo_of, shared_var
from brcore.support.columns cimport Columns, first_column, second_column
from brcore.support.workspace cimport Arena, interrupted, take, take_bytes

ctypedef struct Cumulants:
    double mean, variance, third, fourth


cdef void _add_own_slopes(
    const Columns* slopes, double weight, const Window* window, double total, int start, Evaluation* state
) noexcept nogil:
    cdef const Family* family = state.family
    cdef double ratios[MAX_COMBOS]
    cdef int combo, u, v
    for combo in range(1, family.combos[state.order]):
        ratios[combo] = state.loops.dot(window.terms[combo], state.logs.ones, window.count) / total
    for u in range(family.series_vars):
        first_column(slopes, start + u)[0] += weight * ratios[1 + u]
        for v in range(u + 1 if state.order == 2 else 0):
            second_column(slopes, start + u, start + v)[0] += weight * (
                ratios[combo_of(family, u, v)] - ratios[1 + u] * ratios[1 + v]
            )


cdef bint _add_cumulants(
    Cumulants* sums, double* crossed, const Window* window, double total, Evaluation* state
) noexcept nogil:
    """`crossed` receives the covariance of each variable's slope with z, and then with (z - its mean)^2."""
    cdef const double* terms = window.terms[0]
    cdef int count = window.count, i
    cdef double* offsets = take(&state.space.arena, 2 * count)
    if not offsets:
        return False
    cdef double* squares = offsets + count
    for i in range(count):
        offsets[i] = window.at[i] if window.at else window.first + i
    cdef double mean = state.loops.dot(terms, offsets, count) / total
    for i in range(count):
        offsets[i] -= mean
        squares[i] = offsets[i] * offsets[i]
    cdef double variance = state.loops.dot(terms, squares, count) / total
    sums.mean += mean
    sums.variance += variance
    sums.third += state.loops.triple_dot(terms, squares, offsets, count) / total
    sums.fourth += state.loops.triple_dot(terms, squares, squares, count) / total - 3 * variance * variance
    for i in range(count):
        squares[i] -= variance
    for i in range(state.family.series_vars):
        crossed[2 * i] = state.loops.dot(window.terms[1 + i], offsets, count) / total
        crossed[2 * i + 1] = state.loops.dot(window.terms[1 + i], squares, count) / total
    return True


cdef void _add_beta_slopes(
    const Columns* slopes, double weight, const Cumulants* z, const double* crossed, int beta_at
) noexcept nogil:
    cdef double slope = z.mean - 0.5, spread, cubic
    cdef int u
    first_column(slopes, beta_at)[0] += weight * (z.mean * (z.mean - 1) + z.variance) / 2
    if not slopes.hessian:
        return
    for u in range(beta_at):
        second_column(slopes, beta_at, u)[0] += weight * (slope * crossed[2 * u] + crossed[2 * u + 1] / 2)
    spread = slope * (slope * z.variance + z.third) + z.fourth / 4 + z.variance * z.variance / 2
    cubic = z.mean * (z.mean - 1) * slope / 3 + slope * z.variance + z.third / 3
    second_column(slopes, beta_at, beta_at)[0] += weight * (spread - cubic)


cdef double sum_separately(Evaluation* state, const Move* moves, const Columns* slopes, double weight) noexcept nogil:
    """As `sum_by_mixture`."""
    cdef const Family* family = state.family
    cdef Arena* arena = &state.space.arena
    cdef Window* windows = <Window*>take_bytes(arena, family.series * sizeof(Window))
    cdef double* crossed = take(arena, 2 * family.local_vars)
    cdef bint coupled = family.innovation.coupling == BY_TOTAL
    cdef Cumulants cumulants = Cumulants(0, 0, 0, 0)
    cdef double value = 0, total
    cdef Outline outline
    cdef int j, start
    for j in range(family.series):
        if arena.failed or not draw_outline(&outline, state, moves + j, state.logs.own[j]):
            return NAN
        if not sample_window(windows + j, state, moves + j, state.logs.own[j], &outline, 0, 0):
            return NAN
    for j in range(family.series):
        total, start = state.loops.dot(windows[j].terms[0], state.logs.ones, windows[j].count), j * family.series_vars
        value += windows[j].peak + log(total)
        if interrupted(state.space, windows[j].count * (2 + family.combos[state.order])):
            return NAN
        if state.order:
            if not differentiate_window(windows + j, state, moves + j, BOTH, state.order):
                return NAN
            _add_own_slopes(slopes, weight, windows + j, total, start, state)
            if coupled and not _add_cumulants(&cumulants, crossed + 2 * start, windows + j, total, state):
                return NAN
    if coupled and state.order:
        _add_beta_slopes(slopes, weight, &cumulants, crossed, shared_var(family))
    return value
