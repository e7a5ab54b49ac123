# The public C API of brcore. Later versions only add to it: no name, value or signature here will change.
#
# No function needs the GIL, prints, or keeps state of its own. Prepared data is only read, so any number of threads may
# use it at once. Parameters are in the order of `Model.param_names`: the coefficients (m or alpha), the means, then
# beta, phi or the betas, then l if it was prepared as NaN.

from libc.stdint cimport int64_t

cdef enum:
    API_VERSION = 1

cdef enum:  # status
    OK = 0
    OUTSIDE_DOMAIN = 1  # the value is set to -inf, and any gradient to NaN
    BAD_ARGUMENT = 2  # a NULL pointer, an unknown family, a wrong number of parameters, or too few rows
    BAD_COUNT = 3  # a count that is negative or above the limits
    NO_MEMORY = 4

cdef enum:  # thinning
    BETA_NB = 0
    MODIFIED_NB = 1
    BINOMIAL = 2

cdef enum:  # innovation
    BVNB = 0
    BP = 1
    NEGBIN = 2
    POISSON = 3

cdef enum:
    MISSING = -2147483647  # a count that was not observed: transitions that touch its row are left out

# The version of the installed library, which is at least the API_VERSION that a caller was compiled with.
cdef int api_version() noexcept nogil

# Copy and index `rows` x `series` counts in row order. `l` is for BETA_NB only, where NaN makes it a parameter.
cdef int prepare(
    void** data, const int64_t* counts, int64_t rows, int series, int thinning, int innovation, double l
) noexcept nogil

# The number of parameters, or -1 for NULL.
cdef int parameter_count(const void* data) noexcept nogil

cdef int loglike(const void* data, const double* params, int count, double* value) noexcept nogil

# The log-likelihood and its `count` first derivatives.
cdef int score(const void* data, const double* params, int count, double* value, double* gradient) noexcept nogil

# The log-probability of the counts `y` one period after `given`.
cdef int transition_logpmf(
    const int64_t* y, const int64_t* given, int series, int thinning, int innovation, double l, const double* params,
    int count, double* value
) noexcept nogil

# NULL is allowed.
cdef void free_data(void* data) noexcept nogil
