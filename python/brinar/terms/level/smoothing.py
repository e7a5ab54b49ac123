"""What a level does, at known parameters."""

from typing import NamedTuple

import numpy as np

from brcore.likelihood.levels import level_weights_after, levels_after
from brinar._typing import Floats
from brinar.errors import ParameterError
from brinar.terms.level.term import LEVELS, WEIGHTS, Past


class Smoothing(NamedTuple):
    """Each series' weight and memory. `scales` are always e, `levels` L and `weights` b."""

    delta: Floats
    rho: Floats
    weighted: bool

    def check(self) -> None:
        for j, (delta, rho) in enumerate(zip(self.delta, self.rho, strict=True), 1):
            if delta < 0:
                raise ParameterError(f"delta{j} must be at least 0, not {delta:.6g}")
            if not 0 <= rho < 1:
                raise ParameterError(f"rho{j} must be at least 0 and below 1, not {rho:.6g}")

    def added(self, levels: Floats, scales: Floats) -> Floats:
        """What it adds to the own innovation means."""
        return self.delta * (scales * levels)

    def memories(self, weights: Floats, scales: Floats) -> tuple[Floats, Floats]:
        """The share of L that one step keeps, and b after it. The rest of the new L is X / e."""
        if not self.weighted:
            return self.rho, weights
        after = self.rho * weights + (1 - self.rho) * scales
        return self.rho * weights / after, after

    def after_each_row(self, past: Past, gamma: Floats) -> dict[str, Floats]:
        """The state, which is L and any b."""
        levels = levels_after(*past, gamma, self.rho, self.weighted)
        return (
            {LEVELS: levels, WEIGHTS: level_weights_after(*past, gamma, self.rho)}
            if self.weighted
            else {LEVELS: levels}
        )

    def contraction(self, alpha: Floats, rates: Floats) -> Floats:
        """Each series' rate of forgetting its start, given the `rates` without a level."""
        # The larger eigenvalue of the recursion of the means of X and L. It is below 1 if alpha + delta is.
        delta, rho = self.delta, self.rho
        half_trace = (alpha + rho + (1 - rho) * delta) / 2
        larger = half_trace + np.sqrt(np.maximum(half_trace**2 - alpha * rho, 0))
        return np.where(delta > 0, np.where(alpha + delta < 1 - 1e-12, larger, np.maximum(larger, 1)), rates)

    def stationarity_condition(self, alpha: Floats, j: int) -> str:
        return f"alpha{j + 1} + delta{j + 1} = {alpha[j] + self.delta[j]:.6g} is not below 1, so give start and levels"

    def mean_tails(self, power: Floats, radius: Floats) -> tuple[Floats, Floats]:
        """The tails of what it adds, given those of the counts, as in `Thinning.tails_after`."""
        delta, rho = self.delta, self.rho
        return np.where(delta > 0, power, np.inf), np.where(delta > 0, radius / (delta * (1 - rho)), np.inf)
