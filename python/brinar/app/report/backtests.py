"""The report's backtests: one step ahead and several, and for a model that `auto` chose, beside the paper's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from brinar._attempts import Attempt, attempt
from brinar._typing import Frame
from brinar._warn import gathering, warn
from brinar.app.subsets import of_series
from brinar.errors import DataError
from brinar.inference.model import Results
from brinar.terms.registry import column_options
from brinar.workflows.auto.choosing import choose
from brinar.workflows.auto.forms import Request
from brinar.workflows.backtesting import Backtest, backtest

# A backtest forecasts a quarter of the rows, but no more than these, to keep the page quick.
_MOST_ORIGINS = 48
# Fewer would say nothing.
_FEWEST_ORIGINS = 5
# A model that is quick to fit is fitted again after so many origins.
_REFIT_EVERY = 12
# The second backtest looks this many steps ahead, unless the forecast is shorter.
_FARTHEST = 6
# Where later steps are simulated. The scores average over many forecasts, so each needs few paths.
_PATHS = 2000
# The cost of a fit grows with the squares of the row totals. Above this a backtest fits only once.
_QUICK_FIT = 5e6
# So it does with more estimates than these,
_FEW_ESTIMATES = 12
# or under auto with more series than these.
_FEW_SERIES = 5
# Beyond this, shared innovations take minutes to fit.
MOST_LINKED = 40


def papers_options(counts: Frame, options: Mapping[str, Any]) -> dict[str, Any]:
    """The paper's model keeps the user's own columns, so that it is fitted to the same rows."""
    if counts.shape[1] > MOST_LINKED:
        raise DataError(f"the paper's model takes too long with more than {MOST_LINKED} series")
    kept = ["calendar", *(value.keyword for value in column_options())]
    return {keyword: options[keyword] for keyword in kept if keyword in options}


class Tested(NamedTuple):
    chosen: Backtest
    papers: Attempt[Backtest] | None  # only beside auto's choice


@dataclass(frozen=True)
class Backtester:
    """`options` gave the `results`. `origins` is how many the user asked for."""

    counts: Frame
    options: Mapping[str, Any]
    results: Results
    origins: int | None
    confidence: float

    @property
    def refit(self) -> int | bool:
        results = self.results
        is_small = len(results.model.names) <= _FEW_SERIES if results.selection else results.df_model <= _FEW_ESTIMATES
        is_quick = (
            is_small and results.threshold is None and np.nansum(results.model.data.sum(axis=1) ** 2) < _QUICK_FIT
        )
        return _REFIT_EVERY if is_quick else False

    def _count(self, steps: int) -> int:
        """How many periods to forecast."""
        rows = len(self.results.model.data)
        if self.origins == 0:
            raise DataError("the backtest was turned off")
        if self.origins is None and rows // 4 < _FEWEST_ORIGINS:
            raise DataError(f"a backtest needs {4 * _FEWEST_ORIGINS} rows, and there are {rows}")
        count = self.origins or min(rows // 4, _MOST_ORIGINS)
        if count + steps >= rows:
            raise DataError(f"{rows} rows are too few for a backtest of {count}")
        return count

    def _run(self, what: str, counts: Frame, steps: int, options: Mapping[str, Any]) -> Backtest:
        start = 1 - steps - self._count(steps)
        with gathering() as notes:
            result = backtest(
                counts, start, steps=steps, refit=self.refit, confidence=self.confidence, paths=_PATHS, **options
            )
        for note in notes:
            warn(f"in the backtest of {what}, {steps} ahead, {note}")
        return result

    def _papers(self, chosen: Backtest) -> Backtest:
        # The earlier rows may have made auto leave out a further series.
        counts, options = of_series(self.counts, self.options, chosen.names)
        result = self._run("the paper's model", counts, chosen.steps, papers_options(counts, options))
        if list(result.index) != list(chosen.index):
            raise DataError("it could not forecast the same periods")
        return result

    def ahead(self, steps: int) -> Tested:
        model = self.results.model
        if self.results.selection is None:
            laws = {"thinning": model.thinning, "innovation": model.innovation}
            return Tested(self._run("this model", self.counts, steps, {**self.options, **laws}), None)
        counts, options = of_series(self.counts, self.options, model.names)
        chosen = self._run("this model", counts, steps, options | {"auto": True})
        return Tested(chosen, attempt(lambda: self._papers(chosen)))

    def earlier_choices(self) -> list[tuple[str, str]]:
        """The series for which auto chose otherwise in the one-step backtest, each with that choice."""
        counts, options = of_series(self.counts, self.options, self.results.model.names)
        with gathering():
            earlier = choose(Request.of(counts, **options).head(len(self.results.model.data) - self._count(1)))
        then, now = (
            [(row.series, row.model) for row in selection.rows if row.chosen] if selection else []
            for selection in (earlier.selection, self.results.selection)
        )
        return [choice for choice in then if choice not in now and choice[0] in counts]


def horizons(steps: int) -> tuple[int, int]:
    """How far ahead to test, for a forecast of so many steps."""
    return 1, steps if 1 < steps < _FARTHEST else _FARTHEST
