"""The first steps of climbs, taken on samples of the transitions.

Most of a climb from a far start is a descent of errors that any few rows show. A sample is left once its own noise
would steer the climb. A larger one takes over, and the likelihood of all rows does the rest.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from brcore.likelihood.kernel import Likelihood
from brcore.search.newton import Climbs, scout
from brinar._typing import Floats, Ints
from brinar.inference.coordinates import Coordinates

# The smallest sample is one row in this many, but no fewer rows than these.
_ONE_IN, _FEWEST = 16, 40
# Each has at most so many times the rows of the one before.
_GROWTH = 17
# Above this share of the rows a sample would save too little.
_LARGEST_SHARE = 0.4
# With two series, and both lower totals and fewer rows than these, the sums are so quick that no sample is needed.
_HIGH_TOTAL, _MANY_ROWS = 50, 1000
# A climb on a sample ends when it has this much to gain for each parameter.
_GAIN_LEFT = 0.02
# It is dropped if it ends this far below the best.
_BEATEN = 8
# Its end is drawn this far towards an inner point, since other rows may be impossible on a bound.
_INWARD = 0.02


class Sample(NamedTuple):
    """Positions of transitions, and weights that average 1."""

    chosen: Ints
    weights: Floats


def _surprises(last: Ints, following: Ints) -> Floats:
    """Each transition's squared errors, in usual ones, about a line through the roots of its series' counts."""
    before, after = (roots - roots.mean(axis=0) for roots in (np.sqrt(last + 0.5), np.sqrt(following + 0.5)))
    squares = (after - before * (before * after).sum(axis=0) / ((before**2).sum(axis=0) + 1e-9)) ** 2
    return np.asarray((squares / (squares.mean(axis=0) + 1e-9)).mean(axis=1))


def _sample(order: Ints, claims: Floats, size: float) -> Sample:
    """Evenly along the order, with chances that go as the claims."""
    chances = claims[order]
    for _ in range(3):
        chances = np.minimum(chances * size / chances.sum(), 1)
    taken = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0) > 0
    return Sample(order[taken], 1 / chances[taken] / np.mean(1 / chances[taken]))


def samples_of(last: Ints, following: Ints) -> list[Sample]:
    """Ever larger samples, or none if none would serve.

    The rare jumps are what tells one maximum from another, so they are more often taken, and weigh less.
    """
    rows, series = last.shape
    fewest = max(rows / _ONE_IN, _FEWEST)
    if fewest > _LARGEST_SHARE * rows or (series <= 2 and rows < _MANY_ROWS and following.sum() < _HIGH_TOTAL * rows):
        return []
    claims = 1 + _surprises(last, following)
    order = np.lexsort((following.sum(axis=1), (last + following).sum(axis=1)))
    sizes = np.geomspace(fewest, rows, math.ceil(math.log(rows / fewest, _GROWTH)), endpoint=False)
    return [_sample(order, claims, size) for size in sizes]


class Scouts:
    """Climbs of the likelihoods of `samples`, to whose parameters `moves` lead. No row is impossible at `inner`."""

    def __init__(
        self, samples: Sequence[Likelihood], coordinates: Coordinates, moves: Floats, inner: Floats, workers: int
    ) -> None:
        self._samples, self._moves, self._workers = samples, moves, workers
        self._climbs, self._best = [Climbs() for _ in samples], np.full(len(samples), -np.inf)
        self._box = coordinates.lower, coordinates.upper
        self._inner: Floats = np.clip(inner, *self._box)

    def advance(self, points: Floats) -> Floats:
        """Where the climbs from these points end, the highest first, without those that join another or are beaten."""
        tolerance = _GAIN_LEFT * len(self._inner)
        for i, (sample, climbs) in enumerate(zip(self._samples, self._climbs, strict=True)):
            values, ends = scout(sample, points, *self._box, self._moves, tolerance, climbs, self._workers)
            self._best[i] = values.max(initial=self._best[i])
            if np.isfinite(self._best[i]):
                ends = ends[np.argsort(-values, kind="stable")[: np.count_nonzero(values > self._best[i] - _BEATEN)]]
                points = ends + _INWARD * (self._inner - ends)
        return points
