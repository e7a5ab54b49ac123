"""The search as Python sees it: arguments checked, and the result named. The work is in `climb`."""

from collections import namedtuple

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.string cimport memcpy

from brcore.likelihood.kernel cimport Likelihood
from brcore.search.box cimport Point
from brcore.search.climb cimport Search, Trail, climb_from
from brcore.search.moves cimport (
    KINDS, TO_DISCOUNT, TO_EXPONENTIAL, TO_PRODUCT, TO_RECIPROCAL, TO_REMAINDER, TO_SCALED, TO_SUM, Kind, Move, Moves,
    apply_moves, pull_back, reverse_moves
)
from brcore.support.arrays cimport doubles, with_axes
from brcore.support.slopes cimport Slopes
from brcore.support.workspace cimport Workspace, close_arena, open_workspace, raise_status, take_bytes

include "covariance.pxi"

cnp.import_array()

RECIPROCAL = TO_RECIPROCAL
PRODUCT = TO_PRODUCT
SUM = TO_SUM
DISCOUNT = TO_DISCOUNT
EXPONENTIAL = TO_EXPONENTIAL
SCALED = TO_SCALED
REMAINDER = TO_REMAINDER

Peak = namedtuple("Peak", "llf converged maxima point params hessian jacobian", module=__name__)
Peak.__doc__ = """The highest of the `maxima` that some climbs reached.

`point` is in the search's coordinates, and so are `hessian` and the `jacobian` of `params`.
"""

cdef enum:
    TRAIL_POINTS = 512  # later points are not remembered

# A move as the caller gives it.
ctypedef struct MoveRow:
    double kind, target, other, constant


cdef int _read_moves(Moves* moves, given, int size, Workspace* space) except -1:
    cdef cnp.ndarray table = with_axes(given, 2)
    cdef const MoveRow* rows = <MoveRow*>doubles(table)
    cdef MoveRow row
    cdef int i
    moves.count = table.shape[0]
    if moves.count and table.shape[1] * sizeof(double) != sizeof(MoveRow):
        raise ValueError("moves must be rows of four")
    moves.steps = <Move*>take_bytes(&space.arena, moves.count * sizeof(Move))
    if not moves.steps:
        raise MemoryError("brcore ran out of memory")
    for i in range(moves.count):
        row = rows[i]
        if not (0 <= row.kind < <int>KINDS and 0 <= row.target < size and 0 <= row.other < size):
            raise ValueError("moves must be of a known kind and name existing coordinates")
        moves.steps[i] = Move(<Kind><int>row.kind, <int>row.target, <int>row.other, row.constant, 0, 0)
    return 0


cdef _report(const Search* search, Moves* moves):
    cdef const Point* best = search.best
    cdef int size = search.size, i
    cdef cnp.npy_intp[2] shape = [size, size]
    cdef cnp.ndarray point = cnp.PyArray_EMPTY(1, shape, cnp.NPY_DOUBLE, False)
    cdef cnp.ndarray hessian = cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, False)
    cdef cnp.ndarray jacobian = cnp.PyArray_ZEROS(2, shape, cnp.NPY_DOUBLE, False)
    cdef Slopes row = Slopes(size, NULL, NULL)
    memcpy(doubles(point), best.at, size * sizeof(double))
    memcpy(doubles(hessian), best.slopes.hessian, size * size * sizeof(double))
    cdef cnp.ndarray params = cnp.PyArray_Copy(point)
    apply_moves(moves, doubles(params))
    for i in range(size):
        row.gradient = doubles(jacobian) + i * size
        row.gradient[i] = 1
        pull_back(moves, &row)
    return Peak(best.value, search.converged, search.peak_count, point, params, hessian, jacobian)


cdef cnp.ndarray _moved(moves, rows, bint forwards):
    cdef cnp.ndarray points = cnp.PyArray_Copy(with_axes(rows, 2))
    cdef Py_ssize_t size = points.shape[1], row
    cdef Workspace space
    cdef Moves steps
    open_workspace(&space, True)
    try:
        _read_moves(&steps, moves, size, &space)
        for row in range(points.shape[0]):
            if forwards:
                apply_moves(&steps, doubles(points) + row * size)
            else:
                reverse_moves(&steps, doubles(points) + row * size)
    finally:
        close_arena(&space.arena)
    return points


def do_moves(moves, points):
    """The parameters to which the moves lead from each row of coordinates."""
    return _moved(moves, points, True)


def undo_moves(moves, params):
    """The coordinates from which the moves lead to each row of `params`."""
    return _moved(moves, params, False)


cdef class Climbs:
    """The trail of earlier climbs, for later ones of the same likelihood in the same box. It serves one thread."""

    cdef Trail trail
    cdef cnp.ndarray memory, best

    cdef Trail* opened(self, int size) except NULL:
        cdef cnp.npy_intp[2] shape = [size + 1, TRAIL_POINTS]
        cdef double* best
        if self.memory is None:
            self.memory = cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, False)
            shape[:] = [size + 2, size]
            self.best = cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, False)
            best = doubles(self.best)
            self.trail = Trail(
                0, TRAIL_POINTS, doubles(self.memory), doubles(self.memory) + <int>TRAIL_POINTS,
                Point(-INFINITY, best, Slopes(size, best + size, best + 2 * size)), False,
            )
        if self.memory.shape[0] != size + 1:
            raise ValueError("the earlier climbs had other coordinates")
        return &self.trail


cdef int _run(Search* search, Likelihood likelihood, starts, lower, upper, moves, Climbs earlier) except -1:
    """Climb, in a search whose options are set and whose workspace is open."""
    cdef cnp.ndarray points = with_axes(starts, 2), low = with_axes(lower, 1), high = with_axes(upper, 1)
    cdef int size = likelihood.data.layout.size, count = points.shape[0]
    if points.shape[1] != size or low.shape[0] != size or high.shape[0] != size:
        raise ValueError(f"expected {size} coordinates")
    cdef const double* start = doubles(points)
    cdef const double* least = doubles(low)
    cdef const double* most = doubles(high)
    search.data, search.loops, search.trail = likelihood.data[0], likelihood.loops, NULL
    if earlier is not None:
        search.trail = earlier.opened(size)
    _read_moves(&search.moves, moves, size, search.space)
    with nogil:
        climb_from(search, start, count, least, most)
    return raise_status(search.space, search.status)


def maximise(
    Likelihood likelihood not None, starts, lower, upper, moves, reported_moves=None, double tolerance=1e-10,
    Climbs earlier=None, int workers=1
):
    """Climb from each row of `starts`. Returns the highest `Peak`, or None if none has a finite likelihood.

    `moves` has rows of kind, target, other and constant, which turn the coordinates into the likelihood's parameters.
    If other parameters are to be reported, `reported_moves` lead to those. A climb ends when Newton's model promises to
    gain no more than `tolerance`. With `earlier`, it begins with rough sums and is given up where it joins another,
    and the result is also None unless it beats all earlier ones. `workers` threads share each evaluation.
    """
    cdef Workspace space
    cdef Search search
    cdef Moves reported
    search.space, search.tolerance, search.scouting = &space, tolerance, False
    open_workspace(&space, True)
    space.workers = workers
    try:
        _read_moves(&reported, moves if reported_moves is None else reported_moves, likelihood.size, &space)
        _run(&search, likelihood, starts, lower, upper, moves, earlier)
        return _report(&search, &reported) if search.best and search.best >= search.peaks + search.known else None
    finally:
        close_arena(&space.arena)


def scout(
    Likelihood likelihood not None, starts, lower, upper, moves, double tolerance, Climbs earlier not None,
    int workers=1
):
    """Climb as `maximise` does, but roughly. Returns the values and the points at which new, distinct climbs ended."""
    cdef Workspace space
    cdef Search search
    cdef cnp.npy_intp[2] shape
    cdef cnp.ndarray values, ends
    cdef int k
    search.space, search.tolerance, search.scouting = &space, tolerance, True
    open_workspace(&space, True)
    space.workers = workers
    try:
        _run(&search, likelihood, starts, lower, upper, moves, earlier)
        shape[:] = [search.peak_count - search.known, search.size]
        values = cnp.PyArray_EMPTY(1, shape, cnp.NPY_DOUBLE, False)
        ends = cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, False)
        for k in range(shape[0]):
            doubles(values)[k] = search.peaks[search.known + k].value
            memcpy(doubles(ends) + k * shape[1], search.peaks[search.known + k].at, search.size * sizeof(double))
        return values, ends
    finally:
        close_arena(&space.arena)
