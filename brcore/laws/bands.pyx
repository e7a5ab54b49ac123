"""Survivor and innovation pmfs for the truncated chain, as bands: a first count and the probabilities from there on.

Each pmf follows the ratio of its neighbouring terms. That keeps its sum right to about 1e-13 at counts near a million,
where differences of log-gamma functions would be good to 1e-9.
"""

import numpy as np

cimport numpy as cnp
from libc.math cimport M_LN2, M_PI, exp, floor, frexp, isfinite, ldexp, log1p, sqrt

from brcore.support.arrays cimport doubles, with_axes
from brcore.laws.thinning cimport BETA_NB, BINOMIAL, is_valid, thinning_code

cnp.import_array()

# Terms below this are left out of a band.
cdef double CUT = 1e-35
# Below this, a product of two parameters cannot overflow.
cdef double MODERATE = 1e100
# A factor this near to 1 is formed as 1 plus a step.
cdef double SMALL_STEP = 0.25
# A running product below this is split into a fraction and an exponent. Below LEAST_EXPONENT it would underflow.
cdef double RESCALE_BELOW = 1e-5, LEAST_EXPONENT = -1000
# Below this beta * mean, two terms of a series give log p(0).
cdef double TINY_SPREAD = 1e-8
# From a log p(0) below the first, a band is filled from its peak. Below the second, no bound reaches the band.
cdef double FAR_START = -100, UNREACHABLE_START = -1e15
# Likewise for beta-nb with a light tail, from a mean above this.
cdef double FAR_MEAN = 50
# A peak is within reach up to REACH times the bound, with a margin for small bounds.
cdef double REACH = 4, REACH_MARGIN = 100
cdef enum:
    MAX_TOP = 10000000
    BLOCK = 32
    LIGHT_TAIL = 200  # an l from which beta-nb's tail is short enough to sum

# p(k + 1)/p(k) is (a + b k)/(k + 1). For beta-nb, a = m, b = 1, and it is multiplied by
# (x + k + 1)/(x + k + m + l + 2).
ctypedef struct Law:
    bint mixed
    double a, b, x, l

ctypedef struct Span:
    Py_ssize_t first, end


cdef inline double _ratio(const Law* law, double k) noexcept nogil:
    if not law.mixed:
        return (law.a + law.b * k) / (k + 1)
    cdef double below = law.x + k + law.a + law.l + 2
    # As one plus a small step, the rounding does not lean the same way for a million terms.
    cdef double step = ((law.a - 1) * law.x - (law.l + 2) * (k + 1)) / ((k + 1) * below)
    if step > -SMALL_STEP and law.a + law.l < MODERATE:
        return 1 + step
    return (k + law.a) / below * (law.x + k + 1) / (k + 1)


cdef inline void _fill_ratios(double* out, const Law* law, double k) noexcept nogil:
    cdef double gain = (law.a - 1) * law.x, loss = law.l + 2, below = law.x + law.a + law.l + 1
    cdef bint small_steps = loss * (k + BLOCK) - gain < SMALL_STEP * (k + 1) * (below + k + 1)
    cdef int i
    if law.mixed and k > 0 and below < MODERATE and small_steps:
        for i in range(BLOCK):
            out[i] = 1 + (gain - loss * (k + 1 + i)) / ((k + 1 + i) * (below + (k + 1 + i)))
    else:
        for i in range(BLOCK):
            out[i] = _ratio(law, k + i)


cdef Span _from_zero(double* out, const Law* law, double term, double exponent, Py_ssize_t top) noexcept nogil:
    """Fill from p(0) = term * 2^exponent, which may be far below the smallest double."""
    cdef Py_ssize_t k = 0, first
    cdef double ratio
    cdef double ratios[BLOCK]
    cdef int shift, i
    while k <= top and not (exponent > LEAST_EXPONENT and ldexp(term, <int>exponent) >= CUT):
        ratio = _ratio(law, k)
        if ratio < 1:
            return Span(0, 0)
        term = frexp(term * ratio, &shift)
        exponent += shift
        k += 1
    if k > top:
        return Span(0, 0)
    first, term = k, ldexp(term, <int>exponent)
    while k <= top and term >= CUT:
        # Ratios come a block at a time, so that their divisions do not wait on one another.
        _fill_ratios(ratios, law, k)
        for i in range(min(<Py_ssize_t>BLOCK, top + 1 - k)):
            out[k] = term
            term *= ratios[i]
            k += 1
            if term < CUT:
                break
    return Span(first, k)


cdef Span _from_peak(double* out, const Law* law, Py_ssize_t peak, Py_ssize_t top) noexcept nogil:
    """Fill outwards from near the mode of a light-tailed law, and divide by the sum."""
    cdef Py_ssize_t first = peak, end = peak, k
    cdef double term = 1, total = 0
    while term >= CUT:
        if end <= top:
            out[end] = term
        total += term
        term *= _ratio(law, end)
        end += 1
    term = 1
    while first > 0 and term >= CUT:
        first -= 1
        term /= _ratio(law, first)
        if first <= top:
            out[first] = term
        total += term
    end = min(end, top + 1)
    for k in range(first, end):
        out[k] /= total
    return Span(first, end) if first < end else Span(0, 0)


cdef inline bint _within_reach(double mean, Py_ssize_t top) noexcept nogil:
    """Whether a walk outwards from the mean costs little more than the band itself."""
    return mean < REACH * (top + REACH_MARGIN)


cdef Span _negative_binomial(double* out, double mean, double beta, Py_ssize_t top) noexcept nogil:
    cdef double spread = beta * mean, rate = mean / (1 + spread)
    cdef double log_start = -log1p(spread) / beta if spread > TINY_SPREAD else -mean * (1 - spread / 2)
    cdef double exponent = floor(log_start / M_LN2)
    cdef Law law = Law(False, rate, rate * beta, 0, 0)
    if not log_start > UNREACHABLE_START:
        return Span(0, 0)
    if log_start < FAR_START and _within_reach(mean, top):
        return _from_peak(out, &law, <Py_ssize_t>mean, top)
    return _from_zero(out, &law, exp(log_start - exponent * M_LN2), exponent, top)


cdef Span _binomial(double* out, Py_ssize_t x, double alpha, Py_ssize_t top) noexcept nogil:
    cdef double odds = alpha / (1 - alpha)
    cdef Law law = Law(False, odds * x, -odds, 0, 0)
    if alpha == 1 and x <= top:
        out[x] = 1
        return Span(x, x + 1)
    return _from_peak(out, &law, min(<Py_ssize_t>(alpha * (x + 1)), x), top) if alpha < 1 else Span(0, 0)


cdef inline Span _union(Span a, Span b) noexcept nogil:
    if a.end == 0 or b.end == 0:
        return b if a.end == 0 else a
    return Span(min(a.first, b.first), max(a.end, b.end))


cdef int _check_top(Py_ssize_t top) except -1:
    if not 0 <= top <= MAX_TOP:
        raise ValueError(f"the largest count must be from 0 to {MAX_TOP}")
    return 0


def survivor_band(str thinning, double coefficient, double l, last, Py_ssize_t top):
    """p(k | x) for k up to `top`, with a row for each x in `last`, which must not decrease."""
    cdef int kind = thinning_code(thinning), shift
    cdef cnp.ndarray counts = np.array(last, dtype=np.int64).reshape(-1)
    cdef const cnp.int64_t* xs = <cnp.int64_t*>cnp.PyArray_DATA(counts)
    cdef Py_ssize_t rows = counts.shape[0], reached = 0, i, x
    cdef double start = 1, exponent = 0, mean, lost
    cdef Span span = Span(0, 0), found
    cdef Law law = Law(True, coefficient, 1, 0, l)
    _check_top(top)
    for i in range(rows):
        if not (xs[i - 1] if i else 0) <= xs[i] <= MAX_TOP:
            raise ValueError("the last counts must be in order and within the limit")
    if not is_valid(kind, coefficient, l):
        raise ValueError("the thinning's parameters are outside their domain")
    # Pages that no row touches are never mapped, so a narrow band costs little.
    cdef cnp.ndarray block = np.zeros((rows, top + 1))
    cdef double* out = doubles(block)
    with nogil:
        for i in range(rows):
            law.x = x = xs[i]
            mean = coefficient / l * (x + 1)
            if kind == BINOMIAL:
                found = _binomial(out, x, coefficient, top)
            elif kind != BETA_NB:
                found = _negative_binomial(out, coefficient * (x + 1), 1.0 / (x + 1), top)
            elif l >= LIGHT_TAIL and mean > FAR_MEAN and _within_reach(mean, top):
                found = _from_peak(out, &law, <Py_ssize_t>mean, top)
            else:
                # p(0 | x) = start * 2^exponent is a product over 0..x, which goes on from the row before.
                while reached <= x:
                    lost = coefficient / (coefficient + l + 1 + reached)
                    start *= 1 - lost if lost < SMALL_STEP else (l + 1 + reached) / (coefficient + l + 1 + reached)
                    reached += 1
                    if start < RESCALE_BELOW:
                        start = frexp(start, &shift)
                        exponent += shift
                found = _from_zero(out, &law, start, exponent, top)
            span = _union(span, found)
            out += top + 1
    return span.first, block[:, span.first:span.end]


class SurvivorLaw:
    """One series' thinning. Called with last counts and a bound, it gives their `survivor_band`."""

    def __init__(self, name, coefficient, l):
        self.name, self.coefficient, self.l = name, float(coefficient), float(l)

    def __call__(self, last, top):
        return survivor_band(self.name, self.coefficient, self.l, last, top)


def negative_binomial_band(means, betas, Py_ssize_t top):
    """A row up to `top` for each mean and beta, where the variance is mean + beta * mean^2."""
    both = (means, betas) if np.shape(means) == np.shape(betas) else np.broadcast_arrays(means, betas)
    cdef cnp.ndarray pairs = np.array(both, dtype=np.float64).reshape(2, -1)
    cdef Py_ssize_t rows = pairs.shape[1], i
    cdef const double* values = doubles(pairs)
    cdef Span span = Span(0, 0)
    _check_top(top)
    for i in range(2 * rows):
        if not (values[i] >= 0 and isfinite(values[i])):
            raise ValueError("means and betas must be finite and not negative")
    cdef cnp.ndarray block = np.zeros((rows, top + 1))
    cdef double* out = doubles(block)
    with nogil:
        for i in range(rows):
            span = _union(span, _negative_binomial(out + i * (top + 1), values[i], values[rows + i], top))
    return span.first, block[:, span.first:span.end]


include "bands_points.pxi"
