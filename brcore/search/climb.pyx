"""Newton's method within a box, from several starts, on the likelihood's analytic derivatives."""

from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy

from brcore.likelihood.stages cimport differentiate, evaluate
from brcore.search.moves cimport apply_moves, pull_back
from brcore.support.slopes cimport take_slopes
from brcore.support.workspace cimport NO_MEMORY, OK, Arena, take, take_bytes

include "box_step.pxi"

cdef enum:
    MAX_ITERATIONS = 200
    REVIEW = 15  # iterations between looks at a climb's progress

cdef enum Outcome:
    FAILED
    ABANDONED
    STALLED
    CONVERGED

# A climb is given up once it heads for a point this close, in log-likelihood, to a maximum already found, or one that
# closes nine tenths of its gap to it.
cdef double SAME_PEAK = 0.25
# Rounding in the value can hide a gain this small.
cdef double HIDDEN_GAIN = 1e-6
# Two climbs tie if their values are this close.
cdef double TIE = 1e-7

# On a quadratic a full step gains half its slope. Outside these shares, the line search tries other lengths.
cdef double STEEP = 0.6, FLAT = 0.3
cdef double SHRINK = 0.6, SHORTEST = 1e-13, LONGEST = 1e30


cdef void _to_params(Search* search, const double* at) noexcept nogil:
    memcpy(search.params, at, search.size * sizeof(double))
    apply_moves(&search.moves, search.params)


cdef double _value(Search* search, const double* at) noexcept nogil:
    cdef double value = -INFINITY
    if search.status == OK:
        _to_params(search, at)
        search.status = evaluate(search.data, search.params, search.loops, search.space, &value, NULL)
    return value


cdef bint _differentiate(Search* search, Point* point) noexcept nogil:
    cdef double total = 0
    cdef int i
    if search.status != OK:
        return False
    _to_params(search, point.at)
    search.status = differentiate(search.data, search.params, search.loops, search.space, &point.value, &point.slopes)
    pull_back(&search.moves, &point.slopes)
    for i in range(search.size * search.size):
        total += point.slopes.hessian[i]
    return search.status == OK and isfinite(total + point.value)


cdef double* _advance(Search* search, const double* start, double length) noexcept nogil:
    cdef const Box* box = &search.box
    cdef int i
    for i in range(search.size):
        search.trial[i] = min(max(start[i] + length * box.step[i], box.lower[i]), box.upper[i])
        # Rounding must not leave a coordinate a hair from the bound that it was sent to.
        if length >= 1 and box.step[i] != 0:
            if box.step[i] == box.lower[i] - start[i]:
                search.trial[i] = box.lower[i]
            elif box.step[i] == box.upper[i] - start[i]:
                search.trial[i] = box.upper[i]
    return search.trial


cdef bint _line_search(Search* search, Point* point, double slope) noexcept nogil:
    cdef double length = 1, value = _value(search, _advance(search, point.at, 1)), other, factor = 2
    if value - point.value > STEEP * slope:
        # The climb is steeper than the model said, as on a logarithm near zero: go further while that pays.
        other = _value(search, _advance(search, point.at, factor))
        while other > value and length < LONGEST:
            value, length = other, length * factor
            factor *= 1.5
            other = _value(search, _advance(search, point.at, length * factor))
    elif value - point.value < FLAT * slope and slope > HIDDEN_GAIN:
        # It is flatter: a full step may have jumped over the peak, or onto a cliff at a bound.
        other = _value(search, _advance(search, point.at, SHRINK))
        while other > value or not value > point.value:
            value, length = other, length * SHRINK
            if length < SHORTEST:
                return False
            if not value > point.value and length < 0.3:
                length *= 0.5  # still below the start after three tries, so hurry
            other = _value(search, _advance(search, point.at, length * SHRINK))
    if not value > point.value:
        return False
    memcpy(point.at, _advance(search, point.at, length), search.size * sizeof(double))
    return True


cdef bint _heads_for_known_peak(Search* search, const Point* point) noexcept nogil:
    cdef const double* target = _advance(search, point.at, 1)
    cdef const Point* peak
    cdef double drop, curve
    cdef int size = search.size, i, j, k
    for k in range(search.peak_count):
        peak = search.peaks + k
        drop = curve = 0
        for i in range(size):
            drop -= peak.slopes.gradient[i] * (target[i] - peak.at[i])
            for j in range(size):
                curve -= (target[i] - peak.at[i]) * peak.slopes.hessian[i * size + j] * (target[j] - peak.at[j])
        if point.value < peak.value and fabs(drop) + fabs(curve) / 2 < SAME_PEAK + 0.1 * (peak.value - point.value):
            return True
    return False


cdef Outcome _climb(Search* search, Point* point, double best) noexcept nogil:
    cdef double slope, damping, earlier = -INFINITY
    cdef int iteration
    for iteration in range(MAX_ITERATIONS + 1):
        if not _differentiate(search, point):
            return FAILED
        slope = plan_step(&search.box, point, &damping)
        if slope < 2 * search.tolerance + 1e-15 * fabs(point.value) and damping < MAX_DAMPING:
            return CONVERGED
        if damping == 0 and _heads_for_known_peak(search, point):
            return ABANDONED
        if iteration % REVIEW == 0:
            # On a ridge that runs off to infinity, a climb could not catch up with the best in the iterations left.
            if (point.value - earlier) * (<double>MAX_ITERATIONS / <double>REVIEW) < best - point.value:
                return ABANDONED
            earlier = point.value
        if iteration == MAX_ITERATIONS or not _line_search(search, point, slope):
            break
    return CONVERGED if 0 < slope < HIDDEN_GAIN + 1e-12 * fabs(point.value) else STALLED


cdef bint _keep(Search* search, Point* point, bint converged) noexcept nogil:
    """Weigh the end of a climb against the best so far. Returns whether it is a peak of its own."""
    # A point that converged wins a tie with one that did not.
    cdef double margin = -TIE if converged and not search.converged else TIE
    if not search.best or point.value > search.best.value + margin:
        search.best, search.converged = point, converged
        return True
    return point.value < search.best.value - HIDDEN_GAIN


cdef void climb_from(
    Search* search, const double* starts, int count, const double* lower, const double* upper
) noexcept nogil:
    """Climb from each start, and fill in the search's result."""
    cdef Arena* arena = &search.space.arena
    cdef int size = search.data.layout.size, i, k
    cdef Point* point = NULL  # reused until a climb ends on a new peak
    cdef Outcome outcome
    search.size, search.best, search.converged, search.peak_count = size, NULL, False, 0
    search.peaks = <Point*>take_bytes(arena, count * sizeof(Point))
    search.params, search.trial = take(arena, size), take(arena, size)
    search.status = OK if open_box(&search.box, size, lower, upper, arena) else NO_MEMORY
    for k in range(count):
        if search.status == OK and not point:
            point = search.peaks + search.peak_count
            point.at = take(arena, size)
            if not take_slopes(&point.slopes, size, 2, arena):
                search.status = NO_MEMORY
        if search.status != OK:
            return
        for i in range(size):
            point.at[i] = min(max(starts[k * size + i], lower[i]), upper[i])
        outcome = _climb(search, point, search.best.value if search.best else -INFINITY)
        if (outcome == STALLED or outcome == CONVERGED) and _keep(search, point, outcome == CONVERGED):
            search.peak_count += 1
            point = NULL
