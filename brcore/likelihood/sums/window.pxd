from brcore.laws.thinning cimport Tables
from brcore.likelihood.sums.evaluation cimport Evaluation
from brcore.likelihood.sums.family cimport MAX_COMBOS

# One series' move from x to y.
ctypedef struct Move:
    int series, x, y
    const Tables* thinning
    double log_rate

# The terms that matter of a sum over the innovation a, from a = first on, in units of exp(peak).
ctypedef struct Window:
    int first, count
    double peak
    double* terms[MAX_COMBOS]

# Which factors a window multiplies, as bits.
cdef enum Part:
    SURVIVORS = 1
    OWN = 2
    BOTH = 3

cdef bint tabulate(Evaluation* state) noexcept nogil
cdef double peak_of(Evaluation* state, const Move* move, double tilt, double* scratch) noexcept nogil
cdef bint open_window(
    Window* window, Evaluation* state, const Move* move, Part part, double tilt, double depth, int order
) noexcept nogil
