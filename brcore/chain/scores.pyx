"""Scores and probability integral transforms of one series' one-step pmfs."""

import numpy as np

from brcore.laws.bands import negative_binomial_band
from brcore.chain.convolution import add_band
from brcore.chain.marginal import spread

# What the counts beyond those summed may add to a score.
ALLOWED_REMAINDER = 1e-10
MAX_TOP = 4_000_000


def score_pmf(pmf, observed):
    """Rows of P(X < y), P(X <= y), the quadratic score and the ranked probability score, for counts y in the pmf."""
    cdf = np.minimum(np.cumsum(pmf), 1)
    under = np.append(0, np.cumsum(cdf ** 2))
    over = np.cumsum(((1 - cdf) ** 2)[::-1])[::-1]
    below = np.append(0, cdf)[observed]
    return np.array([below, cdf[observed], pmf @ pmf - 2 * pmf[observed], under[observed] + over[observed]])


def _long_enough_pmf(thinning, last, innovation_mean, beta, mean, top):
    """The pmf out to where the squares of the tail are negligible, and a bound on their sum."""
    while True:
        first, values = negative_binomial_band(innovation_mean, beta, top)
        pmf = add_band(spread(thinning([last], top), top + 1)[0], (first, values[0]))
        tail = np.maximum(1 - np.cumsum(pmf), 0)
        # The tail probabilities add up to the mean, and none further out exceeds the last one here.
        remainder = tail[-1] * max(mean - tail.sum(), tail[-1])
        if remainder <= ALLOWED_REMAINDER * max(mean, 1) or top >= MAX_TOP:
            return pmf, remainder / max(mean, 1)
        top = min(3 * top, MAX_TOP)


def score_steps(thinnings, regimes, last, observed, innovation_means, beta, means):
    """The rows of `score_pmf` for each transition, and whether every sum reached its allowed remainder."""
    conditions, index = np.unique(np.column_stack([regimes, last, innovation_means]), axis=0, return_inverse=True)
    order = np.argsort(index.ravel(), kind="stable")
    out, worst = np.empty((4, len(observed))), 0.0
    for (regime, x, innovation_mean), members in zip(conditions, np.split(order, np.bincount(index.ravel()).cumsum())):
        mean = means[members[0]]
        top = int(min(max(observed[members].max(), 3 * mean + 30), MAX_TOP))
        pmf, remainder = _long_enough_pmf(thinnings[int(regime)], int(x), innovation_mean, beta, mean, top)
        out[:, members] = score_pmf(pmf, observed[members])
        worst = max(worst, remainder)
    return out, worst <= ALLOWED_REMAINDER
