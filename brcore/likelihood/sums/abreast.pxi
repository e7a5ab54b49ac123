# The sum for transitions with means of their own, in plain doubles, four at a time in the lanes of a vector:
#
#     sum over a and b of  p1(y1 - a | x1) rate1^a / a!  *  shared(a + b)  *  p2(y2 - b | x2) rate2^b / b!
#
# for two series coupled by their total, or the same over a alone for each independent series, whose beta then goes
# into `shared`. The survivor rows and the shared factor depend on no mean, so they are tabulated once, as for the
# paired sum. Transitions are ordered so that neighbours have like counts. A sum so small that terms may have
# underflowed is left to the sums in logs.

from libc.math cimport M_E, NAN, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport calloc, free

from brcore.laws cimport innovation as innovations, thinning as thinnings
from brcore.laws.innovation cimport BY_TOTAL, Factor, Means
from brcore.laws.thinning cimport Thinning
from brcore.likelihood.sums.cohort cimport Abreast, Cohort, last_counts, next_counts
from brcore.likelihood.sums.evaluation cimport Block, Evaluation, PlainTables
from brcore.likelihood.sums.family cimport Family
from brcore.support.columns cimport Columns, part_of
from brcore.support.jets cimport BY_B, BY_BB, SLOTS, VALUE
from brcore.support.loops cimport LANE_COMBOS, LANES, AbreastJob, whole_vectors
from brcore.support.workspace cimport Arena, take, take_bytes

cdef enum:
    KEY_BITS = 20  # for a count within a key

# Bands of the first series' counts for each root of them. Within a band, transitions go by the other counts.
cdef double BANDS = 1.5
# A rate with a scale in it may have lost digits below this, and beyond this beta so may its norm.
cdef double LEAST_RATE = 1e-200, LARGEST_PLAIN_BETA = 1e50


cdef inline uint64_t abreast_key(const int64_t* following, int series) noexcept nogil:
    """An order in which neighbours have like counts. It winds to and fro, so that they do where bands meet too."""
    cdef uint64_t band = <uint64_t>(BANDS * sqrt(following[0])) if series == 2 else 0, rest = 0
    cdef int j
    for j in range(series == 2, series):
        rest += following[j]
    return band << KEY_BITS | ((1 << KEY_BITS) - 1 - rest if band % 2 else rest)


cdef bint build_abreast(Cohort* cohort) noexcept nogil:
    """Index the first `abreast_count` transitions, of which there is at least one. Returns False if memory runs out."""
    cdef int zero_of[PAIRED_COUNT + 1]
    cdef int count = cohort.abreast_count, j, t
    cdef Abreast* own
    cohort.abreast = <Abreast*>calloc(cohort.series, sizeof(Abreast))
    if not cohort.abreast:
        return False
    for j in range(cohort.series):
        own = cohort.abreast + j
        own.side.series = j
        own.at = <int*>calloc(2 * whole_vectors(count), sizeof(int))
        own.lasts = <double*>calloc(whole_vectors(count), sizeof(double))
        if not (own.at and own.lasts) or not lay_out_rows(cohort, cohort.unpaired, count, BY_TOTAL, &own.side, zero_of):
            return False
        own.counts = own.at + whole_vectors(count)
        for t in range(count):
            own.counts[t], own.lasts[t] = next_counts(cohort, t)[j], last_counts(cohort, t)[j]
            own.at[t] = zero_of[last_counts(cohort, t)[j]] - own.counts[t]
    return True


cdef void discard_abreast(Cohort* cohort) noexcept nogil:
    cdef int j
    for j in range(cohort.series if cohort.abreast else 0):
        free(cohort.abreast[j].side.rows)
        free(cohort.abreast[j].at)
        free(cohort.abreast[j].lasts)
    free(cohort.abreast)


cdef inline int _joined(const Family* family) noexcept nogil:
    """How many series go into one sum."""
    return family.series if family.innovation.coupling == BY_TOTAL else 1


cdef bint _tabulate_shared(PlainTables* tables, int j, Evaluation* state) noexcept nogil:
    """The shared factor of the sum that starts at series j, and the floor that goes with it."""
    cdef Factor shared = state.innovation.shared
    cdef double* jet[SLOTS]
    cdef int reach = 2 * LANES, i
    if state.family.innovation.own_betas:
        shared.has_beta, shared.beta = True, state.innovation.own[j].beta
    for i in range(j, j + _joined(state.family)):
        reach += state.cohort.abreast[i].side.most
    tables.beta, tables.tilt = shared.beta, 1 + shared.beta * reach / M_E
    tables.largest = fill_terms(jet, &shared, 1 / tables.tilt, reach, state)
    tables.shared[:] = [jet[VALUE], jet[BY_B], jet[BY_BB]]
    if shared.beta > LARGEST_PLAIN_BETA:
        tables.largest = NAN
    return not state.space.arena.failed


cdef bint open_abreast(Evaluation* state) noexcept nogil:
    """Tabulate all that depends on no mean. Returns False if memory runs out."""
    cdef const Family* family = state.family
    cdef PlainTables* tables
    cdef Thinning law
    cdef int j
    state.plain = <PlainTables*>take_bytes(&state.space.arena, family.series * sizeof(PlainTables))
    if not state.plain:
        return False
    for j in range(family.series):
        tables = state.plain + j
        tables.margin = thinnings.set_thinning(
            &law, family.thinning, state.laws.coefficients[j], state.laws.l, state.edge
        )
        if not fill_rows(tables.rows, &state.cohort.abreast[j].side, &law, state):
            return False
        if j % _joined(family) == 0 and not _tabulate_shared(tables, j, state):
            return False
        tables.descent = descent_of(&law, state.plain[0].beta, state.plain[0].tilt, NAN)
    return True


cdef bint _set_sides(
    AbreastJob* job, double* log_norms, double* margins, const Block* block, int rows, int first, Evaluation* state
) noexcept nogil:
    """The rates of the series from `first` on, with each row's norm and its distance from a bound.

    A rate that cannot be trusted is NaN, and so will its sum be.
    """
    cdef const Means* means = &block.means
    cdef const PlainTables* tables = state.plain + first
    cdef int stride = means.stride, j, row, slot
    cdef double* rates = take(&state.space.arena, 2 * job.series * stride)
    cdef double* rate
    cdef double* inverse
    cdef const double* scale
    cdef const double* mean
    cdef double tilt = tables.tilt, margin = min(tables[0].margin, tables[job.series - 1].margin, 1), scaled
    if not rates:
        return False
    innovations.fill_rates(rates, log_norms, means, first, job.series, rows, tables.beta, state.edge, state.loops)
    for row in range(rows):
        margins[row] = margin if state.order else 1
    for j in range(job.series):
        rate, inverse = rates + j * stride, rates + (job.series + j) * stride
        mean, scale = means.values + (first + j) * stride, means.scales + (first + j) * stride
        for row in range(rows if state.order else 0):
            inverse[row] = 1 / rate[row]
            margins[row] = rate[row] if rate[row] < margins[row] else margins[row]
        for row in range(rows):
            scaled = rate[row] * scale[row]
            rate[row] = NAN if (min(scaled, scale[row]) < LEAST_RATE) & (mean[row] > 0) else scaled * tilt
        for row in range(rows, whole_vectors(rows)):
            rate[row] = inverse[row] = 1
        job.sides[j].rates, job.sides[j].inverse_rates = rate, inverse
        job.sides[j].at = state.cohort.abreast[first + j].at + block.first
        job.sides[j].counts = state.cohort.abreast[first + j].counts + block.first
        job.sides[j].lasts = state.cohort.abreast[first + j].lasts + block.first
        job.sides[j].descent = tables[j].descent
        for slot in range(SLOTS):
            job.sides[j].rows[slot] = tables[j].rows[slot]
    return True


cdef bint _open_job(AbreastJob* job, const Block* block, Evaluation* state) noexcept nogil:
    """All of a job that is the same for each series."""
    cdef Arena* arena = &state.space.arena
    cdef int most = 0, j
    for j in range(state.family.series):
        most = max(most, state.cohort.abreast[j].side.most)
    job.series, job.thinning_vars, job.order = _joined(state.family), state.family.thinning_vars, state.order
    job.inverses, job.naturals = state.cohort.inverses, state.cohort.naturals
    job.weights = state.cohort.weights + block.first
    job.stride, job.band = block.slopes.stride, block.slopes.band
    job.room = LANES * (most + 1 + LANES)
    job.scratch = take(arena, job.room * (1 + 2 * (<int>LANE_COMBOS if state.order else 1)))
    job.sums, job.largest = take(arena, block.means.stride), take(arena, block.means.stride)
    return not arena.failed


cdef bint sum_abreast(double* logs, Evaluation* state, const Block* block, int rows) noexcept nogil:
    """The log-probabilities of a block's first rows, or NaN for any that cannot be trusted.

    Their slopes overwrite the block's, up to a whole vector of rows. Returns False if memory runs out.
    """
    cdef Arena* arena = &state.space.arena
    cdef double* log_norms = take(arena, block.means.stride)
    cdef double* margins = take(arena, block.means.stride)
    cdef const PlainTables* tables
    cdef AbreastJob job
    cdef Columns slopes
    cdef double largest, total
    cdef int first = 0, row
    if not _open_job(&job, block, state):
        return False
    for row in range(rows):
        logs[row] = 0
    while first < state.family.series:
        if not _set_sides(&job, log_norms, margins, block, rows, first, state):
            return False
        tables, slopes = state.plain + first, part_of(&block.slopes, 0, first * state.family.series_vars)
        job.gradient, job.hessian = slopes.gradient, slopes.hessian
        job.shared[0], job.shared[1], job.shared[2] = tables.shared[0], tables.shared[1], tables.shared[2]
        state.loops.abreast(&job, rows)
        for row in range(rows):
            largest, total = job.largest[row] * tables.largest, job.sums[row]
            if not (largest <= CROWDED and total * margins[row] * margins[row] >= TRUSTED * largest):
                logs[row], job.sums[row] = NAN, 1
        state.loops.logarithm(job.sums, job.sums, rows)
        for row in range(rows):
            logs[row] += job.sums[row] + log_norms[row]
        first += job.series
    return True
