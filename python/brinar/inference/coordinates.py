"""The coordinates in which a likelihood fit searches a box.

They are alpha for m, 1/l for l, mu - phi for mu under bp, the mean at the average covariates and exposure for mu, and
delta's share of 1 - alpha for delta.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from brcore.search.newton import DISCOUNT, EXPONENTIAL, PRODUCT, RECIPROCAL, REMAINDER, SCALED, SUM, undo_moves
from brinar._typing import Floats, Ints
from brinar.terms.specification import Specification

_SMALLEST_LOG_MEAN = -300


class Coordinates:
    """`fixed` maps positions to values, and `centres` has the mean of each regressor. Some means may be `in_logs`.

    `scales` is what the terms typically multiply each mean by.
    """

    def __init__(
        self,
        spec: Specification,
        fixed: Mapping[int, float],
        centres: Sequence[float],
        in_logs: Sequence[int] = (),
        scales: Floats | float = 1.0,
    ) -> None:
        self.spec, self.fixed, self.centres = spec, fixed, centres
        self.fixes_a_mean = any(spec.mu.start <= position < spec.mu.stop for position in fixed)
        size = len(spec.names)
        self.lower, self.upper = np.zeros(size), spec.upper_bounds()
        self.lower[spec.effects] = -np.inf
        self._moves: list[tuple[int, int, int, float]] = []  # kind, target, other, constant
        for position in in_logs:
            self.lower[position] = _SMALLEST_LOG_MEAN
            self._moves.append((EXPONENTIAL, position, position, 0))
        self._add_deltas()
        self._add_coefficients()
        self._add_means(np.broadcast_to(scales, spec.series))
        for position, value in fixed.items():
            self.lower[position] = self.upper[position] = value
        self.moves = np.array(self._moves, dtype=float).reshape(-1, 4)

    def moves_without(self, effects: Ints) -> Floats:
        """The moves for a likelihood in which the regressors of these effects are centred."""
        kinds, _, others, _ = self.moves.T
        return np.asarray(self.moves[~((kinds == DISCOUNT) & np.isin(others, effects))])

    def _add_deltas(self) -> None:
        """These moves come first, while alpha and 1/l are still coordinates. Under a threshold delta is its own."""
        spec, last = self.spec, len(self.lower) - 1
        if spec.level and not spec.regimes:
            l = self.fixed.get(last) if spec.l_range else spec.l or 1
            self._moves += spec.level.moves(self.upper, self.fixed, l, 1 / (spec.l or 1))

    def _add_coefficients(self) -> None:
        spec, last = self.spec, len(self.lower) - 1
        free = [i for i in spec.coefficients.tolist() if i not in self.fixed]
        self.upper[free] = spec.largest_alpha
        if spec.l_range is None:
            self.upper[free] *= spec.l or 1
            return
        if last not in self.fixed:
            held = [self.fixed[i] for i in spec.coefficients if i in self.fixed and spec.largest_alpha == 1]
            self.l_range = min(max([spec.l_range[0], *held]), spec.l_range[1]), spec.l_range[1]
            self.lower[last], self.upper[last] = 1 / self.l_range[1], 1 / self.l_range[0]
            self._moves.append((RECIPROCAL, last, last, 0))
        self._moves += [(PRODUCT, i, last, 0) for i in free]

    def _add_means(self, scales: Floats) -> None:
        spec, common = self.spec, self.spec.dependence.start
        for j, mean in enumerate(range(spec.mu.start, spec.mu.stop)):
            if mean in self.fixed:
                if spec.innovation.is_common:
                    self.upper[common] = min(self.upper[common], self.fixed[mean])
                continue
            if scales[j] != 1:
                self._moves.append((SCALED, mean, mean, 1 / scales[j]))
            self._moves += [
                (DISCOUNT, mean, i, centre) for i, centre in zip(spec.effects[j], self.centres, strict=True)
            ]
            if spec.innovation.is_common:
                self._moves.append((SUM, mean, common, 0))

    def of(self, params: Floats) -> Floats:
        """The coordinates of each row of parameters."""
        points = np.array(params, ndmin=2)
        points[:, list(self.fixed)] = list(self.fixed.values())
        return undo_moves(self.moves, points)

    def on_bound(self, point: Floats) -> list[int]:
        """The parameters that a bound holds. Where phi has reached a mean, that is phi."""
        spec, held = self.spec, set(np.flatnonzero((point <= self.lower) | (point >= self.upper)).tolist())
        held |= {
            delta for kind, delta, other, factor in self._moves if kind == REMAINDER and factor * point[other] >= 1
        }
        held -= self.fixed.keys()
        common = spec.dependence.start
        means = held.intersection(range(spec.mu.start, spec.mu.stop))
        if means and spec.innovation.is_common and point[common] > 0 and common not in self.fixed:
            held = held - means | {common}
        return sorted(held)


@lru_cache(maxsize=64)
def plain_coordinates(spec: Specification) -> Coordinates:
    return Coordinates(spec, {}, ())
