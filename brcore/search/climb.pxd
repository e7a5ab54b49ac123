from brcore.likelihood.transitions cimport Transitions
from brcore.search.box cimport Box, Point
from brcore.search.moves cimport Moves
from brcore.support.loops cimport Loops
from brcore.support.workspace cimport Status, Workspace

# The points that climbs of one likelihood, in one box, have passed through.
ctypedef struct Trail:
    int count, room
    double* values
    double* points
    Point best  # the highest at which one has ended, with a value of -inf before any has
    bint converged

ctypedef struct Search:
    Transitions data  # a shallow copy, so that the search may set the slack of its sums
    const Loops* loops
    Workspace* space
    Moves moves
    double tolerance  # a climb ends when Newton's model promises no more than this
    Trail* trail  # or NULL, if every climb is to go its own way with exact sums
    bint scouting  # only the ends of the climbs are wanted, and only roughly

    # The result, which lives in the workspace.
    Status status
    Point* best  # NULL if no start has a finite likelihood; it may be the trail's
    bint converged
    Point* peaks
    int peak_count
    int known  # how many of the peaks, the first, come from the trail

    # Scratch.
    int size
    Box box
    double* params
    double* trial
    double* before

cdef void climb_from(
    Search* search, const double* starts, int count, const double* lower, const double* upper
) noexcept nogil
