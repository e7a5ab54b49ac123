"""Data of one series each, joined so that their likelihoods add up to that of one model. `stages` does the adding."""

from libc.math cimport NAN
from libc.stdlib cimport calloc, malloc

from brcore.laws.innovation cimport NEGBIN, POISSON
from brcore.likelihood.layout cimport (
    COVARIATES, FEEDBACK, MAX_PARAMETERS, TERMS, Layout, Term, add_term, coefficients_at, delta_at, gamma_at, has_level,
    l_at, regime_count, rho_at, set_layout
)
from brcore.likelihood.sums.family cimport MAX_SERIES
from brcore.likelihood.transitions cimport MAX_TRANSITIONS, discard


cdef bint _same_laws(const Layout* one, const Layout* other) noexcept:
    if one.family.thinning != other.family.thinning or one.family.innovation.kind != other.family.innovation.kind:
        return False
    if one.family.by_l or other.family.by_l:
        return one.family.by_l == other.family.by_l
    return one.l == other.l


cdef bint _same_terms(const Layout* one, const Layout* other) noexcept:
    cdef int term
    for term in range(<int>TERMS):
        if one.terms[term].width != other.terms[term].width:
            return False
        if one.terms[term].width and one.terms[term].at != other.terms[term].at:
            return False
    return one.exposed == other.exposed and one.weighted == other.weighted


cdef int _check_part(const Transitions* part, const Layout* first) except -1:
    cdef const Layout* layout = &part.layout
    if part.parts or layout.family.series != 1:
        raise ValueError("each part must have one series, and not be joined itself")
    if layout.family.innovation.kind not in (NEGBIN, POISSON) or layout.terms[<int>FEEDBACK].width:
        raise ValueError("each part must have the innovation negbin or poisson, and no feedback")
    if not _same_laws(layout, first):
        raise ValueError("the parts must have the same thinning, innovation and l")
    if not _same_terms(layout, first):
        raise ValueError("the parts must have the same terms, of the same widths and in the same order")
    return 0


cdef int _lay_out(Layout* whole, const Layout* part, int series) except -1:
    """The layout of the ordinary model that has a part's laws and terms for so many series."""
    cdef double l = NAN if part.family.by_l else part.l
    cdef int at, term
    if not set_layout(whole, part.family.thinning, part.family.innovation.kind, series, l):
        raise ValueError(f"expected 1 to {<int>MAX_SERIES} parts")
    whole.exposed, whole.weighted = part.exposed, part.weighted
    for at in range(part.terms_at, part.size):
        for term in range(<int>TERMS):
            if part.terms[term].width and part.terms[term].at == at:
                if not add_term(whole, <Term>term, part.terms[term].width):
                    raise ValueError(f"joined, the model has more than {<int>MAX_PARAMETERS} parameters")
    return 0


cdef void _fill_places(int* places, const Layout* whole, const Layout* part, int j) noexcept:
    cdef int regime, c
    for regime in range(regime_count(part)):
        places[coefficients_at(part, regime)] = coefficients_at(whole, regime) + j
    places[part.means_at] = whole.means_at + j
    if part.family.innovation.own_betas:
        places[part.dependence_at] = whole.dependence_at + j
    for c in range(part.terms[<int>COVARIATES].width):
        places[gamma_at(part, 0, c)] = gamma_at(whole, j, c)
    if has_level(part):
        places[delta_at(part, 0)] = delta_at(whole, j)
        places[rho_at(part, 0)] = rho_at(whole, j)
    if part.family.by_l:
        places[l_at(part)] = l_at(whole)


cdef Transitions* join(const Transitions** parts, int count) except NULL:
    """Data that points to one or more parts, which must outlive it."""
    cdef const Layout* first = &parts[0].layout
    cdef Layout layout
    cdef size_t given = 0
    cdef int j, t
    for j in range(count):
        _check_part(parts[j], first)
        given += parts[j].given
    if given > MAX_TRANSITIONS:
        raise ValueError(f"joined, the parts have more than {<int>MAX_TRANSITIONS} transitions")
    _lay_out(&layout, first, count)
    cdef Transitions* data = <Transitions*>calloc(1, sizeof(Transitions))
    if data:
        data.layout = layout
        data.parts = <const Transitions**>malloc(count * sizeof(Transitions*))
        data.places = <int*>malloc(count * first.size * sizeof(int))
        data.index = <int*>malloc((given + 1) * sizeof(int))  # one more, since malloc(0) may return NULL
    if not (data and data.parts and data.places and data.index):
        discard(data)
        raise MemoryError("brcore ran out of memory")
    for j in range(count):
        data.parts[j] = parts[j]
        _fill_places(data.places + j * first.size, &layout, first, j)
        for t in range(parts[j].given):
            data.index[data.given + t] = data.count + parts[j].index[t]
        data.given += parts[j].given
        data.count += parts[j].count
    return data
