# A thinning and an innovation for some series, and the local variables in which a sum is differentiated.
#
# Each series has its coefficient, l if that is wanted, its mean, and its beta if it has one. After the last series
# comes the shared parameter. A combo is one derivative in a single series' variables: the value, each first derivative,
# then the lower triangle of the second ones.

from brcore.laws.innovation cimport INDEPENDENT, Shape, set_shape
from brcore.laws.thinning cimport THINNINGS
from brcore.support.jets cimport slot_of

cdef enum:
    MAX_SERIES = 100
    MAX_COMBOS = 15  # for four variables
    NO_VAR = -1  # in place of a variable, for a derivative of lower order

# Whether transitions that need logs are summed from a sample of their terms. Only tests ask for either.
cdef enum Sampling:
    WHERE_FASTER = 0
    ALWAYS = 1
    NEVER = 2

ctypedef struct Family:
    int thinning, series
    Sampling sampling
    double slack  # the sums in logs may lose exp(slack) times their usual share; 0 but for a search far from a peak
    Shape innovation
    bint by_l  # whether l is a variable
    int thinning_vars, series_vars, local_vars
    int band  # variables this far apart, or further, have no second derivative in common
    int combos[3]  # how many there are up to each order
    int thinning_slot[MAX_COMBOS]  # each combo's derivative of the survivor row
    int own_slot[MAX_COMBOS]  # and of the own factor


cdef inline int coefficient_var(const Family* family, int j) noexcept nogil:
    return j * family.series_vars


cdef inline int l_var(const Family* family, int j) noexcept nogil:
    return j * family.series_vars + 1


cdef inline int mean_var(const Family* family, int j) noexcept nogil:
    return j * family.series_vars + family.thinning_vars


cdef inline int beta_var(const Family* family, int j) noexcept nogil:
    return mean_var(family, j) + 1


cdef inline int shared_var(const Family* family) noexcept nogil:
    return family.series * family.series_vars


cdef inline int combo_of(const Family* family, int u, int v) noexcept nogil:
    """The combo of the derivative in a series' variables u >= v, either of which may be NO_VAR."""
    if v == NO_VAR:
        return 1 + u
    return 1 + family.series_vars + u * (u + 1) // 2 + v


cdef inline int _times(int variable, int u, int v) noexcept nogil:
    """How often the derivative in u and v is taken in `variable`."""
    return (u == variable) + (v == variable)


cdef inline void _set_combo(Family* family, int u, int v) noexcept nogil:
    cdef int combo = combo_of(family, u, v)
    cdef int in_l = _times(l_var(family, 0), u, v) if family.by_l else 0
    family.thinning_slot[combo] = slot_of(_times(coefficient_var(family, 0), u, v), in_l)
    family.own_slot[combo] = slot_of(_times(mean_var(family, 0), u, v), _times(beta_var(family, 0), u, v))


cdef inline bint set_family(Family* family, int thinning, int innovation, int series, bint by_l) noexcept nogil:
    """Returns False if there is no such family."""
    cdef int u, v
    if not (0 <= thinning < THINNINGS and series <= MAX_SERIES and set_shape(&family.innovation, innovation, series)):
        return False
    family.thinning, family.series, family.by_l = thinning, series, by_l
    family.sampling, family.slack = WHERE_FASTER, 0
    family.thinning_vars = 2 if by_l else 1
    family.series_vars = family.thinning_vars + (2 if family.innovation.own_betas else 1)
    family.local_vars = series * family.series_vars + 1
    family.band = family.series_vars if family.innovation.coupling == INDEPENDENT else family.local_vars
    family.combos[:] = [1, 1 + family.series_vars, (family.series_vars + 1) * (family.series_vars + 2) // 2]
    _set_combo(family, NO_VAR, NO_VAR)
    for u in range(family.series_vars):
        for v in range(NO_VAR, u + 1):
            _set_combo(family, u, v)
    return True
