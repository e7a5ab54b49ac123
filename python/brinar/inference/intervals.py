"""Confidence intervals of the parameters, which stay inside their domain.

They are normal, but for two cases that have no useful standard error. A parameter on a bound takes its profile
likelihood. So does nearly everything when l is estimated: its likelihood is far from normal, and m = alpha * l
inherits that. m's interval then comes from those of alpha and 1/l, by Donner and Zou's method for a ratio (MOVER-R).
"""

from typing import NamedTuple

import numpy as np

from brinar._typing import Floats
from brinar.inference.delta import normal_quantile
from brinar.inference.draws import drawn_parameters
from brinar.inference.fit import GIVEN, Fit
from brinar.inference.moments import FirstStep, sandwich
from brinar.inference.profile_bounds import ProfileBounds

# Each profile costs a few Hessians. With more parameters than this, only those that all series share take one.
MOST_PROFILED = 24
# Shrunk estimates are at no maximum of the likelihood, so their intervals come from so many draws.
_DRAWS = 8000


class Intervals(NamedTuple):
    ends: Floats  # (p, 2)
    # Under beta-nb, alpha = m/l for each coefficient.
    alphas: Floats
    alpha_errors: Floats
    alpha_ends: Floats


def _domain(fit: Fit) -> Floats:
    spec = fit.problem.spec
    domain = np.column_stack([np.zeros(len(spec.names)), spec.upper_bounds()])
    domain[spec.effects, 0] = -np.inf
    domain[spec.coefficients, 1] = spec.thinning.largest_alpha
    if spec.l_range:
        domain[-1] = spec.l_range
    return domain


def _normal(values: Floats, errors: Floats, z: float) -> Floats:
    return values[:, None] + np.outer(errors, [-z, z])


def _alpha_cov(fit: Fit, l: float) -> Floats:
    """The covariance of the alphas and, last, of 1/l. Without a standard error, l counts as known."""
    spec, cov = fit.problem.spec, fit.cov
    at, known = [*spec.coefficients, -1], np.nan_to_num(cov)
    slopes = np.eye(len(at)) / l
    slopes[:, -1] = np.append(-fit.params[spec.coefficients], -1) / l / l if spec.l_range else 0
    return np.asarray(slopes @ known[np.ix_(at, at)] @ slopes.T)


def _ratio_ends(alphas: Floats, alpha_ends: Floats, l: float, l_ends: Floats, correlations: Floats) -> Floats:
    """The m at which alpha - m/l is as far from 0 as the two intervals allow."""
    top, bottom = np.maximum(alphas, 0)[:, None], np.reciprocal(float(l))
    top_reach, bottom_reach = np.abs(alpha_ends - top), np.abs(1 / l_ends - bottom)
    square, constant = bottom**2 - bottom_reach**2, top**2 - top_reach**2
    linear = top * bottom - correlations[:, None] * top_reach * bottom_reach
    total = linear + np.sqrt(np.maximum(linear**2 - square * constant, 0))
    ends = np.column_stack([constant[:, 0] / total[:, 0], total[:, 1] / square[1]])
    widest = alpha_ends * l_ends
    return np.asarray(np.clip(np.where(np.isnan(ends), widest, ends), widest[:, :1], widest[:, 1:]))


def _profiled(fit: Fit, l_is_estimated: bool) -> list[int]:
    spec = fit.problem.spec
    chosen = {spec.names.index(name) for name in fit.at_bound}
    if spec.level and len(spec.names) <= MOST_PROFILED:
        # Survivors and the level stand in for each other, so none of these has a likelihood near to normal.
        chosen |= {*spec.coefficients.tolist(), *spec.blocks[spec.level.term].tolist()}
        chosen |= set(range(spec.mu.start, spec.dependence.stop))
    if l_is_estimated:
        shared = range(spec.dependence.start, spec.dependence.stop) if not spec.innovation.independent else ()
        chosen |= {len(spec.names) - 1, *shared}
        if len(spec.names) <= MOST_PROFILED:
            chosen |= {*spec.coefficients.tolist(), *range(spec.dependence.start, spec.dependence.stop)}
            # Otherwise a mean is no coordinate of the search.
            if not spec.means_vary and not spec.innovation.is_common:
                chosen |= set(range(spec.mu.start, spec.mu.stop))
    return [i for i in sorted(chosen) if fit.status(spec.names[i]) in ("", "on a bound")]


def _profile(fit: Fit, chosen: list[int], z: float, ends: Floats, alpha_ends: Floats) -> None:
    """Fill in the ends of the chosen parameters."""
    spec, usual = fit.problem.spec, ProfileBounds(fit, z)
    coefficients, l = spec.coefficients.tolist(), spec.l_of(fit.params)
    direct: dict[int, ProfileBounds] = {}
    if spec.level:
        # The search takes delta as a share of 1 - alpha, and mu at the average covariates. Those are not what is asked.
        for positions, largest in ((spec.level.deltas, 1), (range(spec.mu.start, spec.mu.stop), np.inf)):
            if unmoved := [i for i in chosen if i in positions]:
                direct |= dict.fromkeys(unmoved, ProfileBounds(fit, z, unmoved, largest))
    for i in chosen:
        low, high = direct.get(i, usual).ends(i)
        ends[i] = low.coordinate, high.coordinate
        if l and i in coefficients:
            alpha_ends[coefficients.index(i)] = ends[i] if spec.l_range else ends[i] / l
        elif spec.l_range and i == len(ends) - 1:
            ends[i] = 1 / high.coordinate, 1 / low.coordinate
        elif spec.mu.start <= i < spec.mu.stop and i not in direct and (spec.means_vary or spec.innovation.is_common):
            ends[i, 1] = high.params[i] if np.isfinite(high.coordinate) else np.inf


def _moment_l_ends(fit: Fit, z: float) -> Floats:
    """From the normal interval of 1/(l - 1), whose estimate may lie beyond the range of l."""
    inverse = FirstStep(fit.problem, fit.method).inverse_l()
    reach = z * np.sqrt(sandwich(inverse[:, None])[0, 0])
    return np.asarray(1 + 1 / np.maximum(max(inverse[0], 0) + np.array([reach, -reach]), 0))


def _from_draws(fit: Fit, alpha: float) -> Intervals:
    spec, shares = fit.problem.spec, [alpha / 2, 1 - alpha / 2]
    ends, alpha_errors, alpha_ends = np.empty((len(fit.params), 2)), [], []
    for part, own in zip(fit.parts, spec.own_positions, strict=True):
        drawn = drawn_parameters(part, np.random.default_rng(0), _DRAWS)
        ends[own] = np.quantile(drawn, shares, axis=0).T
        alpha_ends.append(np.quantile(part.problem.spec.alphas(drawn), shares))
        alpha_errors.append(np.sqrt(_alpha_cov(part, spec.l_of(fit.params) or 1)[0, 0]))
    return Intervals(ends, spec.alphas(fit.params), np.array(alpha_errors), np.array(alpha_ends))


@np.errstate(all="ignore")  # what cannot be computed is NaN
def confidence_intervals(fit: Fit, alpha: float) -> Intervals:
    fit, z = fit.as_fitted(), normal_quantile(alpha)
    if fit.effective is not None:
        return _from_draws(fit, alpha)
    if fit.method == GIVEN:
        spec, unknown = fit.problem.spec, np.full((len(fit.params), 2), np.nan)
        alphas = fit.params[spec.coefficients] / (spec.l_of(fit.params) or 1)
        return Intervals(unknown, alphas, unknown[: len(alphas), 0], unknown[: len(alphas)])
    spec, errors, domain = fit.problem.spec, fit.errors, _domain(fit)
    l, coefficients = spec.l_of(fit.params) or 1, spec.coefficients
    l_is_estimated = spec.l_range is not None and "l" not in fit.fixed
    alphas, alpha_cov = fit.params[coefficients] / l, _alpha_cov(fit, l)
    alpha_errors = np.where(np.isnan(errors[coefficients]), np.nan, np.sqrt(np.abs(alpha_cov.diagonal()[:-1])))
    ends, alpha_ends = _normal(fit.params, errors, z), _normal(alphas, alpha_errors, z)
    unidentified = [i for i in map(spec.names.index, fit.unidentified) if np.isfinite(fit.params[i])]
    ends[unidentified] = domain[unidentified]
    alpha_ends[np.isinf(ends[coefficients, 1])] = 0, np.inf
    if fit.method != "cml":
        if l_is_estimated:
            ends[-1] = _moment_l_ends(fit, z)
    elif chosen := _profiled(fit, l_is_estimated):
        _profile(fit, chosen, z, ends, alpha_ends)
    ends, alpha_ends = np.clip(ends, domain[:, :1], domain[:, 1:]), np.maximum(alpha_ends, 0)
    if l_is_estimated:
        correlations = alpha_cov[-1, :-1] / alpha_errors / np.sqrt(alpha_cov[-1, -1])
        ends[coefficients] = _ratio_ends(alphas, alpha_ends, l, ends[-1], np.clip(np.nan_to_num(correlations), -1, 1))
    elif spec.l_range:
        ends[coefficients] = alpha_ends * l
    if spec.innovation.is_common:
        ends[spec.dependence] = np.minimum(ends[spec.dependence], np.fmin.reduce(ends[spec.mu, 1], initial=np.inf))
    return Intervals(ends, alphas, alpha_errors, alpha_ends)
