"""How fast a level lets a seasonal series grow.

Survivors are not adjusted for the season. Those of a peak arrive where e is already small, and so lift the level by
more than those of a trough lower it. The means can then grow geometrically, though alpha + delta is at most 1.
"""

import math
from typing import NamedTuple

import numpy as np

from brinar._typing import Floats
from brinar.data.placing import Rows
from brinar.inference.fit import Fit
from brinar.terms.covariates import Covariates
from brinar.terms.level import Level
from brinar.terms.specification import Specification

# A fit says so if a mean grows by more than this factor in a cycle.
NOTABLE_GROWTH = 1.1
_LONGEST_CYCLE = 10_000


class Growth(NamedTuple):
    factors: Floats  # for each series, the spectral radius of one cycle of the recursion of its means
    periods: int

    def words(self, j: int) -> str:
        return f"its level and season together multiply its mean by {self.factors[j]:.3g} every {self.periods} periods"


def _product(matrices: Floats) -> Floats:
    """Of matrices that act one after another, along the first axis."""
    while len(matrices) > 1:
        paired = len(matrices) - len(matrices) % 2
        matrices = np.concatenate([matrices[1:paired:2] @ matrices[:paired:2], matrices[paired:]])
    return np.asarray(matrices[0])


def seasonal_growth(spec: Specification, params: Floats) -> Growth:
    """Over the longest season, and with any threshold in its low regime."""
    level, covariates = spec.find(Level), spec.find(Covariates)
    if level is None or covariates is None or not covariates.seasons:
        return Growth(np.zeros(spec.series), 1)
    periods = min(math.ceil(max(season.period for season in covariates.seasons) - 0.5), _LONGEST_CYCLE)
    waves = Covariates(seasons=covariates.seasons).read(None, Rows(periods))
    gamma = params[spec.blocks[covariates]].reshape(spec.series, -1)[:, covariates.seasonal_columns]
    (delta, rho), alpha = params[spec.blocks[level]].reshape(2, -1), params[spec.low] / (spec.l_of(params) or 1)
    with np.errstate(all="ignore"):
        scales = np.exp(waves @ gamma.T)
        entries = np.broadcast_arrays(alpha, delta * scales, (1 - rho) * alpha / scales, rho + (1 - rho) * delta)
        cycle = _product(np.stack(entries, axis=-1).reshape(periods, spec.series, 2, 2))
        half_trace = np.trace(cycle, axis1=1, axis2=2) / 2
        factors = half_trace + np.sqrt(np.maximum(half_trace**2 - (alpha * rho) ** periods, 0))
    return Growth(np.where(delta > 0, np.nan_to_num(factors, nan=np.inf), 0), periods)


def growth_notes(fit: Fit) -> tuple[str, ...]:
    growth = seasonal_growth(fit.problem.spec, fit.params)
    return tuple(
        f"long forecasts of {name!r} will grow without end, as {growth.words(j)}"
        for j, name in enumerate(fit.problem.counts.names)
        if growth.factors[j] > NOTABLE_GROWTH
    )
