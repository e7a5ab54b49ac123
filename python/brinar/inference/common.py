"""Learning a common level: first its own memory from the total, and then the power to which each series takes it.

Both come from grids of negative binomial quasi-likelihoods, which need no thinning and have no limit on the counts.
"""

from dataclasses import replace

import numpy as np

from brinar._typing import Floats
from brinar.inference.problem import Problem
from brinar.terms.common import PRIOR_COUNT, Pooling, Shared, ratios, smoothed

# A count above about 1 over this says little more of the common level, since a series also has shocks of its own.
_OWN_BETA = 0.02
_RHOS = (0.0, 0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.87, 0.92, 0.96)
_DELTAS = np.array([0.4, 0.6, 0.75, 0.85, 0.9, 0.94, 0.97, 1])
# No power is above 1, but a grid that ended there would pull every posterior mean below it.
_KAPPAS = np.linspace(0, 1.5, 7)
# Each power is judged beside the best of these levels of the series' own.
_OWN_RHOS = np.array([0.2, 0.6, 0.85, 0.96])
_OWN_DELTAS = (0.5, 0.9)
# The series share nothing unless the log of the evidence for that is above this.
_EVIDENCE = 4.0
# A smaller power would change no forecast.
_LEAST_KAPPA = 0.05
# If some powers are below this, and some are not, each series then weighs by its power.
_FOLLOWING = 0.5
# The powers are learnt from the last rows, a few series at a time.
_MOST_ROWS = 2000
_MOST_CELLS = 200_000
# If a level returns to any mean, it is near that of its recent rows. Their weights fade over this share of all rows,
_RECENT_SHARE = 0.04
# or over so many, if that is more.
_RECENT_ROWS = 12


def recent_weights(rows: int) -> Floats:
    return np.exp(-np.arange(rows)[::-1] / max(_RECENT_SHARE * rows, _RECENT_ROWS))


def pooling_of(
    counts: Floats, offsets: Floats, betas: Floats | float = _OWN_BETA, trust: Floats | float = 1
) -> Pooling:
    """The weights are scaled so that the total of Poisson counts would have the variance of a Poisson count."""
    seen = ~np.isnan(counts + offsets)
    sums, exposed = (np.where(seen, each, 0).sum(axis=0) for each in (counts, offsets))
    means = sums / np.maximum(seen.sum(axis=0), 1)
    weights = trust / (1 + betas * means)
    scale = (weights @ means) / (weights**2 @ means) if means.any() else 1
    return Pooling(scale * weights, sums / np.where(exposed > 0, exposed, 1))


def _straying(counts: Floats, offsets: Floats, pooling: Pooling) -> Floats:
    """Each series' dispersion about its usual share of the total, in recent rows.

    One that goes its own way, as when a shop shuts, says little of the rest.
    """
    counted, due = pooling.totals(counts, offsets)
    means = offsets * pooling.rates * (counted / due)[:, None]
    weights = recent_weights(len(counts))
    means[np.isnan(counts)] = np.nan
    excess = weights @ np.nan_to_num((counts - means) ** 2 - means)
    return np.asarray(excess / (weights @ np.nan_to_num(means**2) + 1e-9))


def _dispersions(counts: Floats, means: Floats) -> Floats:
    """Along the first axis, in which counts may be NaN."""
    weights = np.where(np.isnan(counts), 0, 1 / (1 + 0.1 * means) ** 2)
    excess = (weights * np.nan_to_num((counts - means) ** 2 - means)).sum(axis=0)
    return np.asarray(np.clip(excess / ((weights * means**2).sum(axis=0) + 1e-9), 1e-5, 5))


def _quasi_likelihood(counts: Floats, means: Floats, betas: Floats) -> Floats:
    return np.asarray(np.nansum(counts * np.log(means) - (counts + 1 / betas) * np.log1p(betas * means), axis=0))


def _best_memory(counted: Floats, due: Floats) -> tuple[float, float]:
    """rho and delta, from totals without gaps."""

    def means(rho: float) -> Floats:
        return np.asarray(due[:, None] * ratios(smoothed(counted, due, rho, len(due))[:-1]) ** _DELTAS)

    beta = _dispersions(counted[:, None], means(0.6)).min()
    scores = np.array([_quasi_likelihood(counted[:, None], means(rho), beta) for rho in _RHOS])
    row, column = np.unravel_index(scores.argmax(), scores.shape)
    return _RHOS[row], float(_DELTAS[column])


def _support(counts: Floats, offsets: Floats, levels: Floats) -> Floats:
    """The quasi-likelihood of each power, for each series. The axes are rows, powers, memories and series."""
    factors = levels[:, None, None] ** _KAPPAS[:, None, None]
    counts = np.where(np.isnan(offsets), np.nan, counts)[:, None, None]
    scales, restated = (
        np.nan_to_num(offsets, nan=1)[:, None, None] * factors[:-1],
        np.nan_to_num(counts) * factors[:-1] / factors[1:],
    )
    usual = (np.nansum(counts, axis=0) + 0.5) / ((scales * ~np.isnan(counts)).sum(axis=0) + scales.mean(axis=0))
    gains = (1 - _OWN_RHOS[:, None]) * ~np.isnan(counts)
    own = np.empty(np.broadcast_shapes(scales.shape, gains.shape))
    # As in the thinning model, a level starts from the first rows.
    first = 0.9 ** np.cumsum(~np.isnan(counts), axis=0) * ~np.isnan(counts)
    a = (first * restated).sum(axis=0) / np.maximum(first.sum(axis=0), 1e-9)
    b = ((first * scales).sum(axis=0) + 1e-9 * scales[0]) / np.maximum(first.sum(axis=0), 1e-9)
    for row, gain in enumerate(gains):
        own[row] = a / b
        a, b = a + gain * (restated[row] - a), b + gain * (scales[row] - b)
    betas = _dispersions(counts, scales * (0.1 * usual + 0.9 * own)).min(axis=(0, 1))
    scores = [_quasi_likelihood(counts, scales * ((1 - delta) * usual + delta * own), betas) for delta in _OWN_DELTAS]
    return np.asarray(np.max(scores, axis=(0, 2)))


def _pooled_powers(support: Floats) -> Floats:
    """Posterior means, under a prior that is learnt from all the series."""
    odds, prior = np.exp(support - support.max(axis=0)), np.full((len(_KAPPAS), 1), 1 / len(_KAPPAS))
    for _ in range(50):
        posterior = prior * odds / (prior * odds).sum(axis=0)
        prior = (posterior.sum(axis=1, keepdims=True) + 0.3) / (odds.shape[1] + 0.3 * len(_KAPPAS))
    evidence = np.sum(np.log((prior * odds).sum(axis=0)) + support.max(axis=0) - support[0])
    kappas = np.minimum(_KAPPAS @ posterior, 1)
    return np.where((kappas >= _LEAST_KAPPA) & (evidence > _EVIDENCE), kappas, 0)


def learn_common(counts: Floats, offsets: Floats) -> Shared:
    """Both have a column for each series, and may hold NaN."""
    betas = np.maximum(_straying(counts, offsets, pooling_of(counts, offsets)), _OWN_BETA)
    shared = _learnt_from(counts, offsets, pooling_of(counts, offsets, betas))
    following = shared.kappas[shared.pooling.rates > 0] >= _FOLLOWING
    if following.all() or following.sum() < 2:
        return shared
    # A series that does not follow the level would still pull it, and in a forecast would do so again at every step.
    return _learnt_from(counts, offsets, pooling_of(counts, offsets, betas, shared.kappas))


def _learnt_from(counts: Floats, offsets: Floats, pooling: Pooling) -> Shared:
    (rows, series), (counted, due) = counts.shape, pooling.totals(counts, offsets)
    if np.count_nonzero(pooling.rates) < 2:
        return Shared(pooling, np.zeros(series), 0.0, 0.0, rows)
    # A is 1 at the level of the recent rows, to which it returns if delta is below 1.
    seen = ~np.isnan(counted)
    weights = recent_weights(int(seen.sum()))
    recent = (weights @ counted[seen] + PRIOR_COUNT) / (weights @ due[seen] + PRIOR_COUNT)
    pooling, due = pooling._replace(rates=recent * pooling.rates), recent * due
    shared = Shared(pooling, np.zeros(series), *_best_memory(counted[seen], due[seen]), rows)
    first, width = max(rows - _MOST_ROWS, 0), max(_MOST_CELLS // min(rows, _MOST_ROWS), 1)
    levels = shared.levels(smoothed(counted, due, shared.rho, rows))[first:]
    pieces = (np.s_[first:, start : start + width] for start in range(0, series, width))
    support = np.hstack([_support(counts[piece], offsets[piece], levels) for piece in pieces])
    return shared._replace(kappas=_pooled_powers(support))


def with_common_learnt(problem: Problem) -> Problem:
    """With any common level learnt anew, from this problem's rows."""
    if (term := problem.spec.common) is None:
        return problem
    shared = learn_common(problem.counts.with_nan(), problem.spec.offset_beside_common(problem.outside))
    return problem.with_term(term, replace(term, shared=shared))
