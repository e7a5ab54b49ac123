from brcore.likelihood.layout cimport Layout
from brcore.likelihood.sums.evaluation cimport Block
from brcore.likelihood.terms cimport Trace
from brcore.support.loops cimport Loops
from brcore.support.slopes cimport Slopes
from brcore.support.workspace cimport Arena

cdef bint add_to_parameters(
    Slopes* total, const Block* block, const Trace* trace, const Layout* layout, const double* params,
    const Loops* loops, Arena* arena
) noexcept nogil
cdef void complete_hessian(Slopes* total) noexcept nogil
