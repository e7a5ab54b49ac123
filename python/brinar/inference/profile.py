"""The profile likelihood of l."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from brinar._checks import fraction, real_array
from brinar._extras import require
from brinar._typing import Floats
from brinar._warn import warn
from brinar.errors import UnsupportedError
from brinar.inference.cml import fit_cml
from brinar.inference.estimators import estimate
from brinar.inference.family import L_RANGE, family_of
from brinar.inference.likelihood import PreparedData
from brinar.laws.thinnings import checked_l


@dataclass(frozen=True, repr=False, eq=False)
class Profile:
    """`llf` is the highest log-likelihood at each `l`. `interval` spans the l whose value is above `cutoff`."""

    l: Floats
    llf: Floats
    estimate: float
    interval: tuple[float, float]
    cutoff: float
    at_bound: tuple[bool, bool]  # whether each end of the interval is only the end of l's range

    def __repr__(self) -> str:
        ends = [f"{end:.4g}" + " (bound)" * held for end, held in zip(self.interval, self.at_bound, strict=True)]
        return f"Profile(l={self.estimate:.4g}, interval from {ends[0]} to {ends[1]})"

    def to_frame(self) -> Any:
        return require("pandas").DataFrame({"l": self.l, "llf": self.llf})


def profile_l(model: PreparedData, fixed: Mapping[int, float], grid: ArrayLike | None, alpha: float) -> Profile:
    from scipy.optimize import brentq

    known = model._family
    if not known.thinning._has_l:
        raise UnsupportedError(f"the {known.thinning.name} thinning has no l to profile")
    drop = NormalDist().inv_cdf(1 - fraction(alpha, "alpha") / 2) ** 2 / 2
    low, high = known.l_range or L_RANGE
    shown = (
        np.geomspace(low, high, 41) if grid is None else np.array([*map(checked_l, real_array(grid, "grid").ravel())])
    )
    options = known.regimes, known.feedback, known.covariates
    family = family_of(known.thinning.name, known.innovation.name, known.series, (low, high), *options)
    last = len(family.names) - 1
    fixed = {i: value for i, value in fixed.items() if i != last}
    model, best = estimate(model._with(family=family), "cml", fixed)
    values: dict[float, float] = {float(best.params[-1]): best.llf}

    def value_at(l: float) -> float:
        if l not in values:
            start = best.params.copy()
            start[family.coefficients] *= l / start[-1]
            found = fit_cml(model, {**fixed, last: l}, start)
            if not found.converged:
                warn(f"the search for the maximum did not converge at l = {l:g}")
            values[l] = found.llf
        return values[l]

    llf = np.array([value_at(l) for l in shown.tolist()])
    knots = sorted({low, high, *(l for l in values if low < l < high)})
    cutoff = max(map(value_at, knots)) - drop
    inside = [i for i, l in enumerate(knots) if values[l] >= cutoff]
    ends = [
        brentq(lambda l: value_at(l) - cutoff, knots[i], knots[i + side], rtol=1e-7)
        if 0 <= i + side < len(knots)
        else knots[i]
        for i, side in ((inside[0], -1), (inside[-1], 1))
    ]
    return Profile(shown, llf, max(knots, key=value_at), (ends[0], ends[1]), cutoff, (ends[0] == low, ends[1] == high))
