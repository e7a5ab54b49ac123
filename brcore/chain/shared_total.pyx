"""Adding two innovations that share out one total: the sum over n of P(total = n) (p S1 + q S2)^n, by Horner's rule.

S1 and S2 move a joint pmf up by one count of each series, and each unit of the total goes to the first with chance p.
The cost is the cells times the totals, not times the pairs of innovations. No term is negative, so tails keep their
digits.
"""

import numpy as np

cimport numpy as cnp
from libc.stddef cimport ptrdiff_t
from libc.string cimport memcpy

from brcore.support.arrays cimport doubles, with_axes

cnp.import_array()

cdef extern from "shared_total.h" nogil:
    enum:
        LANES "BR_STAGE_LANES"

    ctypedef void (*Stage "br_stage")(
        double*, const double*, const double*, ptrdiff_t, ptrdiff_t, ptrdiff_t, ptrdiff_t, double, double, double
    ) noexcept nogil
    Stage br_fastest_stage()

cdef Stage STAGE = br_fastest_stage()


def add_shared_total(pmf, totals, double p, double q):
    """The joint pmf after the innovations, on the same counts. `totals` is the total's pmf from 0."""
    cdef cnp.ndarray before = with_axes(pmf, 2), chances = with_axes(totals, 1)
    cdef Py_ssize_t rows = before.shape[0], width = before.shape[1], n, i
    cdef Py_ssize_t stride = (width + 2 * LANES - 1) // LANES * LANES, size = (rows + 1) * stride
    # Two sums take turns, each with zeros above it and to its left. The pmf comes third, laid out alike.
    cdef cnp.ndarray scratch = np.zeros(3 * size + LANES), result = np.empty((rows, width))
    cdef double* aligned = doubles(scratch) + LANES - <size_t>doubles(scratch) // sizeof(double) % LANES
    cdef double* sums = aligned + stride + LANES
    cdef double* source = sums + 2 * size
    cdef const double* cells = doubles(before)
    cdef const double* total = doubles(chances)
    cdef double* out = doubles(result)
    # Rounding leaves p + q off 1, and its nth power n times as far.
    cdef double excess = max(p, q) - 1 + min(p, q), chance
    with nogil:
        for i in range(rows):
            memcpy(source + i * stride, cells + i * width, width * sizeof(double))
        for n in range(min(chances.shape[0], rows + width - 1) - 1, -1, -1):
            chance = total[n] - total[n] * n * excess
            # With n moves still to come, the cells beyond a diagonal will leave the window.
            STAGE(
                sums + n % 2 * size, sums + (n + 1) % 2 * size, source, rows, width, stride, rows + width - 1 - n,
                chance, p, q,
            )
        for i in range(rows):
            memcpy(out + i * width, sums + i * stride, width * sizeof(double))
    return result
