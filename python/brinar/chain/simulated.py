"""One process's forecast from sample paths: with a level, feedback, some thresholds, or the error in the estimates."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from brcore.chain.simulate import SATURATED, Paths
from brinar._checks import generator
from brinar._typing import Floats, Ints, Seed
from brinar.chain.dynamics import Dynamics
from brinar.chain.exact import ExactForecast
from brinar.chain.moments import Moments, future_moments, future_tail_indices
from brinar.chain.paths import LastStep, PathsForecast
from brinar.chain.sources import Sampling, Source, enough_paths
from brinar.terms.outside import Outside


class SimulatedForecast(PathsForecast):
    """The first step is exact, unless each path draws its own parameters."""

    def __init__(
        self,
        dynamics: Dynamics,
        given: Ints,
        outside: Outside,
        steps: int,
        tops: Ints | None,
        tol: float,
        how: Sampling,
    ) -> None:
        super().__init__(dynamics.names, outside, steps, tops)
        self.dynamics, self.given, self.draw, stream = dynamics, given, how.draw, generator(how.rng)
        self.shares_counts = dynamics.innovation.is_common
        self._first = None if how.draw else ExactForecast(dynamics, given, outside.rows(slice(1)), 1, tops, tol)
        draws = how.draw(stream) if how.draw else None

        @lru_cache(1)
        def draw(count: int) -> Paths:
            return dynamics.forecast_paths(steps, count, given, outside, stream, draws)

        count = how.path_count(dynamics, steps)
        if dynamics.level and not how.paths:
            count, self.least_tail = enough_paths(draw, count), 1 / count
        self._paths = draw(count)

    def _exact(self, step: int, jointly: bool = False) -> Source | None:
        return None if step else self._first

    def path_count(self, steps: int) -> int:
        return len(self._paths.counts)

    def mc_error(self, step: int) -> float:
        return super().mc_error(step) if self.dynamics.level else Source.mc_error(self, step)

    def blocks(self, steps: int) -> Iterator[Paths]:
        yield self._paths

    def sample(self, steps: int, size: int, rng: Seed) -> Ints:
        stream = generator(rng)
        draws = self.draw(stream) if self.draw else None
        return self.dynamics.sample(steps, size, self.given, self.outside, stream, draws)

    def _last_step(self, step: int, j: int) -> LastStep:
        counts = self._paths.counts
        last = counts[:, step - 1] if step else np.broadcast_to(self.given, counts[:, 0].shape)
        high = np.broadcast_to(self.dynamics.spec.is_high(last, self.outside.rows(step)), len(last))
        return LastStep(self.dynamics, j, last[:, j], high, self._paths.innovation_means[:, step, j])

    def distinct_last_steps(self, step: int, j: int) -> tuple[LastStep, Floats]:
        """And the share of the paths that each stands for."""
        before = self._last_step(step, j)
        order = np.lexsort((before.means, before.last, before.high))
        columns = before.last[order], before.high[order], before.means[order]
        firsts = np.flatnonzero(np.append(True, np.any([each[1:] != each[:-1] for each in columns], axis=0)))
        paths, shares = order[firsts], np.diff(firsts, append=len(order)) / len(order)
        return LastStep(self.dynamics, j, before.last[paths], before.high[paths], before.means[paths]), shares

    @cached_property
    def _tail_indices(self) -> Floats:
        return future_tail_indices(self.dynamics, self.given, self.outside, self.steps)

    @cached_property
    def _exact_moments(self) -> list[Moments]:
        return list(future_moments(self.dynamics, self.given, self.outside, self.steps))

    def moments(self, step: int) -> tuple[Floats, Floats]:
        if exact := self._exact(step):
            return exact.moments(0)
        if self.dynamics.spec.is_linear and not self.draw:
            return self._exact_moments[step]
        counts = self._paths.counts[:, step]
        index = np.where(self._held.highest[step] == SATURATED, 0, self._tail_indices[step])
        cov = np.atleast_2d(np.cov(counts, rowvar=False))
        cov[np.minimum.outer(index, index) <= np.where(np.eye(len(index)), 2, 1)] = np.inf
        return np.where(index > 1, counts.mean(axis=0), np.inf), cov

    means = Source.means
    variances = Source.variances
