"""Sample paths, drawn from the caller's NumPy BitGenerator."""

from collections import namedtuple

import numpy as np

cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, exp, fmin, log
from libc.stdint cimport INT64_MAX, int64_t
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport binomial_t, random_binomial, random_poisson, random_standard_gamma

from brcore.laws.innovation cimport BY_TOTAL, common_mean
from brcore.laws.thinning cimport BETA_NB, BINOMIAL
from brcore.likelihood.kernel cimport read_model
from brcore.likelihood.layout cimport (
    COVARIATES, FEEDBACK, Layout, delta_at, gamma_at, has_level, in_domain, means_vary, regime_count, regressor_count,
    rho_at
)
from brcore.likelihood.sums.evaluation cimport Laws
from brcore.likelihood.sums.family cimport MAX_SERIES, Family
from brcore.likelihood.terms cimport Outside, fill_regressors, laws_of, log_scale
from brcore.likelihood.transitions cimport MAX_REGIMES
from brcore.support.arrays cimport as_doubles, doubles
from brcore.support.workspace cimport INTERRUPTED, OK, Workspace, close_workspace, interrupted, open_workspace

include "common.pxi"
include "variates.pxi"

cnp.import_array()
fill_tables()

Paths = namedtuple("Paths", "counts kept poisson_means innovation_means", module=__name__)
Paths.__doc__ = """Paths, with the law from which each count was drawn.

Given the path so far and a step's gamma variables, coefficient and binomial survivors, its count is `kept` plus a
Poisson count of mean `poisson_means`. `kept` is None unless the thinning is binomial. A Poisson mean includes bp's phi,
and is inf where the count exploded. `innovation_means` are the innovations' whole means, before their gamma variables.
"""

# Where a period's regime comes from.
cdef enum Rule:
    GIVEN
    LARGEST
    TOTAL
    ONE_SERIES

# Low enough that a sum over the series does not overflow.
cdef int64_t CEILING = INT64_MAX // 128
SATURATED = CEILING

# A path has exploded once a count's mean passes this: beyond it a double no longer holds every integer.
cdef double EXPLODED = 9e15
cdef double LARGEST_SIZE = 1e300, LARGEST_LOG = 700
# Below this variance a gamma variable is 1 to the last bit, and its shape could overflow.
cdef double LEAST_BETA = 1e-100

# Any valid l, which holds the place of each path's own while the model is laid out.
cdef double ANY_L = 2

# Values that all paths share, with a step of 0, or of which each path has its own.
ctypedef struct PerPath:
    const double* values
    Py_ssize_t step

# The arrays that receive the paths. All have the same steps, in elements, and those that are not wanted are NULL.
ctypedef struct Output:
    int64_t* counts
    int64_t* kept
    float* poisson_means
    double* innovation_means
    Py_ssize_t path_step, row_step, series_step

ctypedef struct Sampler:
    Layout layout
    Outside outside
    PerPath all_params, all_l
    const double* params  # of the path being drawn
    Laws laws[<int>MAX_REGIMES]
    bitgen_t* bits
    binomial_t binomial
    double* regressors
    Rule rule
    int watched  # the series of ONE_SERIES
    double threshold
    double sizes[<int>MAX_SERIES]  # of the counts that have exploded

    # A model with a level takes the quick variates. The others keep NumPy's, so that a seed gives what it always has.
    bint quick
    Stream stream
    GammaLaw tail
    GammaLaw coefficients[<int>MAX_REGIMES][<int>MAX_SERIES]
    GammaLaw frailties[<int>MAX_SERIES]

    double* scales  # a level's e, for each row and series; NULL without one
    PerPath first_levels, first_weights
    double levels[<int>MAX_SERIES]
    double weights[<int>MAX_SERIES]  # a weighted level's b

    Common first_common, common
    double shared[<int>MAX_SERIES]  # each series' factor from the common level

    # The law of the last step's counts, as in `Paths`.
    bint recording
    int64_t kept[<int>MAX_SERIES]
    double poisson_means[<int>MAX_SERIES]
    double innovation_means[<int>MAX_SERIES]


cdef inline const double* _of_path(const PerPath* given, Py_ssize_t path) noexcept nogil:
    return given.values + path * given.step


cdef inline double _gamma(Sampler* sampler, const GammaLaw* law) noexcept nogil:
    return quick_gamma(&sampler.stream, law) if sampler.quick else random_standard_gamma(sampler.bits, law.shape)


cdef inline int64_t _poisson(Sampler* sampler, double mean) noexcept nogil:
    return quick_poisson(&sampler.stream, mean) if sampler.quick else random_poisson(sampler.bits, mean)


cdef inline double _frailty(Sampler* sampler, int j) noexcept nogil:
    cdef double beta = sampler.laws[0].dependence[j]
    return beta * _gamma(sampler, sampler.frailties + j) if beta > LEAST_BETA else 1


cdef inline int _regime(const Sampler* sampler, const int64_t* counts, Py_ssize_t row) noexcept nogil:
    cdef int64_t level = 0
    cdef int j
    if sampler.rule == GIVEN:
        return sampler.outside.regimes != NULL and sampler.outside.regimes[row] != 0
    if sampler.rule == ONE_SERIES:
        return counts[sampler.watched] > sampler.threshold
    for j in range(sampler.layout.family.series):
        level = max(level, counts[j]) if sampler.rule == LARGEST else level + counts[j]
    return level > sampler.threshold


cdef inline void _fill_regressors(Sampler* sampler, const int64_t* counts, Py_ssize_t row) noexcept nogil:
    cdef const Layout* layout = &sampler.layout
    cdef int j
    fill_regressors(sampler.regressors, layout, counts, &sampler.outside, row)
    for j in range(layout.terms[<int>FEEDBACK].width):
        if counts[j] == CEILING:
            sampler.regressors[j] = log(sampler.sizes[j]) if layout.feeds_logs else sampler.sizes[j]


cdef inline double _log_exposure(const Sampler* sampler, Py_ssize_t row, int j) noexcept nogil:
    return sampler.outside.log_exposures[row * sampler.layout.family.series + j] if sampler.layout.exposed else 0


cdef inline double _own_mean(const Sampler* sampler, double mu, double frailty, Py_ssize_t row, int j) noexcept nogil:
    cdef const Layout* layout = &sampler.layout
    cdef double mean = mu * frailty, scale = sampler.scales[row * layout.family.series + j] if sampler.scales else 1
    if sampler.scales and not layout.terms[<int>FEEDBACK].width:
        mean *= scale
    elif means_vary(layout) and mean > 0:
        mean *= exp(log_scale(layout, sampler.params, sampler.regressors, j) + _log_exposure(sampler, row, j))
    if sampler.scales:
        mean += sampler.params[delta_at(layout, j)] * min(scale * sampler.levels[j], LARGEST_SIZE) * frailty
    return mean * sampler.shared[j]


cdef inline void _move_level(Sampler* sampler, double count, Py_ssize_t row, int j) noexcept nogil:
    cdef double rho = sampler.params[rho_at(&sampler.layout, j)], counted
    cdef double scale = sampler.scales[row * sampler.layout.family.series + j] * sampler.shared[j]
    if sampler.layout.weighted:
        counted = rho * min(sampler.levels[j] * sampler.weights[j], LARGEST_SIZE) + (1 - rho) * count
        sampler.weights[j] = rho * sampler.weights[j] + (1 - rho) * scale
        sampler.levels[j] = min(counted / sampler.weights[j], LARGEST_SIZE)
    else:
        sampler.levels[j] = rho * sampler.levels[j] + (1 - rho) * min(count / scale, LARGEST_SIZE)


cdef void _move_with_common(Sampler* sampler, const int64_t* counts, Py_ssize_t row) noexcept nogil:
    cdef int series = sampler.layout.family.series, j
    cdef double total = 0, following
    for j in range(series):
        total += sampler.common.weights[j] * counts[j]
    move_common(&sampler.common, total, row)
    for j in range(series):
        following = common_factor(&sampler.common, j)
        if sampler.scales:
            _move_level(sampler, counts[j] * sampler.shared[j] / following, row, j)
        sampler.shared[j] = following


cdef void _note_law(Sampler* sampler, int64_t kept, double mean, double phi, Py_ssize_t row, int j) noexcept nogil:
    """`mean` is the Poisson mean without phi. The level must not have moved on yet."""
    cdef double mu = sampler.params[sampler.layout.means_at + j]
    sampler.kept[j], sampler.poisson_means[j] = kept, mean + phi
    sampler.innovation_means[j] = _own_mean(sampler, mu - phi, 1, row, j) + phi


cdef inline bint _step(Sampler* sampler, int64_t* counts, Py_ssize_t row) noexcept nogil:
    """Move the counts on by one period. Returns False if one has exploded.

    Such a count is CEILING. It goes on as a real number, whose Poisson noise is below rounding, so the other series
    keep their law.
    """
    cdef const Layout* layout = &sampler.layout
    cdef const Family* family = &layout.family
    cdef int regime = _regime(sampler, counts, row), j
    cdef const Laws* laws = sampler.laws + regime
    cdef bint countable = True
    cdef double shared = _frailty(sampler, 0) if family.innovation.coupling == BY_TOTAL else 1
    cdef double phi = common_mean(&family.innovation, laws.dependence), mean, alpha, last
    cdef double common = _poisson(sampler, phi) if 0 < phi < EXPLODED else phi
    cdef GammaLaw units
    cdef int64_t kept
    if layout.terms[<int>FEEDBACK].width or (regressor_count(layout) and not sampler.scales):
        _fill_regressors(sampler, counts, row)
    for j in range(family.series):
        mean = _own_mean(sampler, sampler.params[layout.means_at + j] - phi, shared, row, j)
        if family.innovation.own_betas:
            mean *= _frailty(sampler, j)
        alpha, kept = laws.coefficients[j], 0
        last = sampler.sizes[j] if counts[j] == CEILING else counts[j]
        if sampler.quick and alpha == 0:
            pass  # nothing survives, and no released seed needs these draws
        elif family.thinning != BINOMIAL:
            if family.thinning == BETA_NB:
                alpha = _gamma(sampler, &sampler.coefficients[regime][j])
                alpha /= _gamma(sampler, &sampler.tail)
            # Negative binomial survivors are Poisson given a gamma variable, so one draw serves both parts.
            units = gamma_law(last + 1)
            mean += alpha * _gamma(sampler, &units)
        elif counts[j] == CEILING:
            mean += alpha * last
        else:
            kept = random_binomial(sampler.bits, alpha, counts[j], &sampler.binomial)
        if mean + kept + common < EXPLODED:
            last = counts[j] = kept + <int64_t>common + _poisson(sampler, mean)
        else:
            counts[j], countable = CEILING, False
            last = sampler.sizes[j] = fmin(mean + kept + common, LARGEST_SIZE)
        if sampler.recording:
            _note_law(sampler, kept, INFINITY if counts[j] == CEILING else mean, phi, row, j)
        if sampler.scales and not sampler.common.kappas:
            _move_level(sampler, last, row, j)
    if sampler.common.kappas:
        _move_with_common(sampler, counts, row)
    return countable


cdef void _write_laws(const Output* out, Py_ssize_t first, const Sampler* sampler) noexcept nogil:
    cdef Py_ssize_t at
    cdef int j
    for j in range(sampler.layout.family.series):
        at = first + j * out.series_step
        out.poisson_means[at] = <float>sampler.poisson_means[j]
        out.innovation_means[at] = sampler.innovation_means[j]
        if out.kept:
            out.kept[at] = sampler.kept[j]


cdef Py_ssize_t _draw_path(
    const Output* out, Py_ssize_t path, Sampler* sampler, const int64_t* start, Py_ssize_t burn_in, Py_ssize_t rows,
    bint saturate, Workspace* space
) noexcept nogil:
    """Returns `rows`, or the row at which the path stopped, which is negative in the burn-in."""
    cdef int series = sampler.layout.family.series, j
    cdef int64_t counts[MAX_SERIES]
    cdef Py_ssize_t t, row, first
    memcpy(counts, start, series * sizeof(int64_t))
    sampler.common = sampler.first_common
    for j in range(series):
        sampler.shared[j] = 1
    if sampler.scales:
        memcpy(sampler.levels, _of_path(&sampler.first_levels, path), series * sizeof(double))
    if sampler.layout.weighted:
        memcpy(sampler.weights, _of_path(&sampler.first_weights, path), series * sizeof(double))
    for t in range(-burn_in, rows):
        row = max(t, 0)
        if not (_step(sampler, counts, row) or saturate) or interrupted(space, 100 * series):
            return t
        first = path * out.path_step + row * out.row_step
        for j in range(series):
            out.counts[first + j * out.series_step] = counts[j]
        if sampler.recording:
            _write_laws(out, first, sampler)
    return rows


cdef inline void _point_to_params(Sampler* sampler, Py_ssize_t path) noexcept nogil:
    sampler.params = _of_path(&sampler.all_params, path)
    if sampler.all_l.step:
        sampler.layout.l = _of_path(&sampler.all_l, path)[0]


cdef void _set_laws(Sampler* sampler) noexcept nogil:
    cdef const Family* family = &sampler.layout.family
    cdef int regime, j
    for regime in range(regime_count(&sampler.layout)):
        sampler.laws[regime] = laws_of(&sampler.layout, sampler.params, regime)
        for j in range(family.series):
            sampler.coefficients[regime][j] = gamma_law(sampler.laws[regime].coefficients[j])
    for j in range(family.innovation.dependence):
        sampler.frailties[j] = gamma_law(1 / max(sampler.laws[0].dependence[j], LEAST_BETA))
    sampler.tail = gamma_law(sampler.layout.l + 1)


cdef void _fill_scales(Sampler* sampler, Py_ssize_t rows) noexcept nogil:
    cdef const Layout* layout = &sampler.layout
    cdef int series = layout.family.series, width = layout.terms[<int>COVARIATES].width, j, c
    cdef Py_ssize_t row
    cdef double total
    for row in range(rows):
        for j in range(series):
            total = _log_exposure(sampler, row, j)
            for c in range(width):
                total += sampler.params[gamma_at(layout, j, c)] * sampler.outside.covariates[row * width + c]
            sampler.scales[row * series + j] = exp(min(max(total, -LARGEST_LOG), LARGEST_LOG))


cdef inline bint _params_differ(const Sampler* sampler) noexcept nogil:
    return sampler.all_params.step > 0 or sampler.all_l.step > 0


cdef void _take_params(Sampler* sampler, Py_ssize_t path, Py_ssize_t rows) noexcept nogil:
    """Make ready for a path's parameters. Of those, only the gammas enter the scales."""
    _point_to_params(sampler, path)
    _set_laws(sampler)
    if sampler.scales and (path == 0 or sampler.layout.terms[<int>COVARIATES].width > 0):
        _fill_scales(sampler, rows)


cdef cnp.ndarray _read_per_path(PerPath* out, given, Py_ssize_t width, Py_ssize_t paths, str name):
    """From one row of `width` values, or such a row for each path. Returns the array that `out` points into."""
    cdef cnp.ndarray values = as_doubles(given)
    shape = (<object>values).shape
    if shape != (width,) and shape != (paths, width):
        raise ValueError(f"expected {width} {name}, or as many for each of {paths} paths, got shape {shape}")
    out.values, out.step = doubles(values), width if len(shape) == 2 else 0
    return values


cdef cnp.ndarray _read_params(Sampler* sampler, params, Py_ssize_t paths):
    """Returns the array that the sampler then points into."""
    cdef Py_ssize_t path
    if sampler.layout.family.by_l:
        raise ValueError("expected a fixed l")
    values = _read_per_path(&sampler.all_params, params, sampler.layout.size, paths, "parameters")
    for path in range(paths if _params_differ(sampler) else 1):
        _point_to_params(sampler, path)
        if not in_domain(&sampler.layout, sampler.params):
            raise ValueError("the parameters are outside their domain")
    return values


cdef list _read_level(Sampler* sampler, terms, Py_ssize_t paths, Py_ssize_t rows):
    """Returns the arrays that the sampler then points into."""
    cdef int series = sampler.layout.family.series
    weights = None
    if sampler.layout.weighted:
        levels, weights = terms["weighted_level"]
        weights = _read_per_path(&sampler.first_weights, weights, series, paths, "weights")
        if not (np.isfinite(weights) & (weights > 0)).all():
            raise ValueError("expected a finite weight above 0 for each series")
    else:
        levels = terms["level"]
    levels = _read_per_path(&sampler.first_levels, levels, series, paths, "levels")
    if not (np.isfinite(levels) & (levels >= 0)).all():
        raise ValueError("expected a finite level of at least 0 for each series")
    scales = np.empty((rows, series))
    sampler.scales = doubles(scales)
    return [levels, weights, scales]


cdef cnp.ndarray _empty_paths(tuple shape, dtype, bint by_path):
    if by_path:
        return np.empty(shape, dtype=dtype)
    paths, rows, series = shape
    # The margin keeps the columns from falling on the same lines of the cache.
    return np.empty((rows, series, paths + 8), dtype=dtype)[:, :, :paths].transpose(2, 0, 1)


cdef _open_output(Output* out, const Sampler* sampler, tuple shape, bint by_path):
    """Returns the result of `sample_paths`, still to be filled through `out`."""
    cdef cnp.ndarray counts = _empty_paths(shape, np.int64, by_path), kept = None
    cdef const cnp.npy_intp* strides = cnp.PyArray_STRIDES(counts)
    cdef Py_ssize_t item = sizeof(int64_t)
    memset(out, 0, sizeof(Output))
    out.counts = <int64_t*>cnp.PyArray_DATA(counts)
    out.path_step, out.row_step, out.series_step = strides[0] // item, strides[1] // item, strides[2] // item
    if not sampler.recording:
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
    if not isinstance(bit_generator, np.random.BitGenerator):
        raise TypeError("expected a NumPy BitGenerator")
    cdef bint own_starts = cnp.PyArray_NDIM(first) == 2 and first.shape[0] == paths
    if cnp.PyArray_NDIM(first) != 1 + own_starts or ((first < 0) | (first > EXPLODED)).any() or rows < 1 or burn_in < 0:
        raise ValueError("expected one row of counts to start from, and at least one row to draw")
    if paths < 0:
        raise ValueError("the number of paths must not be negative")
    cdef Py_ssize_t series = first.shape[1 if own_starts else 0], reached = rows, path
    sampler.all_l = PerPath(NULL, 0)
    if l is not None and not isinstance(l, (float, int)) and np.ndim(l):
        each_l = as_doubles(l)
        if np.shape(each_l) != (paths,):
            raise ValueError("expected one l, or one for each path")
        sampler.all_l, l = PerPath(doubles(each_l), 1), ANY_L
    terms = _read_rule(&sampler, terms, series, rows)
    _arrays = read_model(&sampler.layout, &sampler.outside, thinning, innovation, series, l, terms, rows)
    _arrays.append(_read_params(&sampler, params, paths))
    _arrays += read_common(&sampler.first_common, common, series, rows)
    sampler.scales, sampler.quick, sampler.recording = NULL, has_level(&sampler.layout), record
    if has_level(&sampler.layout):
        _arrays += _read_level(&sampler, terms, paths, rows)
    cdef Output out
    drawn = _open_output(&out, &sampler, (paths, rows, series), by_path)
    cdef cnp.ndarray regressors = np.empty(regressor_count(&sampler.layout))
    cdef const int64_t* origin = <int64_t*>cnp.PyArray_DATA(first)
    cdef Workspace space
    sampler.bits = <bitgen_t*>PyCapsule_GetPointer(bit_generator.capsule, "BitGenerator")
    sampler.regressors = doubles(regressors)
    memset(&sampler.binomial, 0, sizeof(binomial_t))
    open_workspace(&space, True)
    with bit_generator.lock:
        with nogil:
            if sampler.quick:
                seed_stream(&sampler.stream, sampler.bits)
            for path in range(paths):
                if path == 0 or _params_differ(&sampler):
                    _take_params(&sampler, path, rows)
                reached = _draw_path(&out, path, &sampler, origin, burn_in, rows, saturate, &space)
                if reached < rows:
                    break
                if own_starts:
                    origin += series
        close_workspace(&space, INTERRUPTED if space.stopped else OK)
    if reached < rows:
        raise OverflowError(reached)
    return drawn
