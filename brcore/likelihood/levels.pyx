"""The level: a filter over all rows in time order, before the three stages, and its curvature after them.

    e[t] = exposure[t] * exp(gamma . w[t])
    L[t] = rho * L[t - 1] + (1 - rho) * X[t] / e[t]
    row t's own mean gains delta * N[t], where N[t] = e[t] * L[t - 1] is what the level carries into it

First derivatives of L are filters too. The second ones are never stored: their sum against the likelihood's slopes is
one backward filter of those slopes.

A weighted level has another L, and is otherwise the same:

    a[t] = rho * a[t - 1] + (1 - rho) * X[t]
    b[t] = rho * b[t - 1] + (1 - rho) * e[t]
    L[t] = a[t] / b[t]

The first a and b are means over the same rows, so gamma acts on b alone.
"""

import numpy as np

cimport numpy as cnp
from libc.math cimport fabs, fmin, isnan
from libc.string cimport memset

from brcore.likelihood.layout cimport COVARIATES, LEVEL, add_term, delta_at, gamma_at, rho_at, set_layout
from brcore.support.arrays cimport doubles, with_axes
from brcore.support.loops cimport select_loops, whole_vectors
from brcore.support.workspace cimport Mark, close_arena, open_arena, release, take

cnp.import_array()

# The first level is a mean of this many observed rows, each with this share of the weight of the one before.
cdef enum:
    FIRST_ROWS = 24
cdef double FIRST_DECAY = 0.9
# Levels stop here, and the log of e here, so that no product of them is NaN.
cdef double LARGEST = 1e300, LARGEST_LOG = 700


cdef list read_past(Past* past, const Layout* layout, counts, covariates, exposure, Py_ssize_t window):
    """From tables with a row for each period and NaN where missing. Returns the arrays that `past` points into."""
    cdef Py_ssize_t series = layout.family.series, width = layout.terms[<int>COVARIATES].width
    table = with_axes(counts, 2)
    design = np.empty((len(table), 0)) if covariates is None else with_axes(covariates, 2)
    sizes = np.ones((len(table), series)) if exposure is None else with_axes(exposure, 2)
    if not 0 < len(table) < 2 ** 30 or {np.shape(table), np.shape(sizes)} != {(len(table), series)}:
        raise ValueError("a level needs counts, and any exposure, of (rows, series)")
    if np.shape(design) != (len(table), width):
        raise ValueError("a level needs the covariates of every row")
    if np.isinf(np.hstack([table, design, sizes])).any() or (table < 0).any() or (sizes <= 0).any():
        raise ValueError("a level needs finite values, counts of at least 0 and an exposure above 0")
    unknown = np.isnan(design).any(axis=1, keepdims=True) | np.isnan(sizes)
    columns = np.where(unknown, np.nan, table), np.nan_to_num(design), np.nan_to_num(np.log(sizes))
    cdef list arrays = [np.ascontiguousarray(each.T) for each in columns]
    past.rows, past.window = len(table), min(max(window, 0), len(table))
    past.counts, past.covariates, past.log_exposures = doubles(arrays[0]), doubles(arrays[1]), doubles(arrays[2])
    return arrays


cdef inline const double* _covariate(const Past* past, int c) noexcept nogil:
    return past.covariates + <size_t>c * past.rows


cdef inline const double* _counts(const Past* past, int j) noexcept nogil:
    return past.counts + <size_t>j * past.rows


cdef inline double* _outside(const Levels* levels, int j) noexcept nogil:
    return levels.outside + <size_t>j * whole_vectors(levels.past.rows)


cdef inline double* _before(const Levels* levels, int j, int column) noexcept nogil:
    return levels.before + (<size_t>j * levels.columns + column) * (levels.past.rows + 1)


cdef inline double* _weights(const Levels* levels, int j, int column) noexcept nogil:
    return levels.weights + (<size_t>j * levels.columns + column) * (levels.past.rows + 1)


cdef void _fill_outside(
    double* out, double* logs, const Past* past, const Layout* layout, const double* params, int j, const Loops* loops
) noexcept nogil:
    cdef const double* covariate
    cdef double gamma
    cdef int c, t
    memset(logs, 0, whole_vectors(past.rows) * sizeof(double))
    for t in range(past.rows):
        logs[t] = past.log_exposures[<size_t>j * past.rows + t]
    for c in range(layout.terms[<int>COVARIATES].width):
        gamma, covariate = params[gamma_at(layout, j, c)], _covariate(past, c)
        for t in range(past.rows):
            logs[t] += gamma * covariate[t]
    for t in range(past.rows):
        if not fabs(logs[t]) < LARGEST_LOG:
            logs[t] = LARGEST_LOG if logs[t] > 0 else -LARGEST_LOG
    loops.exponentiate(out, logs, 0, past.rows)


# The first level, and the rows that it comes from, each with its share of the weighted sum of e.
ctypedef struct First:
    double level
    double counted, expected  # the weighted means of the counts and of e, which are a weighted level's a and b
    int count
    int rows[FIRST_ROWS]
    double shares[FIRST_ROWS]


cdef First _first_level(const Past* past, const double* outside, int j) noexcept nogil:
    cdef const double* counts = _counts(past, j)
    cdef double weight = 1, weights = 0, counted = 0, expected = 0
    cdef First first
    cdef int t, i
    first.count = 0
    for t in range(past.window):
        if first.count == FIRST_ROWS:
            break
        if not isnan(counts[t]):
            first.rows[first.count], first.shares[first.count] = t, weight * outside[t]
            counted += weight * counts[t]
            expected += weight * outside[t]
            weights += weight
            weight *= FIRST_DECAY
            first.count += 1
    for i in range(first.count):
        first.shares[i] /= expected
    first.level = first.counted = first.expected = 0
    if first.count:
        first.level = fmin(counted / expected, LARGEST)
        first.counted, first.expected = counted / weights, expected / weights
    return first


cdef First _first_weighted_level(const Past* past, const double* outside, int j) noexcept nogil:
    """With no row to start from, b is the e of the first observed row, so that a constant e gives the plain level."""
    cdef const double* counts = _counts(past, j)
    cdef First first = _first_level(past, outside, j)
    cdef int t = 0
    if first.count:
        return first
    while t < past.rows - 1 and isnan(counts[t]):
        t += 1
    first.count, first.rows[0], first.shares[0], first.expected = 1, t, 1, outside[t]
    return first


cdef double _first_mean(const First* first, const double* left, const double* right) noexcept nogil:
    """The mean of a column over the first rows, or with `right` of the product of two."""
    cdef double total = 0
    cdef int i
    for i in range(first.count):
        total += first.shares[i] * left[first.rows[i]] * (right[first.rows[i]] if right else 1)
    return total


cdef void _filter(const Levels* levels, double* adjusted, double rho, int j) noexcept nogil:
    """Series j's level and its slopes. `adjusted` is room for X / e."""
    cdef const Past* past = levels.past
    cdef const double* counts = _counts(past, j)
    cdef const double* outside = _outside(levels, j)
    cdef const double* covariate
    cdef First first = _first_level(past, outside, j)
    cdef double* level = _before(levels, j, VALUE)
    cdef double* slope
    cdef double now = first.level
    cdef int t, c
    for t in range(past.rows):
        adjusted[t] = min(counts[t] / outside[t], LARGEST)
    for t in range(past.rows):
        level[t] = now
        if not isnan(counts[t]):
            now = rho * now + (1 - rho) * adjusted[t]
    level[past.rows] = now
    if levels.columns == 1:
        return
    slope, now = _before(levels, j, BY_RHO), 0
    for t in range(past.rows):
        slope[t] = now
        if not isnan(counts[t]):
            now = rho * now + (level[t] - adjusted[t])
    for c in range(levels.columns - BY_GAMMA):
        slope, covariate = _before(levels, j, BY_GAMMA + c), _covariate(past, c)
        now = -first.level * _first_mean(&first, covariate, NULL)
        for t in range(past.rows):
            slope[t] = now
            if not isnan(counts[t]):
                now = rho * now - (1 - rho) * adjusted[t] * covariate[t]


cdef void _filter_weighted(const Levels* levels, double rho, int j) noexcept nogil:
    """Series j's weighted level and its b, with their slopes."""
    cdef const Past* past = levels.past
    cdef const double* counts = _counts(past, j)
    cdef const double* outside = _outside(levels, j)
    cdef const double* covariate
    cdef First first = _first_weighted_level(past, outside, j)
    cdef double* level = _before(levels, j, VALUE)
    cdef double* weight = _weights(levels, j, VALUE)
    cdef double* slope
    cdef double* log_slope
    cdef double a = first.counted, b = first.expected, a_slope = 0, b_slope = 0
    cdef int t, c
    level[0], weight[0] = first.level, b
    for t in range(past.rows):
        if isnan(counts[t]):
            level[t + 1] = level[t]
        else:
            a = rho * a + (1 - rho) * counts[t]
            b = rho * b + (1 - rho) * outside[t]
            level[t + 1] = min(a / b, LARGEST)
        weight[t + 1] = b
    if levels.columns == 1:
        return
    slope, log_slope = _before(levels, j, BY_RHO), _weights(levels, j, BY_RHO)
    for t in range(past.rows):
        log_slope[t] = b_slope / weight[t]
        slope[t] = a_slope / weight[t] - level[t] * log_slope[t]
        if not isnan(counts[t]):
            a_slope = rho * a_slope + (level[t] * weight[t] - counts[t])
            b_slope = rho * b_slope + (weight[t] - outside[t])
    for c in range(levels.columns - BY_GAMMA):
        slope, log_slope = _before(levels, j, BY_GAMMA + c), _weights(levels, j, BY_GAMMA + c)
        covariate = _covariate(past, c)
        b_slope = first.expected * _first_mean(&first, covariate, NULL)
        for t in range(past.rows):
            log_slope[t] = b_slope / weight[t]
            slope[t] = -level[t] * log_slope[t]
            if not isnan(counts[t]):
                b_slope = rho * b_slope + (1 - rho) * outside[t] * covariate[t]


cdef bint filter_levels(
    Levels* levels, const Past* past, const Layout* layout, const double* params, int order, const Loops* loops,
    Arena* arena
) noexcept nogil:
    """Every series' level, with slopes if `order` is above 0. Returns False if memory runs out."""
    cdef size_t series = layout.family.series, room = whole_vectors(past.rows)
    cdef int j
    levels.past = past
    levels.columns = BY_GAMMA + layout.terms[<int>COVARIATES].width if order else 1
    levels.outside = take(arena, series * room)
    levels.before = take(arena, series * levels.columns * (past.rows + 1))
    levels.weights = take(arena, series * levels.columns * (past.rows + 1)) if layout.weighted else NULL
    levels.pulls = take(arena, series * past.rows) if order == 2 else NULL
    cdef Mark mark = arena.top
    cdef double* scratch = take(arena, room)
    if arena.failed:
        return False
    if levels.pulls:
        memset(levels.pulls, 0, series * past.rows * sizeof(double))
    for j in range(<int>series):
        _fill_outside(_outside(levels, j), scratch, past, layout, params, j, loops)
        if layout.weighted:
            _filter_weighted(levels, params[rho_at(layout, j)], j)
        else:
            _filter(levels, scratch, params[rho_at(layout, j)], j)
    release(arena, mark)
    return True


cdef void gather_carried(
    double* out, const Levels* levels, int j, int column, const int* rows, int count
) noexcept nogil:
    """Series j's N in these rows, or one of its slopes."""
    cdef const double* outside = _outside(levels, j)
    cdef const double* level = _before(levels, j, VALUE)
    cdef const double* wanted = _before(levels, j, column)
    cdef const double* covariate
    cdef int i, t
    if column < BY_GAMMA:
        for i in range(count):
            out[i] = min(outside[rows[i]] * wanted[rows[i]], LARGEST)
        return
    covariate = _covariate(levels.past, column - BY_GAMMA)
    for i in range(count):
        t = rows[i]
        out[i] = outside[t] * (wanted[t] + level[t] * covariate[t])


cdef void _add_delta_curvature(
    Slopes* total, const Levels* levels, const Layout* layout, int j, const Loops* loops, const double* direct
) noexcept nogil:
    """The entries that pair delta with rho or a gamma. They need only first slopes, so either level has the same."""
    cdef const double* level = _before(levels, j, VALUE)
    cdef double* of_delta = total.hessian + delta_at(layout, j) * total.size
    cdef double term
    cdef int rows = levels.past.rows, c
    of_delta[rho_at(layout, j)] += loops.dot(direct, _before(levels, j, BY_RHO), rows)
    for c in range(layout.terms[<int>COVARIATES].width):
        term = loops.dot(direct, _before(levels, j, BY_GAMMA + c), rows)
        of_delta[gamma_at(layout, j, c)] += term + loops.triple_dot(direct, level, _covariate(levels.past, c), rows)


cdef void _add_curvature(
    Slopes* total, const Levels* levels, const Layout* layout, const double* params, int j, const Loops* loops,
    double* scratch
) noexcept nogil:
    """Half the second derivatives of delta * N, times the pulls, for one series. `scratch` has four columns."""
    cdef const Past* past = levels.past
    cdef int rows = past.rows, t, c, k
    cdef const double* counts = _counts(past, j)
    cdef const double* outside = _outside(levels, j)
    cdef const double* level = _before(levels, j, VALUE)
    cdef const double* by_rho = _before(levels, j, BY_RHO)
    cdef const double* by_gamma
    cdef const double* covariate
    cdef const double* other
    cdef double* direct = scratch  # the slope in L[t - 1] through row t alone
    cdef double* later = scratch + rows  # the slope in L[t] through all later rows, or 0 if row t leaves L alone
    cdef double* adjusted = scratch + 2 * <size_t>rows  # that, times X / e
    cdef double* squares = scratch + 3 * <size_t>rows  # what multiplies a product of two covariates
    cdef double delta = params[delta_at(layout, j)], rho = params[rho_at(layout, j)], pull = 0, term
    cdef double* of_rho = total.hessian + rho_at(layout, j) * total.size
    cdef First first = _first_level(past, outside, j)
    for t in range(rows - 1, -1, -1):
        direct[t], later[t], adjusted[t] = levels.pulls[<size_t>j * rows + t] * outside[t], 0, 0
        if not isnan(counts[t]):
            later[t], adjusted[t] = pull, pull * counts[t] / outside[t]
            pull *= rho
        pull += direct[t]
        squares[t] = direct[t] * level[t] + (1 - rho) * adjusted[t]
    _add_delta_curvature(total, levels, layout, j, loops, direct)
    of_rho[rho_at(layout, j)] += delta * loops.dot(later, by_rho, rows)
    for c in range(layout.terms[<int>COVARIATES].width):
        by_gamma, covariate = _before(levels, j, BY_GAMMA + c), _covariate(past, c)
        term = loops.dot(later, by_gamma, rows) + loops.dot(adjusted, covariate, rows)
        of_rho[gamma_at(layout, j, c)] += delta * (term + loops.triple_dot(direct, by_rho, covariate, rows))
        for k in range(c + 1):
            other = _covariate(past, k)
            term = 2 * _first_mean(&first, covariate, NULL) * _first_mean(&first, other, NULL)
            term = pull * first.level * (term - _first_mean(&first, covariate, other))
            term += loops.triple_dot(squares, covariate, other, rows) + loops.triple_dot(direct, by_gamma, other, rows)
            term += loops.triple_dot(direct, _before(levels, j, BY_GAMMA + k), covariate, rows)
            total.hessian[gamma_at(layout, j, c) * total.size + gamma_at(layout, j, k)] += (
                delta * (term if k < c else term / 2)
            )


cdef void _add_weighted_curvature(
    Slopes* total, const Levels* levels, const Layout* layout, const double* params, int j, const Loops* loops,
    double* scratch
) noexcept nogil:
    """As `_add_curvature`, for a weighted level.

    In parameters u and v, L_uv = (a_uv - L b_uv) / b - L_u (log b)_v - L_v (log b)_u. The second derivatives of a and b
    are summed by a backward filter each.
    """
    cdef const Past* past = levels.past
    cdef int rows = past.rows, t, c, k
    cdef const double* counts = _counts(past, j)
    cdef const double* outside = _outside(levels, j)
    cdef const double* level = _before(levels, j, VALUE)
    cdef const double* weight = _weights(levels, j, VALUE)
    cdef const double* by_rho = _before(levels, j, BY_RHO)
    cdef const double* log_b_by_rho = _weights(levels, j, BY_RHO)
    cdef const double* by_gamma
    cdef const double* log_b_by_gamma
    cdef const double* covariate
    cdef const double* other
    cdef double* direct = scratch  # the slope in L[t - 1] through row t alone
    cdef double* with_log_b = scratch + rows  # in the entry of rho and a gamma, what multiplies log b's slope in gamma
    cdef double* with_covariate = scratch + 2 * <size_t>rows  # and what multiplies the covariate
    cdef double* squares = scratch + 3 * <size_t>rows  # what multiplies a product of two covariates
    cdef double delta = params[delta_at(layout, j)], rho = params[rho_at(layout, j)], term = 0
    cdef double a_pull = 0, b_pull = 0  # the slopes in a[t] and b[t] through all later rows
    cdef double* of_rho = total.hessian + rho_at(layout, j) * total.size
    cdef First first = _first_weighted_level(past, outside, j)
    for t in range(rows - 1, -1, -1):
        direct[t] = levels.pulls[<size_t>j * rows + t] * outside[t]
        with_log_b[t] = direct[t] * (level[t] * log_b_by_rho[t] - by_rho[t])
        with_covariate[t], squares[t] = direct[t] * by_rho[t], direct[t] * level[t]
        term -= direct[t] * by_rho[t] * log_b_by_rho[t]
        if not isnan(counts[t]):
            term += a_pull * (weight[t] * (by_rho[t] + level[t] * log_b_by_rho[t]))
            term += b_pull * weight[t] * log_b_by_rho[t]
            with_log_b[t] += b_pull * weight[t]
            with_covariate[t] -= b_pull * outside[t]
            squares[t] += (1 - rho) * b_pull * outside[t]
            a_pull *= rho
            b_pull *= rho
        a_pull += direct[t] / weight[t]
        b_pull -= direct[t] / weight[t] * level[t]
    _add_delta_curvature(total, levels, layout, j, loops, direct)
    of_rho[rho_at(layout, j)] += delta * term
    for c in range(layout.terms[<int>COVARIATES].width):
        by_gamma, log_b_by_gamma = _before(levels, j, BY_GAMMA + c), _weights(levels, j, BY_GAMMA + c)
        covariate = _covariate(past, c)
        term = loops.dot(with_log_b, log_b_by_gamma, rows) + loops.dot(with_covariate, covariate, rows)
        of_rho[gamma_at(layout, j, c)] += delta * term
        for k in range(c + 1):
            other = _covariate(past, k)
            term = b_pull * first.expected * _first_mean(&first, covariate, other)
            term -= 2 * loops.triple_dot(direct, _before(levels, j, BY_GAMMA + k), log_b_by_gamma, rows)
            term += loops.triple_dot(squares, covariate, other, rows) + loops.triple_dot(direct, by_gamma, other, rows)
            term += loops.triple_dot(direct, _before(levels, j, BY_GAMMA + k), covariate, rows)
            total.hessian[gamma_at(layout, j, c) * total.size + gamma_at(layout, j, k)] += (
                delta * (term if k < c else term / 2)
            )


cdef bint add_level_curvature(
    Slopes* total, const Levels* levels, const Layout* layout, const double* params, const Loops* loops, Arena* arena
) noexcept nogil:
    """Add to the half Hessian, once every block has left its pulls. Returns False if memory runs out."""
    cdef double* scratch = take(arena, 4 * <size_t>levels.past.rows)
    cdef int j
    if not scratch:
        return False
    for j in range(layout.family.series):
        if layout.weighted:
            _add_weighted_curvature(total, levels, layout, params, j, loops, scratch)
        else:
            _add_curvature(total, levels, layout, params, j, loops, scratch)
    return True


cdef enum Wanted:
    PLAIN_LEVELS
    WEIGHTED_LEVELS
    WEIGHTS


cdef cnp.ndarray _after_each_row(Wanted wanted, counts, covariates, exposure, Py_ssize_t window, gamma, rho):
    cdef cnp.ndarray effects = with_axes(gamma, 2), decays = with_axes(rho, 1)
    cdef Py_ssize_t series = decays.shape[0], t, j
    cdef Layout layout
    cdef Past past
    cdef Levels levels
    cdef Arena arena
    cdef const double* column
    # Only the places of the terms' parameters matter, so any laws will do.
    fits = effects.shape[0] == series and set_layout(&layout, 0, 0, min(series, 2 ** 30), 2)
    if not (fits and add_term(&layout, COVARIATES, effects.shape[1]) and add_term(&layout, LEVEL, 2)):
        raise ValueError("expected a row of gamma and a rho for each series")
    layout.weighted = wanted != PLAIN_LEVELS
    _arrays = read_past(&past, &layout, counts, covariates, exposure, window)
    cdef cnp.ndarray params = np.concatenate([np.zeros(layout.terms_at), effects.ravel(), np.zeros(series), decays])
    cdef cnp.ndarray after = np.empty((past.rows, series))
    open_arena(&arena)
    try:
        if not filter_levels(&levels, &past, &layout, doubles(params), 0, select_loops(False), &arena):
            raise MemoryError("brcore ran out of memory")
        for j in range(series):
            column = _weights(&levels, j, VALUE) if wanted == WEIGHTS else _before(&levels, j, VALUE)
            for t in range(past.rows):
                doubles(after)[t * series + j] = column[t + 1]
    finally:
        close_arena(&arena)
    return after


def levels_after(counts, covariates, exposure, Py_ssize_t window, gamma, rho, bint weighted=False):
    """L after each row, of (rows, series), for a `gamma` of (series, covariates) and a `rho` for each series."""
    cdef Wanted wanted = WEIGHTED_LEVELS if weighted else PLAIN_LEVELS
    return _after_each_row(wanted, counts, covariates, exposure, window, gamma, rho)


def level_weights_after(counts, covariates, exposure, Py_ssize_t window, gamma, rho):
    """A weighted level's b after each row, with the arguments of `levels_after`."""
    return _after_each_row(WEIGHTS, counts, covariates, exposure, window, gamma, rho)
