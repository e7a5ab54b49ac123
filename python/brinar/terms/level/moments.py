"""Means and covariances with a level, in which they are closed recursions on the counts X and the carried level N.

N = e * L is what a level brings into the coming period, in that period's own units. After a step to X',

    E[X' | X, N] = survivors of X + e * mu + delta * N        N' = (e' / e) * (rho * N + (1 - rho) * X').

Under a weighted level this rho changes from step to step, but does not depend on the counts.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from brinar._typing import Floats, Ints
from brinar.laws.innovations import Innovation
from brinar.laws.thinnings import Thinning
from brinar.terms.level.smoothing import Smoothing


class Period(NamedTuple):
    """The laws of a period to come, but for the level."""

    thinning: Thinning
    own: Floats
    scales: Floats


class Step(NamedTuple):
    thinning: Thinning
    last: Floats  # the means of the counts before it
    own: Floats  # of the own innovation means in it
    mean: Floats  # and of the counts after it
    ratio: Floats  # its e over that of the step before
    rho: Floats


def mean_steps(
    smoothing: Smoothing,
    innovation: Innovation,
    given: Ints,
    levels: Floats,
    weights: Floats,
    periods: Iterable[Period],
) -> Iterator[Step]:
    last, before = given.astype(float), None
    for thinning, own, scales in periods:
        with np.errstate(over="ignore", invalid="ignore"):
            own = own + smoothing.added(levels, scales)
            mean = thinning.mean(last) + innovation.means(own)
            rho, weights = smoothing.memories(weights, scales)
            levels, ratio = rho * levels + (1 - rho) * mean / scales, scales / (scales if before is None else before)
        yield Step(thinning, last, own, mean, ratio, rho)
        last, before = mean, scales


def _both_ways(left: Floats, middle: Floats, right: Floats) -> Floats:
    half = left[:, None] * middle * right
    return np.asarray(half + np.swapaxes(half, -1, -2))


def with_covariances(
    smoothing: Smoothing, innovation: Innovation, steps: Iterable[Step]
) -> Iterator[tuple[Floats, Floats]]:
    delta = smoothing.delta
    diagonal = np.eye(len(delta), dtype=bool)
    # The covariances of X with X, of X (rows) with N, and of N with N.
    counts = mixed = carried = np.zeros(diagonal.shape)
    for thinning, last, own, mean, ratio, rho in steps:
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
