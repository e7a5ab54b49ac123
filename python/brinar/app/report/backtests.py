"""The report's backtests: one step ahead and several, and for a model that `auto` chose, beside the paper's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from brinar._attempts import Attempt, attempt
from brinar._typing import Frame
from brinar._warn import gathering, warn
from brinar.data.long import BySeries
from brinar.errors import DataError
from brinar.inference.model import Results
from brinar.terms.registry import column_options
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
# Of more series, so many are enough to judge by.
_MOST_TESTED = 100
# Beyond this, shared innovations take minutes to fit.
MOST_LINKED = 40
# So they do where the squares of the row totals of more than two series add up to more than this.
_SLOW_FIT = 1e10


def papers_options(counts: Frame, options: Mapping[str, Any]) -> dict[str, Any]:
    """The paper's model keeps the user's own columns, so that it is fitted to the same rows."""
    if counts.shape[1] > MOST_LINKED:
        raise DataError(f"the paper's model takes too long with more than {MOST_LINKED} series")
    if counts.shape[1] > 2 and (counts.sum(axis=1).astype(float) ** 2).sum() > _SLOW_FIT:
        raise DataError("the paper's model takes too long with counts this large")
    if isinstance(options.get("exog"), BySeries):
        raise DataError("the paper's model cannot give each series covariates of its own")
    kept = ["calendar", *(value.keyword for value in column_options())]
    return {keyword: options[keyword] for keyword in kept if keyword in options}


class Tested(NamedTuple):
    chosen: Backtest
    papers: Attempt[Backtest] | None  # only beside auto's choice


def testable(counts: Frame, origins: int | None) -> list[str]:
    """The series to backtest where each is fitted on its own rows. A backtest scores only complete rows."""
    gaps = counts.iloc[-(origins or max(min(len(counts) // 4, _MOST_ORIGINS), 1)) :].isna().to_numpy()
    # Series join in the order of their gaps, while half of the rows stay complete.
    order = np.argsort(gaps.sum(axis=0), kind="stable")
    lost = np.logical_or.accumulate(gaps[:, order], axis=1).mean(axis=0)
    kept = np.sort(order[lost <= max(0.5, lost[0])])
    spread = np.linspace(0, len(kept) - 1, min(len(kept), _MOST_TESTED)).round().astype(int)
    return list(counts.columns[kept[spread]])


@dataclass(frozen=True)
class Backtester:
    """`counts` and `options` are those of the `results`, or of some series. The user asked for so many `origins`."""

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
        result = self._run("the paper's model", self.counts, chosen.steps, papers_options(self.counts, self.options))
        if list(result.index) != list(chosen.index):
            raise DataError("it could not forecast the same periods")
        return result

    def ahead(self, steps: int) -> Tested:
        model = self.results.model
        if self.results.selection is None:
            laws = {"thinning": model.thinning, "innovation": model.innovation}
            return Tested(self._run("this model", self.counts, steps, {**self.options, **laws}), None)
        chosen = self._run("this model", self.counts, steps, {**self.options, "auto": True})
        return Tested(chosen, attempt(lambda: self._papers(chosen)))


def horizons(steps: int) -> tuple[int, int]:
    """How far ahead to test, for a forecast of so many steps."""
    return 1, steps if 1 < steps < _FARTHEST else _FARTHEST
