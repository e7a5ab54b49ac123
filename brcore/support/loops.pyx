"""The choice of inner loops for this processor."""

cdef extern from "lanes.h" nogil:
    enum:
        BR_PORTABLE, BR_AVX2
    const Loops** br_all_loops
    int br_best_instructions()

cdef int BEST = br_best_instructions()


cdef const Loops* select_loops(bint portable, bint narrow=False) noexcept nogil:
    return br_all_loops[BR_PORTABLE if portable else min(BEST, <int>BR_AVX2) if narrow else BEST]


def instruction_set():
    """The name of the loops in use: "avx512", "avx2", "portable" or "scalar"."""
    return select_loops(False).name.decode()
