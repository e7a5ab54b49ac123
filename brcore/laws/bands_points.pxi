# Beta-nb's p(k | x) at any real k > 0, at a cost that does not grow with k or x. Part of bands.pyx.
#
# Set out the table    a = x + 1    b = k       with the row sums r and s, the column sums u and v, and the total n.
#                      c = l + 1    d = m
# Then p = G(r) G(s) G(u) G(v) / (G(a) G(b) G(c) G(d) G(n) k), with G the gamma function, and by Stirling's formula
#
#     p = sqrt(a b c d n / (2 pi r s u v)) / k * exp(Stirling's remainders - sum of cell * log(cell n / (row column))).
#
# Each cell n - row column is plus or minus a d - b c, so each log is a log1p, and no large terms cancel.

# From here on, five terms of Stirling's series are right to rounding.
cdef double SERIES_FROM = 20


cdef inline double _stirling_series(double inverse) noexcept nogil:
    cdef double square = inverse * inverse
    cdef double later_terms = 1 / 1260. - square * (1 / 1680. - square * (1 / 1188.))
    return inverse * (1 / 12. - square * (1 / 360. - square * later_terms))


cdef double _stirling_remainder(double z) noexcept nogil:
    """log G(z) - log(sqrt(2 pi / z) (z / e)^z)"""
    cdef double total = 0
    while z < SERIES_FROM:
        total += (z + 0.5) * log1p(1 / z) - 1
        z += 1
    return total + _stirling_series(1 / z)


def beta_nb_at(double m, double l, last, points):
    """p(k | x) with a row for each x in `last` and a column for each k in `points`, which are 20 or more."""
    cdef cnp.ndarray counts = with_axes(last, 1), wanted = with_axes(points, 1)
    cdef Py_ssize_t rows = counts.shape[0], width = wanted.shape[0], i, j
    if not (m > 0 and is_valid(BETA_NB, m, l) and (counts >= 0).all() and (wanted >= SERIES_FROM).all()):
        raise ValueError("the parameters, last counts or points are outside their domain")
    cdef cnp.ndarray result = np.empty((rows, width)), logs = np.empty((4, width)), scratch = np.empty((4, width))
    cdef const double* x = doubles(counts)
    cdef const double* b = doubles(wanted)
    cdef double* out = doubles(result)
    cdef double* cell_logs = doubles(logs)
    cdef double* column_remainders = doubles(scratch)
    cdef double* column_factors = column_remainders + width
    cdef double* over_v = column_factors + width
    cdef double* factors = over_v + width
    cdef double a, c = l + 1, s = m + c, r, over_rn, row_remainder, row_factor
    cdef double shared_remainder = _stirling_remainder(s) - _stirling_remainder(c) - _stirling_remainder(m)
    for j in range(width):
        over_v[j] = 1 / (b[j] + m)
        column_remainders[j] = shared_remainder + _stirling_series(over_v[j]) - _stirling_series(1 / b[j])
        column_factors[j] = c * m / s * over_v[j] / (2 * M_PI * b[j])
    for i in range(rows):
        a = x[i] + 1
        row_remainder, row_factor = _stirling_remainder(a + c) - _stirling_remainder(a), a / (a + c)
        _table_gaps(cell_logs, width, a, b, c, m, over_v)
        # NumPy's logs and exponentials run in vectors, where the C library's do not.
        np.log1p(logs, logs)
        for j in range(width):
            out[j] = row_remainder + column_remainders[j] - (
                a * cell_logs[j] + b[j] * cell_logs[width + j]
                + c * cell_logs[2 * width + j] + m * cell_logs[3 * width + j]
            )
        for j in range(width):
            r = a + b[j]
            over_rn = 1 / (r * (r + s))
            out[j] += _stirling_series((r + s) * over_rn) - _stirling_series(r * over_rn)
            factors[j] = sqrt(row_factor * column_factors[j] * (1 + s * (r + s) * over_rn))
        row = result[i]
        np.exp(row, row)
        for j in range(width):
            out[j] *= factors[j]
        out += width
    return result


cdef inline void _table_gaps(
    double* out, Py_ssize_t width, double a, const double* b, double c, double d, const double* over_v
) noexcept nogil:
    """Rows of cell n / (row column) - 1 for the cells a, b, c and d."""
    cdef double over_u = 1 / (a + c), over_s = 1 / (c + d), gap
    cdef Py_ssize_t j
    for j in range(width):
        gap = (a * d - b[j] * c) / (a + b[j])
        out[j] = gap * over_u
        out[width + j] = -gap * over_v[j]
    for j in range(width):
        gap = (a * d - b[j] * c) * over_s
        out[2 * width + j] = -gap * over_u
        out[3 * width + j] = gap * over_v[j]


def beta_nb_head(double m, double l, last, Py_ssize_t count):
    """p(k | x) for k below `count`, with a row for each x in `last`, by ratios from p(0 | x)."""
    cdef cnp.ndarray counts = with_axes(last, 1)
    _check_top(count)
    if not (is_valid(BETA_NB, m, l) and (counts >= 0).all()):
        raise ValueError("the parameters or last counts are outside their domain")
    cdef cnp.ndarray result = np.empty((counts.shape[0], count))
    cdef const double* x = doubles(counts)
    cdef double* out = doubles(result)
    cdef Law law = Law(True, m, 1, 0, l)
    cdef double a, c = l + 1, term
    cdef Py_ssize_t i, k
    for i in range(counts.shape[0]):
        law.x, a = x[i], x[i] + 1
        # p(0 | x) = G(a + c) G(c + m) / (G(c) G(a + c + m))
        term = exp(
            (c - 0.5) * log1p(a / (a + c + m) * m / c) - a * log1p(m / (a + c)) - m * log1p(a / (c + m))
            + _stirling_remainder(a + c) - _stirling_remainder(a + c + m)
            + _stirling_remainder(c + m) - _stirling_remainder(c)
        )
        for k in range(count):
            out[i * count + k] = term
            term *= _ratio(&law, k)
    return result
