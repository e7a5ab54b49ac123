"""The log-likelihood, its score and its Hessian: three stages, run on one block of transitions after another.

    1. terms       the parameters give each transition's coefficients and means
    2. sums        those give its log-probability, with derivatives in them
    3. chain_rule  those give derivatives in the parameters

A level is filtered before them, and adds its curvature after them. Joined data runs all that for each part in turn.
"""

from libc.math cimport INFINITY, NAN

from brcore.likelihood.chain_rule cimport add_to_parameters, complete_hessian
from brcore.likelihood.layout cimport Layout, has_level, in_domain, on_edge, regime_count, regressor_count
from brcore.likelihood.levels cimport Levels, add_level_curvature, filter_levels
from brcore.likelihood.sums.choice cimport open_sums, sum_block
from brcore.likelihood.sums.evaluation cimport MAX_BLOCK_ROWS, Block, Evaluation
from brcore.likelihood.sums.family cimport Family
from brcore.likelihood.terms cimport Trace, fill_means, laws_of
from brcore.support.columns cimport take_columns
from brcore.support.loops cimport LANES, whole_vectors
from brcore.support.slopes cimport clear_slopes, fill_slopes, order_of, take_slopes
from brcore.support.workspace cimport INTERRUPTED, NO_MEMORY, OK, Arena, Mark, interrupted, release, take

cdef enum:
    # The slopes of series that are summed together are about this many doubles, so that they stay in the fastest cache.
    BLOCK_DOUBLES = 4096
    ROW_STEP = 2 * LANES  # its rows are a multiple of this, which loops over columns take at a time
    EFFECT_ROWS = 32  # the chain rule takes a dot product for each pair of effects, which must be this long to pay
    CALL_NANOSECONDS = 500  # the least that an evaluation takes, to pace the looks for Ctrl-C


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


cdef Status _add_regime(
    Evaluation* state, Slopes* total, const Transitions* data, const double* params, const Levels* levels, int regime
) noexcept nogil:
    cdef const Layout* layout = &data.layout
    cdef Block block
    cdef Trace trace
    cdef Status status
    trace.regime, trace.stride, trace.levels = regime, data.given, levels
    cdef int room = _take_block(&block, &trace, state, regressor_count(layout) > 0), first
    state.laws = laws_of(layout, params, regime)
    if not room or not open_sums(state):
        return NO_MEMORY
    block.first = 0
    while block.first < state.cohort.count:
        block.count = min(room, state.cohort.count - block.first)
        block.means.rows = 1 if state.cohort.pooled else block.count
        first = data.starts[regime] + block.first
        trace.regressors = data.regressors + first if regressor_count(layout) else NULL
        trace.log_exposures = data.log_exposures + first if layout.exposed else NULL
        trace.past_rows = data.past_rows + first if levels else NULL

        fill_means(&block.means, &trace, layout, params, state.loops)
        status = sum_block(state, &block)
        if status != OK:
            return status
        if total and not add_to_parameters(total, &block, &trace, layout, params, state.loops, &state.space.arena):
            return NO_MEMORY

        block.first += block.count
    return OK


cdef Status _run(
    const Transitions* data, const double* params, const Loops* loops, Workspace* space, double* value, double* each,
    Slopes* total
) noexcept nogil:
    cdef Mark start = space.arena.top, mark
    cdef Status status = OK
    cdef Evaluation state
    cdef Levels filtered
    cdef Levels* levels = &filtered if has_level(&data.layout) else NULL
    cdef int regime
    state.family, state.loops, state.space = &data.layout.family, loops, space
    state.order = order_of(total)
    state.value = 0
    if levels and not filter_levels(levels, &data.past, &data.layout, params, state.order, loops, &space.arena):
        status = NO_MEMORY
    mark = space.arena.top
    for regime in range(regime_count(&data.layout)):
        state.cohort = data.cohorts + regime
        state.each = each + data.starts[regime] if each else NULL
        if status == OK and state.cohort.count:
            status = _add_regime(&state, total, data, params, levels, regime)
            release(&space.arena, mark)
    if state.order == 2 and levels and status == OK:
        status = OK if add_level_curvature(total, levels, &data.layout, params, loops, &space.arena) else NO_MEMORY
    if state.order == 2:
        complete_hessian(total)
    if levels:
        release(&space.arena, start)
    value[0] = state.value
    return status


cdef void _add_at(Slopes* total, const Slopes* part, const int* places) noexcept nogil:
    cdef int i, k
    for i in range(part.size):
        total.gradient[places[i]] += part.gradient[i]
        if total.hessian:
            for k in range(part.size):
                total.hessian[places[i] * total.size + places[k]] += part.hessian[i * part.size + k]


cdef Status _run_parts(
    const Transitions* data, const double* params, const Loops* loops, Workspace* space, double* value, double* each,
    Slopes* total
) noexcept nogil:
    """As `_run`, for joined data."""
    cdef Mark start = space.arena.top
    cdef int size = data.parts[0].layout.size, i, j
    cdef double* own_params = take(&space.arena, size)
    cdef double own_value = 0
    cdef const int* places
    cdef Transitions part  # a shallow copy, which takes the slack that a search has set for the whole
    cdef Slopes slopes
    cdef Status status = OK if take_slopes(&slopes, size, order_of(total), &space.arena) else NO_MEMORY
    value[0] = 0
    for j in range(data.layout.family.series):
        if status != OK:
            break
        part, places = data.parts[j][0], data.places + j * size
        part.layout.family.slack = data.layout.family.slack
        for i in range(size):
            own_params[i] = params[places[i]]
        if total:
            status = differentiate(&part, own_params, loops, space, &own_value, &slopes)
            _add_at(total, &slopes, places)
        else:
            status = evaluate(&part, own_params, loops, space, &own_value, each)
        value[0] += own_value
        if each:
            each += part.count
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


cdef Status evaluate_batch(
    const Transitions* data, const double* params, int64_t vectors, const Loops* loops, Workspace* space,
    double* values, double* gradients, double* hessians
) noexcept nogil:
    """For each of some vectors in turn: its value, with its gradient and then its Hessian unless those are NULL."""
    cdef int size = data.layout.size
    cdef Status status = OK
    cdef Slopes slopes = Slopes(size, NULL, NULL)
    cdef int64_t i
    for i in range(vectors):
        if gradients:
            slopes.gradient = gradients + i * size
            slopes.hessian = hessians + i * size * size if hessians else NULL
            status = differentiate(data, params + i * size, loops, space, values + i, &slopes)
        else:
            status = evaluate(data, params + i * size, loops, space, values + i, NULL)
        if status != OK or interrupted(space, CALL_NANOSECONDS):
            return INTERRUPTED if status == OK else status
    return OK
