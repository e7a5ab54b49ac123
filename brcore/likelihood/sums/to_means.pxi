# Every sum is differentiated in the rates, and without the norm. This is the way from there to the means.
#
# Series that share a gamma variable have rate = mean / (1 + beta S) and log norm = -log(1 + beta S) / beta, where S is
# the sum of their means. Any other series' rate is its mean, and its log norm is minus that.

from libc.string cimport memset

from brcore.laws.innovation cimport BY_COMMON, BY_TOTAL, Innovation, Means, Shape
from brcore.likelihood.sums.evaluation cimport Evaluation
from brcore.likelihood.sums.family cimport mean_var, shared_var
from brcore.support.columns cimport Columns, first_column, part_of, second_column
from brcore.support.jets cimport EDGE
from brcore.support.loops cimport LANES, Loops, clear_tail
from brcore.support.workspace cimport Arena, Mark, release, take

# The spread is beta S. Below this, SERIES_TERMS of their series give the norm's derivatives.
cdef double SMALL_SPREAD = 0.05
cdef enum:
    SERIES_TERMS = 14

# Series that share one gamma variable, on the way back from their rates to their means. Each pointer is to columns.
ctypedef struct Mixed:
    const Loops* loops
    int rows, series
    int mean_at, width, beta_at  # series j's mean is variable mean_at + j * width, and beta is the last
    double beta
    const double* scales
    const double* weights
    double* total  # S
    double* shrink  # 1 / (1 + beta S)
    double* logs  # of 1 + beta S as it was rounded
    double* rates
    double* pull  # the sum of each rate times the slope in it
    double* rises  # for each variable, the derivative of log(1 + beta S)


cdef bint _open_mixed(Mixed* mixed, const double* values, int stride, Arena* arena) noexcept nogil:
    cdef int rows = mixed.rows, j, row
    cdef double beta = mixed.beta
    cdef double* total = take(arena, (mixed.series + mixed.beta_at + 4) * stride)
    cdef double* logs = take(arena, stride + LANES)
    cdef double* rate
    cdef double* rise
    cdef const double* scale
    if arena.failed:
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
        logs[row] = 1 + beta * total[row]
        shrink[row] = 1 / logs[row]
        rise[row] = total[row] * shrink[row]
    clear_tail(logs + rows)
    mixed.loops.logarithm(logs, logs, rows)
    mixed.logs = logs
    for j in range(mixed.series):
        rate, scale = mixed.rates + j * stride, mixed.scales + j * stride
        rise = mixed.rises + (mixed.mean_at + j * mixed.width) * stride
        for row in range(rows):
            rate[row] *= shrink[row]
            rise[row] = beta * (scale[row] * shrink[row])
    return True


cdef bint _hessian_to_means(const Columns* slopes, const Mixed* mixed, Arena* arena) noexcept nogil:
    """Each rate is mean * exp(-t), with t = log(1 + beta S). All that goes through t is one update of rank two."""
    cdef const Loops* loops = mixed.loops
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
            loops.add_products(crossed + u * stride, second_column(slopes, u, at), mixed.rates + j * stride, rows)
    for j in range(mixed.series):
        at = mixed.mean_at + j * mixed.width
        out, slope = crossed + at * stride, first_column(slopes, at)
        loops.add_products(bend, out, mixed.rates + j * stride, rows)
        for row in range(rows):
            out[row] = (out[row] + slope[row]) * mixed.shrink[row]
        for u in range(size):
            loops.multiply(second_column(slopes, u, at), second_column(slopes, u, at), mixed.shrink, rows)
        loops.multiply(second_column(slopes, at, at), second_column(slopes, at, at), mixed.shrink, rows)
    for u in range(size):
        out, rise = crossed + u * stride, mixed.rises + u * stride
        for row in range(rows):
            out[row] = (bend[row] / 2 + mixed.pull[row]) * rise[row] - out[row]
    for j in range(mixed.series + 1):  # t depends on the means and on beta
        v = mixed.mean_at + j * mixed.width if j < mixed.series else mixed.beta_at
        for u in range(size):
            loops.add_products(second_column(slopes, u, v), crossed + u * stride, mixed.rises + v * stride, rows)
        loops.add_products(second_column(slopes, v, v), crossed + v * stride, mixed.rises + v * stride, rows)
    # What is left of t's own second derivatives, and the norm's in the means.
    for j in range(mixed.series):
        at = mixed.mean_at + j * mixed.width
        out, rise = second_column(slopes, at, mixed.beta_at), mixed.rises + mixed.beta_at * stride
        for row in range(rows):
            bend[row] = mixed.scales[j * stride + row] * mixed.shrink[row]
            out[row] += (mixed.weights[row] * rise[row] - mixed.pull[row]) * bend[row]
        loops.multiply(bend, bend, mixed.weights, rows)
        for u in range(j + 1):
            v = mixed.mean_at + u * mixed.width
            loops.add_products(second_column(slopes, at, v), bend, mixed.rises + v * stride, rows)
    return True


cdef void _add_norm_in_beta(const Columns* slopes, const Mixed* mixed) noexcept nogil:
    """The derivatives are differences that cancel near beta = 0, where their series is used."""
    cdef double beta = mixed.beta, size = 1 / beta, total, spread, slope, curve, share, gap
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
            gap = mixed.logs[row] - ((1 + spread) - 1 - spread) * mixed.shrink[row] - share
            slope = gap * size * size
            curve = (share * share - 2 * gap) * size * size * size
        first_column(slopes, mixed.beta_at)[row] += mixed.weights[row] * slope
        if slopes.hessian:
            second_column(slopes, mixed.beta_at, mixed.beta_at)[row] += mixed.weights[row] * curve


cdef bint _gamma_to_means(const Columns* slopes, Mixed* mixed, const double* values, Arena* arena) noexcept nogil:
    """`to_means` for series that share one gamma variable."""
    cdef const Loops* loops = mixed.loops
    cdef int rows = mixed.rows, stride = slopes.stride, j, row
    cdef Mark mark = arena.top
    cdef double* out
    cdef const double* scale
    if not _open_mixed(mixed, values, stride, arena):
        return False
    for j in range(mixed.series):
        out = first_column(slopes, mixed.mean_at + j * mixed.width)
        loops.add_products(mixed.pull, out, mixed.rates + j * stride, rows)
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


cdef bint to_means(const Columns* slopes, const Means* means, const double* weights, Evaluation* state) noexcept nogil:
    """Turn each row's derivatives in the rates into derivatives in the means, and add its weight times the log norm's.

    Returns False if memory runs out.
    """
    cdef const Shape* shape = &state.family.innovation
    cdef const Innovation* law = &state.innovation
    cdef Arena* arena = &state.space.arena
    cdef int mean_at = mean_var(state.family, 0), width = state.family.series_vars
    cdef int shared_at = shared_var(state.family), j, row
    cdef Columns own
    cdef Mixed mixed
    mixed.rows, mixed.mean_at, mixed.width, mixed.weights = means.rows, mean_at, width, weights
    mixed.loops = state.loops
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
