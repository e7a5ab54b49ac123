"""The way into the sums, and the one place that chooses among them.

    paired      one or two series with pooled means and moderate counts
    abreast     means that vary, and moderate counts: two series coupled through their total, or any independent ones
    mixture     series coupled through their total, if they are many or their counts high
    separate    independent series, or a single one
    total_sum   any other transition whose series are coupled through their total
    common_sum  all the rest

Each of the first four leaves what it cannot trust to a later one. The last two take every term that matters,
but for a stride over a high common count.

The sums are included, not imported: no other module can call them, and the build is spared a module for each.
"""

from libc.math cimport INFINITY, NAN, isnan, log, sqrt
from libc.stdint cimport UINT64_MAX
from libc.stdlib cimport calloc, free, malloc

from brcore.laws cimport innovation as innovations
from brcore.laws.innovation cimport BY_COMMON, BY_TOTAL, INDEPENDENT, Factor
from brcore.likelihood.sums.cohort cimport last_counts, next_counts, piece_start
from brcore.likelihood.sums.evaluation cimport MAX_BLOCK_ROWS
from brcore.likelihood.sums.family cimport ALWAYS, MAX_SERIES, NEVER
from brcore.support.columns cimport Columns, add_log_slopes, clear_columns, clear_row, part_of
from brcore.support.compensated cimport compensated_add
from brcore.support.jets cimport EDGE
from brcore.support.loops cimport LANES, PAD, whole_vectors
from brcore.support.slopes cimport clear_slopes, take_slopes
from brcore.support.workspace cimport INTERRUPTED, NO_MEMORY, OK, Arena, Mark, interrupted, release, take_bytes

include "pairing.pxi"
include "paired.pxi"
include "batch.pxi"
include "abreast.pxi"
include "window.pxi"
include "strides.pxi"
include "nodes.pxi"
include "mixture.pxi"
include "separate.pxi"
include "total_sum.pxi"
include "common_sum.pxi"
include "to_means.pxi"

# Terms this far below a sum, in logs, do not reach its last bit even if there are hundreds of them.
cdef double NEGLIGIBLE = 42

cdef enum Route:
    EXACT
    MIXTURE
    SEPARATE

# A double sum of more terms than this is slower than the sums that sample them.
cdef double PAIRED_TERMS = 80000, ABREAST_TERMS = 40000
# So is a Hessian abreast beyond this many.
cdef double SHORT_ABREAST_TERMS = 8000
# Abreast, a series takes every term up to its count, which beyond this is slower than a window.
cdef int ABREAST_COUNT = 500
# A high guess at the time for each series there, to pace the looks for Ctrl-C.
cdef double ABREAST_NANOSECONDS = 300
# The paired sum convolves whole rows of independent series, at a cost like the cube of the mean count. On that scale a
# transition abreast costs this much for each term, and has an overhead of this many terms.
cdef double TERM_COST = 4, TERM_OVERHEAD = 25
# Roughly, a series' part in a Hessian takes this long in logs, for each root of its count,
cdef double NANOSECONDS_IN_LOGS = 300
# and the sums in plain doubles are about this many times faster.
cdef double PLAIN_SPEED = 8
# A cohort with four times this work has two pieces.
cdef double PIECE_NANOSECONDS = 200000
# Below this, beta times the square of the total changes no digit.
cdef double NO_COUPLING = 1e-17
# The mixture's grid grows with log(beta), and its derivatives in beta lose digits as beta S falls.
cdef double LARGEST_BETA = 1e4, LEAST_SPREAD = 1e-3
# From this beta on, the means of a long sum reach that spread.
cdef double LEAST_SAMPLED_BETA = 2e-5
# Its guesses and bounds use the means as plain doubles.
cdef double LARGEST_MEAN = 1e12
# Measured: the mixture beats convolving the series above this total, and for a Hessian once series^3 times the
# total, with an overhead, is above the second.
cdef double MIXTURE_TOTAL = 250, MIXTURE_HESSIAN = 600, TOTAL_OVERHEAD = 10


cdef inline int _next_total(const Cohort* cohort, int t) noexcept nogil:
    cdef int total = 0, j
    for j in range(cohort.series):
        total += next_counts(cohort, t)[j]
    return total


cdef bint _measure(Cohort* cohort) noexcept nogil:
    """Find the largest counts, which size every table."""
    cdef int longest = 0, reach, t, j, n
    cdef double running = 0, carry = 0
    for t in range(cohort.count):
        for j in range(cohort.series):
            cohort.last[j] = max(cohort.last[j], last_counts(cohort, t)[j])
            cohort.most[j] = max(cohort.most[j], next_counts(cohort, t)[j])
        cohort.most_total = max(cohort.most_total, _next_total(cohort, t))
        cohort.weight += cohort.weights[t]
    for j in range(cohort.series):
        longest = max(longest, cohort.last[j] + cohort.most[j])
    cohort.inverse_factorials = <double*>calloc(longest + LANES, sizeof(double))
    reach = longest + PAD
    cohort.inverses = <double*>calloc(2 * reach + 1, sizeof(double))
    cohort.zeros = <double*>calloc(2 * (cohort.most_total + PAD + LANES), sizeof(double))
    if not (cohort.inverse_factorials and cohort.inverses and cohort.zeros):
        return False
    cohort.ones = cohort.zeros + cohort.most_total + PAD + LANES
    for n in range(cohort.most_total + PAD + LANES):
        cohort.ones[n] = 1
    cohort.naturals = cohort.inverses + reach + 1
    cohort.naturals[-1] = -1
    for n in range(1, reach):
        cohort.naturals[n], cohort.inverses[n] = n, 1.0 / n
    for n in range(2, longest + 1):
        cohort.inverse_factorials[n] = -compensated_add(&running, &carry, log(n))
    return True


cdef inline bint _can_pair(const Cohort* cohort, int t) noexcept nogil:
    cdef const int64_t* last = last_counts(cohort, t)
    if not cohort.pooled or cohort.series > 2:
        return False
    if cohort.series == 2 and (next_counts(cohort, t)[0] + 1) * (next_counts(cohort, t)[1] + 1) > PAIRED_TERMS:
        return False
    return max(_next_total(cohort, t), last[0], last[cohort.series - 1]) <= PAIRED_COUNT


cdef bint should_pool(const Family* family, const int64_t* following, int count) noexcept nogil:
    """Whether transitions that have the same means gain from it. Independent series gain only in the paired sum."""
    cdef double total = 0, mean
    cdef size_t i
    if family.innovation.coupling != INDEPENDENT:
        return True
    for i in range(<size_t>count * family.series):
        total += following[i]
    mean = total / max(count, 1) / family.series
    return family.series <= 2 and mean * mean * mean <= TERM_COST * count * (mean + TERM_OVERHEAD)


cdef bint _can_go_abreast(const Family* family, const int64_t* last, const int64_t* following) noexcept nogil:
    cdef int j
    if family.innovation.coupling == BY_COMMON or (family.innovation.coupling == BY_TOTAL and family.series > 2):
        return False
    for j in range(family.series):
        if last[j] > PAIRED_COUNT or following[j] > ABREAST_COUNT:
            return False
    return _joined(family) == 1 or (following[0] + 1) * (following[1] + 1) <= ABREAST_TERMS


cdef inline bint _is_long_abreast(const Family* family, const int64_t* following) noexcept nogil:
    return _joined(family) == 2 and (following[0] + 1) * (following[1] + 1) > SHORT_ABREAST_TERMS


cdef uint64_t place_of(const Family* family, const int64_t* last, const int64_t* following) noexcept nogil:
    """A key by which to sort the transitions of a cohort that is not pooled."""
    if not _can_go_abreast(family, last, following):
        return UINT64_MAX
    return <uint64_t>_is_long_abreast(family, following) << 2 * KEY_BITS | abreast_key(following, family.series)


cdef int _count_pieces(const Cohort* cohort, int most) noexcept nogil:
    """An even number or 1. It grows as the root of the work, so what each piece repeats is an ever smaller share."""
    cdef double nanoseconds = 0
    cdef int t, j
    for t in range(cohort.count):
        for j in range(cohort.series):
            nanoseconds += NANOSECONDS_IN_LOGS * sqrt(1 + next_counts(cohort, t)[j])
    nanoseconds /= PLAIN_SPEED if 2 * (cohort.pairing.count + cohort.abreast_count) > cohort.count else 1
    return max(<int>min(sqrt(nanoseconds / PIECE_NANOSECONDS), most) & ~1, 1)


cdef bint prepare_cohort(
    Cohort* cohort, const Family* family, bint pooled, bint paired, int most_pieces
) noexcept nogil:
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
    for t in range(cohort.count if paired and not pooled else 0):
        if not _can_go_abreast(family, last_counts(cohort, t), next_counts(cohort, t)):
            break
        cohort.abreast_count += 1
        cohort.short_count += not _is_long_abreast(family, next_counts(cohort, t))
    cohort.pieces = _count_pieces(cohort, most_pieces)
    if cohort.abreast_count:
        return build_abreast(cohort)
    return cohort.pairing.count == 0 or build_pairing(cohort, family.innovation.coupling)


cdef void discard_cohort(Cohort* cohort) noexcept nogil:
    discard_pairing(&cohort.pairing)
    discard_abreast(cohort)
    free(cohort.pairing.ids)
    free(cohort.unpaired)
    free(cohort.inverse_factorials)
    free(cohort.inverses)
    free(cohort.zeros)


cdef inline bint _samples_long_sums(const Evaluation* state) noexcept nogil:
    """Whether beta is one at which the sums in logs would take a sample of the terms, for any but tiny means."""
    cdef double beta = state.innovation.shared.beta
    return state.family.sampling != NEVER and (beta == 0 or LEAST_SAMPLED_BETA < beta < LARGEST_BETA)


cdef inline int _abreast_count(const Evaluation* state) noexcept nogil:
    return state.cohort.short_count if state.leaves_long else state.cohort.abreast_count


cdef bint open_sums(Evaluation* state) noexcept nogil:
    """Begin a cohort. What this and its blocks take from the arena must stay until the last block is done."""
    cdef Arena* arena = &state.space.arena
    state.edge = EDGE if state.order else 0
    state.logs.thinning, state.nodes.count = NULL, 0
    state.innovation.own = <Factor*>take_bytes(arena, state.family.series * sizeof(Factor))
    state.deferred = <int*>take_bytes(arena, state.cohort.pairing.count * sizeof(int))
    if not take_slopes(&state.local, state.family.local_vars, state.order, arena):
        return False
    innovations.set_dependence(&state.innovation, &state.family.innovation, state.laws.dependence, state.edge)
    state.leaves_long = state.order == 2 and _samples_long_sums(state)
    return _abreast_count(state) == 0 or open_abreast(state)


cdef Route _route(Evaluation* state, int total) noexcept nogil:
    """The sum to try first for a transition that needs logs."""
    cdef const Family* family = state.family
    cdef double beta = state.innovation.shared.beta, means = 0
    cdef int j
    if family.sampling == NEVER or family.innovation.coupling == BY_COMMON:
        return EXACT
    if family.innovation.coupling == INDEPENDENT or family.series == 1:
        return SEPARATE
    if beta * (total + 1) * (total + 1) < NO_COUPLING:
        return SEPARATE
    for j in range(family.series):
        means += state.innovation.own[j].mean * state.innovation.own[j].scale
    if beta > LARGEST_BETA or not means < LARGEST_MEAN or (state.order and beta * max(means, 1) < LEAST_SPREAD):
        return EXACT
    if state.order == 2 and family.series * family.series * family.series * (total + TOTAL_OVERHEAD) > MIXTURE_HESSIAN:
        return MIXTURE
    return MIXTURE if family.sampling == ALWAYS or total > MIXTURE_TOTAL else EXACT


cdef void _fill_moves(Move* moves, Evaluation* state, int t) noexcept nogil:
    cdef const Tables* tables
    cdef double mean
    cdef int j
    for j in range(state.family.series):
        tables, mean = state.logs.thinning + j, state.innovation.own[j].mean
        moves[j] = Move(
            series=j, x=last_counts(state.cohort, t)[j], y=next_counts(state.cohort, t)[j], thinning=tables,
            law=&tables.law, log_rate=innovations.log_rate(&state.innovation, &state.family.innovation, j),
            allowance=max(tables.allowance, -state.order * log(mean) if state.order and mean < 1 else 0),
        )


cdef double _sum_exactly(Evaluation* state, const Move* moves, const Columns* slopes, double weight) noexcept nogil:
    cdef double depth = NEGLIGIBLE - state.family.slack, value
    if state.order:
        # Near a bound a negligible term can have a large derivative.
        depth -= state.order * log(min(state.logs.margin, state.innovation.margin))
        clear_slopes(&state.local)
    if state.family.innovation.coupling == BY_TOTAL:
        value = sum_by_total(state, moves, depth)
    else:
        value = sum_by_common(state, moves, depth, strides=state.family.sampling != NEVER)
    if state.order:
        add_log_slopes(slopes, &state.local, weight)
    return value


cdef Status _add_scaled(Evaluation* state, int t, const Columns* slopes) noexcept nogil:
    """Add one transition by a sum that works from logs. Between them they take any counts and any family."""
    cdef Arena* arena = &state.space.arena
    cdef Route route = _route(state, _next_total(state.cohort, t))
    cdef double weight = state.cohort.weights[t], value = NAN
    cdef Move moves[MAX_SERIES]
    if not state.logs.thinning and not tabulate(state):
        return NO_MEMORY
    if route == MIXTURE and not state.nodes.count and not tabulate_nodes(state):
        return NO_MEMORY
    cdef Mark mark = arena.top
    _fill_moves(moves, state, t)
    if not state.innovation.log_norm > -INFINITY:
        value = -INFINITY
    elif route == MIXTURE:
        value = sum_by_mixture(state, moves, slopes, weight)
    elif route == SEPARATE:
        value = sum_separately(state, moves, slopes, weight)
    if isnan(value) and not arena.failed and not state.space.stopped:
        value = _sum_exactly(state, moves, slopes, weight)
    release(arena, mark)
    if arena.failed:
        return NO_MEMORY
    if interrupted(state.space, 100 * state.family.series):
        return INTERRUPTED
    value = value + state.innovation.log_norm if value > -INFINITY else -INFINITY
    state.value += weight * value
    if state.each:
        state.each[t] = value
    return OK


cdef Status _add_pooled(Evaluation* state, int piece, const Columns* slopes) noexcept nogil:
    cdef const Cohort* cohort = state.cohort
    cdef int i
    state.deferred_count = 0
    cdef Status status = add_paired(state, piece, slopes)
    for i in range(
        piece_start(cohort, piece, cohort.unpaired_count), piece_start(cohort, piece + 1, cohort.unpaired_count)
    ):
        if status == OK:
            status = _add_scaled(state, cohort.unpaired[i], slopes)
    for i in range(state.deferred_count):
        if status == OK:
            status = _add_scaled(state, state.deferred[i], slopes)
    return status


cdef Status _add_row(Evaluation* state, const Block* block, int row) noexcept nogil:
    cdef Columns slopes = part_of(&block.slopes, row, 0)
    innovations.set_means(&state.innovation, &state.family.innovation, &block.means, row, state.edge)
    return _add_scaled(state, block.first + row, &slopes)


cdef Status _add_rows(Evaluation* state, const Block* block) noexcept nogil:
    """Add transitions that each have a row of means: first those that go abreast, then all that are left."""
    cdef Arena* arena = &state.space.arena
    cdef int abreast = min(max(_abreast_count(state) - block.first, 0), block.count), row
    cdef const double* weights = state.cohort.weights + block.first
    cdef double logs[MAX_BLOCK_ROWS]
    cdef Mark mark = arena.top
    cdef Status status
    cdef double value = NAN
    if abreast:
        if not sum_abreast(logs, state, block, abreast):
            return NO_MEMORY
        release(arena, mark)
        value = state.loops.dot(logs, weights, abreast)
        if interrupted(state.space, abreast * state.family.series * ABREAST_NANOSECONDS * (1 + 4 * state.order)):
            return INTERRUPTED
    if not isnan(value):
        state.value += value
        for row in range(abreast if state.each else 0):
            state.each[block.first + row] = logs[row]
    for row in range(0 if isnan(value) else abreast, block.count):
        if row < abreast and not isnan(logs[row]):
            state.value += weights[row] * logs[row]
            if state.each:
                state.each[block.first + row] = logs[row]
            continue
        if row < whole_vectors(abreast):
            clear_row(&block.slopes, row)
        status = _add_row(state, block, row)
        if status != OK:
            return status
    return OK


cdef Status sum_block(Evaluation* state, const Block* block) noexcept nogil:
    """Add the block's log-probabilities to the state, and fill in its slopes."""
    cdef const Family* family = state.family
    cdef const Cohort* cohort = state.cohort
    cdef double norms = cohort.weight if block.piece == 0 else 0  # one piece takes the slopes of all a pool's norms
    cdef const double* weights = <const double*>&norms if cohort.pooled else cohort.weights + block.first
    cdef Status status
    clear_columns(&block.slopes)
    if cohort.pooled:
        innovations.set_means(&state.innovation, &family.innovation, &block.means, 0, state.edge)
        status = _add_pooled(state, block.piece, &block.slopes)
    else:
        status = _add_rows(state, block)
    if status == OK and state.order and not to_means(&block.slopes, &block.means, weights, state):
        return NO_MEMORY
    return status
