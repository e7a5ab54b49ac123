# A jet is an array together with its derivatives in at most two variables, a and b, as six pointers. Those that are
# not wanted are NULL. Derivatives are taken with every parameter at least EDGE from a bound at which probabilities
# vanish, so that ratios such as k/alpha stay finite and their products with the probabilities reach the right limit.

cdef extern from "jets.h":
    enum:
        VALUE "BR_VALUE"
        BY_A "BR_BY_A"
        BY_B "BR_BY_B"
        BY_AA "BR_BY_AA"
        BY_AB "BR_BY_AB"
        BY_BB "BR_BY_BB"
        SLOTS "BR_SLOTS"

    const double EDGE "BR_EDGE"


cdef inline bint slot_wanted(int slot, bint has_a, bint has_b, int order) noexcept nogil:
    if slot == VALUE:
        return True
    if order < (1 if slot <= BY_B else 2):
        return False
    if slot == BY_AB:
        return has_a and has_b
    return has_a if slot == BY_A or slot == BY_AA else has_b


cdef inline int slot_of(int in_a, int in_b) noexcept nogil:
    """The slot of the derivative taken `in_a` times in a and `in_b` times in b."""
    if in_a == 0:
        return VALUE if in_b == 0 else BY_B if in_b == 1 else BY_BB
    if in_a == 1:
        return BY_A if in_b == 0 else BY_AB
    return BY_AA
