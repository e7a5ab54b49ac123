"""Sample paths, drawn from the caller's NumPy BitGenerator."""

from collections import namedtuple

import numpy as np

cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, exp, fmin, log
from libc.stdint cimport INT64_MAX, int64_t
from libc.string cimport memset
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport binomial_t, random_binomial, random_poisson, random_standard_gamma

from brcore.laws.innovation cimport BY_COMMON, BY_TOTAL, common_mean
from brcore.laws.thinning cimport BETA_NB, BINOMIAL
from brcore.likelihood.kernel cimport read_model
from brcore.likelihood.layout cimport (
    COVARIATES, FEEDBACK, Layout, coefficients_at, delta_at, gamma_at, has_level, in_domain, means_vary, regime_count,
    regressor_count, rho_at
)
from brcore.likelihood.terms cimport Outside, fill_regressors, log_scale
from brcore.support.arrays cimport as_doubles, doubles
from brcore.support.loops cimport select_loops
from brcore.support.workspace cimport (
    INTERRUPTED, NO_MEMORY, OK, Arena, Workspace, close_workspace, interrupted, open_workspace, take, take_bytes
)

include "common.pxi"
include "variates.pxi"
include "stepping.pxi"

cnp.import_array()
fill_tables()

Paths = namedtuple("Paths", "counts kept poisson_means innovation_means", module=__name__)
Paths.__doc__ = """Paths, with the law from which each count was drawn.

Given the path so far and a step's gamma variables, coefficient and binomial survivors, its count is `kept` plus a
Poisson count of mean `poisson_means`. `kept` is None unless the thinning is binomial. A Poisson mean includes bp's phi,
and is inf where the count exploded. `innovation_means` are the innovations' whole means, before their gamma variables.
"""

SATURATED = CEILING

# Any valid l, which holds the place of each path's own while the model is laid out.
cdef double ANY_L = 2
# Paths with gammas of their own have scales of their own. A block holds about so many.
cdef Py_ssize_t MOST_SCALES = 100000

# Values that all paths share, with a step of 0, or of which each path has its own.
ctypedef struct PerPath:
    const double* values
    Py_ssize_t step

# What the paths set out from.
ctypedef struct Origin:
    PerPath params, l, levels, weights
    const int64_t* counts
    Py_ssize_t count_step
    Common common


cdef inline const double* _of_path(const PerPath* given, Py_ssize_t path) noexcept nogil:
    return given.values + path * given.step


cdef void _fill_scales(double* out, const Sampler* sampler, const double* params, Py_ssize_t rows) noexcept nogil:
    cdef const Layout* layout = &sampler.layout
    cdef int series = layout.family.series, width = layout.terms[<int>COVARIATES].width, j, c
    cdef Py_ssize_t row
    cdef double total
    for row in range(rows):
        for j in range(series):
            total = _log_exposure(sampler, row, j)
            for c in range(width):
                total += params[gamma_at(layout, j, c)] * sampler.outside.covariates[row * width + c]
            out[row * series + j] = exp(min(max(total, -LARGEST_LOG), LARGEST_LOG))


cdef inline bint _scales_differ(const Layout* layout, const Origin* origin) noexcept nogil:
    return has_level(layout) and origin.params.step and layout.terms[<int>COVARIATES].width


cdef bint _take_block(Sampler* sampler, const Origin* origin, int size, Py_ssize_t rows, Arena* arena) noexcept nogil:
    """Returns False if memory runs out."""
    cdef const Layout* layout = &sampler.layout
    cdef int series = layout.family.series, i
    cdef double* scales = NULL
    cdef Path* path
    sampler.paths = <Path*>take_bytes(arena, size * sizeof(Path))
    for i in range(size if sampler.paths else 0):
        if has_level(layout) and (i == 0 or _scales_differ(layout, origin)):
            scales = take(arena, rows * series)
        path = sampler.paths + i
        path.scales, path.regressors = scales, take(arena, regressor_count(layout))
        path.counts = <int64_t*>take_bytes(arena, series * sizeof(int64_t))
        path.states = <State*>take_bytes(arena, series * sizeof(State))
    return not arena.failed


cdef void _start_path(const Sampler* sampler, Path* path, const Origin* origin, Py_ssize_t number) noexcept nogil:
    cdef const Layout* layout = &sampler.layout
    cdef int j
    path.params, path.common, path.common_count = _of_path(&origin.params, number), origin.common, 0
    path.l = _of_path(&origin.l, number)[0] if origin.l.step else layout.l
    path.coefficients = path.params + coefficients_at(layout, 0)
    path.phi = common_mean(&layout.family.innovation, path.params + layout.dependence_at)
    for j in range(layout.family.series):
        path.counts[j] = origin.counts[number * origin.count_step + j]
        path.states[j] = State(
            path.counts[j], _of_path(&origin.levels, number)[j] if has_level(layout) else 0,
            _of_path(&origin.weights, number)[j] if layout.weighted else 1, 1,
        )


cdef Py_ssize_t _draw_paths(
    Sampler* sampler, const Origin* origin, Py_ssize_t paths, Py_ssize_t burn_in, Py_ssize_t rows, bint saturate,
    Workspace* space
) noexcept nogil:
    """Returns `rows`, or the row at which a path stopped, which is negative in the burn-in."""
    cdef const Layout* layout = &sampler.layout
    cdef bint own_scales = _scales_differ(layout, origin)
    cdef Py_ssize_t size = min(paths, <Py_ssize_t>MOST_AT_ONCE) if sampler.quick else 1, t
    cdef int i
    if own_scales:
        size = min(size, 1 + MOST_SCALES // (rows * layout.family.series))
    if not _take_block(sampler, origin, size, rows, &space.arena):
        return rows
    sampler.first = 0
    while sampler.first < paths:
        sampler.count = min(size, paths - sampler.first)
        for i in range(sampler.count):
            _start_path(sampler, sampler.paths + i, origin, sampler.first + i)
            if own_scales or (has_level(layout) and sampler.first + i == 0):
                _fill_scales(<double*>sampler.paths[i].scales, sampler, sampler.paths[i].params, rows)
        for t in range(-burn_in, rows):
            if not (step(sampler, max(t, 0)) or saturate) or interrupted(space, 100 * size * layout.family.series):
                return t
        sampler.first += size
    return rows


cdef cnp.ndarray _read_per_path(PerPath* out, given, Py_ssize_t width, Py_ssize_t paths, str name):
    """From one row of `width` values, or such a row for each path. Returns the array that `out` points into."""
    cdef cnp.ndarray values = as_doubles(given)
    shape = (<object>values).shape
    if shape != (width,) and shape != (paths, width):
        raise ValueError(f"expected {width} {name}, or as many for each of {paths} paths, got shape {shape}")
    out.values, out.step = doubles(values), width if len(shape) == 2 else 0
    return values


cdef cnp.ndarray _read_params(Origin* origin, Layout layout, params, Py_ssize_t paths):
    """Returns the array that `origin` then points into."""
    cdef Py_ssize_t path
    if layout.family.by_l:
        raise ValueError("expected a fixed l")
    values = _read_per_path(&origin.params, params, layout.size, paths, "parameters")
    for path in range(paths if origin.params.step or origin.l.step else 1):
        if origin.l.step:
            layout.l = _of_path(&origin.l, path)[0]
        if not in_domain(&layout, _of_path(&origin.params, path)):
            raise ValueError("the parameters are outside their domain")
    return values


cdef list _read_level(Origin* origin, const Layout* layout, terms, Py_ssize_t paths):
    """Returns the arrays that `origin` then points into."""
    cdef int series = layout.family.series
    weights = None
    if layout.weighted:
        levels, weights = terms["weighted_level"]
        weights = _read_per_path(&origin.weights, weights, series, paths, "weights")
        if not (np.isfinite(weights) & (weights > 0)).all():
            raise ValueError("expected a finite weight above 0 for each series")
    else:
        levels = terms["level"]
    levels = _read_per_path(&origin.levels, levels, series, paths, "levels")
    if not (np.isfinite(levels) & (levels >= 0)).all():
        raise ValueError("expected a finite level of at least 0 for each series")
    return [levels, weights]


cdef cnp.ndarray _empty_paths(tuple shape, dtype, bint by_path):
    if by_path:
        return np.empty(shape, dtype=dtype)
    paths, rows, series = shape
    # The margin keeps the columns from falling on the same lines of the cache.
    return np.empty((rows, series, paths + 8), dtype=dtype)[:, :, :paths].transpose(2, 0, 1)


cdef _open_output(Output* out, const Sampler* sampler, tuple shape, bint by_path, bint record):
    """Returns the result of `sample_paths`, still to be filled through `out`."""
    cdef cnp.ndarray counts = _empty_paths(shape, np.int64, by_path), kept = None
    cdef const cnp.npy_intp* strides = cnp.PyArray_STRIDES(counts)
    cdef Py_ssize_t item = sizeof(int64_t)
    memset(out, 0, sizeof(Output))
    out.counts = <int64_t*>cnp.PyArray_DATA(counts)
    out.path_step, out.row_step, out.series_step = strides[0] // item, strides[1] // item, strides[2] // item
    if not record:
        return counts
    cdef cnp.ndarray poisson_means = _empty_paths(shape, np.float32, by_path)
    cdef cnp.ndarray innovation_means = _empty_paths(shape, np.float64, by_path)
    out.poisson_means, out.innovation_means = <float*>cnp.PyArray_DATA(poisson_means), doubles(innovation_means)
    if sampler.layout.family.thinning == BINOMIAL:
        kept = _empty_paths(shape, np.int64, by_path)
        out.kept = <int64_t*>cnp.PyArray_DATA(kept)
    return Paths(counts, kept, poisson_means, innovation_means)


cdef _read_rule(Sampler* sampler, terms, Py_ssize_t series, Py_ssize_t rows):
    """Take over any (rule, r) among the terms. Returns terms in which regimes that are never read hold its place."""
    sampler.rule = GIVEN
    regimes = terms.get("regimes") if hasattr(terms, "get") else None
    if not isinstance(regimes, tuple) or len(regimes) != 2 or isinstance(regimes[0], (bool, np.bool_)):
        return terms
    rule, sampler.threshold = regimes
    if rule == "max":
        sampler.rule = LARGEST
    elif rule == "sum":
        sampler.rule = TOTAL
    elif rule in range(series):
        sampler.rule, sampler.watched = ONE_SERIES, rule
    else:
        raise ValueError(f'a rule must be "max", "sum" or the position of a series, not {rule!r}')
    return {**terms, "regimes": np.zeros(rows, dtype=bool)}


def sample_paths(
    bit_generator, str thinning, str innovation, l, params, start, Py_ssize_t paths, Py_ssize_t rows,
    Py_ssize_t burn_in=0, terms=None, *, bint saturate=False, bint by_path=True, bint record=False, common=None
):
    """Paths of shape (paths, rows, series) after `start` and `burn_in` discarded rows.

    `terms` is as for a `Likelihood`, but "regimes" may also be a tuple (rule, r): the high regime follows a period in
    which "max", "sum" or the series at that position exceeds r. "level" is each series' L at the start, and
    "weighted_level" is (L, b). The burn-in repeats the first row of outside values. A count that explodes raises
    OverflowError, with the row as its argument, or with `saturate` is given as SATURATED. Without `by_path`, each row
    and series is contiguous across the paths.

    `start`, `params`, L and b may each have a row for each path, and `l` a value for each. With `record` the result is
    `Paths`, whose counts are the same. `common` is a common level, as `read_common` takes it.
    """
    cdef cnp.ndarray first = np.array(start, dtype=np.int64, order="C"), each_l
    cdef Sampler sampler
    cdef Origin origin
    if not isinstance(bit_generator, np.random.BitGenerator):
        raise TypeError("expected a NumPy BitGenerator")
    cdef bint own_starts = cnp.PyArray_NDIM(first) == 2 and first.shape[0] == paths
    if cnp.PyArray_NDIM(first) != 1 + own_starts or ((first < 0) | (first > EXPLODED)).any() or rows < 1 or burn_in < 0:
        raise ValueError("expected one row of counts to start from, and at least one row to draw")
    if paths < 0:
        raise ValueError("the number of paths must not be negative")
    cdef Py_ssize_t series = first.shape[1 if own_starts else 0], reached
    origin.l = PerPath(NULL, 0)
    if l is not None and not isinstance(l, (float, int)) and np.ndim(l):
        each_l = as_doubles(l)
        if np.shape(each_l) != (paths,):
            raise ValueError("expected one l, or one for each path")
        origin.l, l = PerPath(doubles(each_l), 1), ANY_L
    terms = _read_rule(&sampler, terms, series, rows)
    _arrays = read_model(&sampler.layout, &sampler.outside, thinning, innovation, series, l, terms, rows)
    _arrays.append(_read_params(&origin, sampler.layout, params, paths))
    _arrays += read_common(&origin.common, common, series, rows)
    if has_level(&sampler.layout):
        _arrays += _read_level(&origin, &sampler.layout, terms, paths)
    origin.counts, origin.count_step = <int64_t*>cnp.PyArray_DATA(first), series if own_starts else 0
    drawn = _open_output(&sampler.out, &sampler, (paths, rows, series), by_path, record)
    cdef Workspace space
    sampler.quick, sampler.loops = has_level(&sampler.layout), select_loops(False)
    sampler.bits = <bitgen_t*>PyCapsule_GetPointer(bit_generator.capsule, "BitGenerator")
    memset(&sampler.binomial, 0, sizeof(binomial_t))
    open_workspace(&space, True)
    with bit_generator.lock:
        with nogil:
            if sampler.quick:
                seed_stream(&sampler.stream, sampler.bits)
            reached = _draw_paths(&sampler, &origin, paths, burn_in, rows, saturate, &space)
        close_workspace(&space, INTERRUPTED if space.stopped else NO_MEMORY if space.arena.failed else OK)
    if reached < rows:
        raise OverflowError(reached)
    return drawn
