"""The first steps of climbs, taken on a sample of the transitions.

Most of a climb from a far start is a descent of errors that any few rows show. The sample is left once its own noise
would steer the climb, and the likelihood of all rows does the rest.
"""

import numpy as np

from brcore.likelihood.kernel import Likelihood
from brcore.search.newton import Climbs, scout
from brinar._typing import Floats, Ints
from brinar.inference.coordinates import Coordinates

# The sample is one row in this many,
_ONE_IN = 6
# but no fewer rows than these.
_FEWEST = 48
# Above this share of the rows it would save too little.
_LARGEST_SHARE = 0.4
# With both lower totals and fewer rows than these, maxima lie so close together that a sample merges them.
_HIGH_TOTAL = 50
_MANY_ROWS = 1000
# Each series must have counts in this share of the sample.
_LEAST_SEEN = 0.25
# A climb on the sample ends when it has this much to gain for each parameter.
_GAIN_LEFT = 0.05
# Its end is drawn this far towards an inner point, since other rows may be impossible on a bound.
_INWARD = 0.02


def sample_of(last: Ints, following: Ints) -> Ints | None:
    """The positions of transitions that span the sizes of the counts evenly, or None if no sample would serve."""
    rows = len(last)
    size = max(rows // _ONE_IN, _FEWEST)
    if size > _LARGEST_SHARE * rows or (rows < _MANY_ROWS and following.sum() < _HIGH_TOTAL * rows):
        return None
    order = np.argsort((last + following).sum(axis=1), kind="stable")
    chosen = np.sort(order[(2 * np.arange(size) + 1) * rows // (2 * size)])
    return chosen if np.count_nonzero(following[chosen], axis=0).min() >= _LEAST_SEEN * size else None


class Scouts:
    """Climbs of a `sample`'s likelihood, to whose parameters `moves` lead. No row is impossible at `inner`."""

    def __init__(self, sample: Likelihood, coordinates: Coordinates, moves: Floats, inner: Floats) -> None:
        self._sample, self._moves, self._climbs = sample, moves, Climbs()
        self._box = coordinates.lower, coordinates.upper
        self._inner: Floats = np.clip(inner, *self._box)

    def advance(self, points: Floats) -> Floats:
        """Where the climbs from these points end, the highest first, without those that join another."""
        tolerance = _GAIN_LEFT * len(self._inner)
        values, ends = scout(self._sample, points, *self._box, self._moves, tolerance, self._climbs)
        if not len(ends):
            return points
        ends = ends[np.argsort(-values, kind="stable")]
        return ends + _INWARD * (self._inner - ends)
