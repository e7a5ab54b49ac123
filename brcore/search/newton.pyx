"""Newton's method within a box, from several starts, on the kernel's analytic derivatives.

The box is in coordinates that a list of moves turns into parameters. That makes a box of constraints such as m <= l
and phi <= mu, and it straightens the likelihood's long ridges.
"""

import numpy as np

cimport numpy as cnp
from libc.math cimport INFINITY, exp, fabs, isfinite
from libc.string cimport memcpy

from brcore.support.arrays cimport doubles, with_axes
from brcore.search.box_step cimport Box, Point, open_box, plan_step
from brcore.support.jets cimport Slopes, clear_slopes, substitute
from brcore.likelihood.kernel cimport Likelihood, differentiate, evaluate
from brcore.support.loops cimport Loops
from brcore.likelihood.transitions cimport Transitions
from brcore.support.workspace cimport NO_MEMORY, OK, Status, Workspace, close_workspace, open_workspace, take, take_bytes

cnp.import_array()

# A move replaces its target: by 1/target, target * other, target + other, or target * exp(-constant * other).
RECIPROCAL, PRODUCT, SUM, DISCOUNT = range(4)

cdef enum:
    MAX_ITERATIONS = 200

cdef enum Outcome:
    FAILED
    ABANDONED
    STALLED
    CONVERGED

# A climb ends when Newton's model promises no more than this.
cdef double TOLERANCE = 1e-10
# It is given up once it heads for a point this close, in log-likelihood, to a maximum already found, or one that
# closes nine tenths of its gap to it.
cdef double SAME_PEAK = 0.25

ctypedef struct Search:
    const Transitions* data
    const Loops* loops
    Workspace* space
    Status status
    int size, move_count, peak_count
    const double* moves  # rows of kind, target, other, constant
    Box box
    Point* peaks
    double* params
    double* inputs  # each move's target before the move
    double* trial


cdef void _to_params(Search* search, const double* at) noexcept nogil:
    cdef double* params = search.params
    cdef const double* move
    cdef double value, other
    cdef int i
    memcpy(params, at, search.size * sizeof(double))
    for i in range(search.move_count):
        move = search.moves + 4 * i
        search.inputs[i] = value = params[<int>move[1]]
        other = params[<int>move[2]]
        params[<int>move[1]] = (
            1 / value if move[0] == 0 else value * other if move[0] == 1 else value + other if move[0] == 2
            else value * exp(-move[3] * other)
        )


cdef void _pull_back(Search* search, Slopes* slopes) noexcept nogil:
    """Turn derivatives in the last parameters made into derivatives in the coordinates.

    A move's other variable is final by then: no later move has it as a target.
    """
    cdef double first[2]
    cdef double second[3]
    cdef int at[2]
    cdef const double* move
    cdef double value, scale
    cdef int i
    for i in range(search.move_count - 1, -1, -1):
        move, value = search.moves + 4 * i, search.inputs[i]
        at[:] = [<int>move[1], <int>move[2]]
        if move[0] == 0:
            first[0], second[0] = -1 / (value * value), 2 / (value * value * value)
        elif move[0] == 1:
            first[:] = [search.params[at[1]], value]
            second[:] = [0, 1, 0]
        elif move[0] == 2:
            first[:] = [1, 1]
            second[:] = [0, 0, 0]
        else:
            scale = exp(-move[3] * search.params[at[1]])
            first[:] = [scale, -move[3] * value * scale]
            second[:] = [0, -move[3] * scale, move[3] * move[3] * value * scale]
        substitute(slopes, 1 if move[0] == 0 else 2, at, first, second)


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
    _pull_back(search, &point.slopes)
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
    if value - point.value > 0.6 * slope:
        # The climb is steeper than the model said, as on a logarithm near zero: go further while that pays.
        other = _value(search, _advance(search, point.at, factor))
        while other > value and length < 1e30:
            value, length = other, length * factor
            factor *= 1.5
            other = _value(search, _advance(search, point.at, length * factor))
    elif value - point.value < 0.3 * slope and slope > 1e-6:
        # It is flatter: a full step may have jumped over the peak, or onto a cliff at a bound.
        other = _value(search, _advance(search, point.at, 0.6))
        while other > value or not value > point.value:
            value, length = other, length * 0.6
            if length < 1e-13:
                return False
            if not value > point.value and length < 0.3:
                length *= 0.5
            other = _value(search, _advance(search, point.at, length * 0.6))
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
        if slope < 2 * TOLERANCE + 1e-15 * fabs(point.value) and damping < 1e30:
            return CONVERGED
        if damping == 0 and _heads_for_known_peak(search, point):
            return ABANDONED
        if iteration % 15 == 0:
            # On a ridge that runs off to infinity, a climb could not catch up with the best in the iterations left.
            if (point.value - earlier) * (MAX_ITERATIONS / 15.0) < best - point.value:
                return ABANDONED
            earlier = point.value
        if iteration == MAX_ITERATIONS or not _line_search(search, point, slope):
            break
    # Rounding in the value can hide a gain this small.
    return CONVERGED if 0 < slope < 1e-6 + 1e-12 * fabs(point.value) else STALLED


cdef bint _run(Search* search, const double* starts, int count, Point** best) noexcept nogil:
    """Climb from each start. Returns whether the best point, if there is one, is a converged maximum."""
    cdef int size = search.size, i, k
    cdef bint converged = False
    cdef Point* point
    cdef Outcome outcome
    cdef double* memory = NULL
    for k in range(count):
        point = search.peaks + search.peak_count
        if not memory:
            memory = take(&search.space.arena, size * (size + 2))
        if not memory:
            search.status = NO_MEMORY
            break
        point.at, point.slopes = memory, Slopes(size, memory + size, memory + 2 * size)
        for i in range(size):
            point.at[i] = min(max(starts[k * size + i], search.box.lower[i]), search.box.upper[i])
        outcome = _climb(search, point, best[0].value if best[0] else -INFINITY)
        if outcome >= STALLED:
            if not best[0] or point.value > best[0].value + (-1e-7 if outcome == CONVERGED and not converged else 1e-7):
                best[0], converged = point, outcome == CONVERGED
            if point == best[0] or point.value < best[0].value - 1e-6:
                search.peak_count += 1
                memory = NULL
    return converged


cdef void _report(Search* search, const Point* best, double* out) noexcept nogil:
    """Rows of `out`: the coordinates, the parameters, then the Hessian, then the Jacobian."""
    cdef int size = search.size, i
    cdef Slopes unit = Slopes(size, NULL, NULL)
    _to_params(search, best.at)
    memcpy(out, best.at, size * sizeof(double))
    memcpy(out + size, search.params, size * sizeof(double))
    memcpy(out + 2 * size, best.slopes.hessian, size * size * sizeof(double))
    for i in range(size):
        unit.gradient = out + (2 + size + i) * size
        clear_slopes(&unit)
        unit.gradient[i] = 1
        _pull_back(search, &unit)


cdef cnp.ndarray _checked_moves(moves, int size):
    cdef cnp.ndarray steps = with_axes(moves, 2)
    cdef const double* move = doubles(steps)
    cdef int i
    for i in range(steps.shape[0]):
        if not (steps.shape[1] == 4 and 0 <= move[4 * i + 1] < size and 0 <= move[4 * i + 2] < size):
            raise ValueError("moves must be rows of four that name existing coordinates")
    return steps


def maximise(Likelihood likelihood not None, starts, lower, upper, moves, reported_moves=None):
    """Climb from each row of `starts` and report the highest point, or None if none has a finite likelihood.

    Returns the value, whether it converged, the number of peaks, the coordinates, the parameters, the
    Hessian in the coordinates, and the Jacobian of the parameters in the coordinates. If the likelihood has other
    parameters than those to be reported, `reported_moves` lead to the latter.
    """
    cdef cnp.ndarray points = with_axes(starts, 2), low = with_axes(lower, 1), high = with_axes(upper, 1)
    cdef int size = likelihood.data.family.size, count = points.shape[0]
    cdef cnp.ndarray steps = _checked_moves(moves, size)
    cdef cnp.ndarray final = steps if reported_moves is None else _checked_moves(reported_moves, size)
    cdef const double* final_moves = doubles(final)
    cdef int final_count = final.shape[0]
    if points.shape[1] != size or low.shape[0] != size or high.shape[0] != size:
        raise ValueError(f"expected {size} coordinates")
    cdef Workspace space
    cdef Search search
    search.moves, search.move_count = doubles(steps), steps.shape[0]
    cdef cnp.ndarray report = np.empty((2 + 2 * size, size))
    cdef double* out = doubles(report)
    cdef const double* start = doubles(points)
    cdef Point* best = NULL
    cdef bint converged = False
    cdef double value = -INFINITY
    search.data, search.loops, search.space, search.size = likelihood.data, likelihood.loops, &space, size
    cdef const double* least = doubles(low)
    cdef const double* most = doubles(high)
    search.peak_count = 0
    with nogil:
        open_workspace(&space, True)
        search.peaks = <Point*>take_bytes(&space.arena, count * sizeof(Point))
        search.inputs = take(&space.arena, max(search.move_count, final_count))
        search.params, search.trial = take(&space.arena, size), take(&space.arena, size)
        search.status = OK if open_box(&search.box, size, least, most, &space.arena) else NO_MEMORY
        if search.status == OK:
            converged = _run(&search, start, count, &best)
        if best:
            value = best.value
            search.moves, search.move_count = final_moves, final_count
            _report(&search, best, out)
    close_workspace(&space, search.status)
    if not best:
        return None
    return value, converged, search.peak_count, report[0], report[1], report[2:2 + size], report[2 + size:]
