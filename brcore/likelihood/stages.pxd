from libc.stdint cimport int64_t

from brcore.likelihood.transitions cimport Transitions
from brcore.support.loops cimport Loops
from brcore.support.slopes cimport Slopes
from brcore.support.workspace cimport Status, Workspace

cdef Status evaluate(
    const Transitions* data, const double* params, const Loops* loops, Workspace* space, double* value, double* each
) noexcept nogil
cdef Status differentiate(
    const Transitions* data, const double* params, const Loops* loops, Workspace* space, double* value, Slopes* slopes
) noexcept nogil
cdef Status evaluate_batch(
    const Transitions* data, const double* params, int64_t vectors, const Loops* loops, Workspace* space,
    double* values, double* gradients, double* hessians
) noexcept nogil
