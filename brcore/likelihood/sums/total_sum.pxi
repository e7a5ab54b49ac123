# The scaled sum for series coupled through their total: convolve their terms, then weigh by shared(n).
#
# log shared(n) is convex, and at high counts it spans more than a double can hold. So n is cut into stretches over
# which it is nearly straight, and each stretch moves its chord's slope from the shared factor into the series' own
# terms. By convexity the whole sum is then at least the stretch's smallest shared term times the product of the series'
# largest terms. That bounds what is lost by dropping small terms, and shows which stretches are negligible, for any
# data. The terms come from window.pxi.

from libc.math cimport INFINITY, NAN, exp, log

from brcore.likelihood.sums.evaluation cimport Evaluation
from brcore.likelihood.sums.family cimport Family, combo_of, shared_var
from brcore.support.loops cimport LANES, PAD, clear_tail
from brcore.support.slopes cimport add_mixed, divide_slopes
from brcore.support.workspace cimport Arena, Mark, interrupted, release, take, take_bytes

# How far below its chord the shared factor may sag, in logs: over a single stretch, and over each of several.
cdef double WHOLE_SAG = 300, PART_SAG = 16

ctypedef struct Stretch:
    int first, last
    double slope, sag
    double level  # the log of the smallest shared term, less slope * n
    double bound  # the log of the lower bound on the whole sum

# Values for positions from `first` on, with zeros readable on both sides.
ctypedef struct Signal:
    double* values
    int first, count


cdef Stretch _stretch(const double* shared, int first, int last) noexcept nogil:
    cdef double slope = (shared[last] - shared[first]) / (last - first) if last > first else 0, lowest = 0
    cdef int n
    if last == first and first > 0:
        slope = shared[first] - shared[first - 1]
    for n in range(1, last - first):
        lowest = min(lowest, shared[first + n] - shared[first] - slope * n)
    return Stretch(first, last, slope, sag=-lowest, level=shared[first] - slope * first + lowest, bound=0)


cdef int _cut(Stretch* stretches, const double* shared, int total) noexcept nogil:
    """Cut 0..total into stretches, each tried at twice the length of the last. Returns their number."""
    cdef int count = 0, first = 0, length = 16
    stretches[0] = _stretch(shared, 0, total)
    if stretches[0].sag <= WHOLE_SAG:
        return 1
    while first <= total:
        length *= 2
        while True:
            stretches[count] = _stretch(shared, first, min(first + length, total))
            if stretches[count].sag <= PART_SAG or length == 1:
                break
            length = length * 3 // 4
        first = stretches[count].last + 1
        count += 1
    return count


cdef inline Signal _signal(int first, int count, Evaluation* state) noexcept nogil:
    cdef double* values = take(&state.space.arena, count + 2 * PAD + LANES)
    if values:
        state.loops.clear(values, PAD)
        values += PAD
        state.loops.clear(values + count, PAD + LANES)
    return Signal(values, first, count)


cdef inline Signal _correlate(
    const double* taps, int taps_first, int taps_count, Signal signal, int first, int count, Evaluation* state
) noexcept nogil:
    """out(i) = sum over a of taps(a) signal(i + a), for `count` positions from `first`."""
    cdef Signal out = _signal(first, count, state)
    if not state.space.arena.failed:
        state.loops.correlate(
            out.values, count, taps, taps_count, signal.values, signal.count, first + taps_first - signal.first
        )
        clear_tail(out.values + count)
    return out


cdef Signal _convolve(Signal signal, const Window* window, int combo, Evaluation* state) noexcept nogil:
    cdef double* backwards = take(&state.space.arena, window.count)
    cdef int i, last = window.first + window.count - 1
    if backwards:
        for i in range(window.count):
            backwards[i] = window.terms[combo][window.count - 1 - i]
    return _correlate(
        backwards, -last, window.count, signal, signal.first + window.first, signal.count + window.count - 1, state
    )


cdef bint _pull_back(Signal* pulled, const Window* windows, Evaluation* state) noexcept nogil:
    """From the shared factor in pulled[K - 1], fill pulled[j]: the sum over later series, by the total up to j."""
    cdef int series = state.family.series, j, first = 0, count = 1
    for j in range(series):
        first += windows[j].first
        count += windows[j].count - 1
    for j in range(series - 1, 0, -1):
        first -= windows[j].first
        count -= windows[j].count - 1
        pulled[j - 1] = _correlate(
            windows[j].terms[0], windows[j].first, windows[j].count, pulled[j], first, count, state
        )
    return not state.space.arena.failed


cdef inline double _meet(Signal signal, const Window* window, int combo, Evaluation* state) noexcept nogil:
    cdef int first = max(signal.first, window.first)
    cdef int end = min(signal.first + signal.count, window.first + window.count)
    if end <= first or state.space.arena.failed:
        return 0
    return state.loops.dot(
        signal.values + first - signal.first, window.terms[combo] + first - window.first, end - first
    )


cdef inline Signal _others(Signal before, Signal after, const Window* window, Evaluation* state) noexcept nogil:
    """The weight that all other series give to each of this one's innovations."""
    return _correlate(before.values, before.first, before.count, after, window.first, window.count, state)


cdef inline void _add_crossed(Signal others, const Window* window, int at, int other, Evaluation* state) noexcept nogil:
    """The second derivatives in each of a series' variables, from `at` on, and the one that `others` is taken in."""
    cdef int u
    for u in range(state.family.series_vars):
        add_mixed(&state.local, at + u, other, _meet(others, window, 1 + u, state))


cdef void _add_stretch_slopes(
    const Signal* pulled, const Signal* by_beta, const Window* windows, double unit, Evaluation* state
) noexcept nogil:
    """Go through the series carrying the convolution of those passed, and for a Hessian its first derivatives."""
    cdef const Family* family = state.family
    cdef Arena* arena = &state.space.arena
    cdef int width = family.series_vars, j, u, v, at
    cdef Signal* carried = <Signal*>take_bytes(arena, family.local_vars * sizeof(Signal))
    cdef Signal before = _signal(0, 1, state), others
    cdef const Window* window
    cdef Mark mark
    if arena.failed:
        return
    before.values[0] = unit
    for j in range(family.series):
        window, at, mark = windows + j, j * width, arena.top
        others = _others(before, pulled[j], window, state)
        for u in range(width):
            state.local.gradient[at + u] += _meet(others, window, 1 + u, state)
        if state.order == 2:
            for u in range(width):
                for v in range(u + 1):
                    add_mixed(&state.local, at + u, at + v, _meet(others, window, combo_of(family, u, v), state))
            _add_crossed(_others(before, by_beta[j], window, state), window, at, shared_var(family), state)
            for v in range(at):
                _add_crossed(_others(carried[v], pulled[j], window, state), window, at, v, state)
        release(arena, mark)
        if j + 1 == family.series:
            return
        if state.order == 2:
            for v in range(at):
                carried[v] = _convolve(carried[v], window, 0, state)
            for u in range(width):
                carried[at + u] = _convolve(before, window, 1 + u, state)
        before = _convolve(before, window, 0, state)


cdef double _add_stretch(
    Evaluation* state, const Move* moves, const Stretch* stretch, double depth, double reference
) noexcept nogil:
    """Add one stretch's derivatives to the state and return its value, both in units of exp(reference)."""
    cdef Arena* arena = &state.space.arena
    cdef int series = state.family.series, beta_at = shared_var(state.family), first = 0, last = 0, j, n, order
    cdef Window* windows = <Window*>take_bytes(arena, series * sizeof(Window))
    # For the shared factor, and then for its first and second derivatives, a signal for each series.
    cdef Signal* pulled = <Signal*>take_bytes(arena, 3 * series * sizeof(Signal))
    cdef double scale = stretch.level, unit
    cdef double sums[3]
    cdef Signal shared
    for j in range(series):
        if arena.failed or not open_window(windows + j, state, moves + j, BOTH, stretch.slope, depth, state.order):
            return NAN
        if windows[j].peak == -INFINITY:
            return 0
        scale += windows[j].peak
        first += windows[j].first
        last += windows[j].first + windows[j].count - 1
    first, last = max(first, stretch.first), min(last, stretch.last)
    if last < first:
        return 0
    unit = exp(scale - reference)
    for order in range(state.order + 1):
        shared = pulled[(order + 1) * series - 1] = _signal(first, last - first + 1, state)
        if arena.failed:
            return NAN
        if order == 0:
            for n in range(first, last + 1):
                shared.values[n - first] = state.logs.shared[n] - stretch.slope * n
            state.loops.exponentiate(shared.values, shared.values, stretch.level, shared.count)
            clear_tail(shared.values + shared.count)
        else:
            state.loops.multiply(
                shared.values, pulled[series - 1].values,
                (state.innovation.shared.growth if order == 1 else state.innovation.shared.bend) + first, shared.count
            )
        if not _pull_back(pulled + order * series, windows, state):
            return NAN
        sums[order] = unit * _meet(pulled[order * series], windows, 0, state)
    if state.order:
        state.local.gradient[beta_at] += sums[1]
        if state.order == 2:
            add_mixed(&state.local, beta_at, beta_at, sums[2])
        _add_stretch_slopes(pulled, pulled + series, windows, unit, state)
    return sums[0]


cdef double sum_by_total(Evaluation* state, const Move* moves, double depth) noexcept nogil:
    """The log of one transition's sum, with its derivatives as ratios in the state. NaN means no memory, or Ctrl-C."""
    cdef Arena* arena = &state.space.arena
    cdef int series = state.family.series, total = 0, count, i, j
    cdef double reference = -INFINITY, lengths = 0, value = 0
    cdef Mark mark
    for j in range(series):
        total += moves[j].y
    cdef Stretch* stretches = <Stretch*>take_bytes(arena, (total // 2 + 2) * sizeof(Stretch))
    cdef double* scratch = take(arena, total + 1)
    if arena.failed:
        return NAN
    count = _cut(stretches, state.logs.shared, total)
    for i in range(count):
        stretches[i].bound = stretches[i].level
        for j in range(series):
            stretches[i].bound += peak_of(state, moves + j, stretches[i].slope, scratch)
        reference = max(reference, stretches[i].bound)
    if not reference > -INFINITY:
        return -INFINITY
    if count > 1:  # the log of the number of terms, for an upper bound on each stretch
        for j in range(series):
            lengths += log(moves[j].y + 1)
    for i in range(count):
        if stretches[i].bound + stretches[i].sag + lengths >= reference - depth:
            mark = arena.top
            value += _add_stretch(state, moves, stretches + i, depth + stretches[i].sag, reference)
            release(arena, mark)
            if arena.failed or interrupted(state.space, (1 + 3 * series * state.order) * 0.02 * total * total):
                return NAN
    divide_slopes(&state.local, value)
    return reference + log(value)
