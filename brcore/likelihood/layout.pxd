from brcore.likelihood.sums.family cimport Family

cdef enum:
    MAX_PARAMETERS = 20000

cdef enum Term:
    REGIMES
    FEEDBACK
    COVARIATES
    LEVEL  # every delta, and then every rho
    TERMS

# A term's parameters: `width` for the first series, then as many for the second, and so on. An absent term has none.
ctypedef struct Place:
    int at, width

# The parameter vector: the coefficients, the means, the dependence, each term as it was added, and l if it is free.
ctypedef struct Layout:
    Family family
    int means_at, dependence_at, terms_at, size
    Place terms[<int>TERMS]
    bint feeds_logs  # feedback is from log1p of the last counts, and not from the counts themselves
    bint exposed  # whether an exposure, which has no parameter, multiplies the means
    bint weighted  # whether the level smooths the counts and e apart, and not their ratio
    double l  # unless it is free

cdef bint set_layout(Layout* layout, int thinning, int innovation, int series, double l) noexcept nogil
cdef bint add_term(Layout* layout, Term term, Py_ssize_t width) noexcept nogil
cdef bint in_domain(const Layout* layout, const double* params) noexcept nogil
cdef bint on_edge(const Layout* layout, const double* params) noexcept nogil


cdef inline int l_at(const Layout* layout) noexcept nogil:
    return layout.size - 1


cdef inline double l_of(const Layout* layout, const double* params) noexcept nogil:
    return params[l_at(layout)] if layout.family.by_l else layout.l


cdef inline int regime_count(const Layout* layout) noexcept nogil:
    return 1 + layout.terms[<int>REGIMES].width


cdef inline int coefficients_at(const Layout* layout, int regime) noexcept nogil:
    return layout.terms[<int>REGIMES].at if regime else 0


cdef inline int regressor_count(const Layout* layout) noexcept nogil:
    """The regressors of the log means are the counts fed back, then the covariates, whatever the order of the terms."""
    return layout.terms[<int>FEEDBACK].width + layout.terms[<int>COVARIATES].width


cdef inline bint has_level(const Layout* layout) noexcept nogil:
    return layout.terms[<int>LEVEL].width > 0


cdef inline bint rows_differ(const Layout* layout) noexcept nogil:
    """Whether transitions with equal counts can have different means."""
    return layout.terms[<int>COVARIATES].width > 0 or layout.exposed or has_level(layout)


cdef inline bint means_vary(const Layout* layout) noexcept nogil:
    return layout.terms[<int>FEEDBACK].width > 0 or rows_differ(layout)


cdef inline int delta_at(const Layout* layout, int j) noexcept nogil:
    return layout.terms[<int>LEVEL].at + j


cdef inline int rho_at(const Layout* layout, int j) noexcept nogil:
    return delta_at(layout, j) + layout.family.series


cdef inline int gamma_at(const Layout* layout, int j, int covariate) noexcept nogil:
    return layout.terms[<int>COVARIATES].at + j * layout.terms[<int>COVARIATES].width + covariate


cdef inline int effect_at(const Layout* layout, int j, int regressor) noexcept nogil:
    """The parameter by which a regressor acts on series j."""
    cdef const Place* feedback = &layout.terms[<int>FEEDBACK]
    if regressor < feedback.width:
        return feedback.at + j * feedback.width + regressor
    return gamma_at(layout, j, regressor - feedback.width)
