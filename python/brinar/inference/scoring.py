"""How well the one-step marginal forecasts describe the counts: proper scores and the PIT histogram."""

from typing import NamedTuple

import numpy as np

from brcore.chain.scores import score_steps
from brinar._typing import Floats, Ints
from brinar._warn import warn
from brinar.chain.moments import step_moments
from brinar.chain.probabilities import marginal_log_probabilities
from brinar.errors import TruncationWarning
from brinar.inference.fit import Fit

SCORES = ("log", "quadratic", "rps", "dss")


class StepScores(NamedTuple):
    """Arrays of (transitions, K). Lower scores are better."""

    below: Floats  # P(X < y)
    upto: Floats  # P(X <= y)
    log: Floats
    quadratic: Floats
    rps: Floats
    dss: Floats


def pearson(observed: Ints, mean: Floats, variance: Floats) -> Floats:
    """A count that was certain has a residual of 0."""
    with np.errstate(all="ignore"):
        return np.where(observed == mean, 0, (observed - mean) / np.sqrt(variance))


def dawid_sebastiani(observed: Ints, mean: Floats, variance: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.where(np.isinf(variance), np.inf, pearson(observed, mean, variance) ** 2 + np.log(variance))


def average(values: Floats) -> Floats:
    """Over the transitions, of which a series on its own rows may have none."""
    return np.asarray(values.mean(axis=0) if len(values) else np.full(values.shape[1], np.nan))


def fitted_means(fit: Fit) -> Floats:
    return fit.problem.by_row(step_moments(fit.dynamics, fit.problem.last, fit.acting)[0])


def residuals(fit: Fit) -> Floats:
    return fit.problem.by_row(pearson(fit.problem.following, *step_moments(fit.dynamics, fit.problem.last, fit.acting)))


def score_transitions(fit: Fit) -> StepScores:
    dynamics, last, following, outside = fit.dynamics, fit.problem.last, fit.problem.following, fit.acting
    if not len(last):
        return StepScores(*np.empty((len(StepScores._fields), *last.shape)))
    mean, variance = step_moments(dynamics, last, outside)
    regimes = np.broadcast_to(dynamics.spec.is_high(last, outside), len(last))
    means = np.broadcast_to(dynamics.innovation_means(last, outside), last.shape)
    parts = []
    for j, name in enumerate(dynamics.names):
        values, complete = score_steps(
            [thinning.survivors(j) for thinning in dynamics.thinnings],
            regimes,
            last[:, j],
            following[:, j],
            means[:, j],
            dynamics.innovation.betas[j],
            mean[:, j],
        )
        if not complete:
            warn(
                f"the tail of {name} is too long to sum in full, so its ranked probability score is low",
                TruncationWarning,
            )
        parts.append(values)
    below, upto, quadratic, rps = np.stack(parts, axis=-1)
    log = -marginal_log_probabilities(dynamics, last, following, outside)
    return StepScores(below, upto, log, quadratic, rps, dawid_sebastiani(following, mean, variance))


def pit_histogram(below: Floats, upto: Floats, bins: int) -> Floats:
    """The non-randomised PIT: each count spreads its weight evenly from P(X < y) to P(X <= y)."""
    width = np.maximum(upto - below, 1e-300)
    inner = [average(np.clip((edge - below) / width, 0, 1)) for edge in np.arange(1, bins) / bins]
    return np.asarray(np.diff([np.zeros(below.shape[1]), *inner, np.ones(below.shape[1])], axis=0).T * bins)
