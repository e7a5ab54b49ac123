"""The profile likelihood of l."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from brinar._checks import real_array
from brinar._extras import require
from brinar._progress import working
from brinar._typing import Floats, Frame
from brinar._warn import warn
from brinar.errors import UnsupportedError
from brinar.inference.cml import fit_cml
from brinar.inference.delta import normal_quantile
from brinar.inference.estimators import estimate
from brinar.inference.fit import Fit
from brinar.inference.problem import Problem
from brinar.laws.thinnings import checked_l
from brinar.terms.specification import L_RANGE

_WHOLE_SEARCHES = 5
_HIGHER = 1e-6


@dataclass(frozen=True, repr=False, eq=False)
class Profile:
    """The profile likelihood of l.

    Attributes
    ----------
    l, llf : ndarray
        Values of l, and the highest log-likelihood at each.
    estimate, cutoff : float
        The best l, and the log-likelihood above which an l is in the interval.
    interval : (float, float)
        Its ends.
    at_bound : (bool, bool)
        Whether each end is only the end of l's range.
    """

    l: Floats
    llf: Floats
    estimate: float
    interval: tuple[float, float]
    cutoff: float
    at_bound: tuple[bool, bool]  # whether each end of the interval is only the end of l's range

    def __repr__(self) -> str:
        ends = [
            f"{end:.4g}{' (bound)' if held else ''}" for end, held in zip(self.interval, self.at_bound, strict=True)
        ]
        return f"Profile(l={self.estimate:.4g}, interval from {ends[0]} to {ends[1]})"

    def to_frame(self) -> Frame:
        """The profile as a table.

        Returns
        -------
        pandas.DataFrame
            With the columns l and llf.
        """
        return require("pandas").DataFrame({"l": self.l, "llf": self.llf})


class _Curve:
    """The best fit so far at each l. A maximum moves little from one l to the next, so each fit starts the next."""

    def __init__(self, best: Fit, fixed: Mapping[int, float]) -> None:
        self.problem, self.fixed = best.problem, fixed
        self.fits = {float(best.params[-1]): best}

    def _climb(self, l: float, beside: Fit, *, search: bool = False) -> bool:
        """Returns whether that found a higher maximum than any known at this l."""
        start = beside.params.copy()
        start[self.problem.spec.coefficients] *= l / start[-1]
        fit = fit_cml(self.problem, {**self.fixed, len(start) - 1: l}, start, search=search)
        if l in self.fits and fit.llf < self.fits[l].llf + _HIGHER:
            return False
        if not fit.converged:
            warn(f"the search for the maximum did not converge at l = {l:g}")
        self.fits[l] = fit
        return True

    def _nearest(self, l: float) -> Fit:
        return self.fits[min(self.fits, key=lambda known: abs(math.log(known / l)))]

    def value_at(self, l: float) -> float:
        if l not in self.fits:
            self._climb(l, self._nearest(l))
        return self.fits[l].llf

    def trace(self, grid: list[float]) -> None:
        """Follow the estimate's maximum along a sorted grid, and any higher one that a few whole searches find."""
        (estimate,) = self.fits
        for l in sorted(grid, key=lambda l: abs(math.log(l / estimate))):
            self.value_at(l)
        for position in np.unique(np.linspace(0, len(grid) - 1, _WHOLE_SEARCHES).round().astype(int)).tolist():
            if not self._climb(grid[position], self.fits[grid[position]], search=True):
                continue
            for side in (grid[position::-1], grid[position:]):
                for before, l in itertools.pairwise(side):
                    if not self._climb(l, self.fits[before]):
                        break


@working("profiling l")
def profile_l(problem: Problem, fixed: Mapping[int, float], grid: ArrayLike | None, alpha: float) -> Profile:
    from scipy.optimize import brentq

    known = problem.spec
    if not known.thinning.has_l:
        raise UnsupportedError(f"the {known.thinning.name} thinning has no l to profile")
    drop = normal_quantile(alpha) ** 2 / 2
    low, high = known.l_range or L_RANGE
    shown = (
        np.geomspace(low, high, 41) if grid is None else np.array([*map(checked_l, real_array(grid, "grid").ravel())])
    )
    spec = known.changed(l=(low, high))
    fixed = {i: value for i, value in fixed.items() if i != len(spec.names) - 1}
    best = estimate(replace(problem, spec=spec), "cml", fixed)
    curve = _Curve(best, fixed)
    knots = sorted({low, high, *curve.fits, *(l for l in shown.tolist() if low < l < high)})
    curve.trace(sorted({*knots, *shown.tolist()}))
    value_at, llf = curve.value_at, np.array([curve.value_at(l) for l in shown.tolist()])
    cutoff = max(map(value_at, knots)) - drop
    inside = [i for i, l in enumerate(knots) if value_at(l) >= cutoff]
    ends = [
        brentq(lambda l: value_at(l) - cutoff, knots[i], knots[i + side], rtol=1e-7)
        if 0 <= i + side < len(knots)
        else knots[i]
        for i, side in ((inside[0], -1), (inside[-1], 1))
    ]
    return Profile(shown, llf, max(knots, key=value_at), (ends[0], ends[1]), cutoff, (ends[0] == low, ends[1] == high))
