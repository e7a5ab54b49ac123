"""Where each parameter sits, and which values are valid."""

from libc.math cimport isfinite, isnan
from libc.string cimport memset

from brcore.laws cimport innovation as innovations, thinning as thinnings
from brcore.likelihood.sums.family cimport set_family
from brcore.support.jets cimport EDGE


cdef bint set_layout(Layout* layout, int thinning, int innovation, int series, double l) noexcept nogil:
    """Lay out a model without terms, in which an l of NaN is free. Returns False if there is no such model."""
    cdef bint has_l = thinning == thinnings.BETA_NB, free_l = has_l and isnan(l)
    memset(layout, 0, sizeof(Layout))
    if has_l and not free_l and not thinnings.is_valid(thinning, 0, l):
        return False
    if not set_family(&layout.family, thinning, innovation, series, free_l):
        return False
    layout.l = l if has_l else 0
    layout.means_at = series
    layout.dependence_at = layout.means_at + series
    layout.terms_at = layout.dependence_at + layout.family.innovation.dependence
    layout.size = layout.terms_at + 1 if free_l else layout.terms_at
    return True


cdef bint add_term(Layout* layout, Term term, Py_ssize_t width) noexcept nogil:
    """Put `width` parameters for each series after those of the earlier terms. Returns False if that is too many."""
    if width > (MAX_PARAMETERS - layout.size) // layout.family.series:
        return False
    layout.terms[<int>term] = Place(at=l_at(layout) if layout.family.by_l else layout.size, width=width)
    layout.size += layout.family.series * width
    return True


cdef bint in_domain(const Layout* layout, const double* params) noexcept nogil:
    cdef const Family* family = &layout.family
    cdef double l = l_of(layout, params)
    cdef int regime, i
    for regime in range(regime_count(layout)):
        for i in range(family.series):
            if not thinnings.is_valid(family.thinning, params[coefficients_at(layout, regime) + i], l):
                return False
    for i in range(layout.terms_at, layout.size):
        if not isfinite(params[i]):
            return False
    for i in range(family.series if has_level(layout) else 0):
        if params[delta_at(layout, i)] < 0 or not 0 <= params[rho_at(layout, i)] < 1:
            return False
    return innovations.is_valid(&family.innovation, params + layout.means_at, params + layout.dependence_at)


cdef bint on_edge(const Layout* layout, const double* params) noexcept nogil:
    """Whether a parameter is so near a bound that derivatives are taken at a slightly other value."""
    cdef const Family* family = &layout.family
    cdef double common = innovations.common_mean(&family.innovation, params + layout.dependence_at), coefficient
    cdef thinnings.Thinning law
    cdef int regime, j
    for j in range(family.series):
        if params[layout.means_at + j] - common < EDGE:
            return True
        for regime in range(regime_count(layout)):
            coefficient = params[coefficients_at(layout, regime) + j]
            if thinnings.set_thinning(&law, family.thinning, coefficient, l_of(layout, params), 0) < EDGE:
                return True
    return family.innovation.coupling == innovations.BY_COMMON and common < EDGE
