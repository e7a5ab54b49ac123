# One Newton step that stays within a box, damped where the function is not concave.

from libc.math cimport INFINITY, fabs, sqrt

from brcore.search.box cimport Box, Point
from brcore.support.workspace cimport Arena, take, take_bytes

cdef double MIN_DAMPING = 1e-6, MAX_DAMPING = 1e30
# A pivot below this share of its diagonal is rounding.
cdef double SMALLEST_PIVOT = 1e-12
# A coordinate that could change the value by less than this is left where it is.
cdef double NO_EFFECT = 1e-24


cdef bint open_box(Box* box, int size, const double* lower, const double* upper, Arena* arena) noexcept nogil:
    box.size, box.lower, box.upper = size, lower, upper
    box.step, box.residual, box.scales = take(arena, size), take(arena, size), take(arena, size)
    box.factor = take(arena, size * size)
    box.free = <int*>take_bytes(arena, size * sizeof(int))
    return not arena.failed


cdef bint _factorise(Box* box, const Point* point, int count, double damping) noexcept nogil:
    """Cholesky's factor of minus the Hessian in the free coordinates, with its diagonal raised by `damping`."""
    cdef double* factor = box.factor
    cdef double entry, diagonal
    cdef int i, j, k
    for i in range(count):
        diagonal = _curvature(point, box.free[i])
        for j in range(i + 1):
            entry = -point.slopes.hessian[box.free[i] * box.size + box.free[j]]
            if j == i:
                entry += damping * box.scales[box.free[i]]
            for k in range(j):
                entry -= factor[i * count + k] * factor[j * count + k]
            if j < i:
                factor[i * count + j] = entry / factor[j * count + j]
            elif entry > SMALLEST_PIVOT * diagonal:
                factor[i * count + i] = sqrt(entry)
            else:
                return False
    return True


cdef inline double _curvature(const Point* point, int i) noexcept nogil:
    """A positive scale for coordinate i, also where the likelihood is straight along it."""
    cdef double slope = fabs(point.slopes.gradient[i])
    return max(fabs(point.slopes.hessian[i * (point.slopes.size + 1)]), 1e-6 * slope * min(slope, 1))


cdef void _set_scales(Box* box, const Point* point, int count) noexcept nogil:
    """Each coordinate's curvature, raised where a mixed derivative dwarfs it.

    Otherwise one such pair, like a mean near 0 and its covariate, would need damping that makes all the rest crawl.
    """
    cdef double* scales = box.scales
    cdef double excess
    cdef int i, j, u, v
    for u in range(count):
        scales[box.free[u]] = _curvature(point, box.free[u])
    for u in range(count):
        for v in range(u):
            i, j = box.free[u], box.free[v]
            excess = fabs(point.slopes.hessian[i * box.size + j]) / sqrt(scales[i] * scales[j])
            if 2 < excess < INFINITY:
                scales[i] *= excess / 2
                scales[j] *= excess / 2


cdef void _solve(const double* factor, double* vector, int count) noexcept nogil:
    cdef int i, k
    for i in range(count):
        for k in range(i):
            vector[i] -= factor[i * count + k] * vector[k]
        vector[i] /= factor[i * count + i]
    for i in range(count - 1, -1, -1):
        for k in range(i + 1, count):
            vector[i] -= factor[k * count + i] * vector[k]
        vector[i] /= factor[i * count + i]


cdef int _list_free(Box* box, const Point* point) noexcept nogil:
    """The coordinates that are neither held by a bound nor without effect."""
    cdef int count = 0, i
    cdef double slope, reach
    for i in range(box.size):
        slope, reach = point.slopes.gradient[i], 1 + fabs(point.at[i])
        if (point.at[i] <= box.lower[i] and slope <= 0) or (point.at[i] >= box.upper[i] and slope >= 0):
            continue
        if (fabs(slope) + _curvature(point, i) * reach) * reach > NO_EFFECT:
            box.free[count] = i
            count += 1
    return count


cdef double plan_step(Box* box, const Point* point, double* damping) noexcept nogil:
    """Climb the quadratic model, holding each coordinate at any bound it meets. Returns the slope along the step."""
    cdef int size = box.size, count = _list_free(box, point), blocked, i, j, k
    cdef double* step = box.step
    cdef double* residual = box.residual
    cdef double share, room, slope = 0
    for i in range(size):
        step[i] = 0
    damping[0] = 0
    _set_scales(box, point, count)
    while count:
        if not _factorise(box, point, count, damping[0]):
            # One more doubling than is needed, or the step along a nearly flat direction would be huge.
            damping[0] = max(damping[0], MIN_DAMPING)
            while not _factorise(box, point, count, damping[0]) and damping[0] < MAX_DAMPING:
                damping[0] *= 2
            damping[0] *= 2
            if not _factorise(box, point, count, damping[0]):
                return 0
        for k in range(count):
            i = box.free[k]
            residual[k] = point.slopes.gradient[i] - damping[0] * box.scales[i] * step[i]
            for j in range(size):
                residual[k] += point.slopes.hessian[i * size + j] * step[j]
        _solve(box.factor, residual, count)
        share, blocked = 1, -1
        for k in range(count):
            i = box.free[k]
            room = (box.upper[i] if residual[k] > 0 else box.lower[i]) - point.at[i] - step[i]
            if fabs(residual[k]) * share > fabs(room):
                share, blocked = max(room / residual[k], 0), k
        for k in range(count):
            step[box.free[k]] += share * residual[k]
        if blocked < 0:
            break
        i = box.free[blocked]
        step[i] = (box.upper[i] if residual[blocked] > 0 else box.lower[i]) - point.at[i]
        count -= 1
        box.free[blocked] = box.free[count]
    for i in range(size):
        slope += point.slopes.gradient[i] * step[i]
    return slope
