"""Innovation probabilities and their derivatives, as products of power series that need no table over two counts.

    bvnb     own = q^z / z!, q = mu / (1 + beta S)    shared = (1)(1 + beta)...    norm = (1 + beta S)^(-1/beta)
    negbin   the same for each series alone, with its shared factor folded into its own
    bp       own = (mu - phi)^z / z!                  shared = phi^c / c!          norm = exp(-sum of all rates)
    poisson  own = mu^z / z!                                                       norm = exp(-sum of all rates)

S is the sum of the means. The dependence is beta, the betas, phi or nothing.
"""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, exp, log, log1p

from brcore.support.compensated cimport compensated_add
from brcore.support.jets cimport BY_A, BY_AA, BY_AB, BY_B, BY_BB
from brcore.support.slopes cimport add_mixed, substitute
from brcore.support.workspace cimport take

NAMES = ("bvnb", "bp", "negbin", "poisson")

# The spread is beta S. Below the first, two terms of its series give the log norm; below the second, SERIES_TERMS give
# the norm's derivatives.
cdef double TINY_SPREAD = 1e-8, SMALL_SPREAD = 0.05
cdef enum:
    SERIES_TERMS = 14

# Rates and terms below these may have lost digits to underflow.
cdef double SMALLEST_RATE = 1e-300, SMALLEST_TERM = 1e-290


cdef int innovation_code(str name) except -1:
    if name not in NAMES:
        raise ValueError(f"unknown innovation {name!r}")
    return NAMES.index(name)


cdef bint set_shape(Shape* shape, int kind, int series) noexcept nogil:
    shape.kind = kind
    shape.series = series
    shape.coupling, shape.own_betas, shape.dependence = INDEPENDENT, False, 0
    if kind == BVNB:
        shape.coupling, shape.dependence = BY_TOTAL, 1
    elif kind == BP:
        shape.coupling, shape.dependence = BY_COMMON, 1
    elif kind == NEGBIN:
        shape.own_betas, shape.dependence = True, series
    return 0 <= kind < INNOVATIONS and series >= (2 if kind == BP else 1)


cdef bint is_valid(const Shape* shape, const double* means, const double* dependence) noexcept nogil:
    """These are the whole means, the common one included."""
    cdef int i
    for i in range(shape.dependence):
        if not 0 <= dependence[i] <= DBL_MAX:
            return False
    for i in range(shape.series):
        if not common_mean(shape, dependence) <= means[i] <= DBL_MAX:
            return False
    return True


cdef inline double _total_mean(const Factor* own, int count) noexcept nogil:
    cdef double total = 0
    cdef int j
    for j in range(count):
        if own[j].mean > 0:
            total += own[j].mean * own[j].scale
    return total


cdef double _log_spread(const Factor* own, int count, double beta, double offset) noexcept nogil:
    """log(1 + beta S) - offset, also where a scale makes S overflow and the offset all but cancels it."""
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
    if spread < TINY_SPREAD:
        return -total * (1 - spread / 2)
    return -_log_spread(own, count, beta, 0) / beta


cdef void set_dependence(Innovation* law, const Shape* shape, const double* dependence, double edge) noexcept nogil:
    """Fill in the part of a law that no mean changes, kept `edge` from its bounds."""
    cdef int j
    law.shared.has_rate = shape.coupling == BY_COMMON
    law.shared.has_beta = shape.coupling == BY_TOTAL
    law.shared.rate = max(dependence[0], edge) if law.shared.has_rate else 1
    law.shared.beta = dependence[0] if law.shared.has_beta else 0
    for j in range(shape.series):
        law.own[j].has_rate = True
        law.own[j].has_beta = shape.own_betas
        law.own[j].beta = dependence[j] if shape.own_betas else 0


cdef void set_means(Innovation* law, const Shape* shape, const Mean* means, double edge) noexcept nogil:
    """Fill in the rest, as often as wanted. Tables of growth stay valid."""
    cdef Factor* own
    cdef int j
    law.margin = law.shared.rate
    law.log_norm = -law.shared.rate if shape.coupling == BY_COMMON else 0
    for j in range(shape.series):
        own = law.own + j
        own.mean = max(means[j].value, edge)
        own.log_scale = means[j].log_scale
        own.scale = exp(own.log_scale) if own.log_scale != 0 else 1
        law.margin = min(law.margin, own.mean)
        if shape.coupling != BY_TOTAL:
            law.log_norm += _mix_over_gamma(own, 1, own.beta)
    if shape.coupling == BY_TOTAL:
        law.log_norm = _mix_over_gamma(law.own, shape.series, law.shared.beta)


cdef double log_rate(const Innovation* law, const Shape* shape, int j) noexcept nogil:
    """The log of series j's rate, its scale included."""
    cdef const Factor* own = law.own + j
    if own.rate > SMALLEST_RATE:
        return log(own.rate) + own.log_scale
    if shape.coupling == BY_TOTAL:
        return log(own.mean) - _log_spread(law.own, shape.series, law.shared.beta, own.log_scale)
    return log(own.mean) - _log_spread(own, 1, own.beta, own.log_scale)


cdef void _gamma_to_means(
    Slopes* slopes, const Factor* own, int count, double beta, double weight, int first, int stride, int beta_at
) noexcept nogil:
    """`to_means` for series that share one gamma variable. Each rate is mean / (1 + beta S), and the spare holds S."""
    cdef double total = _total_mean(own, count), spread = beta * total, shrink = 1 / (1 + spread)
    cdef double slope = 0, curve = 0, power = 1, rate, gap
    cdef double partials[3]
    cdef double seconds[6]
    cdef int at[3]
    cdef int total_at = slopes.size - 1, j
    # The norm's derivatives in beta are differences that cancel near beta = 0, where their series is used.
    if spread < SMALL_SPREAD:
        for j in range(SERIES_TERMS):
            slope += power * (j + 1.0) / (j + 2)
            curve -= power * (j + 1.0) * (j + 2) / (j + 3)
            power *= -spread
        slope *= total * total
        curve *= total * total * total
    else:
        gap = log1p(spread) - spread * shrink
        slope = gap / (beta * beta)
        curve = (spread * shrink * spread * shrink - 2 * gap) / (beta * beta * beta)
    for j in range(count):
        at[:] = [first + j * stride, beta_at, total_at]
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
    for j in range(count):
        at[0], at[1] = total_at, first + j * stride
        partials[0] = 1 if j + 1 < count else 0
        partials[1] = own[j].scale
        substitute(slopes, 2, at, partials, NULL)


cdef void to_means(
    Slopes* slopes, const Innovation* law, const Shape* shape, double weight, int first, int stride
) noexcept nogil:
    """Turn derivatives in the rates into derivatives in the means, and add those of `weight` times the log norm.

    Series j's rate is variable first + j * stride. The last two are the shared parameter and a spare that holds zeros.
    """
    cdef int shared_at = slopes.size - 2, j, at
    if shape.coupling == BY_TOTAL:
        _gamma_to_means(slopes, law.own, shape.series, law.shared.beta, weight, first, stride, shared_at)
        return
    for j in range(shape.series):
        at = first + j * stride
        if law.own[j].has_beta:
            _gamma_to_means(slopes, law.own + j, 1, law.own[j].beta, weight, at, stride, at + 1)
        else:
            slopes.gradient[at] -= weight * law.own[j].scale
    if shape.coupling == BY_COMMON:
        slopes.gradient[shared_at] -= weight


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
    return max(1, out[count - 1]) if smallest > SMALLEST_TERM else INFINITY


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
