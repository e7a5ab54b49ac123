from libc.stdint cimport int64_t

from brcore.likelihood.layout cimport Layout
from brcore.likelihood.levels cimport Past
from brcore.likelihood.sums.cohort cimport Cohort
from brcore.likelihood.terms cimport Outside

cdef enum:
    MAX_COUNT = 100000
    MAX_ROW_TOTAL = 200000
    MAX_TRANSITIONS = 100000000
    MAX_REGIMES = 2

# Data prepared for many evaluations. Nothing writes to it afterwards, so threads may share it.
ctypedef struct Transitions:
    Layout layout
    bint is_lent  # to the C API by a Python object, which alone may discard it
    int given  # transitions as given
    int* index  # the distinct transition for each one given
    Past past  # for a level; its arrays are the caller's

    # The distinct transitions, regime by regime, and within a regime in an order that suits the sums.
    int count
    int64_t* counts  # the last counts and then the next
    double* weights
    double* regressors  # a column of `given` for each
    double* log_exposures  # the same, for each series
    int* past_rows
    int starts[MAX_REGIMES]
    Cohort cohorts[MAX_REGIMES]

    # Joined data has a part for each series, and of the above only `layout`, `is_lent`, `given`, `index` and `count`.
    const Transitions** parts  # NULL unless joined; the parts themselves are the caller's
    int* places  # part by part, where each of its parameters is among those of the whole

cdef bint counts_are_valid(const int64_t* counts, Py_ssize_t rows, int series) noexcept nogil
cdef Transitions* prepare(
    const Layout* layout, const int64_t* last, const int64_t* following, int given, const Outside* outside, bint paired
) noexcept nogil
cdef void discard(Transitions* data) noexcept nogil
