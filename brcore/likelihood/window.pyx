"""One series' terms p(y - a | x) own(a), taken from logs so that none underflows unless it is negligible."""

from libc.math cimport INFINITY
from libc.string cimport memset

from brcore.laws cimport innovation as innovations, thinning as thinnings
from brcore.likelihood.family cimport Family, coefficient_at, l_of
from brcore.laws.innovation cimport BY_TOTAL, Factor
from brcore.support.jets cimport SLOTS, VALUE
from brcore.support.loops cimport whole_vectors
from brcore.laws.thinning cimport Factors, Thinning
from brcore.likelihood.transitions cimport Transitions
from brcore.support.workspace cimport Arena, take, take_bytes


cdef double* _tabulate_factor(Factor* factor, int count, Evaluation* state) noexcept nogil:
    cdef double* out = take(&state.space.arena, count)
    if not out or (state.order and not innovations.tabulate_growth(factor, count, &state.space.arena)):
        return NULL
    innovations.log_terms(out, factor, state.data.inverse_factorials, count)
    return out


cdef bint tabulate(Logs* logs, Evaluation* state) noexcept nogil:
    cdef const Transitions* data = state.data
    cdef const Family* family = state.family
    cdef Arena* arena = &state.space.arena
    cdef Tables* tables
    cdef Thinning law
    cdef double coefficient
    cdef int regime, j, shared_most = data.most_total if family.innovation.coupling == BY_TOTAL else data.most[0]
    logs.state = state
    logs.margin = 1
    logs.thinning = <Tables*>take_bytes(arena, family.regimes * family.series * sizeof(Tables))
    logs.own = <double**>take_bytes(arena, family.series * sizeof(double*))
    logs.zeros = take(arena, data.most_total + 1)
    logs.shared = _tabulate_factor(&state.innovation.shared, shared_most + 1, state)
    if arena.failed:
        return False
    memset(logs.zeros, 0, (data.most_total + 1) * sizeof(double))
    for j in range(family.series):
        logs.own[j] = _tabulate_factor(state.innovation.own + j, data.most[j] + 1, state)
        for regime in range(family.regimes):
            tables = logs.thinning + regime * family.series + j
            coefficient = state.params[coefficient_at(family, regime, j)]
            logs.margin = min(
                logs.margin,
                thinnings.set_thinning(&law, family.thinning, coefficient, l_of(family, state.params), state.edge),
            )
            thinnings.log_factors(&tables.logs, &law, data.inverse_factorials, data.last[j], data.most[j], arena)
            if state.order:
                thinnings.ratio_factors(tables.ratios, &law, data.last[j], data.most[j], state.order, arena)
    return not arena.failed


cdef inline int _length(const Move* move, Part part) noexcept nogil:
    return 1 if part & OWN and move.log_rate == -INFINITY else move.y + 1


cdef inline double _scan(double* out, const Logs* logs, const Move* move, Part part, double tilt) noexcept nogil:
    """The logs of the terms, less the thinning's factor in x alone. Returns the largest."""
    cdef const Factors* factors = &move.thinning.logs
    cdef int count = _length(move, part)
    return logs.state.loops.add_logs(
        out,
        factors.own - move.y if part & SURVIVORS else logs.zeros,
        factors.joint + factors.direction * move.x - move.y if part & SURVIVORS else logs.zeros,
        logs.own[move.series] if part & OWN else logs.zeros,
        move.log_rate + tilt if part & OWN and count > 1 else 0,
        count,
    )


cdef double peak_of(const Logs* logs, const Move* move, double tilt, double* scratch) noexcept nogil:
    """The log of the largest term once each is multiplied by exp(tilt * a). `scratch` has room for y + 1."""
    return _scan(scratch, logs, move, BOTH, tilt) + move.thinning.logs.start[move.x]


cdef bint open_window(
    Window* window, const Logs* logs, const Move* move, Part part, double tilt, double depth, int order
) noexcept nogil:
    """The terms within exp(-depth) of the largest, and the combos up to `order` that concern this part alone.

    The peak is -inf if every term is zero. Returns False if memory runs out.
    """
    cdef Evaluation* state = logs.state
    cdef const Family* family = state.family
    cdef Arena* arena = &state.space.arena
    cdef double* jets[SLOTS][SLOTS]
    cdef double* survivor_jet[SLOTS]
    cdef int first = 0, end = _length(move, part), combo, slot, own_slot
    cdef double* values = take(arena, end + 4)
    if not values:
        return False
    window.peak = _scan(values, logs, move, part, tilt)
    if not -INFINITY < window.peak < INFINITY:
        window.peak = -INFINITY
        return True
    while not values[first] >= window.peak - depth:
        first += 1
    while not values[end - 1] >= window.peak - depth:
        end -= 1
    window.first, window.count = first, end - first
    values += first
    memset(values + window.count, 0, 3 * sizeof(double))
    state.loops.exponentiate(values, values, window.peak, window.count)
    window.terms[0] = values
    if part & SURVIVORS:
        window.peak += move.thinning.logs.start[move.x]
    if not order:
        return True
    for slot in range(SLOTS):
        memset(jets[slot], 0, sizeof(jets[slot]))
    jets[VALUE][VALUE] = values
    for combo in range(1, family.combos[order]):
        slot, own_slot = family.thinning_slot[combo], family.own_slot[combo]
        if (part & SURVIVORS or not slot) and (part & OWN or not own_slot):
            window.terms[combo] = jets[slot][own_slot] = take(arena, whole_vectors(window.count))
    if arena.failed:
        return False
    if part & SURVIVORS:
        for slot in range(SLOTS):
            survivor_jet[slot] = jets[slot][VALUE]
        thinnings.differentiate_row(
            survivor_jet, values, move.thinning.ratios, move.x, move.y - first, window.count, state.loops
        )
    for slot in range(1 + family.thinning_vars if order == 2 else 1):
        if part & OWN and jets[slot][VALUE]:
            innovations.differentiate_terms(
                jets[slot], jets[slot][VALUE], state.innovation.own + move.series, first, window.count
            )
    return True
