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
from brinar.inference.selection import ALL_SERIES, Candidate
from brinar.terms.covariates import Covariates
from brinar.terms.level import Level
from brinar.terms.specification import Specification
from brinar.workflows.forms import in_form, union
from brinar.workflows.series_choice import Trial, gamma_key

_WORDS = {"negbin": "independent innovations (negbin)", "bvnb": "shared innovations (bvnb)"}
# Series move together if the mean correlation of their residuals is this many standard errors above 0.
_STANDARD_ERRORS = 2
_LIGHT_TAIL = 1000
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
    if covariates := spec.find(Covariates):
        params[spec.blocks[covariates]] = np.transpose(
            [column(gamma_key(each)) for each in covariates.causes()]
        ).ravel()
    if level := spec.find(Level):
        params[spec.blocks[level]] = column("delta1") + column("rho1")
    return params


def _at_l(spec: Specification, params: Floats, l: float) -> Floats:
    moved = params.copy()
    moved[spec.low] *= l / params[-1]
    moved[-1] = l
    return moved


def _fitted(problem: Problem, held: Sequence[str], starts: Sequence[Floats]) -> Fit:
    return estimate_near(problem, {problem.spec.names.index(name): 0.0 for name in held}, np.array(starts))


def _independent(problem: Problem, trials: Sequence[Trial]) -> Fit:
    spec, params = problem.spec, _joined(problem.spec, trials)
    held = [name for name, value in zip(spec.names, params, strict=True) if np.isnan(value)]
    # A series says more of l, the more it rests on its survivors.
    shared = 1 / np.average([1 / trial.params["l"] for trial in trials], weights=params[spec.low] + 1e-3)
    tails = [shared] if len(trials) == 1 else [shared, _LIGHT_TAIL]
    return _fitted(problem, held, [_at_l(spec, np.nan_to_num(params), l) for l in tails])


def _shared(problem: Problem, independent: Fit) -> Fit:
    known, params = independent.problem.spec, independent.params
    betas = params[known.dependence]
    start = np.concatenate([params[: known.dependence.start], [np.median(betas) / 2], params[known.dependence.stop :]])
    return _fitted(problem, independent.fixed, [start])


def _move_together(fit: Fit) -> bool:
    problem = fit.problem
    residuals = pearson(problem.following, *step_moments(fit.dynamics, problem.last, fit.acting))
    # Twice the sum over the pairs, in each period.
    products = residuals.sum(axis=1) ** 2 - (residuals**2).sum(axis=1)
    return bool(products.mean() > _STANDARD_ERRORS * products.std() / math.sqrt(len(products)))


class _Weighed(NamedTuple):
    fit: Fit
    criterion: float
    spread: float  # the total's squared errors, in variances of its forecast


def _weigh(fit: Fit) -> _Weighed:
    """People forecast single series and their total, so the criterion is -2 llf of the average series and of the total.

    The joint likelihood would not do. It rewards a model that explains each series' share of a shock at the price of
    the series' own forecasts, and refuses one whose single beta fits a few series badly, however narrow that leaves the
    total. The total's law is taken as normal.
    """
    problem, process = fit.problem, fit.dynamics
    means, variances = step_moments(process, problem.last, fit.acting)
    own = np.broadcast_to(process.own_means(problem.last, fit.acting), means.shape)
    across = process.innovation.frailty_covariance * (1 - np.eye(own.shape[1]))
    total, mean, variance = problem.following.sum(axis=1), means.sum(axis=1), variances.sum(axis=1)
    variance = variance + ((own @ across) * own).sum(axis=1)
    each = marginal_log_probabilities(process, problem.last, problem.following, fit.acting).mean(axis=1)
    criterion = np.sum(dawid_sebastiani(total, mean, variance) + math.log(2 * math.pi) - 2 * each)
    return _Weighed(fit, float(criterion), float(np.mean(pearson(total, mean, variance) ** 2)))


def _row(weighed: _Weighed, chosen: bool, why: str) -> Candidate:
    fit = weighed.fit
    why += f"; the total's errors have {weighed.spread:.2f} times the variance that it expects"
    words, count = _WORDS[fit.problem.spec.innovation.name], len(fit.params) - len(fit.fixed)
    return Candidate(ALL_SERIES, words, fit.llf, count, weighed.criterion, chosen, why)


def fit_together(base: Problem, trials: Sequence[Trial]) -> Together:
    form = union(trial.form for trial in trials)
    independent = _independent(in_form(base, form, "negbin"), trials)
    if len(trials) == 1:
        return Together(independent, [])
    if not _move_together(independent):
        return Together(independent, [_row(_weigh(independent), True, "the series' errors do not move together")])
    both = _weigh(independent), _weigh(_shared(in_form(base, form, "bvnb"), independent))
    best, other = sorted(both, key=lambda each: each.criterion)
    verdicts = (
        "it forecasts the series and their total better",
        f"its criterion is higher by {other.criterion - best.criterion:.1f}",
    )
    fit = best.fit
    if best.spread > _OVERCONFIDENT and fit is independent:
        note = (
            f"the series move together, so intervals for their total should be {math.sqrt(best.spread):.2f} times "
            "as wide; shared innovations would mend that, but forecast each series worse"
        )
        fit = replace(fit, notes=(*fit.notes, note))
    return Together(fit, [_row(each, each is best, verdicts[each is other]) for each in both])
