"""Innovation probabilities and their derivatives, as products of power series that need no table over two counts.

    bvnb     own = q^z / z!, q = mu / (1 + beta S)    shared = (1)(1 + beta)...    norm = (1 + beta S)^(-1/beta)
    negbin   the same for each series alone, with its shared factor folded into its own
    bp       own = (mu - phi)^z / z!                  shared = phi^c / c!          norm = exp(-sum of all rates)
    poisson  own = mu^z / z!                                                       norm = exp(-sum of all rates)

S is the sum of the means. Parameters are the means, then beta, phi or the betas.
"""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, exp, log, log1p

from brcore.support.jets cimport BY_A, BY_AA, BY_AB, BY_B, BY_BB, add_mixed, compensated_add, substitute
from brcore.support.workspace cimport take

NAMES = ("bvnb", "bp", "negbin", "poisson")


cdef int innovation_code(str name) except -1:
    if name not in NAMES:
        raise ValueError(f"unknown innovation {name!r}")
    return NAMES.index(name)


cdef bint set_shape(Shape* shape, int kind, int series) noexcept nogil:
    shape.kind = kind
    shape.series = series
    shape.coupling = BY_TOTAL if kind == BVNB else BY_COMMON if kind == BP else INDEPENDENT
    shape.own_vars = 2 if kind == NEGBIN else 1
    shape.dependence = series if kind == NEGBIN else shape.coupling != INDEPENDENT
    return 0 <= kind < INNOVATIONS and series >= (2 if kind == BP else 1)


cdef bint is_valid(const Shape* shape, const double* params) noexcept nogil:
    cdef int i
    for i in range(shape.series + shape.dependence):
        if not 0 <= params[i] <= DBL_MAX:
            return False
    if shape.coupling == BY_COMMON:
        for i in range(shape.series):
            if params[shape.series] > params[i]:
                return False
    return True


cdef inline double _scale(const Factor* factor) noexcept nogil:
    return exp(factor.log_scale) if factor.log_scale != 0 else 1


cdef inline double _total_mean(const Factor* own, int count) noexcept nogil:
    cdef double total = 0
    cdef int j
    for j in range(count):
        if own[j].mean > 0:
            total += own[j].mean * _scale(own + j)
    return total


cdef double _log_spread(const Factor* own, int count, double beta, double offset) noexcept nogil:
    """log(1 + beta S) - offset, also where a covariate makes S overflow and the offset all but cancels it."""
    cdef double spread = beta * _total_mean(own, count), peak = -INFINITY, total = 0
    cdef int j
    if beta == 0:
        return -offset
    if spread <= DBL_MAX:
        return log1p(spread) - offset
    for j in range(count):
        peak = max(peak, log(own[j].mean) + (own[j].log_scale - offset))
    for j in range(count):
        total += exp(log(own[j].mean) + (own[j].log_scale - offset) - peak)
    return log(beta) + peak + log(total)


cdef inline double _mix_over_gamma(Factor* own, int count, double beta) noexcept nogil:
    """Turn the means of series that share one gamma variable into rates. Returns the log of their norm."""
    cdef double total = _total_mean(own, count), spread = beta * total if beta > 0 else 0
    cdef int j
    for j in range(count):
        own[j].rate = own[j].mean / (1 + spread)
    if spread < 1e-8:
        return -total * (1 - spread / 2)
    return -_log_spread(own, count, beta, 0) / beta


cdef inline void _split_mean(Factor* own, double mean, double log_scale) noexcept nogil:
    """Where covariates bring an extreme mean back towards 1, as a calendar year does, let them do so first."""
    cdef double shift = 0
    if log_scale != 0 and mean > 0 and not 1e-20 < mean < 1e20:
        shift = min(max(-log(mean), min(log_scale, 0), -700), max(log_scale, 0), 700)
    own.gain = exp(shift) if shift != 0 else 1
    own.mean, own.log_scale = mean * own.gain, log_scale - shift


cdef void set_innovation(
    Innovation* law, const Shape* shape, const double* params, const double* log_scales, double edge
) noexcept nogil:
    """Fill in a law, kept `edge` from its bounds. Tables of growth, which covariates do not change, are kept."""
    cdef int series = shape.series, j
    cdef double common = params[series] if shape.coupling == BY_COMMON else 0
    cdef Factor* own
    law.shared.has_rate = shape.coupling == BY_COMMON
    law.shared.has_beta = shape.coupling == BY_TOTAL
    law.shared.rate = max(common, edge) if law.shared.has_rate else 1
    law.shared.beta = params[series] if law.shared.has_beta else 0
    law.margin = law.shared.rate
    law.log_norm = -common
    for j in range(series):
        own = law.own + j
        own.has_rate = True
        own.has_beta = shape.own_vars == 2
        _split_mean(own, params[j] - common, log_scales[j] if log_scales else 0)
        own.rate = own.mean = max(own.mean, edge)
        own.beta = params[series + j] if own.has_beta else 0
        law.margin = min(law.margin, own.mean)
        if shape.coupling != BY_TOTAL:
            law.log_norm += _mix_over_gamma(own, 1, own.beta)
    if shape.coupling == BY_TOTAL:
        law.log_norm = _mix_over_gamma(law.own, series, law.shared.beta)


cdef double log_rate(const Innovation* law, const Shape* shape, int j) noexcept nogil:
    """The log of series j's rate, covariates included."""
    cdef const Factor* own = law.own + j
    if own.rate > 1e-300:
        return log(own.rate) + own.log_scale
    if shape.coupling == BY_TOTAL:
        return log(own.mean) - _log_spread(law.own, shape.series, law.shared.beta, own.log_scale)
    return log(own.mean) - _log_spread(own, 1, own.beta, own.log_scale)


cdef void _gamma_to_means(
    Slopes* slopes, const Factor* own, int count, double beta, double weight, int first, int stride, int beta_at
) noexcept nogil:
    cdef double total = _total_mean(own, count), spread = beta * total, shrink = 1 / (1 + spread)
    cdef double slope = 0, curve = 0, power = 1, rate, gap
    cdef double partials[3]
    cdef double seconds[6]
    cdef int at[3]
    cdef int total_at = slopes.size - 1, j
    # The norm's derivatives in beta are differences that cancel near beta = 0, where their series is used.
    if spread < 0.05:
        for j in range(14):
            slope += power * (j + 1.0) / (j + 2)
            curve -= power * (j + 1.0) * (j + 2) / (j + 3)
            power *= -spread
        slope *= total * total
        curve *= total * total * total
    else:
        gap = log1p(spread) - spread * shrink
        slope = gap / (beta * beta)
        curve = (spread * shrink * spread * shrink - 2 * gap) / (beta * beta * beta)
    at[1] = beta_at
    at[2] = total_at
    for j in range(count):
        at[0] = first + j * stride
        rate = own[j].rate
        partials[:] = [shrink, -rate * total * shrink, -rate * beta * shrink]
        seconds[:] = [
            0,
            -total * shrink * shrink, -2 * partials[1] * total * shrink,
            -beta * shrink * shrink, rate * (spread - 1) * shrink * shrink, -2 * partials[2] * beta * shrink,
        ]
        substitute(slopes, 3, at, partials, seconds)
    slopes.gradient[beta_at] += weight * slope
    slopes.gradient[total_at] -= weight * shrink
    if slopes.hessian:
        add_mixed(slopes, beta_at, beta_at, weight * curve)
        add_mixed(slopes, beta_at, total_at, weight * total * shrink * shrink)
        add_mixed(slopes, total_at, total_at, weight * beta * shrink * shrink)
    # S is handed out to the means one at a time, and the last step clears its variable.
    at[0] = total_at
    for j in range(count):
        at[1] = first + j * stride
        partials[0] = j + 1 < count
        partials[1] = _scale(own + j)
        substitute(slopes, 2, at, partials, NULL)


cdef void to_means(
    Slopes* slopes, const Innovation* law, const Shape* shape, double weight, int first, int stride
) noexcept nogil:
    """Turn derivatives in the rates into derivatives in the means, and add those of `weight` times the log norm.

    Series j's rate is variable first + j * stride. The last two are the shared parameter and a spare that holds zeros.
    """
    cdef int j, at
    if shape.coupling == BY_TOTAL:
        _gamma_to_means(slopes, law.own, shape.series, law.shared.beta, weight, first, stride, slopes.size - 2)
        return
    for j in range(shape.series):
        at = first + j * stride
        if law.own[j].has_beta:
            _gamma_to_means(slopes, law.own + j, 1, law.own[j].beta, weight, at, stride, at + 1)
        else:
            slopes.gradient[at] -= weight * _scale(law.own + j)
    if shape.coupling == BY_COMMON:
        slopes.gradient[slopes.size - 2] -= weight


cdef double plain_terms(double* out, const Factor* factor, double tilt, int count) noexcept nogil:
    """The first terms, with the rate multiplied by `tilt`. Returns the largest, or inf if they cannot be trusted."""
    cdef double rate = factor.rate * tilt, beta = factor.beta, term = 1, largest = 1, smallest = 1
    cdef int n
    if factor.has_rate:
        for n in range(count):
            out[n] = term
            largest = max(largest, term)
            term *= rate * (1 + beta * n) / (n + 1)
        return largest
    # Without n! the terms fall and then rise, and would not come back from an underflow.
    for n in range(count):
        out[n] = term
        smallest = min(smallest, term)
        term *= rate * (1 + beta * n)
    return max(1, out[count - 1]) if smallest > 1e-290 else INFINITY


cdef void log_terms(double* out, const Factor* factor, const double* inverse_factorials, int count) noexcept nogil:
    """The logs of the first terms, with the rate left out."""
    cdef double total = 0, carry = 0, spread
    cdef int n
    for n in range(count):
        out[n] = total + inverse_factorials[n] if factor.has_rate else total
        if factor.beta > 0:
            spread = factor.beta * n
            compensated_add(&total, &carry, log1p(spread) if spread <= DBL_MAX else log(factor.beta) + log(n))


cdef bint tabulate_growth(Factor* factor, int count, Arena* arena) noexcept nogil:
    cdef double slope = 0, curve = 0, step
    cdef int n
    if not factor.has_beta:
        return True
    factor.growth = take(arena, 2 * count)
    if not factor.growth:
        return False
    factor.bend = factor.growth + count
    for n in range(count):
        factor.growth[n] = slope
        factor.bend[n] = curve
        step = n / (1 + factor.beta * n)
        curve += 2 * slope * step
        slope += step
    return True


cdef void differentiate_terms(
    double** jet, const double* values, const Factor* factor, int first, int count
) noexcept nogil:
    """Fill the derivatives of `count` values, which stand for the terms from n = first on."""
    cdef double inverse = 1 / factor.rate
    cdef int i
    if jet[BY_A]:
        for i in range(count):
            jet[BY_A][i] = values[i] * ((first + i) * inverse)
    if jet[BY_AA]:
        for i in range(count):
            jet[BY_AA][i] = jet[BY_A][i] * ((first + i - 1) * inverse)
    if jet[BY_B]:
        for i in range(count):
            jet[BY_B][i] = values[i] * factor.growth[first + i]
    if jet[BY_AB]:
        for i in range(count):
            jet[BY_AB][i] = jet[BY_A][i] * factor.growth[first + i]
    if jet[BY_BB]:
        for i in range(count):
            jet[BY_BB][i] = values[i] * factor.bend[first + i]
