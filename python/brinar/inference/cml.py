"""Conditional maximum likelihood."""

from collections.abc import Mapping

import numpy as np

from brcore.search.newton import Peak, plain_covariance
from brinar._checks import real_array
from brinar._typing import Bools, Floats
from brinar.chain.domain import check_in_domain
from brinar.errors import DataError, ParameterError
from brinar.inference.fit import Fit
from brinar.inference.problem import Problem
from brinar.inference.search import VANISHING, Search
from brinar.terms.specification import Specification

# A direction is unidentified if the information along it is below this, with each parameter's own scaled to 1.
_FLAT = 1e-9
# So is a coordinate with less than this, over its own size.
_LEAST_INFORMATION = 1e-12
# A double holds exp(x) up to about this x.
_LARGEST_LOG = 700
# A variance goes out of range at half of that.
_LARGEST_VARIED_LOG = 330


def fixed_positions(spec: Specification, fixed: Mapping[str, float] | None) -> dict[int, float]:
    """The values in `fixed` by position, once they are known to be valid together."""
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise ParameterError(f'fixed must map parameter names to values, such as {{"mu1": 2}}, not {fixed!r:.60}')
    positions = {}
    for name, value in fixed.items():
        if name not in spec.names:
            raise ParameterError(f"cannot fix {name!r}: the parameters are {', '.join(spec.names):.200}")
        number = real_array(value, f"the fixed {name}")
        if number.ndim:
            raise ParameterError(f"the fixed {name} must be one number, not {value!r:.60}")
        positions[spec.names.index(name)] = float(number)
    trial = np.zeros(len(spec.names))
    trial[spec.mu] = np.finfo(float).max
    if spec.l_range:
        trial[-1] = spec.l_range[0]
    trial[list(positions)] = list(positions.values())
    check_in_domain(spec, trial, "fixed")
    return positions


def check_origin(problem: Problem, params: Floats, cov: Floats) -> tuple[str, ...]:
    """mu is the mean where every covariate is 0, which may be too far from the data for a double to hold it."""
    spec = problem.spec
    if not spec.regressors:
        return ()
    shifts = params[spec.gammas] * spec.design(problem.acting).mean(axis=0)
    reach, name = np.abs(shifts.sum(axis=1)), spec.covariate_names[np.abs(shifts).max(axis=0).argmax()]
    cause = f"the covariate {name!r} is so far from 0, for the size of its effect, that mu"
    if not reach.max() < _LARGEST_LOG:
        raise DataError(f"{cause} is out of a double's range; subtract a typical value from it")
    lost = spec.mu.start + np.flatnonzero(reach > _LARGEST_VARIED_LOG)
    cov[lost] = cov[:, lost] = np.nan
    return (f"{cause} has no standard error; subtract a typical value from it",) if len(lost) else ()


def _invert(information: Floats) -> tuple[Floats, Bools]:
    """The inverse over the directions with information, and which coordinates take part in the others."""
    scales = information.diagonal() ** -0.5
    values, vectors = np.linalg.eigh(information * scales * scales[:, None])
    flat = values < _FLAT
    roots = vectors * scales[:, None]
    return (roots / np.where(flat, np.inf, values)) @ roots.T, (vectors**2 @ flat) > 1e-6


def _covariance(peak: Peak, free: Bools) -> tuple[Floats, list[int]]:
    """The parameters' covariance from the observed information in the free coordinates, and the unidentified ones."""
    if (cov := plain_covariance(peak.hessian, peak.jacobian, peak.point, free, _LEAST_INFORMATION, _FLAT)) is not None:
        return cov, []
    informed = free & (-peak.hessian.diagonal() * (1 + peak.point**2) > _LEAST_INFORMATION)
    inverse, flat = _invert(-peak.hessian[informed][:, informed])
    slopes = peak.jacobian[:, informed]
    informed[informed] = ~flat
    with np.errstate(over="ignore", invalid="ignore"):
        cov = slopes @ inverse @ slopes.T
    return cov / 2 + cov.T / 2, np.flatnonzero(free & ~informed).tolist()


def _on_endless_ridges(spec: Specification, peak: Peak, free: Bools, cov: Floats) -> list[int]:
    """Each vanishing mean whose log is less than its own standard error, with that series' effects."""
    found: list[int] = []
    if not spec.effects.size:
        return found
    for at, effects in zip(range(spec.mu.start, spec.mu.stop), spec.effects, strict=True):
        mean = peak.params[at]
        vanishes = free[at] and peak.point[at] < VANISHING and 0 < mean < VANISHING
        if vanishes and cov[at, at] > (mean * np.log(mean)) ** 2:
            found += [at, *effects[free[effects]].tolist()]
    return found


def fit_cml(
    problem: Problem, fixed: Mapping[int, float], starts: Floats | None = None, *, search: bool = True, workers: int = 1
) -> Fit:
    """The highest maximum reached from `starts` and, with `search`, from the standard ones."""
    spec, searcher = problem.spec, Search(problem, fixed, workers=workers)
    peak = searcher.everywhere(starts) if search or starts is None else searcher.from_starts(starts)
    if peak is None:
        raise ParameterError("the data is impossible at every starting point; check the values in fixed")
    point, params = peak.point, peak.params
    free, coordinates = searcher.is_free(point), searcher.coordinates
    cov, unidentified = _covariance(peak, free)
    unidentified = sorted({*unidentified, *_on_endless_ridges(spec, peak, free, cov)})
    notes = check_origin(problem, params, cov)
    at_bound = [] if free.all() else coordinates.on_bound(point)
    idle = spec.idle(params) - fixed.keys()
    at_bound = [i for i in at_bound if i not in idle]
    unidentified = sorted({*unidentified, *idle}.difference(at_bound))
    if len(params) - 1 in at_bound and spec.l_range:
        # 1/(1/l) can differ from l in its last bit.
        exact = min(coordinates.l_range, key=lambda end: abs(end - params[-1]))
        params[params == params[-1]] = exact
    for position in (*at_bound, *unidentified, *fixed):
        cov[position] = cov[:, position] = np.nan
    bounded, held, flat = (tuple(spec.names[i] for i in sorted(group)) for group in (at_bound, fixed, unidentified))
    return Fit(problem, "cml", params, cov, peak.llf, peak.converged, bounded, held, flat, notes=notes)
