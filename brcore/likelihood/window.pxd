from brcore.likelihood.evaluation cimport Evaluation
from brcore.likelihood.family cimport MAX_COMBOS
from brcore.laws.thinning cimport Tables

# The logs of every factor, tabulated once an evaluation.
ctypedef struct Logs:
    Evaluation* state
    Tables* thinning  # for each regime and series
    double** own  # for each series
    double* shared
    double* zeros
    double margin  # the thinnings' distance from a bound at which probabilities vanish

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

cdef enum Part:
    SURVIVORS = 1
    OWN = 2
    BOTH = 3

cdef bint tabulate(Logs* logs, Evaluation* state) noexcept nogil
cdef double peak_of(const Logs* logs, const Move* move, double tilt, double* scratch) noexcept nogil
cdef bint open_window(
    Window* window, const Logs* logs, const Move* move, Part part, double tilt, double depth, int order
) noexcept nogil
