from cpython.pythread cimport PyThread_type_lock

from brcore.support.workspace cimport Status, Workspace

# Pieces of one job, numbered from 0, which threads take as they become free.
ctypedef struct Queue:
    int left
    PyThread_type_lock lock  # NULL while one thread has them all

ctypedef Status (*Work)(void* job, Queue* queue, Workspace* space) noexcept nogil

cdef int next_piece(Queue* queue) noexcept nogil
cdef Status share_out(Work work, void* job, int pieces, Workspace* space) noexcept nogil
