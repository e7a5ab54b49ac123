# A sample of one series' terms:  sum over z of t(z) = s * sum over every s-th z of t(z), all but exactly.
#
# Every survivor law but the binomial, and every own factor, is a mixture of Poisson laws. So at any parameters the
# terms t(z) = p(y - z | x) own(z) are a positive mixture of Binomial(y, theta) laws, whose variance near z is
# v = 1 / (1/z + 1/(y - z)). Binomial thinning adds 1/(x - y + z) to that denominator. Two things follow.
#
#   - A stride s changes each such law's sum by at most 2 exp(-v (1 - cos(2 pi / s))) of itself.
#   - No peak can hide between points two standard deviations apart, so an *outline* of such points finds the window.
#
# v vanishes at both ends of the range. A window that comes near one blends strides that double, with erfc steps.

from libc.math cimport INFINITY, M_PI, M_SQRT1_2, erfc, fabs, log, sqrt

from brcore.laws.thinning cimport BINOMIAL, Factors
from brcore.likelihood.sums.evaluation cimport Evaluation
from brcore.support.loops cimport LANES, Loops, Ratios, whole_vectors
from brcore.support.workspace cimport take

cdef enum:
    SHORT_RANGE = 64  # up to this many terms, an outline of them all is the cheapest
    LEVELS = 7  # of blended strides: 1, 2, 4, ...
    MAX_RUNS = 2 * LEVELS
    STEP_WIDTHS = 8  # on either side of its centre, a step is 0 or 1 to the last bit
    STEP_VALUES = 4600  # in all steps together
    TRIANGLE = 6  # second derivatives in the coefficient, l and the rate
    RATE_ROW = 3  # where those in the rate start

# What a sample may lose, in logs: exp(-32) is 1e-14.
cdef double SAMPLE_DEPTH = 32
# Points of an outline for each root of its range. They are then at most two standard deviations apart.
cdef double OUTLINE_DENSITY = 1.75
# A sampled term costs about as much as this many consecutive ones.
cdef double SAMPLE_COST = 1.5
# Beyond this, rounding in the logs could move a term by much of the depth.
cdef double LARGEST_PEAK = 1e12

# How a stride gives way to twice itself, by the distance from the nearer end of the range.
ctypedef struct Blend:
    int start, end
    double* shares  # of the longer stride, from `start` to `end`

# The logs of some of a series' terms, from the lowest innovation that is possible to the highest.
ctypedef struct Outline:
    int low, high, count
    const double* at
    const double* logs

# Innovations at an even stride. The next run starts one stride after the last of them.
ctypedef struct Run:
    int first, count, stride

# The weighted terms, in units of exp(peak), which is about the largest. A vector of zeros follows them.
ctypedef struct Sample:
    int count, run_count
    double peak
    double* terms
    Run runs[MAX_RUNS]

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


cdef inline void _point_at(const double** tables, const Move* move, const double* own, int z) noexcept nogil:
    """The three tables of `_log_term`, from z on."""
    cdef const Factors* factors = &move.thinning.logs
    tables[0], tables[2] = factors.own + z - move.y, own + z
    tables[1] = factors.joint + factors.direction * move.x + z - move.y


cdef bint draw_outline(Outline* outline, Evaluation* state, const Move* move, const double* own) noexcept nogil:
    """`own` holds the logs of the own factor. Returns False if no innovation is possible, or memory runs out."""
    cdef int low = max(move.y - move.x, 0) if move.law.kind == BINOMIAL else 0, high = move.y, count, i
    cdef const double* tables[3]
    cdef double share, step
    if move.log_rate == -INFINITY:
        high = 0
    if move.law.coefficient == 0:
        low = move.y
    if move.law.complement == 0:
        high = min(high, move.y - move.x)
    if high < low:
        return False
    count = high - low + 1 if high - low < SHORT_RANGE else whole_vectors(<int>(OUTLINE_DENSITY * sqrt(high - low)) + 2)
    cdef double* logs = take(&state.space.arena, 2 * (count + LANES))
    if not logs:
        return False
    cdef double* at = logs + count + LANES
    outline.low, outline.high, outline.count, outline.logs, outline.at = low, high, count, logs, at
    if high - low < SHORT_RANGE:
        _point_at(tables, move, own, low)
        for i in range(count):
            logs[i] = tables[0][i] + tables[1][i] + tables[2][i]
        for i in range(count, count + LANES - 1):
            logs[i] = -INFINITY
        outline.at = state.cohort.naturals + low
        return True
    step = 1.0 / (count - 1)
    for i in range(count):
        share = i * step
        at[i] = <int>((high - low) * share * share * (3 - 2 * share) + (low + 0.5))
    for i in range(count):
        logs[i] = _log_term(move, own, <int>at[i])
    at[-1], at[count] = low, high
    return True


cdef inline int longest_stride(double precision, double depth) noexcept nogil:
    """For laws whose variance is at least 1 / precision, to lose no more than exp(-depth)."""
    cdef double sine = sqrt(depth / 2 * precision)  # of pi over the stride
    return max(<int>(M_PI / (sine * (1 + (M_PI / 2 - 1) * sine * sine))), 1)  # with an upper bound on the arcsine


cdef inline int _even_stride(const Move* move, const Outline* outline, const int* ends, double depth) noexcept nogil:
    """The longest stride that suits a whole window. Its variance is least at one of its ends."""
    cdef double precision = 0, z
    cdef int i
    if min(ends[0] - outline.low, outline.high - ends[1]) <= depth / 2:
        return 1
    for i in range(2):
        z = ends[i]
        precision = max(
            precision, 1 / z + 1 / (move.y - z) + (1 / (move.x - move.y + z) if move.law.kind == BINOMIAL else 0)
        )
    return longest_stride(precision, depth)


cdef inline int _level_at(int distance) noexcept nogil:
    cdef int level = 0
    while level + 1 < LEVELS and BLENDS[level + 1].end <= distance:
        level += 1
    return level


cdef inline void _add_run(Sample* sample, int first, int stride, int count) noexcept nogil:
    if count > 0:
        sample.runs[sample.run_count] = Run(first, count, stride)
        sample.run_count += 1
        sample.count += count


cdef void _add_blended_runs(Sample* sample, int y, const int* ends) noexcept nogil:
    """The multiples of each stride, up the levels from one end of the range and down them to the other."""
    cdef int top = _level_at(y // 2), z = ends[0], level = min(_level_at(min(z, y - z)), top), stride, stop, count
    cdef bint rising
    z -= z % (1 << level)
    while z <= ends[1]:
        stride, rising = 1 << level, level < top and 2 * z < y
        if rising:
            stop = BLENDS[level + 1].end
            stop += -stop & (2 * stride - 1)  # the next run starts on a multiple of its stride
        else:
            stop = y - BLENDS[level].end + 1
        count = max((min(stop, ends[1] + 1) - z + stride - 1) // stride, 0)
        _add_run(sample, z, stride, count)
        level += 1 if rising else -1
        z += count * stride


cdef void _blend(double* terms, Run run, int y) noexcept nogil:
    """Within a step, the multiples of twice the stride take over the others' weight."""
    cdef const Blend* blend
    cdef int level = 1, first, end, i, z
    cdef double sign
    while 1 << level <= run.stride:
        level += 1
    if level > _level_at(y // 2):
        return
    blend = BLENDS + level
    # Terms nearer an end of the range than the step keep their weight.
    first = max(blend.start - run.first, 0) // run.stride
    end = min(max(y - blend.start - run.first, 0) // run.stride + 1, run.count)
    sign = -1 if (run.first + first * run.stride) & run.stride else 1
    for i in range(first, end):
        z = run.first + i * run.stride
        terms[i] *= 1 + sign * blend.shares[min(max(min(z, y - z), blend.start), blend.end) - blend.start]
        sign = -sign


cdef bint _plan_runs(
    Sample* sample, const Move* move, const Outline* outline, const int* ends, double depth
) noexcept nogil:
    """Returns whether the strides are blended."""
    cdef int stride = _even_stride(move, outline, ends, depth), longest = 1
    sample.count = sample.run_count = 0
    if move.law.kind != BINOMIAL and outline.high - outline.low >= SHORT_RANGE:
        longest <<= _level_at(min(ends[1], move.y - ends[0], move.y // 2))
    if longest > 2 * SAMPLE_COST * stride:  # over a window, blended strides average about half their longest
        _add_blended_runs(sample, move.y, ends)
        return True
    _add_run(sample, ends[0], stride, (ends[1] - ends[0]) // stride + 1 if stride > 1 else ends[1] - ends[0] + 1)
    return False


cdef bint take_sample(
    Sample* sample, Evaluation* state, const Move* move, const double* own, const Outline* outline, double least_tilt,
    double tilt
) noexcept nogil:
    """A sample of the terms times exp(tilt * z), which serves every tilt down to `least_tilt`.

    Returns False if they are out of range, or memory runs out.
    """
    cdef const Loops* loops = state.loops
    cdef double log_rate = move.log_rate if outline.high else 0, slope = log_rate + tilt, first, last, start
    cdef double depth = SAMPLE_DEPTH - state.family.slack + move.allowance
    cdef const double* tables[3]
    cdef int ends[2]
    cdef Run run
    cdef int i
    cdef double peak = loops.outline_end(&last, outline.at, outline.logs, outline.count, slope, depth, 1)
    loops.outline_end(&first, outline.at, outline.logs, outline.count, log_rate + least_tilt, depth, -1)
    if not (fabs(peak) < LARGEST_PEAK and -1 <= first <= last <= outline.high + 1):
        return False
    ends[:] = [max(<int>first, outline.low), min(<int>last, outline.high)]
    cdef bint blended = _plan_runs(sample, move, outline, ends, SAMPLE_DEPTH - state.family.slack)
    cdef double* terms = take(&state.space.arena, sample.count + LANES)
    if not terms:
        return False
    sample.terms, sample.peak = terms, peak + move.thinning.logs.start[move.x]
    for i in range(sample.run_count):
        run = sample.runs[i]
        _point_at(tables, move, own, run.first)
        start = slope * run.first - peak + (log(run.stride) if run.stride > 1 else 0)
        loops.exp_terms(terms, tables, start, slope, run.stride, run.count)
        if blended:
            _blend(terms, run, move.y)
        terms += run.count
    return True


cdef const double* at_sample(const double* table, const Sample* sample, Evaluation* state) noexcept nogil:
    """A table's entries at the sample's innovations, in whole vectors; or NULL if memory runs out."""
    if sample.run_count == 1 and sample.runs[0].stride == 1:
        return table + sample.runs[0].first
    cdef double* out = take(&state.space.arena, sample.count + LANES)
    cdef int at = 0, i
    if out:
        state.loops.clear(out + sample.count, LANES)
        for i in range(sample.run_count):
            state.loops.pick(out + at, table + sample.runs[i].first, sample.runs[i].stride, sample.runs[i].count)
            at += sample.runs[i].count
    return out


cdef bint differentiate_sample(
    double** firsts, Ratios* ratios, const Sample* sample, const Move* move, Evaluation* state
) noexcept nogil:
    """The terms' derivatives in the thinning's variables and then the rate, and the ratios that give second ones.

    Returns False if memory runs out.
    """
    cdef const Factors* factors
    cdef int size = whole_vectors(sample.count), rate = state.family.thinning_vars, i
    cdef double* room = take(&state.space.arena, (rate + 1) * size)
    cdef double* out[3]
    for i in range(state.order):
        factors = &move.thinning.ratios[i]
        ratios.own[i] = at_sample(factors.own - move.y, sample, state)
        ratios.joint[i] = at_sample(factors.joint + factors.direction * move.x - move.y, sample, state)
        ratios.start[i] = factors.start[move.x]
    ratios.powers = at_sample(state.cohort.naturals, sample, state)
    ratios.inverse_rate = 1 / state.innovation.own[move.series].rate
    if state.space.arena.failed:
        return False
    for i in range(rate + 1):
        firsts[i] = room + i * size
    out[0], out[1], out[2] = firsts[0], firsts[1] if state.family.by_l else NULL, firsts[rate]
    state.loops.first_terms(out, sample.terms, ratios, size)
    return True


cdef inline void add_second_sums(
    double* seconds, const double* weights, const Ratios* ratios, const Sample* sample, Evaluation* state
) noexcept nogil:
    """Add the weighted sums of the terms' second derivatives in the same variables to a lower triangle."""
    cdef double sums[TRIANGLE]
    cdef int i
    state.loops.second_sums(sums, weights, sample.terms, ratios, sample.count)
    if state.family.by_l:
        for i in range(TRIANGLE):
            seconds[i] += sums[i]
    else:
        seconds[0] += sums[0]
        seconds[1] += sums[RATE_ROW]
        seconds[2] += sums[TRIANGLE - 1]
