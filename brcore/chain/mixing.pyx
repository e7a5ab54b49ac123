"""The average of many paths' Poisson laws, each shifted by that path's binomial survivors.

Paths with nearly the same mean share a bin, which stands at the average of their means. That is right to first order.
With bins of width h in the root of the mean, the cdf is then off by at most h^2 / (2e), which it nears at a mean of 1.

Paths of one bin that kept different numbers can have different averages, and one law for them all would be wrong to
first order. So such a bin has two laws, at the least and the greatest of those averages, and each number kept takes
the blend of them that has its own average. The bound is the same.
"""

import numpy as np

cimport numpy as cnp
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport INT32_MAX, int64_t
from libc.string cimport memset

from brcore.support.arrays cimport doubles
from brcore.support.workspace cimport (
    INTERRUPTED, NO_MEMORY, OK, Arena, Status, Workspace, close_workspace, interrupted, open_workspace, take, take_bytes
)

cnp.import_array()

cdef enum:
    MAX_TOP = 10000000  # the scratch arrays are as long as the pmf
    BINS_PER_ROOT = 32  # this is 1 / h, for an error of at most 1.8e-4

# A law is followed outwards to this share of its peak.
cdef double NEGLIGIBLE = 1e-30
# A law is below that at any count whose root is this far from the root of its mean, since it is below exp(-81) there.
cdef double REACH = 9

# The paths as the caller holds them, with strides in bytes.
ctypedef struct Given:
    int count
    bint single  # whether the means are float32
    const char* means
    const char* kept  # or NULL
    Py_ssize_t mean_stride, kept_stride

# Some paths: how many, and the sum of their means.
ctypedef struct Tally:
    double total
    int count

ctypedef struct Path:
    double mean
    int kept, bin

# A Poisson law. `terms` is indexed by the count, and only those from `first` to `last` are set.
ctypedef struct Law:
    double* terms
    double total
    int first, last

ctypedef struct Mixture:
    double* pmf
    int top
    double share  # of one path
    double farthest  # a mean from here on adds nothing up to `top`
    int bin_count
    Tally* bins
    Law low, high

    # Only with survivors: the paths that add something.
    Path* paths
    int path_count, most_kept


cdef inline int _bin_of(double mean) noexcept nogil:
    """Below 1 the bins are even in the fourth root, since the tail of such a law goes as a power of its mean."""
    cdef double root = sqrt(mean)
    if root >= 1:
        return 1 + <int>(<double>BINS_PER_ROOT * (root + 1))
    if root > 0:
        return 1 + <int>(<double>BINS_PER_ROOT * 2 * sqrt(root))
    return 0


cdef bint _open_mixture(Mixture* mixture, const Given* given, Arena* arena) noexcept nogil:
    """Returns False if memory runs out."""
    cdef double root = sqrt(mixture.top) + REACH
    cdef size_t longest = <size_t>((root + REACH) * (root + REACH)) + 2
    mixture.farthest = root * root
    mixture.bin_count = _bin_of(mixture.farthest) + 1
    mixture.bins = <Tally*>take_bytes(arena, mixture.bin_count * sizeof(Tally))
    mixture.low.terms = take(arena, longest)
    mixture.high.terms = take(arena, longest) if given.kept else NULL
    mixture.paths = <Path*>take_bytes(arena, given.count * sizeof(Path)) if given.kept else NULL
    mixture.path_count = mixture.most_kept = 0
    if arena.failed:
        return False
    memset(mixture.bins, 0, mixture.bin_count * sizeof(Tally))
    return True


cdef bint _fill_bins(Mixture* mixture, const Given* given) noexcept nogil:
    """Returns False if a mean or a number kept is not at least 0."""
    cdef const char* address
    cdef double mean
    cdef int64_t kept = 0
    cdef int i, at
    for i in range(given.count):
        address = given.means + i * given.mean_stride
        mean = (<const float*>address)[0] if given.single else (<const double*>address)[0]
        if given.kept:
            kept = (<const int64_t*>(given.kept + i * given.kept_stride))[0]
        if not mean >= 0 or kept < 0:
            return False
        if mean >= mixture.farthest or kept > mixture.top:
            continue
        at = _bin_of(mean)
        mixture.bins[at].total += mean
        mixture.bins[at].count += 1
        if given.kept:
            mixture.paths[mixture.path_count] = Path(mean, <int>kept, at)
            mixture.path_count += 1
            mixture.most_kept = max(mixture.most_kept, <int>kept)
    return True


cdef void _fill_law(Law* law, double mean) noexcept nogil:
    """By the ratios of neighbouring terms, from a peak of 1."""
    cdef int mode = <int>mean, k = mode
    cdef double* terms = law.terms
    cdef double term = 1, total = 1, inverse = 1 / max(mean, 1)
    terms[mode] = 1
    while term > NEGLIGIBLE:
        k += 1
        term *= mean / k
        terms[k] = term
        total += term
    law.last, k, term = k, mode, 1
    while k > 0 and term > NEGLIGIBLE:
        term *= k * inverse
        k -= 1
        terms[k] = term
        total += term
    law.first, law.total = k, total


cdef void _add_law(Mixture* mixture, const Law* law, double paths, int kept) noexcept nogil:
    cdef double* out = mixture.pmf + kept
    cdef const double* terms = law.terms
    cdef double weight = paths * mixture.share / law.total
    cdef int k
    for k in range(law.first, min(law.last, mixture.top - kept) + 1):
        out[k] += weight * terms[k]


cdef Status _add_bins(Mixture* mixture, Workspace* space) noexcept nogil:
    cdef Tally tally
    cdef int at
    for at in range(mixture.bin_count):
        tally = mixture.bins[at]
        if tally.count:
            _fill_law(&mixture.low, tally.total / tally.count)
            _add_law(mixture, &mixture.low, tally.count, 0)
            if interrupted(space, 2 * (mixture.low.last - mixture.low.first)):
                return INTERRUPTED
    return OK


cdef void _widen(Law* law, const Law* other) noexcept nogil:
    """Add zeros, so that a law has terms wherever the other has."""
    while law.first > other.first:
        law.first -= 1
        law.terms[law.first] = 0
    while law.last < other.last:
        law.last += 1
        law.terms[law.last] = 0


cdef void _add_blend(Mixture* mixture, double low_paths, double high_paths, int kept) noexcept nogil:
    cdef double* out = mixture.pmf + kept
    cdef const double* low = mixture.low.terms
    cdef const double* high = mixture.high.terms
    cdef double low_weight = low_paths * mixture.share / mixture.low.total
    cdef double high_weight = high_paths * mixture.share / mixture.high.total
    cdef int k
    for k in range(mixture.low.first, min(mixture.low.last, mixture.top - kept) + 1):
        out[k] += low_weight * low[k] + high_weight * high[k]


cdef void _add_shifts(Mixture* mixture, const Tally* by_kept, const int* shifts, int count) noexcept nogil:
    """Add one bin. `shifts` are the distinct numbers that its paths kept, and `by_kept` has a tally at each."""
    cdef double least = INFINITY, greatest = 0, average, share
    cdef Tally tally
    cdef int i
    for i in range(count):
        tally = by_kept[shifts[i]]
        average = tally.total / tally.count
        least, greatest = min(least, average), max(greatest, average)
    _fill_law(&mixture.low, least)
    if least == greatest:
        for i in range(count):
            _add_law(mixture, &mixture.low, by_kept[shifts[i]].count, shifts[i])
        return
    _fill_law(&mixture.high, greatest)
    _widen(&mixture.low, &mixture.high)
    _widen(&mixture.high, &mixture.low)
    for i in range(count):
        tally = by_kept[shifts[i]]
        share = (tally.total / tally.count - least) / (greatest - least)
        _add_blend(mixture, tally.count * (1 - share), tally.count * share, shifts[i])


cdef const int* _order_by_bin(const Mixture* mixture, Arena* arena) noexcept nogil:
    """The positions of the paths, bin after bin, or NULL if memory runs out."""
    cdef int* order = <int*>take_bytes(arena, mixture.path_count * sizeof(int))
    cdef int* places = <int*>take_bytes(arena, mixture.bin_count * sizeof(int))
    cdef int placed = 0, at, i
    if arena.failed:
        return NULL
    for at in range(mixture.bin_count):
        places[at] = placed
        placed += mixture.bins[at].count
    for i in range(mixture.path_count):
        at = mixture.paths[i].bin
        order[places[at]] = i
        places[at] += 1
    return order


cdef Status _add_shifted_bins(Mixture* mixture, Workspace* space) noexcept nogil:
    cdef const int* order = _order_by_bin(mixture, &space.arena)
    cdef Tally* by_kept = <Tally*>take_bytes(&space.arena, (mixture.most_kept + 1) * sizeof(Tally))
    cdef int* shifts = <int*>take_bytes(&space.arena, (mixture.most_kept + 1) * sizeof(int))
    cdef Path path
    cdef int at, i, count
    if space.arena.failed:
        return NO_MEMORY
    memset(by_kept, 0, (mixture.most_kept + 1) * sizeof(Tally))
    for at in range(mixture.bin_count):
        if not mixture.bins[at].count:
            continue
        count = 0
        for i in range(mixture.bins[at].count):
            path = mixture.paths[order[i]]
            if not by_kept[path.kept].count:
                shifts[count] = path.kept
                count += 1
            by_kept[path.kept].total += path.mean
            by_kept[path.kept].count += 1
        order += mixture.bins[at].count
        _add_shifts(mixture, by_kept, shifts, count)
        for i in range(count):
            by_kept[shifts[i]] = Tally(0, 0)
        if interrupted(space, (4.0 + count) * (mixture.low.last - mixture.low.first)):
            return INTERRUPTED
    return OK


cdef cnp.ndarray _column(values, dtype):
    """An array of one axis, copied only if it has another type or is not aligned."""
    cdef cnp.ndarray array = np.asarray(values).astype(dtype, casting="safe", copy=False)
    if cnp.PyArray_NDIM(array) != 1 or not 0 < array.shape[0] <= INT32_MAX:
        raise ValueError("expected one value for each path, and at least one path")
    return array if cnp.PyArray_ISALIGNED(array) else array.copy()


def mix_poissons(means, kept, Py_ssize_t top):
    """The average over the paths of the pmf of `kept` plus a Poisson count of mean `means`, on 0 to `top`.

    `kept` may be None. A path whose mean is inf, or far beyond `top`, adds nothing. The cdf is within 2e-4 of the exact
    mixture's.
    """
    cdef Given given
    cdef Mixture mixture
    cdef cnp.ndarray survivors
    if not 0 <= top <= MAX_TOP:
        raise ValueError(f"top must be from 0 to {<int>MAX_TOP}")
    given.single = np.asarray(means).dtype == np.float32
    cdef cnp.ndarray column = _column(means, np.float32 if given.single else np.float64)
    given.count, given.kept, given.kept_stride = column.shape[0], NULL, 0
    given.means, given.mean_stride = cnp.PyArray_BYTES(column), cnp.PyArray_STRIDE(column, 0)
    if kept is not None:
        survivors = _column(kept, np.int64)
        if survivors.shape[0] != given.count:
            raise ValueError("means and kept differ in length")
        given.kept, given.kept_stride = cnp.PyArray_BYTES(survivors), cnp.PyArray_STRIDE(survivors, 0)
    cdef cnp.ndarray pmf = np.zeros(top + 1)
    cdef Status status = OK
    cdef Workspace space
    cdef bint valid = True
    mixture.pmf, mixture.top, mixture.share = doubles(pmf), top, 1.0 / given.count
    open_workspace(&space, True)
    with nogil:
        if not _open_mixture(&mixture, &given, &space.arena):
            status = NO_MEMORY
        elif not _fill_bins(&mixture, &given):
            valid = False
        elif given.kept:
            status = _add_shifted_bins(&mixture, &space)
        else:
            status = _add_bins(&mixture, &space)
    close_workspace(&space, status)
    if not valid:
        raise ValueError("means and kept must be at least 0")
    return pmf
