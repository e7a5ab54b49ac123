# The state of one evaluation of the likelihood, which the paired and the scaled sums share.

from brcore.likelihood.family cimport Family
from brcore.laws.innovation cimport Innovation
from brcore.support.jets cimport Slopes
from brcore.support.loops cimport Loops
from brcore.likelihood.transitions cimport Transitions
from brcore.support.workspace cimport Workspace

ctypedef struct Evaluation:
    const Transitions* data
    const Family* family
    const double* params
    const Loops* loops
    Workspace* space
    int order  # of the derivatives wanted
    double edge  # how far parameters are kept from their bounds
    Innovation innovation

    double value
    double* logs  # of each distinct transition, or NULL
    Slopes* total  # in the parameters
    Slopes local  # in the local variables
    int* deferred  # transitions that the paired sum could not trust
    int deferred_count
