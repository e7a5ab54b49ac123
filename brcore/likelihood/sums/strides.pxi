# A window from a sample of its terms:  sum over z of t(z) = s * sum over every s-th z of t(z), all but exactly.
#
# Every survivor law but the binomial, and every own factor, is a mixture of Poisson laws. So at any parameters the
# terms t(z) = p(y - z | x) own(z) are a positive mixture of Binomial(y, theta) laws, whose variance near z is
# v = 1 / (1/z + 1/(y - z)). Binomial thinning adds 1/(x - y + z) to that denominator. Two things follow.
#
#   - A stride s changes each such law's sum by at most 2 exp(-v (1 - cos(2 pi / s))) of itself.
#   - No peak can hide between points two standard deviations apart, so an *outline* of such points finds the window.
#
# v vanishes at both ends of the range. A window that comes near one blends strides that double, with erfc steps.

from libc.math cimport INFINITY, M_PI, M_SQRT1_2, erfc, sqrt

from brcore.laws.thinning cimport BINOMIAL, Factors
from brcore.likelihood.sums.evaluation cimport Evaluation
from brcore.support.loops cimport LANES, clear_tail
from brcore.support.workspace cimport Arena, take, take_bytes

cdef enum:
    SHORT_RANGE = 24  # up to this many terms, taking all is cheaper than an outline
    LEVELS = 7  # of blended strides: 1, 2, 4, ...
    STEP_WIDTHS = 8  # on either side of its centre, a step is 0 or 1 to the last bit
    STEP_VALUES = 4600  # in all steps together

# What a sample may lose, in logs: exp(-32) is 1e-14.
cdef double SAMPLE_DEPTH = 32
# Points of an outline for each root of its range. They are then at most two standard deviations apart.
cdef double OUTLINE_DENSITY = 1.75
# A sampled term costs about as much as this many consecutive ones.
cdef double SAMPLE_COST = 1.5

# How a stride gives way to twice itself, by the distance from the nearer end of the range.
ctypedef struct Blend:
    int start, end
    double* shares  # of the longer stride, from `start` to `end`

# The logs of some of a series' terms, from the lowest innovation that is possible to the highest.
ctypedef struct Outline:
    int low, high, count
    double* at
    double* logs

cdef Blend BLENDS[LEVELS]  # into each level from the one below
cdef double BLEND_SHARES[STEP_VALUES]


cdef void _tabulate_blends() noexcept:
    """A step of width w at distance d keeps 1/w^2 + 2/d below 1/(1.25 s)^2, where s is the longer stride."""
    cdef int[LEVELS] centres = [0, 56, 170, 500, 1450, 4800, 17100]
    cdef int[LEVELS] widths = [0, 3, 6, 13, 30, 70, 160]
    cdef double* shares = BLEND_SHARES
    cdef int level, reach, i
    for level in range(1, LEVELS):
        reach = STEP_WIDTHS * widths[level]
        BLENDS[level] = Blend(centres[level] - reach, centres[level] + reach, shares)
        for i in range(2 * reach + 1):
            shares[i] = erfc((reach - i) * M_SQRT1_2 / widths[level]) / 2
        shares += 2 * reach + 1


_tabulate_blends()


cdef inline double _log_term(const Move* move, const double* own, int z) noexcept nogil:
    """Without the rate, and without the thinning's factor in x alone."""
    cdef const Factors* factors = &move.thinning.logs
    return factors.own[z - move.y] + factors.joint[factors.direction * move.x + z - move.y] + own[z]


cdef bint draw_outline(Outline* outline, Evaluation* state, const Move* move, const double* own) noexcept nogil:
    """`own` holds the logs of the own factor. Returns False if no innovation is possible, or memory runs out."""
    cdef int low = max(move.y - move.x, 0) if state.family.thinning == BINOMIAL else 0, high = move.y, i, z
    cdef double share, step
    if move.log_rate == -INFINITY:
        high = 0
    if move.law.coefficient == 0:
        low = move.y
    if move.law.complement == 0:
        high = min(high, move.y - move.x)
    outline.low, outline.high, outline.count = low, high, 0
    if high - low < SHORT_RANGE:
        return low <= high
    outline.count = <int>(OUTLINE_DENSITY * sqrt(high - low)) + 2
    outline.at = take(&state.space.arena, 2 * outline.count)
    if not outline.at:
        return False
    outline.logs, step = outline.at + outline.count, 1.0 / (outline.count - 1)
    for i in range(outline.count):
        share = i * step
        z = low + <int>((high - low) * share * share * (3 - 2 * share) + 0.5)
        outline.at[i], outline.logs[i] = z, _log_term(move, own, z)
    return True


cdef inline void _find_ends(
    int* ends, const Outline* outline, double least_slope, double slope, double depth
) noexcept nogil:
    """The first and the last innovation that matter, with terms multiplied by exp(z * any slope between the two)."""
    cdef const double* at = outline.at
    cdef const double* logs = outline.logs
    cdef double low_peak = -INFINITY, high_peak = -INFINITY
    cdef int first = 0, last = outline.count - 1, i
    ends[0], ends[1] = outline.low, outline.high
    if not outline.count:
        return
    for i in range(outline.count):
        low_peak = max(low_peak, logs[i] + least_slope * at[i])
        high_peak = max(high_peak, logs[i] + slope * at[i])
    while first < last and logs[first + 1] + least_slope * at[first + 1] < low_peak - depth:
        if not logs[first] + least_slope * at[first] < low_peak - depth:
            break
        first += 1
    while first < last and logs[last - 1] + slope * at[last - 1] < high_peak - depth:
        if not logs[last] + slope * at[last] < high_peak - depth:
            break
        last -= 1
    ends[0], ends[1] = <int>at[first], <int>at[last]


cdef inline int _even_stride(const Move* move, const Outline* outline, const int* ends) noexcept nogil:
    """The longest stride that suits a whole window. Its variance is least at one of its ends."""
    cdef double precision = 0, z, sine
    cdef int i
    if min(ends[0] - outline.low, outline.high - ends[1]) <= SAMPLE_DEPTH / 2:
        return 1
    for i in range(2):
        z = ends[i]
        precision = max(
            precision, 1 / z + 1 / (move.y - z) + (1 / (move.x - move.y + z) if move.law.kind == BINOMIAL else 0)
        )
    sine = sqrt(SAMPLE_DEPTH / 2 * precision)  # of pi over the stride
    return max(<int>(M_PI / (sine * (1 + (M_PI / 2 - 1) * sine * sine))), 1)  # with an upper bound on the arcsine


cdef inline int _level_at(int distance) noexcept nogil:
    cdef int level = 0
    while level + 1 < LEVELS and BLENDS[level + 1].end <= distance:
        level += 1
    return level


cdef inline void _add_run(Window* window, int z, int stride, int count, double* weights) noexcept nogil:
    cdef int i
    window.runs[window.run_count] = Run(count, stride)
    window.run_count += 1
    for i in range(count):
        window.at[window.count + i] = z + i * stride
        weights[window.count + i] = stride
    window.count += count


cdef void _blend(Window* window, double* weights, int y, const int* ends) noexcept nogil:
    """Sample the multiples of each stride. Within a step, those of twice the stride take over the others' weight."""
    cdef int top = _level_at(y // 2), z = ends[0], level, stride, stop, count, i, at
    cdef const Blend* blend
    cdef double share
    level = min(_level_at(min(z, y - z)), top)
    z -= z % (1 << level)
    while z <= ends[1]:
        stride, blend = 1 << level, BLENDS + min(level + 1, top)
        if level < top and 2 * z < y:
            stop = blend.end + (-blend.end & (2 * stride - 1))  # the next run starts on a multiple of its stride
        else:
            stop = y - BLENDS[level].end + 1
        count = max((min(stop, ends[1] + 1) - z + stride - 1) // stride, 0)
        _add_run(window, z, stride, count, weights)
        for i in range(window.count - count, window.count if level < top else 0):
            at = window.at[i]
            share = blend.shares[min(max(min(at, y - at), blend.start), blend.end) - blend.start]
            weights[i] *= 1 - share if at & stride else 1 + share
        level += 1 if level < top and 2 * z < y else -1
        z += count * stride


cdef bint _sample(
    Window* window, Evaluation* state, const Move* move, const double* own, const int* ends, int stride, double slope
) noexcept nogil:
    """Fill in a window at an even stride, or blended if that is 0."""
    cdef Arena* arena = &state.space.arena
    cdef int room = (ends[1] - ends[0]) // max(stride, 1) + 1 + LANES, i
    cdef double* weights = take(arena, room)
    cdef double* values = take(arena, room)
    cdef double peak = -INFINITY
    window.at = <int*>take_bytes(arena, room * sizeof(int))
    if arena.failed:
        return False
    window.count = window.run_count = 0
    if stride:
        _add_run(window, ends[0], stride, (ends[1] - ends[0]) // stride + 1, weights)
    else:
        _blend(window, weights, move.y, ends)
    for i in range(window.count):
        values[i] = _log_term(move, own, window.at[i]) + slope * window.at[i]
        peak = max(peak, values[i])
    clear_tail(values + window.count)
    state.loops.exponentiate(values, values, peak, window.count)
    state.loops.multiply(values, values, weights, window.count)
    window.first, window.peak, window.terms[0] = window.at[0], peak, values
    return True


cdef bint _take_all(
    Window* window, Evaluation* state, const Move* move, const double* own, const int* ends, double slope
) noexcept nogil:
    cdef const Factors* factors = &move.thinning.logs
    cdef int first = ends[0], count = ends[1] - first + 1
    cdef double* values = take(&state.space.arena, count + LANES)
    if not values:
        return False
    cdef double peak = state.loops.add_logs(
        values, factors.own + first - move.y, factors.joint + factors.direction * move.x + first - move.y, own + first,
        slope, count
    )
    clear_tail(values + count)
    state.loops.exponentiate(values, values, peak, count)
    window.first, window.count, window.peak, window.terms[0] = first, count, peak + slope * first, values
    window.at, window.run_count, window.runs[0] = NULL, 1, Run(count, 1)
    return True


cdef bint sample_window(
    Window* window, Evaluation* state, const Move* move, const double* own, const Outline* outline, double least_tilt,
    double tilt
) noexcept nogil:
    """The terms times exp(tilt * z), with weights. They serve every tilt down to `least_tilt`.

    Returns False if they are out of range, or memory runs out.
    """
    cdef double log_rate = move.log_rate if outline.high else 0
    cdef int ends[2]
    cdef int stride, longest = 1
    cdef bint filled
    _find_ends(ends, outline, log_rate + least_tilt, log_rate + tilt, SAMPLE_DEPTH + move.allowance)
    stride = _even_stride(move, outline, ends)
    if move.law.kind != BINOMIAL and outline.count:
        longest <<= _level_at(min(ends[1], move.y - ends[0], move.y // 2))
    if longest > 2 * SAMPLE_COST * stride:  # over a window, blended strides average about half their longest
        filled = _sample(window, state, move, own, ends, 0, log_rate + tilt)
    elif stride > SAMPLE_COST:
        filled = _sample(window, state, move, own, ends, stride, log_rate + tilt)
    else:
        filled = _take_all(window, state, move, own, ends, log_rate + tilt)
    if not filled:
        return False
    window.peak += move.thinning.logs.start[move.x]
    return -INFINITY < window.peak < INFINITY
