"""The log-probability of transitions whose innovation means are given, however they came about."""

from collections.abc import Sequence

import numpy as np

from brcore.likelihood.kernel import Likelihood
from brinar._typing import Bools, Floats, Ints
from brinar.laws.innovations import Innovation, NegBin
from brinar.laws.thinnings import Thinning


def log_probabilities_at(
    thinnings: Sequence[Thinning], innovation: Innovation, high: Bools, own: Floats, last: Ints, following: Ints
) -> Floats:
    """`own` replaces the innovation's own means, and `high` says where the second thinning applies.

    Both broadcast against the transitions.
    """
    low, *others = (law.coefficients for law in thinnings)
    laws = thinnings[0].name, innovation.name, getattr(thinnings[0], "l", None)
    high, out = np.broadcast_to(high, len(last)), np.empty(len(last))

    def fill(rows: Bools | slice, means: Floats, exposure: Floats | None = None) -> None:
        terms: dict[str, object] = {"regimes": high[rows]} if others else {}
        if exposure is not None:
            terms["exposure"] = exposure
        params = np.concatenate([low, innovation.means(means), innovation.dependence, *others])
        out[rows] = Likelihood(last[rows], following[rows], *laws, terms).loglikeobs(params)

    if own.ndim == 1:
        fill(slice(None), own)
        return np.minimum(out, 0)
    # Means that vary enter as an exposure on means of 1. No exposure can be 0, so those rows take means of 0.
    positive, exposure = own > 0, np.where(own > 0, np.minimum(own, np.finfo(float).max), 1)
    for pattern in positive[:1] if positive.all() else np.unique(positive, axis=0):
        rows = (positive == pattern).all(axis=1)
        fill(rows, pattern.astype(float), exposure[rows])
    return np.minimum(out, 0)


def one_series_logs(
    thinnings: Sequence[Thinning],
    innovation: Innovation,
    j: int,
    last: Ints,
    following: Ints,
    high: Bools,
    means: Floats,
) -> Floats:
    """The same for series j alone, whose whole innovation `means` these are."""
    own = [law.build(law.coefficients[[j]], getattr(law, "l", None)) for law in thinnings]
    return log_probabilities_at(
        own, NegBin(1, innovation.betas[j]), high, means[..., None], last[:, None], following[:, None]
    )
