# One period of a block of paths. Each pass draws one kind of variate for all of them, so no draw waits on the last.

# Where a period's regime comes from.
cdef enum Rule:
    GIVEN
    LARGEST
    TOTAL
    ONE_SERIES

# Low enough that a sum over the series does not overflow.
cdef int64_t CEILING = INT64_MAX // 128
# A path has exploded once a count's mean passes this: beyond it a double no longer holds every integer.
cdef double EXPLODED = 9e15
cdef double LARGEST_SIZE = 1e300, LARGEST_LOG = 700
# Below this variance a gamma variable is 1 to the last bit, and its shape could overflow.
cdef double LEAST_BETA = 1e-100

# The arrays that receive the paths. All have the same steps, in elements, and those that are not wanted are NULL.
ctypedef struct Output:
    int64_t* counts
    int64_t* kept
    float* poisson_means
    double* innovation_means
    Py_ssize_t path_step, row_step, series_step

# One series in one path.
ctypedef struct State:
    double size  # the count, which goes on as a real number once it has exploded
    double level
    double weight  # a weighted level's b
    double shared  # the factor from the common level

ctypedef struct Path:
    const double* params
    double l
    const double* scales  # a level's e, for each row and series; NULL without one
    int64_t* counts
    State* states
    Common common

    # Of this period.
    double* regressors
    const double* coefficients
    double phi, common_count

ctypedef struct Sampler:
    Layout layout
    Outside outside
    Rule rule
    int watched  # the series of ONE_SERIES
    double threshold
    Output out

    # A model with a level takes the quick variates. The others keep NumPy's, so that a seed gives what it always has.
    bint quick
    Stream stream
    const Loops* loops
    bitgen_t* bits
    binomial_t binomial

    # The block: its first path, and how many it has.
    Py_ssize_t first
    int count
    Path* paths


cdef inline void _gammas(Sampler* sampler, double* values) noexcept nogil:
    """Turn each path's shape into a gamma variate. A negative one stands for no draw, and stays."""
    cdef int i
    if sampler.quick:
        quick_gammas(&sampler.stream, sampler.loops, values, sampler.count)
        return
    for i in range(sampler.count):
        if values[i] >= 0:
            values[i] = random_standard_gamma(sampler.bits, values[i])


cdef inline void _poissons(Sampler* sampler, double* values) noexcept nogil:
    """Turn each path's mean into a Poisson count. One that is not between 0 and EXPLODED stays."""
    cdef int i
    if sampler.quick:
        quick_poissons(&sampler.stream, sampler.loops, values, sampler.count, EXPLODED)
        return
    for i in range(sampler.count):
        if 0 <= values[i] < EXPLODED:
            values[i] = random_poisson(sampler.bits, values[i])


cdef void _draw_frailties(Sampler* sampler, double* out, int j) noexcept nogil:
    cdef int at = sampler.layout.dependence_at + j, i
    cdef double beta
    for i in range(sampler.count):
        beta = sampler.paths[i].params[at]
        out[i] = 1 / beta if beta > LEAST_BETA else -1
    _gammas(sampler, out)
    for i in range(sampler.count):
        out[i] = sampler.paths[i].params[at] * out[i] if out[i] >= 0 else 1


cdef void _draw_common_counts(Sampler* sampler) noexcept nogil:
    cdef double values[MOST_AT_ONCE]
    cdef int i
    for i in range(sampler.count):
        values[i] = sampler.paths[i].phi if sampler.paths[i].phi > 0 else -1
    _poissons(sampler, values)
    for i in range(sampler.count):
        sampler.paths[i].common_count = max(values[i], 0)


cdef inline int _regime(const Sampler* sampler, const int64_t* counts, Py_ssize_t row) noexcept nogil:
    cdef int64_t level = 0
    cdef int j
    if sampler.rule == GIVEN:
        return sampler.outside.regimes != NULL and sampler.outside.regimes[row] != 0
    if sampler.rule == ONE_SERIES:
        return counts[sampler.watched] > sampler.threshold
    for j in range(sampler.layout.family.series):
        level = max(level, counts[j]) if sampler.rule == LARGEST else level + counts[j]
    return level > sampler.threshold


cdef void _fill_regressors(const Sampler* sampler, Path* path, Py_ssize_t row) noexcept nogil:
    cdef const Layout* layout = &sampler.layout
    cdef int j
    fill_regressors(path.regressors, layout, path.counts, &sampler.outside, row)
    for j in range(layout.terms[<int>FEEDBACK].width):
        if path.counts[j] == CEILING:
            path.regressors[j] = log(path.states[j].size) if layout.feeds_logs else path.states[j].size


cdef inline double _log_exposure(const Sampler* sampler, Py_ssize_t row, int j) noexcept nogil:
    return sampler.outside.log_exposures[row * sampler.layout.family.series + j] if sampler.layout.exposed else 0


cdef inline bint _needs_regressors(const Layout* layout) noexcept nogil:
    """A level's scales hold the effects of all that is known beforehand."""
    return layout.terms[<int>FEEDBACK].width or (means_vary(layout) and not has_level(layout))


cdef void _fill_own_means(const Sampler* sampler, double* out, Py_ssize_t row, int j) noexcept nogil:
    cdef const Layout* layout = &sampler.layout
    cdef const Path* path
    cdef bint regresses = _needs_regressors(layout)
    cdef int delta = delta_at(layout, j), i
    cdef double mean, scale
    for i in range(sampler.count):
        path = sampler.paths + i
        mean = path.params[layout.means_at + j] - path.phi
        scale = path.scales[row * layout.family.series + j] if path.scales else 1
        if not regresses:
            mean *= scale
        elif mean > 0:
            mean *= exp(log_scale(layout, path.params, path.regressors, j) + _log_exposure(sampler, row, j))
        if path.scales:
            mean += path.params[delta] * min(scale * path.states[j].level, LARGEST_SIZE)
        out[i] = mean * path.states[j].shared


cdef void _add_poisson_survivors(Sampler* sampler, double* means, int j) noexcept nogil:
    """Negative binomial survivors are Poisson given a gamma variable, so one draw serves them and the innovation."""
    cdef double alphas[MOST_AT_ONCE]
    cdef double values[MOST_AT_ONCE]
    cdef int count = sampler.count, i
    for i in range(count):
        alphas[i] = sampler.paths[i].coefficients[j]
        if sampler.quick and alphas[i] == 0:
            alphas[i] = -1  # nothing survives, and no released seed needs these draws
    if sampler.layout.family.thinning == BETA_NB:
        for i in range(count):
            values[i] = sampler.paths[i].l + 1 if alphas[i] >= 0 else -1
        _gammas(sampler, alphas)
        _gammas(sampler, values)
        for i in range(count):
            alphas[i] /= fabs(values[i])
    for i in range(count):
        values[i] = sampler.paths[i].states[j].size + 1 if alphas[i] >= 0 else -1
    _gammas(sampler, values)
    for i in range(count):
        means[i] += alphas[i] * values[i] if alphas[i] >= 0 else 0


cdef void _draw_binomial_survivors(Sampler* sampler, int64_t* kept, double* means, int j) noexcept nogil:
    cdef const Path* path
    cdef int i
    for i in range(sampler.count):
        path = sampler.paths + i
        if path.counts[j] == CEILING:
            means[i] += path.coefficients[j] * path.states[j].size
        else:
            kept[i] = random_binomial(sampler.bits, path.coefficients[j], path.counts[j], &sampler.binomial)


cdef bint _move_series(Sampler* sampler, const double* shared_frailties, Py_ssize_t row, int j) noexcept nogil:
    """Returns False if a count has exploded.

    Such a count is CEILING. Its Poisson noise is below rounding, so the other series keep their law.
    """
    cdef Output out = sampler.out
    cdef double own[MOST_AT_ONCE]
    cdef double means[MOST_AT_ONCE]
    cdef double drawn[MOST_AT_ONCE]
    cdef int64_t kept[MOST_AT_ONCE]
    cdef Py_ssize_t at = sampler.first * out.path_step + row * out.row_step + j * out.series_step
    cdef const double* frailties = shared_frailties
    cdef bint countable = True
    cdef Path* path
    cdef int count = sampler.count, i
    _fill_own_means(sampler, own, row, j)
    if sampler.layout.family.innovation.own_betas:
        _draw_frailties(sampler, drawn, j)
        frailties = drawn
    for i in range(count):
        means[i], kept[i] = own[i] * frailties[i] if frailties else own[i], 0
    if sampler.layout.family.thinning == BINOMIAL:
        _draw_binomial_survivors(sampler, kept, means, j)
    else:
        _add_poisson_survivors(sampler, means, j)
    for i in range(count):
        drawn[i] = means[i] if means[i] + kept[i] + sampler.paths[i].common_count < EXPLODED else -1
    _poissons(sampler, drawn)
    for i in range(count):
        path = sampler.paths + i
        if drawn[i] >= 0:
            path.states[j].size = drawn[i] + kept[i] + path.common_count
            path.counts[j] = <int64_t>path.states[j].size
        else:
            path.states[j].size = fmin(means[i] + kept[i] + path.common_count, LARGEST_SIZE)
            path.counts[j], means[i], countable = CEILING, INFINITY, False
        out.counts[at] = path.counts[j]
        if out.poisson_means:
            out.poisson_means[at], out.innovation_means[at] = <float>(means[i] + path.phi), own[i] + path.phi
        if out.kept:
            out.kept[at] = kept[i]
        at += out.path_step
    return countable


cdef inline void _move_level(const Layout* layout, State* state, double rho, double count, double scale) noexcept nogil:
    cdef double counted
    if layout.weighted:
        counted = rho * min(state.level * state.weight, LARGEST_SIZE) + (1 - rho) * count
        state.weight = rho * state.weight + (1 - rho) * scale
        state.level = min(counted / state.weight, LARGEST_SIZE)
    else:
        state.level = rho * state.level + (1 - rho) * min(count / scale, LARGEST_SIZE)


cdef inline void _move_levels(const Layout* layout, Path* path, Py_ssize_t row) noexcept nogil:
    """The common one, and then each series' own."""
    cdef int series = layout.family.series, j
    cdef double total = 0, count, before
    cdef State* state
    if path.common.kappas:
        for j in range(series):
            total += path.common.weights[j] * path.counts[j]
        move_common(&path.common, total, row)
    for j in range(series):
        state = path.states + j
        count, before = state.size, state.shared
        if path.common.kappas:
            state.shared = common_factor(&path.common, j)
            count = path.counts[j] * before / state.shared
        if path.scales:
            _move_level(layout, state, path.params[rho_at(layout, j)], count, path.scales[row * series + j] * before)


cdef bint step(Sampler* sampler, Py_ssize_t row) noexcept nogil:
    """Move the block's paths on by one period, and write them to that row. Returns False if a count has exploded."""
    cdef const Layout* layout = &sampler.layout
    cdef double frailties[MOST_AT_ONCE]
    cdef bint countable = True, shares_frailty = layout.family.innovation.coupling == BY_TOTAL
    cdef Path* path
    cdef int i, j
    for i in range(sampler.count if regime_count(layout) > 1 or _needs_regressors(layout) else 0):
        path = sampler.paths + i
        path.coefficients = path.params + coefficients_at(layout, _regime(sampler, path.counts, row))
        if _needs_regressors(layout):
            _fill_regressors(sampler, path, row)
    if shares_frailty:
        _draw_frailties(sampler, frailties, 0)
    elif layout.family.innovation.coupling == BY_COMMON:
        _draw_common_counts(sampler)
    for j in range(layout.family.series):
        countable &= _move_series(sampler, &frailties[0] if shares_frailty else NULL, row, j)
    for i in range(sampler.count if has_level(layout) or sampler.paths.common.kappas else 0):
        _move_levels(layout, sampler.paths + i, row)
    return countable
