# The sum for independent series: a product of single sums, each over a sample from strides.pxi. A single series
# has the shared factor to itself.
#
# Series coupled through their total are independent too at beta = 0. With Z their total innovation, the shared factor
# has log = beta Z(Z - 1)/2 - beta^2 Z(Z - 1)(2Z - 1)/12 + ..., so its derivatives there take four cumulants of Z,
# which add up over the series.

from libc.math cimport NAN, log

from brcore.laws.innovation cimport BY_TOTAL, Factor
from brcore.likelihood.sums.evaluation cimport Evaluation
from brcore.likelihood.sums.family cimport MAX_COMBOS, Family, shared_var
from brcore.support.columns cimport Columns, first_column, second_column
from brcore.support.loops cimport Ratios
from brcore.support.workspace cimport Arena, interrupted, take, take_bytes

ctypedef struct Cumulants:
    double mean, variance, third, fourth


cdef bint _sum_in_beta(
    double* firsts, double* seconds, double** terms, const Sample* sample, const Move* move, Evaluation* state
) noexcept nogil:
    """The sums of a series' derivatives in its own beta, the variable after its rate."""
    cdef const Factor* own = &state.innovation.shared if state.logs.lone else state.innovation.own + move.series
    cdef const double* growth = at_sample(own.growth, sample, state)
    cdef const double* bend = at_sample(own.bend, sample, state) if state.order == 2 else NULL
    cdef int beta = state.family.thinning_vars + 1, u
    if state.space.arena.failed:
        return False
    firsts[beta] = state.loops.dot(sample.terms, growth, sample.count)
    if bend:
        seconds += beta * (beta + 1) // 2
        for u in range(beta):
            seconds[u] = state.loops.dot(terms[u], growth, sample.count)
        seconds[beta] = state.loops.dot(sample.terms, bend, sample.count)
    return True


cdef bint _add_own_slopes(
    const Columns* slopes, double weight, double** terms, const Sample* sample, double total, const Move* move,
    Evaluation* state
) noexcept nogil:
    """`terms` receives the terms' first derivatives. Returns False if memory runs out."""
    cdef const Family* family = state.family
    cdef int start = move.series * family.series_vars, u, v
    cdef bint has_beta = family.innovation.own_betas or state.logs.lone != NULL
    cdef double firsts[MAX_COMBOS]
    cdef double seconds[MAX_COMBOS]
    cdef Ratios ratios
    if not differentiate_sample(terms, &ratios, sample, move, state):
        return False
    for u in range(family.thinning_vars + 1):
        firsts[u] = state.loops.dot(terms[u], state.cohort.ones, sample.count)
    if state.order == 2:
        for u in range(TRIANGLE):
            seconds[u] = 0
        add_second_sums(seconds, state.cohort.ones, &ratios, sample, state)
    if has_beta and not _sum_in_beta(firsts, seconds, terms, sample, move, state):
        return False
    for u in range(family.thinning_vars + (2 if has_beta else 1)):
        firsts[u] /= total
        first_column(slopes, start + u)[0] += weight * firsts[u]
        for v in range(u + 1 if state.order == 2 else 0):
            second_column(slopes, start + u, start + v)[0] += weight * (
                seconds[u * (u + 1) // 2 + v] / total - firsts[u] * firsts[v]
            )
    return True


cdef bint _add_cumulants(
    Cumulants* sums, double* crossed, double** firsts, const Sample* sample, double total, Evaluation* state
) noexcept nogil:
    """`crossed` receives the covariance of each variable's slope with z, and then with (z - its mean)^2."""
    cdef const double* terms = sample.terms
    cdef const double* innovations = at_sample(state.cohort.naturals, sample, state)
    cdef int count = sample.count, i
    cdef double* offsets = take(&state.space.arena, 2 * count)
    if state.space.arena.failed:
        return False
    cdef double* squares = offsets + count
    cdef double mean = state.loops.dot(terms, innovations, count) / total
    for i in range(count):
        offsets[i] = innovations[i] - mean
        squares[i] = offsets[i] * offsets[i]
    cdef double variance = state.loops.dot(terms, squares, count) / total
    sums.mean += mean
    sums.variance += variance
    sums.third += state.loops.triple_dot(terms, squares, offsets, count) / total
    sums.fourth += state.loops.triple_dot(terms, squares, squares, count) / total - 3 * variance * variance
    for i in range(count):
        squares[i] -= variance
    for i in range(state.family.series_vars):
        crossed[2 * i] = state.loops.dot(firsts[i], offsets, count) / total
        crossed[2 * i + 1] = state.loops.dot(firsts[i], squares, count) / total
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
    cdef Sample* samples = <Sample*>take_bytes(arena, family.series * sizeof(Sample))
    cdef double* crossed = take(arena, 2 * family.local_vars)
    cdef bint coupled = family.innovation.coupling == BY_TOTAL and not state.logs.lone
    cdef const double* own
    cdef Cumulants cumulants = Cumulants(0, 0, 0, 0)
    cdef double value = 0, total
    cdef double* firsts[3]
    cdef Outline outline
    cdef int j, start
    for j in range(family.series):
        own = <const double*>state.logs.lone if state.logs.lone else state.logs.own[j]
        if arena.failed or not draw_outline(&outline, state, moves + j, own):
            return NAN
        if not take_sample(samples + j, state, moves + j, own, &outline, 0, 0):
            return NAN
    for j in range(family.series):
        total, start = state.loops.dot(samples[j].terms, state.cohort.ones, samples[j].count), j * family.series_vars
        value += samples[j].peak + log(total)
        if interrupted(state.space, samples[j].count * (2 + family.combos[state.order])):
            return NAN
        if state.order:
            if not _add_own_slopes(slopes, weight, firsts, samples + j, total, moves + j, state):
                return NAN
            if coupled and not _add_cumulants(&cumulants, crossed + 2 * start, firsts, samples + j, total, state):
                return NAN
    if coupled and state.order:
        _add_beta_slopes(slopes, weight, &cumulants, crossed, shared_var(family))
    return value
