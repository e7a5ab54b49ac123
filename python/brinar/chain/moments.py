"""Means and covariances, from closed recursions and never from a truncated pmf."""

from collections.abc import Iterator

import numpy as np

from brinar._typing import Floats, Ints
from brinar.chain.dynamics import Drivers, Dynamics
from brinar.laws.thinnings import Thinning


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


def step_moments(process: Dynamics, last: Ints, drivers: Drivers) -> tuple[Floats, Floats]:
    """Each series' mean and variance one period after the counts."""
    mean, variance = process.thinning.mean(last), process.thinning.var(last)
    regimes, scales = process._regimes(last, drivers), process._scales(last, drivers)
    if process.high is not None and regimes is not None:
        mean = np.where(regimes[..., None], process.high.mean(last), mean)
        variance = np.where(regimes[..., None], process.high.var(last), variance)
    return mean + process.innovation._means(scales), variance + process.innovation._variances(scales)


def _thinning_at(process: Dynamics, drivers: Drivers, step: int) -> Thinning:
    return process._thinnings[0 if drivers.regimes is None else int(drivers.regimes[step])]


def future_means(process: Dynamics, given: Ints, drivers: Drivers, steps: int) -> Iterator[Floats]:
    """The mean of each step. Beyond the first, the series must not interact."""
    mean = step_moments(process, given, drivers.rows(0))[0]
    yield mean
    for step in range(1, steps):
        added = process.innovation._means(process._scales(None, drivers.rows(step)))
        with np.errstate(over="ignore"):
            mean = _thinning_at(process, drivers, step).mean(mean) + added
        yield mean


def future_moments(process: Dynamics, given: Ints, drivers: Drivers, steps: int) -> Iterator[tuple[Floats, Floats]]:
    """The mean and covariance of each step."""
    diagonal = np.eye(process._series, dtype=bool)
    means, variance = future_means(process, given, drivers, steps), step_moments(process, given, drivers.rows(0))[1]
    innovation = process.innovation._covariance(process._scales(given, drivers.rows(0)))
    mean, cov = next(means), np.where(diagonal, variance[..., None], innovation)
    yield mean, cov
    for step, next_mean in enumerate(means, 1):
        thinning = _thinning_at(process, drivers, step)
        if drivers.covariates is not None:
            innovation = process.innovation._covariance(process._scales(None, drivers.rows(step)))
        with np.errstate(over="ignore", invalid="ignore"):
            kept = thinning.alpha[:, None] * thinning.alpha + diagonal * thinning.coefficient_variance
            cov = kept * cov + np.where(diagonal, thinning.var(mean)[..., None], 0) + innovation
        mean = next_mean
        yield mean, cov


def future_tail_indices(process: Dynamics, given: Ints, drivers: Drivers, steps: int) -> Floats:
    """For each step and series, the order from which moments are infinite. No simulation can show that."""
    series, innovation = process._series, process.innovation
    power, radius, out = np.full(series, np.inf), np.full(series, np.inf), np.empty((steps, series))
    zeta = np.zeros((series, series)) if process.zeta is None else process.zeta
    raises = (zeta > 0) & (innovation._means(2.0) > innovation.mu)[:, None]
    for step in range(steps):
        now = drivers.rows(step)
        regime = process._regimes(given, now) if step == 0 else now.regimes
        thinnings = process._thinnings if regime is None else [process._thinnings[int(regime)]]
        with np.errstate(all="ignore"):
            # exp(zeta X) has a power tail of index radius / zeta, and (1 + X)^zeta one of power / zeta.
            fed = np.where(raises, (radius if process.feedback == "identity" else power) / zeta, np.inf).min(axis=1)
            power, radius = np.min([thinning._tails_after(power, radius) for thinning in thinnings], axis=0)
            spread = innovation._betas * innovation._means(process._scales(given if step == 0 else None, now))
            radius = np.fmin(radius, np.log1p(1 / spread))
        if step and process.feedback == "identity":
            radius[raises.any(axis=1)] = 0
        out[step] = power = np.minimum(power, fed)
    return out
