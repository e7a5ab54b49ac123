"""Newton's method within a box, from several starts, on the likelihood's analytic derivatives."""

from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy

from brcore.likelihood.stages cimport differentiate, evaluate
from brcore.search.moves cimport apply_moves, pull_back
from brcore.support.slopes cimport take_slopes
from brcore.support.workspace cimport NO_MEMORY, OK, Arena, take, take_bytes

include "box_step.pxi"
include "trail.pxi"

cdef enum:
    MAX_ITERATIONS = 200
    REVIEW = 15  # iterations between looks at a climb's progress
    ROUGH_ITERATIONS = 12  # a climb that takes more may be held up by the errors in a rough Hessian

cdef enum Outcome:
    FAILED
    ABANDONED
    STALLED
    CONVERGED

# A climb is given up once it heads for a point this close, in log-likelihood, to a maximum already found, or one that
# closes nine tenths of its gap to it.
cdef double SAME_PEAK = 0.25
# With more slope than this, the line search may end far from where the step is heading.
cdef double SURE_SLOPE = 1
# Rounding in the value can hide a gain this small.
cdef double HIDDEN_GAIN = 1e-6
# Below this it hides whole units, so a point that seems level need be no peak.
cdef double LEAST_SURE_VALUE = -1e13
# Two climbs tie if their values are this close.
cdef double TIE = 1e-7
# A step with less slope than this is Newton's own.
cdef double NEAR_SLOPE = 0.01
# Where the surface is concave, a climb is taken to gain no more than this many times its step's slope. It ends if that
# would leave it this far below the best, or further on a sample, whose values are noisy.
cdef double REACH = 100, BEATEN = 1, SCOUT_BEATEN = 8
# While a step's slope is above the first, the sums in logs may lose about 1e-5 and not 1e-14, which halves their time.
cdef double ROUGH_SLOPE = 0.1, SLACK = 20
# They cannot then judge a step with less slope than this, which is taken whole.
cdef double UNCHECKED_SLOPE = 0.005
# A peak is polished unless it is within 1e-8 standard errors, or lies on a ridge so flat that the step is not short.
cdef double POLISHED = 1e-16, SHORT_STEP = 1e-3

# On a quadratic a full step gains half its slope. Outside these shares, the line search tries other lengths.
cdef double STEEP = 0.64, FLAT = 0.3
# It goes no further once a longer step gains at less than this share of the rate so far.
cdef double FADED = 0.4
cdef double SHRINK = 0.6, SHORTEST = 1e-13, LONGEST = 1e30


cdef void _to_params(Search* search, const double* at) noexcept nogil:
    memcpy(search.params, at, search.size * sizeof(double))
    apply_moves(&search.moves, search.params)


cdef double _value(Search* search, const double* at) noexcept nogil:
    cdef double value = -INFINITY
    if search.status == OK:
        _to_params(search, at)
        search.status = evaluate(&search.data, search.params, search.loops, search.space, &value, NULL)
    return value


cdef bint _differentiate(Search* search, Point* point) noexcept nogil:
    cdef double total = 0
    cdef int i
    if search.status != OK:
        return False
    _to_params(search, point.at)
    search.status = differentiate(&search.data, search.params, search.loops, search.space, &point.value, &point.slopes)
    pull_back(&search.moves, &point.slopes)
    for i in range(search.size * search.size):
        total += point.slopes.hessian[i]
    return search.status == OK and isfinite(total + point.value)


cdef double* _advance(Search* search, const double* start, double length) noexcept nogil:
    cdef int i
    for i in range(search.size):
        search.trial[i] = end_of(&search.box, i, start[i], length * search.box.step[i])
    return search.trial


cdef bint _line_search(Search* search, Point* point, double slope) noexcept nogil:
    cdef double length = 1, value = _value(search, _advance(search, point.at, 1)), other, factor = 2
    if value - point.value > STEEP * slope:
        # The climb is steeper than the model said, as on a logarithm near zero: go further while that pays.
        other = _value(search, _advance(search, point.at, factor))
        while other > value and length < LONGEST:
            if other - value < FADED * (factor - 1) * (value - point.value):
                length *= factor
                break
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
            if value - point.value > FLAT * length * slope:
                break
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


cdef double _plan(Search* search, const Point* point, double* damping, bint far) noexcept nogil:
    cdef double slope = plan_step(&search.box, point, damping, far)
    return plan_step(&search.box, point, damping, False) if far and not slope >= NEAR_SLOPE else slope


cdef Outcome _climb(Search* search, Point* point, double best, bint rough) noexcept nogil:
    cdef double* slack = &search.data.layout.family.slack
    cdef double slope = INFINITY, damping, earlier = -INFINITY
    cdef bint level
    cdef int iteration
    for iteration in range(MAX_ITERATIONS + 1):
        slack[0] = SLACK if rough or search.scouting else 0
        if not _differentiate(search, point):
            if not iteration:
                return FAILED
            # So far up an endless ridge that the derivatives overflow. The last point is as good an end.
            memcpy(point.at, search.before, search.size * sizeof(double))
            slack[0] = 0
            return STALLED if _differentiate(search, point) else FAILED
        memcpy(search.before, point.at, search.size * sizeof(double))
        slope = _plan(search, point, &damping, slope > NEAR_SLOPE)
        level = slope < 2 * search.tolerance + 1e-15 * fabs(point.value) and damping < MAX_DAMPING
        if level and not (search.scouting or rough):
            return CONVERGED
        if (level or (damping == 0 and slope < SURE_SLOPE)) and _heads_for_known_peak(search, point):
            return ABANDONED
        if search.trail:
            if search.best and joins_trail(search.trail, &search.box, point, slope, damping):
                return ABANDONED
            extend_trail(search.trail, point)
        if level and search.scouting:
            return CONVERGED
        if damping == 0 and best - point.value > (SCOUT_BEATEN if search.scouting else BEATEN) + REACH * slope:
            return STALLED  # near a lower peak, whose last digits nobody needs
        if iteration % REVIEW == 0:
            # On a ridge that runs off to infinity, a climb could not catch up with the best in the iterations left.
            if (point.value - earlier) * (<double>MAX_ITERATIONS / <double>REVIEW) < best - point.value:
                return ABANDONED
            earlier = point.value
        if rough and damping == 0 and slope < UNCHECKED_SLOPE:
            memcpy(point.at, _advance(search, point.at, 1), search.size * sizeof(double))
            rough = False
        elif not level and iteration < MAX_ITERATIONS and _line_search(search, point, slope):
            rough = rough and slope > ROUGH_SLOPE and iteration < ROUGH_ITERATIONS
        elif rough:
            rough = False
        else:
            break
    return CONVERGED if 0 < slope < HIDDEN_GAIN + 1e-12 * fabs(point.value) else STALLED


cdef void _polish(Search* search) noexcept nogil:
    """One more step, too short for the value to judge, so that the result does not depend on where its climb began.

    It is also too short to change the Hessian.
    """
    cdef Point* best = search.best
    cdef double damping, slope = plan_step(&search.box, best, &damping, False), at, room, value
    cdef int i
    if damping or not POLISHED < slope < HIDDEN_GAIN:
        return
    for i in range(search.size):
        at = best.at[i]
        room = min(1 + fabs(at), at - search.box.lower[i], search.box.upper[i] - at)
        if fabs(search.box.step[i]) > SHORT_STEP * room:
            return
    _advance(search, best.at, 1)
    value = _value(search, search.trial)
    if value > best.value - TIE:
        best.value = value
        memcpy(best.at, search.trial, search.size * sizeof(double))


cdef Point* _next_point(Search* search) noexcept nogil:
    """Room for a point after the peaks, or NULL if memory runs out."""
    cdef Point* point = search.peaks + search.peak_count
    point.at = take(&search.space.arena, search.size)
    if take_slopes(&point.slopes, search.size, 2, &search.space.arena):
        return point
    search.status = NO_MEMORY
    return NULL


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
    search.peaks = <Point*>take_bytes(arena, (count + 2) * sizeof(Point))
    search.params, search.trial, search.before = take(arena, size), take(arena, size), take(arena, size)
    search.status = OK if open_box(&search.box, size, lower, upper, arena) else NO_MEMORY
    if search.status == OK and search.trail and search.trail.best.value > -INFINITY:
        search.peaks[0], search.peak_count = search.trail.best, 1
        search.best, search.converged = search.peaks, search.trail.converged
    search.known = search.peak_count
    for k in range(count):
        if search.status == OK and not point:
            point = _next_point(search)
        if search.status != OK:
            return
        for i in range(size):
            point.at[i] = min(max(starts[k * size + i], lower[i]), upper[i])
        outcome = _climb(search, point, search.best.value if search.best else -INFINITY, search.trail != NULL)
        if outcome == CONVERGED and point.value < LEAST_SURE_VALUE:
            outcome = STALLED
        if (outcome == STALLED or outcome == CONVERGED) and _keep(search, point, outcome == CONVERGED):
            search.peak_count += 1
            point = NULL
    search.data.layout.family.slack = 0
    if search.status != OK or not search.best or search.best < search.peaks + search.known:
        return
    if search.trail:
        note_best(search.trail, search.best, search.converged)
    if search.converged and not search.scouting:
        _polish(search)
