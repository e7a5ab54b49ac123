# The level that all series have in common, as each path's own counts move it:
#
#     counted[t] = rho * counted[t - 1] + (1 - rho) * sum of weights * X[t]
#     due[t]     = rho * due[t - 1] + (1 - rho) * expected[t]
#     A[t + 1]   = ((counted[t] + prior) / (due[t] + prior)) ** delta
#
# Series j's e is multiplied by (A[t] / A[0]) ** kappa[j]. Its own level takes in X[t] * (A[t] / A[t + 1]) ** kappa[j],
# which is the count without the surprise that all series shared, so that no surprise counts twice.

cimport numpy as cnp
from libc.math cimport exp, log

from brcore.support.arrays cimport as_doubles, doubles

ctypedef struct Common:
    const double* kappas  # NULL without a common level
    const double* weights
    const double* expected
    double rho, delta, prior
    double counted, due
    double first  # the log of A[0]
    double log_change  # of A since then


cdef cnp.ndarray finite_array(values, tuple shape, str name, double least):
    cdef cnp.ndarray array = as_doubles(values)
    if np.shape(array) != shape or not (np.isfinite(array) & (array >= least)).all():
        raise ValueError(f"expected {name} of shape {shape}, finite and at least {least:g}")
    return array


cdef inline double _log_level(const Common* common) noexcept nogil:
    return common.delta * log((common.counted + common.prior) / (common.due + common.prior))


cdef list read_common(Common* common, given, Py_ssize_t series, Py_ssize_t rows):
    """From None, or (kappas, weights, expected, rho, delta, prior, counted, due). Returns what it points into."""
    common.kappas, common.log_change = NULL, 0
    if given is None:
        return []
    kappas, weights, expected, common.rho, common.delta, common.prior, common.counted, common.due = given
    if not (0 <= common.rho < 1 and common.delta >= 0 and common.prior > 0 and common.counted >= 0 and common.due > 0):
        raise ValueError("the common level is outside its domain")
    cdef list arrays = [
        finite_array(kappas, (series,), "kappas", 0),
        finite_array(weights, (series,), "weights", 0),
        finite_array(expected, (rows,), "expected totals", 1e-300),
    ]
    common.kappas, common.weights, common.expected = doubles(arrays[0]), doubles(arrays[1]), doubles(arrays[2])
    common.first = _log_level(common)
    return arrays


cdef inline void move_common(Common* common, double weighted_total, Py_ssize_t row) noexcept nogil:
    common.counted = common.rho * common.counted + (1 - common.rho) * weighted_total
    common.due = common.rho * common.due + (1 - common.rho) * common.expected[row]
    common.log_change = min(max(_log_level(common) - common.first, -100), 100)


cdef inline double common_factor(const Common* common, Py_ssize_t j) noexcept nogil:
    return exp(common.kappas[j] * common.log_change) if common.kappas else 1
