"""Moves turn the search's coordinates into parameters.

That makes a box of constraints such as m <= l and phi <= mu, and it straightens the likelihood's long ridges.
"""

from libc.math cimport exp, log

from brcore.support.slopes cimport substitute

# Its exp, and that of its negative, are normal doubles.
cdef double LARGEST_LOG = 700


cdef void apply_moves(Moves* moves, double* values) noexcept nogil:
    """Turn coordinates into parameters, in place."""
    cdef Move* move
    cdef int i
    for i in range(moves.count):
        move = moves.steps + i
        move.before, move.beside = values[move.target], values[move.other]
        if move.kind == TO_RECIPROCAL:
            values[move.target] = 1 / move.before
        elif move.kind == TO_PRODUCT:
            values[move.target] *= values[move.other]
        elif move.kind == TO_SUM:
            values[move.target] += values[move.other]
        elif move.kind == TO_EXPONENTIAL:
            values[move.target] = exp(move.before)
        elif move.kind == TO_SCALED:
            values[move.target] *= move.constant
        elif move.kind == TO_REMAINDER:
            values[move.target] *= max(1 - move.constant * move.beside, 0)
        else:
            values[move.target] *= exp(-move.constant * values[move.other])


cdef void reverse_moves(const Moves* moves, double* values) noexcept nogil:
    """Turn parameters into coordinates, in place."""
    cdef const Move* move
    cdef double room
    cdef int i
    for i in range(moves.count - 1, -1, -1):
        move = moves.steps + i
        if move.kind == TO_RECIPROCAL:
            values[move.target] = 1 / values[move.target]
        elif move.kind == TO_PRODUCT:
            values[move.target] /= values[move.other]
        elif move.kind == TO_SUM:
            values[move.target] -= values[move.other]
        elif move.kind == TO_EXPONENTIAL:
            values[move.target] = log(values[move.target]) if values[move.target] > 0 else -LARGEST_LOG
        elif move.kind == TO_SCALED:
            values[move.target] /= move.constant
        elif move.kind == TO_REMAINDER:
            room = 1 - move.constant * values[move.other]
            values[move.target] = values[move.target] / room if room > 0 else 0
        else:
            values[move.target] *= exp(min(max(move.constant * values[move.other], -LARGEST_LOG), LARGEST_LOG))


cdef void pull_back(const Moves* moves, Slopes* slopes) noexcept nogil:
    """Turn derivatives in the parameters that the moves last made into derivatives in the coordinates."""
    cdef double first[2]
    cdef double second[3]
    cdef int at[2]
    cdef const Move* move
    cdef double value, scale
    cdef int i
    for i in range(moves.count - 1, -1, -1):
        move = moves.steps + i
        value = move.before
        at[:] = [move.target, move.other]
        if move.kind == TO_RECIPROCAL:
            first[0], second[0] = -1 / (value * value), 2 / (value * value * value)
        elif move.kind == TO_PRODUCT:
            first[:] = [move.beside, value]
            second[:] = [0, 1, 0]
        elif move.kind == TO_SUM:
            first[0] = first[1] = 1  # a constant list here would become C that clang 14 refuses
            second[:] = [0, 0, 0]
        elif move.kind == TO_EXPONENTIAL:
            first[0] = second[0] = exp(value)
        elif move.kind == TO_SCALED:
            first[0], second[0] = move.constant, 0
        elif move.kind == TO_REMAINDER:
            first[:] = [1 - move.constant * move.beside, -move.constant * value]
            second[:] = [0, -move.constant, 0]
        else:
            scale = exp(-move.constant * move.beside)
            first[:] = [scale, -move.constant * value * scale]
            second[:] = [0, -move.constant * scale, move.constant * move.constant * value * scale]
        substitute(slopes, 1 if move.other == move.target else 2, at, first, second)
