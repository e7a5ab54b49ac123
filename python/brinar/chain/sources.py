"""What forecasts and stationary laws share: joint pmfs and totals, by the cheapest route that is right."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from brcore.chain.convolution import add_band
from brcore.chain.joint import is_small, sum_of_factors
from brinar._limits import MAX_M
from brinar._typing import Floats, Ints, Seed
from brinar._warn import warn
from brinar.chain.burn_in import sample_from
from brinar.chain.dynamics import Dynamics
from brinar.chain.truncation import within_memory
from brinar.errors import SimulationWarning
from brinar.terms.outside import Outside

# The joint law of more than two dependent series is simulated, always from the same seed.
_JOINT_PATHS = 200_000


def histogram(draws: Ints, upto: Sequence[int]) -> Floats:
    """The share of the rows at each point of 0..upto[0] x 0..upto[1] x ..."""
    shape = [top + 1 for top in upto]
    cells = np.ravel_multi_index(tuple(draws[(draws <= upto).all(axis=1)].T), shape)
    return np.bincount(cells, minlength=math.prod(shape)).reshape(shape) / len(draws)


class Source:
    """What computes the distributions of some periods, numbered from 0, on counts up to `tops`.

    An exact subclass gives each series' pmf, and the chain of any pair.
    """

    normalised = False
    tops: Ints

    def __init__(self, dynamics: Dynamics, given: Ints | None, outside: Outside) -> None:
        self.dynamics, self.names, self._start, self.outside = dynamics, dynamics.names, given, outside

    def bounds(self, step: int) -> Ints:
        return self.tops

    def paths(self, step: int) -> int:
        """How many simulated paths a step's marginals come from; 0 if they are exact."""
        return 0

    def sample(self, steps: int, size: int, rng: Seed) -> Ints:
        return sample_from(self.dynamics, steps, size, self._start, self.outside, rng)

    def lost_mass(self, step: int) -> float:
        raise NotImplementedError

    def lost_by(self, step: int, j: int) -> float:
        """The part of the lost mass that can touch one series' pmf."""
        return self.lost_mass(step)

    def outgrows_limit(self, step: int, j: int, share: float) -> bool:
        """Whether more than this share of a series' probability is lost at the largest bound that there can be."""
        return bool(self.tops[j] >= MAX_M) and self.lost_by(step, j) > share

    def moments(self, step: int) -> tuple[Floats, Floats]:
        raise NotImplementedError

    def pmf(self, step: int, j: int, upto: int) -> Floats:
        raise NotImplementedError

    def with_tiny_values(self, step: int, j: int, pmf: Floats) -> Floats:
        """A copy of a series' whole pmf, with any probabilities that were too small for its chain but can be had."""
        return pmf.copy()

    def _pair_window(self, step: int, pair: tuple[int, int], upto: Sequence[int]) -> Floats:
        raise NotImplementedError

    def _pair_survivors(self, step: int) -> Sequence[Floats]:
        raise NotImplementedError

    def _innovation_total(self, step: int, top: int) -> Floats:
        raise NotImplementedError

    def _are_independent(self, step: int) -> bool:
        return self.dynamics.innovation.independent

    def _simulate(self, step: int, what: str) -> Ints:
        size = min(_JOINT_PATHS, max(50_000_000 // ((step + 1) * len(self.names)), 100))
        warn(
            f"{what} of more than two dependent series is simulated from {size:,} paths, so each probability has a "
            f"Monte Carlo standard error of up to {0.5 / math.sqrt(size):.1g}",
            SimulationWarning,
        )
        return self.sample(step + 1, size, 0)[:, -1]

    def joint(self, step: int, series: Sequence[int], upto: Sequence[int]) -> Floats:
        if self._are_independent(step):
            return reduce(np.multiply.outer, [self.pmf(step, j, top) for j, top in zip(series, upto, strict=True)])
        if len(series) > 2:
            return histogram(self._simulate(step, "the joint pmf")[:, series], upto)
        with within_memory():
            if series[0] > series[1]:
                return self._pair_window(step, (series[1], series[0]), upto[::-1]).T
            return self._pair_window(step, (series[0], series[1]), upto)

    def total(self, step: int) -> Floats:
        tops, top = self.tops.tolist(), int(self.tops.sum())
        if self._are_independent(step):
            bands = [(0, self.pmf(step, j, most)) for j, most in enumerate(tops)]
            return reduce(add_band, bands, np.eye(1, top + 1)[0])
        if len(tops) > 2:
            return histogram(self._simulate(step, "the total").sum(axis=1, keepdims=True), [top])
        if is_small(tops):
            sums = np.add.outer(np.arange(tops[0] + 1), np.arange(tops[1] + 1))
            return np.bincount(sums.ravel(), self.joint(step, (0, 1), tops).ravel()).astype(float, copy=False)
        with within_memory():
            survivors = sum_of_factors(self._pair_survivors(step))
        pmf = add_band(survivors, (0, np.trim_zeros(self._innovation_total(step, top), "b")))
        return pmf / pmf.sum() if self.normalised else pmf
