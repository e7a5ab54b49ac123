"""The coordinates in which a likelihood fit searches a box.

They are alpha for m, 1/l for l, mu - phi for mu under bp, and the mean at the average covariates for mu.
"""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from brcore.search.newton import DISCOUNT, PRODUCT, RECIPROCAL, SUM
from brinar._typing import Floats
from brinar.inference.family import Family


class Coordinates:
    """`fixed` maps positions to values, and `centres` has the mean of each regressor."""

    def __init__(self, family: Family, fixed: Mapping[int, float], centres: Floats | None) -> None:
        self.family, self.fixed = family, fixed
        size = len(family.names)
        self.lower, self.upper = np.zeros(size), np.full(size, np.inf)
        self.lower[family.effects] = -np.inf
        self._moves: list[tuple[int, int, int, float]] = []
        self._add_coefficients()
        self._add_means(centres)
        for position, value in fixed.items():
            self.lower[position] = self.upper[position] = value
        self.moves = np.array(self._moves, dtype=float).reshape(-1, 4)

    def centred_moves(self) -> Floats | None:
        """The moves for a likelihood whose covariates are centred, unless a fixed mean ties them to their origin."""
        family = self.family
        if not family.covariates or self.fixed.keys() & range(family.mu.start, family.mu.stop):
            return None
        return np.asarray(self.moves[(self.moves[:, 0] != DISCOUNT) | (self.moves[:, 2] < family.gamma.start)])

    def _add_coefficients(self) -> None:
        family, last = self.family, len(self.lower) - 1
        free = [i for i in family.coefficients.tolist() if i not in self.fixed]
        self.upper[free] = 1 if family.regimes == 1 else family.thinning._largest_alpha
        if family.l_range is None:
            self.upper[free] *= family.l or 1
            return
        if last not in self.fixed:
            held = [self.fixed[i] for i in family.coefficients if i in self.fixed and family.regimes == 1]
            self.l_range = min(max([family.l_range[0], *held]), family.l_range[1]), family.l_range[1]
            self.lower[last], self.upper[last] = 1 / self.l_range[1], 1 / self.l_range[0]
            self._moves.append((RECIPROCAL, last, last, 0))
        self._moves += [(PRODUCT, i, last, 0) for i in free]

    def _add_means(self, centres: Floats | None) -> None:
        family, common = self.family, self.family.dependence.start
        for j, mean in enumerate(range(family.mu.start, family.mu.stop)):
            if mean in self.fixed:
                if family.innovation._is_common:
                    self.upper[common] = min(self.upper[common], self.fixed[mean])
                continue
            if centres is not None:
                self._moves += [
                    (DISCOUNT, mean, i, centre) for i, centre in zip(family.effects[j], centres, strict=True)
                ]
            if family.innovation._is_common:
                self._moves.append((SUM, mean, common, 0))

    def of(self, params: Floats) -> Floats:
        """The coordinates of each row of parameters."""
        points = np.array(params, ndmin=2)
        for position, value in self.fixed.items():
            points[:, position] = value
        for kind, target, other, constant in reversed(self._moves):
            if kind == RECIPROCAL:
                points[:, target] = 1 / points[:, target]
            elif kind == PRODUCT:
                points[:, target] /= points[:, other]
            elif kind == SUM:
                points[:, target] -= points[:, other]
            else:
                points[:, target] *= np.exp(np.clip(constant * points[:, other], -700, 700))
        return points

    def on_bound(self, point: Floats) -> list[int]:
        """The parameters that a bound holds. Where phi has reached a mean, that is phi."""
        family, held = self.family, set(np.flatnonzero((point <= self.lower) | (point >= self.upper)).tolist())
        held -= self.fixed.keys()
        common = family.dependence.start
        means = held.intersection(range(family.mu.start, family.mu.stop))
        if means and family.innovation._is_common and point[common] > 0 and common not in self.fixed:
            held = held - means | {common}
        return sorted(held)


@lru_cache(maxsize=64)
def plain_coordinates(family: Family) -> Coordinates:
    return Coordinates(family, {}, None)
