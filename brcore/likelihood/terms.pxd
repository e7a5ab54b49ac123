from libc.stdint cimport int64_t, uint8_t

from brcore.laws.innovation cimport Means
from brcore.likelihood.layout cimport Layout
from brcore.likelihood.levels cimport Levels, Past
from brcore.likelihood.sums.evaluation cimport Laws
from brcore.support.loops cimport Loops

# What the terms read beside the counts, with a row for each transition. An absent term has NULL.
ctypedef struct Outside:
    const uint8_t* regimes
    const double* covariates
    const double* log_exposures
    const double* weights  # how much each transition counts, or NULL for once each
    const Past* past  # for a level
    const int64_t* past_rows  # the row of that which each transition enters

# How some rows of means came about, which is all that the chain rule needs to go back.
ctypedef struct Trace:
    int regime
    const double* regressors  # a column for each
    const double* log_exposures  # a column for each series
    size_t stride  # of those columns
    const Levels* levels
    const int* past_rows
    double* gains  # laid out like the means: the derivative of each mean's value in its parameter
    double* bases  # the same: the part of each value that is not the level's
    double* carried  # the same: what the level carries into each value, for a delta of 1

cdef void fill_regressors(
    double* out, const Layout* layout, const int64_t* last, const Outside* outside, Py_ssize_t row
) noexcept nogil
cdef double log_scale(const Layout* layout, const double* params, const double* regressors, int j) noexcept nogil
cdef Laws laws_of(const Layout* layout, const double* params, int regime) noexcept nogil
cdef void fill_means(
    const Means* means, const Trace* trace, const Layout* layout, const double* params, const Loops* loops
) noexcept nogil
