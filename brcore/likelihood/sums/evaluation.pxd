# All that a sum is given, and all that it gives back.

from brcore.laws.innovation cimport Innovation, Means
from brcore.laws.thinning cimport Tables
from brcore.likelihood.sums.cohort cimport Cohort
from brcore.likelihood.sums.family cimport Family
from brcore.support.columns cimport Columns
from brcore.support.jets cimport SLOTS
from brcore.support.loops cimport Descent, Loops
from brcore.support.slopes cimport Slopes
from brcore.support.workspace cimport Workspace

cdef enum:
    MAX_BLOCK_ROWS = 128

# What the transitions of a cohort have in common.
ctypedef struct Laws:
    const double* coefficients  # one for each series
    double l
    const double* dependence  # beta, phi or the betas

# Consecutive transitions of a cohort, with a row of means for each. A pooled cohort has a block with a single row
# for each of its pieces.
ctypedef struct Block:
    int piece, first, count
    Means means
    Columns slopes  # out, for each row: the weighted log-probabilities' derivatives in the local variables

# The logs of every factor, which the scaled sums tabulate once for a cohort.
ctypedef struct Logs:
    Tables* thinning  # for each series; NULL until tabulated
    const double** own  # for each series
    const double* shared
    double* lone  # own times shared, if there is only one series to share it; or NULL
    double margin  # the thinnings' distance from a bound at which probabilities vanish

# One series' factors in plain doubles, which the sum abreast tabulates once for a cohort.
ctypedef struct PlainTables:
    double* rows[SLOTS]
    double margin
    Descent descent
    # The rest belongs to the first series of each sum.
    double* shared[3]  # with its derivatives in beta
    double beta, tilt, largest

# The grid on which the mixture integrates over the gamma variable g, tabulated once for a cohort.
ctypedef struct Nodes:
    int count  # 0 until tabulated
    double size  # r = 1/beta
    double spacing, centre  # in the root of r g; and the position of g = 1
    double* values
    double* logs
    double* log_weights
    double* drops  # r (g - 1 - log g): how far the log density is below its peak
    double mean_drop, drop_variance

# One cohort's evaluation.
ctypedef struct Evaluation:
    const Family* family
    const Cohort* cohort
    Laws laws
    int order  # of the derivatives wanted
    const Loops* loops
    Workspace* space

    double value  # out: each block adds its weighted log-probabilities
    double* each  # out: each transition's log-probability, unless NULL

    # The sums' own, from `open_sums` on.
    double edge  # how far the laws are kept from their bounds
    bint leaves_long  # whether long double sums go to the sums in logs
    Innovation innovation
    PlainTables* plain  # for each series
    Logs logs
    Nodes nodes
    Slopes local  # the derivatives of one transition's sum
    int* deferred  # transitions that the paired sum could not trust
    int deferred_count
