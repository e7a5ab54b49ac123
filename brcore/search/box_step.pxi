# One Newton step that stays within a box, damped where the function is not concave.
#
# Far from a peak, the likelihood is like a logarithm in a mean, a beta or 1/l that is too large, and no parabola fits.
# Such a coordinate then moves in its fourth root, which is nearly a log but can reach 0. The root is scaled to have
# slope 1 at the point, so only the Hessian's diagonal changes.

from libc.math cimport INFINITY, fabs, sqrt

from brcore.search.box cimport Box, Point
from brcore.support.workspace cimport Arena, take, take_bytes

cdef double MIN_DAMPING = 1e-6, MAX_DAMPING = 1e30
# A pivot below this share of its diagonal is rounding.
cdef double SMALLEST_PIVOT = 1e-12
# A coordinate that could change the value by less than this is left where it is.
cdef double NO_EFFECT = 1e-24
# Below this, the curvature that a root adds could overflow.
cdef double SMALLEST_ROOTED = 1e-100


cdef bint open_box(Box* box, int size, const double* lower, const double* upper, Arena* arena) noexcept nogil:
    box.size, box.lower, box.upper = size, lower, upper
    box.step, box.residual, box.scales = take(arena, size), take(arena, size), take(arena, size)
    box.below, box.above, box.diagonal = take(arena, size), take(arena, size), take(arena, size)
    box.factor = take(arena, size * size)
    box.in_roots = <bint*>take_bytes(arena, size * sizeof(bint))
    box.free = <int*>take_bytes(arena, size * sizeof(int))
    return not arena.failed


cdef inline double step_to(const Box* box, int i, double start, double end) noexcept nogil:
    """The step that takes coordinate i from `start` to `end`."""
    return 4 * start * (sqrt(sqrt(end / start)) - 1) if box.in_roots[i] else end - start


cdef inline double end_of(const Box* box, int i, double start, double step) noexcept nogil:
    """Where a step takes coordinate i. Rounding must not leave it a hair from a bound that it was sent to."""
    cdef double root
    if step == 0:
        return start
    if step <= box.below[i]:
        return box.lower[i]
    if step >= box.above[i]:
        return box.upper[i]
    if box.in_roots[i]:
        root = 1 + step / (4 * start)
        return min(max(start * (root * root) * (root * root), box.lower[i]), box.upper[i])
    return min(max(start + step, box.lower[i]), box.upper[i])


cdef void _set_model(Box* box, const Point* point, bint far) noexcept nogil:
    cdef double at, slope, curve
    cdef bint is_scale
    cdef int i
    for i in range(box.size):
        at, slope, curve = point.at[i], point.slopes.gradient[i], -point.slopes.hessian[i * (box.size + 1)]
        is_scale = box.lower[i] > 0 or (box.lower[i] == 0 and box.upper[i] == INFINITY)
        box.in_roots[i] = far and is_scale and slope < 0 and at > SMALLEST_ROOTED
        if box.in_roots[i]:
            curve -= 0.75 * slope / at
        # Turning a convex coordinate over spares the others the damping that it would need.
        box.diagonal[i] = fabs(curve) if far else curve
        box.below[i], box.above[i] = step_to(box, i, at, box.lower[i]), step_to(box, i, at, box.upper[i])


cdef bint _factorise(Box* box, const Point* point, int count, double damping) noexcept nogil:
    """Cholesky's factor of minus the Hessian in the free coordinates, with its diagonal raised by `damping`."""
    cdef double* factor = box.factor
    cdef double entry, diagonal
    cdef int i, j, k
    for i in range(count):
        diagonal = _curvature(box, point, box.free[i])
        for j in range(i + 1):
            entry = -point.slopes.hessian[box.free[i] * box.size + box.free[j]]
            if j == i:
                entry = box.diagonal[box.free[i]] + damping * box.scales[box.free[i]]
            for k in range(j):
                entry -= factor[i * count + k] * factor[j * count + k]
            if j < i:
                factor[i * count + j] = entry / factor[j * count + j]
            elif entry > SMALLEST_PIVOT * diagonal:
                factor[i * count + i] = sqrt(entry)
            else:
                return False
    return True


cdef inline double _curvature(const Box* box, const Point* point, int i) noexcept nogil:
    """A positive scale for coordinate i, also where the likelihood is straight along it."""
    cdef double slope = fabs(point.slopes.gradient[i])
    return max(fabs(box.diagonal[i]), 1e-6 * slope * min(slope, 1))


cdef void _set_scales(Box* box, const Point* point, int count) noexcept nogil:
    """Each coordinate's curvature, raised where a mixed derivative dwarfs it.

    Otherwise one such pair, like a mean near 0 and its covariate, would need damping that makes all the rest crawl.
    """
    cdef double* scales = box.scales
    cdef double excess
    cdef int i, j, u, v
    for u in range(count):
        scales[box.free[u]] = _curvature(box, point, box.free[u])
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
        if (fabs(slope) + _curvature(box, point, i) * reach) * reach > NO_EFFECT:
            box.free[count] = i
            count += 1
    return count


cdef double plan_step(Box* box, const Point* point, double* damping, bint far) noexcept nogil:
    """Climb the quadratic model, holding each coordinate at any bound it meets. Returns the slope along the step."""
    _set_model(box, point, far)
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
                residual[k] += (-box.diagonal[i] if j == i else point.slopes.hessian[i * size + j]) * step[j]
        _solve(box.factor, residual, count)
        share, blocked = 1, -1
        for k in range(count):
            i = box.free[k]
            room = (box.above[i] if residual[k] > 0 else box.below[i]) - step[i]
            if fabs(residual[k]) * share > fabs(room):
                share, blocked = max(room / residual[k], 0), k
        for k in range(count):
            step[box.free[k]] += share * residual[k]
        if blocked < 0:
            break
        i = box.free[blocked]
        step[i] = box.above[i] if residual[blocked] > 0 else box.below[i]
        count -= 1
        box.free[blocked] = box.free[count]
    for i in range(size):
        slope += point.slopes.gradient[i] * step[i]
    return slope
