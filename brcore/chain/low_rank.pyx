"""A matrix as a short sum of outer products, by Gaussian elimination that stops once the remainder is rounding.

Each pivot is the largest entry of its row and its column in the remainder. Only those rows and columns are formed, so
a batch of terms costs little. Then one matrix product brings the whole remainder up to date, and it is checked.
"""

import numpy as np

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs

from brcore.support.arrays cimport doubles, with_axes

cnp.import_array()

# Entries below the first are rounding, if that lies between these shares of the largest. A flat matrix comes from long
# recurrences, and a finer cut would only fit their noise.
NEGLIGIBLE, LEAST_SHARE, MOST_SHARE = 1e-16, 1e-15, 2e-14
cdef enum:
    BATCH = 24
    MAX_MOVES = 8  # between rows and columns, in search of one pivot

# The rows of a matrix, or its columns, and the terms found so far along them.
ctypedef struct Lines:
    const double* matrix
    Py_ssize_t count, between, length, within
    double* terms


cdef Py_ssize_t _remainder(const Lines* lines, const double* other, Py_ssize_t at, Py_ssize_t found) noexcept nogil:
    """Put what the terms leave of one line in the place of the next term, and return where it is largest."""
    cdef Py_ssize_t length = lines.length, largest = 0, i, term
    cdef double* out = lines.terms + found * length
    cdef const double* earlier
    cdef double factor
    for i in range(length):
        out[i] = lines.matrix[at * lines.between + i * lines.within]
    for term in range(found):
        factor, earlier = other[term * lines.count + at], lines.terms + term * length
        for i in range(length):
            out[i] -= factor * earlier[i]
    for i in range(length):
        if fabs(out[i]) > fabs(out[largest]):
            largest = i
    return largest


cdef tuple _batch(cnp.ndarray matrix, Py_ssize_t row, double least):
    """Some terms, starting from a row that has an entry above `least`."""
    cdef Py_ssize_t height = matrix.shape[0], width = matrix.shape[1], found = 0, column, best, move, i
    cdef cnp.ndarray left = np.empty((BATCH, height)), right = np.empty((BATCH, width))
    cdef Lines rows = Lines(doubles(matrix), height, width, width, 1, doubles(right))
    cdef Lines columns = Lines(doubles(matrix), width, 1, height, width, doubles(left))
    cdef double* term
    cdef double pivot
    with nogil:
        while found < BATCH:
            for move in range(MAX_MOVES):
                column = _remainder(&rows, columns.terms, row, found)
                best = _remainder(&columns, rows.terms, column, found)
                if best == row or move == MAX_MOVES - 1:
                    break
                row = best
            term = columns.terms + found * height
            pivot = term[row]
            if not fabs(pivot) > least:
                break
            # The next search starts from this column's second largest entry.
            best = (row + 1) % height
            for i in range(height):
                term[i] /= pivot
            for i in range(height):
                if i != row and fabs(term[i]) > fabs(term[best]):
                    best = i
            row, found = best, found + 1
    return left[:found], right[:found]


def split(matrix):
    """Two short stacks of rows, with left.T @ right equal to the matrix to rounding."""
    remainder = with_axes(matrix, 2).copy()
    lefts, rights, least = [], [], None
    while remainder.size and sum(map(len, lefts)) < 2 * min(remainder.shape):
        PyErr_CheckSignals()
        highest, lowest = remainder.argmax(), remainder.argmin()
        at = highest if remainder.flat[highest] >= -remainder.flat[lowest] else lowest
        if least is None:
            largest = abs(remainder.flat[at])
            least = min(max(NEGLIGIBLE, LEAST_SHARE * largest), MOST_SHARE * largest)
        left, right = _batch(remainder, at // remainder.shape[1], least)
        if not len(left):
            break
        lefts.append(left)
        rights.append(right)
        remainder -= left.T @ right
    if not lefts:
        return np.zeros((1, remainder.shape[0])), np.zeros((1, remainder.shape[1]))
    return np.vstack(lefts), np.vstack(rights)
