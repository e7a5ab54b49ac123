from brcore.support.slopes cimport Slopes

# What a move replaces its target by.
cdef enum Kind:
    TO_RECIPROCAL  # 1 / target
    TO_PRODUCT  # target * other
    TO_SUM  # target + other
    TO_DISCOUNT  # target * exp(-constant * other)
    TO_EXPONENTIAL  # exp(target)
    KINDS

ctypedef struct Move:
    Kind kind
    int target, other
    double constant
    double before  # the target's value when the move was last applied

# No move has as its target the `other` of an earlier one.
ctypedef struct Moves:
    Move* steps
    int count

cdef void apply_moves(Moves* moves, double* values) noexcept nogil
cdef void reverse_moves(const Moves* moves, double* values) noexcept nogil
cdef void pull_back(const Moves* moves, const double* params, Slopes* slopes) noexcept nogil
