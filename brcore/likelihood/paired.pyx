"""The double sum for one or two series with constant means, in plain doubles. This is the fast path.

With a and b the two innovations, a total coupling gives

    P = norm * sum over b of p2(y2 - b | x2) own2(b) * [sum over a of p1(y1 - a | x1) own1(a) shared(a + b)].

The bracket is a correlation that all transitions with the same (x1, y1) share; each then costs one dot product.
For the other couplings each row is first convolved with its own factor, and the dot product runs over the common count.
A sum so small that terms may have underflowed is deferred to the scaled sum.
"""

from libc.float cimport DBL_MAX
from libc.math cimport M_E, NAN, isnan, log

from brcore.laws cimport innovation as innovations, thinning as thinnings
from brcore.likelihood.family cimport MAX_COMBOS, Family, add_to_parameters, coefficient_at, combo_of, l_of
from brcore.laws.innovation cimport BY_TOTAL, Factor
from brcore.support.jets cimport BY_A, BY_AA, BY_B, BY_BB, SLOTS, VALUE, add_mixed, clear_slopes, slot_wanted
from brcore.support.loops cimport BATCH, GROUP_MEMBERS, MAX_TERMS, Adjoint, Loops, Recipe, Row, Step, whole_vectors
from brcore.laws.thinning cimport Factors, Thinning
from brcore.likelihood.transitions cimport Block, Side
from brcore.support.workspace cimport INTERRUPTED, NO_MEMORY, OK, Arena, Mark, interrupted, release, take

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
                state.loops.clear(jet[slot] + length, row.pad)
        thinnings.differentiate_row(jet, jet[VALUE], ratios, row.count, length - 1, length, state.loops)
    return True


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
            state.loops.clear(out + start + length, 4)
    return True


cdef bint _fill_half(
    Half* half, const Side* side, int regime, double tilt, double* largest, double* margin, Evaluation* state
) noexcept nogil:
    """One series' rows and own terms. Multiplies `largest` by their largest, and lowers `margin` to their own."""
    cdef const Family* family = state.family
    cdef Arena* arena = &state.space.arena
    cdef Factor own = state.innovation.own[max(side.series, 0)]
    cdef Thinning law
    cdef double distance
    cdef double coefficient = state.params[coefficient_at(family, regime, side.series)] if side.series >= 0 else 0.5
    if side.series < 0:
        # The partner of a single series is zero for certain: a binomial thinning of nothing.
        thinnings.set_thinning(&law, thinnings.BINOMIAL, coefficient, 0, 0)
    else:
        distance = thinnings.set_thinning(&law, family.thinning, coefficient, l_of(family, state.params), state.edge)
        margin[0] = min(margin[0], distance)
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


cdef bint _write_recipe(Plan* plan, const Block* block, int order, Evaluation* state) noexcept nogil:
    cdef Recipe* recipe = &plan.recipe
    cdef int u, v
    recipe.n_taps = recipe.n_passes = recipe.n_folds = recipe.n_terms = 0
    _add_term(plan, block, -1, -1, state)
    for u in range(plan.variables if order else 0):
        _add_term(plan, block, u, -1, state)
    for u in range(plan.variables if order == 2 else 0):
        for v in range(u + 1):
            _add_term(plan, block, u, v, state)
    for u in range(recipe.n_terms, whole_vectors(recipe.n_terms)):
        recipe.terms[u] = recipe.terms[0]
    return not state.space.arena.failed


cdef bint _set_adjoint(Adjoint* sums, const Plan* plan, const Block* block, Evaluation* state) noexcept nogil:
    """Returns whether the adjoint sweep applies: it gives a score alone, for two series coupled by their total."""
    cdef int i
    if state.order != 1 or state.family.innovation.coupling != BY_TOTAL or block.outer.series < 0:
        return False
    sums.stride = block.reach
    sums.thinning_vars = state.family.thinning_vars
    sums.scratch = take(&state.space.arena, 3 * BATCH * block.reach)
    for i in range(3):
        sums.outer[i], sums.inner[i] = plan.outer.rows[i], plan.inner.rows[i]
    for i in range(2):
        sums.outer_own[i], sums.shared[i], sums.inner_own[i] = plan.outer.own[i], plan.shared[i], plan.inner.own[i]
    return sums.scratch != NULL


cdef void _add_adjoint(double* gradient, const Adjoint* sums) noexcept nogil:
    cdef int i
    for i in range(7):
        if sums.thinning_vars == 2 or (i != 1 and i != 5):
            gradient[0] += sums.gradient[i]
            gradient += 1


cdef inline double _sum_logs(
    Plan* plan, const Block* block, int first, int count, double* logs, Evaluation* state
) noexcept nogil:
    """The weighted sum of a chunk's logs, or NaN if one is doubtful. Pads the chunk with sums of 1."""
    cdef int t, term
    for t in range(count, whole_vectors(count)):
        for term in range(plan.recipe.n_terms):
            plan.terms[term][t] = term == 0
    return state.loops.sum_logs(logs, plan.terms[0], block.weights + first, plan.floor, whole_vectors(count))


cdef double _defer_untrusted(
    Plan* plan, const Block* block, int first, int count, double* logs, double* weight, Evaluation* state
) noexcept nogil:
    """Take the doubtful sums out of a chunk and off `weight`. Returns the weighted sum of the others' logs."""
    cdef double value = 0
    cdef int t, term
    for t in range(count):
        if plan.floor <= plan.terms[0][t] <= DBL_MAX:
            logs[t] = log(plan.terms[0][t])
            value += block.weights[first + t] * logs[t]
            continue
        for term in range(plan.recipe.n_terms):
            plan.terms[term][t] = term == 0
        state.deferred[state.deferred_count] = block.ids[first + t]
        state.deferred_count += 1
        weight[0] -= block.weights[first + t]
    return value


cdef Status _sum_chunks(
    Plan* plan, const Block* block, double* gradient, double* hessian, double* weight, Evaluation* state
) noexcept nogil:
    """Add the block's values to the state and its derivatives to the arrays. Deferred sums come off `weight`."""
    cdef Adjoint sums
    cdef bint adjoint = _set_adjoint(&sums, plan, block, state)
    cdef const Loops* loops = state.loops
    cdef double logs[CHUNK]
    cdef double value
    cdef int group = 0, first = 0, stop, count, t
    if not _write_recipe(plan, block, 0 if adjoint else state.order, state):
        return NO_MEMORY
    while group < block.groups:
        stop = group + 1
        while stop < block.groups and block.group[stop].end - first <= CHUNK - 4:
            stop += 1
        count, value = block.group[stop - 1].end - first, NAN
        if adjoint:
            loops.sweep_back(
                &sums, block.group + group, stop - group, block.member, first, block.weights, plan.terms[0]
            )
            value = _sum_logs(plan, block, first, count, logs, state)
        if isnan(value):
            if adjoint and plan.recipe.n_terms == 1 and not _write_recipe(plan, block, 1, state):
                return NO_MEMORY
            loops.sweep(&plan.recipe, block.group + group, stop - group, block.member, first)
            value = _sum_logs(plan, block, first, count, logs, state)
            if isnan(value):
                value = _defer_untrusted(plan, block, first, count, logs, weight, state)
            if state.order:
                loops.gather(gradient, hessian, plan.terms, block.weights + first, plan.variables, whole_vectors(count))
        else:
            _add_adjoint(gradient, &sums)
        state.value += value
        for t in range(count if state.logs else 0):
            state.logs[block.ids[first + t]] = logs[t] + state.innovation.log_norm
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
    if state.order:
        state.loops.clear(gradient, MAX_VARS)
        state.loops.clear(hessian, MAX_TERMS)
    cdef Status status = _sum_chunks(&plan, block, gradient, &hessian[0] if state.order == 2 else NULL, &weight, state)
    release(arena, mark)
    if status != OK or weight == 0:
        return status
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
