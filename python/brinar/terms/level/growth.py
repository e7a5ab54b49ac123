"""How fast a level lets a seasonal series grow.

Survivors are not adjusted for the season. Those of a peak arrive where e is already small, and so lift the level by
more than those of a trough lower it. The means can then grow geometrically, though alpha + delta is at most 1.
"""

from typing import NamedTuple

import numpy as np

from brinar._typing import Bools, Floats
from brinar.terms.level.smoothing import Smoothing

# A fit says so if a mean grows by more than this factor in a cycle.
_NOTABLE = 1.1


class Growth(NamedTuple):
    factors: Floats  # for each series, the spectral radius of one cycle of the recursion of its means
    periods: int

    @property
    def is_notable(self) -> Bools:
        return self.factors > _NOTABLE

    def words(self, j: int) -> str:
        return f"its level and season together multiply its mean by {self.factors[j]:.3g} every {self.periods} periods"


def _product(matrices: Floats) -> Floats:
    """Of matrices that act one after another, along the first axis."""
    while len(matrices) > 1:
        paired = len(matrices) - len(matrices) % 2
        matrices = np.concatenate([matrices[1:paired:2] @ matrices[:paired:2], matrices[paired:]])
    return np.asarray(matrices[0])


def _settled_memories(smoothing: Smoothing, scales: Floats) -> Floats:
    """A weighted level's in each row of a cycle, once b repeats itself. Their product is rho to that many rows."""
    shares = smoothing.rho ** np.arange(len(scales))[::-1, None]
    weights, memories = (shares * scales).sum(axis=0) / shares.sum(axis=0), np.empty_like(scales)
    for row, own in enumerate(scales):
        memories[row], weights = smoothing.memories(weights, own)
    return memories


def seasonal_growth(smoothing: Smoothing, alpha: Floats, log_scales: Floats) -> Growth:
    """`log_scales` has the log of e in each row of one cycle."""
    delta, rho, (periods, series) = smoothing.delta, smoothing.rho, log_scales.shape
    with np.errstate(all="ignore"):
        scales = np.exp(log_scales)
        if smoothing.weighted:
            rho = _settled_memories(smoothing, scales)
        entries = np.broadcast_arrays(alpha, delta * scales, (1 - rho) * alpha / scales, rho + (1 - rho) * delta)
        cycle = _product(np.stack(entries, axis=-1).reshape(periods, series, 2, 2))
        half_trace = np.trace(cycle, axis1=1, axis2=2) / 2
        factors = half_trace + np.sqrt(np.maximum(half_trace**2 - (alpha * smoothing.rho) ** periods, 0))
    return Growth(np.where(delta > 0, np.nan_to_num(factors, nan=np.inf), 0), periods)
