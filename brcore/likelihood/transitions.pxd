from libc.stdint cimport int64_t, uint8_t

from brcore.likelihood.family cimport MAX_SERIES, Family
from brcore.support.loops cimport Group, Member, Row

cdef enum:
    MAX_COUNT = 100000
    MAX_ROW_TOTAL = 200000
    MAX_TRANSITIONS = 100000000

# The distinct last counts of one series in a block, and the buffer that holds their rows.
ctypedef struct Side:
    int series  # -1 for the empty partner of a single series
    int count, most, size
    Row* rows

# The transitions of one regime that the paired sum can take, grouped to share work.
ctypedef struct Block:
    Side outer, inner
    int count, groups
    int reach  # terms of the shared factor that any group reads
    double weight
    Group* group
    Member* member
    double* weights
    int* ids

# Data prepared for many evaluations. Nothing writes to it afterwards, so threads may share it.
ctypedef struct Transitions:
    Family family
    int given  # transitions as given
    int count  # distinct ones
    int* index  # the distinct transition for each one given
    int64_t* counts  # for each distinct one, the last counts and then the next
    double* weights
    uint8_t* regimes
    double* covariates
    Block blocks[2]
    int* unpaired  # those in no block
    int unpaired_count
    int last[MAX_SERIES]  # the largest last count of each series
    int most[MAX_SERIES]  # the largest next count
    int most_total
    double* inverse_factorials  # -log(n!)

cdef bint counts_are_valid(const int64_t* counts, Py_ssize_t rows, int series) noexcept nogil
cdef Transitions* prepare(
    const Family* family, const int64_t* last, const int64_t* following, int given, const uint8_t* regimes,
    const double* covariates, bint paired
) noexcept nogil
cdef void discard(Transitions* data) noexcept nogil
