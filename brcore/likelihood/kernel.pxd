from brcore.support.jets cimport Slopes
from brcore.support.loops cimport Loops
from brcore.likelihood.transitions cimport Transitions
from brcore.support.workspace cimport Status, Workspace

cdef Status evaluate(
    const Transitions* data, const double* params, const Loops* loops, Workspace* space, double* value, double* logs
) noexcept nogil
cdef Status differentiate(
    const Transitions* data, const double* params, const Loops* loops, Workspace* space, double* value, Slopes* slopes
) noexcept nogil


cdef class Likelihood:
    cdef Transitions* data
    cdef const Loops* loops
