from brcore.support.slopes cimport Slopes
from brcore.support.workspace cimport Arena

ctypedef struct Point:
    double value
    double* at
    Slopes slopes

ctypedef struct Box:
    int size
    const double* lower
    const double* upper
    double* step  # the last one planned
    int* free
    double* factor
    double* scales  # of the damping
    double* residual

cdef double MAX_DAMPING

cdef bint open_box(Box* box, int size, const double* lower, const double* upper, Arena* arena) noexcept nogil
cdef double plan_step(Box* box, const Point* point, double* damping) noexcept nogil
