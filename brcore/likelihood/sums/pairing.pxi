# The index work of the paired sum, done once: transitions sorted and grouped to share partial sums.

from libc.stdint cimport UINT64_MAX, int64_t, uint64_t
from libc.stdlib cimport calloc, free, malloc, qsort

from brcore.laws.innovation cimport BY_COMMON, BY_TOTAL, Coupling
from brcore.likelihood.sums.cohort cimport NO_SERIES, Cohort, Pairing, Side, last_counts, next_counts
from brcore.support.loops cimport (
    DESCENT_ROOM, GROUP_MEMBERS, LANES, PAD, Group, Member, Row, descent_pays, whole_vectors,
)

cdef enum:
    # The terms of the paired sum span about exp(n/e) for a total of n, which must leave room within a double.
    PAIRED_COUNT = 1200
    COUNT_BITS = 12  # for such a count within a key
    # A Hessian takes ten or more full passes, so beyond this many terms it is slower than the sums that sample them.
    SHORT_TERMS = 3500

ctypedef struct Keyed:
    uint64_t key
    int id


cdef inline int _last(const Cohort* cohort, int t, const Side* side) noexcept nogil:
    return 0 if side.series == NO_SERIES else last_counts(cohort, t)[side.series]


cdef inline int _next(const Cohort* cohort, int t, const Side* side) noexcept nogil:
    return 0 if side.series == NO_SERIES else next_counts(cohort, t)[side.series]


cdef void _choose_sides(Cohort* cohort) noexcept nogil:
    """The series with the smaller counts goes outside: it makes fewer groups, and leaves the long vectors inside."""
    cdef Pairing* pairing = &cohort.pairing
    cdef const int64_t* counts
    cdef int64_t excess = 0
    cdef int t
    if cohort.series == 1:
        pairing.outer.series, pairing.inner.series = NO_SERIES, 0
        return
    for t in range(pairing.count):
        counts = next_counts(cohort, pairing.ids[t])
        excess += counts[0] - counts[1]
    pairing.outer.series = 1 if excess > 0 else 0
    pairing.inner.series = 1 - pairing.outer.series


cdef int _by_key(const void* a, const void* b) noexcept nogil:
    cdef uint64_t left = (<const Keyed*>a).key, right = (<const Keyed*>b).key
    return (left > right) - (left < right)


cdef inline bint _is_long(int outer, int inner_vectors) noexcept nogil:
    return (outer + 1) * LANES * inner_vectors > SHORT_TERMS


cdef bint _sort(Cohort* cohort) noexcept nogil:
    """Groups from the narrowest to the widest, each a run with the same outer counts, and so their members too.

    The long groups come after all others.
    """
    cdef Pairing* pairing = &cohort.pairing
    cdef Keyed* order = <Keyed*>malloc(pairing.count * sizeof(Keyed))
    cdef uint64_t group = UINT64_MAX, size = 0
    cdef int t, id
    if not order:
        return False
    for t in range(pairing.count):
        order[t].id = id = pairing.ids[t]
        order[t].key = (
            <uint64_t>_next(cohort, id, &pairing.outer) << 3 * COUNT_BITS
            | <uint64_t>_last(cohort, id, &pairing.outer) << 2 * COUNT_BITS
            | <uint64_t>_next(cohort, id, &pairing.inner) << COUNT_BITS | <uint64_t>_last(cohort, id, &pairing.inner)
        )
    qsort(order, pairing.count, sizeof(Keyed), _by_key)
    for t in range(pairing.count - 1, -1, -1):
        if order[t].key >> 2 * COUNT_BITS != group:
            group, size = order[t].key >> 2 * COUNT_BITS, _next(cohort, order[t].id, &pairing.inner) // LANES + 1
            size |= _is_long(_next(cohort, order[t].id, &pairing.outer), size) << COUNT_BITS
        order[t].key |= size << 4 * COUNT_BITS
    qsort(order, pairing.count, sizeof(Keyed), _by_key)
    for t in range(pairing.count):
        pairing.ids[t] = order[t].id
    free(order)
    return True


cdef bint lay_out_rows(
    const Cohort* cohort, const int* ids, int count, Coupling coupling, Side* side, int* zero_of
) noexcept nogil:
    """Give each distinct last count a row as long as it needs. `zero_of` receives where each has its p(0)."""
    cdef int last = 0 if side.series == NO_SERIES else min(cohort.last[side.series], <int>PAIRED_COUNT)
    cdef int needed[PAIRED_COUNT + 1]
    cdef int t, id, x, length, pad
    side.rows = <Row*>malloc((last + 1) * sizeof(Row))
    if not side.rows:
        return False
    for x in range(last + 1):
        needed[x] = 0
    for t in range(count):
        id = ids[t]
        x = _last(cohort, id, side)
        needed[x] = max(needed[x], _next(cohort, id, side) + 1)
    for x in range(last + 1):
        if needed[x]:
            length = whole_vectors(needed[x])
            # Only a row that is convolved is read more than a vector past its end.
            pad = <int>LANES if coupling == BY_TOTAL else min(length, <int>PAD)
            zero_of[x] = side.size + length - 1
            side.rows[side.count] = Row(count=x, zero=zero_of[x], vectors=length // LANES, pad=pad)
            side.count += 1
            side.size += length + pad
            side.most = max(side.most, length - 1)
    return True


cdef inline int _dot_length(Coupling coupling, int outer, int inner) noexcept nogil:
    """A member's dot product runs over the inner innovation, over the common count, or over nothing."""
    if coupling == BY_TOTAL:
        return inner + 1
    if coupling == BY_COMMON:
        return min(outer, inner) + 1
    return 1


cdef void _group(Cohort* cohort, Coupling coupling, const int* outer_zero, const int* inner_zero) noexcept nogil:
    cdef Pairing* pairing = &cohort.pairing
    cdef Group* group = NULL
    cdef int t, id, outer, inner, at, reach, start = 0
    for t in range(pairing.count):
        id = pairing.ids[t]
        outer = _next(cohort, id, &pairing.outer)
        inner = _next(cohort, id, &pairing.inner)
        at = outer_zero[_last(cohort, id, &pairing.outer)] - outer
        if not group or group.at != at or t - start == GROUP_MEMBERS:
            group = pairing.group + pairing.groups
            group.at, group.vectors, group.outer_x = at, 0, _last(cohort, id, &pairing.outer)
            pairing.groups += 1
            start = t
        pairing.member[t].at = inner_zero[_last(cohort, id, &pairing.inner)] - inner
        pairing.member[t].vectors = whole_vectors(_dot_length(coupling, outer, inner)) // LANES
        pairing.member[t].x, pairing.member[t].y = _last(cohort, id, &pairing.inner), inner
        pairing.weights[t] = cohort.weights[id]
        pairing.weight += cohort.weights[id]
        group.vectors = max(group.vectors, pairing.member[t].vectors)
        group.end, group.inner_x, group.inner_y = t + 1, _last(cohort, id, &pairing.inner), inner
        reach = LANES * group.vectors
        if coupling == BY_TOTAL:
            group.taps = outer + 1
            reach += whole_vectors(group.taps)
            if descent_pays(group.taps, group.vectors) or descent_pays(inner + 1, whole_vectors(group.taps) // LANES):
                reach += DESCENT_ROOM
        else:
            group.taps = reach
        pairing.reach = max(pairing.reach, reach)


cdef bint build_pairing(Cohort* cohort, Coupling coupling) noexcept nogil:
    """Complete a pairing that has its `ids`, of which there is at least one. Returns False if memory runs out."""
    cdef Pairing* pairing = &cohort.pairing
    cdef int outer_zero[PAIRED_COUNT + 1]
    cdef int inner_zero[PAIRED_COUNT + 1]
    cdef Group group
    _choose_sides(cohort)
    pairing.group = <Group*>malloc(pairing.count * sizeof(Group))
    pairing.member = <Member*>malloc(pairing.count * sizeof(Member))
    pairing.weights = <double*>calloc(pairing.count + LANES, sizeof(double))
    if not (pairing.group and pairing.member and pairing.weights and _sort(cohort)):
        return False
    if not lay_out_rows(cohort, pairing.ids, pairing.count, coupling, &pairing.outer, outer_zero):
        return False
    if not lay_out_rows(cohort, pairing.ids, pairing.count, coupling, &pairing.inner, inner_zero):
        return False
    _group(cohort, coupling, outer_zero, inner_zero)
    for group in pairing.group[:pairing.groups]:
        if coupling == BY_TOTAL and _is_long(group.taps - 1, group.vectors):
            break
        pairing.short_groups += 1
    return True


cdef void discard_pairing(Pairing* pairing) noexcept nogil:
    free(pairing.outer.rows)
    free(pairing.inner.rows)
    free(pairing.group)
    free(pairing.member)
    free(pairing.weights)
