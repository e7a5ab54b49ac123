"""Transitions that each have parameters of their own: by the direct sum, or else as a likelihood of one transition."""

cimport numpy as cnp
from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport INT32_MAX
from libc.string cimport memset

from brcore.laws.innovation cimport innovation_code
from brcore.laws.thinning cimport thinning_code
from brcore.likelihood cimport transitions
from brcore.likelihood.kernel cimport checked_counts
from brcore.likelihood.layout cimport in_domain, l_at, l_of, set_layout
from brcore.likelihood.stages cimport evaluate_batch
from brcore.likelihood.sums.family cimport MAX_SERIES
from brcore.likelihood.terms cimport Outside
from brcore.support.arrays cimport doubles, with_axes
from brcore.support.loops cimport select_loops
from brcore.support.workspace cimport (
    INTERRUPTED, NO_MEMORY, OK, Arena, Mark, close_workspace, interrupted, open_workspace, release, take
)

include "direct.pxi"

cnp.import_array()
fill_inverses()

# A high guess at the time for each series of a row, to pace the looks for Ctrl-C.
cdef double ROW_NANOSECONDS = 5000


cdef Status _as_likelihood(
    const Layout* layout, const int64_t* last, const int64_t* following, const double* params, Workspace* space,
    double* value, double* gradient
) noexcept nogil:
    cdef Outside no_terms
    cdef Status status = NO_MEMORY
    memset(&no_terms, 0, sizeof(Outside))
    cdef transitions.Transitions* data = transitions.prepare(layout, last, following, 1, &no_terms, paired=False)
    if data:
        status = evaluate_batch(data, params, 1, select_loops(False), space, value, gradient, NULL)
    transitions.discard(data)
    return status


cdef Status evaluate_rows(
    const Layout* layout, const int64_t* last, const int64_t* following, const double* params, int64_t rows,
    bint direct, Workspace* space, double* values, double* gradients
) noexcept nogil:
    """For valid counts and a layout without terms. Where a value is -inf, any gradient is NaN."""
    cdef int series = layout.family.series, i
    cdef Mark mark = space.arena.top
    cdef Status status = OK
    cdef double* gradient = NULL
    cdef int64_t row
    for row in range(rows):
        if gradients:
            gradient = gradients + row * layout.size
        if in_domain(layout, params):
            values[row] = sum_directly(gradient, layout, params, last, following, &space.arena) if direct else NAN
            release(&space.arena, mark)
        else:
            values[row] = -INFINITY
            for i in range(layout.size if gradient else 0):
                gradient[i] = NAN
        if isnan(values[row]):
            status = _as_likelihood(layout, last, following, params, space, values + row, gradient)
        if status != OK or interrupted(space, series * ROW_NANOSECONDS):
            return INTERRUPTED if status == OK else status
        values[row] = min(values[row], 0)
        last, following, params = last + series, following + series, params + layout.size
    return OK


def log_probabilities(last, following, params, str thinning, str innovation, l, bint gradient, *, bint direct=True):
    """Of the transition in each row of the counts under that row of `params`, and their gradients or None.

    `l` is None if it is a parameter. For tests, `direct=False` forgoes the direct sum.
    """
    cdef cnp.ndarray before = checked_counts(last), after = checked_counts(following), vectors = with_axes(params, 2)
    cdef cnp.npy_intp rows = before.shape[0], series = before.shape[1]
    cdef Layout layout
    if not set_layout(
        &layout, thinning_code(thinning), innovation_code(innovation), min(series, INT32_MAX), NAN if l is None else l
    ):
        raise ValueError(f"no {thinning} + {innovation} model has {series} series and l = {l}")
    if not after.shape[0] == vectors.shape[0] == rows or after.shape[1] != series or vectors.shape[1] != layout.size:
        raise ValueError(f"expected {series} next counts and {layout.size} parameters for each row of last counts")
    cdef cnp.ndarray values = cnp.PyArray_EMPTY(1, vectors.shape, cnp.NPY_DOUBLE, False)
    cdef cnp.ndarray gradients = cnp.PyArray_EMPTY(2, vectors.shape, cnp.NPY_DOUBLE, False) if gradient else None
    cdef const int64_t* x = <int64_t*>cnp.PyArray_DATA(before)
    cdef const int64_t* y = <int64_t*>cnp.PyArray_DATA(after)
    cdef const double* given = doubles(vectors)
    cdef double* logs = doubles(values)
    cdef double* slopes = doubles(gradients) if gradient else NULL
    cdef Workspace space
    cdef Status status
    with nogil:
        open_workspace(&space, True)
        status = evaluate_rows(&layout, x, y, given, rows, direct, &space, logs, slopes)
    close_workspace(&space, status)
    return values, gradients
