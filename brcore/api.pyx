"""The public C API. Its contract is in api.pxd."""

from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from brcore.likelihood cimport transitions
from brcore.likelihood.layout cimport Layout, in_domain, set_layout
from brcore.likelihood.stages cimport differentiate, evaluate
from brcore.likelihood.terms cimport Outside
from brcore.likelihood.transitions cimport MAX_TRANSITIONS, Transitions, counts_are_valid
from brcore.support cimport workspace
from brcore.support.loops cimport select_loops
from brcore.support.slopes cimport Slopes

cdef Outside NO_TERMS = Outside(regimes=NULL, covariates=NULL, log_exposures=NULL, past=NULL, past_rows=NULL)


cdef int api_version() noexcept nogil:
    return API_VERSION


cdef int _check_row(const int64_t* row, int series) noexcept nogil:
    """OK, MISSING or BAD_COUNT."""
    cdef int status = OK, j
    for j in range(series):
        if row[j] == MISSING:
            status = MISSING
        elif not counts_are_valid(row + j, 1, 1):
            return BAD_COUNT
    return BAD_COUNT if status == OK and not counts_are_valid(row, 1, series) else status


cdef int prepare(
    void** data, const int64_t* counts, int64_t rows, int series, int thinning, int innovation, double l
) noexcept nogil:
    cdef Layout layout
    cdef int status, before = MISSING, kept = 0
    cdef int64_t t
    if not data:
        return BAD_ARGUMENT
    data[0] = NULL
    if not (counts and 2 <= rows <= MAX_TRANSITIONS):
        return BAD_ARGUMENT
    if not set_layout(&layout, thinning, innovation, series, l):
        return BAD_ARGUMENT
    cdef int64_t* last = <int64_t*>malloc(2 * rows * series * sizeof(int64_t))
    if not last:
        return NO_MEMORY
    cdef int64_t* following = last + rows * series
    for t in range(rows):
        status = _check_row(counts + t * series, series)
        if status == BAD_COUNT:
            free(last)
            return BAD_COUNT
        if status == OK and before == OK:
            memcpy(last + <size_t>kept * series, counts + (t - 1) * series, series * sizeof(int64_t))
            memcpy(following + <size_t>kept * series, counts + t * series, series * sizeof(int64_t))
            kept += 1
        before = status
    if kept:
        data[0] = transitions.prepare(&layout, last, following, kept, &NO_TERMS, paired=True)
    free(last)
    if not kept:
        return BAD_ARGUMENT
    return OK if data[0] else NO_MEMORY


cdef int parameter_count(const void* data) noexcept nogil:
    return (<const Transitions*>data).layout.size if data else -1


cdef int _evaluate(
    const Transitions* data, const double* params, int count, double* value, double* gradient
) noexcept nogil:
    cdef workspace.Workspace space
    cdef workspace.Status status
    cdef Slopes slopes = Slopes(count, gradient, NULL)
    if not (data and params and value and count == data.layout.size):
        return BAD_ARGUMENT
    workspace.open_workspace(&space, False)
    if gradient:
        status = differentiate(data, params, select_loops(False), &space, value, &slopes)
    else:
        status = evaluate(data, params, select_loops(False), &space, value, NULL)
    workspace.close_arena(&space.arena)
    if status != workspace.OK:
        return NO_MEMORY
    return OK if in_domain(&data.layout, params) else OUTSIDE_DOMAIN


cdef int loglike(const void* data, const double* params, int count, double* value) noexcept nogil:
    return _evaluate(<const Transitions*>data, params, count, value, NULL)


cdef int score(const void* data, const double* params, int count, double* value, double* gradient) noexcept nogil:
    return _evaluate(<const Transitions*>data, params, count, value, gradient) if gradient else BAD_ARGUMENT


cdef int transition_logpmf(
    const int64_t* y, const int64_t* given, int series, int thinning, int innovation, double l, const double* params,
    int count, double* value
) noexcept nogil:
    cdef Layout layout
    if not (y and given and set_layout(&layout, thinning, innovation, series, l)):
        return BAD_ARGUMENT
    if not (counts_are_valid(y, 1, series) and counts_are_valid(given, 1, series)):
        return BAD_COUNT
    cdef Transitions* data = transitions.prepare(&layout, given, y, 1, &NO_TERMS, paired=False)
    cdef int status = _evaluate(data, params, count, value, NULL) if data else NO_MEMORY
    transitions.discard(data)
    return status


cdef void free_data(void* data) noexcept nogil:
    transitions.discard(<Transitions*>data)
