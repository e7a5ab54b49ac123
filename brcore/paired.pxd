from brcore.evaluation cimport Evaluation
from brcore.workspace cimport Status

cdef Status add_block(Evaluation* state, int regime) noexcept nogil
