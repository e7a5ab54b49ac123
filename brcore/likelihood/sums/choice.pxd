from libc.stdint cimport int64_t, uint64_t

from brcore.likelihood.sums.cohort cimport Cohort
from brcore.likelihood.sums.evaluation cimport Block, Evaluation, Laws
from brcore.likelihood.sums.family cimport Family
from brcore.support.loops cimport Loops
from brcore.support.workspace cimport Arena, Status

cdef bint should_pool(const Family* family, const int64_t* following, int count) noexcept nogil
cdef uint64_t place_of(const Family* family, const int64_t* last, const int64_t* following) noexcept nogil
cdef bint prepare_cohort(Cohort* cohort, const Family* family, bint pooled, bint paired, int most_pieces) noexcept nogil
cdef void discard_cohort(Cohort* cohort) noexcept nogil
cdef bint takes_lanes(const Family* family, const Cohort* cohort) noexcept nogil
cdef bint add_lanes(
    double* values, const Family* family, const Cohort* cohort, const Laws* laws, const double** means,
    const Loops* loops, Arena* arena
) noexcept nogil
cdef bint open_sums(Evaluation* state) noexcept nogil
cdef Status sum_block(Evaluation* state, const Block* block) noexcept nogil
