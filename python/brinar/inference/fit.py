"""What an estimator returns. A `Results` holds one."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from brinar._typing import Floats, Ints
from brinar._warn import warn
from brinar.chain.dynamics import Dynamics
from brinar.chain.routes import Origin
from brinar.errors import DataError, ParameterError
from brinar.inference.problem import Problem
from brinar.inference.selection import Selection, left_out_words
from brinar.terms.level.term import LEVELS, with_levels
from brinar.terms.outside import Outside


@dataclass(frozen=True, eq=False)
class Fit:
    problem: Problem  # with any threshold at its estimate
    method: str
    params: Floats
    cov: Floats  # NaN in the row and column of a parameter that is fixed, on a bound or unidentified
    llf: float
    converged: bool = True
    at_bound: tuple[str, ...] = ()
    fixed: tuple[str, ...] = ()
    unidentified: tuple[str, ...] = ()
    threshold_estimated: bool = False
    notes: tuple[str, ...] = ()  # doubts that follow from nothing above
    fitted_rows: int | None = None  # how many rows the estimates came from, if more have been appended
    selection: Selection | None = None

    @cached_property
    def dynamics(self) -> Dynamics:
        try:
            return Dynamics(self.problem.spec, self.params, self.problem.counts.names)
        except ParameterError as error:
            raise ParameterError(
                f'the "{self.method}" estimate is outside the domain, so it is no valid process: {error}; use "cml"'
            ) from None

    @cached_property
    def levels(self) -> Floats | None:
        """L after each row, if there is a level."""
        spec = self.problem.spec
        if not spec.level:
            return None
        return spec.level.at(self.params).after_each_row(self.problem.past(spec.level.term), self.params[spec.gammas])

    @property
    def acting(self) -> Outside:
        """All that acts on each transition used, beside its last counts."""
        acting = self.problem.acting
        return acting if self.levels is None else Outside(acting | {LEVELS: self.levels[:-1][self.problem.used]})

    def after_row(self, row: int, outside: Outside, steps: int) -> Outside:
        """The outside values of the steps that follow a row, with that row's levels."""
        return outside if self.levels is None else with_levels(outside, self.levels[row], steps)

    @property
    def fixed_values(self) -> dict[int, float]:
        return {i: float(self.params[i]) for i in map(self.problem.spec.names.index, self.fixed)}

    @property
    def estimated(self) -> int:
        """How many parameters were estimated, with any threshold's r."""
        return self.problem.spec.count_free(self.fixed_values) + self.threshold_estimated

    def status(self, name: str) -> str:
        """Why a parameter has no standard error, or ""."""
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
        llf = problem.kernel.loglike(self.params)
        if llf == -math.inf < self.llf:
            warn("the new rows are impossible under the estimates; append them with refit=True")
        return replace(self, problem=problem, llf=llf, fitted_rows=rows)

    def as_fitted(self) -> "Fit":
        """On the rows that the estimates came from."""
        if self.fitted_rows is None:
            return self
        problem = self.problem.head(self.fitted_rows)
        return replace(self, problem=problem, llf=problem.kernel.loglike(self.params), fitted_rows=None)

    def origin(self, steps: int, coming: Outside, given: Ints | None = None) -> Origin:
        """Where a forecast starts: at `given` as the last row's counts, or else at the last complete row."""
        counts = self.problem.counts
        start = len(counts) if given is not None else int(np.flatnonzero(counts.complete())[-1]) + 1
        outside = self.problem.outside.rows(slice(start, None)).followed_by(coming)
        for keyword, values in outside.items():
            if np.isnan(values).any():
                advice = "" if np.isnan(coming[keyword]).any() else ", so pass given"
                raise DataError(f"the rows after the last complete one lack {keyword}{advice}")
        skipped = len(counts) - start
        outside = self.after_row(start - 1, outside, skipped + steps)
        return Origin(counts.values[start - 1] if given is None else given, outside, range(skipped, skipped + steps))
