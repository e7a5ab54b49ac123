# One series' terms p(y - a | x) own(a), taken from logs so that none underflows unless it is negligible.

from libc.math cimport INFINITY, log
from libc.string cimport memset

from brcore.laws cimport innovation as innovations, thinning as thinnings
from brcore.laws.innovation cimport BY_TOTAL, Factor
from brcore.laws.thinning cimport Factors, Tables, Thinning
from brcore.likelihood.sums.cohort cimport Cohort
from brcore.likelihood.sums.evaluation cimport Evaluation, Logs
from brcore.likelihood.sums.family cimport MAX_COMBOS, Family
from brcore.support.jets cimport SLOTS, VALUE
from brcore.support.loops cimport LANES, clear_tail, whole_vectors
from brcore.support.workspace cimport Arena, take, take_bytes

# One series' move from x to y.
ctypedef struct Move:
    int series, x, y
    const Tables* thinning
    const Thinning* law
    double log_rate
    double allowance  # near a bound a negligible term can have a large derivative; by this much, in logs

# The terms that matter of a sum over the innovation a, from a = first on, in units of exp(peak).
ctypedef struct Window:
    int first, count
    double peak
    double* terms[MAX_COMBOS]

# Which factors a window multiplies, as bits.
cdef enum Part:
    SURVIVORS = 1
    OWN = 2
    BOTH = 3


cdef const double* _tabulate_factor(Factor* factor, int count, Evaluation* state) noexcept nogil:
    if not factor.has_beta:
        return state.cohort.inverse_factorials if factor.has_rate else state.cohort.zeros
    cdef double* out = take(&state.space.arena, count + LANES)
    if not out or not innovations.tabulate_growth(factor, count + LANES, state.order, state.loops, &state.space.arena):
        return NULL
    clear_tail(out + count)
    innovations.log_terms(out, factor, state.cohort.inverse_factorials, count, state.loops)
    return out


cdef bint tabulate(Evaluation* state) noexcept nogil:
    """Fill in the state's logs, none of which depends on a mean. Returns False if memory runs out."""
    cdef const Cohort* cohort = state.cohort
    cdef const Family* family = state.family
    cdef Arena* arena = &state.space.arena
    cdef Logs* logs = &state.logs
    cdef Tables* tables
    cdef Thinning* law
    cdef double margin
    cdef int j, shared_most = cohort.most_total if family.innovation.coupling == BY_TOTAL else cohort.most[0]
    logs.margin = 1
    logs.thinning = <Tables*>take_bytes(arena, family.series * sizeof(Tables))
    logs.own = <const double**>take_bytes(arena, family.series * sizeof(double*))
    logs.shared = _tabulate_factor(&state.innovation.shared, shared_most + 1, state)
    if arena.failed:
        return False
    for j in range(family.series):
        logs.own[j] = _tabulate_factor(state.innovation.own + j, cohort.most[j] + 1, state)
        tables = logs.thinning + j
        law = &tables.law
        margin = thinnings.set_thinning(law, family.thinning, state.laws.coefficients[j], state.laws.l, state.edge)
        logs.margin = min(logs.margin, margin)
        tables.allowance = -state.order * log(margin) if state.order else 0
        thinnings.log_factors(
            &tables.logs, law, cohort.inverse_factorials, cohort.last[j], cohort.most[j], state.loops, arena
        )
        if state.order:
            thinnings.ratio_factors(tables.ratios, law, cohort.last[j], cohort.most[j], state.order, state.loops, arena)
    logs.lone = NULL
    if family.series == 1 and family.innovation.coupling == BY_TOTAL:
        logs.lone = take(arena, shared_most + 1 + LANES)
        for j in range(0 if arena.failed else shared_most + LANES):
            logs.lone[j] = logs.own[0][j] + logs.shared[j]
    return not arena.failed


cdef inline int _length(const Move* move, Part part) noexcept nogil:
    """At a rate of zero, the only innovation is 0."""
    return 1 if part & OWN and move.log_rate == -INFINITY else move.y + 1


cdef inline double _scan(double* out, Evaluation* state, const Move* move, Part part, double tilt) noexcept nogil:
    """The logs of the terms, less the thinning's factor in x alone. Returns the largest."""
    cdef const Factors* factors = &move.thinning.logs
    cdef int count = _length(move, part)
    return state.loops.add_logs(
        out,
        factors.own - move.y if part & SURVIVORS else state.cohort.zeros,
        factors.joint + factors.direction * move.x - move.y if part & SURVIVORS else state.cohort.zeros,
        state.logs.own[move.series] if part & OWN else state.cohort.zeros,
        move.log_rate + tilt if part & OWN and count > 1 else 0,
        count,
    )


cdef double peak_of(Evaluation* state, const Move* move, double tilt, double* scratch) noexcept nogil:
    """The log of the largest term once each is multiplied by exp(tilt * a). `scratch` has room for y + 1."""
    return _scan(scratch, state, move, BOTH, tilt) + move.thinning.logs.start[move.x]


cdef inline bint _differentiate_window(
    Window* window, Evaluation* state, const Move* move, Part part, int order
) noexcept nogil:
    """Fill in the combos from the values: first the survivor row's derivatives, then the own factor's of each."""
    cdef const Family* family = state.family
    cdef double* values = window.terms[0]
    cdef double* jets[SLOTS][SLOTS]  # by the row's slot, then by the own factor's
    cdef double* survivor_jet[SLOTS]
    cdef int combo, slot, own_slot
    for slot in range(SLOTS):  # one long memset would be slower
        memset(jets[slot], 0, sizeof(jets[slot]))
    jets[VALUE][VALUE] = values
    for combo in range(1, family.combos[order]):
        slot, own_slot = family.thinning_slot[combo], family.own_slot[combo]
        if (part & SURVIVORS or slot == VALUE) and (part & OWN or own_slot == VALUE):
            window.terms[combo] = jets[slot][own_slot] = take(&state.space.arena, whole_vectors(window.count))
    if state.space.arena.failed:
        return False
    if part & SURVIVORS:
        for slot in range(SLOTS):
            survivor_jet[slot] = jets[slot][VALUE]
        thinnings.differentiate_row(
            survivor_jet, values, move.thinning.ratios, move.x, move.y - window.first, window.count, state.loops
        )
    for slot in range(1 + family.thinning_vars if order == 2 else 1):
        if part & OWN and jets[slot][VALUE]:
            innovations.differentiate_terms(
                jets[slot], jets[slot][VALUE], state.innovation.own + move.series, window.first, window.count
            )
    return True


cdef bint open_window(
    Window* window, Evaluation* state, const Move* move, Part part, double tilt, double depth, int order
) noexcept nogil:
    """The terms within exp(-depth) of the largest, and the combos up to `order` that concern this part alone.

    The peak is -inf if every term is zero. Returns False if memory runs out.
    """
    cdef int first = 0, end = _length(move, part)
    cdef double* values = take(&state.space.arena, end + LANES)
    if not values:
        return False
    window.peak = _scan(values, state, move, part, tilt)
    if not -INFINITY < window.peak < INFINITY:
        window.peak = -INFINITY
        return True
    while not values[first] >= window.peak - depth:
        first += 1
    while not values[end - 1] >= window.peak - depth:
        end -= 1
    window.first, window.count = first, end - first
    values += first
    clear_tail(values + window.count)
    state.loops.exponentiate(values, values, window.peak, window.count)
    window.terms[0] = values
    if part & SURVIVORS:
        window.peak += move.thinning.logs.start[move.x]
    return order == 0 or _differentiate_window(window, state, move, part, order)
