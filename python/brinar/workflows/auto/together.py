"""Fitting the series together, each with the terms that it chose, under shared or independent innovations."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from brinar._typing import Floats
from brinar.chain.moments import step_moments
from brinar.chain.probabilities import marginal_log_probabilities
from brinar.inference.estimators import estimate_near
from brinar.inference.fit import Fit
from brinar.inference.problem import Problem
from brinar.inference.scoring import dawid_sebastiani, pearson
from brinar.inference.search import Search
from brinar.inference.selection import ALL_SERIES, Candidate
from brinar.terms.specification import Specification
from brinar.workflows.auto.forms import in_form, union
from brinar.workflows.auto.series_choice import Trial, gamma_key

_WORDS = {"negbin": "independent innovations (negbin)", "bvnb": "shared innovations (bvnb)"}
# A mean is above 0 beyond chance by this many standard errors.
_STANDARD_ERRORS = 2
_LIGHT_TAIL, _SURVIVING = 1000, 0.5
# A rough fit ends when it has this much to gain for each parameter.
_ROUGH_GAIN = 0.02
# A fit says so if its total's errors have more than this many times the variance that it expects.
_OVERCONFIDENT = 1.3


class Together(NamedTuple):
    fit: Fit
    rows: list[Candidate]


def _joined(spec: Specification, trials: Sequence[Trial]) -> Floats:
    """The series' own estimates side by side, with alpha in place of m, and NaN for the terms that they lack."""

    def column(key: str) -> list[float]:
        return [trial.params.get(key, math.nan) for trial in trials]

    params = np.ones(len(spec.names))
    params[spec.low], params[spec.mu] = np.divide(column("m1"), column("l")), column("mu1")
    params[spec.dependence] = column("beta1")
    if spec.regressors:
        params[spec.gammas] = np.transpose([column(gamma_key(each)) for each in spec.covariate_names])
    if spec.level:
        params[spec.blocks[spec.level.term]] = column("delta1") + column("rho1")
    return params


def _at_l(spec: Specification, params: Floats, l: float) -> Floats:
    moved = params.copy()
    moved[spec.low] *= l / params[-1]
    moved[-1] = l
    return moved


def _held(problem: Problem, fit: Fit) -> dict[int, float]:
    """What is fixed in a fit, by its position in another problem."""
    return {problem.spec.names.index(fit.problem.spec.names[i]): value for i, value in fit.fixed_values.items()}


def _with_floors(fit: Fit) -> Fit:
    """A series with nothing but its level would find any count impossible after a run of zeros.

    Its mu is then held at half a count in all the data.
    """
    problem, spec, params = fit.problem, fit.problem.spec, fit.params.copy()
    bare = (params[spec.low] == 0) & (params[spec.mu] == 0) & (problem.following == 0).any(axis=0)
    if not bare.any():
        return fit
    scales = np.broadcast_to(fit.dynamics.outside_scales(problem.acting), problem.last.shape)
    positions = spec.mu.start + np.flatnonzero(bare)
    params[positions] = 0.5 / scales.sum(axis=0)[bare]
    return estimate_near(problem, fit.fixed_values | {i: params[i] for i in positions.tolist()}, params)


def _independent(problem: Problem, trials: Sequence[Trial]) -> Fit:
    spec, params = problem.spec, _joined(problem.spec, trials)
    held = dict.fromkeys(np.flatnonzero(np.isnan(params)).tolist(), 0.0)
    # A series says more of l, the more it rests on its survivors.
    shared = 1 / np.average([1 / trial.params["l"] for trial in trials], weights=params[spec.low] + 1e-3)
    tails = [shared] if len(trials) == 1 else [shared, _LIGHT_TAIL]
    return estimate_near(problem, held, np.array([_at_l(spec, np.nan_to_num(params), l) for l in tails]))


def _pair_sums(values: Floats) -> Floats:
    """Twice the sum of the products over all pairs of series, in each period."""
    return np.asarray(values.sum(axis=1) ** 2 - (values**2).sum(axis=1))


def _errors(fit: Fit) -> tuple[Floats, Floats]:
    """The one-step errors and means, each in standard deviations of its forecast."""
    means, variances = step_moments(fit.dynamics, fit.problem.last, fit.acting)
    deviations = np.sqrt(np.maximum(variances, 1e-300))
    return (fit.problem.following - means) / deviations, means / deviations


def _is_above_zero(values: Floats) -> bool:
    return bool(values.mean() > _STANDARD_ERRORS * values.std() / math.sqrt(len(values)))


def _roughly_shared(problem: Problem, independent: Fit) -> Fit | None:
    """Where all of the innovations' excess spread is shared, each series' own must come from its survivors.

    So one start has more survivors than the independent fit, and as much less of everything else.
    """
    spec, known = problem.spec, independent.problem.spec
    point = Search(independent.problem, independent.fixed_values).coordinates.of(independent.params)[0]
    point = np.delete(point, np.arange(known.dependence.start + 1, known.dependence.stop))
    (errors, means), starts = _errors(independent), np.tile(point, (2, 1))
    starts[1, spec.low] = np.maximum(point[spec.low], _SURVIVING)
    starts[1, spec.mu] *= (1 - starts[1, spec.low]) / np.maximum(1 - point[spec.low], 1e-9)
    for start in starts:
        start[spec.dependence] = _pair_sums(errors).sum() / max(_pair_sums(means * (1 - start[spec.low])).sum(), 1e-9)
    search = Search(problem, _held(problem, independent))
    start, box = max(starts, key=search.value_at), search.coordinates
    if (peak := search.climb_within(start[None], box.lower, box.upper, _ROUGH_GAIN * len(start))) is None:
        return None
    return replace(independent, problem=problem, params=peak.params, llf=peak.llf, converged=peak.converged)


def _finished(rough: Fit) -> Fit:
    """A climb that does not converge is not worth the wider search that would follow it."""
    peak = Search(rough.problem, rough.fixed_values).climb(rough.params)
    if peak is None or not peak.converged:
        return replace(rough, converged=False)
    return _with_floors(estimate_near(rough.problem, rough.fixed_values, peak.params))


class _Weighed(NamedTuple):
    fit: Fit
    losses: Floats  # each period's part of the criterion
    spread: float  # the total's squared errors, in variances of its forecast

    def row(self, chosen: bool, why: str) -> Candidate:
        why += f"; the total's errors have {self.spread:.2f} times the variance that it expects"
        words = _WORDS[self.fit.problem.spec.innovation.name]
        return Candidate(ALL_SERIES, words, self.fit.llf, self.fit.estimated, float(self.losses.sum()), chosen, why)


def _weigh(fit: Fit) -> _Weighed:
    """People forecast single series and their total, so the criterion is -2 llf of the average series and of the total.

    The joint likelihood alone would not do. It rewards a model that explains each series' share of a shock at the price
    of the series' own forecasts. The total's law is taken as normal.
    """
    problem, dynamics = fit.problem, fit.dynamics
    means, variances = step_moments(dynamics, problem.last, fit.acting)
    own = np.broadcast_to(dynamics.own_means(problem.last, fit.acting), means.shape)
    across = dynamics.innovation.frailty_covariance * (1 - np.eye(own.shape[1]))
    total, mean, variance = problem.following.sum(axis=1), means.sum(axis=1), variances.sum(axis=1)
    variance = variance + ((own @ across) * own).sum(axis=1)
    each = marginal_log_probabilities(dynamics, problem.last, problem.following, fit.acting).mean(axis=1)
    losses = dawid_sebastiani(total, mean, variance) + math.log(2 * math.pi) - 2 * each
    return _Weighed(fit, losses, float(np.mean(pearson(total, mean, variance) ** 2)))


def _objection(shared: _Weighed, independent: _Weighed) -> str:
    """Why shared innovations are not taken, or "" if they are."""
    gains, fit = independent.losses - shared.losses, shared.fit
    if not gains.sum() > 0:
        return f"its criterion is higher by {-gains.sum():.1f}"
    excess = 2 * (fit.estimated - fit.llf) - 2 * (independent.fit.estimated - independent.fit.llf)
    if excess > 0 and not _is_above_zero(gains):
        return f"its criterion is lower by no more than chance, and its AIC is higher by {excess:.1f}"
    growth = fit.problem.spec.growth(fit.params)
    if growth.is_notable[j := int(growth.factors.argmax())]:
        return f"{fit.problem.counts.names[j]!r} would explode, as {growth.words(j)}"
    return "" if fit.converged else "its fit did not converge"


def _with_narrow_total_said(independent: _Weighed) -> Fit:
    fit = independent.fit
    if independent.spread <= _OVERCONFIDENT:
        return fit
    note = (
        f"the series move together, so intervals for their total should be {math.sqrt(independent.spread):.2f} times "
        "as wide; shared innovations would mend that, but suit the single series worse"
    )
    return replace(fit, notes=(*fit.notes, note))


def fit_together(base: Problem, trials: Sequence[Trial]) -> Together:
    form = union(trial.form for trial in trials)
    fit = _with_floors(_independent(in_form(base, form, "negbin"), trials))
    if len(trials) == 1:
        return Together(fit, [])
    independent, problem = _weigh(fit), in_form(base, form, "bvnb")
    rough = _roughly_shared(problem, fit) if _is_above_zero(_pair_sums(_errors(fit)[0])) else None
    if rough is None:
        return Together(fit, [independent.row(True, "the series' errors do not move together")])
    # The last steps of a fit can take most of its time, so only one that is ahead takes them.
    shared = _weigh(rough)
    if not _objection(shared, independent):
        shared = _weigh(_finished(rough))
    if objection := _objection(shared, independent):
        rows = [independent.row(True, "shared innovations do no better"), shared.row(False, objection)]
        return Together(_with_narrow_total_said(independent), rows)
    above = f"its criterion is higher by {independent.losses.sum() - shared.losses.sum():.1f}"
    rows = [independent.row(False, above), shared.row(True, "it forecasts the series and their total better")]
    return Together(shared.fit, rows)
