"""The truncated transition matrix of two series, in compressed sparse rows."""

import numpy as np

from brcore.chain.convolution import add_band
from brcore.chain.marginal import TooLarge, spread

cimport numpy as cnp
from libc.string cimport memset

from brcore.support.arrays cimport doubles, with_axes
from brcore.support.loops cimport PAD, Loops, select_loops
from brcore.support.workspace cimport INTERRUPTED, OK, Workspace, close_workspace, interrupted, open_workspace

cnp.import_array()

# One series' rows: each last count's band of survivors, and the range of next counts that may pass the drop.
ctypedef struct Rows:
    const double* values
    const int* spans  # rows of: where the values start, first survivor, count, first next count, end
    int size


cdef void _add_first_series(
    double* moved, int stride, const Rows* rows, int x, const double* table, int shifts, int width
) noexcept nogil:
    """moved[y1, z2]: the chance of the first series' next count together with the second's innovation."""
    cdef const int* span = rows.spans + 5 * x
    cdef double* out
    cdef double weight
    cdef int y, k, z
    for y in range(span[3], span[4]):
        out = moved + <size_t>(y - span[3]) * stride
        memset(out, 0, width * sizeof(double))
        for k in range(max(span[1], y - shifts + 1), min(span[1] + span[2], y + 1)):
            weight = rows.values[span[0] + k - span[1]]
            for z in range(width):
                out[z] += weight * table[<size_t>(y - k) * width + z]


def describe_rows(thinning, innovation, top, drop, most):
    """One series' `values` and `spans` for `assemble`. Raises TooLarge as soon as more than `most` entries are likely.

    No entry exceeds its series' own transition probability, so next counts where that is below `drop` are left out.
    """
    def describe(x):
        first, values = thinning([x], top)
        likely = np.flatnonzero(add_band(spread((first, values[0]), top + 1), innovation) > drop * (1 - 1e-9))
        return values[0].copy(), (first, values.shape[1], *((likely[0], likely[-1] + 1) if len(likely) else (0, 0)))

    # A sample refuses a hopeless request at once.
    sample = [describe(x)[1] for x in np.unique(np.linspace(0, top, 7).astype(int))]
    width = np.mean([max(end - first, count / 4) for _, count, first, end in sample])
    if top > 1000 and (top + 1) * width > 1.5 * most:
        raise TooLarge
    rows, spans = zip(*map(describe, range(top + 1)))
    spans = np.array(spans, dtype=np.int64)
    return np.concatenate(rows), np.column_stack([np.cumsum(spans[:, 1]) - spans[:, 1], spans])


cdef cnp.ndarray _checked_spans(spans, Py_ssize_t values):
    table = np.array(spans, dtype=np.int32, order="C")
    if table.ndim != 2 or table.shape[1] != 5 or not len(table) or (table < 0).any() or (table > 2 ** 29).any():
        raise ValueError("spans must be rows of five counts")
    start, _, count, first, end = table.T
    if (start + count > values).any() or (first > end).any() or end.max() > len(table):
        raise ValueError("a span lies outside its arrays")
    return table


def assemble(values, spans, table, double drop, wanted=None):
    """The data, indices and row pointers of the matrix, without entries below `drop` or equal to zero.

    `values` and `spans` describe each series' survivor rows, `table` is the innovations' pmf from (0, 0), and `wanted`
    marks the states whose rows are filled, if not all.
    """
    cdef cnp.ndarray first_values = with_axes(values[0], 1), second_values = with_axes(values[1], 1)
    cdef cnp.ndarray first_spans = _checked_spans(spans[0], first_values.shape[0])
    cdef cnp.ndarray second_spans = _checked_spans(spans[1], second_values.shape[0])
    cdef cnp.ndarray innovations = with_axes(table, 2)
    cdef Rows first, second
    first.values, first.spans, first.size = doubles(first_values), <int*>cnp.PyArray_DATA(first_spans), len(first_spans)
    second.values, second.spans = doubles(second_values), <int*>cnp.PyArray_DATA(second_spans)
    second.size = len(second_spans)
    lengths = [(each[:, 4] - each[:, 3]).astype(np.int64) for each in (first_spans, second_spans)]
    states, most = len(first_spans) * len(second_spans), int(lengths[0].sum()) * int(lengths[1].sum())
    if max(states, most) >= 2 ** 31 - 1:
        raise ValueError("the matrix is too large for 32-bit indices")
    cdef int shifts = innovations.shape[0], width = innovations.shape[1], stride = width + PAD
    cdef cnp.ndarray mask = np.ones(states, bool) if wanted is None else np.array(wanted, bool).reshape(states)
    cdef cnp.ndarray data = np.empty(most + 1), indices = np.empty(most + 1, np.int32)
    cdef cnp.ndarray pointers = np.zeros(states + 1, np.int32), padded = np.zeros(lengths[0].max() * stride + PAD)
    cdef cnp.ndarray reached = np.empty(second.size + 4), reversed_row = np.empty(second_spans[:, 2].max() + 1)
    cdef const double* pmf = doubles(innovations)
    cdef const char* fill = <char*>cnp.PyArray_DATA(mask)
    cdef double* entry = doubles(data)
    cdef double* moved = doubles(padded) + PAD
    cdef double* row = doubles(reached)
    cdef double* taps = doubles(reversed_row)
    cdef int* column = <int*>cnp.PyArray_DATA(indices)
    cdef int* pointer = <int*>cnp.PyArray_DATA(pointers)
    cdef const Loops* loops = select_loops(False)
    cdef const int* outer
    cdef const int* inner
    cdef int used = 0, x1, x2, y1, i, count
    cdef Workspace space
    drop = max(drop, 5e-324)
    with nogil:
        open_workspace(&space, True)
        for x1 in range(first.size):
            outer = first.spans + 5 * x1
            _add_first_series(moved, stride, &first, x1, pmf, shifts, width)
            for x2 in range(second.size):
                inner = second.spans + 5 * x2
                count = inner[4] - inner[3]
                for i in range(inner[2]):
                    taps[i] = second.values[inner[0] + inner[2] - 1 - i]
                for y1 in range(outer[3], outer[4] if fill[x1 * second.size + x2] else outer[3]):
                    loops.correlate(
                        row, count, taps, inner[2], moved + <size_t>(y1 - outer[3]) * stride, width,
                        inner[3] - inner[1] - inner[2] + 1,
                    )
                    for i in range(count):
                        entry[used], column[used] = row[i], y1 * second.size + inner[3] + i
                        used += row[i] >= drop
                pointer[x1 * second.size + x2 + 1] = used
                if interrupted(&space, 0.1 * (outer[4] - outer[3]) * count * (inner[2] + 20)):
                    break
            if space.stopped:
                break
    close_workspace(&space, INTERRUPTED if space.stopped else OK)
    data.resize(used, refcheck=False)
    indices.resize(used, refcheck=False)
    return data, indices, pointers
