"""The loops of `convolution` and `grid`. They are kept apart from that NumPy glue, which is barely optimised."""

import numpy as np

cimport numpy as cnp
from libc.math cimport isfinite
from libc.string cimport memcpy

from brcore.support.arrays cimport doubles, with_axes
from brcore.support.loops cimport LANES, PAD, Loops, select_loops

cnp.import_array()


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
