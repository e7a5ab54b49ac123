"""The chain's inner loops. They are kept apart from the NumPy glue, which is barely optimised."""

import numpy as np

cimport numpy as cnp
from libc.math cimport isfinite
from libc.string cimport memcpy, memset

from brcore.support.arrays cimport doubles, with_axes
from brcore.support.loops cimport LANES, PAD, Loops, select_loops

cnp.import_array()

cdef enum:
    GROUP = 24  # a panel's nodes, and a block's weights

NODES = GROUP


def convolve_directly(cnp.ndarray pmf not None, cnp.ndarray backwards not None):
    """Add a pair of innovations to a joint pmf. `backwards` is their table with each row reversed."""
    pmf, backwards = with_axes(pmf, 2), with_axes(backwards, 2)
    cdef int rows = pmf.shape[0], width = pmf.shape[1], depth = backwards.shape[0], taps = backwards.shape[1], i, a, b
    cdef cnp.ndarray result = np.zeros((rows, width)), scratch = np.zeros(2 * (width + PAD) + LANES)
    cdef const double* source = doubles(pmf)
    cdef const double* table = doubles(backwards)
    cdef double* out = doubles(result)
    cdef double* signal = doubles(scratch) + PAD
    cdef double* moved = signal + width + PAD
    cdef const Loops* loops = select_loops(False)
    with nogil:
        for i in range(rows):
            memcpy(signal, source + i * width, width * sizeof(double))
            for a in range(min(depth, rows - i)):
                loops.correlate(moved, width, table + a * taps, taps, signal, width, 1 - taps)
                for b in range(width):
                    out[(i + a) * width + b] += moved[b]
    return result


def lagrange(nodes, points):
    """The weights that interpolate from the nodes to each point, by the barycentric formula."""
    cdef cnp.ndarray known = with_axes(nodes, 1), wanted = with_axes(points, 1)
    cdef Py_ssize_t count = known.shape[0], rows = wanted.shape[0], i, n
    cdef cnp.ndarray result = np.zeros((rows, count)), scales = np.ones(count)
    cdef const double* node = doubles(known)
    cdef const double* point = doubles(wanted)
    cdef double* scale = doubles(scales)
    cdef double* out = doubles(result)
    cdef double total
    with nogil:
        for n in range(count):
            for i in range(count):
                if i != n:
                    scale[n] *= (node[count - 1] - node[0]) / (node[n] - node[i])
        for i in range(rows):
            total = 0
            for n in range(count):
                out[n] = scale[n] / (point[i] - node[n])
            for n in range(count):
                total += out[n]
            if isfinite(total):
                total = 1 / total
                for n in range(count):
                    out[n] *= total
            else:  # the point is a node
                for n in range(count):
                    out[n] = point[i] == node[n]
            out += count
    return result


def chebyshev(points, Py_ssize_t count):
    """Chebyshev's first `count` polynomials, two at least, as rows over the points."""
    cdef cnp.ndarray wanted = with_axes(points, 1)
    cdef Py_ssize_t width = wanted.shape[0], i, n
    if count < 2:
        raise ValueError("there must be two polynomials at least")
    cdef cnp.ndarray result = np.empty((count, width))
    cdef const double* point = doubles(wanted)
    cdef double* out = doubles(result)
    with nogil:
        for i in range(width):
            out[i], out[width + i] = 1, point[i]
        for n in range(2, count):
            for i in range(width):
                out[n * width + i] = 2 * point[i] * out[(n - 1) * width + i] - out[(n - 2) * width + i]
    return result


cdef inline void _add_moments(double* out, double* points, const double* weights) noexcept nogil:
    """Add weights * T_n(points) to out[n], held as LANES partial sums. The points are overwritten."""
    cdef double terms[2][GROUP]
    cdef Py_ssize_t n, i, lane
    # T_-1 is T_1, so the recurrence can start there.
    for i in range(GROUP):
        terms[0][i], terms[1][i] = weights[i], weights[i] * points[i]
        points[i] *= 2
    for n in range(GROUP // 2):
        for i in range(GROUP):
            terms[1][i] = points[i] * terms[0][i] - terms[1][i]
        for i in range(GROUP // LANES):
            for lane in range(LANES):
                out[2 * n * LANES + lane] += terms[0][i * LANES + lane]
                out[(2 * n + 1) * LANES + lane] += terms[1][i * LANES + lane]
        for i in range(GROUP):
            terms[0][i] = points[i] * terms[1][i] - terms[0][i]


def block_moments(values, Py_ssize_t length, blocks, places, Py_ssize_t leaf, starts, Py_ssize_t width):
    """For each start, the sums of values[z] T_n(t) over z from there on, as t goes from -1 to 1 in `width` counts.

    The values are 0 from `length` on. `blocks`, `places` and `leaf` are as in `shifted`, and give as many sums as a
    block has weights.
    """
    cdef cnp.ndarray singles = with_axes(values, 1), tree = with_axes(blocks, 2), within = with_axes(places, 1)
    cdef cnp.ndarray firsts = np.array(starts, dtype=np.int64).reshape(-1)
    cdef Py_ssize_t total = singles.shape[0], leaves = total // max(leaf, 1), i, n, z, start, end, size, level_at, taken
    if not (leaves * leaf == total >= length and leaves & (leaves - 1) == 0 and tree.shape[0] == 2 * leaves - 1):
        raise ValueError("the blocks do not fit the values")
    if tree.shape[1] != GROUP or within.shape[0] != GROUP or width < 2:
        raise ValueError(f"a block must have {GROUP} weights, and a panel two counts at least")
    cdef cnp.ndarray result = np.zeros((firsts.shape[0], GROUP))
    cdef const cnp.int64_t* first = <cnp.int64_t*>cnp.PyArray_DATA(firsts)
    cdef const double* single = doubles(singles)
    cdef const double* block = doubles(tree)
    cdef const double* place = doubles(within)
    cdef double* out = doubles(result)
    cdef double points[GROUP]
    cdef double weights[GROUP]
    cdef double sums[GROUP * LANES]
    cdef double scale = 2.0 / (width - 1)
    with nogil:
        for i in range(firsts.shape[0]):
            start = first[i]
            z, end = max(start, 0), start + width
            memset(sums, 0, sizeof(sums))
            while z < min(end, length):
                if z % leaf == 0 and z + leaf <= end:
                    size, level_at = leaf, 0
                    while size < total and z % (2 * size) == 0 and z + 2 * size <= end:
                        level_at += total // size
                        size *= 2
                    memcpy(weights, block + (level_at + z // size) * GROUP, sizeof(weights))
                    for n in range(GROUP):
                        points[n] = (z - start + place[n] * (size - 1)) * scale - 1
                    z += size
                else:
                    taken = min(<Py_ssize_t>GROUP, leaf - z % leaf, end - z)
                    for n in range(GROUP):
                        points[n] = (z - start + n) * scale - 1
                        weights[n] = single[z + n] if n < taken else 0
                    z += taken
                _add_moments(sums, points, weights)
            for n in range(GROUP * LANES):
                out[i * GROUP + n // LANES] += sums[n]
    return result
