# The points that climbs have passed through. A climb that could step onto one would only repeat the rest of that climb.

from libc.math cimport fabs
from libc.string cimport memcpy

from brcore.search.box cimport Box, Point
from brcore.search.climb cimport Trail

# A point serves as a step's end if it gains between these shares of the slope, where a quadratic gains a half,
cdef double LEAST_GAIN = 0.25, MOST_GAIN = 3
# and its squared distance from the planned end, in the model's own measure, is within this share of the step's.
cdef double NEAR_END = 0.5
# A model that needs more damping than this says too little about where the climb is going.
cdef double TRUSTED_DAMPING = 1


cdef void extend_trail(Trail* trail, const Point* point) noexcept nogil:
    cdef int size = point.slopes.size
    if trail.count < trail.room:
        trail.values[trail.count] = point.value
        memcpy(trail.points + <size_t>trail.count * size, point.at, size * sizeof(double))
        trail.count += 1


cdef void note_best(Trail* trail, const Point* best, bint converged) noexcept nogil:
    cdef size_t size = best.slopes.size
    trail.best.value, trail.converged = best.value, converged
    memcpy(trail.best.at, best.at, size * sizeof(double))
    memcpy(trail.best.slopes.gradient, best.slopes.gradient, size * sizeof(double))
    memcpy(trail.best.slopes.hessian, best.slopes.hessian, size * size * sizeof(double))


cdef double _distance_from_end(Box* box, const Point* point, const double* other, double damping) noexcept nogil:
    cdef double* gap = box.residual
    cdef double curve = 0, drop = 0, entry
    cdef int i, j
    for i in range(box.size):
        gap[i] = step_to(box, i, point.at[i], other[i]) - box.step[i]
        entry = (box.diagonal[i] + (damping * box.scales[i] if box.step[i] else 0)) * gap[i]
        for j in range(i):
            entry -= 2 * point.slopes.hessian[i * box.size + j] * gap[j]
        curve += entry * gap[i]
        if box.step[i] == box.below[i] or box.step[i] == box.above[i]:  # the slope does not vanish at a bound
            drop += fabs(point.slopes.gradient[i] * gap[i])
    return fabs(curve) + drop


cdef bint joins_trail(const Trail* trail, Box* box, const Point* point, double slope, double damping) noexcept nogil:
    """Whether a point of the trail would do as the end of the step just planned."""
    cdef int k
    for k in range(trail.count if damping <= TRUSTED_DAMPING else 0):
        if (
            LEAST_GAIN * slope < trail.values[k] - point.value < MOST_GAIN * slope
            and _distance_from_end(box, point, trail.points + <size_t>k * box.size, damping) < NEAR_END * slope
        ):
            return True
    return False
