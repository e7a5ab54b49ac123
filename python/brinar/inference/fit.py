"""What an estimator returns. A `Results` holds one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from brinar._limits import check_few_series
from brinar._typing import Floats, Ints
from brinar._warn import warn
from brinar.chain.dynamics import Dynamics
from brinar.chain.routes import Origin
from brinar.errors import DataError, ParameterError, UnsupportedError
from brinar.inference.problem import Problem, typical_in_gaps
from brinar.inference.selection import Selection, left_out_words
from brinar.terms.level.term import LEVELS, with_state
from brinar.terms.outside import Outside

# The method of parameters that were not estimated.
GIVEN = "given"


@dataclass(frozen=True, eq=False)
class Fit:
    problem: Problem  # with any threshold at its estimate
    method: str
    params: Floats
    # NaN in the row and column of a parameter that is fixed, on a bound or unidentified. Shrunk estimates have only
    # each series' own block, along a first axis.
    cov: Floats
    llf: float
    converged: bool = True
    at_bound: tuple[str, ...] = ()
    fixed: tuple[str, ...] = ()
    unidentified: tuple[str, ...] = ()
    threshold_estimated: bool = False
    notes: tuple[str, ...] = ()  # doubts that follow from nothing above
    fitted_rows: int | None = None  # how many rows the estimates came from, if more have been appended
    selection: Selection | None = None
    effective: int | None = None  # how many parameters the estimates amount to, if they are shrunk
    loadings: Floats | None = None  # of the series' shocks on their factors, if they are correlated
    source: "Fit | None" = None  # the fit that the estimates came from, if that was on other data
    draws: Floats | None = None  # rows of parameters that forecasts take, in place of draws from `cov`

    @cached_property
    def parts(self) -> list["Fit"]:
        """One for each series if they are separate problems, and otherwise this fit alone."""
        if not self.problem.is_split:
            return [replace(self, cov=self.cov[0]) if self.cov.ndim == 3 else self]
        spec, parts = self.problem.spec, []
        for j, (problem, own) in enumerate(zip(self.problem.parts, spec.own_positions, strict=True)):
            fixed = tuple(name for name, i in zip(problem.spec.names, own, strict=True) if spec.names[i] in self.fixed)
            cov = self.cov[j] if self.cov.ndim == 3 else self.cov[np.ix_(own, own)]
            part = Fit(problem, self.method, self.params[own], cov, math.nan, fixed=fixed, selection=self.selection)
            parts.append(part if self.draws is None else replace(part, draws=self.draws[:, own]))
        return parts

    @property
    def errors(self) -> Floats:
        if self.cov.ndim == 2:
            return np.sqrt(self.cov.diagonal())
        errors = np.empty(len(self.params))
        errors[self.problem.spec.own_positions] = np.sqrt(self.cov.diagonal(axis1=1, axis2=2))
        return errors

    @property
    def whole_cov(self) -> Floats:
        """The estimates of separate series are related only through l."""
        check_few_series(self.problem.spec.series, "the covariances of all estimates")
        if self.cov.ndim == 2:
            return self.cov
        spec, with_l = self.problem.spec, np.zeros(len(self.params))
        if spec.l_range:
            with_l[spec.own_positions] = self.cov[:, -1] / np.sqrt(self.cov[:, -1, -1:])
        cov = np.outer(with_l, with_l)
        cov[spec.own_positions[:, :, None], spec.own_positions[:, None]] = self.cov
        return cov

    def side_by_side(self, compute: Callable[["Fit"], Floats]) -> Floats:
        """What has a column for each series of a part, for all series."""
        return np.hstack([compute(part) for part in self.parts])

    @cached_property
    def dynamics(self) -> Dynamics:
        try:
            return Dynamics(self.problem.spec, self.params, self.problem.counts.names)
        except ParameterError as error:
            raise ParameterError(
                f'the "{self.method}" estimate is outside the domain, so it is no valid process: {error}; use "cml"'
            ) from None

    @cached_property
    def state(self) -> dict[str, Floats]:
        """That of any level after each row."""
        spec = self.problem.spec
        if not spec.level:
            return {}
        return spec.level.at(self.params).after_each_row(self.problem.past(spec.level.term), self.params[spec.gammas])

    @property
    def levels(self) -> Floats | None:
        """L after each row, if there is a level."""
        return self.side_by_side(lambda part: part.state[LEVELS]) if self.problem.spec.level else None

    @property
    def last_levels(self) -> Floats | None:
        """Only of a shrunk fit, whose level the user did not ask for."""
        return None if self.effective is None else np.hstack([part.state[LEVELS][-1] for part in self.parts])

    @property
    def acting(self) -> Outside:
        """All that acts on each transition used, beside its last counts."""
        return Outside(self.problem.acting | {key: each[:-1][self.problem.used] for key, each in self.state.items()})

    def after_row(self, row: int, outside: Outside, steps: int) -> Outside:
        """The outside values of the steps that follow a row, with the state of any levels after it."""
        state = {key: each[row] for key, each in self.state.items()}
        return self.problem.with_common_after(row, with_state(outside, state, steps))

    @property
    def fixed_values(self) -> dict[int, float]:
        return {i: float(self.params[i]) for i in map(self.problem.spec.names.index, self.fixed)}

    @property
    def estimated(self) -> int:
        """How many parameters were estimated, with any threshold's r and all that a common level learnt."""
        if self.effective is not None:
            return self.effective
        spec = self.problem.spec
        return (
            spec.count_free(self.fixed_values)
            + self.threshold_estimated
            + (spec.common.estimated if spec.common else 0)
        )

    def status(self, name: str) -> str:
        """Why a parameter has no standard error, or ""."""
        if self.method == GIVEN:
            return GIVEN
        groups = {"fixed": self.fixed, "on a bound": self.at_bound, "unidentified": self.unidentified}
        return next((word for word, names in groups.items() if name in names), "")

    def doubts(self) -> list[str]:
        """Everything that its user should be told."""
        said = [] if self.converged else ["the search for the maximum did not converge"]
        if self.at_bound:
            names = self.problem.spec.names
            values = ", ".join(f"{name} = {self.params[names.index(name)]:.6g}" for name in self.at_bound)
            said.append(f"on a bound, and so without a standard error: {values}")
        if self.unidentified:
            said.append(f"unidentified by the data, and so without a standard error: {', '.join(self.unidentified)}")
        return [*left_out_words(self.selection), *said, *self.notes]

    def warned(self) -> "Fit":
        for doubt in self.doubts():
            warn(doubt)
        return self

    def carried_to(self, longer: Problem) -> "Fit":
        """The same estimates for data with more rows."""
        rows = self.fitted_rows or len(self.problem.counts)
        problem = replace(longer, spec=self.problem.spec.fitted_on(rows))
        llf = problem.likelihood.loglike(self.params)
        if llf == -math.inf < self.llf:
            warn("the new rows are impossible under the estimates; append them with refit=True")
        return replace(self, problem=problem, llf=llf, fitted_rows=rows)

    def as_fitted(self) -> "Fit":
        """On the rows that the estimates came from."""
        if self.source:
            return self.source
        if self.fitted_rows is None:
            return self
        problem = self.problem.head(self.fitted_rows)
        return replace(self, problem=problem, llf=problem.likelihood.loglike(self.params), fitted_rows=None)

    def require_estimates(self, what: str) -> None:
        if self.method == GIVEN:
            raise UnsupportedError(f"{what} needs estimates, but these parameters were given; use model.fit()")

    def origin(self, steps: int, coming: Outside, given: Ints | None = None) -> Origin:
        """Where a forecast starts: at `given` as the last row's counts, or else at the last complete row."""
        counts = self.problem.counts
        complete = np.flatnonzero(counts.complete())
        start = int(complete[-1]) + 1 if given is None and len(complete) else len(counts)
        past = self.problem.outside
        if self.problem.separate and start < len(counts):
            # A series that has stopped has no covariates either, and is stepped across at their typical values.
            past = Outside({keyword: typical_in_gaps(values) for keyword, values in past.items()})
        outside = past.rows(slice(start, None)).followed_by(coming)
        for keyword, values in outside.items():
            if np.isnan(values).any():
                advice = "" if np.isnan(coming[keyword]).any() else ", so pass given"
                raise DataError(f"the rows after the last complete one lack {keyword}{advice}")
        skipped = len(counts) - start
        outside = self.after_row(start - 1, outside, skipped + steps)
        return Origin(counts.values[start - 1] if given is None else given, outside, range(skipped, skipped + steps))
