"""The last level of one series under many draws of its parameters at once.

brcore's filter gives every row's level for one vector. Only the last is needed here, and that is a weighted sum:

    smoothed(first, v) = rho ** n * first + (1 - rho) * (the sum of rho ** age[t] * v[t])
"""

import math

import numpy as np

from brinar._typing import Floats, Ints
from brinar.terms.level.term import LEVELS, WEIGHTS, Past

# As in brcore, the first level is a mean of so many observed rows,
_FIRST_ROWS = 24
# each with this share of the weight of the one before.
_FIRST_DECAY = 0.9
# A row is passed over if it has less than this weight in every draw.
_NO_WEIGHT = 1e-12
# So many rows are taken at a time, which keeps the arrays in the cache.
_BLOCK_ROWS = 32


def state_after(past: Past, j: int, row: int, gamma: Floats, rho: Floats, weighted: bool) -> dict[str, Floats]:
    """Series j's L, and any b, after this row. `gamma` has a row for each draw, and `rho` a value."""
    counts = past.counts[:, j]
    offset = np.ones(len(counts)) if past.offset is None else past.offset[:, j]
    design = np.empty((len(counts), 0)) if past.design is None else past.design
    seen = np.flatnonzero(~np.isnan(counts + offset + design.sum(axis=1)))

    def effects(rows: Ints, sign: int) -> Floats | None:
        """exp(gamma . w) or its inverse, with a column for each draw."""
        if not gamma.size:
            return None
        logs = design[rows] @ (sign * gamma.T)
        return np.asarray(np.exp(logs.clip(-690, 690, out=logs), out=logs))

    def total(values: Floats, weights: Floats, factors: Floats | None = None) -> Floats:
        return values @ (weights if factors is None else weights * factors)

    first = seen[seen < past.window][:_FIRST_ROWS]
    shares = _FIRST_DECAY ** np.arange(len(first), dtype=np.float64)[:, None]
    shares /= shares.sum()
    a, b = total(counts[first], shares), total(offset[first], shares, effects(first, 1))
    level = a / b

    memory = math.ceil(math.log(_NO_WEIGHT) / math.log(max(rho.max(), _NO_WEIGHT)))
    recent = seen[seen <= row][-memory:]
    powers = np.vander(rho, _BLOCK_ROWS + 1).T.copy()  # from rho ** _BLOCK_ROWS down to 1
    for start in range(0, len(recent), _BLOCK_ROWS):
        rows = recent[start : start + _BLOCK_ROWS]
        kept, weights = powers[-len(rows) - 1], powers[-len(rows) :]
        if weighted:
            a = kept * a + (1 - rho) * total(counts[rows], weights)
            b = kept * b + (1 - rho) * total(offset[rows], weights, effects(rows, 1))
        else:
            level = kept * level + (1 - rho) * total(counts[rows] / offset[rows], weights, effects(rows, -1))
    return {LEVELS: a / b, WEIGHTS: b} if weighted else {LEVELS: level}
