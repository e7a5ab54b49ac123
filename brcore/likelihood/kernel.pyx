"""The log-likelihood, its score and its Hessian, for prepared transitions."""

import numpy as np

cimport numpy as cnp
from libc.math cimport INFINITY, NAN, log
from libc.stdint cimport int64_t, uint8_t

from brcore.laws cimport innovation as innovations
from brcore.likelihood cimport transitions
from brcore.support.arrays cimport as_doubles, doubles
from brcore.likelihood.common_sum cimport sum_by_common
from brcore.likelihood.evaluation cimport Evaluation
from brcore.likelihood.family cimport (
    MAX_SERIES, Family, add_to_parameters, coefficient_at, in_domain, l_of, link, means_vary, parse_family
)
from brcore.laws.innovation cimport BY_COMMON, BY_TOTAL, Factor
from brcore.support.jets cimport EDGE, clear_slopes
from brcore.support.loops cimport select_loops
from brcore.likelihood.paired cimport add_block
from brcore.laws.thinning cimport Thinning, set_thinning
from brcore.likelihood.total_sum cimport sum_by_total
from brcore.likelihood.window cimport Logs, Move, tabulate
from brcore.support.workspace cimport (
    INTERRUPTED, NO_MEMORY, OK, Arena, Mark, close_workspace, interrupted, open_workspace, release, take, take_bytes
)

cnp.import_array()

# Terms this far below a sum, in logs, do not reach its last bit even if there are hundreds of them.
cdef double NEGLIGIBLE = 42


cdef Status _add_scaled(Evaluation* state, const Logs* logs, int t, Move* moves, double* regressors) noexcept nogil:
    """Add one transition by the sum that works from logs, which takes any counts and any family."""
    cdef const Family* family = state.family
    cdef const Transitions* data = state.data
    cdef Arena* arena = &state.space.arena
    cdef int series = family.series, regime = data.regimes[t], size = family.local_vars, i, j
    cdef const int64_t* counts = data.counts + 2 * <size_t>t * series
    cdef double weight = data.weights[t], depth = NEGLIGIBLE, value
    cdef double log_scales[MAX_SERIES]
    cdef double* gradient = state.local.gradient
    cdef double* hessian = state.local.hessian
    if regressors:
        link(log_scales, regressors, family, state.params, counts, data.covariates + <size_t>t * family.covariates)
        innovations.set_innovation(&state.innovation, &family.innovation, state.params + series, log_scales, state.edge)
    for j in range(series):
        moves[j] = Move(
            j, counts[j], counts[series + j], logs.thinning + regime * series + j,
            innovations.log_rate(&state.innovation, &family.innovation, j),
        )
    if state.order:
        # Near a bound a negligible term can have a large derivative.
        depth -= state.order * log(min(logs.margin, state.innovation.margin))
        clear_slopes(&state.local)
    if not state.innovation.log_norm > -INFINITY:
        value = -INFINITY
    elif family.innovation.coupling == BY_TOTAL:
        value = sum_by_total(logs, moves, depth)
    else:
        value = sum_by_common(logs, moves, depth)
    if arena.failed:
        return NO_MEMORY
    if interrupted(state.space, 100 * series):
        return INTERRUPTED
    value = value + state.innovation.log_norm if value > -INFINITY else -INFINITY
    state.value += weight * value
    if state.logs:
        state.logs[t] = value
    if not state.order:
        return OK
    for i in range(size if hessian else 0):
        for j in range(size):
            hessian[i * size + j] = weight * (hessian[i * size + j] - gradient[i] * gradient[j])
    for i in range(size):
        gradient[i] *= weight
    if add_to_parameters(state.total, &state.local, family, &state.innovation, regime, weight, regressors, arena):
        return OK
    return NO_MEMORY


cdef Status _add_remaining(Evaluation* state) noexcept nogil:
    cdef const Family* family = state.family
    cdef Arena* arena = &state.space.arena
    cdef Move* moves = <Move*>take_bytes(arena, family.series * sizeof(Move))
    cdef double* regressors = take(arena, family.series + family.covariates) if means_vary(family) else NULL
    cdef int unpaired = state.data.unpaired_count, i, t
    cdef Status status
    cdef Logs logs
    if arena.failed or not tabulate(&logs, state):
        return NO_MEMORY
    cdef Mark mark = arena.top
    for i in range(unpaired + state.deferred_count):
        t = state.data.unpaired[i] if i < unpaired else state.deferred[i - unpaired]
        status = _add_scaled(state, &logs, t, moves, regressors)
        release(arena, mark)
        if status != OK:
            return status
    return OK


cdef Status _run(
    const Transitions* data, const double* params, const Loops* loops, Workspace* space, double* value, double* logs,
    Slopes* slopes
) noexcept nogil:
    cdef const Family* family = &data.family
    cdef Arena* arena = &space.arena
    cdef Mark mark = arena.top
    cdef Status status = OK
    cdef Evaluation state
    cdef int regime, size = family.local_vars
    state.data, state.family, state.params, state.loops, state.space = data, family, params, loops, space
    state.order = 0 if not slopes else 2 if slopes.hessian else 1
    state.edge = EDGE if slopes else 0
    state.value, state.logs, state.total = 0, logs, slopes
    state.local.size = size
    state.local.gradient = take(arena, size) if state.order else NULL
    state.local.hessian = take(arena, size * size) if state.order == 2 else NULL
    state.innovation.own = <Factor*>take_bytes(arena, family.series * sizeof(Factor))
    state.deferred = <int*>take_bytes(arena, (data.count - data.unpaired_count) * sizeof(int))
    state.deferred_count = 0
    if arena.failed:
        return NO_MEMORY
    innovations.set_innovation(&state.innovation, &family.innovation, params + family.series, NULL, state.edge)
    for regime in range(family.regimes):
        if status == OK and data.blocks[regime].count:
            status = add_block(&state, regime)
    if status == OK and data.unpaired_count + state.deferred_count:
        status = _add_remaining(&state)
    release(arena, mark)
    value[0] = state.value
    return status


cdef Status evaluate(
    const Transitions* data, const double* params, const Loops* loops, Workspace* space, double* value, double* logs
) noexcept nogil:
    """The log-likelihood, -inf outside the domain. `logs`, unless NULL, receives each distinct transition's."""
    cdef int t
    if in_domain(&data.family, params):
        return _run(data, params, loops, space, value, logs, NULL)
    value[0] = -INFINITY
    for t in range(data.count if logs else 0):
        logs[t] = -INFINITY
    return OK


cdef bint _on_edge(const Family* family, const double* params) noexcept nogil:
    """Whether derivatives are taken at slightly other parameters."""
    cdef bint has_common = family.innovation.coupling == BY_COMMON
    cdef double common = params[2 * family.series] if has_common else 0, coefficient
    cdef Thinning law
    cdef int regime, j
    for j in range(family.series):
        if params[family.series + j] - common < EDGE:
            return True
        for regime in range(family.regimes):
            coefficient = params[coefficient_at(family, regime, j)]
            if set_thinning(&law, family.thinning, coefficient, l_of(family, params), 0) < EDGE:
                return True
    return has_common and common < EDGE


cdef Status differentiate(
    const Transitions* data, const double* params, const Loops* loops, Workspace* space, double* value, Slopes* slopes
) noexcept nogil:
    """The log-likelihood with its derivatives, which are one-sided on a bound and NaN where the value is -inf."""
    cdef Status status = OK
    cdef int i
    value[0] = -INFINITY
    clear_slopes(slopes)
    if in_domain(&data.family, params):
        status = _run(data, params, loops, space, value, NULL, slopes)
        if status == OK and _on_edge(&data.family, params):
            status = _run(data, params, loops, space, value, NULL, NULL)
    if not value[0] > -INFINITY:
        for i in range(slopes.size):
            slopes.gradient[i] = NAN
        for i in range(slopes.size * slopes.size if slopes.hessian else 0):
            slopes.hessian[i] = NAN
    return status


cdef cnp.ndarray _parameters(Likelihood likelihood, values, int most_axes):
    cdef cnp.ndarray array = as_doubles(values)
    cdef int axes = cnp.PyArray_NDIM(array)
    if not 1 <= axes <= most_axes or cnp.PyArray_DIM(array, axes - 1) != likelihood.data.family.size:
        raise ValueError(f"expected {likelihood.data.family.size} parameters, got an array of shape {np.shape(array)}")
    return array


cdef cnp.ndarray _checked_counts(values):
    cdef cnp.ndarray counts = np.ascontiguousarray(np.asarray(values).astype(np.int64, casting="safe", copy=False))
    if cnp.PyArray_NDIM(counts) != 2 or len(counts) > transitions.MAX_TRANSITIONS or not counts.shape[1] < 2 ** 31:
        raise ValueError("counts must be an array of (transitions, series)")
    if not transitions.counts_are_valid(<int64_t*>cnp.PyArray_DATA(counts), counts.shape[0], counts.shape[1]):
        raise ValueError("counts must be non-negative and within the limits")
    return counts


cdef class Likelihood:
    """The log-likelihood of the transitions from each row of `last` to that row of `following`.

    `l` is None if it is a parameter. `regimes` says which transitions are above a threshold. For tests, `portable`
    forgoes the processor's vector instructions and `paired=False` forgoes the fast path.
    """

    def __cinit__(
        self, last, following, str thinning, str innovation, l=None, *, regimes=None, feedback=None, covariates=None,
        bint portable=False, bint paired=True
    ):
        cdef cnp.ndarray before = _checked_counts(last), after = _checked_counts(following), high = None, values = None
        cdef int count = before.shape[0]
        cdef const uint8_t* high_data = NULL
        cdef const double* values_data = NULL
        cdef Family family
        if after.shape[0] != count or after.shape[1] != before.shape[1]:
            raise ValueError("last and following differ in shape")
        if regimes is not None:
            high = np.ascontiguousarray(regimes, dtype=bool)
            if np.shape(high) != (count,):
                raise ValueError("regimes must have one value for each transition")
            high_data = <uint8_t*>cnp.PyArray_DATA(high)
        if covariates is not None:
            values = as_doubles(covariates)
            if cnp.PyArray_NDIM(values) != 2 or values.shape[0] != count or not np.isfinite(values).all():
                raise ValueError("covariates must be finite, with one row for each transition")
            values_data = doubles(values)
        parse_family(
            &family, thinning, innovation, before.shape[1], l, 1 if high is None else 2, feedback,
            0 if values is None else min(values.shape[1], 2 ** 30),
        )
        cdef const int64_t* before_data = <int64_t*>cnp.PyArray_DATA(before)
        cdef const int64_t* after_data = <int64_t*>cnp.PyArray_DATA(after)
        self.loops = select_loops(portable)
        with nogil:
            self.data = transitions.prepare(&family, before_data, after_data, count, high_data, values_data, paired)
        if not self.data:
            raise MemoryError("brcore ran out of memory")

    def __dealloc__(self):
        transitions.discard(self.data)

    @property
    def size(self):
        """The number of parameters."""
        return self.data.family.size

    def loglike(self, params, cnp.ndarray stop=None):
        """A float for one parameter vector, or an array for a batch of them in rows.

        `stop` is an array of one boolean, which another thread may set to interrupt the call.
        """
        cdef cnp.ndarray array = _parameters(self, params, 2), values = None
        cdef const double* vectors = doubles(array)
        cdef double single = 0
        cdef double* out = &single
        cdef cnp.npy_intp count = 1, i = 0
        cdef Status status = OK
        cdef Workspace space
        open_workspace(&space, True)
        if stop is not None and cnp.PyArray_NBYTES(stop):
            space.stop = <unsigned char*>cnp.PyArray_DATA(stop)
        if cnp.PyArray_NDIM(array) == 2:
            count = array.shape[0]
            values = cnp.PyArray_EMPTY(1, &count, cnp.NPY_DOUBLE, False)
            out = doubles(values)
        with nogil:
            while i < count and status == OK:
                status = evaluate(self.data, vectors + i * self.data.family.size, self.loops, &space, out + i, NULL)
                if status == OK and interrupted(&space, 500):
                    status = INTERRUPTED
                i += 1
        close_workspace(&space, status)
        return single if values is None else values

    def loglikeobs(self, params):
        """The log-probability of each transition."""
        cdef cnp.ndarray array = _parameters(self, params, 1)
        cdef cnp.ndarray distinct = np.empty(self.data.count), values = np.empty(self.data.given)
        cdef const double* vector = doubles(array)
        cdef double* logs = doubles(distinct)
        cdef double* out = doubles(values)
        cdef double value
        cdef Status status
        cdef Workspace space
        cdef int t
        with nogil:
            open_workspace(&space, True)
            status = evaluate(self.data, vector, self.loops, &space, &value, logs)
            for t in range(self.data.given):
                out[t] = logs[self.data.index[t]]
        close_workspace(&space, status)
        return values

    def derivatives(self, params, bint hessian=True):
        """The log-likelihood, the score, and the Hessian or None."""
        cdef cnp.ndarray array = _parameters(self, params, 1), second = None
        cdef cnp.npy_intp[2] shape = [self.data.family.size, self.data.family.size]
        cdef cnp.ndarray first = cnp.PyArray_EMPTY(1, shape, cnp.NPY_DOUBLE, False)
        cdef double* gradient = doubles(first)
        cdef Slopes slopes = Slopes(self.data.family.size, gradient, NULL)
        cdef const double* vector = doubles(array)
        cdef double value
        cdef Status status
        cdef Workspace space
        if hessian:
            second = cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, False)
            slopes.hessian = doubles(second)
        with nogil:
            open_workspace(&space, True)
            status = differentiate(self.data, vector, self.loops, &space, &value, &slopes)
        close_workspace(&space, status)
        return value, first, second
