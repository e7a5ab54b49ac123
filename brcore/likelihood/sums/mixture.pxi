# The sum for series coupled through their total, as one integral. Its cost is linear in the number of series.
#
# shared(n) is E[g^n] for a gamma variable g of mean 1 and variance beta. Given g the series are independent:
#
#     sum = E[ product over j of f_j(g) ],    f_j(g) = sum over z of p_j(y_j - z | x_j) (rate_j g)^z / z!.
#
# The integral is taken on the grid of nodes.pxi, a *panel* of neighbouring nodes at a time, and each f_j is a
# polynomial with terms from strides.pxi. Panels are added on either side until a bound shows the rest to be negligible.
#
# With the nodes weighted by their share of the sum, the score is the mean of the log-integrand's first derivatives.
# Second derivatives across series are the covariance of those, and within a series the mean of f_j''/f_j.

from libc.math cimport INFINITY, NAN, exp, log, sqrt

from brcore.laws cimport thinning as thinnings
from brcore.laws.innovation cimport Factor
from brcore.likelihood.sums.evaluation cimport Evaluation, Nodes
from brcore.likelihood.sums.family cimport Family, shared_var
from brcore.support.columns cimport Columns, first_column, second_column
from brcore.support.loops cimport LANES, PAD, Loops, Ratios, whole_vectors
from brcore.support.workspace cimport Arena, Mark, interrupted, release, take, take_bytes

cdef enum:
    WIDE_PANEL = PAD  # the nodes that Horner's rule holds in registers
    NARROW_PANEL = 32  # over more nodes than this, a series with most of a high total would underflow
    HIGH_COUNT = 100
    LEAST_PANEL = 16

cdef enum Direction:
    LEFT = 0
    RIGHT = 1

# What the integral may lose on either side, in logs.
cdef double TAIL_DEPTH = 31
# The first panel reaches this many standard deviations, as guessed, on either side of the guessed peak.
cdef double GUESSED_REACH = 9.5, GUESSED_DEPTH = 36
# Below this root of u the grid bends, so a first panel that reaches it starts at the first node.
cdef double BENT_ROOT = 1.5
# A polynomial, whose largest term is 1 at its panel's last node, is raised to this where it may have underflowed.
cdef double POLYNOMIAL_FLOOR = 1e-270
# A product of polynomials goes into logs before it could leave this range, in either direction.
cdef double PRODUCT_RANGE = 1e290
# A fall from one node to the next that rounding cannot explain, in logs.
cdef double CLEAR_FALL = 1e-7

ctypedef struct Panel:
    Panel* next
    int first, count  # of its nodes
    int doubtful  # how many of them, from the first, have a polynomial that may have underflowed
    Sample* samples  # for each series, at the last node
    double* shifts  # log g, less that of the last node
    double* points  # exp(shifts)
    double* polynomials  # series x nodes
    double offset
    double* logs  # of the weighted integrand, less the offset
    double* shares  # of the whole sum, once that is known
    int live_first, live_count  # the nodes that the derivatives need

ctypedef struct Mixture:
    const Move* moves
    Outline* outlines
    double* ceilings  # for each series, the log of its largest survivor probability
    double rate  # the sum of the series' rates
    double allowance  # the largest of the series'
    Panel* panels
    Panel* ends[2]
    double peak  # the largest log of the weighted integrand so far


cdef inline const double* _points(
    double* scratch, const Panel* panel, int first, int count, int stride, const Loops* loops
) noexcept nogil:
    """Some of a panel's points to the power `stride`."""
    cdef int n
    if stride == 1:
        return panel.points + first
    for n in range(count):
        scratch[n] = stride * panel.shifts[first + n]
    loops.exponentiate(scratch, scratch, 0, count)
    return scratch


cdef void _evaluate(
    double* out, int out_stride, double** terms, int polynomials, const Sample* sample, const Panel* panel, int first,
    int count, const Loops* loops
) noexcept nogil:
    """Polynomials with the sample's powers at some of a panel's nodes, each into a row of `out`."""
    cdef double scratch[WIDE_PANEL]
    cdef const double* points
    cdef int end = sample.count, run, i
    for i in range(polynomials):
        loops.clear(out + i * out_stride, count)
    for run in range(sample.run_count - 1, -1, -1):
        end -= sample.runs[run].count
        points = _points(scratch, panel, first, count, sample.runs[run].stride, loops)
        for i in range(polynomials):
            loops.horner(out + i * out_stride, points, count, terms[i] + end, sample.runs[run].count)


cdef inline void _move_to_logs(Panel* panel, double* product, const Loops* loops) noexcept nogil:
    cdef int n
    loops.logarithm(product, product, panel.count)
    for n in range(panel.count):
        panel.logs[n] += product[n]
        product[n] = 1


cdef bint _fill_panel(Panel* panel, const Mixture* mixture, Evaluation* state) noexcept nogil:
    cdef const Loops* loops = state.loops
    cdef const double* logs = state.nodes.logs + panel.first
    cdef int count = panel.count, powers = 0, j, n
    cdef double product[WIDE_PANEL]
    cdef double least = 1, most = 1, tilt = logs[count - 1]
    cdef double* polynomial
    cdef Sample* sample
    for n in range(count):
        panel.shifts[n], panel.logs[n], product[n] = logs[n] - tilt, 0, 1
    loops.exponentiate(panel.points, panel.shifts, 0, count)
    for j in range(state.family.series):
        sample, polynomial = panel.samples + j, panel.polynomials + j * count
        if not take_sample(
            sample, state, mixture.moves + j, state.cohort.inverse_factorials, mixture.outlines + j, logs[0], tilt
        ):
            return False
        panel.offset += sample.peak
        powers += sample.runs[0].first
        _evaluate(polynomial, 0, &sample.terms, 1, sample, panel, 0, count, loops)
        n = 0
        while n < count and polynomial[n] < POLYNOMIAL_FLOOR:  # it rises from node to node, to about 1
            polynomial[n] = POLYNOMIAL_FLOOR
            n += 1
        panel.doubtful = max(panel.doubtful, n)
        if least * polynomial[0] < 1 / PRODUCT_RANGE or most * polynomial[count - 1] > PRODUCT_RANGE:
            _move_to_logs(panel, product, loops)
            least = most = 1
        least *= min(polynomial[0], 1)
        most *= polynomial[count - 1]
        loops.multiply(product, product, polynomial, count)
    _move_to_logs(panel, product, loops)
    for n in range(count):
        panel.logs[n] += powers * panel.shifts[n] + state.nodes.log_weights[panel.first + n]
    return True


cdef Panel* _add_panel(Mixture* mixture, int first, int count, Evaluation* state) noexcept nogil:
    """Returns NULL if its terms are out of range, memory runs out, or the call is interrupted."""
    cdef Arena* arena = &state.space.arena
    cdef int series = state.family.series, n
    cdef Panel* panel = <Panel*>take_bytes(arena, sizeof(Panel))
    cdef Sample* samples = <Sample*>take_bytes(arena, series * sizeof(Sample))
    cdef double* columns = take(arena, (4 + series) * count)
    cdef double peak = -INFINITY
    if arena.failed:
        return NULL
    panel.next, panel.first, panel.count, panel.samples = mixture.panels, first, count, samples
    panel.shifts, panel.points, panel.logs = columns, columns + count, columns + 2 * count
    panel.shares, panel.polynomials = columns + 3 * count, columns + 4 * count
    panel.offset, panel.doubtful = 0, 0
    if not _fill_panel(panel, mixture, state) or interrupted(state.space, 1000 * series * (1 + state.order)):
        return NULL
    for n in range(panel.doubtful, count):
        peak = max(peak, panel.logs[n])
    mixture.panels, mixture.peak = panel, max(mixture.peak, panel.offset + peak)
    return panel


cdef double _tail_bound(const Mixture* mixture, Direction side, double* scratch, Evaluation* state) noexcept nogil:
    """The log of a bound on the integral beyond the panels, and on its derivatives. `scratch` is two for each series.

    F_j = f_j exp(-rate_j g) is a probability. It is at most the largest survivor probability, and it has a single peak,
    since the survivors' law has one and Poisson mixing adds none. So once it falls towards the tail, it goes on
    falling. What is left of the integrand is a gamma density over the norm, whose tail has Chernoff's bound.
    """
    cdef const Panel* panel = mixture.ends[<int>side]
    cdef const Nodes* nodes = &state.nodes
    cdef const Sample* sample
    cdef int series = state.family.series, outer = panel.count - 1 if side == RIGHT else 0, j
    cdef int inner = outer - 1 if side == RIGHT else 1
    cdef double value = nodes.values[panel.first + outer], log_norm = state.innovation.log_norm
    cdef double step = value - nodes.values[panel.first + inner], log_step = panel.shifts[outer] - panel.shifts[inner]
    cdef double bound = -log_norm, total = 0, with_slopes = 0, rate, largest
    if (nodes.logs[panel.first + outer] * nodes.size > -log_norm) == (side == RIGHT):
        bound = mixture.rate * value - nodes.drops[panel.first + outer]
    for j in range(whole_vectors(2 * series)):
        scratch[j] = 1
    for j in range(series):
        scratch[2 * j] = panel.polynomials[j * panel.count + outer]
        scratch[2 * j + 1] = panel.polynomials[j * panel.count + inner]
    state.loops.logarithm(scratch, scratch, 2 * series)
    for j in range(series):
        sample, rate = panel.samples + j, state.innovation.own[j].rate * state.innovation.own[j].scale
        largest = mixture.ceilings[j]
        if (
            scratch[2 * j] - scratch[2 * j + 1] + sample.runs[0].first * log_step - rate * step < -CLEAR_FALL
            and panel.polynomials[j * panel.count + inner] > POLYNOMIAL_FLOOR
        ):
            largest = sample.peak + scratch[2 * j] + sample.runs[0].first * panel.shifts[outer] - rate * value
        total += largest
        with_slopes += min(largest + mixture.moves[j].allowance, 0)
    return bound + min(total + mixture.allowance, with_slopes)


cdef void _guess_nodes(double* guess, const Mixture* mixture, int total, Evaluation* state) noexcept nogil:
    """The first and last node that should matter, taking each series' survivors as normal. Only speed depends on it."""
    cdef const Nodes* nodes = &state.nodes
    cdef const Move* move
    cdef double size = nodes.size, means = 0, seen = 0, expected = 0, mean, weight, innovations, reach
    cdef int j
    for j in range(state.family.series):
        move, mean = mixture.moves + j, state.innovation.own[j].mean * state.innovation.own[j].scale
        if mean > 0:
            weight = mean / (mean + thinnings.survivor_variance(move.law, move.x))
            means += mean
            expected += weight * mean
            seen += weight * max(move.y - thinnings.survivor_mean(move.law, move.x), 0)
    innovations = (size * (means - expected + seen) + means * seen) / (size + expected)
    innovations = innovations if 0 <= innovations <= total else total
    reach = GUESSED_REACH / 2 * sqrt((size + means) / (size + expected) * (1 - state.family.slack / GUESSED_DEPTH))
    reach = reach if reach < total + GUESSED_REACH else total + GUESSED_REACH
    guess[0] = node_position(nodes, innovations) - reach / nodes.spacing
    guess[1] = guess[0] + 2 * reach / nodes.spacing
    if sqrt(size + innovations) - reach < BENT_ROOT:
        guess[0] = 0


cdef inline int _widest_panel(const Mixture* mixture, Evaluation* state) noexcept nogil:
    """Across a panel, a polynomial's log falls by its series' share of r + S times the square of the width."""
    cdef const Factor* own = state.innovation.own
    cdef double rate = 0
    cdef int j
    for j in range(state.family.series):
        if mixture.moves[j].y > HIGH_COUNT:
            rate = max(rate, own[j].rate * own[j].scale)
    cdef double narrow = NARROW_PANEL * min(SPACING / state.nodes.spacing, 1)
    return whole_vectors(<int>min(narrow * sqrt(state.nodes.size / rate), <double>WIDE_PANEL))


cdef bint _cover(Mixture* mixture, int total, double depth, Evaluation* state) noexcept nogil:
    """Add panels until both tails are negligible, or the grid ends. Returns False if one could not be added."""
    cdef int end = nodes_needed(&state.nodes, total), widest = _widest_panel(mixture, state), side, left, least, count
    cdef double* scratch = take(&state.space.arena, whole_vectors(2 * state.family.series))
    cdef double guess[2]
    cdef Panel* panel
    cdef int first, last
    _guess_nodes(guess, mixture, total, state)
    first, last = <int>max(guess[0], 0) & -LANES, min(whole_vectors(<int>guess[1] + 1), end)
    first = min(first, last - LANES)
    # Panels of even width have the fewest terms.
    count = whole_vectors((last - first) // ((last - first + widest - 1) // widest))
    mixture.ends[0] = mixture.ends[1] = _add_panel(mixture, last - count, count, state)
    if not mixture.panels:
        return False
    for side in range(2):
        panel, least = mixture.ends[side], LEAST_PANEL
        while True:
            left = end - panel.first - panel.count if side == RIGHT else panel.first
            if not left or _tail_bound(mixture, <Direction>side, scratch, state) < mixture.peak - depth:
                break
            count = min(max(least, 0 if side == RIGHT else panel.first - first), widest, left)
            panel = _add_panel(mixture, panel.first + (panel.count if side == RIGHT else -count), count, state)
            if not panel:
                return False
            mixture.ends[side], least = panel, 2 * count
    return True


cdef double _add_up(Mixture* mixture, double depth, Evaluation* state) noexcept nogil:
    """Fill in the shares, up to a factor, and return their sum. It is NaN if a doubtful node might matter."""
    cdef Panel* panel = mixture.panels
    cdef double total = 0, shift
    cdef int n, end
    while panel:
        shift = mixture.peak - panel.offset
        for n in range(panel.doubtful):
            if panel.logs[n] > shift - depth:
                return NAN
            panel.logs[n] = -INFINITY
        state.loops.exponentiate(panel.shares, panel.logs, shift, panel.count)
        total += state.loops.dot(panel.shares, state.cohort.ones, panel.count)
        if state.order:
            n, end = 0, panel.count
            while n < end and panel.logs[n] < shift - depth:
                n += 1
            while n < end and panel.logs[end - 1] < shift - depth:
                end -= 1
            panel.live_first = n & -LANES
            panel.live_count = whole_vectors(end) - panel.live_first if n < end else 0
        panel = panel.next
    return total


cdef bint _differentiate_series(
    double* firsts, int stride, double* seconds, const Panel* panel, const Move* move, Evaluation* state
) noexcept nogil:
    """Fill a row of f'/f at the live nodes for each variable, and add the weighted f''/f to a lower triangle."""
    cdef const Loops* loops = state.loops
    cdef const Sample* sample = panel.samples + move.series
    cdef int first = panel.live_first, count = panel.live_count, width = state.family.series_vars, at = 0, i
    cdef double inverses[WIDE_PANEL]
    cdef double scratch[WIDE_PANEL]
    cdef double* terms[3]
    cdef double* weights = take(&state.space.arena, sample.count + LANES)
    cdef Ratios ratios
    if not differentiate_sample(terms, &ratios, sample, move, state):
        return False
    loops.invert(inverses, panel.polynomials + move.series * panel.count + first, count)
    for i in range(min(panel.doubtful - first, count)):
        inverses[i] = 0
    _evaluate(firsts, stride, terms, width, sample, panel, first, count, loops)
    for i in range(width):
        loops.multiply(firsts + i * stride, firsts + i * stride, inverses, count)
    if state.order == 1:
        return True
    # Only the mean is wanted, so the nodes are summed once for all second derivatives.
    loops.multiply(inverses, inverses, panel.shares + first, count)
    loops.clear(weights + sample.count, LANES)
    for i in range(sample.run_count):
        loops.power_sums(
            inverses, _points(scratch, panel, first, count, sample.runs[i].stride, loops), count, weights + at,
            sample.runs[i].count
        )
        at += sample.runs[i].count
    add_second_sums(seconds, weights, &ratios, sample, state)
    return True


cdef bint _add_series_slopes(
    const Columns* slopes, double weight, double* firsts, double* means, const double* shares, int live, double total,
    const Mixture* mixture, int j, Evaluation* state
) noexcept nogil:
    """One series' rows of `firsts` and their means, with its second derivatives in its own variables."""
    cdef const Family* family = state.family
    cdef const Panel* panel = mixture.panels
    cdef Mark mark = state.space.arena.top
    cdef int start = j * family.series_vars, at = 0, u, v
    cdef double seconds[TRIANGLE]
    for u in range(TRIANGLE):
        seconds[u] = 0
    while panel:
        if panel.live_count and not _differentiate_series(
            firsts + start * live + at, live, seconds, panel, mixture.moves + j, state
        ):
            return False
        release(&state.space.arena, mark)
        at, panel = at + panel.live_count, panel.next
    for u in range(start, start + family.series_vars):
        means[u] = state.loops.dot(firsts + u * live, shares, live)
        for v in range(start, u + 1 if state.order == 2 else start):
            second_column(slopes, u, v)[0] += weight * (
                seconds[(u - start) * (u - start + 1) // 2 + v - start] * (1 / total) - means[u] * means[v]
            )
    return True


cdef void _add_covariances(
    const Columns* slopes, double weight, double* firsts, const double* means, double* shares, int live,
    Evaluation* state
) noexcept nogil:
    """The second derivatives across series, and all in beta. This overwrites `firsts` and `shares`."""
    cdef const Nodes* nodes = &state.nodes
    cdef int beta_at = shared_var(state.family), width = state.family.series_vars, j, u, n
    cdef double* out[3]
    cdef double* row
    cdef double mean
    for n in range(live):
        shares[n] = sqrt(weight * shares[n])
    for u in range(beta_at + 1):
        row, mean = firsts + u * live, means[u]
        for n in range(live):
            row[n] = (row[n] - mean) * shares[n]
    state.loops.clear(firsts + (beta_at + 1) * live, (LANES - 1) * live)
    for j in range(1, state.family.series):
        for u in range(width):
            out[u] = second_column(slopes, j * width + u, 0)
        state.loops.add_dots(out, slopes.stride, firsts + j * width * live, width, firsts, j * width, live)
    out[0] = second_column(slopes, beta_at, 0)
    state.loops.add_dots(out, slopes.stride, firsts + beta_at * live, 1, firsts, beta_at + 1, live)
    second_column(slopes, beta_at, beta_at)[0] -= (
        weight * nodes.size * (nodes.size * nodes.drop_variance + 2 * means[beta_at])
    )


cdef bint _add_mixture_slopes(
    const Columns* slopes, double weight, const Mixture* mixture, double total, Evaluation* state
) noexcept nogil:
    cdef const Nodes* nodes = &state.nodes
    cdef const Panel* panel = mixture.panels
    cdef Arena* arena = &state.space.arena
    cdef int beta_at = shared_var(state.family), live = 0, at = 0, j, n
    while panel:
        live, panel = live + panel.live_count, panel.next
    cdef double* firsts = take(arena, (beta_at + LANES) * live)  # the log-integrand's derivatives: variables x nodes
    cdef double* shares = take(arena, live)
    cdef double* means = take(arena, beta_at + 1)
    if arena.failed:
        return False
    panel = mixture.panels
    while panel:
        for n in range(panel.live_first, panel.live_first + panel.live_count):
            shares[at] = panel.shares[n] * (1 / total)
            firsts[beta_at * live + at] = nodes.size * (nodes.drops[panel.first + n] - nodes.mean_drop)
            at += 1
        panel = panel.next
    means[beta_at] = state.loops.dot(firsts + beta_at * live, shares, live)
    for j in range(state.family.series):
        if not _add_series_slopes(slopes, weight, firsts, means, shares, live, total, mixture, j, state):
            return False
    for j in range(beta_at + 1):
        first_column(slopes, j)[0] += weight * means[j]
    if state.order == 2:
        _add_covariances(slopes, weight, firsts, means, shares, live, state)
    return True


cdef double sum_by_mixture(Evaluation* state, const Move* moves, const Columns* slopes, double weight) noexcept nogil:
    """The log of one transition's sum. Its derivatives, times the weight, are added to the first row of `slopes`.

    NaN means that the sum cannot be trusted, and nothing was added; or no memory, or Ctrl-C.
    """
    cdef Arena* arena = &state.space.arena
    cdef int series = state.family.series, counts = 0, j
    cdef double depth = TAIL_DEPTH - state.family.slack, total
    cdef Mixture mixture
    mixture.moves, mixture.panels, mixture.peak, mixture.rate, mixture.allowance = moves, NULL, -INFINITY, 0, 0
    mixture.outlines = <Outline*>take_bytes(arena, series * sizeof(Outline))
    mixture.ceilings = take(arena, series)
    for j in range(series):
        if arena.failed or not draw_outline(mixture.outlines + j, state, moves + j, state.cohort.inverse_factorials):
            return NAN
        mixture.ceilings[j] = moves[j].thinning.logs.start[moves[j].x] + _log_term(
            moves + j, state.cohort.zeros, moves[j].y - thinnings.survivor_mode(moves[j].law, moves[j].x, moves[j].y)
        )
        mixture.rate += state.innovation.own[j].rate * state.innovation.own[j].scale
        mixture.allowance = max(mixture.allowance, moves[j].allowance)
        counts += moves[j].y
    if state.order:  # the derivatives in beta are differences of terms this much larger
        depth += state.order * log(max(state.nodes.size / max(mixture.rate, 1), 1))
    if not _cover(&mixture, counts, depth, state) or not mixture.peak > -INFINITY:
        return NAN
    total = _add_up(&mixture, depth + mixture.allowance, state)
    if not total > 0 or (state.order and not _add_mixture_slopes(slopes, weight, &mixture, total, state)):
        return NAN
    return mixture.peak + log(total)
