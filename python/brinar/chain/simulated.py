"""Forecasts under feedback, or under a threshold with more than two series: exact for one step, then simulated."""

from collections.abc import Sequence

import numpy as np

from brcore.chain.simulate import SATURATED
from brinar._limits import MAX_M
from brinar._typing import Floats, Ints, Seed
from brinar.chain.dynamics import Drivers, Dynamics
from brinar.chain.exact import ExactForecast
from brinar.chain.moments import future_tail_indices
from brinar.chain.sources import histogram


def default_paths(steps: int, series: int) -> int:
    return min(100_000, max(20_000_000 // (steps * series), 100))


class SimulatedForecast:
    """A path that explodes lies beyond every M, so it is counted in the lost mass."""

    normalised = False

    def __init__(
        self,
        process: Dynamics,
        given: Ints,
        drivers: Drivers,
        steps: int,
        tops: Ints | None,
        tol: float,
        paths: int,
        rng: Seed,
    ) -> None:
        self.process, self.names, self.given, self.drivers = process, process.names, given, drivers
        self._first = ExactForecast(process, given, drivers.rows(slice(1)), 1, tops, tol)
        self._draws = process._sample(steps, paths, given, drivers, rng, saturate=True)
        self._tail_indices = future_tail_indices(process, given, drivers, steps)
        if tops is None:
            tops = np.maximum(self._draws.max(axis=(0, 1), where=self._draws <= MAX_M, initial=0), self._first.tops)
        self._tops = tops

    def bounds(self, step: int) -> Ints:
        return self._tops if step else self._first.tops

    def paths(self, step: int) -> int:
        return len(self._draws) if step else 0

    def lost_mass(self, step: int) -> float:
        return float((self._draws[:, step] > self._tops).any(axis=1).mean()) if step else self._first.lost_mass(0)

    def moments(self, step: int) -> tuple[Floats, Floats]:
        if not step:
            return self._first.moments(0)
        draws = self._draws[:, step]
        index = np.where((draws == SATURATED).any(axis=0), 0, self._tail_indices[step])
        cov = np.atleast_2d(np.cov(draws, rowvar=False))
        cov[np.minimum.outer(index, index) <= np.where(np.eye(len(index)), 2, 1)] = np.inf
        return np.where(index > 1, draws.mean(axis=0), np.inf), cov

    def pmf(self, step: int, j: int, upto: int) -> Floats:
        return histogram(self._draws[:, step, [j]], [upto]) if step else self._first.pmf(0, j, upto)

    def joint(self, step: int, series: Sequence[int], upto: Sequence[int]) -> Floats:
        return histogram(self._draws[:, step, series], upto) if step else self._first.joint(0, series, upto)

    def total(self, step: int) -> Floats:
        if not step:
            return self._first.total(0)
        return histogram(self._draws[:, step].sum(axis=1, keepdims=True), [int(self._tops.sum())])

    def sample(self, steps: int, size: int, rng: Seed) -> Ints:
        return self.process._sample(steps, size, self.given, self.drivers.rows(slice(steps)), rng)
