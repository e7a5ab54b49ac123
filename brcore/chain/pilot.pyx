"""The bound at which a forecast under beta-nb loses a given mass, estimated on a coarse chain.

Its states are the first few counts, then bins of equal width in the log of the count. The chance that survivors land
in a bin is p(k | x) at its middle times its width. One pass gives the loss at every bin's end. This only says where to
start: the forecast's own chain measures what it loses.
"""

import numpy as np

from brcore.laws.bands import beta_nb_at, beta_nb_head

HEAD = 20
LOG_WIDTH = 0.15
# Beyond these, tails are light enough for a bound to be found in a few tries.
LARGEST_L, SMALLEST_ALPHA = 20, 0.2
# The bins go this many times as far as the bound can, so that they hold nearly all of each row.
OVERHANG = 8


def suits(laws):
    return all(
        [law.name == "beta-nb" and law.l <= LARGEST_L and law.coefficient >= SMALLEST_ALPHA * law.l for law in laws]
    )


def _rows(law, last, states):
    m, l, middles = law.coefficient, law.l, states[HEAD:]
    rows = np.hstack([beta_nb_head(m, l, last, HEAD), beta_nb_at(m, l, last, middles) * (middles * LOG_WIDTH)])
    return rows / np.maximum(rows.sum(axis=1, keepdims=True), np.finfo(float).tiny)


def _innovate(band, states, ends):
    """The innovation is gathered in the bins, and each sum is shared between the states on either side of it."""
    first, values = band
    counts, size = first + np.arange(len(values)), len(states)
    bins = ends.searchsorted(counts)
    masses, sums = np.bincount(bins, values), np.bincount(bins, values * counts)
    held = masses > 0
    places = np.interp(states[:, None] + sums[held] / masses[held], states, np.arange(size))
    below = np.minimum(places.astype(np.int64), size - 2)
    upper, cells = (places - below) * masses[held], (below + size * np.arange(size)[:, None]).ravel()
    moved = np.bincount(cells, (masses[held] - upper).ravel(), size * size)
    return (moved + np.bincount(cells + 1, upper.ravel(), size * size)).reshape(size, size)


def bound_for_loss(laws, innovations, given, schedule, target, most):
    """The bound, or `most` if even that loses too much. The schedule's regimes must all be known."""
    bins = int(np.log(OVERHANG * max(most, HEAD) / HEAD) / LOG_WIDTH)
    ends = np.append(np.arange(HEAD) + 0.5, (HEAD - 0.5) * np.exp(LOG_WIDTH * np.arange(1, bins + 1)))
    states = np.append(np.arange(HEAD), ends[HEAD:] * np.exp(-LOG_WIDTH / 2))
    thin = [_rows(law, np.append(states, given), states) for law in laws]
    known = innovate = None
    # Row e follows the paths that stay within the end of state e.
    within, weights, losses = np.tri(len(states)), None, 0
    for regime, innovation in schedule:
        survivors = thin[regime][-1] if weights is None else weights @ thin[regime][:-1]
        if innovation != known:
            known, innovate = innovation, _innovate(innovations[innovation], states, ends)
        reached = survivors @ innovate
        weights = reached * within
        losses = losses + (reached - weights).sum(axis=1)
    logs = np.log(np.maximum(losses, np.finfo(float).tiny))
    return min(int(np.exp(np.interp(-np.log(target), -logs, np.log(ends)))), most)
