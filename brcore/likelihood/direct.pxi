# One transition at low counts, straight from its own parameters, with nothing tabulated for others to share.
#
#     P = norm * sum over z of shared(z_1 + ... + z_K) * product over j of term_j(z_j),  term(z) = p(y - z | x) own(z)
#
# Every factor follows the ratio of its neighbours. The gradient of log P is the mean gradient of the log of a summand,
# under the law of z that the summands make. It needs that law only for each z_j alone and for their total, which one
# pass backwards over the series and one forwards give.

from libc.math cimport NAN, exp, log, log1p

from brcore.laws.innovation cimport BY_COMMON, BY_TOTAL
from brcore.laws.thinning cimport BETA_NB, BINOMIAL

cdef enum:
    DIRECT_TOTAL = 400  # beyond this the sums that sample their terms are faster
    DIRECT_LAST = 1200

# Parameters must be this far from a bound, where a mean gradient divides by 0, and no larger than its inverse.
cdef double MARGIN = 1e-20
# A sum is trusted above this share of the largest that a term could be, so that no underflow has touched it.
cdef double TRUSTED = 1e-260
cdef double SERIES_BELOW = 0.02

cdef double inverses[DIRECT_TOTAL + 2]

# One series' arrays, each with a value for z from 0 to y.
ctypedef struct Strand:
    int x, y
    double* terms
    double* by_coefficient  # the slopes of log p(y - z | x)
    double* by_l
    double* by_beta  # the slope of the log of the own factor's rising product
    double* onward  # for each total of z up to this series: the sum over all later ones
    double rate, beta


cdef void fill_inverses() noexcept:
    cdef int i
    for i in range(1, DIRECT_TOTAL + 2):
        inverses[i] = 1.0 / i


cdef void _beta_nb_survivors(const Strand* strand, double m, double l, bint slopes) noexcept nogil:
    cdef double term = 1, by_m = 0, by_l = 0, inverse
    cdef int x = strand.x, y = strand.y, i, k
    for i in range(1, x + 2):
        inverse = 1 / (m + l + i)
        term *= (l + i) * inverse
        if slopes:
            by_m -= inverse
            by_l += m * inverse / (l + i)
    for k in range(y + 1):
        strand.terms[y - k] = term
        inverse = 1 / (m + l + (x + k + 2))
        term *= (m + k) * inverse * ((x + k + 1) * inverses[k + 1])
        if slopes:
            strand.by_coefficient[y - k], strand.by_l[y - k] = by_m, by_l
            by_m += 1 / (m + k) - inverse
            by_l -= inverse


cdef void _fixed_survivors(const Strand* strand, double alpha, int sign) noexcept nogil:
    """`sign` is 1 for geometric offspring, and -1 for binomial survival."""
    cdef int units = strand.x + (sign > 0), y = strand.y, k
    cdef double inverse = 1 / (1 + sign * alpha), term = exp(-sign * units * log1p(sign * alpha)), by_one = 1 / alpha
    for k in range(y + 1):
        strand.terms[y - k] = term
        strand.by_coefficient[y - k], strand.by_l[y - k] = k * by_one - (units + sign * k) * inverse, 0
        term *= (units + sign * k) * inverses[k + 1] * (alpha * inverse)


cdef double _times_own(const Strand* strand, bint slopes) noexcept nogil:
    """Multiply the terms by the own factor, and return its largest value."""
    cdef double own = 1, largest = 1, by_beta = 0
    cdef int z
    for z in range(strand.y + 1):
        strand.terms[z] *= own
        largest = max(largest, own)
        own *= strand.rate * (1 + strand.beta * z) * inverses[z + 1]
        if slopes:
            strand.by_beta[z] = by_beta
            by_beta += z / (1 + strand.beta * z) if strand.beta else z
    return largest


cdef inline double _log_norm(double mean, double beta) noexcept nogil:
    return -log1p(beta * mean) / beta if beta * mean > MARGIN else -mean


cdef double _by_beta(double mean, double beta, double count) noexcept nogil:
    """The slope in beta of the logs of the norm and of the rates, for this mean count of innovations."""
    cdef double spread = beta * mean, bend = 0
    cdef int k
    if spread < SERIES_BELOW:
        for k in range(11, 1, -1):
            bend = (k - 1) * inverses[k] - spread * bend
    else:
        bend = (log1p(spread) - spread / (1 + spread)) / (spread * spread)
    return mean * (mean * bend - count / (1 + spread))


cdef inline double _dot(const double* left, const double* right, int count) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(count):
        total += left[i] * right[i]
    return total


cdef void _correlate(double* out, int count, const double* taps, int width, const double* source) noexcept nogil:
    """out[n] is the sum over a of taps[a] * source[n + a]."""
    cdef double first, second
    cdef int n, a
    for n in range(0, count, 2):  # `out` and `source` have room for one more
        first = second = 0
        for a in range(width):
            first += taps[a] * source[n + a]
            second += taps[a] * source[n + a + 1]
        out[n], out[n + 1] = first, second


cdef double _add_moments(
    double* gradient, const Layout* layout, const Strand* strand, const double* weights, double total, int j
) noexcept nogil:
    """Set series j's slopes from the law of its z, but for the norm's. Returns the mean of z."""
    cdef double by_coefficient = 0, by_l = 0, count = 0
    cdef int z
    for z in range(strand.y + 1):
        by_coefficient += weights[z] * strand.by_coefficient[z]
        by_l += weights[z] * strand.by_l[z]
        count += weights[z] * z
    gradient[j] = by_coefficient / total
    if layout.family.by_l:
        gradient[l_at(layout)] += by_l / total
    return count / total


cdef double _sum_apart(double* gradient, const Layout* layout, const double* params, Strand* strands) noexcept nogil:
    cdef const Strand* strand
    cdef double value = 0, mean, total, largest, count
    cdef int j, z
    for j in range(layout.family.series):
        strand, mean = strands + j, params[layout.means_at + j]
        strands[j].beta = params[layout.dependence_at + j] if layout.family.innovation.dependence else 0
        strands[j].rate = mean / (1 + strand.beta * mean)
        largest, total = _times_own(strand, gradient != NULL), 0
        for z in range(strand.y + 1):
            total += strand.terms[z]
        if not TRUSTED * largest < total < 1 / TRUSTED:
            return NAN
        value += log(total) + _log_norm(mean, strand.beta)
        if gradient:
            count = _add_moments(gradient, layout, strand, strand.terms, total, j)
            gradient[layout.means_at + j] = (count / mean - 1) / (1 + strand.beta * mean)
            if layout.family.innovation.dependence:
                gradient[layout.dependence_at + j] = (
                    _dot(strand.terms, strand.by_beta, strand.y + 1) / total + _by_beta(mean, strand.beta, count)
                )
    return value


cdef void _slopes_by_total(
    double* gradient, const Layout* layout, const double* params, const Strand* strands, double value, double mean,
    int total, double* scratch
) noexcept nogil:
    """The pass forwards, which carries the sum over the earlier series for each of their totals."""
    cdef double beta = params[layout.dependence_at], innovations = 0, rising = 0, by_beta = 0
    cdef double* earlier = scratch
    cdef double* later = scratch + total + 2
    cdef const Strand* strand = strands
    cdef int reach = 0, j, n, z
    earlier[0] = 1
    for j in range(layout.family.series):
        strand = strands + j
        _correlate(later, strand.y + 1, earlier, reach + 1, strand.onward)
        for z in range(strand.y + 1):
            later[z] *= strand.terms[z]
        gradient[layout.means_at + j] = _add_moments(gradient, layout, strand, later, value, j)
        innovations += gradient[layout.means_at + j]
        for n in range(reach + strand.y + 1):
            later[n] = 0
        for n in range(reach + 1):
            for z in range(strand.y + 1):
                later[n + z] += earlier[n] * strand.terms[z]
        earlier, later, reach = later, earlier, reach + strand.y
    for n in range(total + 1):
        by_beta += earlier[n] * strand.onward[n] * rising
        rising += n / (1 + beta * n)
    gradient[layout.dependence_at] = by_beta / value + _by_beta(mean, beta, innovations)
    for j in range(layout.means_at, layout.dependence_at):
        gradient[j] = gradient[j] / params[j] - (1 + beta * innovations) / (1 + beta * mean)


cdef double _sum_by_total(
    double* gradient, const Layout* layout, const double* params, Strand* strands, int total, double* scratch
) noexcept nogil:
    cdef int series = layout.family.series, reach = total, j, n
    # The tilt leaves the shared factor near 1 at both ends.
    cdef double beta = params[layout.dependence_at], tilt = 1 + beta * total * exp(-1), mean = 0, largest = 1, value
    cdef double untilt = 1 / tilt
    cdef double* shared = strands[series - 1].onward
    for j in range(series):
        mean += params[layout.means_at + j]
    shared[0] = 1
    for n in range(total + 1):
        shared[n + 1] = shared[n] * ((1 + beta * n) * untilt)
    for j in range(series - 1, -1, -1):
        strands[j].rate, strands[j].beta = params[layout.means_at + j] * tilt / (1 + beta * mean), 0
        largest *= _times_own(strands + j, False)
        reach -= strands[j].y
        if j:
            strands[j - 1].onward[reach + 1] = 0
            _correlate(strands[j - 1].onward, reach + 1, strands[j].terms, strands[j].y + 1, strands[j].onward)
    value = _dot(strands[0].terms, strands[0].onward, strands[0].y + 1)
    if not (TRUSTED * largest < value and largest < 1 / TRUSTED):
        return NAN
    if gradient:
        _slopes_by_total(gradient, layout, params, strands, value, mean, total, scratch)
    return log(value) + _log_norm(mean, beta)


cdef bint _suits_directly(const Layout* layout, const double* params, const int64_t* last) noexcept nogil:
    cdef int i
    for i in range(layout.size):
        if params[i] * MARGIN > 1 or (i < layout.dependence_at and params[i] < MARGIN):
            return False
    for i in range(layout.family.series):
        if last[i] > DIRECT_LAST or (layout.family.thinning == BINOMIAL and params[i] == 1):
            return False
    return layout.family.innovation.coupling != BY_COMMON and layout.l * MARGIN < 1


cdef double sum_directly(
    double* gradient, const Layout* layout, const double* params, const int64_t* last, const int64_t* following,
    Arena* arena
) noexcept nogil:
    """The log-probability, at valid parameters, with its gradient unless that is NULL. NaN if it declines."""
    cdef Strand strands[MAX_SERIES]
    cdef Strand* strand
    cdef int series = layout.family.series, total = 0, j
    for j in range(series):
        total += following[j]
    if total > DIRECT_TOTAL or not _suits_directly(layout, params, last):
        return NAN
    cdef int room = total + 2
    cdef double* scratch = take(arena, 4 * (total + series) + (series + 2) * room)
    if not scratch:
        return NAN
    for j in range(series):
        strand = strands + j
        strand.x, strand.y, strand.onward, strand.terms = last[j], following[j], scratch, scratch + room
        strand.by_coefficient = strand.terms + strand.y + 1
        strand.by_l = strand.by_coefficient + strand.y + 1
        strand.by_beta = strand.by_l + strand.y + 1
        scratch = strand.by_beta + strand.y + 1
        if layout.family.thinning == BETA_NB:
            _beta_nb_survivors(strand, params[j], l_of(layout, params), gradient != NULL)
        else:
            _fixed_survivors(strand, params[j], -1 if layout.family.thinning == BINOMIAL else 1)
        if strand.terms[strand.y] < TRUSTED:
            return NAN
    if gradient and layout.family.by_l:
        gradient[l_at(layout)] = 0
    if layout.family.innovation.coupling == BY_TOTAL and series > 1:
        return _sum_by_total(gradient, layout, params, strands, total, scratch)
    return _sum_apart(gradient, layout, params, strands)
