"""Means and covariances with a level, in which they are closed recursions on the counts X and the carried level N.

N = e * L is what a level brings into the coming period, in that period's own units. After a step to X',

    E[X' | X, N] = survivors of X + e * mu + delta * N        N' = (e' / e) * (rho * N + (1 - rho) * X').
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from brinar._typing import Floats, Ints
from brinar.chain.dynamics import Dynamics
from brinar.laws.thinnings import Thinning
from brinar.terms.base import Outside
from brinar.terms.level import LEVELS, Level


class _Step(NamedTuple):
    thinning: Thinning
    last: Floats  # the means of the counts before it
    own: Floats  # of the own innovation means in it
    mean: Floats  # and of the counts after it
    ratio: Floats | float  # its e over that of the step before


def _weights(process: Dynamics, level: Level) -> Floats:
    return process.params[process.spec.blocks[level]].reshape(2, -1)


def _steps(process: Dynamics, level: Level, given: Ints, outside: Outside, steps: int) -> Iterator[_Step]:
    rho, last, levels = _weights(process, level)[1], given.astype(float), outside[LEVELS][0]
    before = process.outside_scales(outside.rows(0))
    for step in range(steps):
        now = Outside(outside.rows(step) | {LEVELS: levels})
        (thinning, own), scales = process.laws_at(now), process.outside_scales(now)
        with np.errstate(over="ignore", invalid="ignore"):
            mean = thinning.mean(last) + process.innovation.means(own)
            levels, ratio = rho * levels + (1 - rho) * mean / scales, scales / before
        yield _Step(thinning, last, own, mean, ratio)
        last, before = mean, scales


def level_means(process: Dynamics, level: Level, given: Ints, outside: Outside, steps: int) -> Iterator[Floats]:
    return (step.mean for step in _steps(process, level, given, outside, steps))


def _both_ways(left: Floats, middle: Floats, right: Floats) -> Floats:
    half = left[:, None] * middle * right
    return np.asarray(half + np.swapaxes(half, -1, -2))


def level_moments(
    process: Dynamics, level: Level, given: Ints, outside: Outside, steps: int
) -> Iterator[tuple[Floats, Floats]]:
    (delta, rho), innovation = _weights(process, level), process.innovation
    diagonal = np.eye(len(delta), dtype=bool)
    # The covariances of X with X, of X (rows) with N, and of N with N.
    counts = mixed = carried = np.zeros(diagonal.shape)
    for thinning, last, own, mean, ratio in _steps(process, level, given, outside, steps):
        alpha, ratio = thinning.alpha, np.broadcast_to(ratio, delta.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            mixed, carried = mixed * ratio, carried * np.outer(ratio, ratio)
            of_own = np.outer(delta, delta) * carried
            noise = np.where(diagonal, thinning.var(last)[..., None], 0) + innovation.covariance(own)
            noise += diagonal * thinning.coefficient_variance * counts + innovation.frailty_covariance * of_own
            counts = np.outer(alpha, alpha) * counts + _both_ways(alpha, mixed, delta) + of_own + noise
            mixed = alpha[:, None] * mixed + delta[:, None] * carried
            carried = (
                np.outer(rho, rho) * carried + _both_ways(1 - rho, mixed, rho) + np.outer(1 - rho, 1 - rho) * counts
            )
            mixed = mixed * rho + counts * (1 - rho)
        yield mean, np.where(np.isnan(counts), np.inf, counts)  # only an overflow leaves a NaN
