"""Survivor probabilities p(k | x) and their derivatives.

    beta-nb      own = (m)_k / k!        joint(x + k) = n! / (m + l + 1)_(n+1)    start = (l + 1)_(x+1) / x!
    modified-nb  own = alpha^k / k!      joint(x + k) = n! / (1 + alpha)^(n+1)    start = 1 / x!
    binomial     own = alpha^k / k!      joint(x - k) = (1 - alpha)^n / n!        start = x!

In a jet, a is m or alpha and b is l. `last` is the largest x to be tabulated and `most` the largest k.
"""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, log, log1p
from libc.string cimport memset

from brcore.support.loops cimport LANES, Quotient
from brcore.support.workspace cimport Mark, release, take

NAMES = ("beta-nb", "modified-nb", "binomial")

# A row that starts lower than this is left as zeros, which sends its transitions to the sum in logs.
cdef double SMALLEST_START = 1e-290
# Its inverse is still a normal double.
cdef double HUGE_UNIT = 1e300


cdef int thinning_code(str name) except -1:
    if name not in NAMES:
        raise ValueError(f"unknown thinning {name!r}")
    return NAMES.index(name)


cdef bint is_valid(int kind, double coefficient, double l) noexcept nogil:
    if kind == BETA_NB:
        return coefficient >= 0 and l > 1 and coefficient + l <= DBL_MAX
    return 0 <= coefficient <= (1 if kind == BINOMIAL else DBL_MAX)


cdef double set_thinning(Thinning* law, int kind, double coefficient, double l, double edge) noexcept nogil:
    """Fill in a law, kept `edge` from its bounds. Returns its distance from the nearest."""
    law.kind = kind
    law.coefficient = max(coefficient, edge)
    law.l = l
    law.complement = max(1 - coefficient, edge) if kind == BINOMIAL else 1
    return min(law.coefficient, law.complement)


cdef inline bint _allocate(Factors* factors, int kind, int last, int most, Arena* arena) noexcept nogil:
    """Three tables, with zeros for a vector to run into past k = 0. Only beta-nb fills all of them."""
    cdef size_t size = 2 * (last + most) + 3 * LANES
    cdef double* memory = take(arena, size)
    if not memory:
        return False
    factors.direction = 1 if kind == BINOMIAL else -1
    factors.own = memory + most
    factors.joint = factors.own + 1 + LANES + most + (0 if kind == BINOMIAL else last)
    factors.start = memory + size - last - 1
    if kind == BETA_NB:
        memset(factors.own, 0, (1 + LANES) * sizeof(double))
        memset(factors.joint, 0, (factors.start - factors.joint) * sizeof(double))
    else:
        memset(memory, 0, size * sizeof(double))
    return True


cdef void _beta_nb_logs(Factors* logs, const Thinning* law, int last, int most, const Loops* loops) noexcept nogil:
    """Every rising factorial is counted in units of m + l + 1, which cancel, so a huge l costs no digits."""
    cdef double theta = law.coefficient, unit = theta + law.l + 1, scale = 1 / min(unit, HUGE_UNIT)
    cdef double rest = log(min(HUGE_UNIT / unit, 1))  # 1/unit = scale exp(rest)
    cdef double first = log((law.l + 1) * scale) + rest
    cdef int n
    loops.running_logs(logs.start, 1, first, Quotient((law.l + 2) * scale, scale, 1, 1), last + 1)
    loops.running_logs(logs.joint, -1, 0, Quotient(1, 1, 1 + 1 / unit, 1 / unit), last + most + 1)
    # m alone may be 0, or too small for the vector loop.
    loops.running_logs(logs.own - 1, -1, 0, Quotient((theta + 1) * scale, scale, 2, 1), most)
    first = log(theta) - log(unit)
    for n in range(-most, 0):
        logs.own[n] += first
    if rest:
        for n in range(1, most + 1):
            logs.own[-n] += (n - 1) * rest
        for n in range(last + 1):
            logs.start[n] += n * rest


cdef bint log_factors(
    Factors* logs, const Thinning* law, const double* inverse_factorials, int last, int most, const Loops* loops,
    Arena* arena
) noexcept nogil:
    """`inverse_factorials` holds -log(n!) up to last + most."""
    cdef double theta = law.coefficient, step
    cdef int n
    if not _allocate(logs, law.kind, last, most, arena):
        return False
    if law.kind == BETA_NB:
        _beta_nb_logs(logs, law, last, most, loops)
        return True
    step = log(theta)
    for n in range(1, most + 1):
        logs.own[-n] = n * step + inverse_factorials[n]
    if law.kind == MODIFIED_NB:
        step = log1p(theta)
        for n in range(last + most + 1):
            logs.joint[-n] = -(n + 1) * step - inverse_factorials[n]
        for n in range(last + 1):
            logs.start[n] = inverse_factorials[n]
        return True
    step = log1p(-theta) if theta < 0.5 else log(law.complement)
    for n in range(1, most + 1):
        logs.joint[-n] = -INFINITY
    for n in range(1, last + 1):
        logs.joint[n] = n * step + inverse_factorials[n]
        logs.start[n] = -inverse_factorials[n]
    return True


cdef inline void _power_ratios(
    double* first, double* second, int stride, double inverse, int count, double exponent, double step
) noexcept nogil:
    """Derivative ratios of z^(exponent + step * n), where z'/z is `inverse`."""
    cdef int n
    for n in range(count):
        first[stride * n] = (exponent + step * n) * inverse
    if second:
        for n in range(count):
            second[stride * n] = first[stride * n] * (exponent + step * n - 1) * inverse


cdef bint ratio_factors(
    Factors* ratios, const Thinning* law, int last, int most, int order, const Loops* loops, Arena* arena
) noexcept nogil:
    cdef double theta = law.coefficient
    cdef Factors* first = ratios
    cdef Factors* second = ratios + 1
    second.own = second.joint = second.start = NULL
    if not _allocate(first, law.kind, last, most, arena):
        return False
    if order == 2 and not _allocate(second, law.kind, last, most, arena):
        return False
    if law.kind == BETA_NB:
        # The last two have a factor for 0 too, so their empty product goes in the gap before them.
        loops.running_ratios(first.own, second.own, -1, Quotient(1, 0, theta, 1), 0, most + 1)
        loops.running_ratios(
            first.joint + 1, second.joint + 1 if second.joint else NULL, -1, Quotient(-1, 0, theta + law.l + 1, 1), 2,
            last + most + 2
        )
        loops.running_ratios(
            first.start - 1, second.start - 1 if second.start else NULL, 1, Quotient(1, 0, law.l + 1, 1), 0, last + 2
        )
        return True
    _power_ratios(first.own, second.own, -1, 1 / theta, most + 1, 0, 1)
    if law.kind == MODIFIED_NB:
        _power_ratios(first.joint, second.joint, -1, 1 / (1 + theta), last + most + 1, -1, -1)
    else:
        _power_ratios(first.joint, second.joint, 1, -1 / law.complement, last + 1, 0, 1)
    return True


cdef Steps row_steps(const Thinning* law) noexcept nogil:
    """p(0 | x) is the product of `start` at 0 to x, but under the binomial thinning at 1 to x."""
    cdef double theta = law.coefficient, scale
    cdef Steps steps
    if law.kind == BETA_NB:
        scale = 1 / (theta + law.l + 2)
        steps.own, steps.joint = Quotient(theta * scale, -scale, 1, -1), Quotient(1, -1, 1, -scale)
        steps.start = Quotient(law.l + 1, 1, theta + law.l + 1, 1)
    elif law.kind == MODIFIED_NB:
        steps.own, steps.joint = Quotient(theta / (1 + theta), 0, 1, -1), Quotient(1, -1, 1, 0)
        steps.start = Quotient(1, 0, 1 + theta, 0)
    else:
        scale = theta / law.complement if law.complement > 0 else 0
        steps.own, steps.joint = Quotient(scale, 0, 1, -1), Quotient(0, 1, 1, 0)
        steps.start = Quotient(law.complement, 0, 1, 0)
    return steps


cdef bint plain_rows(
    double* out, const Thinning* law, const Row* rows, int count, int most, const Loops* loops, Arena* arena
) noexcept nogil:
    """Rows as plain probabilities, by the ratio p(k + 1)/p(k). They are sorted by x, and reach k = most at most."""
    cdef Mark mark = arena.top
    cdef int last = rows[count - 1].count, n = last
    cdef int reach = most + LANES - 1  # a leap from k = most takes a whole vector of ratios
    cdef Steps ratios = row_steps(law)
    cdef double* leaps = take(arena, 2 * most + last + 2 * LANES)
    cdef double* starts = take(arena, last + 1 + LANES)  # from x = -1 on: first their ratios, and then p(0 | x)
    cdef Factors steps
    if not _allocate(&steps, law.kind, last, reach, arena) or arena.failed:
        return False
    loops.quotients(steps.own, -reach, 0, ratios.own)
    loops.quotients(starts, 0, last + 1, ratios.start)
    if law.kind == BINOMIAL:
        loops.quotients(steps.joint, 0, last, ratios.joint)
        starts[0] = 1
    else:
        loops.quotients(steps.joint, -last - reach, 0, ratios.joint)
    loops.running_products(starts, last + 2)
    while n >= 0 and starts[1 + n] < SMALLEST_START:
        starts[1 + n] = 0
        n -= 1
    loops.fill_rows(out, rows, count, starts + 1, steps.own, steps.joint, steps.direction, most, leaps)
    release(arena, mark)
    return True
