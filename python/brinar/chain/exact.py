"""Exact forecasts, on the chain truncated at M."""

import math
from collections.abc import Sequence
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np

from brcore.chain.convolution import add_band
from brcore.chain.joint import JointPath, is_small
from brcore.chain.marginal import Axis, Path, spread
from brcore.likelihood.kernel import Likelihood
from brinar._limits import MAX_COUNT, check_limit
from brinar._typing import Floats, Ints
from brinar.chain.dynamics import Dynamics
from brinar.chain.moments import Moments, future_moments
from brinar.chain.sources import ChainSource
from brinar.chain.truncation import first_guess, grow, piloted_start, within_memory
from brinar.errors import LimitError
from brinar.laws.innovations import TABLE_TAIL, Innovation
from brinar.laws.thinnings import Thinning
from brinar.terms.outside import Outside
from brinar.terms.specification import specify

# Each cell of a joint pmf of more than two series is one call of the kernel's scaled sum.
_MAX_KERNEL_CELLS = 2_000_000
# On a grid shorter than this,
_SHORT_GRID = 128
# rounding may lose this much of each series in a step.
_FINE_ROUNDING = 2e-15
# On a longer one, or in factors, it may lose this much in all.
_COARSE_ROUNDING = 5e-13
# From this bound on, a total takes milliseconds.
_DEAR_TOTAL = 1000
# The chain drops terms near 1e-35, so it is not trusted below this.
_TINY = 1e-25
# So many such counts on each side are mended, in batches that stop at the first underflow.
_MOST_TINY = 5000
_TINY_AT_A_TIME = 500


class Step(NamedTuple):
    regime: int | None  # None if the counts will decide
    innovation: int  # among the distinct ones


class PairTables:
    """The joint pmfs of two series' innovations, made when they are asked for."""

    def __init__(self, laws: Sequence[Innovation], pair: Sequence[int], tops: Sequence[int], tail: float = TABLE_TAIL):
        self.innovations, self.pair, self.tops, self.tail = laws, pair, tops, tail

    def __call__(self, index: int) -> Floats:
        law = self.innovations[index]
        if len(law.mu) == 1:
            return spread(law.band(0, self.tops[0]), self.tops[0] + 1)[:, None]
        return (law if len(law.mu) == 2 else law.subset(self.pair)).table(self.tops, self.tail)

    def shared_total(self, index: int) -> tuple[Floats, float, float] | None:
        """The pmf of the pair's total and each series' share, if the innovations share it out unit by unit."""
        law = self.innovations[index]
        if len(law.mu) == 1:
            return None
        return (law if len(law.mu) == 2 else law.subset(self.pair)).shared_total(self.tops, self.tail)


class ExactForecast(ChainSource):
    """Any steps of series that do not interact, or the first step of any process."""

    def __init__(
        self, dynamics: Dynamics, given: Ints, outside: Outside, steps: int, tops: Ints | None, tol: float
    ) -> None:
        super().__init__(dynamics, given, outside)
        self.given, self._tol = given, tol if tops is None else None
        self.innovations, self.schedule = schedule_of(dynamics, given, outside, steps)
        self._joints: dict[tuple[int, int], JointPath] = {}
        self._axes = self._choose_axes(tops, tol)
        self.tops = np.array([axis.top for axis in self._axes])

    @property
    def _first_thinning(self) -> Thinning:
        return self.dynamics.thinnings[self.schedule[0].regime or 0]

    def _axis(self, j: int, top: int, exact_upto: int = 0) -> Axis:
        thinnings = [thinning.survivors(j) for thinning in self.dynamics.thinnings]
        return Axis(thinnings, [law.band(j, top) for law in self.innovations], top, exact_upto)

    def _choose_axes(self, tops: Ints | None, tol: float) -> list[Axis]:
        if tops is not None:
            return [self._axis(j, top) for j, top in enumerate(tops.tolist())]
        guesses = np.max([first_guess(mean, cov.diagonal()) for mean, cov in self._moments], axis=0)
        self._paths = [self._grown_path(j, guess, 0.9 * tol / len(guesses)) for j, guess in enumerate(guesses)]
        return [path.axis for path in self._paths]

    @cached_property
    def _paths(self) -> list[Path]:
        starts = zip(self._axes, self.given.tolist(), strict=True)
        with within_memory():
            return [Path(axis, last, self.schedule).run() for axis, last in starts]

    @cached_property
    def _moments(self) -> list[Moments]:
        return list(future_moments(self.dynamics, self.given, self.outside, len(self.schedule)))

    @cached_property
    def _losses(self) -> Floats:
        """For each series and step. No pmf misses more than all the series do together."""
        return np.array([np.maximum(np.cumsum(path.escaped), 0) + np.cumsum(path.errors) for path in self._paths])

    @cached_property
    def _rounding(self) -> Floats:
        each = _FINE_ROUNDING * len(self.names) if self.tops.max() < _SHORT_GRID else _COARSE_ROUNDING
        return each * np.arange(2.0, len(self.schedule) + 2)

    @cached_property
    def _first_step(self) -> "ExactForecast | None":
        """On the bounds that it alone needs, where those of the later steps would make its total dear."""
        if self._tol is None or min(len(self.schedule), len(self.names)) == 1 or self.tops.max() < _DEAR_TOTAL:
            return None
        return ExactForecast(self.dynamics, self.given, self.outside.rows(slice(1)), 1, None, self._tol)

    @cached_property
    def _lost(self) -> Floats:
        least = self._first_step.lost_mass(0) if self._first_step else 0
        return np.asarray(np.clip(self._losses.sum(axis=0) + self._rounding, least, 1))

    def _grown_path(self, j: int, guess: int, target: float) -> Path:
        def attempt(tops: Ints) -> tuple[Path, Floats]:
            path = Path(self._axis(j, int(tops[0])), int(self.given[j]), self.schedule).run()
            return path, np.array([sum(path.escaped)])

        laws = [thinning.survivors(j) for thinning in self.dynamics.thinnings]
        bands = [partial(law.band, j) for law in self.innovations]
        start = piloted_start(guess, target, laws, bands, int(self.given[j]), self.schedule)
        return grow(attempt, np.array([start.bound]), target, first_jump=start.jump)

    def lost_mass(self, step: int) -> float:
        return float(self._lost[step])

    def lost_by(self, step: int, j: int) -> float:
        return min(float(self._losses[j, step] + self._rounding[step]), 1)

    def moments(self, step: int) -> tuple[Floats, Floats]:
        return self._moments[step]

    def pmf(self, step: int, j: int, upto: int) -> Floats:
        return self._paths[j].pmf(step, upto)

    def with_tiny_values(self, step: int, j: int, pmf: Floats) -> Floats:
        """One step ahead they come from the likelihood's kernel, so that a far count has its true log score."""
        pmf, last = pmf.copy(), int(self.given[j])
        if step or not (tiny := np.flatnonzero(pmf[: MAX_COUNT + 1] < _TINY)).size:
            return pmf
        thinning, innovation, peak = self._first_thinning, self.innovations[self.schedule[0].innovation], pmf.argmax()
        params = [thinning.coefficients[j], innovation.mu[j], innovation.betas[j]]
        for outwards in (tiny[tiny < peak][::-1], tiny[tiny >= peak]):
            for first in range(0, min(len(outwards), _MOST_TINY), _TINY_AT_A_TIME):
                counts = outwards[first : first + _TINY_AT_A_TIME]
                before = np.full((len(counts), 1), last)
                kernel = Likelihood(before, counts[:, None], thinning.name, "negbin", self.dynamics.l)
                pmf[counts] = np.exp(kernel.loglikeobs(params))
                if not pmf[counts[-1]]:
                    break
        return pmf

    def _joint_path(self, pair: tuple[int, int]) -> JointPath:
        if pair not in self._joints:
            axes, tops = [self._axes[j] for j in pair], self.tops[list(pair)].tolist()
            tables = PairTables(self.innovations, pair, tops)
            reaches = [None if is_small(tops) else self._paths[j].reach for j in pair]
            self._joints[pair] = JointPath(axes, tables, self.given[list(pair)].tolist(), self.schedule, reaches)
        return self._joints[pair]

    def _pair_window(self, step: int, pair: tuple[int, int], upto: Sequence[int]) -> Floats:
        return self._joint_path(pair).window(step, upto)

    def _pair_survivors(self, step: int) -> Sequence[Floats]:
        return self._joint_path((0, 1)).factors(step, self.tops.tolist())

    def _innovation_total(self, step: int, top: int) -> Floats:
        return self.innovations[self.schedule[step].innovation].total(top)

    def _first_step_alone(self, series: Sequence[int]) -> Dynamics:
        thinning = self._first_thinning.build(self._first_thinning.coefficients[list(series)], self.dynamics.l)
        innovation = self.innovations[self.schedule[0].innovation].subset(series)
        spec = specify(thinning.name, innovation.name, len(series), self.dynamics.l)
        return Dynamics(spec, spec.vector(thinning, innovation, {}), tuple(self.names[j] for j in series))

    def joint(self, step: int, series: Sequence[int], upto: Sequence[int]) -> Floats:
        if step or len(series) == 2 or self.are_independent(step):
            return super().joint(step, series, upto)
        shape = [top + 1 for top in upto]
        check_limit(math.prod(shape), _MAX_KERNEL_CELLS, "the number of cells in this joint pmf", "give a smaller upto")
        cells = np.indices(shape).reshape(len(shape), -1).T
        last = np.broadcast_to(self.given[list(series)], cells.shape)
        return np.exp(self._first_step_alone(series).log_probabilities(last, cells, Outside())).reshape(shape)

    def adds_exactly(self, step: int, series: Sequence[int]) -> bool:
        return (not step and len(series) == len(self.names)) or super().adds_exactly(step, series)

    def total(self, step: int, series: Sequence[int]) -> Floats:
        if not step and len(series) > 1 and self._first_step:
            pmf, held = np.zeros(self.tops[list(series)].sum() + 1), self._first_step.total(0, series)
            pmf[: len(held)] = held[: len(pmf)]
            return pmf
        if step or len(self.names) <= 2 or len(series) < len(self.names):
            return super().total(step, series)
        rows = (self._first_thinning.survivors(j)([last], int(self.tops[j])) for j, last in enumerate(self.given))
        bands = [(first, values[0]) for first, values in rows]
        return reduce(add_band, bands, self._innovation_total(0, int(self.tops.sum())))


def schedule_of(dynamics: Dynamics, given: Ints, outside: Outside, steps: int) -> tuple[list[Innovation], list[Step]]:
    """The distinct innovations, and the laws of each step."""
    regimes: list[int | None] = (dynamics.spec.is_high(given, outside) + np.zeros(steps, dtype=int)).tolist()
    if dynamics.spec.counts_choose_regime:
        regimes[1:] = [None] * (steps - 1)
    if not dynamics.spec.means_vary:
        return [dynamics.innovation], [Step(regime, 0) for regime in regimes]
    own = np.broadcast_to(dynamics.own_means(given, outside), (steps, len(given)))
    if not (own < 1e300).all():
        raise LimitError("the model's terms make an innovation mean overflow")
    distinct, index = np.unique(own, axis=0, return_inverse=True)
    return [*map(dynamics.innovation.with_own, distinct)], [*map(Step, regimes, index.ravel().tolist())]
