"""Sample paths of any number of series that are separate problems, tied by a common level and by correlated shocks.

A series' gamma variable, and the one in its random coefficient, are made from normal variates. Each of those is
`loadings[j] @ factors` plus a part of its own, with new factors in every period. It is still a standard normal, so the
series alone keeps its law exactly. A variate that the gamma's method rejects is replaced by an independent one, which
at a shape of 1 happens once in 20 times and at larger shapes far less often.
"""

import numpy as np

cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, M_SQRT1_2, erfc, isnan
from libc.stdint cimport int64_t
from libc.string cimport memset
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport binomial_t, random_binomial

from brcore.chain.simulate import Paths

from brcore.laws.thinning cimport BETA_NB, BINOMIAL, MODIFIED_NB
from brcore.support.workspace cimport INTERRUPTED, OK, Workspace, close_workspace, interrupted, open_workspace

include "common.pxi"
include "variates.pxi"

cnp.import_array()
fill_tables()

# A draw's parameters for one series. The changes of its gammas follow them.
cdef enum:
    COEFFICIENT, TAIL, MU, BETA, DELTA, RHO, GAMMAS

# A gamma variable takes two sets of factors, and a step has two gamma variables.
cdef enum:
    FACTOR_SETS = 4

# Means stop here, far beyond any count that a forecast holds, so that every count fits an integer.
cdef double LARGEST_MEAN = 1e15
cdef double LEAST_BETA = 1e-100

ctypedef struct State:
    int64_t count
    double a, b  # the level is a / b
    double shared  # the factor from the common level

ctypedef struct Series:
    const double* params
    GammaLaw coefficient, tail, frailty
    double own_loading
    State first, now

# What a count was drawn from, as in `Paths`.
ctypedef struct Law:
    int64_t kept
    double poisson_mean, innovation_mean

# Rows of outside values, each with a value, or `width` of them, for every series.
ctypedef struct Rows:
    Py_ssize_t count
    const double* offsets
    const double* design

ctypedef struct Panel:
    Py_ssize_t size, width, rank, steps
    int thinning
    bint weighted
    Series* series

    Rows past, coming
    const double* past_counts
    const double* starts  # each series' count, a, b, and the number of rows that it must step across
    double* scales  # this draw's e in the coming rows

    const double* loadings
    double* factors
    Common common

    Stream stream
    bitgen_t* bits
    binomial_t binomial

    int64_t* counts
    int64_t* kept
    float* poisson_means
    double* innovation_means


cdef inline double _scale(const Panel* panel, const Rows* rows, Py_ssize_t row, Py_ssize_t j) noexcept nogil:
    cdef Py_ssize_t at = row * panel.size + j, c
    cdef double change = 0
    for c in range(panel.width):
        change += panel.series[j].params[<int>GAMMAS + c] * rows.design[at * panel.width + c]
    return rows.offsets[at] * exp(min(max(change, -100), 100)) if panel.width else rows.offsets[at]


cdef inline void _move_level(const Panel* panel, State* state, double rho, double count, double scale) noexcept nogil:
    if panel.weighted:
        state.a, state.b = rho * state.a + (1 - rho) * count, rho * state.b + (1 - rho) * scale
    else:
        state.a = rho * state.a + (1 - rho) * count / scale


cdef void _take_draw(Panel* panel, const double* params) noexcept nogil:
    """Each series' laws, and the level that it has reached under them."""
    cdef Series* series
    cdef Py_ssize_t j, t
    cdef double count
    for j in range(panel.size):
        series = panel.series + j
        series.params = params + j * (<int>GAMMAS + panel.width)
        series.coefficient = gamma_law(series.params[<int>COEFFICIENT])
        series.tail = gamma_law(series.params[<int>TAIL] + 1)
        series.frailty = gamma_law(1 / max(series.params[<int>BETA], LEAST_BETA))
        series.first = State(<int64_t>panel.starts[4 * j], panel.starts[4 * j + 1], panel.starts[4 * j + 2], 1)
    for t in range(panel.past.count):
        for j in range(panel.size):
            series, count = panel.series + j, panel.past_counts[t * panel.size + j]
            if not isnan(count):
                _move_level(panel, &series.first, series.params[<int>RHO], count, _scale(panel, &panel.past, t, j))
    for t in range(panel.coming.count):
        for j in range(panel.size):
            panel.scales[t * panel.size + j] = _scale(panel, &panel.coming, t, j)


cdef inline double _normal(Panel* panel, Py_ssize_t j, const double* factors) noexcept nogil:
    cdef const double* loadings = panel.loadings + j * panel.rank
    cdef double total = panel.series[j].own_loading * quick_normal(&panel.stream)
    cdef Py_ssize_t r
    for r in range(panel.rank):
        total += loadings[r] * factors[r]
    return total


cdef inline double _gamma(Panel* panel, const GammaLaw* law, Py_ssize_t j, const double* factors) noexcept nogil:
    if not factors or law.shape == 0:
        return quick_gamma(&panel.stream, law)
    cdef double value = cubed_normal(&panel.stream, law, _normal(panel, j, factors), _uniform(&panel.stream.bits))
    if law.shape >= 1:
        return value
    return value * exp(log(erfc(-M_SQRT1_2 * _normal(panel, j, factors + panel.rank)) / 2) / law.shape)


cdef inline Law _draw_count(Panel* panel, Py_ssize_t j, double scale, const double* factors) noexcept nogil:
    """`factors` is NULL for shocks that are the series' own."""
    cdef Series* series = panel.series + j
    cdef const double* params = series.params
    cdef double alpha = params[<int>COEFFICIENT]
    cdef double mean = min(scale * (params[<int>MU] + params[<int>DELTA] * series.now.a / series.now.b), LARGEST_MEAN)
    cdef Law law = Law(0, mean, mean)
    cdef GammaLaw units
    if params[<int>BETA] > LEAST_BETA:
        mean *= params[<int>BETA] * _gamma(panel, &series.frailty, j, factors)
    if panel.thinning == BINOMIAL:
        law.kept = random_binomial(panel.bits, alpha, series.now.count, &panel.binomial)
    else:
        if panel.thinning == BETA_NB:
            alpha = _gamma(panel, &series.coefficient, j, factors + 2 * panel.rank if factors else NULL)
            alpha /= quick_gamma(&panel.stream, &series.tail)
        units = gamma_law(series.now.count + 1)
        mean += alpha * quick_gamma(&panel.stream, &units)
    law.poisson_mean = mean if mean < LARGEST_MEAN else LARGEST_MEAN
    series.now.count = min(law.kept, <int64_t>LARGEST_MEAN) + quick_poisson(&panel.stream, law.poisson_mean)
    return law


cdef void _catch_up(Panel* panel, Py_ssize_t j) noexcept nogil:
    """Start a path of one series, and take it across the rows since its last count."""
    cdef Series* series = panel.series + j
    cdef Py_ssize_t stop = panel.coming.count - panel.steps, t
    cdef double scale
    series.now = series.first
    for t in range(stop - <Py_ssize_t>panel.starts[4 * j + 3], stop):
        scale = panel.scales[t * panel.size + j]
        _draw_count(panel, j, scale, NULL)
        _move_level(panel, &series.now, series.params[<int>RHO], series.now.count, scale)


cdef void _draw_step(Panel* panel, Common* common, Py_ssize_t step, Py_ssize_t out) noexcept nogil:
    cdef const double* scales = panel.scales + (panel.coming.count - panel.steps + step) * panel.size
    cdef double total = 0, following
    cdef State* now
    cdef Law law
    cdef Py_ssize_t j
    for j in range(<int>FACTOR_SETS * panel.rank):
        panel.factors[j] = quick_normal(&panel.stream)
    for j in range(panel.size):
        now = &panel.series[j].now
        law = _draw_count(panel, j, scales[j] * now.shared, panel.factors if panel.rank else NULL)
        panel.counts[out + j] = now.count
        if panel.thinning == BINOMIAL:
            panel.kept[out + j] = law.kept
        panel.poisson_means[out + j], panel.innovation_means[out + j] = <float>law.poisson_mean, law.innovation_mean
        total += common.weights[j] * now.count if common.kappas else 0
    if common.kappas:
        move_common(common, total, step)
    for j in range(panel.size):
        now, following = &panel.series[j].now, common_factor(common, j)
        total = now.count * now.shared / following
        _move_level(panel, now, panel.series[j].params[<int>RHO], total, scales[j] * now.shared)
        now.shared = following


cdef void _draw_paths(
    Panel* panel, const double* params, Py_ssize_t draws, Py_ssize_t paths, Workspace* space
) noexcept nogil:
    cdef Py_ssize_t taken = -1, path, j, step
    cdef Common common
    for path in range(paths):
        if path * draws // paths != taken:
            taken = path * draws // paths
            _take_draw(panel, params + taken * panel.size * (<int>GAMMAS + panel.width))
        common = panel.common
        for j in range(panel.size):
            _catch_up(panel, j)
        for step in range(panel.steps):
            _draw_step(panel, &common, step, (path * panel.steps + step) * panel.size)
        if interrupted(space, 100.0 * panel.size * panel.coming.count):
            return


cdef list _read_rows(Rows* rows, const Panel* panel, offsets, design):
    cdef tuple shape = (len(offsets), panel.size)
    cdef list arrays = [
        finite_array(offsets, shape, "offsets", 1e-305),
        finite_array(design, (*shape, panel.width), "covariates", -INFINITY),
    ]
    rows.count, rows.offsets, rows.design = shape[0], doubles(arrays[0]), doubles(arrays[1])
    return arrays


cdef list _read_loadings(Panel* panel, loadings):
    cdef cnp.ndarray table = finite_array(loadings, (panel.size, np.shape(loadings)[-1]), "loadings", -1.000001)
    cdef cnp.ndarray left = 1 - np.square(table).sum(axis=1), factors = np.empty(<int>FACTOR_SETS * table.shape[1])
    cdef Py_ssize_t j
    if left.min() < -1e-9:
        raise ValueError("the squares of a series' loadings must add up to at most 1")
    for j in range(panel.size):
        panel.series[j].own_loading = sqrt(max(doubles(left)[j], 0))
    panel.rank, panel.loadings, panel.factors = table.shape[1], doubles(table), doubles(factors)
    return [table, factors]


cdef _open_output(Panel* panel, Py_ssize_t paths):
    cdef tuple shape = (paths, panel.steps, panel.size)
    cdef cnp.ndarray counts = np.empty(shape, np.int64)
    cdef cnp.ndarray kept = np.empty(shape if panel.thinning == BINOMIAL else 0, np.int64)
    cdef cnp.ndarray poisson_means = np.empty(shape, np.float32), innovation_means = np.empty(shape)
    panel.counts, panel.kept = <int64_t*>cnp.PyArray_DATA(counts), <int64_t*>cnp.PyArray_DATA(kept)
    panel.poisson_means, panel.innovation_means = <float*>cnp.PyArray_DATA(poisson_means), doubles(innovation_means)
    return Paths(counts, kept if panel.thinning == BINOMIAL else None, poisson_means, innovation_means)


def panel_paths(
    bit_generator, str thinning, params, bint weighted, starts, past, coming, loadings, common, Py_ssize_t paths,
    Py_ssize_t steps
):
    """`Paths` of shape (paths, steps, series). Each draw of the parameters serves an equal run of paths.

    `params` is (draws, series, 6 + width): the thinning's coefficient, l, mu, beta, delta, rho, and how far each gamma
    is from the one that the offsets include.

    `starts` has a row for each series: its last count, the a and b from which its level sets out, and how many rows
    lie between that count and the first step. A level that is not `weighted` is its a, and keeps its b of 1.

    `past` is (counts, offsets, covariates), of the rows that lead a level to the last count; NaN counts are passed
    over. `coming` is (offsets, covariates), of rows that end with the steps. Offsets are (rows, series), and covariates
    (rows, series, width). `loadings` is (series, factors), and `common` is as `read_common` takes it.
    """
    cdef Panel panel
    cdef Workspace space
    cdef cnp.ndarray drawn = as_doubles(params)
    if not isinstance(bit_generator, np.random.BitGenerator):
        raise TypeError("expected a NumPy BitGenerator")
    if cnp.PyArray_NDIM(drawn) != 3 or not cnp.PyArray_SIZE(drawn) or drawn.shape[2] < <int>GAMMAS:
        raise ValueError("expected parameters of shape (draws, series, 6 + width)")
    cdef Py_ssize_t draws = drawn.shape[0]
    cdef const double* all_params = doubles(drawn)
    panel.size, panel.width, panel.steps, panel.weighted = drawn.shape[1], drawn.shape[2] - <int>GAMMAS, steps, weighted
    names = {"beta-nb": BETA_NB, "modified-nb": MODIFIED_NB, "binomial": BINOMIAL}
    if thinning not in names:
        raise ValueError(f"unknown thinning {thinning!r}")
    panel.thinning = names[thinning]
    laws = finite_array(drawn[..., :<int>GAMMAS], (draws, panel.size, <int>GAMMAS), "parameters", 0)
    if (laws[..., <int>RHO] >= 1).any() or (panel.thinning == BINOMIAL and (laws[..., <int>COEFFICIENT] > 1).any()):
        raise ValueError("the parameters are outside the domain")
    cdef cnp.ndarray first = finite_array(starts, (panel.size, 4), "starts", 0)
    _arrays = _read_rows(&panel.past, &panel, past[1], past[2])
    _arrays += _read_rows(&panel.coming, &panel, coming[0], coming[1])
    cdef cnp.ndarray past_counts = as_doubles(past[0])
    if np.shape(past_counts) != (panel.past.count, panel.size) or (past_counts < 0).any():
        raise ValueError("expected past counts of at least 0, for each past row and series")
    if not (0 <= paths < 2 ** 31 and steps > 0 and (first[:, 3] <= panel.coming.count - steps).all()):
        raise ValueError("expected some paths and steps, and a coming row for each step and each row stepped across")
    if (first[:, 0] > LARGEST_MEAN).any() or (first[:, 2] == 0).any():
        raise ValueError("expected counts up to 1e15 to start from, and a b above 0")
    cdef cnp.ndarray room = np.empty(panel.size * sizeof(Series) // sizeof(double) + 1)
    cdef cnp.ndarray scales = np.empty((panel.coming.count, panel.size))
    panel.series, panel.scales = <Series*>doubles(room), doubles(scales)
    panel.starts, panel.past_counts = doubles(first), doubles(past_counts)
    _arrays += _read_loadings(&panel, loadings) + read_common(&panel.common, common, panel.size, steps)
    made = _open_output(&panel, paths)
    panel.bits = <bitgen_t*>PyCapsule_GetPointer(bit_generator.capsule, "BitGenerator")
    memset(&panel.binomial, 0, sizeof(binomial_t))
    open_workspace(&space, True)
    with bit_generator.lock:
        with nogil:
            seed_stream(&panel.stream, panel.bits)
            _draw_paths(&panel, all_params, draws, paths, &space)
        close_workspace(&space, INTERRUPTED if space.stopped else OK)
    return made
