from brcore.likelihood.transitions cimport Transitions


cdef Transitions* join(const Transitions** parts, int count) except NULL
