"""Profile-likelihood intervals of the search's coordinates.

An end is where the highest log-likelihood with that coordinate held has fallen by z^2 / 2. The root of twice the fall
is nearly a power of the distance from the estimate, so secant steps in the logs of both find it in a few climbs.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from brinar._typing import Floats
from brinar.inference.fit import Fit
from brinar.inference.search import Search

# A climb may stop this short of its maximum.
_GAIN_LEFT = 2e-3
# An end is extrapolated from within this share of z.
_NEAR = 0.03
# The search for one end gives up after so many climbs,
_MOST_CLIMBS = 25
# between which its distance changes by at most this factor.
_LONGEST_JUMP = 10.0


class End(NamedTuple):
    coordinate: float
    params: Floats  # at the last climb, which is near the end


class ProfileBounds:
    """The `unmoved` parameters are their own coordinates, from 0 to `largest`, as they would be if they were fixed."""

    def __init__(self, fit: Fit, z: float, unmoved: Sequence[int] = (), largest: float = 1) -> None:
        fixed = fit.fixed_values | {i: float(fit.params[i]) for i in unmoved}
        self.search, self.llf, self.params, self.z = Search(fit.problem, fixed), fit.llf, fit.params, z
        self.lower, self.upper = self.search.coordinates.lower.copy(), self.search.coordinates.upper.copy()
        self.lower[list(unmoved)], self.upper[list(unmoved)] = 0, largest
        self.point = np.clip(self.search.coordinates.of(fit.params)[0], self.lower, self.upper)
        # A low mu beside a long memory is another maximum than a high mu beside a short one.
        self.rivals = None
        if self.search.coordinates.fixes_a_mean and unmoved:
            self.rivals = self.search.coordinates.of(self.search.standard_starts(0))
        here = self.search.climb_within(self.point[None], self.point, self.point)
        self.information = np.eye(len(self.point)) if here is None else -here.hessian
        inside = (self.point > self.lower) & (self.point < self.upper)
        self.free = np.flatnonzero([not fit.status(name) for name in fit.problem.spec.names] & inside)
        try:
            self.inverse = np.linalg.inv(self.information[np.ix_(self.free, self.free)])
        except np.linalg.LinAlgError:
            self.inverse = np.zeros((len(self.free),) * 2)

    def _direction(self, i: int) -> tuple[Floats, float]:
        """How the other coordinates follow a unit step in this one, and its curvature then, by the quadratic model."""
        direction = np.zeros(len(self.point))
        if i in self.free:
            column = self.inverse[np.searchsorted(self.free, i)]
            variance = column[np.searchsorted(self.free, i)]
            direction[self.free] = column / variance if variance > 0 else 0
        else:
            direction[self.free] = -self.inverse @ self.information[self.free, i]
        direction[i] = 1
        return direction, float(direction @ self.information @ direction)

    def ends(self, i: int) -> tuple[End, End]:
        direction, curvature = self._direction(i)
        scale = 1 + abs(self.point[i])
        guess = min(self.z / math.sqrt(curvature), _LONGEST_JUMP * scale) if curvature > 0 else scale / _LONGEST_JUMP
        return self._end(i, -direction, guess, self.lower[i]), self._end(i, direction, guess, self.upper[i])

    def _end(self, i: int, direction: Floats, distance: float, bound: float) -> End:
        centre, sign, room = self.point[i], direction[i], abs(bound - self.point[i])
        lower, upper, params = self.lower.copy(), self.upper.copy(), self.params
        inside, outside, power, before = 0.0, math.inf, 1.0, None
        if not room:
            return End(bound, params)
        for _ in range(_MOST_CLIMBS):
            distance = min(distance, room)
            lower[i] = upper[i] = bound if distance == room else centre + sign * distance
            peak = self.search.climb_within((self.point + distance * direction)[None], lower, upper, _GAIN_LEFT)
            if peak is None or self.llf - peak.llf > 2 * self.z**2:
                # A start far along a straight line may have left the ridge that the estimate is on.
                starts = np.array([self.point] if peak is None else [peak.point, self.point])
                peak = self.search.climb_within(starts, lower, upper, _GAIN_LEFT)
            if self.rivals is not None and peak is not None and self.llf - peak.llf > ((1 - _NEAR) * self.z) ** 2 / 2:
                peak = self.search.climb_within(np.vstack([peak.point, self.rivals]), lower, upper, _GAIN_LEFT)
            ratio = math.inf
            if peak is not None:
                ratio = math.sqrt(2 * max(self.llf - peak.llf, 1e-12)) / self.z
                direction, params = (peak.point - self.point) / distance, peak.params
            if ratio <= 1 and distance == room:
                break
            inside, outside = (distance, outside) if ratio <= 1 else (inside, distance)
            if before and ratio < math.inf and distance != before[0]:
                power = max(math.log(ratio / before[1]) / math.log(distance / before[0]), 0.1)
            before = (distance, ratio) if ratio < math.inf else None
            distance *= min(max(ratio ** (-1 / power), 1 / _LONGEST_JUMP), _LONGEST_JUMP)
            if not inside <= distance <= outside:
                distance = (inside + outside) / 2
            if abs(ratio - 1) < _NEAR or outside - inside < _NEAR * inside:
                return End(centre + sign * distance if distance < room else bound, params)
        return End(bound if outside == math.inf else centre + sign * outside, params)
