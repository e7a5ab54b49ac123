"""The log-likelihood, its score and its Hessian: three stages, run on one block of transitions after another.

    1. terms       the parameters give each transition's coefficients and means
    2. sums        those give its log-probability, with derivatives in them
    3. chain_rule  those give derivatives in the parameters

A level is filtered before them, and adds its curvature after them. Joined data runs all that for each part.
The blocks of a large cohort come in pieces, which threads may share, as they may the parts.
"""

from libc.math cimport INFINITY, NAN, isnan

from brcore.likelihood.chain_rule cimport add_to_parameters, complete_hessian
from brcore.likelihood.layout cimport Layout, has_level, in_domain, on_edge, regime_count, regressor_count
from brcore.likelihood.levels cimport Levels, add_level_curvature, filter_levels
from brcore.likelihood.sums.choice cimport add_lanes, open_sums, sum_block, takes_lanes
from brcore.likelihood.sums.cohort cimport Cohort, piece_start
from brcore.likelihood.sums.evaluation cimport MAX_BLOCK_ROWS, Block, Evaluation, Laws
from brcore.likelihood.sums.family cimport Family
from brcore.likelihood.terms cimport Trace, fill_means, laws_of
from brcore.support.columns cimport take_columns
from brcore.support.crew cimport Queue, next_piece, share_out
from brcore.support.loops cimport LANES, MOST_LANES, whole_vectors
from brcore.support.slopes cimport clear_slopes, fill_slopes, order_of, take_slopes
from brcore.support.workspace cimport INTERRUPTED, NO_MEMORY, OK, Arena, Mark, interrupted, release, take, take_bytes

cdef enum:
    # The slopes of series that are summed together are about this many doubles, so that they stay in the fastest cache.
    BLOCK_DOUBLES = 4096
    ROW_STEP = 2 * LANES  # its rows are a multiple of this, which loops over columns take at a time
    EFFECT_ROWS = 32  # the chain rule takes a dot product for each pair of effects, which must be this long to pay
    CALL_NANOSECONDS = 500  # the least that an evaluation takes, to pace the looks for Ctrl-C
    LANES_NANOSECONDS = 300  # and a high guess at a transition's time in lanes
    FEWEST_SHARED = 4000  # transitions of joined data for which a thread is worth starting

# One evaluation, in pieces that each have their own result.
ctypedef struct Job:
    const Transitions* data
    const double* params
    const Loops* loops
    int order
    double* each
    const Levels* levels
    int regime
    double* values
    Slopes* slopes


cdef int _take_block(Block* block, Trace* trace, const Evaluation* state, bint has_effects) noexcept nogil:
    """Room for a block. Returns how many transitions it holds, or 0 if memory runs out."""
    cdef Arena* arena = &state.space.arena
    cdef const Family* family = state.family
    cdef int rows = 1
    if not state.cohort.pooled:
        rows = BLOCK_DOUBLES // (family.band * (family.band if state.order == 2 else 2))
        rows = max(rows // ROW_STEP * ROW_STEP, EFFECT_ROWS if has_effects else ROW_STEP)
        rows = min(rows, <int>MAX_BLOCK_ROWS, whole_vectors(state.cohort.count))
    block.means.stride = rows
    block.means.values = take(arena, rows * family.series)
    block.means.log_scales = take(arena, rows * family.series)
    block.means.scales = take(arena, rows * family.series)
    trace.gains = take(arena, rows * family.series)
    trace.bases = take(arena, rows * family.series) if trace.levels else block.means.values
    trace.carried = take(arena, rows * family.series) if trace.levels else NULL
    take_columns(&block.slopes, family.local_vars, family.band, rows, state.order, arena)
    if arena.failed:
        return 0
    return state.cohort.count if state.cohort.pooled else rows


cdef Status _add_piece(
    Evaluation* state, Block* block, Trace* trace, Slopes* total, const Job* job, int room
) noexcept nogil:
    cdef const Transitions* data = job.data
    cdef const Layout* layout = &data.layout
    cdef const Cohort* cohort = state.cohort
    cdef int blocks = (cohort.count + room - 1) // room, first, i
    cdef Status status
    cdef int start = 0 if cohort.pooled else piece_start(cohort, block.piece, blocks)
    for i in range(start, 1 if cohort.pooled else piece_start(cohort, block.piece + 1, blocks)):
        block.first = i * room
        block.count = min(room, cohort.count - block.first)
        block.means.rows = 1 if cohort.pooled else block.count
        first = data.starts[trace.regime] + block.first
        trace.regressors = data.regressors + first if regressor_count(layout) else NULL
        trace.log_exposures = data.log_exposures + first if layout.exposed else NULL
        trace.past_rows = data.past_rows + first if job.levels else NULL

        fill_means(&block.means, trace, layout, job.params, job.loops)
        status = sum_block(state, block)
        if status != OK:
            return status
        if total and not add_to_parameters(total, block, trace, layout, job.params, job.loops, &state.space.arena):
            return NO_MEMORY
    return OK


cdef Status _sum_pieces(void* shared, Queue* queue, Workspace* space) noexcept nogil:
    """One thread's share of a regime."""
    cdef const Job* job = <const Job*>shared
    cdef const Layout* layout = &job.data.layout
    cdef Evaluation state
    cdef Block block
    cdef Trace trace
    state.family, state.loops, state.space, state.order = &layout.family, job.loops, space, job.order
    state.cohort = job.data.cohorts + job.regime
    state.laws = laws_of(layout, job.params, job.regime)
    state.each = job.each + job.data.starts[job.regime] if job.each else NULL
    trace.regime, trace.stride, trace.levels = job.regime, job.data.given, job.levels
    cdef int room = _take_block(&block, &trace, &state, regressor_count(layout) > 0)
    cdef Status status = OK if room and open_sums(&state) else NO_MEMORY
    while status == OK:
        block.piece, state.value = next_piece(queue), 0
        if block.piece < 0:
            break
        status = _add_piece(&state, &block, &trace, job.slopes + block.piece if job.order else NULL, job, room)
        job.values[block.piece] = state.value
    return status


cdef bint _take_results(Job* job, int pieces, int size, Arena* arena) noexcept nogil:
    """Room for each piece's value and slopes, which start at 0. Returns False if memory runs out."""
    cdef int piece
    job.values = take(arena, pieces)
    job.slopes = <Slopes*>take_bytes(arena, pieces * sizeof(Slopes))
    for piece in range(pieces if job.order else 0):
        if arena.failed or not take_slopes(job.slopes + piece, size, job.order, arena):
            return False
        clear_slopes(job.slopes + piece)
    return not arena.failed


cdef void _add_at(Slopes* total, const Slopes* part, const int* places) noexcept nogil:
    """`places` has the position in `total` of each of the part's parameters, or is NULL if they are the same."""
    cdef int i, k, row
    for i in range(part.size):
        row = places[i] if places else i
        total.gradient[row] += part.gradient[i]
        if total.hessian:
            for k in range(part.size):
                total.hessian[row * total.size + (places[k] if places else k)] += part.hessian[i * part.size + k]


cdef Status _add_regime(Job* job, double* value, Slopes* total, Workspace* space) noexcept nogil:
    cdef int pieces = job.data.cohorts[job.regime].pieces, piece
    cdef double only = 0
    job.values, job.slopes = &only, total
    if pieces > 1 and not _take_results(job, pieces, job.data.layout.size, &space.arena):
        return NO_MEMORY
    cdef Status status = share_out(_sum_pieces, job, pieces, space)
    for piece in range(pieces if status == OK else 0):
        value[0] += job.values[piece]
        if total and pieces > 1:
            _add_at(total, job.slopes + piece, NULL)
    return status


cdef Status _run(
    const Transitions* data, const double* params, const Loops* loops, Workspace* space, double* value, double* each,
    Slopes* total
) noexcept nogil:
    cdef Mark start = space.arena.top, mark
    cdef Status status = OK
    cdef Levels filtered
    cdef Levels* levels = &filtered if has_level(&data.layout) else NULL
    cdef Job job = Job(data, params, loops, order_of(total), each, levels, 0, NULL, NULL)
    value[0] = 0
    if levels and not filter_levels(levels, &data.past, &data.layout, params, job.order, loops, &space.arena):
        status = NO_MEMORY
    mark = space.arena.top
    for job.regime in range(regime_count(&data.layout)):
        if status == OK and data.cohorts[job.regime].count:
            status = _add_regime(&job, value, total, space)
            release(&space.arena, mark)
    if job.order == 2 and levels and status == OK:
        status = OK if add_level_curvature(total, levels, &data.layout, params, loops, &space.arena) else NO_MEMORY
    if job.order == 2:
        complete_hessian(total)
    if levels:
        release(&space.arena, start)
    return status


cdef Status _sum_parts(void* shared, Queue* queue, Workspace* space) noexcept nogil:
    """One thread's share of joined data."""
    cdef const Job* job = <const Job*>shared
    cdef const Transitions* data = job.data
    cdef int size = data.parts[0].layout.size, before, i, j
    cdef double* params = take(&space.arena, size)
    cdef Transitions part  # a shallow copy, which takes the slack that a search has set for the whole
    cdef Status status = OK if params else NO_MEMORY
    while status == OK:
        j = next_piece(queue)
        if j < 0:
            break
        part, before = data.parts[j][0], 0
        part.layout.family.slack = data.layout.family.slack
        for i in range(size):
            params[i] = job.params[data.places[j * size + i]]
        for i in range(j):
            before += data.parts[i].count
        if job.order:
            status = differentiate(&part, params, job.loops, space, job.values + j, job.slopes + j)
        else:
            status = evaluate(&part, params, job.loops, space, job.values + j, job.each + before if job.each else NULL)
    return status


cdef Status _run_parts(
    const Transitions* data, const double* params, const Loops* loops, Workspace* space, double* value, double* each,
    Slopes* total
) noexcept nogil:
    """As `_run`, for joined data."""
    cdef Mark start = space.arena.top
    cdef int size = data.parts[0].layout.size, parts = data.layout.family.series, workers = space.workers, j
    cdef Job job = Job(data, params, loops, order_of(total), each, NULL, 0, NULL, NULL)
    cdef Status status = NO_MEMORY
    if data.count < FEWEST_SHARED:
        space.workers = 1
    if _take_results(&job, parts, size, &space.arena):
        status = share_out(_sum_parts, &job, parts, space)
    value[0], space.workers = 0, workers
    for j in range(parts if status == OK else 0):
        value[0] += job.values[j]
        if total:
            _add_at(total, job.slopes + j, data.places + j * size)
    release(&space.arena, start)
    return status


cdef Status evaluate(
    const Transitions* data, const double* params, const Loops* loops, Workspace* space, double* value, double* each
) noexcept nogil:
    """The log-likelihood, -inf outside the domain. `each`, unless NULL, receives each distinct transition's."""
    cdef int t
    if in_domain(&data.layout, params):
        if data.parts:
            return _run_parts(data, params, loops, space, value, each, NULL)
        return _run(data, params, loops, space, value, each, NULL)
    value[0] = -INFINITY
    if each:
        for t in range(data.count):
            each[t] = -INFINITY
    return OK


cdef Status differentiate(
    const Transitions* data, const double* params, const Loops* loops, Workspace* space, double* value, Slopes* slopes
) noexcept nogil:
    """The log-likelihood with its derivatives, which are one-sided on a bound and NaN where the value is -inf."""
    cdef Status status = OK
    value[0] = -INFINITY
    clear_slopes(slopes)
    if in_domain(&data.layout, params):
        if data.parts:
            status = _run_parts(data, params, loops, space, value, NULL, slopes)
        else:
            status = _run(data, params, loops, space, value, NULL, slopes)
            if status == OK and on_edge(&data.layout, params):
                status = _run(data, params, loops, space, value, NULL, NULL)
    if not value[0] > -INFINITY:
        fill_slopes(slopes, NAN)
    return status


cdef bint _goes_in_lanes(const Transitions* data) noexcept nogil:
    cdef int regime
    for regime in range(regime_count(&data.layout)):
        if data.parts or not (data.cohorts[regime].count and takes_lanes(&data.layout.family, data.cohorts + regime)):
            return False
    return True


cdef Status _evaluate_lanes(
    const Transitions* data, const double* params, int count, const Loops* loops, Workspace* space, double* values
) noexcept nogil:
    """Up to a vector's worth of parameter vectors. One that is valid stands in for any others."""
    cdef const Layout* layout = &data.layout
    cdef const double* vectors[MOST_LANES]
    cdef const double* means[MOST_LANES]
    cdef Laws laws[MOST_LANES]
    cdef double sums[MOST_LANES]
    cdef const double* valid = NULL
    cdef Status status = OK
    cdef int regime, i
    for i in range(loops.width):
        vectors[i] = params + i * layout.size if i < count and in_domain(layout, params + i * layout.size) else NULL
        valid, sums[i] = vectors[i] if vectors[i] else valid, 0 if vectors[i] else NAN
    for regime in range(regime_count(layout) if valid else 0):
        for i in range(loops.width):
            laws[i] = laws_of(layout, vectors[i] if vectors[i] else valid, regime)
            means[i] = (vectors[i] if vectors[i] else valid) + layout.means_at
        if not add_lanes(sums, &layout.family, data.cohorts + regime, laws, means, loops, &space.arena):
            return NO_MEMORY
    for i in range(count):
        values[i] = sums[i]
        if status == OK and isnan(sums[i]):
            status = evaluate(data, params + i * layout.size, loops, space, values + i, NULL)
    return status


cdef Status evaluate_batch(
    const Transitions* data, const double* params, int64_t vectors, const Loops* loops, Workspace* space,
    double* values, double* gradients, double* hessians
) noexcept nogil:
    """For each of some vectors: its value, with its gradient and then its Hessian unless those are NULL.

    Values alone may differ from `evaluate`'s in their last bits, but do not depend on the other vectors.
    """
    cdef int size = data.layout.size
    cdef Status status = OK
    cdef Slopes slopes = Slopes(size, NULL, NULL)
    cdef bint in_lanes = not gradients and _goes_in_lanes(data)
    cdef int64_t i = 0
    while i < vectors:
        if gradients:
            slopes.gradient = gradients + i * size
            slopes.hessian = hessians + i * size * size if hessians else NULL
            status = differentiate(data, params + i * size, loops, space, values + i, &slopes)
        elif in_lanes:
            status = _evaluate_lanes(data, params + i * size, min(vectors - i, loops.width), loops, space, values + i)
        else:
            status = evaluate(data, params + i * size, loops, space, values + i, NULL)
        if status != OK or interrupted(space, CALL_NANOSECONDS + (LANES_NANOSECONDS * data.count if in_lanes else 0)):
            return INTERRUPTED if status == OK else status
        i += loops.width if in_lanes else 1
    return OK
