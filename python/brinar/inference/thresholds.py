"""Fitting a model with a threshold, and estimating its r."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from brinar._typing import Floats
from brinar.errors import DataError
from brinar.inference.cml import fit_cml
from brinar.inference.fit import Fit
from brinar.inference.problem import Problem
from brinar.terms.threshold import Regimes

FEWEST_IN_REGIME = 10
INNER_QUANTILES = (0.1, 0.9)
# With more candidates than this, a grid of this many is fitted.
_GRID = 40
# So many of the best are then refined.
_REFINED = 3


def fit_with_regimes(
    problem: Problem, regimes: Regimes, fixed: Mapping[int, float], start: Floats | None, workers: int
) -> Fit:
    if regimes.r is None:
        return _Search(problem, regimes, fixed, workers).run(start)
    high = np.count_nonzero(regimes.is_high(problem.last, problem.acting))
    for name, count in (("low", len(problem.last) - high), ("high", high)):
        if count < FEWEST_IN_REGIME:
            raise DataError(
                f"the {name} regime has too few observations at r = {regimes.r:g}: "
                f"{count} transitions, where {FEWEST_IN_REGIME} are needed"
            )
    return fit_cml(problem, fixed, start, workers=workers)


def fit_without_regimes(problem: Problem, regimes: Regimes, fixed: Mapping[int, float]) -> tuple[Fit, Floats]:
    """The fit of the model without its threshold, and the same process as parameters of the model with it."""
    plain, names = problem.with_term(regimes, None), problem.spec.names
    kept = plain.spec.names
    fit = fit_cml(plain, {kept.index(names[i]): value for i, value in fixed.items() if names[i] in kept})
    return fit, np.insert(fit.params, problem.spec.blocks[regimes][0], fit.params[plain.spec.low])


def _candidates(variable: Floats) -> Floats:
    values, counts = np.unique(variable, return_counts=True)
    low = np.cumsum(counts)
    first, last = np.quantile(variable, INNER_QUANTILES, method="inverted_cdf")
    usable = (values >= first) & (values <= last) & (np.minimum(low, len(variable) - low) >= FEWEST_IN_REGIME)
    if not usable.any():
        raise DataError(
            f"no r in the inner quantiles of the threshold variable leaves {FEWEST_IN_REGIME} observations in both "
            "the low regime and the high regime"
        )
    return np.asarray(values[usable])


class _Search:
    """For the r with the highest likelihood. `fits` has the best fit so far at each r tried."""

    def __init__(self, problem: Problem, regimes: Regimes, fixed: Mapping[int, float], workers: int) -> None:
        self.problem, self.regimes, self.fixed, self.workers = problem, regimes, fixed, workers
        self.variable = regimes.variable(problem.last, problem.acting).astype(float)
        self.candidates = _candidates(self.variable)
        self.fits: dict[float, Fit] = {}

    def _at(self, r: float) -> Problem:
        return self.problem.with_term(self.regimes, replace(self.regimes, r=r))

    def _climb(self, r: float, *starts: Floats, search: bool = False) -> Fit:
        fit = fit_cml(self._at(r), self.fixed, np.array(starts), search=search, workers=self.workers)
        if r not in self.fits or fit.llf > self.fits[r].llf:
            self.fits[r] = replace(fit, problem=self.problem)  # or every candidate's kernel would be kept
        return self.fits[r]

    def _leaders(self, count: int) -> list[float]:
        return sorted(self.fits, key=lambda r: -self.fits[r].llf)[:count]

    def _best_split(self, params: Floats) -> float:
        """The best of all candidates at these parameters, from one running sum."""
        order, ends = np.argsort(self.variable, kind="stable"), (self.variable.max(), self.variable.min() - 1)
        low, high = (np.maximum(self._at(r).kernel.loglikeobs(params)[order], -1e6) for r in ends)
        gains = np.cumsum(low - high)[np.searchsorted(self.variable[order], self.candidates, side="right") - 1]
        return float(self.candidates[gains.argmax()])

    def run(self, start: Floats | None) -> Fit:
        neutral, candidates = fit_without_regimes(self.problem, self.regimes, self.fixed)[1], self.candidates
        grid = candidates[np.unique(np.linspace(0, len(candidates) - 1, _GRID).round().astype(int))].tolist()
        latest = neutral if start is None else start
        for r in grid:
            latest = self._climb(r, latest, neutral).params
        for r in self._leaders(_REFINED):
            warm, best = self.fits[r], self._climb(r, self.fits[r].params, search=True)
            if best.llf > warm.llf + 1e-6:  # a higher kind of maximum may suit the other candidates too
                for other in grid:
                    self._climb(other, best.params)
            while (moved := self._best_split(best.params)) not in self.fits:
                best = self._climb(moved, best.params)
        (r,) = self._leaders(1)
        notes = self.fits[r].notes
        if len(candidates) > 1 and r in (candidates[0], candidates[-1]):
            notes += (f"r = {r:g} is at an end of the range searched, {candidates[0]:g} to {candidates[-1]:g}",)
        return replace(self.fits[r], problem=self._at(r), threshold_estimated=True, notes=notes)
