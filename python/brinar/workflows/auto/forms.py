"""What `auto` is given, and the forms among which it chooses: the user's terms, with a level and seasons added."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from brinar._limits import MAX_SEASONS, check_limit
from brinar._typing import TableLike
from brinar.data.counts import Counts
from brinar.data.long import widened
from brinar.data.periods import Calendar, Periods
from brinar.data.placing import Rows
from brinar.errors import ParameterError
from brinar.inference.problem import Problem
from brinar.terms.base import Term
from brinar.terms.covariates import Covariates
from brinar.terms.level.term import Level
from brinar.terms.outside import Outside
from brinar.terms.registry import model_terms, outside_values
from brinar.terms.season import Season
from brinar.terms.specification import L_RANGE, Specification, specify

THINNING = "beta-nb"


class Form(NamedTuple):
    level: bool = False
    seasons: tuple[Season, ...] = ()

    def harmonics(self, period: float) -> int:
        return dict(self.seasons).get(period, 0)

    def with_harmonics(self, period: float, harmonics: int) -> "Form":
        seasons = sorted((dict(self.seasons) | {period: harmonics}).items())
        return self._replace(seasons=tuple(Season(*season) for season in seasons if season[1]))

    def __str__(self) -> str:
        seasons = [f"season {period:g} with {count} harmonic{'s' * (count > 1)}" for period, count in self.seasons]
        return f"{'a' if self.level else 'no'} level and {' and '.join(seasons) or 'no season'}"


def union(forms: Iterable[Form]) -> Form:
    """The smallest form that holds them all."""
    whole = Form()
    for form in forms:
        whole = whole._replace(level=whole.level or form.level)
        for period, harmonics in form.seasons:
            whole = whole.with_harmonics(period, max(harmonics, whole.harmonics(period)))
    return whole


def in_form(base: Problem, form: Form, innovation: str) -> Problem:
    """`base` has no terms but the user's own."""
    spec, outside = base.spec, Outside(base.outside)
    covariates = replace(spec.covariates, seasons=form.seasons)
    if form.seasons:
        waves = Covariates(seasons=form.seasons).read(None, Rows(len(base.counts)))
        outside["exog"] = np.hstack([outside.get("exog", waves[:, :0]), waves])
    others = [term for term in spec.terms if term != spec.covariates]
    terms = covariates if covariates.causes() else None, Level() if form.level else None, *others
    spec = specify(THINNING, innovation, base.spec.series, L_RANGE, tuple(filter(None, terms)))
    return Problem(spec, base.counts, outside)


def _periods_to_try(season: object, calendar: Periods) -> tuple[float, ...]:
    if isinstance(season, str) and season == "auto":
        return tuple(calendar.cycles)
    # A tuple is refused, as to a `Model` it means a period and its harmonics.
    periods: Any = () if season is None else season if isinstance(season, list | set) else [season]
    check_limit(len(periods), MAX_SEASONS, "the number of seasons to try")
    if not all(isinstance(each, numbers.Real) and 2 <= float(each) < math.inf for each in periods):
        raise ParameterError(
            f'season must be "auto", None, a period of at least 2, or a list of the periods to try, '
            f"not {season!r:.60}; auto chooses the harmonics itself"
        )
    return tuple(sorted({float(each) for each in periods}))


class Request(NamedTuple):
    """What `auto` is given. Unlike a `Problem`, it need not have a complete row."""

    terms: tuple[Term, ...]  # the user's own
    counts: Counts
    outside: Outside
    periods: tuple[float, ...]

    @classmethod
    def of(
        cls, data: TableLike, season: object = "auto", calendar: Calendar = "open", **outside: TableLike
    ) -> "Request":
        data, outside = widened(data, outside, outside)
        counts, rows = Counts.parse(data, calendar)
        terms, given = model_terms(outside, counts.names, rows)
        request = cls(terms, counts, Outside(), _periods_to_try(season, counts.periods))
        return request._replace(outside=request.spec.read_outside(given, rows))

    @property
    def spec(self) -> Specification:
        return specify(THINNING, "negbin", len(self.counts.names), L_RANGE, self.terms)

    def problem(self) -> Problem:
        return Problem(self.spec, self.counts, self.outside)

    def head(self, rows: int) -> "Request":
        return self._replace(counts=self.counts.head(rows), outside=self.outside.rows(slice(rows)))

    def of_series(self, chosen: list[int]) -> "Request":
        terms, values = tuple(term.of_series(chosen) for term in self.terms), outside_values()
        outside = Outside({name: values[name].of_series(array, chosen) for name, array in self.outside.items()})
        return self._replace(terms=terms, counts=self.counts.of_series(chosen), outside=outside)

    def on_complete_rows(self) -> "Request":
        """With every series missing wherever one is, so that each alone has the transitions of all together."""
        counts, outside = self.counts, Outside(self.outside)
        if counts.missing is not None:
            missing = np.broadcast_to(~counts.complete()[:, None], counts.values.shape)
            counts = replace(counts, values=np.where(missing, 0, counts.values), missing=missing)
        for name, array in outside.items():
            outside[name] = np.where(np.isnan(array).any(axis=1, keepdims=True), np.nan, array)
        return self._replace(counts=counts, outside=outside)
