# What one call owns: its scratch memory, and its way of noticing Ctrl-C.

cdef extern from "Python.h":
    # Declared without `except`, so that the exception stays set until the caller holds the GIL again.
    int _check_signals "PyErr_CheckSignals"()

cdef extern from "arena.h" nogil:
    ctypedef struct Mark "br_mark":
        pass

    ctypedef struct Arena "br_arena":
        Mark top
        bint failed

    void open_arena "br_arena_open"(Arena* arena)
    void close_arena "br_arena_close"(Arena* arena)
    void* take_bytes "br_take_bytes"(Arena* arena, size_t size)
    double* take "br_take"(Arena* arena, size_t count)
    void release "br_release"(Arena* arena, Mark mark)

cdef enum Status:
    OK = 0
    NO_MEMORY = 1
    INTERRUPTED = 2

cdef enum:
    POLL_NANOSECONDS = 100000000

ctypedef struct Workspace:
    Arena arena
    int workers  # the threads that may share an evaluation
    bint polls, stopped
    volatile unsigned char* stop  # set from outside to end a call in another thread, where signals are not seen
    double work


cdef inline void open_workspace(Workspace* space, bint polls) noexcept nogil:
    open_arena(&space.arena)
    space.workers = 1
    space.polls = polls
    space.stopped = False
    space.stop = NULL
    space.work = 0


cdef inline bint _signalled() noexcept with gil:
    return _check_signals() != 0


cdef inline bint interrupted(Workspace* space, double nanoseconds) noexcept nogil:
    """Count some work, by a rough guess of its time, and look for a signal about ten times a second."""
    space.work += nanoseconds
    if space.work >= <double>POLL_NANOSECONDS and space.polls and not space.stopped:
        space.work = 0
        space.stopped = _signalled() if not space.stop else space.stop[0]
    return space.stopped


cdef inline int raise_status(const Workspace* space, Status status) except -1:
    """A signal's own exception is set already."""
    if status == NO_MEMORY:
        raise MemoryError("brcore ran out of memory")
    if status == INTERRUPTED and space.stop:
        raise KeyboardInterrupt
    return -1 if status == INTERRUPTED else 0


cdef inline int close_workspace(Workspace* space, Status status) except -1:
    close_arena(&space.arena)
    return raise_status(space, status)
