from libc.stdint cimport int64_t

from brcore.likelihood.layout cimport Layout
from brcore.support.workspace cimport Status, Workspace

cdef Status evaluate_rows(
    const Layout* layout, const int64_t* last, const int64_t* following, const double* params, int64_t rows,
    bint direct, Workspace* space, double* values, double* gradients
) noexcept nogil
