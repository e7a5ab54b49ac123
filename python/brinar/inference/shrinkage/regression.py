"""A regression of counts beside a drifting level, which learns how far to shrink each group of its columns.

    counts[t] ~ negative binomial, with log mean = offset[t] + design[t] @ effects + level[t]
    level[t] - level[t - 1] ~ normal(0, drift)          effects ~ normal(0, sizes @ loadings)

Each pass is one step of reweighted least squares. The level's equations are tridiagonal, so it is solved out of them in
linear time. The sizes, the drift and the dispersion then each take a step of MacKay's fixed point for the marginal
likelihood, which sends those that the data does not ask for to 0.
"""

from typing import NamedTuple

import numpy as np

from brinar._typing import Floats

_MOST_PASSES = 40
# The passes end when the fitted means move by less than this, in squared standard errors over all rows.
_SETTLED = 0.02
# No log mean moves by more in a pass, since the weights that led there would no longer hold.
_LONGEST_STEP = 2.0
# A mean stays above this share of the series' average, where its weight would vanish.
_LEAST_SHARE = 1e-5
_LEAST_DRIFT = 1e-8
_FIRST_DRIFT = 1e-3
_FIRST_DISPERSION = 0.05
# Effects are logs, so that larger variances than this say nothing more.
_LARGEST_SIZE = 25.0


class Prior(NamedTuple):
    """A row of `loadings` for each group, which has a size. With more doubt, a size needs more evidence to grow."""

    loadings: Floats
    sizes: Floats
    doubts: Floats


class Regression(NamedTuple):
    effects: Floats
    log_means: Floats
    sizes: Floats
    drift: float
    dispersion: float
    used: Floats  # how much of a parameter each effect amounts to
    level_used: float  # and the level's movements
    hindsight: Floats  # what seeing row t adds to each term of design[t] @ effects
    scores: Floats  # the slope of the marginal likelihood in an effect on that row alone
    information: Floats  # and its curvature


def _without_level(weights: Floats, drift: float, columns: Floats) -> tuple[Floats, Floats]:
    """The level that fits each column best, and the variance of the level in each row."""
    from scipy.linalg import lapack

    beside, diagonal = np.full(len(weights) - 1, -1 / drift), weights + 2 / drift
    diagonal[[0, -1]] -= 1 / drift
    forwards, factors, _ = lapack.dpttrf(diagonal, beside)
    backwards = lapack.dpttrf(diagonal[::-1], beside)[0][::-1]
    return lapack.dpttrs(forwards, factors, weights[:, None] * columns)[0], 1 / (forwards + backwards - diagonal)


def _pass(counts: Floats, offset: Floats, design: Floats, prior: Prior, last: Regression) -> tuple[Regression, float]:
    """Returns also how far the means moved."""
    seen, means = ~np.isnan(counts), np.exp(last.log_means)
    weights = np.where(seen, means / (1 + last.dispersion * means), 0)
    working = last.log_means - offset + np.where(seen, counts / means - 1, 0)
    columns = np.column_stack([design, working])
    levels, level_variances = _without_level(weights, last.drift, columns)
    weighted = weights[:, None] * (columns - levels)
    products = design.T @ weighted
    gram, pulls = products[:, :-1], products[:, -1]

    spreads = np.sqrt(last.sizes @ prior.loadings)
    inverse = np.linalg.inv(np.eye(len(spreads)) + spreads[:, None] * gram * spreads)
    cov, used = spreads[:, None] * inverse * spreads, 1 - inverse.diagonal()
    effects = cov @ pulls
    level, fitted = levels[:, -1] - levels[:, :-1] @ effects, design @ effects
    scores, reach = weighted[:, -1] - weighted[:, :-1] @ effects, weighted[:, :-1] @ cov
    information = np.maximum(weights - weights**2 * level_variances - (reach * weighted[:, :-1]).sum(axis=1), 0)
    hindsight = reach * design * (scores / np.maximum(information, 1e-300))[:, None]

    step = np.clip(offset + fitted + level - last.log_means, -_LONGEST_STEP, _LONGEST_STEP)
    log_means = np.maximum(last.log_means + step, np.log(_LEAST_SHARE * counts[seen].mean()))
    found = prior.loadings @ (pulls - gram @ effects) ** 2
    expected = prior.loadings @ np.maximum(gram.diagonal() - ((gram @ cov) * gram).sum(axis=1), 0)
    sizes = np.minimum(last.sizes * found / np.maximum((1 + prior.doubts) * expected, 1e-300), _LARGEST_SIZE)
    free = information[seen] / weights[seen]  # the share of each row's error that the fit does not follow
    level_used = max(float(np.sum(1 - free) - used.sum() - 1), 1e-9)
    drift = float(np.clip(np.sum(np.diff(level) ** 2) / level_used, _LEAST_DRIFT, _LARGEST_SIZE))
    dispersion = _next_dispersion(counts[seen], np.exp(log_means[seen]), free, last.dispersion)
    made = Regression(effects, log_means, sizes, drift, dispersion, used, level_used, hindsight, scores, information)
    return made, float(weights @ (log_means - last.log_means) ** 2)


def _next_dispersion(counts: Floats, means: Floats, free: Floats, dispersion: float) -> float:
    """A step of Fisher's scoring on the squared errors."""
    variances = means + dispersion * means**2
    weights = (means / variances) ** 2
    excess = weights @ ((counts - means) ** 2 - free * variances) / (weights @ (free * means**2) + 1e-300)
    return float(np.clip(dispersion + excess, dispersion / 10, max(10 * dispersion, _FIRST_DISPERSION)))


def regress(
    counts: Floats, offset: Floats, design: Floats, prior: Prior, start: Regression | None = None
) -> Regression:
    """`counts` has NaN where they are missing, and some count above zero. `start` may have had other columns."""
    if start is None:
        mean, nothing = np.nanmean(counts), np.empty(0)
        log_means = np.log(np.where(np.isnan(counts), mean, 0.7 * counts + 0.3 * mean))
        start = Regression(
            nothing, log_means, nothing, _FIRST_DRIFT, _FIRST_DISPERSION, nothing, 0, nothing, nothing, nothing
        )
    regression = start._replace(sizes=prior.sizes)
    for done in range(_MOST_PASSES):
        regression, moved = _pass(counts, offset, design, prior, regression)
        # A start that fits already has not moved, but its sizes are still the first ones.
        if done and moved < _SETTLED:
            break
    return regression
