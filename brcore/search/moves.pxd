from brcore.support.slopes cimport Slopes

# What a move replaces its target by.
cdef enum Kind:
    TO_RECIPROCAL  # 1 / target
    TO_PRODUCT  # target * other
    TO_SUM  # target + other
    TO_DISCOUNT  # target * exp(-constant * other)
    TO_EXPONENTIAL  # exp(target)
    TO_SCALED  # target * constant
    TO_REMAINDER  # target * (1 - constant * other)
    KINDS

ctypedef struct Move:
    Kind kind
    int target, other
    double constant
    double before, beside  # the values of the target and of the other when the move was last applied

ctypedef struct Moves:
    Move* steps
    int count

cdef void apply_moves(Moves* moves, double* values) noexcept nogil
cdef void reverse_moves(const Moves* moves, double* values) noexcept nogil
cdef void pull_back(const Moves* moves, Slopes* slopes) noexcept nogil
