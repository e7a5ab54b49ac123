"""The level: a filter over all rows in time order, before the three stages, and its curvature after them.

    e[t] = exposure[t] * exp(gamma . w[t])
    L[t] = rho * L[t - 1] + (1 - rho) * X[t] / e[t]
    row t's own mean gains delta * N[t], where N[t] = e[t] * L[t - 1] is what the level carries into it

First derivatives of L are filters too. The second ones are never stored: their sum against the likelihood's slopes is
one backward filter of those slopes.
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
    int count
    int rows[FIRST_ROWS]
    double shares[FIRST_ROWS]


cdef First _first_level(const Past* past, const double* outside, int j) noexcept nogil:
    cdef const double* counts = _counts(past, j)
    cdef double weight = 1, counted = 0, expected = 0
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
            weight *= FIRST_DECAY
            first.count += 1
    for i in range(first.count):
        first.shares[i] /= expected
    first.level = fmin(counted / expected, LARGEST) if first.count else 0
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
    levels.pulls = take(arena, series * past.rows) if order == 2 else NULL
    cdef Mark mark = arena.top
    cdef double* scratch = take(arena, room)
    if arena.failed:
        return False
    if levels.pulls:
        memset(levels.pulls, 0, series * past.rows * sizeof(double))
    for j in range(<int>series):
        _fill_outside(_outside(levels, j), scratch, past, layout, params, j, loops)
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
    cdef double* of_delta = total.hessian + delta_at(layout, j) * total.size
    cdef double* of_rho = total.hessian + rho_at(layout, j) * total.size
    cdef First first = _first_level(past, outside, j)
    for t in range(rows - 1, -1, -1):
        direct[t], later[t], adjusted[t] = levels.pulls[<size_t>j * rows + t] * outside[t], 0, 0
        if not isnan(counts[t]):
            later[t], adjusted[t] = pull, pull * counts[t] / outside[t]
            pull *= rho
        pull += direct[t]
        squares[t] = direct[t] * level[t] + (1 - rho) * adjusted[t]
    of_delta[rho_at(layout, j)] += loops.dot(direct, by_rho, rows)
    of_rho[rho_at(layout, j)] += delta * loops.dot(later, by_rho, rows)
    for c in range(layout.terms[<int>COVARIATES].width):
        by_gamma, covariate = _before(levels, j, BY_GAMMA + c), _covariate(past, c)
        term = loops.dot(direct, by_gamma, rows) + loops.triple_dot(direct, level, covariate, rows)
        of_delta[gamma_at(layout, j, c)] += term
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


cdef bint add_level_curvature(
    Slopes* total, const Levels* levels, const Layout* layout, const double* params, const Loops* loops, Arena* arena
) noexcept nogil:
    """Add to the half Hessian, once every block has left its pulls. Returns False if memory runs out."""
    cdef double* scratch = take(arena, 4 * <size_t>levels.past.rows)
    cdef int j
    if not scratch:
        return False
    for j in range(layout.family.series):
        _add_curvature(total, levels, layout, params, j, loops, scratch)
    return True


def levels_after(counts, covariates, exposure, Py_ssize_t window, gamma, rho):
    """L after each row, of (rows, series), for a `gamma` of (series, covariates) and a `rho` for each series."""
    cdef cnp.ndarray effects = with_axes(gamma, 2), decays = with_axes(rho, 1)
    cdef Py_ssize_t series = decays.shape[0], t, j
    cdef Layout layout
    cdef Past past
    cdef Levels levels
    cdef Arena arena
    # Only the places of the terms' parameters matter, so any laws will do.
    fits = effects.shape[0] == series and set_layout(&layout, 0, 0, min(series, 2 ** 30), 2)
    if not (fits and add_term(&layout, COVARIATES, effects.shape[1]) and add_term(&layout, LEVEL, 2)):
        raise ValueError("expected a row of gamma and a rho for each series")
    _arrays = read_past(&past, &layout, counts, covariates, exposure, window)
    cdef cnp.ndarray params = np.concatenate([np.zeros(layout.terms_at), effects.ravel(), np.zeros(series), decays])
    cdef cnp.ndarray after = np.empty((past.rows, series))
    open_arena(&arena)
    try:
        if not filter_levels(&levels, &past, &layout, doubles(params), 0, select_loops(False), &arena):
            raise MemoryError("brcore ran out of memory")
        for j in range(series):
            for t in range(past.rows):
                doubles(after)[t * series + j] = _before(&levels, j, VALUE)[t + 1]
    finally:
        close_arena(&arena)
    return after
