"""Starts beside a maximum, where no slope would lead: the same fit, but for another account of one series."""

from typing import NamedTuple

import numpy as np

from brcore.search.newton import Peak
from brinar._typing import Floats, Ints
from brinar.inference.coordinates import Coordinates
from brinar.inference.problem import Problem


class Account(NamedTuple):
    """Of a series with a level."""

    alpha: float  # NaN keeps the peak's
    share: float  # the level's, of what the survivors leave
    rho: float


_ACCOUNTS = Account(np.nan, 0.5, 0.05), Account(np.nan, 0.5, 0.65), Account(np.nan, 0.9, 0.98), Account(0.02, 0.7, 0.3)
# With the heaviest tail, survivors are rare outliers in all series, and the levels do the rest.
_OUTLIERS = Account(0.03, 0.8, 0.1), Account(0.03, 0.8, 0.6)
# More series than these are all moved at once.
_MOST_ALONE = 4
# Innovations below this share of a series' mean may instead be large in a few periods, and nothing in the rest.
_WEAK = 0.35
# So many of its largest errors are each tried as such a period, and so is the peak of its present effects,
_BURSTS = 3
# with effects that move the log of the mean by each of these for a standard deviation of the regressors.
_STRENGTHS = 2, 6, 20
# The innovations start at this share of the burst.
_BURST_SHARE = 1 / 3


class Neighbours:
    """Its methods give rows of coordinates."""

    def __init__(self, problem: Problem, coordinates: Coordinates, regressors: Floats) -> None:
        self._problem, self._spec, self._coordinates = problem, problem.spec, coordinates
        self._means = problem.following.mean(axis=0) + 1e-9
        self._units = problem.last.mean(axis=0) + problem.spec.thinning.shift + 1e-9
        self._centred = regressors - regressors.mean(axis=0)

    def _groups(self, series: Ints) -> list[Ints]:
        # In order of size, so that the order of the columns changes no search.
        series = series[np.argsort(self._means[series], kind="stable")]
        return list(series[:, None]) if len(series) <= _MOST_ALONE else [series]

    def _with(self, peak: Peak, series: Ints, account: Account, l: float | None = None) -> Floats:
        """The peak's point, with these series accounted for anew, and their means as they are in the data."""
        spec, params = self._spec, peak.params.copy()
        alphas = spec.alphas(params)
        if not np.isnan(account.alpha):
            alphas[series] = account.alpha * np.minimum(self._means / self._units, 1)[series]
        if l:
            params[-1] = l
        params[spec.low] = alphas * (spec.l_of(params) or 1)
        if spec.level:
            params[spec.level.deltas[series]] = account.share * np.maximum(1 - alphas[series], 0)
            params[spec.level.rhos[series]] = account.rho
        point, left = (
            self._coordinates.of(params)[0],
            np.maximum(self._means - alphas * self._units, 0.01 * self._means),
        )
        point[spec.mu] = peak.point[spec.mu]
        point[spec.mu.start + series] = (1 - account.share) * left[series]
        return np.asarray(point)

    def with_other_levels(self, peak: Peak) -> Floats:
        spec, moved = self._spec, []
        if spec.level:
            everyone = np.arange(spec.series)
            moved = [self._with(peak, group, account) for group in self._groups(everyone) for account in _ACCOUNTS]
            if spec.l_range:
                moved += [self._with(peak, everyone, account, spec.l_range[0]) for account in _OUTLIERS]
        return np.array(moved).reshape(-1, len(peak.point))

    def with_strong_effects(self, peak: Peak) -> Floats:
        spec, problem, moved = self._spec, self._problem, []
        if not spec.effects.size:
            return np.empty((0, len(peak.point)))
        alphas = spec.alphas(peak.params)
        expected = alphas * (problem.last + spec.thinning.shift) + (1 - alphas) * self._means * _WEAK
        errors = (problem.following - expected) / (np.sqrt(expected) + alphas * problem.last / 4 + 1e-9)
        weak = np.flatnonzero((peak.point[spec.mu] < _WEAK * self._means) & ((alphas > 0) | bool(spec.level)))
        variances = np.maximum(self._centred.var(axis=0), 1e-300)
        for group in self._groups(weak):
            bursts = np.argsort(-errors[:, group], axis=0, kind="stable")[:_BURSTS]
            for directions in (peak.params[spec.effects[group]], *(self._centred[bursts] / variances)):
                logs = self._centred @ directions.T
                spreads = logs.std(axis=0) + 1e-300
                tops = np.maximum(problem.following - expected, 1)[logs.argmax(axis=0), group] * _BURST_SHARE
                for strength in _STRENGTHS:
                    point = self._with(peak, group, Account(0.9 if spec.level else np.nan, 0, 0.5))
                    point[spec.effects[group]] = strength * directions / spreads[:, None]
                    point[spec.mu.start + group] = tops * np.exp(-strength * logs.max(axis=0) / spreads)
                    moved.append(point)
        return np.array(moved).reshape(-1, len(peak.point))
