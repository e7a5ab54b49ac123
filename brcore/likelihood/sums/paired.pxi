# The double sum for one or two series with pooled means, in plain doubles. This is the fast path.
#
# With a and b the two innovations, a total coupling gives
#
#     P = norm * sum over b of p2(y2 - b | x2) own2(b) * [sum over a of p1(y1 - a | x1) own1(a) shared(a + b)].
#
# The bracket is a correlation that all transitions with the same (x1, y1) share; each then costs one dot product.
# For the other couplings each row is first convolved with its own factor, and the dot product runs over the common
# count. A sum so small that terms may have underflowed is deferred to the scaled sum.

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, M_E, NAN, isnan, log

from brcore.laws cimport innovation as innovations, thinning as thinnings
from brcore.laws.innovation cimport BY_TOTAL, INDEPENDENT, Factor
from brcore.laws.thinning cimport Factors, Thinning
from brcore.likelihood.sums.cohort cimport NO_SERIES, Cohort, Pairing, Side, piece_start
from brcore.likelihood.sums.evaluation cimport Evaluation, Laws
from brcore.likelihood.sums.family cimport MAX_COMBOS, NO_VAR, Family, coefficient_var, combo_of, shared_var
from brcore.support.columns cimport Columns, first_column, second_column
from brcore.support.jets cimport BY_A, BY_AA, BY_B, BY_BB, SLOTS, VALUE, slot_wanted
from brcore.support.loops cimport (
    BATCH, GROUP_MEMBERS, KEPT, LANES, MAX_TERMS, Adjoint, AdjointSide, Descent, Loops, Recipe, Row, Step, Values,
    whole_vectors
)
from brcore.support.workspace cimport INTERRUPTED, NO_MEMORY, OK, Arena, Mark, Status, interrupted, release, take

cdef enum:
    CHUNK_MEMBERS = 2 * GROUP_MEMBERS  # transitions whose sums are held at once
    CHUNK = CHUNK_MEMBERS + LANES
    MAX_VARS = 8  # four for each series, or three each and the shared one

# Underflow loses at most 1e-290 of a factor. A sum this far above that, times the other factors, is safe.
cdef double TRUSTED = 1e-268
# With factors above this, a sum's derivatives could overflow though the sum does not.
cdef double CROWDED = 1e280

# Some consecutive groups.
ctypedef struct Span:
    int first, end

ctypedef struct Half:
    Descent descent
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


cdef double fill_terms(double** jet, Factor* factor, double tilt, int count, Evaluation* state) noexcept nogil:
    """The jet of an innovation factor. Returns its largest term."""
    cdef Arena* arena = &state.space.arena
    cdef double largest
    _take_jet(jet, factor.has_rate, factor.has_beta, state.order, whole_vectors(count), arena)
    if arena.failed or not innovations.tabulate_growth(factor, count, state.order, state.loops, arena):
        return 0
    largest = innovations.plain_terms(jet[VALUE], factor, tilt, count, state.loops)
    if state.order:
        innovations.differentiate_terms(jet, jet[VALUE], factor, 0, count)
    return largest


cdef bint _differentiate_rows(double** rows, const Side* side, const Thinning* law, Evaluation* state) noexcept nogil:
    cdef Factors ratios[2]
    cdef double* jet[SLOTS]
    cdef const Row* row
    cdef int i, slot, length, start
    if not thinnings.ratio_factors(
        ratios, law, side.rows[side.count - 1].count, side.most, state.order, state.loops, &state.space.arena
    ):
        return False
    for i in range(side.count):
        row = side.rows + i
        length = LANES * row.vectors
        start = row.zero + 1 - length
        for slot in range(SLOTS):
            jet[slot] = rows[slot] + start if rows[slot] else NULL
            if slot != VALUE and jet[slot]:
                state.loops.clear(jet[slot] + length, row.pad)
        thinnings.differentiate_row(jet, jet[VALUE], ratios, row.count, length - 1, length, state.loops)
    return True


cdef bint fill_rows(double** rows, const Side* side, const Thinning* law, Evaluation* state) noexcept nogil:
    """The jet of a side's survivor rows. Returns False if this or an earlier request for memory has failed."""
    cdef Arena* arena = &state.space.arena
    _take_jet(rows, True, state.family.by_l, state.order, side.size, arena)
    if arena.failed or not thinnings.plain_rows(rows[VALUE], law, side.rows, side.count, side.most, state.loops, arena):
        return False
    return state.order == 0 or _differentiate_rows(rows, side, law, state)


cdef inline Descent descent_of(const Thinning* law, double beta, double tilt, double rate) noexcept nogil:
    return Descent(
        applies=law.kind != thinnings.BINOMIAL, is_heavy=law.kind == thinnings.BETA_NB, coefficient=law.coefficient,
        l=law.l, beta=beta, tilt=tilt, rate=rate,
    )


cdef bint _convolve_rows(Half* half, const Side* side, Evaluation* state) noexcept nogil:
    cdef const Family* family = state.family
    cdef int combo, i, length, start
    cdef double* out
    for combo in range(family.combos[state.order]):
        out = half.convolved[combo] = take(&state.space.arena, side.size)
        if not out:
            return False
        for i in range(side.count):
            length = LANES * side.rows[i].vectors
            start = side.rows[i].zero + 1 - length
            state.loops.correlate(
                out + start, length, half.own[family.own_slot[combo]], length,
                half.rows[family.thinning_slot[combo]] + start, length, 0
            )
            state.loops.clear(out + start + length, LANES)
    return True


cdef inline double tilt_of(double beta, const Pairing* pairing) noexcept nogil:
    """Moving tilt^n from the shared factor to the own ones makes its two ends about equal."""
    return 1 + beta * pairing.reach / M_E


cdef inline double set_side_law(
    Thinning* law, const Side* side, const Family* family, const Laws* laws, double edge
) noexcept nogil:
    """Returns its distance from a bound. The partner of a single series is zero for certain: it thins nothing."""
    if side.series == NO_SERIES:
        thinnings.set_thinning(law, thinnings.BINOMIAL, 0, 0, 0)
        return INFINITY
    return thinnings.set_thinning(law, family.thinning, laws.coefficients[side.series], laws.l, edge)


cdef bint _fill_half(
    Half* half, const Side* side, double tilt, double* largest, double* margin, Evaluation* state
) noexcept nogil:
    """One series' rows and own terms. Multiplies `largest` by their largest, and lowers `margin` to their own."""
    cdef const Family* family = state.family
    cdef Factor own = state.innovation.own[max(side.series, 0)]
    cdef Thinning law
    margin[0] = min(margin[0], set_side_law(&law, side, family, &state.laws, state.edge))
    half.descent = descent_of(&law, state.innovation.shared.beta, tilt, own.rate * tilt)
    largest[0] *= fill_terms(half.own, &own, tilt, side.most + 1, state)
    if not fill_rows(half.rows, side, &law, state):
        return False
    return family.innovation.coupling == BY_TOTAL or _convolve_rows(half, side, state)


cdef bint _fill_plan(Plan* plan, const Pairing* pairing, Evaluation* state) noexcept nogil:
    cdef Factor shared = state.innovation.shared
    cdef double* jet[SLOTS]
    cdef double tilt = tilt_of(shared.beta, pairing), margin = state.innovation.margin
    if state.family.innovation.coupling == INDEPENDENT:
        # Independent series share a count that is zero for certain.
        shared.rate = 0
        shared.has_rate = True
    cdef double largest = fill_terms(jet, &shared, 1 / tilt, pairing.reach, state)
    if shared.has_beta:
        plan.shared[:] = [jet[VALUE], jet[BY_B], jet[BY_BB]]
    else:
        plan.shared[:] = [jet[VALUE], jet[BY_A], jet[BY_AA]]
    if not _fill_half(&plan.outer, &pairing.outer, tilt, &largest, &margin, state):
        return False
    if not _fill_half(&plan.inner, &pairing.inner, tilt, &largest, &margin, state):
        return False
    plan.floor = TRUSTED * largest / (margin * margin) if state.order else TRUSTED * largest
    if state.order and largest > CROWDED:
        plan.floor = INFINITY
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
    u = u - first if first <= u < first + count else NO_VAR
    v = v - first if first <= v < first + count else NO_VAR
    return combo_of(family, max(u, v), min(u, v))


cdef void _add_term(Plan* plan, const Pairing* pairing, int u, int v, Evaluation* state) noexcept nogil:
    """Add to the recipe the derivative in variables u >= v, either of which may be NO_VAR."""
    cdef const Family* family = state.family
    cdef Arena* arena = &state.space.arena
    cdef Recipe* recipe = &plan.recipe
    cdef int outer_vars = 0 if pairing.outer.series == NO_SERIES else family.series_vars, size = pairing.reach
    cdef int inner_first = plan.variables - family.series_vars
    cdef int outer = _combo(family, u, v, 0, outer_vars), inner = _combo(family, u, v, inner_first, family.series_vars)
    cdef int shared_order = (outer_vars <= u < inner_first) + (outer_vars <= v < inner_first)
    cdef const double* shared = plan.shared[shared_order]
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


cdef inline void _append_variables(Plan* plan, int first, int count) noexcept nogil:
    cdef int u
    for u in range(first, first + count):
        plan.local_at[plan.variables] = u
        plan.variables += 1


cdef void _number_variables(Plan* plan, const Pairing* pairing, const Family* family) noexcept nogil:
    plan.variables = 0
    if pairing.outer.series != NO_SERIES:
        _append_variables(plan, coefficient_var(family, pairing.outer.series), family.series_vars)
    if family.innovation.coupling != INDEPENDENT:
        _append_variables(plan, shared_var(family), 1)
    _append_variables(plan, coefficient_var(family, pairing.inner.series), family.series_vars)


cdef bint _write_recipe(Plan* plan, const Pairing* pairing, Evaluation* state) noexcept nogil:
    cdef Recipe* recipe = &plan.recipe
    cdef int u, v
    recipe.n_taps = recipe.n_passes = recipe.n_folds = 0
    _add_term(plan, pairing, NO_VAR, NO_VAR, state)
    for u in range(plan.variables):
        _add_term(plan, pairing, u, NO_VAR, state)
    if state.order == 2:
        for u in range(plan.variables):
            for v in range(u + 1):
                _add_term(plan, pairing, u, v, state)
    for u in range(recipe.n_terms, whole_vectors(recipe.n_terms)):
        recipe.terms[u] = recipe.terms[0]
    return not state.space.arena.failed


cdef bint _set_values(Values* sums, Plan* plan, const Pairing* pairing, Evaluation* state) noexcept nogil:
    """Returns False if memory runs out."""
    if state.family.innovation.coupling == BY_TOTAL:
        sums.outer_rows, sums.outer_own = plan.outer.rows[VALUE], plan.outer.own[VALUE]
        sums.inner_rows, sums.factor = plan.inner.rows[VALUE], plan.inner.own[VALUE]
        sums.shared, sums.descent = plan.shared[0], plan.outer.descent
    else:
        sums.outer_rows, sums.outer_own = plan.outer.convolved[0], NULL
        sums.inner_rows, sums.factor = plan.inner.convolved[0], plan.shared[0]
    sums.stride, sums.scratch = pairing.reach, take(&state.space.arena, KEPT * pairing.reach)
    return sums.scratch != NULL


cdef inline void _set_side(AdjointSide* side, const Half* half) noexcept nogil:
    side.rows, side.rows_by_coefficient, side.rows_by_l = half.rows[VALUE], half.rows[BY_A], half.rows[BY_B]
    side.own, side.own_by_rate, side.descent = half.own[VALUE], half.own[BY_A], half.descent


cdef bint _set_adjoint(Adjoint* sums, const Plan* plan, const Pairing* pairing, Evaluation* state) noexcept nogil:
    """Returns whether the adjoint sweep applies: it gives a score alone, for two series coupled by their total."""
    if state.order != 1 or state.family.innovation.coupling != BY_TOTAL or pairing.outer.series == NO_SERIES:
        return False
    _set_side(&sums.outer, &plan.outer)
    _set_side(&sums.inner, &plan.inner)
    sums.shared, sums.shared_by_beta = plan.shared[0], plan.shared[1]
    sums.stride = pairing.reach
    sums.by_l = state.family.by_l
    sums.scratch = take(&state.space.arena, (KEPT * BATCH + 1) * pairing.reach)
    return sums.scratch != NULL


cdef inline void _blank(Plan* plan, int t) noexcept nogil:
    """Make a chunk's sum 1 with no derivatives, so that it adds nothing."""
    cdef int term
    plan.terms[0][t] = 1
    for term in range(1, plan.recipe.n_terms):
        plan.terms[term][t] = 0


cdef inline double _sum_logs(
    Plan* plan, const Pairing* pairing, int first, int count, double* logs, Evaluation* state
) noexcept nogil:
    """The weighted sum of a chunk's logs, or NaN if one is doubtful."""
    cdef int t
    for t in range(count, whole_vectors(count)):
        _blank(plan, t)
    return state.loops.sum_logs(logs, plan.terms[0], pairing.weights + first, plan.floor, whole_vectors(count))


cdef double _defer_untrusted(
    Plan* plan, const Pairing* pairing, int first, int count, double* logs, double* weight, Evaluation* state
) noexcept nogil:
    """Take the doubtful sums out of a chunk and off `weight`. Returns the weighted sum of the others' logs."""
    cdef double value = 0
    cdef int t
    for t in range(count):
        if plan.floor <= plan.terms[0][t] <= DBL_MAX:
            logs[t] = log(plan.terms[0][t])
            value += pairing.weights[first + t] * logs[t]
            continue
        _blank(plan, t)
        state.deferred[state.deferred_count] = pairing.ids[first + t]
        state.deferred_count += 1
        weight[0] -= pairing.weights[first + t]
    return value


cdef inline int _end_of_chunk(const Pairing* pairing, int group, int end, int first) noexcept nogil:
    """The first group that does not fit in a chunk which starts with `group`, at member `first`."""
    if _first_member(pairing, end) - first <= CHUNK_MEMBERS:
        return end
    while pairing.group[group].end - first <= CHUNK_MEMBERS:
        group += 1
    return group


cdef Status _sum_chunks(
    Plan* plan, const Pairing* pairing, Span span, double* gradient, double* hessian, double* weight, Evaluation* state
) noexcept nogil:
    """Add some groups' values to the state and its derivatives to the arrays. Deferred sums come off `weight`."""
    cdef Values values
    cdef Adjoint sums
    cdef bint adjoint = _set_adjoint(&sums, plan, pairing, state)
    cdef const Loops* loops = state.loops
    cdef double logs[CHUNK]
    cdef double value
    cdef int group = span.first, first = _first_member(pairing, group), stop, count, t
    plan.terms[0], plan.recipe.n_terms = take(&state.space.arena, CHUNK), 0
    if not plan.terms[0] or (state.order == 0 and not _set_values(&values, plan, pairing, state)):
        return NO_MEMORY
    while group < span.end:
        stop = _end_of_chunk(pairing, group, span.end, first)
        count, value = pairing.group[stop - 1].end - first, NAN
        if adjoint:
            loops.sweep_back(
                &sums, pairing.group + group, stop - group, pairing.member, first, pairing.weights, plan.terms[0]
            )
            value = _sum_logs(plan, pairing, first, count, logs, state)
        if isnan(value):  # there is no adjoint sweep, or it met a doubtful sum
            if state.order == 0:
                loops.sweep_values(plan.terms[0], &values, pairing.group + group, stop - group, pairing.member, first)
            elif plan.recipe.n_terms or _write_recipe(plan, pairing, state):
                loops.sweep(&plan.recipe, pairing.group + group, stop - group, pairing.member, first)
            else:
                return NO_MEMORY
            value = _sum_logs(plan, pairing, first, count, logs, state)
            if isnan(value):
                value = _defer_untrusted(plan, pairing, first, count, logs, weight, state)
            if state.order:
                loops.gather(
                    gradient, hessian, plan.terms, pairing.weights + first, plan.variables, whole_vectors(count)
                )
        else:
            for t in range(plan.variables):
                gradient[t] += sums.gradient[t]
        state.value += value
        if state.each:
            for t in range(count):
                state.each[pairing.ids[first + t]] = logs[t] + state.innovation.log_norm
        if interrupted(state.space, count * (1 + plan.recipe.n_terms) * (4 + 0.002 * pairing.reach * pairing.reach)):
            return INTERRUPTED
        group = stop
        first += count
    return OK


cdef inline int _first_member(const Pairing* pairing, int group) noexcept nogil:
    return pairing.group[group - 1].end if group else 0


cdef Span _piece_of_groups(int piece, Evaluation* state) noexcept nogil:
    """Any long groups that the state leaves to the sums in logs are deferred."""
    cdef const Cohort* cohort = state.cohort
    cdef const Pairing* pairing = &cohort.pairing
    cdef Span span = Span(piece_start(cohort, piece, pairing.groups), piece_start(cohort, piece + 1, pairing.groups))
    cdef int end = span.end, t
    if state.leaves_long:
        span.end = min(max(pairing.short_groups, span.first), end)
    for t in range(_first_member(pairing, span.end), _first_member(pairing, end)):
        state.deferred[state.deferred_count] = pairing.ids[t]
        state.deferred_count += 1
    return span


cdef double _weight_of(Span span, const Pairing* pairing) noexcept nogil:
    cdef double weight = 0
    cdef int t
    if span.end - span.first == pairing.groups:
        return pairing.weight
    for t in range(_first_member(pairing, span.first), _first_member(pairing, span.end)):
        weight += pairing.weights[t]
    return weight


cdef Status add_paired(Evaluation* state, int piece, const Columns* slopes) noexcept nogil:
    """Add a piece of the paired transitions to the state, and the derivatives of their sums' logs to `slopes`."""
    cdef const Pairing* pairing = &state.cohort.pairing
    cdef Span span = _piece_of_groups(piece, state)
    if span.first == span.end:
        return OK
    cdef Arena* arena = &state.space.arena
    cdef Mark mark = arena.top
    cdef Plan plan
    cdef double gradient[MAX_VARS]
    cdef double hessian[MAX_TERMS]
    cdef double weight = _weight_of(span, pairing)
    cdef int u, v
    if not _fill_plan(&plan, pairing, state):
        return NO_MEMORY
    _number_variables(&plan, pairing, state.family)
    if state.order:
        state.loops.clear(gradient, MAX_VARS)
        state.loops.clear(hessian, MAX_TERMS)
    cdef double* second = &hessian[0] if state.order == 2 else NULL
    cdef Status status = _sum_chunks(&plan, pairing, span, gradient, second, &weight, state)
    release(arena, mark)
    if status != OK or weight == 0:
        return status
    state.value += weight * state.innovation.log_norm
    if not state.order:
        return OK
    for u in range(plan.variables):
        first_column(slopes, plan.local_at[u])[0] += gradient[u]
        if state.order == 2:
            for v in range(u + 1):
                if abs(plan.local_at[u] - plan.local_at[v]) < slopes.band:
                    second_column(slopes, plan.local_at[u], plan.local_at[v])[0] += hessian[u * (u + 1) // 2 + v]
    return OK
