from brcore.support.loops cimport Loops, Quotient
from brcore.support.workspace cimport Arena

cdef enum:
    BVNB = 0
    BP = 1
    NEGBIN = 2
    POISSON = 3
    INNOVATIONS = 4

cdef enum Coupling:
    INDEPENDENT = 0  # f(z) = prod own(z_j)
    BY_TOTAL = 1  # f(z) = shared(sum z) prod own(z_j)
    BY_COMMON = 2  # f(z) = sum over c of shared(c) prod own(z_j - c)

ctypedef struct Shape:
    int kind, series
    Coupling coupling
    bint own_betas  # whether each series has a beta of its own
    int dependence  # parameters after the means

# Each series' own mean, without any count that all share, in some rows. It is value * exp(log_scale), and derivatives
# are taken in the value, which keeps them in range however large or small the scale.
ctypedef struct Means:
    int rows, stride  # series j's column starts at j * stride
    double* values
    double* log_scales
    double* scales  # exp(log_scale)

# rate^n (1)(1 + beta)...(1 + (n - 1) beta) / n!, or the same without n!. In its jet, a is the rate and b is beta.
ctypedef struct Factor:
    double rate, beta
    bint has_rate, has_beta
    double mean, log_scale  # the mean that the rate is made from
    double scale  # exp(log_scale)
    double* growth  # the first derivative ratio in beta, for each n
    double* bend  # the second

# f(z) is exp(log_norm) times the expression of its coupling.
ctypedef struct Innovation:
    Factor* own
    Factor shared
    double log_norm
    double margin  # the distance to the nearest bound at which probabilities vanish

cdef int innovation_code(str name) except -1
cdef bint set_shape(Shape* shape, int kind, int series) noexcept nogil
cdef bint is_valid(const Shape* shape, const double* means, const double* dependence) noexcept nogil
cdef void set_dependence(Innovation* law, const Shape* shape, const double* dependence, double edge) noexcept nogil
cdef void set_means(Innovation* law, const Shape* shape, const Means* means, int row, double edge) noexcept nogil
cdef void fill_rates(
    double* rates, double* log_norms, const Means* means, int first, int count, int rows, double beta, double edge,
    const Loops* loops
) noexcept nogil
cdef double log_rate(const Innovation* law, const Shape* shape, int j) noexcept nogil
cdef double plain_terms(double* out, const Factor* factor, double tilt, int count, const Loops* loops) noexcept nogil
cdef void log_terms(
    double* out, const Factor* factor, const double* inverse_factorials, int count, const Loops* loops
) noexcept nogil
cdef bint tabulate_growth(Factor* factor, int count, int order, const Loops* loops, Arena* arena) noexcept nogil
cdef void differentiate_terms(
    double** jet, const double* values, const Factor* factor, int first, int count
) noexcept nogil


cdef inline Quotient term_ratios(const Factor* factor, double tilt) noexcept nogil:
    """Term n + 1 over term n, with the rate multiplied by `tilt`."""
    cdef double rate = factor.rate * tilt
    return Quotient(rate, rate * factor.beta, 1, factor.has_rate)


cdef inline double common_mean(const Shape* shape, const double* dependence) noexcept nogil:
    """The part of every series' mean that comes from a count which they share."""
    return dependence[0] if shape.coupling == BY_COMMON else 0
