# The public C API of brcore. Later versions only add to it: no name, value or signature here will change.
#
# No function needs the GIL, prints, or keeps state of its own. Prepared data is only read, so any number of threads may
# use it at once. Parameters are in the order of `Model.param_names`: the coefficients (m or alpha), the means, then
# beta, phi or the betas, then l if it was prepared as NaN. include/brcore.h gives the same API to C and C++.
#
# Data comes from `prepare`, or for a model with any terms from `PyCapsule_GetPointer(model.capsule(), "brcore.data")`.
# That stays valid while the capsule lives.

from libc.stdint cimport int64_t

cdef enum:
    API_VERSION = 2

cdef enum:  # status
    OK = 0
    OUTSIDE_DOMAIN = 1  # the value is set to -inf, and any derivatives to NaN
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

# NULL is allowed, and so is a capsule's data, which it leaves alone.
cdef void free_data(void* data) noexcept nogil

# From version 2.

# The log-likelihood, its gradient, and its `count` x `count` second derivatives.
cdef int hessian(
    const void* data, const double* params, int count, double* value, double* gradient, double* second
) noexcept nogil

# The same three for `vectors` x `count` parameters in row order, with each vector's results one after another. All are
# filled in even if the status is OUTSIDE_DOMAIN, which says that at least one vector is.
cdef int loglike_batch(
    const void* data, const double* params, int64_t vectors, int count, double* values
) noexcept nogil
cdef int score_batch(
    const void* data, const double* params, int64_t vectors, int count, double* values, double* gradients
) noexcept nogil
cdef int hessian_batch(
    const void* data, const double* params, int64_t vectors, int count, double* values, double* gradients,
    double* seconds
) noexcept nogil

# `transition_logpmf` for `rows` x `series` counts, each row under its own row of `rows` x `count` parameters.
# `gradients` is NULL, or receives `rows` x `count` derivatives. The status is as for a batch.
cdef int logpmf_rows(
    const int64_t* y, const int64_t* given, int64_t rows, int series, int thinning, int innovation, double l,
    const double* params, int count, double* values, double* gradients
) noexcept nogil
