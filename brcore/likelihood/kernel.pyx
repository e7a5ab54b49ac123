"""The likelihood as Python sees it: arguments checked and turned into pointers. The work is in `stages`."""

import numpy as np

cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_New, PyCapsule_SetContext
from cpython.ref cimport Py_INCREF, Py_XDECREF, PyObject
from libc.math cimport NAN, isfinite
from libc.stdint cimport INT32_MAX, int64_t, uint8_t
from libc.string cimport memset

from brcore.laws.innovation cimport innovation_code
from brcore.laws.thinning cimport thinning_code
from brcore.likelihood cimport transitions
from brcore.likelihood.joining cimport join
from brcore.likelihood.layout cimport COVARIATES, FEEDBACK, LEVEL, MAX_PARAMETERS, REGIMES, add_term, set_layout
from brcore.likelihood.levels cimport Past, read_past
from brcore.likelihood.stages cimport evaluate, evaluate_batch
from brcore.likelihood.sums.family cimport ALWAYS, MAX_SERIES, NEVER
from brcore.support.arrays cimport as_doubles, doubles
from brcore.support.loops cimport select_loops
from brcore.support.workspace cimport Status, Workspace, close_workspace, open_workspace

cnp.import_array()

# In place of the counts, it makes a Likelihood without data, for `joined` to fill. Python cannot reach it.
cdef object TO_BE_JOINED = object()


cdef list read_model(
    Layout* layout, Outside* outside, str thinning, str innovation, Py_ssize_t series, l, terms, Py_ssize_t rows
):
    """Lay out the laws and then each term in turn. Returns the arrays that `outside` points into, to be kept alive."""
    cdef list arrays = []
    cdef cnp.ndarray values
    cdef double fixed_l = NAN if l is None else l
    cdef bint fits
    if not set_layout(layout, thinning_code(thinning), innovation_code(innovation), min(series, INT32_MAX), fixed_l):
        raise ValueError(f"no {thinning} + {innovation} model has {series} series and l = {l}")
    memset(outside, 0, sizeof(Outside))
    if terms is None:
        return arrays
    if not hasattr(terms, "items"):
        raise TypeError("terms must be a mapping")
    for name, given in terms.items():
        if name == "regimes":
            values = np.ascontiguousarray(given, dtype=bool)
            if given is None or cnp.PyArray_NDIM(values) != 1 or values.shape[0] != rows:
                raise ValueError("regimes must have one value for each transition")
            arrays.append(values)
            outside.regimes = <uint8_t*>cnp.PyArray_DATA(values)
            fits = add_term(layout, REGIMES, 1)
        elif name == "feedback":
            if not isinstance(given, str) or given not in ("identity", "log1p"):
                raise ValueError(f"unknown feedback {given!r}")
            layout.feeds_logs = given == "log1p"
            fits = add_term(layout, FEEDBACK, series)
        elif name == "covariates":
            values = as_doubles(given)
            if cnp.PyArray_NDIM(values) != 2 or values.shape[0] != rows:
                raise ValueError("covariates must have one row for each transition")
            arrays.append(values)
            outside.covariates = doubles(values)
            fits = add_term(layout, COVARIATES, values.shape[1])
        elif name == "exposure":
            values = as_doubles(given)
            if np.shape(values) != (rows, series) or not (np.isfinite(values) & (values > 0)).all():
                raise ValueError("an exposure must be finite and above 0, for each transition and series")
            arrays.append(np.log(values))
            outside.log_exposures = doubles(arrays[-1])
            fits = layout.exposed = True
        elif name in ("level", "weighted_level"):
            if layout.terms[<int>LEVEL].width:
                raise ValueError("a model has a level or a weighted level, not both")
            layout.weighted = name == "weighted_level"
            fits = add_term(layout, LEVEL, 2)
        else:
            raise ValueError(f"unknown term {name!r}")
        if not fits:
            raise ValueError(f"with {name}, the model has more than {<int>MAX_PARAMETERS} parameters")
    return arrays


cdef cnp.ndarray _parameters(Likelihood likelihood, values, int most_axes):
    cdef cnp.ndarray array = as_doubles(values)
    cdef int axes = cnp.PyArray_NDIM(array)
    if not 1 <= axes <= most_axes or cnp.PyArray_DIM(array, axes - 1) != likelihood.data.layout.size:
        raise ValueError(f"expected {likelihood.data.layout.size} parameters, got an array of shape {np.shape(array)}")
    return array


cdef cnp.ndarray checked_counts(values):
    cdef cnp.ndarray counts = np.ascontiguousarray(np.asarray(values).astype(np.int64, casting="safe", copy=False))
    if cnp.PyArray_NDIM(counts) != 2 or len(counts) > transitions.MAX_TRANSITIONS or counts.shape[1] > INT32_MAX:
        raise ValueError("counts must be an array of (transitions, series)")
    if not transitions.counts_are_valid(<int64_t*>cnp.PyArray_DATA(counts), counts.shape[0], counts.shape[1]):
        raise ValueError("counts must be non-negative and within the limits")
    return counts


cdef cnp.ndarray _past_rows(values, Py_ssize_t count, const Past* past):
    cdef cnp.ndarray rows = np.ascontiguousarray(np.asarray(values).astype(np.int64, casting="safe", copy=False))
    if np.shape(rows) != (count,) or not ((rows >= 0) & (rows < past.rows)).all():
        raise ValueError("a level needs the row that each transition enters")
    return rows


cdef _evaluated(
    Likelihood likelihood, cnp.ndarray params, double* gradients, double* hessians, cnp.ndarray stop, int workers
):
    """The value of one vector, or the values of a batch."""
    cdef cnp.ndarray values = None
    cdef const double* vectors = doubles(params)
    cdef double single = 0
    cdef double* out = &single
    cdef cnp.npy_intp count = 1
    cdef Status status
    cdef Workspace space
    cdef bint is_batch = cnp.PyArray_NDIM(params) == 2
    if is_batch:
        count = params.shape[0]
        values = cnp.PyArray_EMPTY(1, &count, cnp.NPY_DOUBLE, False)
        out = doubles(values)
    open_workspace(&space, True)
    space.workers = workers
    if stop is not None and cnp.PyArray_NBYTES(stop):
        space.stop = <unsigned char*>cnp.PyArray_DATA(stop)
    with nogil:
        if is_batch or gradients:
            status = evaluate_batch(likelihood.data, vectors, count, likelihood.loops, &space, out, gradients, hessians)
        else:
            status = evaluate(likelihood.data, vectors, likelihood.loops, &space, out, NULL)
    close_workspace(&space, status)
    return single if values is None else values


cdef void _let_go(object capsule) noexcept:
    Py_XDECREF(<PyObject*>PyCapsule_GetContext(capsule))


cdef class Likelihood:
    """The log-likelihood of the transitions from each row of `last` to that row of `following`.

    `l` is None if it is a parameter. `terms` maps any of "regimes" (whether each transition is above a threshold),
    "feedback" ("identity" or "log1p"), "covariates" and "exposure" (a row for each transition) and "level" to its
    value. A level's is the first four arguments of `levels_after`, then the row of them that each transition enters.
    "weighted_level" may stand in its place, with the same value and parameters.
    The parameters are the laws', then each term's in the order of `terms`, then l. `weights` multiply the transitions'
    log-probabilities.

    For tests, `portable` forgoes the processor's own vector instructions, `narrow` forgoes AVX-512, and `paired=False`
    the sums in plain doubles. `sampled` says whether those in logs take a sample of their terms wherever they can
    (True), never (False), or where that is faster.
    """

    def __cinit__(
        self, last, following, str thinning, str innovation, l=None, terms=None, *, weights=None,
        bint portable=False, bint narrow=False, bint paired=True, sampled=None
    ):
        if last is TO_BE_JOINED:
            return
        cdef cnp.ndarray before = checked_counts(last), after = checked_counts(following)
        cdef Py_ssize_t count = before.shape[0], i
        cdef Layout layout
        cdef Outside outside
        cdef Past past
        if after.shape[0] != count or after.shape[1] != before.shape[1]:
            raise ValueError("last and following differ in shape")
        _arrays = read_model(&layout, &outside, thinning, innovation, before.shape[1], l, terms, count)
        if layout.terms[<int>LEVEL].width:
            counts, covariates, exposure, window, entered = terms["weighted_level" if layout.weighted else "level"]
            self.past_arrays = read_past(&past, &layout, counts, covariates, exposure, window)
            entered = _past_rows(entered, count, &past)
            outside.past, outside.past_rows = &past, <int64_t*>cnp.PyArray_DATA(entered)
        if weights is not None:
            weights = as_doubles(weights)
            if np.shape(weights) != (count,) or not (np.isfinite(weights) & (weights > 0)).all():
                raise ValueError("expected a finite weight above 0 for each transition")
            outside.weights = doubles(weights)
        if sampled is not None:
            layout.family.sampling = ALWAYS if sampled else NEVER
        for i in range(count * layout.terms[<int>COVARIATES].width):
            if not isfinite(outside.covariates[i]):
                raise ValueError("covariates must be finite")
        cdef const int64_t* before_data = <int64_t*>cnp.PyArray_DATA(before)
        cdef const int64_t* after_data = <int64_t*>cnp.PyArray_DATA(after)
        self.loops = select_loops(portable, narrow)
        with nogil:
            self.data = transitions.prepare(&layout, before_data, after_data, count, &outside, paired)
        if not self.data:
            raise MemoryError("brcore ran out of memory")
        self.data.is_lent = True

    def __dealloc__(self):
        transitions.discard(self.data)

    @property
    def size(self):
        """The number of parameters."""
        return self.data.layout.size

    def loglike(self, params, cnp.ndarray stop=None, int workers=1):
        """A float for one parameter vector, or an array for a batch of them in rows.

        `stop` is an array of one boolean, which another thread may set to interrupt the call. `workers` threads
        share each evaluation, if it is long.
        """
        return _evaluated(self, _parameters(self, params, 2), NULL, NULL, stop, workers)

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

    def derivatives(self, params, bint hessian=True, cnp.ndarray stop=None, int workers=1):
        """The log-likelihood, the score, and the Hessian or None, with the arguments of `loglike`."""
        cdef cnp.ndarray array = _parameters(self, params, 2)
        cdef int axes = cnp.PyArray_NDIM(array)
        cdef cnp.npy_intp[3] shape = [array.shape[0], self.data.layout.size, self.data.layout.size]
        cdef cnp.ndarray first = cnp.PyArray_EMPTY(axes, shape, cnp.NPY_DOUBLE, False)
        cdef cnp.ndarray second = cnp.PyArray_EMPTY(axes + 1, shape, cnp.NPY_DOUBLE, False) if hessian else None
        value = _evaluated(self, array, doubles(first), doubles(second) if hessian else NULL, stop, workers)
        return value, first, second

    def capsule(self):
        """The prepared data, for the C API. The capsule keeps this object alive."""
        capsule = PyCapsule_New(self.data, b"brcore.data", _let_go)
        PyCapsule_SetContext(capsule, <void*>self)
        Py_INCREF(self)
        return capsule


def joined(parts):
    """The sum of some likelihoods of one series each, with the parameters of the ordinary model of all those series.

    The parts have the same laws, l and terms, with the innovation "negbin" or "poisson" and no feedback. Each has its
    own transitions and outside values. `loglikeobs` gives the parts' values one after another.
    """
    cdef tuple members = tuple(parts)
    cdef const Transitions* prepared[MAX_SERIES]
    cdef int j
    if not 1 <= len(members) <= MAX_SERIES:
        raise ValueError(f"expected 1 to {<int>MAX_SERIES} parts")
    for j in range(len(members)):
        if not isinstance(members[j], Likelihood):
            raise TypeError("each part must be a Likelihood")
        prepared[j] = (<Likelihood>members[j]).data
    cdef Likelihood whole = Likelihood(TO_BE_JOINED, None, "", "")
    whole.parts, whole.loops = members, (<Likelihood>members[0]).loops
    whole.data = join(prepared, len(members))
    whole.data.is_lent = True
    return whole
