"""Starts for a likelihood's search, from each series' moments. In NumPy these took an eighth of a small fit."""

cimport numpy as cnp
from libc.math cimport isnan

from brcore.likelihood.sums.family cimport MAX_SERIES
from brcore.support.arrays cimport doubles, with_axes

cnp.import_array()

# How much spread the innovations are given: what the thinning leaves, more than all there is, or that of rare bursts.
cdef enum Spread:
    WHAT_REMAINS
    MORE_THAN_ALL
    IN_BURSTS

REMAINING, ALL, BURST = WHAT_REMAINS, MORE_THAN_ALL, IN_BURSTS

# A fitted share of survivors stays within these. The last keeps a constant series from dividing by 0.
cdef double LEAST_SHARE = 0.05, MOST_SHARE = 0.95, TINY = 1e-9

ctypedef struct Moments:
    double units, level  # the means of what is thinned, and of the next count
    double before, after, lagged  # the variances of the last count and of the next, and their covariance


cdef Moments _moments(const double* last, const double* following, Py_ssize_t rows, Py_ssize_t stride) noexcept:
    cdef Moments of = Moments(0, 0, 0, 0, 0)
    cdef Py_ssize_t t
    cdef double x, y
    for t in range(rows):
        of.units += last[t * stride]
        of.level += following[t * stride]
    of.units, of.level = of.units / rows, of.level / rows
    for t in range(rows):
        x, y = last[t * stride] - of.units, following[t * stride] - of.level
        of.before, of.after, of.lagged = of.before + x * x, of.after + y * y, of.lagged + x * y
    return Moments(of.units + TINY, of.level + TINY, of.before / rows + TINY, of.after / rows, of.lagged / rows)


cdef double _excess(const Moments* of, double alpha, double l, int sign, Spread spread, Py_ssize_t rows) noexcept:
    cdef double mean = of.level - alpha * of.units, thinned = alpha * (1 + sign * alpha) * of.units
    cdef double whole = max(2 * (of.after - of.level) / (of.level * of.level), 0.6)
    if spread != WHAT_REMAINS:
        return whole if spread == MORE_THAN_ALL else min(8 * whole, rows / 4.0)
    if l:
        thinned *= 1 + (of.units + 1 + of.before / of.units) / (l - 1)
    return min(max((of.after - alpha * (2 * of.lagged - alpha * of.before) - thinned - mean) / (mean * mean), 0.05), 3)


def moment_starts(last, following, designs, int shift, int offspring_sign):
    """An array of (3, designs, series): the coefficients, the innovation means and their (variance - mean) / mean^2.

    A row of `designs` has the survivors' share of the mean of the smallest series, the third smallest and so on, and of
    the others, with NaN for the share that least squares gives; then the spread; then l, or 0 if the thinning has none.
    """
    cdef cnp.ndarray before = with_axes(last, 2), after = with_axes(following, 2), table = with_axes(designs, 2)
    cdef Py_ssize_t rows = before.shape[0], series = before.shape[1], count = table.shape[0], i, j
    if after.shape[0] != rows or after.shape[1] != series or table.shape[1] != 4 or series > MAX_SERIES:
        raise ValueError("expected counts of one shape, and designs in rows of four")
    cdef cnp.npy_intp[3] shape = [3, count, series]
    cdef cnp.ndarray made = cnp.PyArray_EMPTY(3, shape, cnp.NPY_DOUBLE, False)
    cdef const double* design
    cdef double* out
    cdef double most, alpha
    cdef Moments[MAX_SERIES] each
    cdef Moments of
    cdef int rank
    for j in range(series):
        each[j] = _moments(doubles(before) + j, doubles(after) + j, rows, series)
    for j in range(series):
        of, rank = each[j], 0
        for i in range(series):
            rank += each[i].level < of.level or (each[i].level == of.level and each[i].after < of.after)
        of.units += shift
        most = min(of.level / of.units, 1)
        for i in range(count):
            design, out = doubles(table) + 4 * i, doubles(made) + i * series + j
            alpha = design[rank % 2] * most
            if isnan(alpha):
                alpha = min(max(of.lagged / of.before, LEAST_SHARE * most), MOST_SHARE * most)
            out[0], out[count * series] = alpha * design[3] if design[3] else alpha, of.level - alpha * of.units
            out[2 * count * series] = _excess(&of, alpha, design[3], offspring_sign, <Spread><int>design[2], rows)
    return made
