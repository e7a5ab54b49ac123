"""The stationary law, with an estimate of what truncating it costs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from brcore.chain.marginal import Axis
from brcore.chain.stationary import NotConverged, StationaryJoint, StationaryMarginal
from brinar._limits import MAX_M
from brinar._typing import Floats, Ints
from brinar.chain.dynamics import Dynamics
from brinar.chain.exact import PairTables
from brinar.chain.moments import stationary_cov, stationary_mean
from brinar.chain.sources import ChainSource
from brinar.chain.truncation import first_guess, grow
from brinar.errors import ParameterError
from brinar.terms.outside import Outside


@contextmanager
def _solving(tops: object) -> Iterator[None]:
    try:
        yield
    except NotConverged as error:
        raise ParameterError(f"the stationary solver failed at M = {tops}: {error}; give a larger M") from None


class StationaryLaw(ChainSource):
    normalised = True

    def __init__(self, dynamics: Dynamics, tops: Ints | None, tol: float) -> None:
        super().__init__(dynamics, None, Outside())
        self._moments = stationary_mean(dynamics), stationary_cov(dynamics, 0)
        self._joints: dict[tuple[int, int], StationaryJoint] = {}
        if tops is None:
            guesses = first_guess(self._moments[0], self._moments[1].diagonal())
            solved = [self._grown(j, guess, 0.8 * tol / len(guesses)) for j, guess in enumerate(guesses)]
        else:
            solved = [self._solve_and_assess(j, top) for j, top in enumerate(tops.tolist())]
        self._marginals = [marginal for marginal, _ in solved]
        self._lost = min(sum(distance for _, distance in solved), 1.0)
        self.tops = np.array([marginal.axis.top for marginal in self._marginals])

    def _solve(self, j: int, top: int) -> StationaryMarginal:
        axis = Axis([self.dynamics.thinning.survivors(j)], [self.dynamics.innovation.band(j, top)], top)
        with _solving(top):
            return StationaryMarginal(axis)

    def _solve_and_assess(self, j: int, top: int) -> tuple[StationaryMarginal, float]:
        """The law is too light well below M, by far more than leaks in a step. So it is compared with that at 2M.

        Near the limit on M, where that would take long, it is compared with the law at M/2.
        """
        law, halve = self._solve(j, top), top > MAX_M // 4
        narrow, wide = (self._solve(j, top // 2), law) if halve else (law, self._solve(j, 2 * top + 1))
        shared = len(narrow.pmf)
        distance = (np.abs(wide.pmf[:shared] - narrow.pmf).sum() + wide.pmf[shared:].sum()) / 2
        # Each further doubling would move it less, by the tail's power or by the leak's fall, whichever is slower.
        leaks = [max(1 - each.retained, 0) for each in (narrow, wide)]
        decay = max(2.0 ** -self.dynamics.thinning.tail_index[j], min(leaks[1] / (leaks[0] + 1e-11), 0.99))
        return law, min(float(distance * (decay if halve else 1) / (1 - decay)) + 1e-15, 1.0)

    def _grown(self, j: int, guess: int, target: float) -> tuple[StationaryMarginal, float]:
        def attempt(tops: Ints) -> tuple[tuple[StationaryMarginal, float], Floats]:
            solved = self._solve_and_assess(j, int(tops[0]))
            return solved, np.array([solved[1]])

        # A very heavy tail shows its slope early, so long jumps are safe.
        return grow(attempt, np.array([guess]), target, 100 if self.dynamics.thinning.tail_index[j] < 2 else 6)

    def lost_mass(self, step: int) -> float:
        return self._lost

    def moments(self, step: int) -> tuple[Floats, Floats]:
        return self._moments

    def pmf(self, step: int, j: int, upto: int) -> Floats:
        return self._marginals[j].pmf[: upto + 1]

    def _joint_law(self, pair: tuple[int, int]) -> StationaryJoint:
        if pair not in self._joints:
            tops = self.tops[list(pair)].tolist()
            with _solving(tops):
                tables = PairTables([self.dynamics.innovation], pair, tops)
                self._joints[pair] = StationaryJoint([self._marginals[j] for j in pair], tables)
        return self._joints[pair]

    def _pair_window(self, step: int, pair: tuple[int, int], upto: Sequence[int]) -> Floats:
        return self._joint_law(pair).window(upto)

    def _pair_survivors(self, step: int) -> Sequence[Floats]:
        return self._joint_law((0, 1)).factors(self.tops.tolist())

    def _innovation_total(self, step: int, top: int) -> Floats:
        return self.dynamics.innovation.total(top)
