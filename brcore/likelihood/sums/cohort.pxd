# The counts that a sum works on. They are prepared once and then only read, so threads may share them.

from libc.stdint cimport int64_t

from brcore.likelihood.sums.family cimport MAX_SERIES
from brcore.support.loops cimport Group, Member, Row

cdef enum:
    NO_SERIES = -1  # the empty partner of a single series

# The distinct last counts of one series of a pairing, and the size of the buffer that holds their rows.
ctypedef struct Side:
    int series
    int count, most, size
    Row* rows

# The transitions that the paired sum takes, grouped to share work.
ctypedef struct Pairing:
    Side outer, inner
    int count, groups
    int short_groups  # these come first, and are those whose Hessian is quicker here than in logs
    int reach  # terms of the shared factor that any group reads
    double weight
    Group* group
    Member* member
    double* weights
    int* ids  # each member's position in the cohort

# One series of the transitions that are summed abreast.
ctypedef struct Abreast:
    Side side
    int* at  # where each transition's row has p(y)
    int* counts  # y
    double* lasts  # x

# Transitions that have the same coefficients, l and dependence. Their means may differ.
ctypedef struct Cohort:
    int count, series
    const int64_t* counts  # for each transition, the last counts and then the next
    const double* weights  # how often each occurs; a whole vector may be read

    # The rest is filled in by `prepare_cohort`.
    bint pooled  # whether they have the same means too, and need only one row of them
    int pieces  # that threads may share. They are summed apart in any case, so that threads change no bit.
    double weight
    int last[MAX_SERIES]  # the largest last count of each series
    int most[MAX_SERIES]  # the largest next count
    int most_total
    double* inverse_factorials  # -log(n!)
    double* naturals  # n itself, from -1 on
    double* inverses  # 1/n
    double* zeros
    double* ones
    Abreast* abreast  # for each series
    int abreast_count  # these transitions come first
    int short_count  # and the first of them have a Hessian that is quicker abreast than in logs
    Pairing pairing
    int* unpaired
    int unpaired_count


cdef inline int piece_start(const Cohort* cohort, int piece, int count) noexcept nogil:
    """Where a piece starts among `count` things that the cohort's pieces share evenly."""
    return <int64_t>count * piece // cohort.pieces


cdef inline const int64_t* last_counts(const Cohort* cohort, int t) noexcept nogil:
    return cohort.counts + 2 * <size_t>t * cohort.series


cdef inline const int64_t* next_counts(const Cohort* cohort, int t) noexcept nogil:
    return last_counts(cohort, t) + cohort.series
