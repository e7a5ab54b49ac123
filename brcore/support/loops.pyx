"""The choice of inner loops for this processor."""

cdef extern from "lanes.h" nogil:
    const Loops br_portable_loops
    const Loops* br_fastest_loops()


cdef const Loops* select_loops(bint portable) noexcept nogil:
    return &br_portable_loops if portable else br_fastest_loops()


def instruction_set():
    """The name of the loops in use: "avx2" or "portable"."""
    return br_fastest_loops().name.decode()
