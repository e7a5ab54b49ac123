"""A family of models: where each parameter sits, which values are valid, and how covariates reach the means."""

from libc.math cimport NAN, isfinite, isnan, log1p

from brcore.laws cimport innovation as innovations, thinning as thinnings
from brcore.laws.innovation cimport BY_COMMON, INDEPENDENT
from brcore.support.jets cimport add_mixed, slot_of
from brcore.support.workspace cimport Mark, release, take_bytes

FEEDBACKS = (None, "identity", "log1p")


cdef inline void _set_combo(Family* family, int u, int v) noexcept nogil:
    cdef int own = family.thinning_vars, combo = combo_of(family, u, v)
    family.thinning_slot[combo] = slot_of((u == 0) + (v == 0), (u == 1) + (v == 1) if own == 2 else 0)
    family.own_slot[combo] = slot_of((u == own) + (v == own), (u == own + 1) + (v == own + 1))


cdef bint set_family(
    Family* family, int thinning, int innovation, int series, double l, int regimes, int feedback, int covariates
) noexcept nogil:
    """Lay out a family. Returns False if there is no such family."""
    cdef bint has_l = thinning == thinnings.BETA_NB
    cdef int u, v
    if not (0 <= thinning < thinnings.THINNINGS and series <= MAX_SERIES and 0 <= covariates <= MAX_PARAMETERS):
        return False
    if not innovations.set_shape(&family.innovation, innovation, series):
        return False
    if has_l and not (isnan(l) or thinnings.is_valid(thinning, 0, l)):
        return False
    family.thinning, family.series, family.regimes = thinning, series, regimes
    family.feedback, family.covariates = feedback, covariates
    family.l = l if has_l else 0
    family.high_at = 2 * series + family.innovation.dependence
    family.zeta_at = family.high_at + (regimes - 1) * series
    family.gamma_at = family.zeta_at + (series * series if feedback != NO_FEEDBACK else 0)
    family.size = family.gamma_at + series * covariates
    family.l_at = family.size if isnan(family.l) else -1
    family.size += isnan(family.l) != 0
    family.thinning_vars = 1 + (family.l_at >= 0)
    family.series_vars = family.thinning_vars + family.innovation.own_vars
    family.local_vars = series * family.series_vars + 2
    family.combos[:] = [1, 1 + family.series_vars, (family.series_vars + 1) * (family.series_vars + 2) // 2]
    _set_combo(family, -1, -1)
    for u in range(family.series_vars):
        for v in range(-1, u + 1):
            _set_combo(family, u, v)
    return family.size <= MAX_PARAMETERS


cdef int parse_family(
    Family* family, str thinning, str innovation, int series, l, int regimes, feedback, int covariates
) except -1:
    if feedback not in FEEDBACKS:
        raise ValueError(f"unknown feedback {feedback!r}")
    if not set_family(
        family, thinnings.thinning_code(thinning), innovations.innovation_code(innovation), series,
        NAN if l is None else l, regimes, FEEDBACKS.index(feedback), covariates
    ):
        raise ValueError(f"no {thinning} + {innovation} model has {series} series, {covariates} covariates and l = {l}")
    return 0


cdef bint in_domain(const Family* family, const double* params) noexcept nogil:
    cdef int regime, i
    for regime in range(family.regimes):
        for i in range(family.series):
            if not thinnings.is_valid(family.thinning, params[coefficient_at(family, regime, i)], l_of(family, params)):
                return False
    for i in range(family.zeta_at, family.size):
        if not isfinite(params[i]):
            return False
    return innovations.is_valid(&family.innovation, params + family.series)


cdef inline int _fed_back(const Family* family) noexcept nogil:
    return family.series if family.feedback != NO_FEEDBACK else 0


cdef inline int _effect_at(const Family* family, int j, int regressor) noexcept nogil:
    if regressor < _fed_back(family):
        return family.zeta_at + j * family.series + regressor
    return family.gamma_at + j * family.covariates + regressor - _fed_back(family)


cdef void link(
    double* log_scales, double* regressors, const Family* family, const double* params, const int64_t* last,
    const double* covariates
) noexcept nogil:
    """Fill the regressors (the counts fed back, then the covariates) and what they add to each log mean."""
    cdef int fed_back = _fed_back(family), i, j
    for i in range(fed_back):
        regressors[i] = log1p(<double>last[i]) if family.feedback == LOG1P else <double>last[i]
    for i in range(family.covariates):
        regressors[fed_back + i] = covariates[i]
    for j in range(family.series):
        log_scales[j] = 0
        for i in range(fed_back + family.covariates):
            log_scales[j] += params[_effect_at(family, j, i)] * regressors[i]


# One non-zero of the Jacobian of the local variables in the parameters.
ctypedef struct Entry:
    int local, parameter
    double slope


cdef bint add_to_parameters(
    Slopes* total, Slopes* local, const Family* family, const Innovation* law, int regime, double weight,
    const double* regressors, Arena* arena
) noexcept nogil:
    """Add the derivatives of the log-probability of `weight` transitions, given those of their sums without the norm.

    `local` is overwritten. `regressors` is NULL for constant means.
    """
    cdef Mark mark = arena.top
    cdef int series = family.series, effects = _fed_back(family) + family.covariates, dependence_at = 2 * series
    cdef bint common = family.innovation.coupling == BY_COMMON
    cdef Entry* entries = <Entry*>take_bytes(arena, (series * (5 + effects) + 1) * sizeof(Entry))
    cdef int count = 0, i, j, k, first, rate_at, effect_at
    cdef double slope
    cdef double* row
    if not entries:
        return False
    innovations.to_means(local, law, &family.innovation, weight, family.thinning_vars, family.series_vars)
    for j in range(series):
        first = j * family.series_vars
        rate_at = first + family.thinning_vars
        entries[count] = Entry(first, coefficient_at(family, regime, j), 1)
        entries[count + 1] = Entry(rate_at, series + j, law.own[j].gain)
        count += 2
        if family.l_at >= 0:
            entries[count] = Entry(first + 1, family.l_at, 1)
            count += 1
        if common:
            entries[count] = Entry(rate_at, dependence_at, -law.own[j].gain)
            count += 1
        if family.innovation.own_vars == 2:
            entries[count] = Entry(rate_at + 1, dependence_at + j, 1)
            count += 1
        for i in range(effects):
            effect_at = _effect_at(family, j, i)
            entries[count] = Entry(rate_at, effect_at, law.own[j].mean * regressors[i])
            count += 1
            if total.hessian:
                slope = local.gradient[rate_at] * regressors[i]
                add_mixed(total, effect_at, series + j, slope * law.own[j].gain)
                if common:
                    add_mixed(total, effect_at, dependence_at, -slope * law.own[j].gain)
                for k in range(i + 1):
                    add_mixed(total, effect_at, _effect_at(family, j, k), slope * law.own[j].mean * regressors[k])
    if family.innovation.coupling != INDEPENDENT:
        entries[count] = Entry(local.size - 2, dependence_at, 1)
        count += 1
    for i in range(count):
        total.gradient[entries[i].parameter] += entries[i].slope * local.gradient[entries[i].local]
        if total.hessian:
            row = total.hessian + entries[i].parameter * total.size
            for k in range(count):
                slope = local.hessian[entries[i].local * local.size + entries[k].local]
                row[entries[k].parameter] += entries[i].slope * (entries[k].slope * slope)
    release(arena, mark)
    return True
