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

from brcore.support.columns cimport first_column, part_of, second_column
from brcore.support.jets cimport BY_A, BY_AA, BY_AB, BY_B, BY_BB, EDGE
from brcore.support.loops cimport whole_vectors
from brcore.support.workspace cimport Mark, release, take

NAMES = ("bvnb", "bp", "negbin", "poisson")

# The spread is beta S. Below the first, two terms of its series give the log norm; below the second, SERIES_TERMS give
# the norm's derivatives.
cdef double TINY_SPREAD = 1e-8, SMALL_SPREAD = 0.05
cdef enum:
    SERIES_TERMS = 14

# Rates and terms below these may have lost digits to underflow.
cdef double SMALLEST_RATE = 1e-300, SMALLEST_TERM = 1e-290
# From here on 1 + n beta is n beta, and may overflow.
cdef double HUGE_BETA = 1e300

# Series that share one gamma variable, on the way back from their rates to their means. Each pointer is to columns.
ctypedef struct Mixed:
    int rows, series
    int mean_at, width, beta_at  # series j's mean is variable mean_at + j * width, and beta is the last
    double beta
    const double* scales
    const double* weights
    double* total  # S
    double* shrink  # 1 / (1 + beta S)
    double* rates
    double* pull  # the sum of each rate times the slope in it
    double* rises  # for each variable, the derivative of log(1 + beta S)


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


cdef bint _open_mixed(Mixed* mixed, const double* values, int stride, Arena* arena) noexcept nogil:
    cdef int rows = mixed.rows, j, row
    cdef double beta = mixed.beta
    cdef double* total = take(arena, (mixed.series + mixed.beta_at + 4) * stride)
    cdef double* rate
    cdef double* rise
    cdef const double* scale
    if not total:
        return False
    memset(total, 0, (mixed.series + mixed.beta_at + 4) * stride * sizeof(double))
    cdef double* shrink = total + stride
    mixed.total, mixed.shrink, mixed.pull, mixed.rates = total, shrink, total + 2 * stride, total + 3 * stride
    mixed.rises = mixed.rates + mixed.series * stride
    for j in range(mixed.series):
        rate, scale = mixed.rates + j * stride, mixed.scales + j * stride
        for row in range(rows):
            rate[row] = max(values[j * stride + row], EDGE)
            total[row] += rate[row] * scale[row]
    rise = mixed.rises + mixed.beta_at * stride
    for row in range(rows):
        shrink[row] = 1 / (1 + beta * total[row])
        rise[row] = total[row] * shrink[row]
    for j in range(mixed.series):
        rate, scale = mixed.rates + j * stride, mixed.scales + j * stride
        rise = mixed.rises + (mixed.mean_at + j * mixed.width) * stride
        for row in range(rows):
            rate[row] *= shrink[row]
            rise[row] = beta * (scale[row] * shrink[row])
    return True


cdef inline void _add_products(double* out, const double* a, const double* b, int rows) noexcept nogil:
    cdef int row
    for row in range(rows):
        out[row] += a[row] * b[row]


cdef inline void _multiply(double* out, const double* factors, int rows) noexcept nogil:
    cdef int row
    for row in range(rows):
        out[row] *= factors[row]


cdef bint _hessian_to_means(const Columns* slopes, const Mixed* mixed, Arena* arena) noexcept nogil:
    """Each rate is mean * exp(-t), with t = log(1 + beta S). All that goes through t is one update of rank two."""
    cdef int rows = mixed.rows, stride = slopes.stride, size = mixed.beta_at + 1, j, u, v, at, row
    cdef double* bend = take(arena, (size + 1) * stride)
    cdef double* out
    cdef const double* slope
    cdef const double* rise
    if not bend:
        return False
    memset(bend, 0, (size + 1) * stride * sizeof(double))
    cdef double* crossed = bend + stride  # for each variable, minus the second derivative in it and t
    for j in range(mixed.series):
        at = mixed.mean_at + j * mixed.width
        for u in range(size):
            _add_products(crossed + u * stride, second_column(slopes, u, at), mixed.rates + j * stride, rows)
    for j in range(mixed.series):
        at = mixed.mean_at + j * mixed.width
        out, slope = crossed + at * stride, first_column(slopes, at)
        _add_products(bend, out, mixed.rates + j * stride, rows)
        for row in range(rows):
            out[row] = (out[row] + slope[row]) * mixed.shrink[row]
        for u in range(size):
            _multiply(second_column(slopes, u, at), mixed.shrink, rows)
        _multiply(second_column(slopes, at, at), mixed.shrink, rows)
    for u in range(size):
        out, rise = crossed + u * stride, mixed.rises + u * stride
        for row in range(rows):
            out[row] = (bend[row] / 2 + mixed.pull[row]) * rise[row] - out[row]
    for j in range(mixed.series + 1):  # t depends on the means and on beta
        v = mixed.mean_at + j * mixed.width if j < mixed.series else mixed.beta_at
        for u in range(size):
            _add_products(second_column(slopes, u, v), crossed + u * stride, mixed.rises + v * stride, rows)
        _add_products(second_column(slopes, v, v), crossed + v * stride, mixed.rises + v * stride, rows)
    # What is left of t's own second derivatives, and the norm's in the means.
    for j in range(mixed.series):
        at = mixed.mean_at + j * mixed.width
        out, rise = second_column(slopes, at, mixed.beta_at), mixed.rises + mixed.beta_at * stride
        for row in range(rows):
            bend[row] = mixed.scales[j * stride + row] * mixed.shrink[row]
            out[row] += (mixed.weights[row] * rise[row] - mixed.pull[row]) * bend[row]
        _multiply(bend, mixed.weights, rows)
        for u in range(j + 1):
            v = mixed.mean_at + u * mixed.width
            _add_products(second_column(slopes, at, v), bend, mixed.rises + v * stride, rows)
    return True


cdef void _add_norm_in_beta(const Columns* slopes, const Mixed* mixed) noexcept nogil:
    """The derivatives are differences that cancel near beta = 0, where their series is used."""
    cdef double beta = mixed.beta, total, spread, slope, curve, share, gap
    cdef int row, n
    for row in range(mixed.rows):
        total = mixed.total[row]
        spread = beta * total
        if spread < SMALL_SPREAD:
            slope = curve = 0
            for n in range(SERIES_TERMS, 0, -1):
                slope = n / (n + 1.0) - spread * slope
                curve = n * (n + 1.0) / (n + 2) - spread * curve
            slope *= total * total
            curve *= -total * total * total
        else:
            share = spread * mixed.shrink[row]
            gap = log1p(spread) - share
            slope = gap / (beta * beta)
            curve = (share * share - 2 * gap) / (beta * beta * beta)
        first_column(slopes, mixed.beta_at)[row] += mixed.weights[row] * slope
        if slopes.hessian:
            second_column(slopes, mixed.beta_at, mixed.beta_at)[row] += mixed.weights[row] * curve


cdef bint _gamma_to_means(const Columns* slopes, Mixed* mixed, const double* values, Arena* arena) noexcept nogil:
    """`to_means` for series that share one gamma variable."""
    cdef int rows = mixed.rows, stride = slopes.stride, j, row
    cdef Mark mark = arena.top
    cdef double* out
    cdef const double* scale
    if not _open_mixed(mixed, values, stride, arena):
        return False
    for j in range(mixed.series):
        _add_products(mixed.pull, first_column(slopes, mixed.mean_at + j * mixed.width), mixed.rates + j * stride, rows)
    if slopes.hessian and not _hessian_to_means(slopes, mixed, arena):
        return False
    for j in range(mixed.series):
        out, scale = first_column(slopes, mixed.mean_at + j * mixed.width), mixed.scales + j * stride
        for row in range(rows):
            out[row] = (out[row] - (mixed.beta * mixed.pull[row] + mixed.weights[row]) * scale[row]) * mixed.shrink[row]
    out = first_column(slopes, mixed.beta_at)
    for row in range(rows):
        out[row] -= mixed.pull[row] * mixed.rises[mixed.beta_at * stride + row]
    _add_norm_in_beta(slopes, mixed)
    release(arena, mark)
    return True


cdef bint to_means(
    const Columns* slopes, const Innovation* law, const Shape* shape, const Means* means, const double* weights,
    int mean_at, int width, Arena* arena
) noexcept nogil:
    """Turn each row's derivatives in the rates into derivatives in the means, and add its weight times the log norm's.

    Each series has `width` variables, with its rate at `mean_at` and any beta after it. The shared parameter is last.
    Returns False if memory runs out.
    """
    cdef int shared_at = shape.series * width, j, row
    cdef Columns own
    cdef Mixed mixed
    mixed.rows, mixed.mean_at, mixed.width, mixed.weights = means.rows, mean_at, width, weights
    if shape.coupling == BY_TOTAL:
        mixed.series, mixed.beta_at, mixed.beta, mixed.scales = shape.series, shared_at, law.shared.beta, means.scales
        return _gamma_to_means(slopes, &mixed, means.values, arena)
    for j in range(shape.series):
        own, mixed.scales = part_of(slopes, 0, j * width), means.scales + j * means.stride
        if shape.own_betas:
            mixed.series, mixed.beta_at, mixed.beta = 1, mean_at + 1, law.own[j].beta
            if not _gamma_to_means(&own, &mixed, means.values + j * means.stride, arena):
                return False
        else:
            for row in range(means.rows):
                first_column(&own, mean_at)[row] -= weights[row] * mixed.scales[row]
    if shape.coupling == BY_COMMON:
        for row in range(means.rows):
            first_column(slopes, shared_at)[row] -= weights[row]
    return True


cdef double plain_terms(double* out, const Factor* factor, double tilt, int count, const Loops* loops) noexcept nogil:
    """The first terms, in whole vectors and with the rate multiplied by `tilt`.

    Returns the largest, or inf if they cannot be trusted.
    """
    cdef double rate = factor.rate * tilt, growth = rate * factor.beta
    loops.quotients(out, 0, count - 1, rate, growth, 1, factor.has_rate)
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
    memset(out, 0, count * sizeof(double))
    if 0 < beta < HUGE_BETA:
        loops.running_logs(out + 1, 1, 1, beta, count - 1)
    elif beta > 0:
        log_beta = log(beta)
        for n in range(2, count):
            out[n] = out[n - 1] + log_beta + log(n - 1)
    for n in range(count if factor.has_rate else 0):
        out[n] += inverse_factorials[n]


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
