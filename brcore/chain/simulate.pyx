"""Sample paths, drawn from the caller's NumPy BitGenerator."""

import numpy as np

cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport exp, fmin, log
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
from brcore.support.arrays cimport doubles, with_axes
from brcore.support.workspace cimport INTERRUPTED, OK, Workspace, close_workspace, interrupted, open_workspace

cnp.import_array()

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

ctypedef struct Sampler:
    Layout layout
    Outside outside
    const double* params
    Laws laws[<int>MAX_REGIMES]
    bitgen_t* bits
    binomial_t binomial
    double* regressors
    Rule rule
    int watched  # the series of ONE_SERIES
    double threshold
    double sizes[<int>MAX_SERIES]  # of the counts that have exploded
    const double* first_levels
    double levels[<int>MAX_SERIES]


cdef inline double _frailty(Sampler* sampler, double beta) noexcept nogil:
    return beta * random_standard_gamma(sampler.bits, 1 / beta) if beta > LEAST_BETA else 1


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


cdef inline double _outside_scale(const Sampler* sampler, Py_ssize_t row, int j) noexcept nogil:
    """The e of a level."""
    cdef int width = sampler.layout.terms[<int>COVARIATES].width, c
    cdef double total = _log_exposure(sampler, row, j)
    for c in range(width):
        total += sampler.params[gamma_at(&sampler.layout, j, c)] * sampler.outside.covariates[row * width + c]
    return exp(min(max(total, -LARGEST_LOG), LARGEST_LOG)) if total else 1


cdef inline bint _step(Sampler* sampler, int64_t* counts, Py_ssize_t row) noexcept nogil:
    """Move the counts on by one period. Returns False if one has exploded.

    Such a count is CEILING. It goes on as a real number, whose Poisson noise is below rounding, so the other series
    keep their law.
    """
    cdef const Layout* layout = &sampler.layout
    cdef const Family* family = &layout.family
    cdef const Laws* laws = sampler.laws + _regime(sampler, counts, row)
    cdef bint varies = means_vary(layout), countable = True
    cdef double shared = _frailty(sampler, laws.dependence[0]) if family.innovation.coupling == BY_TOTAL else 1
    cdef double phi = common_mean(&family.innovation, laws.dependence), mean, alpha, last, scale = 1, rho
    cdef double common = random_poisson(sampler.bits, phi) if phi < EXPLODED else phi
    cdef int64_t kept
    cdef int j
    if varies:
        _fill_regressors(sampler, counts, row)
    for j in range(family.series):
        mean = (sampler.params[layout.means_at + j] - phi) * shared
        if varies and mean > 0:
            mean *= exp(log_scale(layout, sampler.params, sampler.regressors, j) + _log_exposure(sampler, row, j))
        if has_level(layout):
            scale = _outside_scale(sampler, row, j)
            mean += sampler.params[delta_at(layout, j)] * fmin(scale * sampler.levels[j], LARGEST_SIZE) * shared
        if family.innovation.own_betas:
            mean *= _frailty(sampler, laws.dependence[j])
        alpha, kept = laws.coefficients[j], 0
        last = sampler.sizes[j] if counts[j] == CEILING else counts[j]
        if family.thinning != BINOMIAL:
            if family.thinning == BETA_NB:
                alpha = random_standard_gamma(sampler.bits, alpha) / random_standard_gamma(sampler.bits, laws.l + 1)
            # Negative binomial survivors are Poisson given a gamma variable, so one draw serves both parts.
            mean += alpha * random_standard_gamma(sampler.bits, last + 1)
        elif counts[j] == CEILING:
            mean += alpha * last
        else:
            kept = random_binomial(sampler.bits, alpha, counts[j], &sampler.binomial)
        if mean + kept + common < EXPLODED:
            counts[j] = kept + <int64_t>common + random_poisson(sampler.bits, mean)
        else:
            counts[j], countable = CEILING, False
            sampler.sizes[j] = fmin(mean + kept + common, LARGEST_SIZE)
        if has_level(layout):
            rho, last = sampler.params[rho_at(layout, j)], sampler.sizes[j] if counts[j] == CEILING else counts[j]
            sampler.levels[j] = rho * sampler.levels[j] + (1 - rho) * min(last / scale, LARGEST_SIZE)
    return countable


cdef Py_ssize_t _draw_path(
    int64_t* out, Sampler* sampler, const int64_t* start, Py_ssize_t burn_in, Py_ssize_t rows, bint saturate,
    Workspace* space
) noexcept nogil:
    """Returns `rows`, or the row at which the path stopped, which is negative in the burn-in."""
    cdef int series = sampler.layout.family.series
    cdef int64_t counts[MAX_SERIES]
    cdef Py_ssize_t t, row
    memcpy(counts, start, series * sizeof(int64_t))
    if sampler.first_levels:
        memcpy(sampler.levels, sampler.first_levels, series * sizeof(double))
    for t in range(-burn_in, rows):
        row = max(t, 0)
        if not (_step(sampler, counts, row) or saturate) or interrupted(space, 100 * series):
            return t
        memcpy(out + row * series, counts, series * sizeof(int64_t))
    return rows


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
    Py_ssize_t burn_in=0, terms=None, *, bint saturate=False
):
    """Paths of shape (paths, rows, series) after `start` and `burn_in` discarded rows.

    `terms` is as for a `Likelihood`, but "regimes" may also be a tuple (rule, r): the high regime follows a period in
    which "max", "sum" or the series at that position exceeds r. "level" is each series' L at the start. The burn-in
    repeats the first row of outside values. A count that explodes raises OverflowError, with the row as its argument,
    or with `saturate` is given as SATURATED.
    """
    cdef cnp.ndarray vector = with_axes(params, 1), first = np.array(start, dtype=np.int64)
    cdef Sampler sampler
    cdef int regime
    if not isinstance(bit_generator, np.random.BitGenerator):
        raise TypeError("expected a NumPy BitGenerator")
    if cnp.PyArray_NDIM(first) != 1 or ((first < 0) | (first > EXPLODED)).any() or rows < 1 or burn_in < 0:
        raise ValueError("expected one row of counts to start from, and at least one row to draw")
    cdef Py_ssize_t series = first.shape[0]
    terms = _read_rule(&sampler, terms, series, rows)
    _arrays = read_model(&sampler.layout, &sampler.outside, thinning, innovation, series, l, terms, rows)
    if vector.shape[0] != sampler.layout.size or sampler.layout.family.by_l:
        raise ValueError(f"expected {sampler.layout.size} parameters and a fixed l")
    sampler.params, sampler.first_levels = doubles(vector), NULL
    if has_level(&sampler.layout):
        levels = with_axes(terms["level"], 1)
        if len(levels) != series or not (np.isfinite(levels) & (levels >= 0)).all():
            raise ValueError("expected a finite level of at least 0 for each series")
        sampler.first_levels = doubles(levels)
    if not in_domain(&sampler.layout, sampler.params):
        raise ValueError("the parameters are outside their domain")
    for regime in range(regime_count(&sampler.layout)):
        sampler.laws[regime] = laws_of(&sampler.layout, sampler.params, regime)
    cdef cnp.ndarray drawn = np.empty((paths, rows, series), dtype=np.int64)
    cdef cnp.ndarray regressors = np.empty(regressor_count(&sampler.layout))
    cdef int64_t* out = <int64_t*>cnp.PyArray_DATA(drawn)
    cdef const int64_t* origin = <int64_t*>cnp.PyArray_DATA(first)
    cdef Py_ssize_t reached = rows
    cdef Workspace space
    sampler.bits = <bitgen_t*>PyCapsule_GetPointer(bit_generator.capsule, "BitGenerator")
    sampler.regressors = doubles(regressors)
    memset(&sampler.binomial, 0, sizeof(binomial_t))
    open_workspace(&space, True)
    with bit_generator.lock:
        with nogil:
            for _ in range(paths):
                reached = _draw_path(out, &sampler, origin, burn_in, rows, saturate, &space)
                if reached < rows:
                    break
                out += rows * series
        close_workspace(&space, INTERRUPTED if space.stopped else OK)
    if reached < rows:
        raise OverflowError(reached)
    return drawn
