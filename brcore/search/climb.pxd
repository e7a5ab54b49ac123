from brcore.likelihood.transitions cimport Transitions
from brcore.search.box cimport Box, Point
from brcore.search.moves cimport Moves
from brcore.support.loops cimport Loops
from brcore.support.workspace cimport Status, Workspace

ctypedef struct Search:
    const Transitions* data
    const Loops* loops
    Workspace* space
    Moves moves
    double tolerance  # a climb ends when Newton's model promises no more than this

    # The result, which lives in the workspace.
    Status status
    Point* best  # NULL if no start has a finite likelihood
    bint converged
    Point* peaks
    int peak_count

    # Scratch.
    int size
    Box box
    double* params
    double* trial

cdef void climb_from(
    Search* search, const double* starts, int count, const double* lower, const double* upper
) noexcept nogil
