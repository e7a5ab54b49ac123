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
    bint* in_roots  # the coordinates that it moves in their fourth roots
    double* below  # the steps that reach each bound
    double* above
    double* diagonal  # of minus the model's Hessian
    int* free
    double* factor
    double* scales  # of the damping
    double* residual
