from libc.stdint cimport int64_t

from brcore.laws.innovation cimport Innovation, Shape
from brcore.support.jets cimport Slopes
from brcore.support.workspace cimport Arena

cdef enum:
    NO_FEEDBACK = 0
    IDENTITY = 1
    LOG1P = 2
    MAX_SERIES = 100
    MAX_PARAMETERS = 20000
    MAX_COMBOS = 15

ctypedef struct Family:
    int thinning, feedback, series, regimes, covariates
    Shape innovation
    double l  # NaN if it is the last parameter

    # The parameter vector: coefficients, means, dependence, high coefficients, zeta, gamma, l.
    int high_at, zeta_at, gamma_at, l_at, size

    # A sum is first differentiated in local variables: each series' coefficient, l, rate and beta, as far as it has
    # them, then the shared parameter and a spare. A combo is one derivative in a series' own variables: the value,
    # each first derivative, then the lower triangle of the second ones.
    int thinning_vars, series_vars, local_vars
    int combos[3]  # how many there are up to each order
    int thinning_slot[MAX_COMBOS]
    int own_slot[MAX_COMBOS]

cdef bint set_family(
    Family* family, int thinning, int innovation, int series, double l, int regimes, int feedback, int covariates
) noexcept nogil
cdef int parse_family(
    Family* family, str thinning, str innovation, int series, l, int regimes, feedback, int covariates
) except -1
cdef bint in_domain(const Family* family, const double* params) noexcept nogil
cdef void link(
    double* log_scales, double* regressors, const Family* family, const double* params, const int64_t* last,
    const double* covariates
) noexcept nogil
cdef bint add_to_parameters(
    Slopes* total, Slopes* local, const Family* family, const Innovation* law, int regime, double weight,
    const double* regressors, Arena* arena
) noexcept nogil


cdef inline double l_of(const Family* family, const double* params) noexcept nogil:
    return params[family.l_at] if family.l_at >= 0 else family.l


cdef inline int coefficient_at(const Family* family, int regime, int j) noexcept nogil:
    return family.high_at + j if regime else j


cdef inline bint means_vary(const Family* family) noexcept nogil:
    return family.feedback != NO_FEEDBACK or family.covariates > 0


cdef inline int combo_of(const Family* family, int u, int v) noexcept nogil:
    """The combo of the derivative in a series' variables u >= v, either of which may be -1 for none."""
    return 1 + u if v < 0 else 1 + family.series_vars + u * (u + 1) // 2 + v
