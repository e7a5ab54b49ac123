# The slopes of many rows at once. Each derivative is a column, with a value for each row, so that loops run over rows.

from libc.string cimport memset

from brcore.support.slopes cimport Slopes
from brcore.support.workspace cimport Arena, take

ctypedef struct Columns:
    int size  # variables
    int band  # second derivatives are held for variables u >= v with u - v < band; the others are zero
    int stride  # from one column to the next
    double* gradient  # NULL for values alone
    double* hessian  # or NULL


cdef inline double* first_column(const Columns* slopes, int u) noexcept nogil:
    return slopes.gradient + u * slopes.stride


cdef inline double* second_column(const Columns* slopes, int u, int v) noexcept nogil:
    """The variables may come in either order."""
    return slopes.hessian + (max(u, v) * (slopes.band - 1) + min(u, v)) * slopes.stride


cdef inline int band_start(const Columns* slopes, int u) noexcept nogil:
    """The first variable that has a second derivative with u."""
    return max(u + 1 - slopes.band, 0)


cdef inline bint take_columns(Columns* slopes, int size, int band, int stride, int order, Arena* arena) noexcept nogil:
    """Room for derivatives up to `order`. Returns False if this or an earlier request has failed."""
    slopes.size, slopes.band, slopes.stride = size, band, stride
    slopes.gradient = take(arena, size * stride) if order >= 1 else NULL
    slopes.hessian = take(arena, size * band * stride) if order == 2 else NULL
    return not arena.failed


cdef inline Columns part_of(const Columns* slopes, int row, int variable) noexcept nogil:
    """A view that starts at a later row and a later variable."""
    cdef Columns part = slopes[0]
    part.size -= variable
    if slopes.gradient:
        part.gradient = first_column(slopes, variable) + row
    if slopes.hessian:
        part.hessian = second_column(slopes, variable, variable) + row
    return part


cdef inline void clear_columns(const Columns* slopes) noexcept nogil:
    if slopes.gradient:
        memset(slopes.gradient, 0, slopes.size * slopes.stride * sizeof(double))
    if slopes.hessian:
        memset(slopes.hessian, 0, slopes.size * slopes.band * slopes.stride * sizeof(double))


cdef inline void clear_row(const Columns* slopes, int row) noexcept nogil:
    cdef int column
    for column in range(slopes.size if slopes.gradient else 0):
        slopes.gradient[column * slopes.stride + row] = 0
    for column in range(slopes.size * slopes.band if slopes.hessian else 0):
        slopes.hessian[column * slopes.stride + row] = 0


cdef inline void add_log_slopes(const Columns* total, const Slopes* ratios, double weight) noexcept nogil:
    """Add to the first row the derivatives of weight * log(P), given those of P as ratios to P."""
    cdef const double* first = ratios.gradient
    cdef int size = ratios.size, u, v
    for u in range(size):
        first_column(total, u)[0] += weight * first[u]
        if total.hessian:
            for v in range(band_start(total, u), u + 1):
                second_column(total, u, v)[0] += weight * (ratios.hessian[u * size + v] - first[u] * first[v])
