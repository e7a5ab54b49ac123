"""The data of a likelihood, prepared once: distinct transitions with weights, in a cohort for each regime."""

from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free, malloc, qsort
from libc.string cimport memcmp, memcpy

from brcore.likelihood.layout cimport has_level, means_vary, regime_count, regressor_count, rows_differ
from brcore.likelihood.sums.choice cimport discard_cohort, place_of, prepare_cohort, should_pool
from brcore.likelihood.terms cimport fill_regressors
from brcore.support.loops cimport LANES

# A cohort has at most so many pieces, whose Hessians together have at most so many entries.
cdef double MOST_PIECES = 64, MOST_PIECE_DOUBLES = 4e6

# The distinct transitions met so far, by open addressing. A slot holds a position plus one, or 0 if it is empty.
ctypedef struct Seen:
    int* slots
    int bits

ctypedef struct Placed:
    uint64_t place
    int given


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


cdef inline int _find(Seen* seen, const int64_t* counts, size_t width, int candidate) noexcept nogil:
    """The first row of `counts` that equals row `candidate`, which may be that row itself."""
    cdef const int64_t* wanted = counts + candidate * width
    cdef uint64_t mixed = 0
    cdef size_t slot, j
    for j in range(width):
        mixed = (mixed + wanted[j] + 1) * 0x9E3779B97F4A7C15ULL  # 2^64 over the golden ratio
        mixed ^= mixed >> 29
    slot = mixed >> (64 - seen.bits)
    while seen.slots[slot]:
        if memcmp(counts + (seen.slots[slot] - 1) * width, wanted, width * sizeof(int64_t)) == 0:
            return seen.slots[slot] - 1
        slot = (slot + 1) & ((<size_t>1 << seen.bits) - 1)
    seen.slots[slot] = candidate + 1
    return candidate


cdef int _by_place(const void* a, const void* b) noexcept nogil:
    cdef const Placed* left = <const Placed*>a
    cdef const Placed* right = <const Placed*>b
    if left.place == right.place:
        return left.given - right.given
    return 1 if left.place > right.place else -1


cdef Placed* _arrange(const Transitions* data, const int64_t* last, const int64_t* following) noexcept nogil:
    """The transitions in the order in which the sums want them, or NULL if memory runs out."""
    cdef size_t series = data.layout.family.series
    cdef Placed* order = <Placed*>malloc((data.given + 1) * sizeof(Placed))
    cdef int t
    if order:
        for t in range(data.given):
            order[t] = Placed(place_of(&data.layout.family, last + t * series, following + t * series), t)
        qsort(order, data.given, sizeof(Placed), _by_place)
    return order


cdef bint _collect(
    Transitions* data, const int64_t* last, const int64_t* following, const Outside* outside, const Placed* order,
    int regime
) noexcept nogil:
    """Append one regime's distinct transitions, as they were given if `order` is NULL."""
    cdef const Layout* layout = &data.layout
    cdef size_t series = layout.family.series, regressors = regressor_count(layout), i
    cdef double* row = data.regressors + data.given * regressors  # the spare row after the columns
    cdef bint merges = not rows_differ(layout)
    cdef Seen seen = Seen(slots=NULL, bits=4)
    cdef int64_t* fresh
    cdef int position, t, found
    while merges and 1 << seen.bits < 2 * data.given:
        seen.bits += 1
    seen.slots = <int*>calloc(1 << seen.bits, sizeof(int))
    if not seen.slots:
        return False
    for position in range(data.given):
        t = order[position].given if order else position
        if outside.regimes and (outside.regimes[t] != 0) != regime:
            continue
        fresh = data.counts + 2 * series * data.count
        memcpy(fresh, last + t * series, series * sizeof(int64_t))
        memcpy(fresh + series, following + t * series, series * sizeof(int64_t))
        found = _find(&seen, data.counts, 2 * series, data.count) if merges else data.count
        if found == data.count:
            data.count += 1
            data.weights[found] = 0
            fill_regressors(row, layout, fresh, outside, t)
            for i in range(regressors):
                data.regressors[i * data.given + found] = row[i]
            for i in range(series if layout.exposed else 0):
                data.log_exposures[i * data.given + found] = outside.log_exposures[t * series + i]
            if has_level(layout):
                data.past_rows[found] = outside.past_rows[t]
        data.weights[found] += outside.weights[t] if outside.weights else 1
        data.index[t] = found
    free(seen.slots)
    return True


cdef bint _fill(
    Transitions* data, const int64_t* last, const int64_t* following, const Outside* outside, const Placed* order,
    bint paired
) noexcept nogil:
    """The cohorts are pooled unless they have an order."""
    # One more than is needed, since malloc(0) may return NULL.
    cdef size_t room = data.given + 1, series = data.layout.family.series, regressors = regressor_count(&data.layout)
    cdef Cohort* cohort
    cdef int pieces = <int>min(MOST_PIECES, MOST_PIECE_DOUBLES / data.layout.size / data.layout.size), regime, start
    data.index = <int*>malloc(room * sizeof(int))
    data.counts = <int64_t*>malloc(room * 2 * series * sizeof(int64_t))
    data.weights = <double*>calloc(room + LANES, sizeof(double))
    data.regressors = <double*>malloc((room * regressors + 1) * sizeof(double))
    data.log_exposures = <double*>malloc((room * series if data.layout.exposed else 1) * sizeof(double))
    data.past_rows = <int*>malloc((room if has_level(&data.layout) else 1) * sizeof(int))
    if not (data.index and data.counts and data.weights and data.regressors and data.log_exposures and data.past_rows):
        return False
    for regime in range(regime_count(&data.layout)):
        start = data.starts[regime] = data.count
        if not _collect(data, last, following, outside, order, regime):
            return False
        cohort = data.cohorts + regime
        cohort.count, cohort.series = data.count - start, series
        cohort.counts, cohort.weights = data.counts + 2 * series * start, data.weights + start
        if not prepare_cohort(cohort, &data.layout.family, pooled=order == NULL, paired=paired, most_pieces=pieces):
            return False
    return True


cdef Transitions* prepare(
    const Layout* layout, const int64_t* last, const int64_t* following, int given, const Outside* outside, bint paired
) noexcept nogil:
    """Copy and index valid counts. Without `paired` all are summed in logs. Returns NULL if memory runs out."""
    cdef Transitions* data = <Transitions*>calloc(1, sizeof(Transitions))
    if not data:
        return NULL
    data.layout = layout[0]
    data.given = given
    if has_level(layout):
        data.past = outside.past[0]
    cdef bint pooled = not means_vary(layout) and should_pool(&layout.family, following, given)
    cdef Placed* order = NULL if pooled else _arrange(data, last, following)
    cdef bint filled = (pooled or order != NULL) and _fill(data, last, following, outside, order, paired)
    free(order)
    if filled:
        return data
    discard(data)
    return NULL


cdef void discard(Transitions* data) noexcept nogil:
    cdef int regime
    if not data:
        return
    for regime in range(regime_count(&data.layout)):
        discard_cohort(data.cohorts + regime)
    free(data.index)
    free(data.counts)
    free(data.weights)
    free(data.regressors)
    free(data.log_exposures)
    free(data.past_rows)
    free(data.parts)
    free(data.places)
    free(data)
