"""Means and covariances, from closed recursions and never from a truncated pmf."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from brinar._limits import MAX_CELLS, check_limit
from brinar._typing import Floats, Ints
from brinar.chain.dynamics import Dynamics
from brinar.laws.thinnings import Thinning
from brinar.terms.level.moments import Period, Step, mean_steps, with_covariances
from brinar.terms.level.smoothing import Smoothing
from brinar.terms.level.term import LEVELS
from brinar.terms.outside import Outside


class Moments(NamedTuple):
    mean: Floats
    cov: Floats


def stationary_mean(dynamics: Dynamics) -> Floats:
    alpha = dynamics.thinning.alpha
    inflow = dynamics.thinning.mean(0) + dynamics.innovation.mu
    return np.divide(inflow, 1 - alpha, out=np.full_like(alpha, np.inf), where=alpha < 1)


def stationary_cov(dynamics: Dynamics, lag: int) -> Floats:
    """Cov(X[i, t + lag], X[j, t]). It is inf where the moment does not exist."""
    thinning, innovation = dynamics.thinning, dynamics.innovation.cov()
    alpha, mean = thinning.alpha, stationary_mean(dynamics)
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
def step_moments(dynamics: Dynamics, last: Ints, outside: Outside) -> tuple[Floats, Floats]:
    """Each series' mean and variance one period after the counts."""
    mean, variance = dynamics.thinning.mean(last), dynamics.thinning.var(last)
    if (high := dynamics.spec.is_high(last, outside)[..., None]).any():
        mean = np.where(high, dynamics.thinnings[1].mean(last), mean)
        variance = np.where(high, dynamics.thinnings[1].var(last), variance)
    own = dynamics.own_means(last, outside)
    return mean + dynamics.innovation.means(own), variance + dynamics.innovation.variances(own)


def _level_steps(dynamics: Dynamics, level: Smoothing, given: Ints, outside: Outside, steps: int) -> Iterator[Step]:
    periods = (
        Period(dynamics.thinning_at(now), dynamics.scaled_means(dynamics.zeros, now), dynamics.outside_scales(now))
        for now in map(outside.rows, range(steps))
    )
    return mean_steps(level, dynamics.innovation, given, outside[LEVELS][0], dynamics.first_weights(outside), periods)


def _laws_at(dynamics: Dynamics, outside: Outside) -> tuple[Thinning, Floats]:
    """One period's thinning and own means, where they do not depend on the counts."""
    return dynamics.thinning_at(outside), dynamics.own_means(dynamics.zeros, outside)


def future_means(dynamics: Dynamics, given: Ints, outside: Outside, steps: int) -> Iterator[Floats]:
    """The mean of each step. Beyond the first, the terms must be linear."""
    if steps > 1 and (level := dynamics.level):
        yield from (step.mean for step in _level_steps(dynamics, level, given, outside, steps))
        return
    mean = step_moments(dynamics, given, outside.rows(0))[0]
    yield mean
    for step in range(1, steps):
        thinning, own = _laws_at(dynamics, outside.rows(step))
        with np.errstate(over="ignore"):
            mean = thinning.mean(mean) + dynamics.innovation.means(own)
        yield mean


def future_moments(dynamics: Dynamics, given: Ints, outside: Outside, steps: int) -> Iterator[Moments]:
    """The mean and covariance of each step, on the same condition."""
    check_limit(given.size * len(dynamics.names), MAX_CELLS, "the number of covariances")
    if steps > 1 and (level := dynamics.level):
        means = _level_steps(dynamics, level, given, outside, steps)
        yield from itertools.starmap(Moments, with_covariances(level, dynamics.innovation, means))
        return
    diagonal, thinning = np.eye(len(dynamics.names), dtype=bool), dynamics.thinning
    mean, variance = step_moments(dynamics, given, outside.rows(0))
    own = dynamics.own_means(given, outside.rows(0))
    with np.errstate(over="ignore"):
        added_mean, added_cov = dynamics.innovation.means(own), dynamics.innovation.covariance(own)
    cov = np.where(diagonal, variance[..., None], added_cov)
    yield Moments(mean, cov)
    for step in range(1, steps):
        if outside:
            thinning, own = _laws_at(dynamics, outside.rows(step))
            added_mean, added_cov = dynamics.innovation.means(own), dynamics.innovation.covariance(own)
        with np.errstate(over="ignore", invalid="ignore"):
            kept = thinning.alpha[:, None] * thinning.alpha + diagonal * thinning.coefficient_variance
            cov = kept * cov + np.where(diagonal, thinning.var(mean)[..., None], 0) + added_cov
            mean = thinning.mean(mean) + added_mean
        yield Moments(mean, cov)


def _mean_tails(dynamics: Dynamics, power: Floats, radius: Floats) -> list[tuple[Any, Any, Any]]:
    """For each way in which the last counts enter the means: the series on which it acts, and its two tails."""
    spec, has_mean = dynamics.spec, dynamics.innovation.own > 0
    found = [
        (has_mean, *term.mean_tails(dynamics.params[spec.blocks[term]], power, radius)) for term in spec.effect_terms
    ]
    return [*found, (True, *dynamics.level.mean_tails(power, radius))] if dynamics.level else found


def future_tail_indices(dynamics: Dynamics, given: Ints, outside: Outside, steps: int) -> Floats:
    """For each step and series, the order from which moments are infinite. No simulation can show that."""
    series, innovation = len(dynamics.names), dynamics.innovation
    power, radius, out = np.full(series, np.inf), np.full(series, np.inf), np.empty((steps, series))
    for step in range(steps):
        # After the first step the counts are unknown, and zeros stand for them.
        last, now = dynamics.zeros if step else given, outside.rows(step)
        either = step and dynamics.spec.counts_choose_regime
        thinnings = dynamics.thinnings if either else [dynamics.thinnings[int(dynamics.spec.is_high(last, now))]]
        with np.errstate(all="ignore"):
            moved = _mean_tails(dynamics, power, radius) if step else []
            power, radius = np.min([thinning.tails_after(power, radius) for thinning in thinnings], axis=0)
            radius = np.fmin(radius, np.log1p(1 / (innovation.betas * dynamics.innovation_means(last, now))))
        for acts, mean_power, mean_radius in moved:
            # A Poisson count has a shorter radius than its mean, and a gamma variable times an unbounded one has none.
            count_radius = np.where((innovation.betas > 0) & np.isfinite(mean_radius), 0, np.log1p(mean_radius))
            power = np.minimum(power, np.where(acts, mean_power, np.inf))
            radius = np.minimum(radius, np.where(acts, count_radius, np.inf))
        out[step] = power
    return out
