"""One series' thinning model under weak priors, which keep its estimates off the bounds."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from brinar._typing import Floats, Ints
from brinar.inference.common import recent_weights
from brinar.inference.draws import coordinates_of
from brinar.inference.problem import Problem


class Normal(NamedTuple):
    """A prior, in the coordinates of `Unbounded`."""

    centre: float
    spread: float


# Survivors ignore the season, and the level can do most of what they do, so few are expected.
_SURVIVING = {"beta-nb": Normal(-2.5, 1.5), "binomial": Normal(-1.0, 2.0)}
# Most series drift, and the longer their history, the less its mean holds them. The odds of following the level
# against returning to that mean are expected to be these, for each row.
_FOLLOWING_ODDS = 0.2
_SPREAD_OF_FOLLOWING = 1.5
_MEMORY = Normal(1.0, 1.5)
_TAIL = Normal(math.log(20), 1.2)
_SPREAD_OF_BETA = 1.5
# A series with this mean is expected to have this beta. Larger counts vary by a smaller share.
_TYPICAL_BETA = 0.2
# With fewer transitions than these, the expected beta rises towards the next, so that a forecast stays wide.
_FEW = 10
_CAUTIOUS_BETA = 0.3
# If a series returns to any mean, it is near that of its recent rows.
_SPREAD_OF_THE_MEAN = 0.3
# For a standard deviation of a covariate.
_SPREAD_OF_AN_EFFECT = 1.0
# The logits of alpha, of delta's share and of rho, from the best two combinations of which the search climbs.
_STARTS = list(itertools.product((-3.5, -1.0, 1.5), (0.0, 3.0), (-1.0, 1.0, 3.0)))
_CLIMBS = 2
_MOST_STEPS = 60
_LONGEST_STEP = 2.0
_GAIN_LEFT = 2e-3
_DIFFERENCE = 1e-3


class Mode(NamedTuple):
    point: Floats
    height: float  # of the log of the posterior
    precision: Floats
    converged: bool


class Pooled(NamedTuple):
    """What all series say of the priors at some positions: how far their centres move, and their variances."""

    positions: Ints
    shifts: Floats
    variances: Floats


def _telling_share(pattern: Floats) -> float:
    """How much of a series' history says something of its level. Six short winters are less than six whole years."""
    return float(pattern.mean() ** 2 / np.mean(pattern**2)) if len(pattern) else 1.0


def _plain_beta(counts: Ints) -> float:
    """The beta that would explain all change from one row to the next."""
    steps = np.diff(counts).astype(float)
    return float((steps @ steps / 2 - counts.sum()) * len(counts) / max(float(counts.sum()), 1) ** 2)


class Posterior:
    """Of a problem with one series, a level and the "negbin" innovation."""

    def __init__(self, problem: Problem, pooled: Pooled | None = None) -> None:
        spec, self.reported = problem.spec, coordinates_of(problem)
        assert spec.level is not None
        self._kernel, self._level = problem.kernel_with(problem.centres()), spec.level
        self._centred = self.reported._replace(centres=np.zeros_like(self.reported.centres))
        seen = problem.counts.complete() & np.isfinite(offset := spec.offset(problem.outside)[:, 0])
        counts, transitions = problem.counts.values[seen, 0], len(problem.last)
        telling = _telling_share(problem.outside["pattern"][seen, 0])
        weights = recent_weights(len(counts)) ** telling
        total, rows = float(weights @ counts) + 0.5, float(weights @ offset[seen] / self.reported.offsets[0]) or 1
        beta = _TYPICAL_BETA / math.sqrt(max(counts.sum() / max(len(counts), 1), 1))
        self._dependence, self._plain_log_beta = spec.dependence, math.log(max(_plain_beta(counts), beta))
        caution = max(1 - transitions / _FEW, 0)
        priors = np.tile(Normal(0.0, _SPREAD_OF_AN_EFFECT), (len(spec.names), 1))
        priors[spec.low] = _SURVIVING[spec.thinning.name]
        priors[spec.mu] = math.log(total / rows), math.hypot(_SPREAD_OF_THE_MEAN, (total + 1) ** -0.5)
        priors[spec.dependence] = math.log(max(beta, caution * _CAUTIOUS_BETA)), _SPREAD_OF_BETA
        priors[spec.level.deltas] = math.log(_FOLLOWING_ODDS * max(telling * len(counts), _FEW)), _SPREAD_OF_FOLLOWING
        priors[spec.level.rhos] = _MEMORY
        if spec.l_range:
            priors[-1] = _TAIL
        self.centre, self.prior_precision = priors[:, 0], priors[:, 1] ** -2
        if pooled:
            self.centre[pooled.positions] += pooled.shifts
            self.prior_precision[pooled.positions] = 1 / pooled.variances

    def _heights(self, points: Floats) -> Floats:
        penalties = (points - self.centre) ** 2 @ self.prior_precision / 2
        return np.asarray(self._kernel.loglike(self._centred.params(points)) - penalties)

    def _slopes(self, point: Floats) -> tuple[Floats, Floats]:
        """The gradient, and a precision that is at least the prior's in every direction."""
        # The parameters after each pair of small steps, of which the first is no step.
        steps = _DIFFERENCE * np.eye(len(point) + 1, len(point), -1)
        moved = self._centred.params(point + steps + steps[:, None])
        _, score, hessian = self._kernel.derivatives(moved[0, 0])
        jacobian = (4 * moved[0, 1:].T - 3 * moved[0, :1].T - moved.diagonal()[:, 1:]) / (2 * _DIFFERENCE)
        # The curvature of the coordinates themselves, against the score.
        along = moved @ score
        bend = (along[1:, 1:] - along[:1, 1:] - along[1:, :1] + along[0, 0]) / _DIFFERENCE**2
        gradient, curvature = score @ jacobian, -jacobian.T @ hessian @ jacobian - bend
        if not np.isfinite(curvature).all():
            gradient, curvature = np.nan_to_num(gradient), np.nan_to_num(curvature)
        values, vectors = np.linalg.eigh(curvature)
        precision = (vectors * np.maximum(values, 0)) @ vectors.T + np.diag(self.prior_precision)
        return gradient - self.prior_precision * (point - self.centre), precision

    def climb(self, point: Floats, free: slice = slice(None)) -> Mode:
        """By Newton's method in the `free` coordinates."""
        height = float(self._heights(point[None])[0])
        for _ in range(_MOST_STEPS):
            gradient, precision = self._slopes(point)
            step = np.zeros(len(point))
            step[free] = np.linalg.solve(precision[free, free], gradient[free])
            if gradient @ step / 2 < _GAIN_LEFT:
                return Mode(point, height, precision, True)
            step *= _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
            while not (higher := float(self._heights((point + step)[None])[0])) > height:
                if gradient @ (step := step / 3) < _GAIN_LEFT:
                    return Mode(point, height, precision, True)
            point, height = point + step, higher
        return Mode(point, height, precision, False)

    def mode(self, tail: float | None = None) -> Mode:
        """With the coordinate of l held at `tail`, if that is given."""
        starts, free = np.tile(self.centre, (len(_STARTS) + 1, 1)), slice(None)
        starts[1:, [0, *self._level.deltas, *self._level.rhos]] = _STARTS
        if tail is not None:
            starts[:, -1], free = tail, slice(-1)
        best = np.argsort(-self._heights(starts), kind="stable")[:_CLIMBS]
        found = max((self.climb(start, free) for start in starts[best]), key=lambda mode: mode.height)
        # Rare large orders need a beta far above the prior's. From the prior's, the climb ends at a heavy tail.
        starts[:, self._dependence] = self._plain_log_beta
        heights = np.nan_to_num(self._heights(starts), nan=-np.inf)
        return self.climb(starts[heights.argmax()], free) if heights.max() > found.height else found

    def evidence(self, mode: Mode) -> float:
        """The log of the marginal likelihood, by Laplace's approximation."""
        return float(mode.height + (np.log(self.prior_precision).sum() - np.linalg.slogdet(mode.precision)[1]) / 2)
