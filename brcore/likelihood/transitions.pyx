"""The index work of the likelihood, done once: distinct transitions with weights, grouped to share partial sums."""

from libc.math cimport log
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free, malloc, qsort
from libc.string cimport memcmp, memcpy

from brcore.likelihood.family cimport means_vary
from brcore.laws.innovation cimport BY_COMMON, BY_TOTAL, Coupling
from brcore.support.jets cimport compensated_add
from brcore.support.loops cimport GROUP_MEMBERS, PAD, whole_vectors

cdef enum:
    # The terms of the paired sum span about exp(n/e) for a total of n, which must leave room within a double.
    PAIRED_COUNT = 1200

ctypedef struct Keyed:
    uint64_t key
    int id


cdef bint counts_are_valid(const int64_t* counts, Py_ssize_t rows, int series) noexcept nogil:
    cdef Py_ssize_t t, j
    cdef int64_t total
    for t in range(rows):
        total = 0
        for j in range(t * series, (t + 1) * series):
            if not 0 <= counts[j] <= MAX_COUNT:
                return False
            total += counts[j]
        if total > MAX_ROW_TOTAL:
            return False
    return True


cdef bint _merge_equal(
    Transitions* data, const int64_t* last, const int64_t* following, const uint8_t* regimes
) noexcept nogil:
    """Fill in the distinct transitions, by open addressing. With covariates every one is distinct."""
    cdef size_t series = data.family.series, width = series * sizeof(int64_t), slots = 16, slot = 0, j
    cdef int t, found, bits = 4
    cdef uint64_t mixed
    cdef uint8_t regime
    cdef int64_t* fresh
    while slots < 2 * <size_t>data.given:
        slots *= 2
        bits += 1
    cdef int* table = <int*>calloc(slots, sizeof(int))
    if not table:
        return False
    for t in range(data.given):
        fresh = data.counts + 2 * series * data.count
        memcpy(fresh, last + t * series, width)
        memcpy(fresh + series, following + t * series, width)
        regime = regimes != NULL and regimes[t] != 0
        mixed = regime
        found = -1
        if not data.family.covariates:
            for j in range(2 * series):
                mixed = (mixed + fresh[j] + 1) * 0x9E3779B97F4A7C15ULL
                mixed ^= mixed >> 29
            slot = mixed >> (64 - bits)
            while table[slot]:
                found = table[slot] - 1
                if data.regimes[found] == regime and not memcmp(data.counts + 2 * series * found, fresh, 2 * width):
                    break
                found = -1
                slot = (slot + 1) & (slots - 1)
        if found < 0:
            found = data.count
            data.count += 1
            table[slot] = data.count
            data.regimes[found] = regime
            data.weights[found] = 0
        data.weights[found] += 1
        data.index[t] = found
    free(table)
    return True


cdef bint _measure(Transitions* data) noexcept nogil:
    cdef int series = data.family.series, longest = 0, t, j, total
    cdef double running = 0, carry = 0
    cdef const int64_t* counts = data.counts
    for _ in range(data.count):
        total = 0
        for j in range(series):
            data.last[j] = max(data.last[j], counts[j])
            data.most[j] = max(data.most[j], counts[series + j])
            total += counts[series + j]
        data.most_total = max(data.most_total, total)
        counts += 2 * series
    for j in range(series):
        longest = max(longest, data.last[j] + data.most[j])
    data.inverse_factorials = <double*>calloc(longest + 1, sizeof(double))
    if not data.inverse_factorials:
        return False
    for t in range(2, longest + 1):
        data.inverse_factorials[t] = -compensated_add(&running, &carry, log(t))
    return True


cdef inline int _last(const Transitions* data, int t, const Side* side) noexcept nogil:
    return data.counts[2 * <size_t>t * data.family.series + side.series] if side.series >= 0 else 0


cdef inline int _next(const Transitions* data, int t, const Side* side) noexcept nogil:
    return data.counts[(2 * <size_t>t + 1) * data.family.series + side.series] if side.series >= 0 else 0


cdef inline bint _can_pair(const Transitions* data, int t) noexcept nogil:
    cdef int series = data.family.series
    cdef const int64_t* counts = data.counts + 2 * <size_t>t * series
    cdef int64_t total = counts[series] + (counts[3] if series == 2 else 0)
    return max(total, counts[0], counts[series - 1]) <= PAIRED_COUNT


cdef int _by_key(const void* a, const void* b) noexcept nogil:
    cdef uint64_t left = (<const Keyed*>a).key, right = (<const Keyed*>b).key
    return (left > right) - (left < right)


cdef bint _lay_out_rows(const Transitions* data, const Block* block, Side* side, int* zero_of) noexcept nogil:
    """Give each distinct last count a row as long as it needs. `zero_of` receives where each has its p(0)."""
    cdef int last = data.last[side.series] if side.series >= 0 else 0, t, x, length, pad
    last = min(last, PAIRED_COUNT)
    side.rows = <Row*>malloc((last + 1) * sizeof(Row))
    if not side.rows:
        return False
    for x in range(last + 1):
        zero_of[x] = 0
    for t in range(block.count):
        x = _last(data, block.ids[t], side)
        zero_of[x] = max(zero_of[x], _next(data, block.ids[t], side) + 1)
    for x in range(last + 1):
        if zero_of[x]:
            length = whole_vectors(zero_of[x])
            pad = 4 if data.family.innovation.coupling == BY_TOTAL else min(length, <int>PAD)
            zero_of[x] = side.size + length - 1
            side.rows[side.count] = Row(x, zero_of[x], length // 4, pad)
            side.count += 1
            side.size += length + pad
            side.most = max(side.most, length - 1)
    return True


cdef void _group(const Transitions* data, Block* block, const int* outer_zero, const int* inner_zero) noexcept nogil:
    cdef Coupling coupling = data.family.innovation.coupling
    cdef Group* group = NULL
    cdef int t, id, outer, inner, at, terms, start = 0
    for t in range(block.count):
        id = block.ids[t]
        outer = _next(data, id, &block.outer)
        inner = _next(data, id, &block.inner)
        at = outer_zero[_last(data, id, &block.outer)] - outer
        if not group or group.at != at or t - start == GROUP_MEMBERS:
            group = block.group + block.groups
            block.groups += 1
            group[0] = Group(at, outer + 1 if coupling == BY_TOTAL else 1, 0, 0)
            start = t
        terms = 1 + (inner if coupling == BY_TOTAL else min(outer, inner) if coupling == BY_COMMON else 0)
        block.member[t] = Member(inner_zero[_last(data, id, &block.inner)] - inner, whole_vectors(terms) // 4)
        block.weights[t] = data.weights[id]
        block.weight += data.weights[id]
        group.vectors = max(group.vectors, block.member[t].vectors)
        group.end = t + 1
        if coupling != BY_TOTAL:
            group.taps = 4 * group.vectors
        block.reach = max(block.reach, 4 * group.vectors + (whole_vectors(group.taps) if coupling == BY_TOTAL else 0))


cdef bint _build_block(Transitions* data, int regime) noexcept nogil:
    cdef Block* block = data.blocks + regime
    cdef int outer_zero[PAIRED_COUNT + 1]
    cdef int inner_zero[PAIRED_COUNT + 1]
    cdef int64_t balance = 0
    cdef int t, id
    cdef Keyed* order = <Keyed*>malloc((data.count + 1) * sizeof(Keyed))
    if not order:
        return False
    for id in range(data.count):
        if data.regimes[id] == regime and _can_pair(data, id):
            order[block.count].id = id
            block.count += 1
            if data.family.series == 2:
                balance += data.counts[4 * <size_t>id + 2] - data.counts[4 * <size_t>id + 3]
    # The series with the smaller counts goes outside: it makes fewer groups, and leaves the long vectors inside.
    block.outer.series = -1 if data.family.series == 1 else balance > 0
    block.inner.series = block.outer.series == 0
    for t in range(block.count):
        id = order[t].id
        order[t].key = (
            <uint64_t>_next(data, id, &block.outer) << 48 | <uint64_t>_last(data, id, &block.outer) << 32
            | <uint64_t>_next(data, id, &block.inner) << 16 | <uint64_t>_last(data, id, &block.inner)
        )
    qsort(order, block.count, sizeof(Keyed), _by_key)
    block.ids = <int*>malloc((block.count + 1) * sizeof(int))
    block.group = <Group*>malloc((block.count + 1) * sizeof(Group))
    block.member = <Member*>malloc((block.count + 1) * sizeof(Member))
    block.weights = <double*>calloc(block.count + 4, sizeof(double))
    if block.ids:
        for t in range(block.count):
            block.ids[t] = order[t].id
    free(order)
    if not (block.ids and block.group and block.member and block.weights):
        return False
    if not _lay_out_rows(data, block, &block.outer, outer_zero):
        return False
    if not _lay_out_rows(data, block, &block.inner, inner_zero):
        return False
    _group(data, block, outer_zero, inner_zero)
    return True


cdef bint _fill(
    Transitions* data, const int64_t* last, const int64_t* following, const uint8_t* regimes, const double* covariates,
    bint paired
) noexcept nogil:
    cdef size_t room = data.given + 1, values = <size_t>data.given * data.family.covariates
    cdef int t
    data.index = <int*>malloc(room * sizeof(int))
    data.unpaired = <int*>malloc(room * sizeof(int))
    data.counts = <int64_t*>malloc(room * 2 * data.family.series * sizeof(int64_t))
    data.weights = <double*>malloc(room * sizeof(double))
    data.regimes = <uint8_t*>malloc(room)
    data.covariates = <double*>malloc((values + 1) * sizeof(double))
    if not (data.index and data.unpaired and data.counts and data.weights and data.regimes and data.covariates):
        return False
    if values:
        memcpy(data.covariates, covariates, values * sizeof(double))
    if not (_merge_equal(data, last, following, regimes) and _measure(data)):
        return False
    for t in range(data.count):
        if not (paired and _can_pair(data, t)):
            data.unpaired[data.unpaired_count] = t
            data.unpaired_count += 1
    for t in range(data.family.regimes if paired else 0):
        if not _build_block(data, t):
            return False
    return True


cdef Transitions* prepare(
    const Family* family, const int64_t* last, const int64_t* following, int given, const uint8_t* regimes,
    const double* covariates, bint paired
) noexcept nogil:
    """Copy and index valid counts. Without `paired` all take the scaled sum. Returns NULL if memory runs out."""
    cdef Transitions* data = <Transitions*>calloc(1, sizeof(Transitions))
    if not data:
        return NULL
    data.family = family[0]
    data.given = given
    if _fill(data, last, following, regimes, covariates, paired and family.series <= 2 and not means_vary(family)):
        return data
    discard(data)
    return NULL


cdef void discard(Transitions* data) noexcept nogil:
    cdef int regime
    if not data:
        return
    for regime in range(2):
        free(data.blocks[regime].outer.rows)
        free(data.blocks[regime].inner.rows)
        free(data.blocks[regime].group)
        free(data.blocks[regime].member)
        free(data.blocks[regime].weights)
        free(data.blocks[regime].ids)
    free(data.index)
    free(data.unpaired)
    free(data.counts)
    free(data.weights)
    free(data.regimes)
    free(data.covariates)
    free(data.inverse_factorials)
    free(data)
