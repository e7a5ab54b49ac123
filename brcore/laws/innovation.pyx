"""Innovation probabilities and their derivatives, as products of power series that need no table over two counts.

    bvnb     own = q^z / z!, q = mu / (1 + beta S)    shared = (1)(1 + beta)...    norm = (1 + beta S)^(-1/beta)
    negbin   the same for each series alone, with its shared factor folded into its own
    bp       own = (mu - phi)^z / z!                  shared = phi^c / c!          norm = exp(-sum of all rates)
    poisson  own = mu^z / z!                                                       norm = exp(-sum of all rates)

S is the sum of the means. The dependence is beta, the betas, phi or nothing.
"""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, exp, log, log1p
from libc.string cimport memset

from brcore.support.jets cimport BY_A, BY_AA, BY_AB, BY_B, BY_BB
from brcore.support.loops cimport Quotient, whole_vectors
from brcore.support.workspace cimport take

NAMES = ("bvnb", "bp", "negbin", "poisson")

# Below this beta S, two terms of its series give the log norm.
cdef double TINY_SPREAD = 1e-8
# Rates and terms below these may have lost digits to underflow.
cdef double SMALLEST_RATE = 1e-300, SMALLEST_TERM = 1e-290
# From here on 1 + n beta is n beta, and may overflow.
cdef double HUGE_BETA = 1e300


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


cdef void set_means(Innovation* law, const Shape* shape, const Means* means, int row, double edge) noexcept nogil:
    """Fill in the rest from one row of means, as often as wanted. Tables of growth stay valid."""
    cdef Factor* own
    cdef int j
    law.margin = law.shared.rate
    law.log_norm = -law.shared.rate if shape.coupling == BY_COMMON else 0
    for j in range(shape.series):
        own = law.own + j
        own.mean = max(means.values[j * means.stride + row], edge)
        own.log_scale = means.log_scales[j * means.stride + row]
        own.scale = means.scales[j * means.stride + row]
        law.margin = min(law.margin, own.mean)
        if shape.coupling != BY_TOTAL:
            law.log_norm += _mix_over_gamma(own, 1, own.beta)
    if shape.coupling == BY_TOTAL:
        law.log_norm = _mix_over_gamma(law.own, shape.series, law.shared.beta)


cdef void fill_rates(
    double* rates, double* log_norms, const Means* means, int first, int count, int rows, double beta, double edge,
    const Loops* loops
) noexcept nogil:
    """`set_means` for columns, and for `count` series from `first` on that share one gamma variable.

    `rates` has room for a column more than it receives. Where S is out of range, so are the results.
    """
    cdef double* totals = rates + count * means.stride
    cdef const double* values
    cdef const double* scales
    cdef double* rate
    cdef double spread
    cdef int j, row
    memset(totals, 0, whole_vectors(rows) * sizeof(double))
    for j in range(count):
        values, scales = means.values + (first + j) * means.stride, means.scales + (first + j) * means.stride
        rate = rates + j * means.stride
        for row in range(rows):
            rate[row] = max(values[row], edge)
            totals[row] += rate[row] * scales[row]
    for row in range(whole_vectors(rows)):
        log_norms[row] = 1 + beta * totals[row]
    for j in range(count):
        rate = rates + j * means.stride
        for row in range(rows):
            rate[row] /= log_norms[row]
    loops.logarithm(log_norms, log_norms, rows)
    for row in range(rows):
        # Dividing by the spread as it was rounded undoes that rounding in the log.
        spread = (1 + beta * totals[row]) - 1
        log_norms[row] = -totals[row] * (log_norms[row] / spread if spread > 0 else 1)


cdef double log_rate(const Innovation* law, const Shape* shape, int j) noexcept nogil:
    """The log of series j's rate, its scale included."""
    cdef const Factor* own = law.own + j
    if own.rate > SMALLEST_RATE:
        return log(own.rate) + own.log_scale
    if shape.coupling == BY_TOTAL:
        return log(own.mean) - _log_spread(law.own, shape.series, law.shared.beta, own.log_scale)
    return log(own.mean) - _log_spread(own, 1, own.beta, own.log_scale)


cdef double plain_terms(double* out, const Factor* factor, double tilt, int count, const Loops* loops) noexcept nogil:
    """The first terms, in whole vectors and with the rate multiplied by `tilt`.

    Returns the largest, or inf if they cannot be trusted.
    """
    cdef Quotient ratios = term_ratios(factor, tilt)
    cdef double rate = ratios.top, growth = ratios.top_slope
    loops.quotients(out, 0, count - 1, ratios)
    cdef double largest = loops.running_products(out, count)
    if factor.has_rate:
        return largest
    # Without n! the terms fall until their ratio is 1 and then rise, and would not come back from an underflow.
    cdef int lowest = <int>((1 - rate) / growth) + 1 if 1 - rate < growth * (count - 1) else count - 1
    return largest if out[min(lowest, count - 1)] > SMALLEST_TERM else INFINITY


cdef void log_terms(
    double* out, const Factor* factor, const double* inverse_factorials, int count, const Loops* loops
) noexcept nogil:
    """The logs of the first terms, with the rate left out."""
    cdef double beta = factor.beta, log_beta
    cdef int n
    if 0 < beta < HUGE_BETA:
        loops.running_logs(out, 1, 0, Quotient(1, beta, 1, factor.has_rate), count)
        return
    memset(out, 0, count * sizeof(double))
    if beta > 0:
        log_beta = log(beta)
        for n in range(2, count):
            out[n] = out[n - 1] + log_beta + log(n - 1)
    for n in range(count if factor.has_rate else 0):
        out[n] += inverse_factorials[n]


cdef bint tabulate_growth(Factor* factor, int count, int order, const Loops* loops, Arena* arena) noexcept nogil:
    if not (order and factor.has_beta):
        return True
    factor.growth = take(arena, order * count)
    if not factor.growth:
        return False
    factor.bend = factor.growth + count if order == 2 else NULL
    loops.running_ratios(factor.growth, factor.bend, 1, Quotient(0, 1, 1, factor.beta), 0, count)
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
