"""The double sum for one or two series with constant means, in plain doubles. This is the fast path.

With a and b the two innovations, a total coupling gives

    P = norm * sum over b of p2(y2 - b | x2) own2(b) * [sum over a of p1(y1 - a | x1) own1(a) shared(a + b)].

The bracket is a correlation that all transitions with the same (x1, y1) share; each then costs one dot product.
For the other couplings each row is first convolved with its own factor, and the dot product runs over the common count.
A sum so small that terms may have underflowed is deferred to the scaled sum.
"""

from libc.float cimport DBL_MAX
from libc.math cimport M_E, isnan, log
from libc.string cimport memset

from brcore cimport innovation as innovations, thinning as thinnings
from brcore.family cimport MAX_COMBOS, Family, add_to_parameters, coefficient_at, combo_of, l_of
from brcore.innovation cimport BY_TOTAL, Factor
from brcore.jets cimport BY_A, BY_AA, BY_B, BY_BB, SLOTS, VALUE, add_mixed, clear_slopes, slot_wanted
from brcore.loops cimport MAX_TERMS, Adjoint, Recipe, Row, Step, whole_vectors
from brcore.thinning cimport Factors, Thinning
from brcore.transitions cimport GROUP_MEMBERS, Block, Side
from brcore.workspace cimport INTERRUPTED, NO_MEMORY, OK, Arena, Mark, interrupted, release, take

cdef enum:
    CHUNK = 2 * GROUP_MEMBERS + 4
    MAX_VARS = 8

# Underflow loses at most 1e-290 of a factor. A sum this far above that, times the other factors, is safe.
cdef double TRUSTED = 1e-268

ctypedef struct Half:
    double* rows[SLOTS]
    double* own[SLOTS]
    double* convolved[MAX_COMBOS]  # rows convolved with own terms, unless coupled by the total

ctypedef struct Plan:
    Half outer, inner
    double* shared[3]  # the factor, and its first and second derivatives
    double floor
    Recipe recipe
    double* terms[MAX_TERMS]
    int variables
    int local_at[MAX_VARS]  # for the outer series' variables, the shared one, and the inner series'


cdef inline void _take_jet(double** jet, bint has_a, bint has_b, int order, int size, Arena* arena) noexcept nogil:
    cdef int slot
    for slot in range(SLOTS):
        jet[slot] = take(arena, size) if slot_wanted(slot, has_a, has_b, order) else NULL


cdef double _fill_terms(double** jet, Factor* factor, double tilt, int count, Evaluation* state) noexcept nogil:
    """The jet of an innovation factor. Returns its largest term."""
    cdef Arena* arena = &state.space.arena
    cdef double largest
    _take_jet(jet, factor.has_rate, factor.has_beta, state.order, count, arena)
    if arena.failed or (state.order and not innovations.tabulate_growth(factor, count, arena)):
        return 0
    largest = innovations.plain_terms(jet[VALUE], factor, tilt, count)
    if state.order:
        innovations.differentiate_terms(jet, jet[VALUE], factor, 0, count)
    return largest


cdef bint _differentiate_rows(Half* half, const Side* side, const Thinning* law, Evaluation* state) noexcept nogil:
    cdef Factors ratios[2]
    cdef double* jet[SLOTS]
    cdef const Row* row
    cdef int i, slot, length, start
    if not thinnings.ratio_factors(
        ratios, law, side.rows[side.count - 1].count, side.most, state.order, &state.space.arena
    ):
        return False
    for i in range(side.count):
        row = side.rows + i
        length = 4 * row.vectors
        start = row.zero + 1 - length
        for slot in range(SLOTS):
            jet[slot] = half.rows[slot] + start if half.rows[slot] else NULL
            if slot and jet[slot]:
                _clear_pad(jet[slot] + length, row.pad)
        thinnings.differentiate_row(jet, jet[VALUE], ratios, row.count, length - 1, length, state.loops)
    return True


cdef inline void _clear_pad(double* pad, int count) noexcept nogil:
    memset(pad, 0, 4 * sizeof(double))
    if count > 4:
        memset(pad + 4, 0, (count - 4) * sizeof(double))


cdef bint _convolve_rows(Half* half, const Side* side, Evaluation* state) noexcept nogil:
    cdef const Family* family = state.family
    cdef int combo, i, length, start
    cdef double* out
    for combo in range(family.combos[state.order]):
        out = half.convolved[combo] = take(&state.space.arena, side.size)
        if not out:
            return False
        for i in range(side.count):
            length = 4 * side.rows[i].vectors
            start = side.rows[i].zero + 1 - length
            state.loops.correlate(
                out + start, length, half.own[family.own_slot[combo]], length,
                half.rows[family.thinning_slot[combo]] + start, length, 0
            )
            _clear_pad(out + start + length, 4)
    return True


cdef bint _fill_half(
    Half* half, const Side* side, int regime, double tilt, double* largest, double* margin, Evaluation* state
) noexcept nogil:
    """One series' rows and own terms. Multiplies `largest` by their largest, and lowers `margin` to their own."""
    cdef const Family* family = state.family
    cdef Arena* arena = &state.space.arena
    cdef Factor own = state.innovation.own[max(side.series, 0)]
    cdef Thinning law
    cdef double coefficient = state.params[coefficient_at(family, regime, side.series)] if side.series >= 0 else 0.5
    if side.series < 0:
        # The partner of a single series is zero for certain: a binomial thinning of nothing.
        thinnings.set_thinning(&law, thinnings.BINOMIAL, coefficient, 0, 0)
    else:
        margin[0] = min(
            margin[0], thinnings.set_thinning(&law, family.thinning, coefficient, l_of(family, state.params), state.edge)
        )
    _take_jet(half.rows, True, family.thinning_vars == 2, state.order, side.size, arena)
    largest[0] *= _fill_terms(half.own, &own, tilt, side.most + 1, state)
    if arena.failed:
        return False
    if not thinnings.plain_rows(half.rows[VALUE], &law, side.rows, side.count, side.most, state.loops, arena):
        return False
    if state.order and not _differentiate_rows(half, side, &law, state):
        return False
    return family.innovation.coupling == BY_TOTAL or _convolve_rows(half, side, state)


cdef bint _fill_plan(Plan* plan, const Block* block, int regime, Evaluation* state) noexcept nogil:
    cdef Factor shared = state.innovation.shared
    cdef double* jet[SLOTS]
    # Moving tilt^n from the shared factor to the own ones makes its two ends about equal.
    cdef double tilt = 1 + shared.beta * block.reach / M_E, margin = state.innovation.margin
    if not shared.has_rate and not shared.has_beta:
        shared.rate = 0
        shared.has_rate = True
    cdef double largest = _fill_terms(jet, &shared, 1 / tilt, block.reach, state)
    plan.shared[:] = [jet[VALUE], jet[BY_B if shared.has_beta else BY_A], jet[BY_BB if shared.has_beta else BY_AA]]
    if not _fill_half(&plan.outer, &block.outer, regime, tilt, &largest, &margin, state):
        return False
    if not _fill_half(&plan.inner, &block.inner, regime, tilt, &largest, &margin, state):
        return False
    plan.floor = TRUSTED * largest / (margin * margin) if state.order else TRUSTED * largest
    return True


cdef inline const double* _step(
    Step* steps, int* count, const double* left, const double* right, int size, Arena* arena
) noexcept nogil:
    """The output of the step with these inputs, which is added to the list unless it is there."""
    cdef int i
    for i in range(count[0]):
        if steps[i].left == left and steps[i].right == right:
            return steps[i].out
    steps[count[0]] = Step(take(arena, size), left, right)
    count[0] += 1
    return steps[count[0] - 1].out


cdef inline int _combo(const Family* family, int u, int v, int first, int count) noexcept nogil:
    """A series' part in the derivative in variables u >= v, where its own `count` are numbered from `first`."""
    u = u - first if first <= u < first + count else -1
    v = v - first if first <= v < first + count else -1
    return combo_of(family, max(u, v), min(u, v))


cdef void _add_term(Plan* plan, const Block* block, int u, int v, Evaluation* state) noexcept nogil:
    """Add to the recipe the derivative in variables u >= v, either of which may be -1."""
    cdef const Family* family = state.family
    cdef Arena* arena = &state.space.arena
    cdef Recipe* recipe = &plan.recipe
    cdef int outer_vars = family.series_vars if block.outer.series >= 0 else 0, size = block.reach
    cdef int inner_first = plan.variables - family.series_vars
    cdef int outer = _combo(family, u, v, 0, outer_vars), inner = _combo(family, u, v, inner_first, family.series_vars)
    cdef const double* shared = plan.shared[(outer_vars <= u < inner_first) + (outer_vars <= v < inner_first)]
    cdef const double* left
    cdef const double* right
    if family.innovation.coupling == BY_TOTAL:
        left = plan.outer.rows[family.thinning_slot[outer]]
        left = _step(recipe.taps, &recipe.n_taps, left, plan.outer.own[family.own_slot[outer]], size, arena)
        left = _step(recipe.passes, &recipe.n_passes, left, shared, size, arena)
        left = _step(recipe.folds, &recipe.n_folds, left, plan.inner.own[family.own_slot[inner]], size, arena)
        right = plan.inner.rows[family.thinning_slot[inner]]
    else:
        left = _step(recipe.taps, &recipe.n_taps, plan.outer.convolved[outer], shared, size, arena)
        right = plan.inner.convolved[inner]
    plan.terms[recipe.n_terms] = take(arena, CHUNK)
    recipe.terms[recipe.n_terms] = Step(plan.terms[recipe.n_terms], left, right)
    recipe.n_terms += 1


cdef void _number_variables(Plan* plan, const Block* block, const Family* family) noexcept nogil:
    cdef int u
    plan.variables = 0
    for u in range(family.series_vars if block.outer.series >= 0 else 0):
        plan.local_at[u] = block.outer.series * family.series_vars + u
        plan.variables += 1
    if family.innovation.coupling != innovations.INDEPENDENT:
        plan.local_at[plan.variables] = family.local_vars - 2
        plan.variables += 1
    for u in range(family.series_vars):
        plan.local_at[plan.variables] = block.inner.series * family.series_vars + u
        plan.variables += 1


cdef void _write_recipe(Plan* plan, const Block* block, Evaluation* state) noexcept nogil:
    cdef Recipe* recipe = &plan.recipe
    cdef int u, v
    recipe.n_taps = recipe.n_passes = recipe.n_folds = recipe.n_terms = 0
    _add_term(plan, block, -1, -1, state)
    for u in range(plan.variables if state.order else 0):
        _add_term(plan, block, u, -1, state)
    for u in range(plan.variables if state.order == 2 else 0):
        for v in range(u + 1):
            _add_term(plan, block, u, v, state)
    for u in range(recipe.n_terms, whole_vectors(recipe.n_terms)):
        recipe.terms[u] = recipe.terms[0]


cdef bint _sweep_back(
    Plan* plan, const Block* block, int group, int groups, int first, double* gradient, Evaluation* state
) noexcept nogil:
    """The values and score of one chunk by the adjoint sweep. Returns False, adding nothing, if it must be redone."""
    cdef Arena* arena = &state.space.arena
    cdef Mark mark = arena.top
    cdef Adjoint sums
    cdef int i, used = 0
    sums.stride = block.reach
    sums.thinning_vars = state.family.thinning_vars
    sums.scratch = take(arena, 6 * block.reach)
    for i in range(3):
        sums.outer[i], sums.inner[i] = plan.outer.rows[i], plan.inner.rows[i]
    for i in range(2):
        sums.outer_own[i], sums.shared[i], sums.inner_own[i] = plan.outer.own[i], plan.shared[i], plan.inner.own[i]
    cdef bint trusted = sums.scratch and state.loops.sweep_back(
        &sums, block.group + group, groups, block.member, first, block.weights, plan.floor, plan.terms[0]
    )
    release(arena, mark)
    for i in range(7 if trusted else 0):
        if sums.thinning_vars == 2 or (i != 1 and i != 5):
            gradient[used] += sums.gradient[i]
            used += 1
    return trusted


cdef double _defer_untrusted(
    Plan* plan, const Block* block, int first, int count, double* logs, Evaluation* state
) noexcept nogil:
    """Take the doubtful sums out of a chunk and add up the logs of the others. Returns the weight taken out."""
    cdef double deferred = 0
    cdef int t, term
    for t in range(count):
        if plan.floor <= plan.terms[0][t] <= DBL_MAX:
            logs[t] = log(plan.terms[0][t])
            state.value += block.weights[first + t] * logs[t]
            continue
        for term in range(plan.recipe.n_terms):
            plan.terms[term][t] = term == 0
        state.deferred[state.deferred_count] = block.ids[first + t]
        state.deferred_count += 1
        deferred += block.weights[first + t]
    return deferred


cdef Status _sum_chunks(
    Plan* plan, const Block* block, double* gradient, double* hessian, double* weight, Evaluation* state
) noexcept nogil:
    """Add the block's values to the state and its derivatives to the arrays. Deferred sums come off `weight`."""
    cdef bint adjoint = state.order == 1 and state.family.innovation.coupling == BY_TOTAL and block.outer.series >= 0
    cdef bint swept_back
    cdef double logs[CHUNK]
    cdef double value
    cdef int group = 0, first = 0, stop, count, t, term
    while group < block.groups:
        stop = group + 1
        while stop < block.groups and block.group[stop].end - first <= CHUNK - 4:
            stop += 1
        count = block.group[stop - 1].end - first
        swept_back = adjoint and _sweep_back(plan, block, group, stop - group, first, gradient, state)
        if not swept_back:
            state.loops.sweep(&plan.recipe, block.group + group, stop - group, block.member, first)
        for t in range(count, whole_vectors(count)):
            for term in range(plan.recipe.n_terms):
                plan.terms[term][t] = term == 0
        value = state.loops.sum_logs(logs, plan.terms[0], block.weights + first, plan.floor, whole_vectors(count))
        if isnan(value):
            weight[0] -= _defer_untrusted(plan, block, first, count, logs, state)
        else:
            state.value += value
        for t in range(count if state.logs else 0):
            state.logs[block.ids[first + t]] = logs[t] + state.innovation.log_norm
        if state.order and not swept_back:
            state.loops.gather(gradient, hessian, plan.terms, block.weights + first, plan.variables, whole_vectors(count))
        if interrupted(state.space, count * plan.recipe.n_terms * (4 + 0.002 * block.reach * block.reach)):
            return INTERRUPTED
        group = stop
        first += count
    return OK


cdef Status add_block(Evaluation* state, int regime) noexcept nogil:
    """Add the paired transitions of one regime to the state."""
    cdef const Block* block = state.data.blocks + regime
    cdef Arena* arena = &state.space.arena
    cdef Mark mark = arena.top
    cdef Plan plan
    cdef double gradient[MAX_VARS]
    cdef double hessian[MAX_TERMS]
    cdef double weight = block.weight
    cdef int u, v
    if not _fill_plan(&plan, block, regime, state):
        return NO_MEMORY
    _number_variables(&plan, block, state.family)
    _write_recipe(&plan, block, state)
    if arena.failed:
        return NO_MEMORY
    if state.order:
        memset(gradient, 0, sizeof(gradient))
        memset(hessian, 0, sizeof(hessian))
    if _sum_chunks(&plan, block, gradient, &hessian[0] if state.order == 2 else NULL, &weight, state) != OK:
        return INTERRUPTED
    release(arena, mark)
    if weight == 0:
        return OK
    state.value += weight * state.innovation.log_norm
    if not state.order:
        return OK
    clear_slopes(&state.local)
    for u in range(plan.variables):
        state.local.gradient[plan.local_at[u]] = gradient[u]
        for v in range(u + 1 if state.order == 2 else 0):
            add_mixed(&state.local, plan.local_at[u], plan.local_at[v], hessian[u * (u + 1) // 2 + v])
    if add_to_parameters(state.total, &state.local, state.family, &state.innovation, regime, weight, NULL, arena):
        return OK
    return NO_MEMORY
