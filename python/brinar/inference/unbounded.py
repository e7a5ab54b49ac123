"""Coordinates in which every point is a valid, stable process, so that estimates can be near to normal in them.

In mu's place is the log of the mean that the series would settle at, for typical outside values. The others are the
logits of alpha's share of the most that this mean allows, of delta's share of 1 - alpha, of rho and of phi's share of
the least mu; and the logs of beta and of l above its least.
"""

from typing import NamedTuple

import numpy as np

from brinar._typing import Floats
from brinar.terms.level.search import LARGEST_RHO
from brinar.terms.specification import Specification

# A value on a bound has a coordinate this far out.
_FARTHEST = 30.0
_NEAREST = np.exp(-_FARTHEST)
_STEP = 1e-6


def _share(logits: Floats) -> Floats:
    return np.asarray(1 / (1 + np.exp(-logits)))


def _log(values: Floats) -> Floats:
    return np.asarray(np.log(np.maximum(values, _NEAREST)))


def _logit(shares: Floats) -> Floats:
    return _log(shares) - _log(1 - shares)


class Unbounded(NamedTuple):
    """Points and parameters lie along the last axis. `params` also takes those of many one-series problems, stacked."""

    spec: Specification
    centres: Floats  # of the regressors
    spreads: Floats
    offsets: Floats  # each series' typical one

    def _scales(self, params: Floats) -> Floats:
        """What typically multiplies mu."""
        if not self.spec.effects.size:
            return self.offsets
        logs = (params[..., self.spec.effects] * self.centres).sum(axis=-1)
        return np.asarray(self.offsets * np.exp(logs.clip(-700, 700)))

    def params(self, points: Floats) -> Floats:
        spec, params = self.spec, points.copy()
        if spec.l_range:
            params[..., -1] = np.minimum(spec.l_range[0] + np.exp(points[..., -1]), spec.l_range[1])
        params[..., spec.effects] /= self.spreads
        alphas = (_share if spec.largest_alpha == 1 else np.exp)(points[..., spec.coefficients])
        arriving = np.exp(points[..., spec.mu])
        if not spec.regimes:
            arriving *= _share(-points[..., spec.level.deltas]) if spec.level else 1
            # Where a count of 0 has survivors too, they make up a part of the mean, and cannot make up more.
            alphas *= arriving / (1 + arriving) if spec.thinning.shift else 1
            arriving *= _share(-points[..., spec.low])
        params[..., spec.coefficients] = alphas * (params[..., -1:] if spec.l_range else spec.l or 1)
        params[..., spec.mu] = arriving / self._scales(params)
        if level := spec.level:
            params[..., level.deltas] = _share(points[..., level.deltas]) * (1 if spec.regimes else 1 - alphas)
            params[..., level.rhos] = LARGEST_RHO * _share(points[..., level.rhos])
        if spec.innovation.is_common:
            least = params[..., spec.mu].min(axis=-1, keepdims=True)
            params[..., spec.dependence] = _share(points[..., spec.dependence]) * least
        else:
            params[..., spec.dependence] = np.exp(points[..., spec.dependence])
        return params

    def point(self, params: Floats) -> Floats:
        spec, point = self.spec, params.copy()
        alphas = params[spec.coefficients] / (spec.l_of(params) or 1)
        point[spec.coefficients] = _logit(alphas) if spec.largest_alpha == 1 else _log(alphas)
        point[spec.effects] *= self.spreads
        if spec.l_range:
            point[-1:] = _log(params[-1:] - spec.l_range[0])
        left = np.ones(1) if spec.regimes else np.maximum(1 - alphas, _NEAREST)
        if level := spec.level:
            point[level.deltas] = _logit(params[level.deltas] / left)
            point[level.rhos] = _logit(params[level.rhos] / LARGEST_RHO)
        arriving = np.maximum(params[spec.mu] * self._scales(params), _NEAREST)
        if spec.thinning.shift and not spec.regimes:
            point[spec.low] += np.log1p(1 / arriving)
            arriving += alphas
        point[spec.mu] = np.log(arriving / left)
        if level and not spec.regimes:
            point[spec.mu] -= np.log(_share(-point[level.deltas]))
        dependence, least = params[spec.dependence], max(params[spec.mu].min(), 1e-300)
        point[spec.dependence] = _logit(dependence / least) if spec.innovation.is_common else _log(dependence)
        return point

    def jacobian(self, point: Floats) -> Floats:
        """The slope of each parameter, in rows, in each coordinate."""
        steps = _STEP * np.eye(len(point))
        above, below = self.params(point + np.array([steps, -steps]))
        return np.asarray((above - below).T / (2 * _STEP))
