# The scaled sum for series that are independent given a common count c, which may be zero for certain.
#
#     sum over c of shared(c) * product over j of F_j(y_j - c),    F_j(n) = sum over z of p_j(n - z | x_j) own_j(z).
#
# Its terms come from window.pxi. Unless the thinning is binomial each F_j is a mixture of Poisson laws, so where no c
# near either end of its range matters, c may go at a stride, as in strides.pxi.

from libc.math cimport INFINITY, NAN, exp, floor, log, sqrt

from brcore.laws.innovation cimport BY_COMMON
from brcore.laws.thinning cimport BINOMIAL
from brcore.likelihood.sums.evaluation cimport Evaluation
from brcore.likelihood.sums.family cimport MAX_COMBOS, Family, combo_of, shared_var
from brcore.support.jets cimport VALUE
from brcore.support.slopes cimport divide_slopes
from brcore.support.workspace cimport Arena, Mark, interrupted, release, take, take_bytes

# Rows and own terms are scaled apart once, down to this depth in logs, and then serve every c.
cdef double PLAIN_DEPTH = 330
# A product over the series goes into logs once it is this far from 1, well before it could overflow.
cdef double WIDE = 1e100

ctypedef struct Series:
    Move move
    bint has_parts
    Window survivors, own


cdef inline int _combo_with(const Family* family, int thinning_slot, int own_slot) noexcept nogil:
    cdef int combo = 0
    while family.thinning_slot[combo] != thinning_slot or family.own_slot[combo] != own_slot:
        combo += 1
    return combo


cdef bint _sum_parts(
    double* sums, const Series* series, int common, double smallest, int order, Evaluation* state
) noexcept nogil:
    """Sum over the own count from the parts scaled apart. Returns False if the result is too small to trust."""
    cdef const Family* family = state.family
    cdef int start = series.survivors.first - common, combo
    cdef int first = max(series.own.first, start)
    cdef int count = min(series.own.first + series.own.count, start + series.survivors.count) - first
    if count <= 0:
        return False
    for combo in range(family.combos[order]):
        sums[combo] = state.loops.dot(
            series.own.terms[_combo_with(family, VALUE, family.own_slot[combo])] + first - series.own.first,
            series.survivors.terms[_combo_with(family, family.thinning_slot[combo], VALUE)] + first - start,
            count,
        )
        if sums[0] < smallest:
            return False
    return True


cdef double _sum_series(
    double* sums, Evaluation* state, const Series* series, int common, double depth, double smallest, int order
) noexcept nogil:
    """Sum one series' combos given the common count. Returns the log of the unit that they are in."""
    cdef Mark mark = state.space.arena.top
    cdef Move move = series.move
    cdef Window window
    cdef int combo, i
    if series.has_parts and _sum_parts(sums, series, common, smallest, order, state):
        return series.survivors.peak + series.own.peak
    move.y -= common
    if not open_window(&window, state, &move, BOTH, 0, depth, order):
        window.peak = -INFINITY
    sums[0] = 1
    if window.peak > -INFINITY:
        for combo in range(state.family.combos[order]):
            sums[combo] = 0
            for i in range(window.count):
                sums[combo] += window.terms[combo][i]
    release(&state.space.arena, mark)
    return window.peak


cdef inline double _log_shared(Evaluation* state, int common, double log_rate) noexcept nogil:
    return state.logs.shared[common] + common * log_rate if common else 0


cdef void _add_product_slopes(
    double* first, const double* ratios, int common, double share, Evaluation* state
) noexcept nogil:
    """Add `share` times the derivative ratios of one c's product. `first` is scratch for the first-order ones."""
    cdef const Family* family = state.family
    cdef int size = family.local_vars, width = family.series_vars, shared_at = shared_var(family), i, j, u, v
    cdef double* hessian = state.local.hessian
    cdef double* row
    for j in range(family.series):
        for u in range(width):
            first[j * width + u] = ratios[j * MAX_COMBOS + 1 + u]
    first[shared_at] = common / state.innovation.shared.rate
    for i in range(shared_at + 1):
        state.local.gradient[i] += share * first[i]
    if not hessian:
        return
    for i in range(shared_at + 1):
        row, j = hessian + i * size, i // width
        for v in range(j * width):
            row[v] += share * first[i] * first[v]
        if i == shared_at:
            row[i] += share * first[i] * (common - 1) / state.innovation.shared.rate
            continue
        for v in range(width):
            u = i - j * width
            row[j * width + v] += share * ratios[j * MAX_COMBOS + combo_of(family, max(u, v), min(u, v))]
        for v in range((j + 1) * width, shared_at + 1):
            row[v] += share * first[i] * first[v]


cdef double _log_product(
    double* ratios, Evaluation* state, const Series* series, int common, double depth, double smallest, int order
) noexcept nogil:
    """The log of the series' product given the common count, and each series' derivative ratios."""
    cdef const Family* family = state.family
    cdef double total = 0, product = 1
    cdef double* sums
    cdef int j, combo
    for j in range(family.series):
        sums = ratios + j * MAX_COMBOS
        total += _sum_series(sums, state, series + j, common, depth, smallest, order)
        if total == -INFINITY:
            return total
        for combo in range(1, family.combos[order]):
            sums[combo] /= sums[0]
        product *= sums[0]
        if not 1 / WIDE < product < WIDE:
            total += log(product)
            product = 1
    return total + log(product)


cdef int _common_stride(Evaluation* state, const Move* moves, double depth) noexcept nogil:
    """A stride that suits every c whose own probability is above exp(-depth), by Bernstein's bounds on its tails."""
    cdef double rate = state.innovation.shared.rate, reach = sqrt(2 * rate * depth)
    cdef double low = rate - reach, high = rate + reach + depth, precision = 1 / low
    cdef int j
    if state.family.thinning == BINOMIAL or not low > 1:
        return 1
    for j in range(state.family.series):
        if high + 1 > moves[j].y:
            return 1
        precision += 1 / (moves[j].y - high)
    return longest_stride(precision, SAMPLE_DEPTH - state.family.slack)


cdef double sum_by_common(Evaluation* state, const Move* moves, double depth, bint strides) noexcept nogil:
    """The log of one transition's sum, with its derivatives as ratios in the state. NaN means no memory, or Ctrl-C."""
    cdef const Family* family = state.family
    cdef Arena* arena = &state.space.arena
    cdef double rate = state.innovation.shared.rate, log_rate = log(rate), smallest = exp(depth - PLAIN_DEPTH)
    cdef int most = moves[0].y if family.innovation.coupling == BY_COMMON and rate > 0 else 0
    cdef int j, common, mode, step, length = 0, stride = 1
    cdef double reference = -INFINITY, value = 0, term, share
    cdef Series* series = <Series*>take_bytes(arena, family.series * sizeof(Series))
    cdef double* ratios = take(arena, family.series * MAX_COMBOS)
    cdef double* first = take(arena, family.local_vars)
    if arena.failed:
        return NAN
    for j in range(family.series):
        most = min(most, moves[j].y)
        length += moves[j].y + 50
    for j in range(family.series):
        series[j].move = moves[j]
        series[j].has_parts = (
            most > 0
            and open_window(&series[j].survivors, state, moves + j, SURVIVORS, 0, PLAIN_DEPTH, state.order)
            and open_window(&series[j].own, state, moves + j, OWN, 0, PLAIN_DEPTH, state.order)
            and series[j].survivors.peak > -INFINITY
            and series[j].own.peak > -INFINITY
        )
    mode = <int>min(floor(rate), most)
    # Walk out from the mode of c. Given c the series' probability is at most 1, which bounds all that lies further out.
    for step in range(-1, 2, 2):
        common = mode + stride if step > 0 else mode
        while 0 <= common <= most:
            term = _log_shared(state, common, log_rate)
            if term - rate - state.innovation.log_norm < reference - depth:
                break
            term += _log_product(ratios, state, series, common, depth, smallest, state.order)
            if arena.failed or interrupted(state.space, length * family.combos[state.order]):
                return NAN
            if term > reference:
                if value > 0:
                    share = exp(term - reference)
                    divide_slopes(&state.local, share)
                    value /= share
                reference = term
            if term > reference - depth:
                share = exp(term - reference)
                value += share
                if state.order:
                    _add_product_slopes(first, ratios, common, share, state)
            if strides and most and common == mode:  # this term bounds the sum from below
                stride = _common_stride(state, moves, depth - reference - state.innovation.log_norm)
            common += step * stride
    if value == 0:
        return -INFINITY
    divide_slopes(&state.local, value)
    return reference + log(stride * value)
