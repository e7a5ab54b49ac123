# Derivatives to second order.
#
# A jet is an array together with its derivatives in at most two variables, a and b, as six pointers. Those that are
# not wanted are NULL. Derivatives are taken with every parameter at least EDGE from a bound at which probabilities
# vanish, so that ratios such as k/alpha stay finite and their products with the probabilities reach the right limit.

cdef enum:
    VALUE = 0
    BY_A = 1
    BY_B = 2
    BY_AA = 3
    BY_AB = 4
    BY_BB = 5
    SLOTS = 6

cdef extern from *:
    """
    #define BR_EDGE 1e-40
    """
    const double EDGE "BR_EDGE"

ctypedef struct Slopes:
    int size
    double* gradient  # NULL for a value alone
    double* hessian  # size x size, or NULL


cdef inline bint slot_wanted(int slot, bint has_a, bint has_b, int order) noexcept nogil:
    if slot == VALUE:
        return True
    if order < (1 if slot <= BY_B else 2):
        return False
    return (has_a or slot == BY_B or slot == BY_BB) and (has_b or slot == BY_A or slot == BY_AA)


cdef inline int slot_of(int in_a, int in_b) noexcept nogil:
    """The slot of the derivative taken `in_a` times in a and `in_b` times in b."""
    return in_a + 2 * in_b + (in_a + in_b == 2)


cdef inline void clear_slopes(Slopes* slopes) noexcept nogil:
    cdef int i
    if slopes.gradient:
        for i in range(slopes.size):
            slopes.gradient[i] = 0
    if slopes.hessian:
        for i in range(slopes.size * slopes.size):
            slopes.hessian[i] = 0


cdef inline void divide_slopes(Slopes* slopes, double divisor) noexcept nogil:
    cdef double inverse = 1 / divisor
    cdef int i
    for i in range(slopes.size if slopes.gradient else 0):
        slopes.gradient[i] *= inverse
    for i in range(slopes.size * slopes.size if slopes.hessian else 0):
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


cdef inline double compensated_add(double* total, double* carry, double term) noexcept nogil:
    """Kahan's sum, for the long running sums of logs. Returns the new total."""
    cdef double corrected = term - carry[0], updated = total[0] + corrected
    carry[0] = (updated - total[0]) - corrected
    total[0] = updated
    return updated
