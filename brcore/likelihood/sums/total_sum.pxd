from brcore.likelihood.sums.evaluation cimport Evaluation
from brcore.likelihood.sums.window cimport Move

cdef double sum_by_total(Evaluation* state, const Move* moves, double depth) noexcept nogil
