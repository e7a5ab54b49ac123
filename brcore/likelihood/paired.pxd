from brcore.likelihood.evaluation cimport Evaluation
from brcore.support.workspace cimport Status

cdef Status add_block(Evaluation* state, int regime) noexcept nogil
