"""Means and covariances, from closed recursions and never from a truncated pmf."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from brinar._limits import MAX_CELLS, check_limit
from brinar._typing import Floats, Ints
from brinar.chain.dynamics import Dynamics
from brinar.chain.level_moments import level_means, level_moments
from brinar.terms.base import Outside
from brinar.terms.level import Level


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
    own = process.own_means(last, outside)
    return mean + process.innovation.means(own), variance + process.innovation.variances(own)


def future_means(process: Dynamics, given: Ints, outside: Outside, steps: int) -> Iterator[Floats]:
    """The mean of each step. Beyond the first, the terms must be linear."""
    if steps > 1 and (level := process.spec.find(Level)):
        yield from level_means(process, level, given, outside, steps)
        return
    mean = step_moments(process, given, outside.rows(0))[0]
    yield mean
    for step in range(1, steps):
        thinning, own = process.laws_at(outside.rows(step))
        with np.errstate(over="ignore"):
            mean = thinning.mean(mean) + process.innovation.means(own)
        yield mean


def future_moments(process: Dynamics, given: Ints, outside: Outside, steps: int) -> Iterator[Moments]:
    """The mean and covariance of each step, on the same condition."""
    check_limit(given.size * len(process.names), MAX_CELLS, "the number of covariances")
    if steps > 1 and (level := process.spec.find(Level)):
        yield from itertools.starmap(Moments, level_moments(process, level, given, outside, steps))
        return
    diagonal, thinning = np.eye(len(process.names), dtype=bool), process.thinning
    mean, variance = step_moments(process, given, outside.rows(0))
    own = process.own_means(given, outside.rows(0))
    with np.errstate(over="ignore"):
        added_mean, added_cov = process.innovation.means(own), process.innovation.covariance(own)
    cov = np.where(diagonal, variance[..., None], added_cov)
    yield Moments(mean, cov)
    for step in range(1, steps):
        if outside:
            thinning, own = process.laws_at(outside.rows(step))
            added_mean, added_cov = process.innovation.means(own), process.innovation.covariance(own)
        with np.errstate(over="ignore", invalid="ignore"):
            kept = thinning.alpha[:, None] * thinning.alpha + diagonal * thinning.coefficient_variance
            cov = kept * cov + np.where(diagonal, thinning.var(mean)[..., None], 0) + added_cov
            mean = thinning.mean(mean) + added_mean
        yield Moments(mean, cov)


def future_tail_indices(process: Dynamics, given: Ints, outside: Outside, steps: int) -> Floats:
    """For each step and series, the order from which moments are infinite. No simulation can show that."""
    series, innovation = len(process.names), process.innovation
    power, radius, out = np.full(series, np.inf), np.full(series, np.inf), np.empty((steps, series))
    scalable = innovation.own > 0
    for step in range(steps):
        # After the first step the counts are unknown, and zeros stand for them.
        last, now = 0 * given if step else given, outside.rows(step)
        either = step and process.spec.counts_choose_regime
        thinnings = process.thinnings if either else [process.thinnings[int(process.is_high(last, now))]]
        with np.errstate(all="ignore"):
            blocks = process.spec.blocks.items() if step else ()
            moved = [(term, *term.mean_tails(process.params[block], power, radius)) for term, block in blocks]
            power, radius = np.min([thinning.tails_after(power, radius) for thinning in thinnings], axis=0)
            radius = np.fmin(radius, np.log1p(1 / (innovation.betas * process.innovation_means(last, now))))
        for term, mean_power, mean_radius in moved:
            acts = scalable | term.adds_to_means
            # A Poisson count has a shorter radius than its mean, and a gamma variable times an unbounded one has none.
            count_radius = np.where((innovation.betas > 0) & np.isfinite(mean_radius), 0, np.log1p(mean_radius))
            power = np.minimum(power, np.where(acts, mean_power, np.inf))
            radius = np.minimum(radius, np.where(acts, count_radius, np.inf))
        out[step] = power
    return out
