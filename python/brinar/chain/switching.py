"""Exact forecasts of one or two series whose own counts choose the regime."""

from functools import cached_property, lru_cache, partial

import numpy as np

from brcore.chain.joint import JointPath
from brcore.chain.marginal import Axis, Path
from brinar._limits import MAX_M
from brinar._typing import Bools, Floats, Ints
from brinar._warn import warn
from brinar.chain.dynamics import Dynamics
from brinar.chain.exact import ExactForecast, PairTables
from brinar.chain.moments import Moments, future_moments
from brinar.chain.truncation import first_guess, grow, within_memory
from brinar.errors import TruncationWarning
from brinar.laws.thinnings import Binomial, Thinning
from brinar.terms.outside import Outside

# Moments need the low regime's probabilities, and take them from a chain that loses no more than this, whatever M is.
_MOMENT_TOL = 1e-6


def _is_high(dynamics: Dynamics, first: Ints, second: Ints) -> Bools:
    return dynamics.spec.is_high(np.stack(np.broadcast_arrays(first, second), axis=-1), Outside())


def _powers(nodes: Ints) -> Floats:
    return np.asarray(np.vander(nodes.astype(float), 3, increasing=True), dtype=float)


def _survivor_powers(thinning: Thinning, j: int) -> Floats:
    """The matrix that takes (1, x, x^2) to the survivors' (1, E S, E S^2)."""
    alpha, spread, shift = thinning.alpha[j], thinning.coefficient_variance[j], thinning.shift
    of_units = np.array([[1, 0, 0], [0, alpha, 0], [0, thinning.var(1 - shift)[j] - spread, alpha**2 + spread]])
    return np.asarray(of_units @ np.array([[1, 0, 0], [shift, 1, 0], [shift**2, 2 * shift, 1]]))


class SwitchingForecast(ExactForecast):
    """The series step together, since the regime depends on both. A single series is paired with one that stays 0."""

    def _choose_axes(self, tops: Ints | None, tol: float) -> list[Axis]:
        regimes = self.dynamics.spec.regimes
        assert regimes is not None and regimes.r is not None
        self._rule, self._r = regimes.rule, regimes.r
        # Every count up to r is a node, so that no panel lies in both regimes.
        self._exact_upto = max(int(self._r), 0)
        self._first = next(future_moments(self.dynamics, self.given, self.outside, 1))
        self._guess = 2 * first_guess(self._first.mean, self._first.cov.diagonal())
        target = 0.9 * tol / len(self.names)
        run = grow(self._attempt, self._guess, target) if tops is None else self._attempt(tops)[0]
        self._joints[0, 1], self._paths, self._low = run
        return [path.axis for path in self._paths]

    def _attempt(self, tops: Ints) -> tuple[tuple[JointPath, list[Path], list[Floats]], Floats]:
        axes = [self._axis(j, top, self._exact_upto) for j, top in enumerate(tops.tolist())]
        if len(axes) == 1:
            axes.append(Axis([Binomial(0).survivors(0)] * 2, [(0, np.ones(1))], 0))
        given = [*self.given.tolist(), 0]
        tables = PairTables(self.innovations, (0, 1), [axis.top for axis in axes])
        joint = JointPath(axes, tables, given, self.schedule, is_high=partial(_is_high, self.dynamics))
        paths = [Path(joint.steps.axes[j], given[j], self.schedule) for j in range(len(tops))]
        powers, low = [*map(_powers, joint.steps.nodes)], []
        for step in range(len(self.schedule)):
            parts = joint.parts(step) if step else {}
            held = float(sum(part.sum() for part in parts.values())) if step else 1.0
            for j, path in enumerate(paths):
                path.record({regime: part.sum(axis=1 - j) for regime, part in parts.items()}, held)
            if step:
                low.append(powers[0].T @ parts[0] @ powers[1])
        return (joint, paths, low), np.array([sum(path.escaped) for path in paths])

    def lost_by(self, step: int, j: int) -> float:
        return self.lost_mass(step)

    def are_independent(self, step: int) -> bool:
        return False

    def _follow_one_series(self, i: int, tops: Ints) -> tuple[tuple[list[Floats], Floats], Floats]:
        """The low regime's moments when series i alone decides it, so that the other's whole tail lies there too.

        Row b of `weights` is E[X_other^b] on each count of series i, which needs no bound on the other.
        """
        top, thinnings = int(tops[0]), self.dynamics.thinnings
        tables = [law.subset((i, 1 - i)).table((top, MAX_M)) for law in self.innovations]
        added = [row for table in tables for row in (table @ _powers(np.arange(table.shape[1]))).T]
        sizes = [max(row.sum(), 1e-300) for row in added]
        bands = [(0, row / size) for row, size in zip(added, sizes, strict=True)]
        axis = Axis([law.survivors(i) for law in thinnings], bands, top, self._exact_upto)
        innovate = lru_cache(3)(lambda index: axis.innovate(index) * sizes[index])
        others = [_survivor_powers(law, 1 - i) for law in thinnings]
        is_low, low = axis.grid.nodes <= self._r, []
        regime = self.schedule[0].regime or 0
        row = axis.first_weights(regime, int(self.given[i]))
        survivors = np.outer(others[regime] @ _powers(self.given[[1 - i]])[0], row)
        for _, innovation in self.schedule[:-1]:
            plain, once, twice = (survivors @ innovate(3 * innovation + power) for power in range(3))
            weights = np.array([plain[0], plain[1] + once[0], plain[2] + 2 * once[1] + twice[0]])
            moments = (weights * is_low) @ _powers(axis.grid.nodes)
            low.append(moments if i else moments.T)
            survivors = others[0] @ (weights * is_low) @ axis.thin[0] + others[1] @ (weights * ~is_low) @ axis.thin[1]
        lost = np.array([1 - weights[0].sum()])
        return (low, lost), lost

    def _low_regime_moments(self) -> list[Floats]:
        """For each step but the last, E[X1^a X2^b] over the low regime, at [a, b]."""
        if isinstance(self._rule, int) and len(self.names) == 2:
            low, lost = grow(partial(self._follow_one_series, self._rule), self._guess[[self._rule]], _MOMENT_TOL / 100)
        elif self._lost[-1] <= _MOMENT_TOL:
            return self._low
        else:
            _, paths, low = grow(self._attempt, self._guess, 0.9 * _MOMENT_TOL / len(self.names))
            lost = np.array([sum(path.escaped) for path in paths])
        if lost.sum() > _MOMENT_TOL:
            warn(f"the forecast's moments rest on a chain that misses {lost.sum():.2g} of the mass", TruncationWarning)
        return low

    @cached_property
    def _moments(self) -> list[Moments]:
        moments = [self._first]
        with within_memory():
            for (_, innovation), low in zip(self.schedule[1:], self._low_regime_moments(), strict=True):
                moments.append(self._next_moments(*moments[-1], low, innovation))
        return moments

    def _next_moments(self, mean: Floats, cov: Floats, low: Floats, innovation: int) -> Moments:
        """The high regime has all the moments that the low one has not, tail and all."""
        series, law = len(mean), self.innovations[innovation]
        first = np.array([low[1, 0], low[0, 1]])[:series]
        second = np.array([[low[2, 0], low[1, 1]], [low[1, 1], low[0, 2]]])[:series, :series]
        shares = (low[0, 0], first, second), (1 - low[0, 0], mean - first, cov + np.outer(mean, mean) - second)
        survivors, squares = np.zeros(series), np.zeros((series, series))
        for thinning, (mass, sums, products) in zip(self.dynamics.thinnings, shares, strict=True):
            shift, alpha, spread = thinning.shift, thinning.alpha, thinning.coefficient_variance
            units = sums + shift * mass
            unit_products = products + shift * np.add.outer(sums, sums) + shift**2 * mass
            linear = thinning.var(1 - shift) - spread
            survivors += alpha * units
            squares += (np.outer(alpha, alpha) + np.diag(spread)) * unit_products + np.diag(linear * units)
        return Moments(survivors + law.mu, squares - np.outer(survivors, survivors) + law.cov())
