"""The truncated transition matrix of two series, in compressed sparse rows."""

import numpy as np

from brcore.chain.convolution import add_band
from brcore.chain.marginal import TooLarge, spread

cimport numpy as cnp
from libc.stdint cimport INT32_MAX

from brcore.chain.matrix_rows cimport Series, Span, Sparse, Table, fill_matrix
from brcore.support.arrays cimport doubles, with_axes
from brcore.support.workspace cimport INTERRUPTED, NO_MEMORY, OK, Status, Workspace, close_workspace, open_workspace

cnp.import_array()

SMALLEST_DOUBLE = 5e-324
# Low enough that sums of a few fit in 32 bits.
MAX_SPAN = 2 ** 29


def describe_rows(thinning, innovation, top, drop, most):
    """One series' `values` and `spans` for `assemble`. Raises TooLarge as soon as more than `most` entries are likely.

    No entry exceeds its series' own transition probability, so next counts where that is below `drop` are left out.
    """
    def describe(x):
        first, values = thinning([x], top)
        likely = np.flatnonzero(add_band(spread((first, values[0]), top + 1), innovation) > drop * (1 - 1e-9))
        first_next, end_next = (likely[0], likely[-1] + 1) if len(likely) else (0, 0)
        return values[0].copy(), (first, values.shape[1], first_next, end_next)

    # A sample refuses a hopeless request at once.
    sample = [describe(x)[1] for x in np.unique(np.linspace(0, top, 7).astype(int))]
    width = np.mean([max(end - first, count / 4) for _, count, first, end in sample])
    if top > 1000 and (top + 1) * width > 1.5 * most:
        raise TooLarge
    rows, spans = zip(*map(describe, range(top + 1)))
    spans = np.array(spans, dtype=np.int64)
    lengths = np.array([len(row) for row in rows])
    return np.concatenate(rows), np.column_stack([np.cumsum(lengths) - lengths, spans])


cdef cnp.ndarray _checked_spans(spans, Py_ssize_t values):
    """Rows with the fields of a Span."""
    table = np.array(spans, dtype=np.int32, order="C")
    if table.ndim != 2 or table.shape[1] != 5 or not len(table) or (table < 0).any() or table.max() > MAX_SPAN:
        raise ValueError("spans must be rows of five counts")
    start, _, count, first, end = table.T
    if (start + count > values).any() or (first > end).any() or end.max() > len(table):
        raise ValueError("a span lies outside its arrays")
    return table


cdef Series _series(cnp.ndarray values, cnp.ndarray spans):
    cdef Series series
    series.values, series.spans, series.size = doubles(values), <Span*>cnp.PyArray_DATA(spans), spans.shape[0]
    return series


cdef Py_ssize_t _reached(const Series* series) noexcept:
    """The number of next counts, summed over the last counts."""
    cdef Py_ssize_t total = 0, x
    for x in range(series.size):
        total += series.spans[x].end_next - series.spans[x].first_next
    return total


def assemble(values, spans, table, double drop, wanted=None):
    """The data, indices and row pointers of the matrix, without entries below `drop` or equal to zero.

    `values` and `spans` describe each series' survivor rows, `table` is the innovations' pmf from (0, 0), and `wanted`
    marks the states whose rows are filled, if not all.
    """
    cdef cnp.ndarray first_values = with_axes(values[0], 1), second_values = with_axes(values[1], 1)
    cdef cnp.ndarray first_spans = _checked_spans(spans[0], first_values.shape[0])
    cdef cnp.ndarray second_spans = _checked_spans(spans[1], second_values.shape[0])
    cdef cnp.ndarray innovations = with_axes(table, 2)
    cdef Series first = _series(first_values, first_spans), second = _series(second_values, second_spans)
    cdef Table joint
    joint.pmf, joint.height, joint.width = doubles(innovations), innovations.shape[0], innovations.shape[1]
    # As Python's integers, these products cannot overflow.
    states, most = <object>first.size * second.size, <object>_reached(&first) * _reached(&second)
    if max(states, most) >= INT32_MAX:
        raise ValueError("the matrix is too large for 32-bit indices")
    cdef cnp.ndarray mask = np.ones(states, bool) if wanted is None else np.array(wanted, bool).reshape(states)
    cdef cnp.ndarray data = np.empty(most + 1), indices = np.empty(most + 1, np.int32)
    cdef cnp.ndarray pointers = np.zeros(states + 1, np.int32)
    cdef Sparse out
    out.data = doubles(data)
    out.indices, out.pointers = <int*>cnp.PyArray_DATA(indices), <int*>cnp.PyArray_DATA(pointers)
    cdef const char* fill = <char*>cnp.PyArray_DATA(mask)
    cdef Status status = OK
    cdef Workspace space
    cdef int used
    drop = max(drop, SMALLEST_DOUBLE)
    with nogil:
        open_workspace(&space, True)
        used = fill_matrix(&out, &first, &second, &joint, drop, fill, &space)
    if space.stopped:
        status = INTERRUPTED
    elif space.arena.failed:
        status = NO_MEMORY
    close_workspace(&space, status)
    data.resize(used, refcheck=False)
    indices.resize(used, refcheck=False)
    return data, indices, pointers
