"""The two halves of a step on every count, in logs, so that no probability is too small to keep its digits.

    survivors(k) = own(k) * sum over x of pmf(x) start(x) joint(x - direction * k)
    next(y)      = sum over k of survivors(k) innovation(y - k)

Each takes a stack of pmfs in rows, and costs the square of their length.
"""

import numpy as np

cimport numpy as cnp
from libc.math cimport INFINITY, lgamma, log

from brcore.laws.thinning cimport Factors, Thinning, is_valid, log_factors, set_thinning, thinning_code
from brcore.support.arrays cimport doubles, with_axes
from brcore.support.loops cimport Loops, select_loops
from brcore.support.workspace cimport (
    INTERRUPTED, NO_MEMORY, OK, Workspace, close_workspace, interrupted, open_workspace, take
)

cnp.import_array()

cdef enum:
    MAX_LENGTH = 10000000

ctypedef struct Adder:
    const Loops* loops
    double* terms
    double* zeros
    double* ones


cdef bint _open_adder(Adder* adder, int length, Workspace* space) noexcept nogil:
    cdef int i
    adder.loops = select_loops(False)
    adder.terms = take(&space.arena, length + 4)
    adder.zeros, adder.ones = take(&space.arena, length), take(&space.arena, length)
    if space.arena.failed:
        return False
    for i in range(length):
        adder.zeros[i], adder.ones[i] = 0, 1
    return True


cdef double _log_dot(Adder* adder, const double* left, const double* right, int count) noexcept nogil:
    """log(sum of exp(left + right))"""
    if count <= 0:
        return -INFINITY
    cdef double peak = adder.loops.add_logs(adder.terms, left, right, adder.zeros, 0, count)
    cdef int i
    if not peak > -INFINITY:
        return -INFINITY
    for i in range(count, count + 3):
        adder.terms[i] = peak
    adder.loops.exponentiate(adder.terms, adder.terms, peak, count)
    return peak + log(adder.loops.dot(adder.terms, adder.ones, count))


cdef inline (int, int) _support(const double* logs, int length) noexcept nogil:
    """The first count that is possible, and the one after the last."""
    cdef int first = 0, end = length
    while first < end and logs[first] == -INFINITY:
        first += 1
    while first < end and logs[end - 1] == -INFINITY:
        end -= 1
    return first, end


cdef void _thin(
    double* out, int top, const double* logs, int length, const Factors* factors, double* weights, Adder* adder,
    Workspace* space
) noexcept nogil:
    cdef int first, end, x, k
    first, end = _support(logs, length)
    # The weights run the way that the table of the joint factor does.
    cdef int origin = first if factors.direction > 0 else end - 1
    for x in range(first, end):
        weights[factors.direction * (x - origin)] = logs[x] + factors.start[x]
    for k in range(top + 1):
        out[k] = factors.own[-k] + _log_dot(adder, weights, factors.joint + factors.direction * origin - k, end - first)
        if interrupted(space, end - first):
            return


def log_survivors(str thinning, double coefficient, double l, logs, int top):
    """The survivors' log-pmf on 0..top, for each row of log-probabilities of the last count."""
    cdef cnp.ndarray given = with_axes(logs, 2)
    cdef int kind = thinning_code(thinning), rows = given.shape[0], length = given.shape[1], n
    if not (is_valid(kind, coefficient, l) and 0 <= top <= MAX_LENGTH and 0 < length <= MAX_LENGTH):
        raise ValueError("the thinning or a length is outside its domain")
    cdef cnp.ndarray result = np.empty((rows, top + 1))
    cdef const double* source = doubles(given)
    cdef double* out = doubles(result)
    cdef Workspace space
    cdef Thinning law
    cdef Factors factors
    cdef Adder adder
    open_workspace(&space, True)
    cdef double* inverse_factorials = take(&space.arena, length + top)
    cdef double* weights = take(&space.arena, length)
    with nogil:
        if _open_adder(&adder, length, &space):
            for n in range(length + top):
                inverse_factorials[n] = -lgamma(n + 1.0)
            set_thinning(&law, kind, coefficient, l, 0)
            log_factors(&factors, &law, inverse_factorials, length - 1, top, adder.loops, &space.arena)
        for _ in range(0 if space.arena.failed else rows):
            _thin(out, top, source, length, &factors, weights, &adder, &space)
            out += top + 1
            source += length
    close_workspace(&space, NO_MEMORY if space.arena.failed else INTERRUPTED if space.stopped else OK)
    return result


def log_add(logs, innovation):
    """The log-pmf of a count plus an independent one, for each row of `logs`. All have the same length."""
    cdef cnp.ndarray given = with_axes(logs, 2), backwards = with_axes(np.flip(innovation), 1)
    cdef int rows = given.shape[0], length = given.shape[1], first, end, y
    if backwards.shape[0] != length:
        raise ValueError("the pmfs differ in length")
    cdef cnp.ndarray result = np.empty((rows, length))
    cdef const double* source = doubles(given)
    cdef const double* at_zero = doubles(backwards) + length - 1
    cdef double* out = doubles(result)
    cdef Workspace space
    cdef Adder adder
    open_workspace(&space, True)
    with nogil:
        for _ in range(rows if _open_adder(&adder, length, &space) else 0):
            first, end = _support(source, length)
            for y in range(length):
                out[y] = _log_dot(&adder, source + first, at_zero - y + first, min(end, y + 1) - first)
                if interrupted(&space, y):
                    break
            out += length
            source += length
    close_workspace(&space, NO_MEMORY if space.arena.failed else INTERRUPTED if space.stopped else OK)
    return result
