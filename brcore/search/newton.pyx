"""The search as Python sees it: arguments checked, and the result named. The work is in `climb`."""

from collections import namedtuple

cimport numpy as cnp
from libc.string cimport memcpy

from brcore.likelihood.kernel cimport Likelihood
from brcore.search.box cimport Point
from brcore.search.climb cimport Search, climb_from
from brcore.search.moves cimport (
    KINDS, TO_DISCOUNT, TO_EXPONENTIAL, TO_PRODUCT, TO_RECIPROCAL, TO_REMAINDER, TO_SCALED, TO_SUM, Kind, Move, Moves,
    apply_moves, pull_back, reverse_moves
)
from brcore.support.arrays cimport doubles, with_axes
from brcore.support.slopes cimport Slopes
from brcore.support.workspace cimport Workspace, close_arena, open_workspace, raise_status, take_bytes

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


def undo_moves(moves, params):
    """The coordinates from which the moves lead to each row of `params`."""
    cdef cnp.ndarray points = cnp.PyArray_Copy(with_axes(params, 2))
    cdef Py_ssize_t size = points.shape[1], row
    cdef Workspace space
    cdef Moves steps
    open_workspace(&space, True)
    try:
        _read_moves(&steps, moves, size, &space)
        for row in range(points.shape[0]):
            reverse_moves(&steps, doubles(points) + row * size)
    finally:
        close_arena(&space.arena)
    return points


def maximise(Likelihood likelihood not None, starts, lower, upper, moves, reported_moves=None, double tolerance=1e-10):
    """Climb from each row of `starts`. Returns the highest `Peak`, or None if none has a finite likelihood.

    `moves` has rows of kind, target, other and constant, which turn the coordinates into the likelihood's parameters.
    If other parameters are to be reported, `reported_moves` lead to those. A climb ends when Newton's model promises to
    gain no more than `tolerance`.
    """
    cdef cnp.ndarray points = with_axes(starts, 2), low = with_axes(lower, 1), high = with_axes(upper, 1)
    cdef int size = likelihood.data.layout.size, count = points.shape[0]
    if points.shape[1] != size or low.shape[0] != size or high.shape[0] != size:
        raise ValueError(f"expected {size} coordinates")
    cdef const double* start = doubles(points)
    cdef const double* least = doubles(low)
    cdef const double* most = doubles(high)
    cdef Workspace space
    cdef Search search
    cdef Moves reported
    search.data, search.loops, search.space = likelihood.data, likelihood.loops, &space
    search.tolerance = tolerance
    open_workspace(&space, True)
    try:
        _read_moves(&search.moves, moves, size, &space)
        _read_moves(&reported, moves if reported_moves is None else reported_moves, size, &space)
        with nogil:
            climb_from(&search, start, count, least, most)
        raise_status(&space, search.status)
        return _report(&search, &reported) if search.best else None
    finally:
        close_arena(&space.arena)
