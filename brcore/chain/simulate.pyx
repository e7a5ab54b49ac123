"""Sample paths, drawn from the caller's NumPy BitGenerator."""

import numpy as np

cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport exp
from libc.stdint cimport INT64_MAX, int64_t, uint8_t
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport binomial_t, random_binomial, random_poisson, random_standard_gamma

from brcore.support.arrays cimport doubles, with_axes
from brcore.likelihood.family cimport MAX_SERIES, Family, coefficient_at, in_domain, link, means_vary, parse_family
from brcore.laws.innovation cimport BY_COMMON, BY_TOTAL
from brcore.laws.thinning cimport BETA_NB, BINOMIAL
from brcore.support.workspace cimport INTERRUPTED, OK, Workspace, close_workspace, interrupted, open_workspace

cnp.import_array()

# What the threshold is compared with, when it is not one series' position.
cdef enum:
    LARGEST = -1
    TOTAL = -2

# Low enough that a sum over the series does not overflow.
SATURATED = INT64_MAX // 128
RULES = {"max": LARGEST, "sum": TOTAL}

# A path has exploded once a count's mean passes this: beyond it a double no longer holds every integer.
cdef double EXPLODED = 9e15

ctypedef struct Sampler:
    Family family
    const double* params
    bitgen_t* bits
    binomial_t binomial
    double* regressors
    int rule
    double threshold


cdef inline double _frailty(Sampler* sampler, double beta) noexcept nogil:
    return beta * random_standard_gamma(sampler.bits, 1 / beta) if beta > 1e-100 else 1


cdef inline bint _is_high(const Sampler* sampler, const int64_t* counts) noexcept nogil:
    cdef int64_t level = 0
    cdef int j
    if sampler.family.regimes == 1:
        return False
    if sampler.rule >= 0:
        return counts[sampler.rule] > sampler.threshold
    for j in range(sampler.family.series):
        level = max(level, counts[j]) if sampler.rule == LARGEST else level + counts[j]
    return level > sampler.threshold


cdef bint _step(Sampler* sampler, int64_t* counts, bint regime, const double* covariates) noexcept nogil:
    """Move the counts on by one period. Returns False if they explode."""
    cdef const Family* family = &sampler.family
    cdef const double* dependence = sampler.params + 2 * family.series
    cdef double log_scales[MAX_SERIES]
    cdef double shared = _frailty(sampler, dependence[0]) if family.innovation.coupling == BY_TOTAL else 1
    cdef double phi = dependence[0] if family.innovation.coupling == BY_COMMON else 0, mean, alpha
    cdef int64_t common
    cdef int j
    if phi > EXPLODED:
        return False
    common = random_poisson(sampler.bits, phi)
    if means_vary(family):
        link(log_scales, sampler.regressors, family, sampler.params, counts, covariates)
    for j in range(family.series):
        mean = (sampler.params[family.series + j] - phi) * shared
        if means_vary(family) and mean > 0:
            mean *= exp(log_scales[j])
        if family.innovation.own_vars == 2:
            mean *= _frailty(sampler, dependence[j])
        alpha = sampler.params[coefficient_at(family, regime, j)]
        if family.thinning == BINOMIAL:
            counts[j] = random_binomial(sampler.bits, alpha, counts[j], &sampler.binomial)
        else:
            if family.thinning == BETA_NB:
                alpha = random_standard_gamma(sampler.bits, alpha) / random_standard_gamma(sampler.bits, family.l + 1)
            # Negative binomial survivors are Poisson given a gamma variable, so one draw serves both parts.
            mean += alpha * random_standard_gamma(sampler.bits, counts[j] + 1.0)
            counts[j] = 0
        if not mean + counts[j] < EXPLODED:
            return False
        counts[j] += common + random_poisson(sampler.bits, mean)
    return True


def sample_paths(
    bit_generator, str thinning, str innovation, l, params, start, Py_ssize_t paths, Py_ssize_t rows,
    Py_ssize_t burn_in=0, *, rule=None, double threshold=0, regimes=None, feedback=None, covariates=None,
    bint saturate=False
):
    """Paths of shape (paths, rows, series) after `start` and `burn_in` discarded rows.

    The regime comes from `rule` ("max", "sum" or a series) or from `regimes`. The burn-in repeats the first row of
    `regimes` and `covariates`. A path that explodes raises OverflowError, with the row as its argument, or with
    `saturate` holds SATURATED from there on.
    """
    cdef cnp.ndarray vector = with_axes(params, 1), first = np.array(start, dtype=np.int64), high = None, values = None
    cdef const uint8_t* high_data = NULL
    cdef const double* values_data = NULL
    cdef Sampler sampler
    if not isinstance(bit_generator, np.random.BitGenerator):
        raise TypeError("expected a NumPy BitGenerator")
    if cnp.PyArray_NDIM(first) != 1 or ((first < 0) | (first > EXPLODED)).any() or rows < 1 or burn_in < 0:
        raise ValueError("expected one row of counts to start from, and at least one row to draw")
    if regimes is not None:
        high = np.ascontiguousarray(regimes, dtype=bool).reshape(rows)
        high_data = <uint8_t*>cnp.PyArray_DATA(high)
    if covariates is not None:
        values = with_axes(covariates, 2)
        if values.shape[0] != rows:
            raise ValueError("covariates must have one row for each row drawn")
        values_data = doubles(values)
    cdef int series = min(first.shape[0], 2 ** 30)
    parse_family(
        &sampler.family, thinning, innovation, series, l, 1 if rule is None and high is None else 2, feedback,
        0 if values is None else values.shape[1],
    )
    sampler.params = doubles(vector)
    sampler.rule, sampler.threshold = RULES.get(rule, rule or 0), threshold
    if vector.shape[0] != sampler.family.size or sampler.family.l_at >= 0 or not TOTAL <= sampler.rule < series:
        raise ValueError(f"expected {sampler.family.size} parameters, a fixed l and a rule that names a series")
    if not in_domain(&sampler.family, sampler.params):
        raise ValueError("the parameters are outside their domain")
    cdef cnp.ndarray drawn = np.empty((paths, rows, series), dtype=np.int64)
    cdef cnp.ndarray regressors = np.empty(series + sampler.family.covariates)
    cdef int64_t* out = <int64_t*>cnp.PyArray_DATA(drawn)
    cdef const int64_t* origin = <int64_t*>cnp.PyArray_DATA(first)
    cdef int64_t counts[MAX_SERIES]
    cdef Py_ssize_t path = 0, t = 0, row
    cdef bint finite = True, regime
    cdef Workspace space
    sampler.bits = <bitgen_t*>PyCapsule_GetPointer(bit_generator.capsule, "BitGenerator")
    sampler.regressors = doubles(regressors)
    memset(&sampler.binomial, 0, sizeof(binomial_t))
    open_workspace(&space, True)
    with bit_generator.lock:
        with nogil:
            while path < paths and finite and not space.stopped:
                memcpy(counts, origin, series * sizeof(int64_t))
                for t in range(-burn_in, rows):
                    row = max(t, 0)
                    regime = high_data[row] if high_data else _is_high(&sampler, counts)
                    finite = _step(&sampler, counts, regime, values_data + row * sampler.family.covariates)
                    if not finite or interrupted(&space, 100 * series):
                        break
                    memcpy(out + (path * rows + row) * series, counts, series * sizeof(int64_t))
                if saturate and not finite:
                    for row in range(max(t, 0) * series, rows * series):
                        out[path * rows * series + row] = INT64_MAX // 128
                    finite = True
                path += 1
        close_workspace(&space, INTERRUPTED if space.stopped else OK)
    if not finite:
        raise OverflowError(t)
    return drawn
