from brcore.likelihood.window cimport Logs, Move

cdef double sum_by_total(const Logs* logs, const Move* moves, double depth) noexcept nogil
