cimport numpy as cnp

from brcore.likelihood.layout cimport Layout
from brcore.likelihood.terms cimport Outside
from brcore.likelihood.transitions cimport Transitions
from brcore.support.loops cimport Loops

cdef list read_model(
    Layout* layout, Outside* outside, str thinning, str innovation, Py_ssize_t series, l, terms, Py_ssize_t rows
)
cdef cnp.ndarray checked_counts(values)


cdef class Likelihood:
    cdef Transitions* data
    cdef const Loops* loops
    cdef list past_arrays
    cdef tuple parts  # if it is joined, the likelihoods whose data it points to
