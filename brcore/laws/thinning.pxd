from brcore.support.jets cimport BY_AA
from brcore.support.loops cimport Loops, Row, Steps
from brcore.support.workspace cimport Arena

cdef enum:
    BETA_NB = 0
    MODIFIED_NB = 1
    BINOMIAL = 2
    THINNINGS = 3

ctypedef struct Thinning:
    int kind
    double coefficient  # m or alpha
    double l
    double complement  # 1 - alpha, held apart so that it can be tiny

# Every thinning factors as p(k | x) = own(k) * joint(x - direction * k) * start(x). The tables of the first two run
# backwards in k, as rows do: k is at own[-k] and at joint[direction * x - k].
ctypedef struct Factors:
    int direction
    double* own
    double* joint
    double* start

# The factors' logs, and their first and second derivatives as ratios to their values.
ctypedef struct Tables:
    Thinning law
    double allowance  # how much larger than a term its derivatives can be, in logs
    Factors logs
    Factors ratios[2]

cdef int thinning_code(str name) except -1
cdef bint is_valid(int kind, double coefficient, double l) noexcept nogil
cdef double set_thinning(Thinning* law, int kind, double coefficient, double l, double edge) noexcept nogil
cdef bint log_factors(
    Factors* logs, const Thinning* law, const double* inverse_factorials, int last, int most, const Loops* loops,
    Arena* arena
) noexcept nogil
cdef bint ratio_factors(
    Factors* ratios, const Thinning* law, int last, int most, int order, const Loops* loops, Arena* arena
) noexcept nogil
cdef Steps row_steps(const Thinning* law) noexcept nogil
cdef bint plain_rows(
    double* out, const Thinning* law, const Row* rows, int count, int most, const Loops* loops, Arena* arena
) noexcept nogil


cdef inline void differentiate_row(
    double** jet, const double* row, const Factors* ratios, int x, int k, int count, const Loops* loops
) noexcept nogil:
    """Fill the derivatives of `count` entries of a row that runs backwards from k survivors."""
    cdef const double* own[2]
    cdef const double* joint[2]
    cdef double start[2]
    cdef int i
    start[1] = 0
    for i in range(2 if jet[BY_AA] else 1):
        own[i] = ratios[i].own - k
        joint[i] = ratios[i].joint + ratios[i].direction * x - k
        start[i] = ratios[i].start[x]
    loops.row_jets(jet, row, own, joint, start[0], start[1], count)


cdef inline double survivor_mean(const Thinning* law, int x) noexcept nogil:
    if law.kind == BINOMIAL:
        return law.coefficient * x
    return (law.coefficient / law.l if law.kind == BETA_NB else law.coefficient) * (x + 1)


cdef inline double survivor_variance(const Thinning* law, int x) noexcept nogil:
    cdef double mean = survivor_mean(law, x)
    if law.kind == BINOMIAL:
        return mean * law.complement
    return (mean + mean * mean / (x + 1)) * (1 + (x + 2) / (law.l - 1) if law.kind == BETA_NB else 1)


cdef inline int survivor_mode(const Thinning* law, int x, int most) noexcept nogil:
    """The likeliest number of survivors up to `most`. Every thinning's probabilities rise to one peak, then fall."""
    cdef double mode = law.coefficient * x
    if law.kind == BETA_NB:
        mode = max(law.coefficient - 1, 0) / (law.l + 2) * x
    elif law.kind == BINOMIAL:
        mode = min(law.coefficient * (x + 1), x)
    return <int>min(mode, most)
