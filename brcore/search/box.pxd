# A point of the search, and the box that holds it, with the scratch that a step needs.

from brcore.support.slopes cimport Slopes

ctypedef struct Point:
    double value
    double* at
    Slopes slopes

ctypedef struct Box:
    int size
    const double* lower
    const double* upper
    double* step  # the last one planned
    int* free
    double* factor
    double* scales  # of the damping
    double* residual
