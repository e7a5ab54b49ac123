"""What forecasts and stationary laws share: joint pmfs and totals, by the cheapest route that is right."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from brcore.chain.convolution import add_band
from brcore.chain.joint import is_small, sum_of_factors
from brcore.chain.simulate import Paths
from brinar._limits import MAX_JOINT_CELLS, MAX_M, MAX_SERIES, check_limit
from brinar._typing import Floats, Ints, Seed
from brinar._warn import warn
from brinar.chain.burn_in import sample_from
from brinar.chain.dynamics import Draws, Dynamics
from brinar.chain.truncation import within_memory
from brinar.errors import SimulationWarning
from brinar.terms.outside import Outside

# The joint law of more than two dependent series is simulated, always from the same seed.
_JOINT_PATHS = 200_000
# A default forecast draws no more counts than this in all, within these numbers of paths.
MOST_DRAWS = 20_000_000
_FEWEST_PATHS = 100
_MOST_PATHS = 100_000
# With a level the moments need no paths. It takes enough that the standard error of each count's probability is below
# the first, but at least the second, which keep that of a cdf below 0.005. The third are enough for any law.
_LEVEL_ERROR, _FEWEST_LEVEL_PATHS, MOST_LEVEL_PATHS = 0.002, 10_000, 64_000
# Its simulator is the quicker one, so it may draw more.
_MOST_LEVEL_DRAWS = 80_000_000
# So many paths show how many are needed, within this factor.
_PILOT_PATHS, _MARGIN = 500, 1.1
# The most that a probability's standard deviation can be, and that of a Poisson probability of a count above 0.
ANY_SPREAD, _POISSON_SPREAD = 0.5, 0.5 / math.e


def spread_of(paths: Paths, step: int | slice = slice(None)) -> float:
    """A bound on how far any count's probability varies from path to path, as a standard deviation."""
    zeros = np.exp(-paths.poisson_means[:, step])
    if paths.kept is None:
        return max(float(zeros.std(axis=0).max()), _POISSON_SPREAD)
    # A path's probability lies between 0 and the larger of its chance of no new count and 1/e.
    return min(math.sqrt((np.maximum(zeros - _POISSON_SPREAD, _POISSON_SPREAD) ** 2).mean(axis=0).max()), ANY_SPREAD)


def enough_paths(draw: Callable[[int], Paths], most: int, mean_error: float = math.inf) -> int:
    """How many a level's forecast needs. The last that it draws are nearly always those.

    `mean_error` is the standard error allowed in a mean that comes from them, as a share of that mean plus 1.
    """
    count = _PILOT_PATHS if most > _FEWEST_LEVEL_PATHS else most
    while count < most:
        paths = draw(count)
        needed = (spread_of(paths) / _LEVEL_ERROR) ** 2
        if mean_error < math.inf:
            means = paths.poisson_means
            needed = max(needed, float((means.std(axis=0) / (means.mean(axis=0) + 1)).max() / mean_error) ** 2)
        if count >= max(needed, _FEWEST_LEVEL_PATHS):
            break
        count = min(max(math.ceil(_MARGIN * needed), _FEWEST_LEVEL_PATHS), most)
    return count


class Sampling(NamedTuple):
    """How to simulate, where that is needed."""

    paths: int | None = None
    rng: Seed = 0
    draw: Callable[[np.random.Generator], Draws] | None = None  # parameters for the paths
    shares: int = 1  # how many separate forecasts share the memory

    def path_count(self, dynamics: Dynamics, steps: int) -> int:
        """How many paths, or with a level how many at most."""
        values = steps * len(dynamics.names) * self.shares
        paths, draws = (MOST_LEVEL_PATHS, _MOST_LEVEL_DRAWS) if dynamics.level else (_MOST_PATHS, MOST_DRAWS)
        if self.draw:
            values, draws = values + len(dynamics.params), MOST_DRAWS
        return self.paths or min(paths, max(draws // values, _FEWEST_PATHS))


def warn_of_simulation(what: str, paths: int) -> None:
    warn(
        f"{what} is simulated from {paths:,} paths, so each probability has a Monte Carlo standard error of up to "
        f"{0.5 / math.sqrt(paths):.1g}",
        SimulationWarning,
    )


def histogram(draws: Ints, upto: Sequence[int]) -> Floats:
    """The share of the rows at each point of 0..upto[0] x 0..upto[1] x ..."""
    shape = [top + 1 for top in upto]
    cells = np.ravel_multi_index(tuple(draws[(draws <= upto).all(axis=1)].T), shape)
    return np.bincount(cells, minlength=math.prod(shape)).reshape(shape) / len(draws)


class Source:
    """What computes the distributions of some periods, numbered from 0, on counts up to its `bounds`."""

    normalised = False
    least_tail = 1.0  # a quantile that no path reaches is given, with a warning, if it leaves this much beyond it
    largest = MAX_M  # of the bounds
    shares_counts = False  # whether one count is a part of several series, so that their sum is not Poisson in a path

    def __init__(self, names: tuple[str, ...], outside: Outside) -> None:
        self.names, self.outside = names, outside

    def bounds(self, step: int) -> Ints:
        raise NotImplementedError

    def paths(self, step: int) -> int:
        """How many simulated paths a step's marginals come from; 0 if they are exact."""
        return 0

    def mc_error(self, step: int) -> float:
        return ANY_SPREAD / math.sqrt(self.paths(step)) if self.paths(step) else 0.0

    def sample(self, steps: int, size: int, rng: Seed) -> Ints:
        raise NotImplementedError

    def path_count(self, steps: int) -> int:
        """How many paths the `blocks` have in all."""
        raise NotImplementedError

    def blocks(self, steps: int) -> Iterator[Paths]:
        """The paths behind what is simulated, a few at a time. They have at least so many steps."""
        raise NotImplementedError

    def lost_mass(self, step: int) -> float:
        raise NotImplementedError

    def lost_by(self, step: int, j: int) -> float:
        """The part of the lost mass that can touch one series' pmf."""
        return self.lost_mass(step)

    def outgrows_limit(self, step: int, j: int, share: float) -> bool:
        """Whether more than this share of a series' probability is lost at the largest bound that there can be."""
        return bool(self.bounds(step)[j] >= self.largest) and self.lost_by(step, j) > share

    def moments(self, step: int) -> tuple[Floats, Floats]:
        """The means and the covariances."""
        raise NotImplementedError

    def means(self, step: int) -> Floats:
        return self.moments(step)[0]

    def variances(self, step: int) -> Floats:
        return self.moments(step)[1].diagonal()

    def pmf(self, step: int, j: int, upto: int) -> Floats:
        raise NotImplementedError

    def quick_pmf(self, step: int, j: int, upto: int) -> Floats:
        """One with the same mode and quantiles, but whose far tails may have another shape."""
        return self.pmf(step, j, upto)

    def with_tiny_values(self, step: int, j: int, pmf: Floats) -> Floats:
        """A copy of a series' whole pmf, with any probabilities that were too small for its chain but can be had."""
        return pmf.copy()

    def are_independent(self, step: int) -> bool:
        return False

    def joint(self, step: int, series: Sequence[int], upto: Sequence[int]) -> Floats:
        """Of independent series. A subclass gives that of any others."""
        return reduce(np.multiply.outer, [self.pmf(step, j, top) for j, top in zip(series, upto, strict=True)])

    def adds_exactly(self, step: int, series: Sequence[int]) -> bool:
        """Whether `total` needs no simulation."""
        return not self.paths(step) and (len(series) == 1 or self.are_independent(step))

    def total(self, step: int, series: Sequence[int]) -> Floats:
        """The pmf of the sum of these series, if they are independent. A subclass gives that of all series anyway."""
        tops = self.bounds(step)
        length = int(tops[list(series)].sum()) + 1
        if len(series) <= MAX_SERIES:
            bands = ((0, self.pmf(step, j, int(tops[j]))) for j in series)
            return reduce(add_band, bands, np.eye(1, length)[0])
        # Adding so many one by one would take a time that grows with the square of their number.
        check_limit(length, MAX_JOINT_CELLS, "the number of counts in this total's pmf", "use the forecast's summed()")
        first, second = self.total(step, series[::2]), self.total(step, series[1::2])
        return add_band(np.pad(first, (0, length - len(first))), (0, second))


class ChainSource(Source):
    """That of one process, on counts up to `tops`. A subclass gives each series' pmf, and the chain of any pair."""

    tops: Ints
    how = Sampling()

    def __init__(self, dynamics: Dynamics, given: Ints | None, outside: Outside) -> None:
        super().__init__(dynamics.names, outside)
        self.dynamics, self._start, self.shares_counts = dynamics, given, dynamics.innovation.is_common

    def bounds(self, step: int) -> Ints:
        return self.tops

    def sample(self, steps: int, size: int, rng: Seed) -> Ints:
        return sample_from(self.dynamics, steps, size, self._start, self.outside, rng)

    def path_count(self, steps: int) -> int:
        return self.how.path_count(self.dynamics, steps)

    def blocks(self, steps: int) -> Iterator[Paths]:
        assert self._start is not None
        yield self.dynamics.forecast_paths(steps, self.path_count(steps), self._start, self.outside, self.how.rng, None)

    def _pair_window(self, step: int, pair: tuple[int, int], upto: Sequence[int]) -> Floats:
        raise NotImplementedError

    def _pair_survivors(self, step: int) -> Sequence[Floats]:
        raise NotImplementedError

    def _innovation_total(self, step: int, top: int) -> Floats:
        raise NotImplementedError

    def are_independent(self, step: int) -> bool:
        return self.dynamics.innovation.independent

    def _simulate(self, step: int, what: str) -> Ints:
        size = min(_JOINT_PATHS, max(50_000_000 // ((step + 1) * len(self.names)), 100))
        warn_of_simulation(f"{what} of more than two dependent series", size)
        return self.sample(step + 1, size, 0)[:, -1]

    def joint(self, step: int, series: Sequence[int], upto: Sequence[int]) -> Floats:
        if self.are_independent(step):
            return super().joint(step, series, upto)
        if len(series) > 2:
            return histogram(self._simulate(step, "the joint pmf")[:, series], upto)
        with within_memory():
            if series[0] > series[1]:
                return self._pair_window(step, (series[1], series[0]), upto[::-1]).T
            return self._pair_window(step, (series[0], series[1]), upto)

    def adds_exactly(self, step: int, series: Sequence[int]) -> bool:
        return len(self.names) <= 2 or super().adds_exactly(step, series)

    def total(self, step: int, series: Sequence[int]) -> Floats:
        tops, top = self.tops.tolist(), int(self.tops.sum())
        if len(series) == 1 or self.are_independent(step):
            return super().total(step, series)
        if len(tops) > 2:
            return histogram(self._simulate(step, "the total").sum(axis=1, keepdims=True), [top])
        if is_small(tops):
            sums = np.add.outer(np.arange(tops[0] + 1), np.arange(tops[1] + 1))
            return np.bincount(sums.ravel(), self.joint(step, (0, 1), tops).ravel()).astype(float, copy=False)
        with within_memory():
            survivors = sum_of_factors(self._pair_survivors(step))
        pmf = add_band(survivors, (0, np.trim_zeros(self._innovation_total(step, top), "b")))
        return pmf / pmf.sum() if self.normalised else pmf
