"""What a pilot of series says of all: the family of thinning, l, and the priors of their own parameters."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from brinar._typing import Floats
from brinar.inference.problem import Problem
from brinar.inference.shrinkage.posterior import Mode, Pooled, Posterior
from brinar.terms.specification import L_RANGE, specify

Mapper: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

# More series than these would say little more.
_PILOTS = 100
# The binomial thinning is tried where the errors have less than this many times the variance of a Poisson count.
_UNDERDISPERSED = 0.9
# The priors that one series alone would have count as so many series.
_PRIOR_SERIES = 4
_ROUNDS = 40


class Agreed(NamedTuple):
    thinning: str
    tail: float | None  # the coordinate of l
    tail_variance: float
    pooled: Pooled | None
    starts: dict[int, Floats]  # the modes of the pilots, by position


class _Pilot(NamedTuple):
    mode: Mode
    centre: Floats
    prior_precision: Floats
    evidence: float


def under(thinning: str, problem: Problem) -> Problem:
    if thinning == problem.spec.thinning.name:
        return problem
    return replace(problem, spec=specify(thinning, "negbin", problem.spec.series, L_RANGE, problem.spec.terms))


def _is_underdispersed(problem: Problem) -> bool:
    """Whether the next count, given the last and the pattern, varies less than a Poisson count would."""
    if len(problem.last) < 3:
        return False
    following, design = problem.following[:, 0], np.column_stack([problem.last, problem.spec.offset(problem.acting)])
    errors = following - design @ np.linalg.lstsq(design, following, rcond=None)[0]
    return bool(errors @ errors < _UNDERDISPERSED * following.sum())


def _fitted(problem: Problem) -> _Pilot:
    posterior = Posterior(problem)
    mode = posterior.mode()
    return _Pilot(mode, posterior.centre, posterior.prior_precision, posterior.evidence(mode))


def _shared_tail(pilots: Sequence[_Pilot]) -> tuple[float, float]:
    """The coordinate of l that all series share, and its variance. Their common prior counts once."""
    precisions = np.array([1 / np.linalg.inv(pilot.mode.precision)[-1, -1] for pilot in pilots])
    surplus, ends = (len(pilots) - 1) * pilots[0].prior_precision[-1], [pilot.mode.point[-1] for pilot in pilots]
    variance = 1 / (precisions.sum() - surplus)
    pulled = precisions @ ends - surplus * pilots[0].centre[-1]
    return float(np.clip(pulled * variance, min(ends), max(ends))), float(variance)


def _pooled_priors(pilots: Sequence[_Pilot], problem: Problem) -> Pooled:
    """By expectation and maximisation, with each likelihood taken as normal. Only the mean and l keep their priors."""
    spec, size = problem.spec, len(problem.spec.names)
    positions = np.setdiff1d(np.arange(size - bool(spec.l_range)), [spec.mu.start])
    precisions = np.array([pilot.mode.precision for pilot in pilots])
    pulls = np.array([pilot.mode.precision @ (pilot.mode.point - pilot.centre) for pilot in pilots])
    first = 1 / pilots[0].prior_precision[positions]
    shifts, variances, count = np.zeros(len(positions)), first, len(pilots) + _PRIOR_SERIES
    for _ in range(_ROUNDS):
        gained, pulled = np.zeros((2, size))
        gained[positions], pulled[positions] = 1 / variances - 1 / first, shifts / variances
        covs = np.linalg.inv(precisions + np.diag(gained))
        points = np.einsum("kij,kj->ki", covs, pulls + pulled)[:, positions]
        shifts = points.sum(axis=0) / count
        squares = (points - shifts) ** 2 + covs[:, positions, positions]
        variances = (squares.sum(axis=0) + _PRIOR_SERIES * first) / count
    return Pooled(positions, shifts, variances)


def agree(problem: Problem, mapper: Mapper) -> Agreed:
    """The pilots are spread evenly from the smallest series to the largest."""
    ranked = np.lexsort((problem.counts.names, problem.counts.values.sum(axis=0)))
    chosen = ranked[np.unique(np.linspace(0, len(ranked) - 1, _PILOTS).round().astype(int))].tolist()
    parts = [problem.parts[j] for j in chosen]
    pilots = list(mapper(_fitted, parts))
    if any(map(_is_underdispersed, parts)):
        others = [under("binomial", part) for part in parts]
        rivals = list(mapper(_fitted, others))
        if sum(pilot.evidence for pilot in rivals) > sum(pilot.evidence for pilot in pilots):
            parts, pilots = others, rivals
    spec, starts = parts[0].spec, {j: pilot.mode.point for j, pilot in zip(chosen, pilots, strict=True)}
    tail, tail_variance = _shared_tail(pilots) if spec.l_range else (None, 0.0)
    pooled = _pooled_priors(pilots, parts[0]) if len(pilots) > 1 else None
    return Agreed(spec.thinning.name, tail, tail_variance, pooled, starts)
