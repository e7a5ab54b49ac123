"""Where a level's parameters lie among a model's, and how a fit searches for them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from brcore.search.newton import REMAINDER
from brinar._typing import Bools, Floats, Ints
from brinar.terms.level.smoothing import Smoothing
from brinar.terms.level.term import Level

LARGEST_RHO = 0.995
# Starts take these in turn: the share of the innovation mean that the level explains, and rho.
_STARTS = np.array([(0.8, 0.8), (0.9, 0.5), (0.9, 0.95)])

# A step from the search's coordinates towards the parameters: its kind, its target, another position and a constant.
Move = tuple[int, int, int, float]


class LevelParameters(NamedTuple):
    """The positions of each series' delta and rho."""

    term: Level
    deltas: Ints
    rhos: Ints

    def at(self, params: Floats) -> Smoothing:
        return Smoothing(params[self.deltas], params[self.rhos], self.term.weighted)

    def idle(self, params: Floats) -> list[int]:
        """A rho has no effect while its delta is 0."""
        return list(self.rhos[params[self.deltas] == 0].tolist())

    def set_largest(self, upper: Floats) -> None:
        upper[self.deltas], upper[self.rhos] = 1, LARGEST_RHO

    def set_starts(self, starts: Floats, alphas: Floats) -> Floats:
        """Fill in rows of starts that were made without a level. Returns the share of their means that is left."""
        shares, rhos = np.hsplit(np.resize(_STARTS, (len(starts), 2)), 2)
        starts[:, self.deltas], starts[:, self.rhos] = shares * (1 - alphas), rhos
        return np.asarray(1 - shares)

    def moves(self, upper: Floats, fixed: Mapping[int, float], l: float | None, scale: float) -> list[Move]:
        """The search takes delta as a share of 1 - alpha, or has it bounded in `upper` if alpha is known.

        `l` is None if it is searched for, as 1/l in the last place. Coefficient j's coordinate times `scale` is alpha.
        """
        moves: list[Move] = []
        for j, delta in enumerate(self.deltas.tolist()):
            if delta in fixed:
                continue
            if j not in fixed:
                moves.append((REMAINDER, delta, j, scale))
            elif l is None:
                moves.append((REMAINDER, delta, len(upper) - 1, fixed[j]))
            else:
                upper[delta] = max(1 - fixed[j] / l, 0)
        return moves

    def keep_on_bound(self, params: Floats, before: Floats, after: Floats, free: Bools) -> None:
        """Where alpha + delta is held at 1, lower delta by as much as alpha has risen from `before` to `after`."""
        is_held = ~free[self.deltas] & np.isclose(before + params[self.deltas], 1)
        params[self.deltas] -= np.where(is_held, after - before, 0)
