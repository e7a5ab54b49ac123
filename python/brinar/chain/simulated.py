"""Forecasts under feedback, or under a threshold with more than two series: exact for one step, then simulated."""

from collections.abc import Sequence

import numpy as np

from brcore.chain.simulate import SATURATED
from brinar._limits import MAX_M
from brinar._typing import Floats, Ints, Seed
from brinar.chain.exact import ExactForecast
from brinar.chain.moments import future_tail_indices
from brinar.chain.sources import Source, histogram
from brinar.terms.base import Outside

_FEWEST_PATHS, _MOST_PATHS, _MOST_DRAWS = 100, 100_000, 20_000_000
# A share of the paths that is within this many standard errors of another may be above it.
_STANDARD_ERRORS = 3


def default_paths(steps: int, series: int) -> int:
    return min(_MOST_PATHS, max(_MOST_DRAWS // (steps * series), _FEWEST_PATHS))


class SimulatedForecast(Source):
    """A count that explodes lies beyond every M, so it is counted in the lost mass. The path's other series stay."""

    def __init__(
        self, first: ExactForecast, outside: Outside, steps: int, tops: Ints | None, paths: int, rng: Seed
    ) -> None:
        super().__init__(first.process, first.given, outside)
        self._first, process, given = first, first.process, first.given
        self.draws = process.sample(steps, paths, given, outside, rng, saturate=True)
        self._tail_indices = future_tail_indices(process, given, outside, steps)
        if tops is None:
            tops = np.maximum(self.draws.max(axis=(0, 1), where=self.draws <= MAX_M, initial=0), self._first.tops)
        self.tops = tops

    def bounds(self, step: int) -> Ints:
        return self.tops if step else self._first.tops

    def paths(self, step: int) -> int:
        return len(self.draws) if step else 0

    def lost_mass(self, step: int) -> float:
        return float((self.draws[:, step] > self.tops).any(axis=1).mean()) if step else self._first.lost_mass(0)

    def lost_by(self, step: int, j: int) -> float:
        return float((self.draws[:, step, j] > self.tops[j]).mean()) if step else self._first.lost_by(0, j)

    def outgrows_limit(self, step: int, j: int, share: float) -> bool:
        if not step:
            return self._first.outgrows_limit(0, j, share)
        beyond = np.count_nonzero(self.draws[:, step, j] > MAX_M)
        return bool(beyond + _STANDARD_ERRORS * np.sqrt(beyond) > share * len(self.draws))

    def moments(self, step: int) -> tuple[Floats, Floats]:
        if not step:
            return self._first.moments(0)
        draws = self.draws[:, step]
        index = np.where((draws == SATURATED).any(axis=0), 0, self._tail_indices[step])
        cov = np.atleast_2d(np.cov(draws, rowvar=False))
        cov[np.minimum.outer(index, index) <= np.where(np.eye(len(index)), 2, 1)] = np.inf
        return np.where(index > 1, draws.mean(axis=0), np.inf), cov

    def pmf(self, step: int, j: int, upto: int) -> Floats:
        return histogram(self.draws[:, step, [j]], [upto]) if step else self._first.pmf(0, j, upto)

    def joint(self, step: int, series: Sequence[int], upto: Sequence[int]) -> Floats:
        return histogram(self.draws[:, step, series], upto) if step else self._first.joint(0, series, upto)

    def total(self, step: int) -> Floats:
        if not step:
            return self._first.total(0)
        return histogram(self.draws[:, step].sum(axis=1, keepdims=True), [int(self.tops.sum())])
