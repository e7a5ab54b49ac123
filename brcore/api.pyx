"""The public C API. Its contract is in api.pxd."""

from libc.math cimport INFINITY
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from brcore.likelihood cimport transitions
from brcore.likelihood.layout cimport Layout, in_domain, set_layout
from brcore.likelihood.rows cimport evaluate_rows
from brcore.likelihood.stages cimport evaluate, evaluate_batch
from brcore.likelihood.terms cimport Outside
from brcore.likelihood.transitions cimport MAX_TRANSITIONS, Transitions, counts_are_valid
from brcore.support cimport workspace
from brcore.support.loops cimport select_loops

cdef Outside NO_TERMS = Outside(
    regimes=NULL, covariates=NULL, log_exposures=NULL, weights=NULL, past=NULL, past_rows=NULL
)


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


cdef int _outcome(
    workspace.Workspace* space, workspace.Status status, const Layout* layout, const double* params, int64_t vectors,
    const double* values
) noexcept nogil:
    cdef int64_t i
    workspace.close_arena(&space.arena)
    if status != workspace.OK:
        return NO_MEMORY
    for i in range(vectors):
        if values[i] == -INFINITY and not in_domain(layout, params + i * layout.size):
            return OUTSIDE_DOMAIN
    return OK


cdef int _evaluate(
    const void* prepared, const double* params, int64_t vectors, int count, double* values, double* gradients,
    double* seconds, bint alone=False
) noexcept nogil:
    cdef const Transitions* data = <const Transitions*>prepared
    cdef workspace.Workspace space
    if not (data and params and values and vectors >= 0 and count == data.layout.size):
        return BAD_ARGUMENT
    workspace.open_workspace(&space, False)
    if alone:
        status = evaluate(data, params, select_loops(False), &space, values, NULL)
    else:
        status = evaluate_batch(data, params, vectors, select_loops(False), &space, values, gradients, seconds)
    return _outcome(&space, status, &data.layout, params, vectors, values)


cdef int loglike(const void* data, const double* params, int count, double* value) noexcept nogil:
    return _evaluate(data, params, 1, count, value, NULL, NULL, alone=True)


cdef int score(const void* data, const double* params, int count, double* value, double* gradient) noexcept nogil:
    return score_batch(data, params, 1, count, value, gradient)


cdef int hessian(
    const void* data, const double* params, int count, double* value, double* gradient, double* second
) noexcept nogil:
    return hessian_batch(data, params, 1, count, value, gradient, second)


cdef int loglike_batch(
    const void* data, const double* params, int64_t vectors, int count, double* values
) noexcept nogil:
    return _evaluate(data, params, vectors, count, values, NULL, NULL)


cdef int score_batch(
    const void* data, const double* params, int64_t vectors, int count, double* values, double* gradients
) noexcept nogil:
    return _evaluate(data, params, vectors, count, values, gradients, NULL) if gradients else BAD_ARGUMENT


cdef int hessian_batch(
    const void* data, const double* params, int64_t vectors, int count, double* values, double* gradients,
    double* seconds
) noexcept nogil:
    if not (gradients and seconds):
        return BAD_ARGUMENT
    return _evaluate(data, params, vectors, count, values, gradients, seconds)


cdef int transition_logpmf(
    const int64_t* y, const int64_t* given, int series, int thinning, int innovation, double l, const double* params,
    int count, double* value
) noexcept nogil:
    return logpmf_rows(y, given, 1, series, thinning, innovation, l, params, count, value, NULL)


cdef int logpmf_rows(
    const int64_t* y, const int64_t* given, int64_t rows, int series, int thinning, int innovation, double l,
    const double* params, int count, double* values, double* gradients
) noexcept nogil:
    cdef Layout layout
    cdef workspace.Workspace space
    if not (y and given and rows >= 0 and set_layout(&layout, thinning, innovation, series, l)):
        return BAD_ARGUMENT
    if not (counts_are_valid(y, rows, series) and counts_are_valid(given, rows, series)):
        return BAD_COUNT
    if not (params and values and count == layout.size):
        return BAD_ARGUMENT
    workspace.open_workspace(&space, False)
    status = evaluate_rows(&layout, given, y, params, rows, True, &space, values, gradients)
    return _outcome(&space, status, &layout, params, rows, values)


cdef void free_data(void* data) noexcept nogil:
    if data and not (<Transitions*>data).is_lent:
        transitions.discard(<Transitions*>data)
