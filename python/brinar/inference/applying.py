"""A fit's parameters on other data."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from brinar._typing import TableLike
from brinar._warn import warn
from brinar.data.long import widened
from brinar.inference.fit import GIVEN, Fit
from brinar.inference.problem import Problem
from brinar.inference.selection import without_left_out


def applied(fit: Fit, new_data: TableLike, given: Mapping[str, TableLike]) -> Fit:
    fit = fit.source or fit
    old = fit.problem
    new_data, given = widened(new_data, given, given, old.counts.names)
    counts, rows, first = old.counts.replaced(without_left_out(fit.selection, new_data, "the new data"))
    spec = old.spec.fitted_on(None)
    spec = spec.changed(terms=tuple(term.starting_at(first, old.counts.periods) for term in spec.terms))
    outside = spec.read_outside(given, rows)
    if spec.pattern:
        # In the periods that were fitted, a pattern is the one that was learnt there, and not its forecast.
        keyword, places = spec.pattern.value.keyword, first + np.arange(len(counts))
        were_fitted = (places >= 0) & (places < len(old.counts))
        outside[keyword][were_fitted] = old.outside[keyword][places[were_fitted]]
    problem = Problem(spec, counts, outside)
    llf = problem.likelihood.loglike(fit.params)
    if llf == -math.inf < fit.llf:
        warn("the new data is impossible under these parameters")
    source = None if fit.method == GIVEN else fit.as_fitted()
    return replace(fit, problem=problem, llf=llf, fitted_rows=None, source=source)
