"""Exact forecasts of one or two series whose own counts choose the regime."""

from functools import partial

import numpy as np

from brcore.joint import JointPath
from brcore.marginal import Axis, Path
from brinar._typing import Bools, Floats, Ints
from brinar.chain.dynamics import Drivers, Dynamics
from brinar.chain.exact import ExactForecast, PairTables
from brinar.chain.moments import future_moments
from brinar.chain.truncation import first_guess, grow
from brinar.laws.thinnings import Binomial


def _is_high(process: Dynamics, first: Ints, second: Ints) -> Bools:
    return np.asarray(process._regimes(np.stack(np.broadcast_arrays(first, second), axis=-1), Drivers()))


class SwitchingForecast(ExactForecast):
    """The series step together, since the regime depends on both. A single series is paired with one that stays 0."""

    def _choose_axes(self, tops: Ints | None, tol: float) -> list[Axis]:
        first = next(future_moments(self.process, self.given, self.drivers, 1))
        self._moments = [first]
        if tops is None:
            guess = 2 * first_guess(first[0], first[1].diagonal())
            joint, paths, low = grow(self._attempt, guess, 0.9 * tol / len(guess))
        else:
            joint, paths, low = self._attempt(tops)[0]
        self._joints[0, 1], self._paths = joint, paths
        for (_, innovation), partial_moments in zip(self.schedule[1:], low, strict=True):
            self._moments.append(self._next_moments(*self._moments[-1], partial_moments, innovation))
        return [path.axis for path in paths]

    def _attempt(self, tops: Ints) -> tuple[tuple[JointPath, list[Path], list[Floats]], Floats]:
        # Every count up to r is a node, so that no panel lies in both regimes.
        axes = [self._axis(j, top, max(int(self.process._r), 0)) for j, top in enumerate(tops.tolist())]
        if len(axes) == 1:
            axes.append(Axis([Binomial(0)._survivors(0)] * 2, [(0, np.ones(1))], 0))
        given = [*self.given.tolist(), 0]
        tables = PairTables(self.innovations, (0, 1), [axis.top for axis in axes])
        joint = JointPath(axes, tables, given, self.schedule, is_high=partial(_is_high, self.process))
        paths = [Path(joint.steps.axes[j], given[j], self.schedule) for j in range(len(tops))]
        powers = [np.vander(nodes.astype(float), 3, increasing=True) for nodes in joint.steps.nodes]
        low = []
        for step in range(len(self.schedule)):
            parts = joint.parts(step) if step else {}
            held = float(sum(part.sum() for part in parts.values())) if step else 1.0
            for j, path in enumerate(paths):
                path.record({regime: part.sum(axis=1 - j) for regime, part in parts.items()}, held)
            if step:
                low.append(powers[0].T @ parts[0] @ powers[1])
        return (joint, paths, low), np.array([sum(path.escaped) for path in paths])

    def _are_independent(self, step: int) -> bool:
        return False

    def _next_moments(self, mean: Floats, cov: Floats, low: Floats, innovation: int) -> tuple[Floats, Floats]:
        """`low[a, b]` is E[X1^a X2^b] over the low regime. The high regime has the rest, tail and all."""
        series, law = len(mean), self.innovations[innovation]
        first = np.array([low[1, 0], low[0, 1]])[:series]
        second = np.array([[low[2, 0], low[1, 1]], [low[1, 1], low[0, 2]]])[:series, :series]
        shares = (low[0, 0], first, second), (1 - low[0, 0], mean - first, cov + np.outer(mean, mean) - second)
        survivors, squares = np.zeros(series), np.zeros((series, series))
        for thinning, (mass, sums, products) in zip(self.process._thinnings, shares, strict=True):
            shift, alpha, spread = thinning._shift, thinning.alpha, thinning.coefficient_variance
            units = sums + shift * mass
            unit_products = products + shift * np.add.outer(sums, sums) + shift**2 * mass
            linear = thinning.var(1 - shift) - spread
            survivors += alpha * units
            squares += (np.outer(alpha, alpha) + np.diag(spread)) * unit_products + np.diag(linear * units)
        return survivors + law.mu, squares - np.outer(survivors, survivors) + law.cov()
