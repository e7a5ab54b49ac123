"""Threads that share the pieces of one evaluation. They start and end within it, and never hold the GIL."""

from cpython.pythread cimport WAIT_LOCK, PyThread_acquire_lock, PyThread_release_lock

from brcore.support.workspace cimport (
    INTERRUPTED, OK, POLL_NANOSECONDS, close_arena, interrupted, open_workspace, take_bytes
)

cdef extern from "pythread.h" nogil:
    const unsigned long PYTHREAD_INVALID_THREAD_ID
    unsigned long PyThread_start_new_thread(void (*function)(void*) noexcept nogil, void* argument)
    PyThread_type_lock PyThread_allocate_lock()
    void PyThread_free_lock(PyThread_type_lock lock)
    bint PyThread_acquire_lock_timed(PyThread_type_lock lock, long long microseconds, bint interruptible)

ctypedef struct Helper:
    Work work
    void* job
    Queue* queue
    volatile unsigned char* stop
    PyThread_type_lock running  # held until it is done
    Status status


cdef int next_piece(Queue* queue) noexcept nogil:
    """The last piece that no thread has taken, since the later ones tend to be longer; or else -1."""
    if queue.lock:
        PyThread_acquire_lock(queue.lock, WAIT_LOCK)
    cdef int piece = queue.left - 1
    queue.left = max(piece, 0)
    if queue.lock:
        PyThread_release_lock(queue.lock)
    return piece


cdef void _help(void* argument) noexcept nogil:
    cdef Helper* helper = <Helper*>argument
    cdef Workspace space
    open_workspace(&space, True)
    space.stop = helper.stop
    helper.status = helper.work(helper.job, helper.queue, &space)
    close_arena(&space.arena)
    PyThread_release_lock(helper.running)


cdef bint _start(Helper* helper) noexcept nogil:
    helper.running = PyThread_allocate_lock()
    if not helper.running:
        return False
    PyThread_acquire_lock(helper.running, WAIT_LOCK)
    if PyThread_start_new_thread(_help, helper) != PYTHREAD_INVALID_THREAD_ID:
        return True
    _free_held(helper.running)
    return False


cdef inline void _free_held(PyThread_type_lock lock) noexcept nogil:
    PyThread_release_lock(lock)
    PyThread_free_lock(lock)


cdef Status share_out(Work work, void* job, int pieces, Workspace* space) noexcept nogil:
    """Run `work` in this thread and in up to `space.workers` in all. Those that cannot start leave more to the rest."""
    cdef int workers = space.workers, wanted = min(workers, pieces) - 1, started = 0, i
    cdef Queue queue = Queue(pieces, NULL)
    if wanted > 0:
        queue.lock = PyThread_allocate_lock()
    if not queue.lock:
        return work(job, &queue, space)
    cdef Helper* helpers = <Helper*>take_bytes(&space.arena, wanted * sizeof(Helper))
    cdef volatile unsigned char stop = False  # only this thread hears Ctrl-C, so it tells the others
    while helpers and started < wanted:
        helpers[started] = Helper(work, job, &queue, &stop, NULL, OK)
        if not _start(helpers + started):
            break
        started += 1
    space.workers = 1
    cdef Status status = work(job, &queue, space)
    space.workers = workers
    for i in range(started):
        stop = status != OK
        while not PyThread_acquire_lock_timed(helpers[i].running, POLL_NANOSECONDS // 1000, False):
            if status == OK and interrupted(space, POLL_NANOSECONDS):
                status, stop = INTERRUPTED, True
        _free_held(helpers[i].running)
        if status == OK:
            status = helpers[i].status
    PyThread_free_lock(queue.lock)
    return status
