from brcore.laws.innovation cimport Coupling
from brcore.likelihood.sums.cohort cimport Cohort, Pairing

cdef enum:
    # The terms of the paired sum span about exp(n/e) for a total of n, which must leave room within a double.
    PAIRED_COUNT = 1200

cdef bint build_pairing(Cohort* cohort, Coupling coupling) noexcept nogil
cdef void discard_pairing(Pairing* pairing) noexcept nogil
