from brcore.likelihood.sums.evaluation cimport Evaluation
from brcore.support.slopes cimport Slopes
from brcore.support.workspace cimport Status

cdef Status add_paired(Evaluation* state, Slopes* slopes) noexcept nogil
