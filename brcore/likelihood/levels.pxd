from brcore.likelihood.layout cimport Layout
from brcore.support.loops cimport Loops
from brcore.support.slopes cimport Slopes
from brcore.support.workspace cimport Arena

# Every row of the data in time order, whether or not a transition uses it. Each array has a column after a column.
ctypedef struct Past:
    int rows
    int window  # the first level comes from rows before this one
    const double* counts  # NaN where the count, or anything in e, is missing
    const double* covariates  # finite
    const double* log_exposures  # finite

# One evaluation's filters, with a column of `Past.rows` for each series.
ctypedef struct Levels:
    const Past* past
    double* outside  # e
    double* before  # L before each row, and then after the last; a series' slopes follow it, rho's and each gamma's
    double* weights  # a weighted level's b, laid out like `before`, with the slopes of its log; or NULL
    int columns  # of `before`, for each series
    double* pulls  # the log-likelihood's slope in each row's mean, which the chain rule gathers

cdef list read_past(Past* past, const Layout* layout, counts, covariates, exposure, Py_ssize_t window)
cdef bint filter_levels(
    Levels* levels, const Past* past, const Layout* layout, const double* params, int order, const Loops* loops,
    Arena* arena
) noexcept nogil
cdef void gather_carried(
    double* out, const Levels* levels, int j, int column, const int* rows, int count
) noexcept nogil
cdef bint add_level_curvature(
    Slopes* total, const Levels* levels, const Layout* layout, const double* params, const Loops* loops, Arena* arena
) noexcept nogil

cdef enum:
    # The columns of `Levels.before`.
    VALUE = 0
    BY_RHO = 1
    BY_GAMMA = 2
