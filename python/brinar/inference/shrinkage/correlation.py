"""The correlation of the series' shocks: their residuals' covariances, over what those shocks could explain of them."""

import numpy as np

from brinar._limits import MAX_SERIES
from brinar._typing import Floats
from brinar.inference.fit import Fit
from brinar.inference.scoring import residuals

# A residual counts as no larger than this, so that one outbreak does not decide a correlation.
_LARGEST_RESIDUAL = 4.0
# Before any data, the average correlation has this variance.
_PRIOR_VARIANCE = 0.25
# Series are taken as independent unless some correlation, or their average, stands out by so many standard errors.
_TELLING = 2.0


def shocks(part: Fit) -> Floats:
    """One series' residuals, and the shares of their spread that its gamma variable and its coefficient give.

    They are three columns, with zeros where a transition is left out.
    """
    dynamics, problem = part.dynamics, part.problem
    means, thinning = dynamics.innovation_means(problem.last, part.acting), dynamics.thinning
    parts = np.hstack([dynamics.innovation.betas * means**2, thinning.coefficient_variance * (problem.last + 1.0) ** 2])
    shares = np.sqrt(parts / (parts[:, :1] + means + thinning.var(problem.last)))
    errors = residuals(part).clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    errors = np.nan_to_num(errors - np.nansum(errors) / max(len(shares), 1))
    errors /= np.sqrt((np.sum(errors**2) + 1) / (len(shares) + 1))
    return np.hstack([errors, np.nan_to_num(problem.by_row(shares))])


def _shrunk(found: Floats, explained: Floats, noise: Floats, overall_noise: float) -> tuple[float, Floats]:
    """The average of the estimates `found / explained`, and each pulled towards it. All are 0 if nothing stands out.

    `noise` is the variance of each of `found`, and `overall_noise` that of their sum.
    """
    information, total = explained**2 / (noise + 1e-300), explained.sum()
    average = found.sum() * total / (total**2 + overall_noise / _PRIOR_VARIANCE + 1e-300)
    pulls = (found - average * explained) * explained / (noise + 1e-300)
    excess, excess_error = np.sum(pulls**2 - information), np.sqrt(2 * np.sum(information**2)) + 1e-300
    variance = min(2 * excess / excess_error**2, 1.0) if excess > _TELLING * excess_error else 0.0
    if not variance and found.sum() ** 2 <= _TELLING**2 * overall_noise:
        return 0.0, np.zeros(len(found))
    return float(average), average + variance * pulls / (1 + variance * information)


def _root(correlations: Floats) -> Floats:
    """The symmetric root of the nearest matrix that is one of correlations."""
    for _ in range(20):
        values, vectors = np.linalg.eigh(correlations)
        correlations = (vectors * np.maximum(values, 0)) @ vectors.T
        np.fill_diagonal(correlations, 1)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))


def loadings_of(each: Floats) -> Floats | None:
    """From the `shocks` of (series, rows, 3): a factor for each series, or one for very many. None if independent."""
    errors, shares, series = each[..., 0], each[..., 1:].reshape(len(each), -1), len(each)
    seen = (each[..., 1:] > 0).any(axis=-1).astype(float)
    # The products of all pairs in each row. They are far from independent, so their noise is taken row by row.
    products = (errors.sum(axis=0) ** 2 - (errors**2).sum(axis=0)) / 2
    noise = float(np.sum((products - products.mean()) ** 2)) if len(products) > 1 else np.inf
    noise = max(noise, np.sum(seen.sum(axis=0) ** 2 - seen.sum(axis=0)) / 2)
    if series > MAX_SERIES:
        found, explained, counted = (np.sum(own * (own.sum(axis=0) - own), axis=1) for own in (errors, shares, seen))
        own_noise = np.sum(seen * (errors.sum(axis=0) - errors) ** 2, axis=1) + counted
        average, with_others = _shrunk(found, explained, own_noise, 4 * noise)
        return np.clip(with_others / np.sqrt(min(average, 1)), -1, 1)[:, None] if average > 0 else None
    pairs, correlations = np.triu_indices(series, 1), np.eye(series)
    found, explained, counted = ((own @ own.T)[pairs] for own in (errors, shares, seen))
    correlations[pairs] = correlations[pairs[::-1]] = _shrunk(found, explained, counted, noise)[1].clip(-1, 1)
    return _root(correlations) if correlations[pairs].any() else None


def mean_correlation(loadings: Floats) -> float:
    series = len(loadings)
    return float((np.sum(loadings.sum(axis=0) ** 2) - np.sum(loadings**2)) / (series * (series - 1)))
