"""A level: a smoothed mean of each series' past counts, which its innovation mean follows.

    own mean[t] = e[t] * (mu + delta * L[t - 1])        L[t] = rho * L[t - 1] + (1 - rho) * X[t] / e[t]

where e is all that multiplies the mean from outside. Feedback multiplies mu alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brcore.likelihood.levels import levels_after
from brinar._typing import Floats, Ints
from brinar.errors import ParameterError
from brinar.laws.thinnings import Thinning
from brinar.terms.base import History, Outside, Route, Term
from brinar.terms.covariates import Covariates
from brinar.terms.exposure import Exposure

# Among the outside values, the L that goes with the last counts. Over several steps only its first row is read.
LEVELS = "levels"
LARGEST_RHO = 0.995
# Starts take these in turn: the share of the innovation mean that the level explains, and rho.
_STARTS = np.array([(0.8, 0.8), (0.9, 0.5), (0.9, 0.95)])
_IDLE_RHOS = 0, 0.6, 0.9, 0.98


def with_levels(outside: Outside, levels: Floats, steps: int) -> Outside:
    return Outside(outside | {LEVELS: np.broadcast_to(levels, (steps, *levels.shape))})


@dataclass(frozen=True)
class Level(Term):
    """The first L comes from rows before `window`, which is set once there are more rows than the fit saw."""

    key, words = "level", "a level"
    moves_means = adds_to_means = True

    window: int | None = None

    def parameter_names(self, symbol: str, series: int) -> list[str]:
        return [f"{name}{j + 1}" for name in ("delta", "rho") for j in range(series)]

    def meanings(self, names: Sequence[str]) -> list[str]:
        return [f"{what} of the level of {name}" for what in ("weight", "memory") for name in names]

    def check(self, block: Floats) -> None:
        for j, (delta, rho) in enumerate(block.reshape(2, -1).T, 1):
            if delta < 0:
                raise ParameterError(f"delta{j} must be at least 0, not {delta:.6g}")
            if not 0 <= rho < 1:
                raise ParameterError(f"rho{j} must be at least 0 and below 1, not {rho:.6g}")

    def idle(self, block: Floats) -> list[int]:
        series = len(block) // 2
        return [series + j for j in range(series) if block[j] == 0]

    def largest(self, series: int) -> Floats:
        return np.repeat([1, LARGEST_RHO], series)

    def start_beside(self, alphas: Floats, means: Floats, outside: Outside) -> tuple[Floats, Floats]:
        shares, rhos = np.hsplit(np.resize(_STARTS, (len(alphas), 2)), 2)
        return np.hstack([shares * (1 - alphas), rhos + 0 * alphas]), means * (1 - shares)

    def variations(self, block: Floats) -> list[Floats]:
        # A level without weight might gain some at another rho.
        idle = self.idle(block)
        return [np.where(np.isin(np.arange(len(block)), idle), rho, block) for rho in _IDLE_RHOS if idle]

    def share_of_means(self, block: Floats) -> Floats:
        return np.asarray(block.reshape(2, -1)[0])

    def for_more_rows(self, fitted_rows: int) -> "Level":
        return replace(self, window=fitted_rows)

    def for_new_fit(self) -> "Level":
        return Level()

    for_process = for_new_fit

    def route(self, series: int) -> Route:
        return Route.SIMULATION

    def added(self, block: Floats, scales: Floats | float, outside: Outside) -> Floats:
        return np.asarray(block.reshape(2, -1)[0] * (scales * outside[LEVELS]))

    def contraction(self, block: Floats, thinning: Thinning, rates: Floats) -> Floats:
        # The larger eigenvalue of the recursion of the means of X and L. It is below 1 if alpha + delta is.
        (delta, rho), alpha = block.reshape(2, -1), thinning.alpha
        half_trace = (alpha + rho + (1 - rho) * delta) / 2
        larger = half_trace + np.sqrt(np.maximum(half_trace**2 - alpha * rho, 0))
        return np.where(delta > 0, np.where(alpha + delta < 1 - 1e-12, larger, np.maximum(larger, 1)), rates)

    def stationarity_condition(self, block: Floats, thinning: Thinning, j: int) -> str:
        kept = f"alpha{j + 1} + delta{j + 1} = {thinning.alpha[j] + block[j]:.6g} is not below 1"
        return f"{kept}, so give start and levels" if block[j] > 0 else ""

    def mean_tails(self, block: Floats, power: Floats, radius: Floats) -> tuple[Floats, Floats]:
        delta, rho = block.reshape(2, -1)
        return np.where(delta > 0, power, np.inf), np.where(delta > 0, radius / (delta * (1 - rho)), np.inf)

    def _past(self, history: History) -> tuple[Floats, Floats | None, Floats | None, int]:
        counts, outside = history.counts.with_nan(), history.outside
        window = len(counts) if self.window is None else self.window
        return counts, outside.get(Covariates.argument), outside.get(Exposure.argument), window

    def after_each_row(self, block: Floats, gamma: Floats, history: History) -> Floats:
        return levels_after(*self._past(history), gamma, block.reshape(2, -1)[1])

    def for_core(self, last: Ints | None, outside: Outside) -> object:
        return outside[LEVELS][0]

    def for_likelihood(self, history: History, last: Ints, acting: Outside, entered: Ints) -> object:
        counts, design, exposure, window = self._past(history)
        # e[t] * L[t - 1] is the same wherever the covariates have their 0, and e stays in range if that is in the data.
        centred = None if design is None else design - design[np.isfinite(design).all(axis=1).argmax()]
        return counts, centred, exposure, window, entered

    def process_arguments(self, block: Floats, thinnings: Sequence[Thinning], outside: Outside) -> dict[str, Any]:
        delta, rho = block.reshape(2, -1)
        return {"delta": delta, "rho": rho}

    def describe(self, names: Sequence[str]) -> str:
        return self.words

    def saved(self, outside: Outside) -> dict[str, Any]:
        return {"level": {"window": self.window}}
