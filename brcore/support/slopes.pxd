# A function's first and second derivatives in some variables, and the chain rule on them.

from brcore.support.workspace cimport Arena, take

ctypedef struct Slopes:
    int size
    double* gradient  # NULL for a value alone
    double* hessian  # size x size, or NULL


cdef inline int order_of(const Slopes* slopes) noexcept nogil:
    if not slopes:
        return 0
    return 2 if slopes.hessian else 1


cdef inline bint take_slopes(Slopes* slopes, int size, int order, Arena* arena) noexcept nogil:
    """Room for derivatives up to `order`. Returns False if this or an earlier request has failed."""
    slopes.size = size
    slopes.gradient = take(arena, size) if order >= 1 else NULL
    slopes.hessian = take(arena, size * size) if order == 2 else NULL
    return not arena.failed


cdef inline void fill_slopes(Slopes* slopes, double value) noexcept nogil:
    cdef int i
    if slopes.gradient:
        for i in range(slopes.size):
            slopes.gradient[i] = value
    if slopes.hessian:
        for i in range(slopes.size * slopes.size):
            slopes.hessian[i] = value


cdef inline void clear_slopes(Slopes* slopes) noexcept nogil:
    fill_slopes(slopes, 0)


cdef inline void divide_slopes(Slopes* slopes, double divisor) noexcept nogil:
    cdef double inverse = 1 / divisor
    cdef int i
    if slopes.gradient:
        for i in range(slopes.size):
            slopes.gradient[i] *= inverse
    if slopes.hessian:
        for i in range(slopes.size * slopes.size):
            slopes.hessian[i] *= inverse


cdef inline void add_mixed(Slopes* slopes, int i, int j, double value) noexcept nogil:
    """Add to a second derivative and to its mirror image."""
    slopes.hessian[i * slopes.size + j] += value
    if i != j:
        slopes.hessian[j * slopes.size + i] += value


cdef inline void substitute(
    Slopes* slopes, int count, const int* at, const double* first, const double* second
) noexcept nogil:
    """The chain rule for replacing variable at[0] by a function of itself and of at[1:count].

    `first` holds the function's derivatives, and `second` their lower triangle row by row, or NULL if it is linear.
    """
    cdef int size = slopes.size, old = at[0], i, u, v
    cdef double slope = slopes.gradient[old]
    cdef double* hessian = slopes.hessian
    for u in range(1, count):
        slopes.gradient[at[u]] += slope * first[u]
    slopes.gradient[old] *= first[0]
    if not hessian:
        return
    for i in range(size):
        for u in range(1, count):
            hessian[i * size + at[u]] += hessian[i * size + old] * first[u]
        hessian[i * size + old] *= first[0]
    for i in range(size):
        for u in range(1, count):
            hessian[at[u] * size + i] += hessian[old * size + i] * first[u]
        hessian[old * size + i] *= first[0]
    if second:
        for u in range(count):
            for v in range(u + 1):
                add_mixed(slopes, at[u], at[v], slope * second[u * (u + 1) // 2 + v])
