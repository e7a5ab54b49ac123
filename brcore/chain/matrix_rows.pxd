from brcore.support.workspace cimport Workspace

# What one last count of one series leads to.
ctypedef struct Span:
    int at  # where its survivors' probabilities start among the values
    int first_survivor, survivors
    int first_next, end_next  # the next counts that may pass the drop

ctypedef struct Series:
    const double* values
    const Span* spans
    int size

# The innovations' joint pmf from (0, 0).
ctypedef struct Table:
    const double* pmf
    int height, width

# Compressed sparse rows, with room for one entry more than the spans allow.
ctypedef struct Sparse:
    double* data
    int* indices
    int* pointers

cdef int fill_matrix(
    Sparse* out, const Series* first, const Series* second, const Table* table, double drop, const char* wanted,
    Workspace* space
) noexcept nogil
