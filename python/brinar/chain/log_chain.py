"""The truncated chain of one or two series on every count, in logs. Slow, but it keeps the smallest probabilities."""

from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np

from brcore.chain.log_steps import log_add, log_survivors
from brinar._typing import Floats
from brinar.chain.dynamics import Dynamics
from brinar.chain.exact import schedule_of
from brinar.chain.routes import Origin
from brinar.laws.innovations import BP, BVNB, Innovation
from brinar.terms.outside import Outside


def _along(axis: int, step: Callable[[Floats], Floats], logs: Floats) -> Floats:
    """Apply what works on a stack of rows along one axis of a pmf of one or two series."""
    if logs.ndim == 1:
        return np.asarray(step(logs[None])[0])
    return step(logs) if axis else step(logs.T).T


def _count_logs(mean: float, beta: float, length: int) -> Floats:
    """The log-pmf of a count with variance mean + beta * mean^2, from the ratios of its terms."""
    counts, spread = np.arange(length - 1), beta * mean
    start = -np.log1p(spread) / beta if spread > 1e-12 else -mean
    ratios = np.log(mean) - np.log1p(spread) + np.log1p(beta * counts) - np.log1p(counts)
    return np.asarray(start + np.append(0, np.cumsum(ratios)))


def _add_each(logs: Floats, means: Floats, betas: Floats) -> Floats:
    for axis, length in enumerate(logs.shape):
        logs = _along(axis, partial(log_add, innovation=_count_logs(means[axis], betas[axis], length)), logs)
    return logs


def _add_shared_out(logs: Floats, law: BVNB) -> Floats:
    """A negative binomial total whose units each fall to one series, by Horner's rule in that total."""
    if not law.mu.any():
        return logs
    first, second = np.log(law.mu / law.mu.sum())
    out = np.full(logs.shape, -np.inf)
    for weight in _count_logs(law.mu.sum(), law.beta, sum(logs.shape) - 1)[::-1]:
        before, out = out, logs + weight
        out[1:] = np.logaddexp(out[1:], before[:-1] + first)
        out[:, 1:] = np.logaddexp(out[:, 1:], before[:, :-1] + second)
    return out


def _add_common(logs: Floats, law: BP) -> Floats:
    (rows, columns), out = logs.shape, np.full(logs.shape, -np.inf)
    for common, weight in enumerate(_count_logs(law.phi, 0, min(rows, columns))):
        out[common:, common:] = np.logaddexp(out[common:, common:], logs[: rows - common, : columns - common] + weight)
    return _add_each(out, law.mu - law.phi, law.betas)


def _innovate(logs: Floats, law: Innovation, series: list[int]) -> Floats:
    if len(series) == 1 or law.independent:
        return _add_each(logs, law.mu[series], law.betas[series])
    pair = law.subset(series)
    if isinstance(pair, BP):
        return _add_common(logs, pair)
    assert isinstance(pair, BVNB)
    return _add_shared_out(logs, pair)


def _by_regime(dynamics: Dynamics, logs: Floats, regime: int | None) -> dict[int, Floats]:
    if regime is not None:
        return {regime: logs}
    high = dynamics.spec.is_high(np.moveaxis(np.indices(logs.shape), 0, -1), Outside())
    return {0: np.where(high, -np.inf, logs), 1: np.where(high, logs, -np.inf)}


def _thin(dynamics: Dynamics, regime: int, logs: Floats, series: list[int], tops: Sequence[int]) -> Floats:
    law = dynamics.thinnings[regime]
    for axis, (j, top) in enumerate(zip(series, tops, strict=True)):
        logs = _along(axis, partial(log_survivors, law.name, law.coefficients[j], dynamics.l or 0, top=top), logs)
    return logs


def last_step_logs(
    dynamics: Dynamics, origin: Origin, tops: dict[int, int], chosen: list[int], upto: Sequence[int]
) -> Floats:
    """The log-pmf on 0..upto of the chosen series in the last step, over paths of the series in `tops` within them."""
    innovations, schedule = schedule_of(dynamics, origin.given, origin.outside, origin.shown.stop)
    series, bounds = list(tops), list(tops.values())
    logs = np.full(origin.given[series] + 1, -np.inf)
    logs[tuple(origin.given[series])] = 0
    with np.errstate(divide="ignore"):
        for step, (regime, innovation) in enumerate(schedule):
            parts = _by_regime(dynamics, logs, regime)
            if step == len(schedule) - 1:
                others = tuple(axis for axis, j in enumerate(series) if j not in chosen)
                parts = {
                    regime: np.logaddexp.reduce(part, others) if others else part for regime, part in parts.items()
                }
                series, bounds = chosen, list(upto)
            survivors = (_thin(dynamics, regime, part, series, bounds) for regime, part in parts.items())
            logs = _innovate(reduce(np.logaddexp, survivors), innovations[innovation], series)
    return logs
