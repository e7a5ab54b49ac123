from brcore.likelihood.sums.evaluation cimport Evaluation
from brcore.likelihood.sums.window cimport Move

cdef double sum_by_common(Evaluation* state, const Move* moves, double depth) noexcept nogil
