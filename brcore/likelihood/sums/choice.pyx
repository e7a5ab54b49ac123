"""The way into the sums, and the one place that chooses among them.

    paired      one or two series with pooled means and moderate counts; defers what it cannot trust to the others
    total_sum   any other transition whose series are coupled through their total
    common_sum  all the rest

The sums are included, not imported: no other module can call them, and the build is spared a module for each.
"""

from libc.math cimport INFINITY, log
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free, malloc

from brcore.laws cimport innovation as innovations
from brcore.laws.innovation cimport BY_TOTAL, Factor
from brcore.likelihood.sums.cohort cimport last_counts, next_counts
from brcore.likelihood.sums.family cimport MAX_SERIES, mean_var
from brcore.support.columns cimport Columns, add_log_slopes, clear_columns, part_of
from brcore.support.compensated cimport compensated_add
from brcore.support.jets cimport EDGE
from brcore.support.slopes cimport clear_slopes, take_slopes
from brcore.support.workspace cimport INTERRUPTED, NO_MEMORY, OK, Arena, Mark, interrupted, release, take_bytes

include "pairing.pxi"
include "paired.pxi"
include "window.pxi"
include "total_sum.pxi"
include "common_sum.pxi"

# Terms this far below a sum, in logs, do not reach its last bit even if there are hundreds of them.
cdef double NEGLIGIBLE = 42


cdef inline int _next_total(const Cohort* cohort, int t) noexcept nogil:
    cdef int total = 0, j
    for j in range(cohort.series):
        total += next_counts(cohort, t)[j]
    return total


cdef bint _measure(Cohort* cohort) noexcept nogil:
    """Find the largest counts, which size every table."""
    cdef int longest = 0, t, j, n
    cdef double running = 0, carry = 0
    for t in range(cohort.count):
        for j in range(cohort.series):
            cohort.last[j] = max(cohort.last[j], last_counts(cohort, t)[j])
            cohort.most[j] = max(cohort.most[j], next_counts(cohort, t)[j])
        cohort.most_total = max(cohort.most_total, _next_total(cohort, t))
        cohort.weight += cohort.weights[t]
    for j in range(cohort.series):
        longest = max(longest, cohort.last[j] + cohort.most[j])
    cohort.inverse_factorials = <double*>calloc(longest + 1, sizeof(double))
    if not cohort.inverse_factorials:
        return False
    for n in range(2, longest + 1):
        cohort.inverse_factorials[n] = -compensated_add(&running, &carry, log(n))
    return True


cdef inline bint _can_pair(const Cohort* cohort, int t) noexcept nogil:
    cdef const int64_t* last = last_counts(cohort, t)
    if not cohort.pooled or cohort.series > 2:
        return False
    return max(_next_total(cohort, t), last[0], last[cohort.series - 1]) <= PAIRED_COUNT


cdef bint prepare_cohort(Cohort* cohort, const Family* family, bint pooled, bint paired) noexcept nogil:
    """Do the index work for a cohort that is zero but for its counts and weights. Returns False if memory runs out."""
    cdef int t
    cohort.pooled = pooled
    cohort.unpaired = <int*>malloc((cohort.count + 1) * sizeof(int))
    cohort.pairing.ids = <int*>malloc((cohort.count + 1) * sizeof(int))
    if not (cohort.unpaired and cohort.pairing.ids and _measure(cohort)):
        return False
    for t in range(cohort.count):
        if paired and _can_pair(cohort, t):
            cohort.pairing.ids[cohort.pairing.count] = t
            cohort.pairing.count += 1
        else:
            cohort.unpaired[cohort.unpaired_count] = t
            cohort.unpaired_count += 1
    return cohort.pairing.count == 0 or build_pairing(cohort, family.innovation.coupling)


cdef void discard_cohort(Cohort* cohort) noexcept nogil:
    discard_pairing(&cohort.pairing)
    free(cohort.pairing.ids)
    free(cohort.unpaired)
    free(cohort.inverse_factorials)


cdef bint open_sums(Evaluation* state) noexcept nogil:
    """Begin a cohort. What this and its blocks take from the arena must stay until the last block is done."""
    cdef Arena* arena = &state.space.arena
    state.edge = EDGE if state.order else 0
    state.logs.thinning = NULL
    state.innovation.own = <Factor*>take_bytes(arena, state.family.series * sizeof(Factor))
    state.deferred = <int*>take_bytes(arena, state.cohort.pairing.count * sizeof(int))
    state.deferred_count = 0
    if not take_slopes(&state.local, state.family.local_vars, state.order, arena):
        return False
    innovations.set_dependence(&state.innovation, &state.family.innovation, state.laws.dependence, state.edge)
    return True


cdef Status _add_scaled(Evaluation* state, int t, const Columns* slopes) noexcept nogil:
    """Add one transition by a sum that works from logs, which takes any counts and any family."""
    cdef const Family* family = state.family
    cdef const Cohort* cohort = state.cohort
    cdef Arena* arena = &state.space.arena
    cdef double depth = NEGLIGIBLE, value
    cdef Move moves[MAX_SERIES]
    cdef int j
    if not state.logs.thinning and not tabulate(state):
        return NO_MEMORY
    cdef Mark mark = arena.top
    for j in range(family.series):
        moves[j] = Move(
            series=j, x=last_counts(cohort, t)[j], y=next_counts(cohort, t)[j], thinning=state.logs.thinning + j,
            log_rate=innovations.log_rate(&state.innovation, &family.innovation, j),
        )
    if state.order:
        # Near a bound a negligible term can have a large derivative.
        depth -= state.order * log(min(state.logs.margin, state.innovation.margin))
        clear_slopes(&state.local)
    if not state.innovation.log_norm > -INFINITY:
        value = -INFINITY
    elif family.innovation.coupling == BY_TOTAL:
        value = sum_by_total(state, moves, depth)
    else:
        value = sum_by_common(state, moves, depth)
    release(arena, mark)
    if arena.failed:
        return NO_MEMORY
    if interrupted(state.space, 100 * family.series):
        return INTERRUPTED
    value = value + state.innovation.log_norm if value > -INFINITY else -INFINITY
    state.value += cohort.weights[t] * value
    if state.each:
        state.each[t] = value
    if state.order:
        add_log_slopes(slopes, &state.local, cohort.weights[t])
    return OK


cdef Status _add_pooled(Evaluation* state, const Columns* slopes) noexcept nogil:
    cdef const Cohort* cohort = state.cohort
    cdef Status status = add_paired(state, slopes) if cohort.pairing.count else OK
    cdef int i
    for i in range(cohort.unpaired_count):
        if status == OK:
            status = _add_scaled(state, cohort.unpaired[i], slopes)
    for i in range(state.deferred_count):
        if status == OK:
            status = _add_scaled(state, state.deferred[i], slopes)
    return status


cdef Status _add_rows(Evaluation* state, const Block* block) noexcept nogil:
    cdef Status status = OK
    cdef Columns slopes
    cdef int row
    for row in range(block.count):
        if status == OK:
            innovations.set_means(&state.innovation, &state.family.innovation, &block.means, row, state.edge)
            slopes = part_of(&block.slopes, row, 0)
            status = _add_scaled(state, block.first + row, &slopes)
    return status


cdef Status sum_block(Evaluation* state, const Block* block) noexcept nogil:
    """Add the block's log-probabilities to the state, and fill in its slopes."""
    cdef const Family* family = state.family
    cdef const Cohort* cohort = state.cohort
    cdef const double* weights = &cohort.weight if cohort.pooled else cohort.weights + block.first
    cdef Status status
    clear_columns(&block.slopes)
    if cohort.pooled:
        innovations.set_means(&state.innovation, &family.innovation, &block.means, 0, state.edge)
        status = _add_pooled(state, &block.slopes)
    else:
        status = _add_rows(state, block)
    # Each sum is differentiated in the rates, and without the norm.
    if status == OK and state.order and not innovations.to_means(
        &block.slopes, &state.innovation, &family.innovation, &block.means, weights, mean_var(family, 0),
        family.series_vars, &state.space.arena
    ):
        return NO_MEMORY
    return status
