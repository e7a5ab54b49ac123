"""The entries of two series' transition matrix: the innovations' table convolved with each series' survivors."""

from libc.string cimport memset

from brcore.support.loops cimport LANES, PAD, Loops, select_loops
from brcore.support.workspace cimport interrupted, take

ctypedef struct Scratch:
    double* moved  # a row for each next count of the first series, with zeros on both sides
    int stride
    double* taps
    double* row


cdef bint _take_scratch(
    Scratch* scratch, const Series* first, const Series* second, const Table* table, Workspace* space
) noexcept nogil:
    cdef int reached = 0, survivors = 0, x
    for x in range(first.size):
        reached = max(reached, first.spans[x].end_next - first.spans[x].first_next)
    for x in range(second.size):
        survivors = max(survivors, second.spans[x].survivors)
    scratch.stride = table.width + PAD
    cdef size_t size = <size_t>reached * scratch.stride + PAD
    scratch.moved = take(&space.arena, size)
    scratch.taps = take(&space.arena, survivors)
    scratch.row = take(&space.arena, second.size + LANES)
    if space.arena.failed:
        return False
    memset(scratch.moved, 0, size * sizeof(double))
    scratch.moved += PAD
    return True


cdef void _add_first_series(Scratch* scratch, const Series* first, Span span, const Table* table) noexcept nogil:
    """moved[y1, z2]: the chance of the first series' next count together with the second's innovation."""
    cdef int width = table.width, end_survivor = span.first_survivor + span.survivors, y, k, z
    cdef const double* innovations
    cdef double* out
    cdef double weight
    for y in range(span.first_next, span.end_next):
        out = scratch.moved + <size_t>(y - span.first_next) * scratch.stride
        memset(out, 0, width * sizeof(double))
        for k in range(max(span.first_survivor, y - table.height + 1), min(end_survivor, y + 1)):
            weight = first.values[span.at + k - span.first_survivor]
            innovations = table.pmf + <size_t>(y - k) * width
            for z in range(width):
                out[z] += weight * innovations[z]


cdef inline int _add_row(
    Sparse* out, int used, const Scratch* scratch, Span outer, Span inner, const Series* second, int width, double drop
) noexcept nogil:
    """Append one state's entries to the `used` that there are. Returns their new number."""
    cdef const Loops* loops = select_loops(False)
    cdef int count = inner.end_next - inner.first_next, last_survivor = inner.first_survivor + inner.survivors - 1
    cdef double* data = out.data
    cdef int* indices = out.indices
    cdef double* row = scratch.row
    cdef const double* moved = scratch.moved
    cdef int y1, column, i
    for i in range(inner.survivors):
        scratch.taps[i] = second.values[inner.at + inner.survivors - 1 - i]
    for y1 in range(outer.first_next, outer.end_next):
        loops.correlate(row, count, scratch.taps, inner.survivors, moved, width, inner.first_next - last_survivor)
        moved += scratch.stride
        column = y1 * second.size + inner.first_next
        for i in range(count):
            # Every entry is written, and a small one then overwritten, since a branch would be mispredicted.
            data[used], indices[used] = row[i], column + i
            used += row[i] >= drop
    return used


cdef int fill_matrix(
    Sparse* out, const Series* first, const Series* second, const Table* table, double drop, const char* wanted,
    Workspace* space
) noexcept nogil:
    """Fill the wanted states' rows. Returns the number of entries; `space` tells of Ctrl-C or a lack of memory."""
    cdef Scratch scratch
    cdef Span outer, inner
    cdef double cells
    cdef int used = 0, state, x1, x2
    if not _take_scratch(&scratch, first, second, table, space):
        return 0
    for x1 in range(first.size):
        outer = first.spans[x1]
        _add_first_series(&scratch, first, outer, table)
        for x2 in range(second.size):
            inner, state = second.spans[x2], x1 * second.size + x2
            if wanted[state]:
                used = _add_row(out, used, &scratch, outer, inner, second, table.width, drop)
            out.pointers[state + 1] = used
            cells = <double>(outer.end_next - outer.first_next) * (inner.end_next - inner.first_next)
            if interrupted(space, 0.1 * cells * (inner.survivors + 20)):
                return used
    return used
