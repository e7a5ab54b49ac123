from brcore.likelihood.sums.cohort cimport Cohort
from brcore.likelihood.sums.evaluation cimport Block, Evaluation
from brcore.likelihood.sums.family cimport Family
from brcore.support.workspace cimport Status

cdef bint prepare_cohort(Cohort* cohort, const Family* family, bint pooled, bint paired) noexcept nogil
cdef void discard_cohort(Cohort* cohort) noexcept nogil
cdef bint open_sums(Evaluation* state) noexcept nogil
cdef Status sum_block(Evaluation* state, const Block* block) noexcept nogil
