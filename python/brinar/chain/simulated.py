"""Forecasts with a level, feedback, or a threshold on more than two series: exact for one step, then simulated."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from brcore.chain.simulate import SATURATED
from brinar._limits import MAX_M
from brinar._typing import Bools, Floats, Ints, Seed
from brinar.chain.dynamics import Dynamics
from brinar.chain.exact import ExactForecast
from brinar.chain.moments import Moments, future_moments, future_tail_indices
from brinar.chain.sources import Source, histogram
from brinar.terms.level.term import LEVELS
from brinar.terms.outside import Outside

# A default forecast draws no more counts than this in all, within these numbers of paths.
_MOST_DRAWS = 20_000_000
_FEWEST_PATHS = 100
_MOST_PATHS = 100_000
# With a level the moments need no paths, and this many keep the error of any probability below 0.002.
_LEVEL_PATHS = 64_000
# Its simulator is the quicker one, so it may draw more.
_MOST_LEVEL_DRAWS = 80_000_000
# A share of the paths that is within this many standard errors of another may be above it.
_STANDARD_ERRORS = 3


def default_paths(dynamics: Dynamics, steps: int) -> int:
    paths, draws = (_LEVEL_PATHS, _MOST_LEVEL_DRAWS) if dynamics.level else (_MOST_PATHS, _MOST_DRAWS)
    return min(paths, max(draws // (steps * len(dynamics.names)), _FEWEST_PATHS))


class Before(NamedTuple):
    """All that one series' next count depends on, in each of some paths, and the share of all paths that each is."""

    high: Bools
    last: Ints
    means: Floats
    shares: Floats


class SimulatedForecast(Source):
    """A count that explodes lies beyond every M, so it is counted in the lost mass. The path's other series stay."""

    def __init__(
        self, first: ExactForecast, outside: Outside, steps: int, tops: Ints | None, paths: int, rng: Seed
    ) -> None:
        super().__init__(first.dynamics, first.given, outside)
        self._first, dynamics, given = first, first.dynamics, first.given
        self.draws = dynamics.sample(steps, paths, given, outside, rng, saturate=True)
        self._highest = self.draws.max(axis=0)
        if tops is None:
            tops = self._highest.max(axis=0)
            if tops.max() > MAX_M:
                tops = self.draws.max(axis=(0, 1), where=self.draws <= MAX_M, initial=0)
            tops = np.maximum(tops, first.tops)
        self.tops = tops

    @cached_property
    def _tail_indices(self) -> Floats:
        return future_tail_indices(self.dynamics, self._first.given, self.outside, self.draws.shape[1])

    @cached_property
    def _exact_moments(self) -> list[Moments]:
        return list(future_moments(self.dynamics, self._first.given, self.outside, self.draws.shape[1]))

    def _outside_paths(self, step: int) -> Outside:
        """A step's outside values, with each path's own levels."""
        dynamics, now = self.dynamics, self.outside.rows(step)
        if dynamics.level:
            for earlier in range(step):
                scales = dynamics.outside_scales(self.outside.rows(earlier))
                now[LEVELS] = dynamics.level.step(now[LEVELS], self.draws[:, earlier], scales)
        return now

    def before(self, step: int) -> list[Before]:
        """For each series, the distinct states from which a step after the first sets out."""
        last, outside = self.draws[:, step - 1], self._outside_paths(step)
        high = np.broadcast_to(self.dynamics.spec.is_high(last, outside), len(last))
        means, found = np.broadcast_to(self.dynamics.innovation_means(last, outside), last.shape), []
        for counts, own in zip(last.T, means.T, strict=True):
            order = np.lexsort((own, counts, high))
            columns = high[order], counts[order], own[order]
            firsts = np.flatnonzero(np.append(True, np.any([each[1:] != each[:-1] for each in columns], axis=0)))
            found.append(
                Before(
                    high[order[firsts]],
                    counts[order[firsts]],
                    own[order[firsts]],
                    np.diff(firsts, append=len(last)) / len(last),
                )
            )
        return found

    def bounds(self, step: int) -> Ints:
        return self.tops if step else self._first.tops

    def paths(self, step: int) -> int:
        return len(self.draws) if step else 0

    def _share_beyond(self, step: int, series: Sequence[int]) -> float:
        beyond = [self.draws[:, step, j] > self.tops[j] for j in series if self._highest[step, j] > self.tops[j]]
        return float(np.mean(np.any(beyond, axis=0)))

    def lost_mass(self, step: int) -> float:
        return self._share_beyond(step, range(len(self.tops))) if step else self._first.lost_mass(0)

    def lost_by(self, step: int, j: int) -> float:
        return self._share_beyond(step, [j]) if step else self._first.lost_by(0, j)

    def outgrows_limit(self, step: int, j: int, share: float) -> bool:
        if not step:
            return self._first.outgrows_limit(0, j, share)
        beyond = np.count_nonzero(self.draws[:, step, j] > MAX_M)
        return bool(beyond + _STANDARD_ERRORS * np.sqrt(beyond) > share * len(self.draws))

    def moments(self, step: int) -> tuple[Floats, Floats]:
        if not step:
            return self._first.moments(0)
        if self.dynamics.spec.is_linear:
            return self._exact_moments[step]
        draws = self.draws[:, step]
        index = np.where((draws == SATURATED).any(axis=0), 0, self._tail_indices[step])
        cov = np.atleast_2d(np.cov(draws, rowvar=False))
        cov[np.minimum.outer(index, index) <= np.where(np.eye(len(index)), 2, 1)] = np.inf
        return np.where(index > 1, draws.mean(axis=0), np.inf), cov

    def pmf(self, step: int, j: int, upto: int) -> Floats:
        if not step:
            return self._first.pmf(0, j, upto)
        return np.bincount(np.minimum(self.draws[:, step, j], upto + 1), minlength=upto + 2)[:-1] / len(self.draws)

    def with_tiny_values(self, step: int, j: int, pmf: Floats) -> Floats:
        return self._first.with_tiny_values(step, j, pmf)

    def joint(self, step: int, series: Sequence[int], upto: Sequence[int]) -> Floats:
        return histogram(self.draws[:, step, series], upto) if step else self._first.joint(0, series, upto)

    def total(self, step: int) -> Floats:
        if not step:
            return self._first.total(0)
        return histogram(self.draws[:, step].sum(axis=1, keepdims=True), [int(self.tops.sum())])
