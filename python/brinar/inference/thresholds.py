"""Estimating the threshold r."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from brinar._typing import Floats
from brinar.errors import DataError
from brinar.inference.cml import fit_cml
from brinar.inference.estimate import Estimate
from brinar.inference.family import Family, family_of
from brinar.inference.likelihood import PreparedData
from brinar.terms.threshold import Threshold

AnyModel = TypeVar("AnyModel", bound=PreparedData)

FEWEST_IN_REGIME = 10
INNER_QUANTILES = (0.1, 0.9)
# With more candidates than this, a grid of this many is fitted, and the best few are refined.
_GRID = 40


def check_regimes(model: PreparedData) -> None:
    regimes = model._drivers.regimes
    if regimes is None or model.threshold is None:
        return
    for name, count in (("low", np.count_nonzero(~regimes)), ("high", np.count_nonzero(regimes))):
        if count < FEWEST_IN_REGIME:
            raise DataError(
                f"the {name} regime has too few observations at r = {model.threshold.r:g}: "
                f"{count} transitions, where {FEWEST_IN_REGIME} are needed"
            )


def _candidates(levels: Floats) -> Floats:
    values, counts = np.unique(levels, return_counts=True)
    low = np.cumsum(counts)
    first, last = np.quantile(levels, INNER_QUANTILES, method="inverted_cdf")
    usable = (values >= first) & (values <= last) & (np.minimum(low, len(levels) - low) >= FEWEST_IN_REGIME)
    if not usable.any():
        raise DataError(
            f"no r in the inner quantiles of the threshold variable leaves {FEWEST_IN_REGIME} observations in both "
            "the low regime and the high regime"
        )
    return np.asarray(values[usable], dtype=float)


def one_regime(family: Family) -> Family:
    l = family.l_range or family.l
    return family_of(
        family.thinning.name, family.innovation.name, family.series, l, 1, family.feedback, family.covariates
    )


def fit_without_threshold(model: AnyModel, fixed: Mapping[int, float]) -> tuple[AnyModel, Estimate]:
    plain = model._with(family=one_regime(model._family))
    names, kept = model._family.names, plain._family.names
    return plain, fit_cml(plain, {kept.index(names[i]): value for i, value in fixed.items() if names[i] in kept})


def _at(model: AnyModel, r: float) -> AnyModel:
    assert model.threshold is not None
    return model._with(threshold=Threshold(model.threshold.variable, r))


def _best_split(model: PreparedData, candidates: Floats, params: Floats) -> float:
    """The best of all candidates at these parameters, from one running sum."""
    assert model._levels is not None
    order = np.argsort(model._levels, kind="stable")
    ends = (model._levels.max(), model._levels.min() - 1)
    low, high = (np.maximum(_at(model, r)._kernel.loglikeobs(params)[order], -1e6) for r in ends)
    gains = np.cumsum(low - high)[np.searchsorted(model._levels[order], candidates, side="right") - 1]
    return float(candidates[gains.argmax()])


def fit_threshold(
    model: AnyModel, fixed: Mapping[int, float], start: Floats | None = None
) -> tuple[AnyModel, Estimate]:
    """The model at the r with the highest likelihood, and its estimate."""
    assert model._levels is not None
    family, candidates = model._family, _candidates(model._levels)
    plain = fit_without_threshold(model, fixed)[1].params
    neutral = np.insert(plain, family.high.start, plain[family.low])
    fits: dict[float, Estimate] = {}

    def climb(r: float, *starts: Floats, search: bool = False) -> Estimate:
        found = fit_cml(_at(model, r), fixed, np.array(starts), search=search)
        if r not in fits or found.llf > fits[r].llf:
            fits[r] = found
        return fits[r]

    def leaders(count: int) -> list[float]:
        return sorted(fits, key=lambda r: -fits[r].llf)[:count]

    grid = candidates[np.unique(np.linspace(0, len(candidates) - 1, _GRID).round().astype(int))].tolist()
    latest = neutral if start is None else start
    for r in grid:
        latest = climb(r, latest, neutral).params
    for r in leaders(3):
        warm, best = fits[r], climb(r, fits[r].params, search=True)
        # A higher kind of maximum may suit the other candidates too.
        for other in grid if best.llf > warm.llf + 1e-6 else ():
            climb(other, best.params)
        while (moved := _best_split(model, candidates, best.params)) not in fits:
            best = climb(moved, best.params)
    r = leaders(1)[0]
    at_end = len(candidates) > 1 and r in (candidates[0], candidates[-1])
    notes = (f"r = {r:g} is at an end of the range searched, {candidates[0]:g} to {candidates[-1]:g}",) * at_end
    return _at(model, r), replace(fits[r], threshold_estimated=True, notes=fits[r].notes + notes)
