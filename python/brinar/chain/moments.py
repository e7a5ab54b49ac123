"""Means and covariances, from closed recursions and never from a truncated pmf."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from brinar._limits import MAX_CELLS, check_limit
from brinar._typing import Floats, Ints
from brinar.chain.dynamics import Dynamics
from brinar.terms.base import Outside


class Moments(NamedTuple):
    mean: Floats
    cov: Floats


def stationary_mean(process: Dynamics) -> Floats:
    alpha = process.thinning.alpha
    inflow = process.thinning.mean(0) + process.innovation.mu
    return np.divide(inflow, 1 - alpha, out=np.full_like(alpha, np.inf), where=alpha < 1)


def stationary_cov(process: Dynamics, lag: int) -> Floats:
    """Cov(X[i, t + lag], X[j, t]). It is inf where the moment does not exist."""
    thinning, innovation = process.thinning, process.innovation.cov()
    alpha, mean = thinning.alpha, stationary_mean(process)
    has_mean = np.isfinite(mean)
    kept = np.outer(alpha, alpha) + np.diag(thinning.coefficient_variance)
    inflow = innovation + np.diag(thinning.var(np.where(has_mean, mean, 0)))
    finite = (kept < 1) & np.outer(has_mean, has_mean) & (np.diag(thinning.tail_index <= 2) == 0)
    cov = np.divide(inflow, 1 - kept, out=np.where(inflow == 0, 0, np.inf), where=finite)
    # A power of alpha can underflow, but an infinite covariance stays infinite at every lag.
    infinite = np.isinf(cov) & ((alpha[:, None] > 0) | (lag == 0))
    lagged = np.where(infinite, np.inf, np.minimum(alpha, 1)[:, None] ** abs(lag) * np.where(finite, cov, 0))
    return lagged if lag >= 0 else lagged.T


@np.errstate(over="ignore")
def step_moments(process: Dynamics, last: Ints, outside: Outside) -> tuple[Floats, Floats]:
    """Each series' mean and variance one period after the counts."""
    mean, variance = process.thinning.mean(last), process.thinning.var(last)
    if (high := process.is_high(last, outside)[..., None]).any():
        mean = np.where(high, process.thinnings[1].mean(last), mean)
        variance = np.where(high, process.thinnings[1].var(last), variance)
    scales = process.scales(last, outside)
    return mean + process.innovation.means(scales), variance + process.innovation.variances(scales)


def future_means(process: Dynamics, given: Ints, outside: Outside, steps: int) -> Iterator[Floats]:
    """The mean of each step. Beyond the first, the series must not interact."""
    mean = step_moments(process, given, outside.rows(0))[0]
    yield mean
    for step in range(1, steps):
        thinning, scales = process.laws_at(outside.rows(step))
        with np.errstate(over="ignore"):
            mean = thinning.mean(mean) + process.innovation.means(scales)
        yield mean


def future_moments(process: Dynamics, given: Ints, outside: Outside, steps: int) -> Iterator[Moments]:
    """The mean and covariance of each step, on the same condition."""
    check_limit(given.size * len(process.names), MAX_CELLS, "the number of covariances")
    diagonal, thinning = np.eye(len(process.names), dtype=bool), process.thinning
    mean, variance = step_moments(process, given, outside.rows(0))
    scales = process.scales(given, outside.rows(0))
    with np.errstate(over="ignore"):
        added_mean, added_cov = process.innovation.means(scales), process.innovation.covariance(scales)
    cov = np.where(diagonal, variance[..., None], added_cov)
    yield Moments(mean, cov)
    for step in range(1, steps):
        if outside:
            thinning, scales = process.laws_at(outside.rows(step))
            added_mean, added_cov = process.innovation.means(scales), process.innovation.covariance(scales)
        with np.errstate(over="ignore", invalid="ignore"):
            kept = thinning.alpha[:, None] * thinning.alpha + diagonal * thinning.coefficient_variance
            cov = kept * cov + np.where(diagonal, thinning.var(mean)[..., None], 0) + added_cov
            mean = thinning.mean(mean) + added_mean
        yield Moments(mean, cov)


def future_tail_indices(process: Dynamics, given: Ints, outside: Outside, steps: int) -> Floats:
    """For each step and series, the order from which moments are infinite. No simulation can show that."""
    series, innovation = len(process.names), process.innovation
    power, radius, out = np.full(series, np.inf), np.full(series, np.inf), np.empty((steps, series))
    scalable = innovation.means(2.0) > innovation.mu
    for step in range(steps):
        # After the first step the counts are unknown, and zeros stand for them.
        last, now = 0 * given if step else given, outside.rows(step)
        either = step and process.spec.counts_choose_regime
        thinnings = process.thinnings if either else [process.thinnings[int(process.is_high(last, now))]]
        with np.errstate(all="ignore"):
            blocks = process.spec.blocks.items() if step else ()
            scaled = [term.mean_tails(process.params[block], power, radius) for term, block in blocks]
            power, radius = np.min([thinning.tails_after(power, radius) for thinning in thinnings], axis=0)
            radius = np.fmin(radius, np.log1p(1 / (innovation.betas * innovation.means(process.scales(last, now)))))
        for scale_power, scale_radius in scaled:
            power = np.minimum(power, np.where(scalable, scale_power, np.inf))
            radius = np.minimum(radius, np.where(scalable, scale_radius, np.inf))
        out[step] = power
    return out
