"""The shrunk fit of all series. Each is a problem of its own, and what they share is learnt around them."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from brinar._typing import Floats
from brinar.data.calendar_days import calendar_days
from brinar.data.counts import Counts
from brinar.inference.cml import check_origin
from brinar.inference.common import learn_common, pooling_of
from brinar.inference.fit import Fit
from brinar.inference.problem import Problem, typical_in_gaps
from brinar.inference.selection import Selection
from brinar.inference.shrinkage.correlation import loadings_of, shocks
from brinar.inference.shrinkage.learning import Candidates, Learnt, learn
from brinar.inference.shrinkage.pooling import Agreed, Mapper, agree, under
from brinar.inference.shrinkage.posterior import Posterior
from brinar.inference.shrinkage.record import doubts_about, record_of
from brinar.terms.common import Common
from brinar.terms.level.term import WeightedLevel
from brinar.terms.outside import Outside
from brinar.terms.pattern import Pattern
from brinar.terms.specification import L_RANGE, Specification, specify


class _Series(NamedTuple):
    params: Floats
    cov: Floats
    llf: float
    used: float  # how many parameters its estimates amount to
    converged: bool
    notes: tuple[str, ...]
    shocks: Floats


def _given(problem: Problem) -> tuple[Floats, Floats]:
    """The user's offsets, with a column for each series, and covariates. Those of separate series are averaged."""
    spec, shape = problem.spec, problem.counts.values.shape
    designs = [problem.outside[term.value.keyword] for term in spec.regressors]
    designs = [typical_in_gaps(each).mean(axis=1) if each.ndim == 3 else each for each in designs]
    return spec.offset(problem.outside) if spec.offsets else np.ones(shape), np.hstack(
        [np.empty((shape[0], 0)), *designs]
    )


def _learn(candidates: Candidates, counts: Floats, offsets: Floats, design: Floats) -> Learnt:
    unknown = np.isnan(offsets) | np.isnan(design).any(axis=1)
    logs = np.log(typical_in_gaps(offsets))
    return learn(np.where(unknown, np.nan, counts), logs, typical_in_gaps(design), candidates)


def _learn_alone(candidates: Candidates, part: Problem) -> Learnt:
    offsets, design = _given(part)
    return _learn(candidates, part.counts.with_nan()[:, 0], offsets[:, 0], design)


def _patterns(problem: Problem, wanted: Pattern, mapper: Mapper) -> tuple[list[Learnt], float]:
    """Each series' own, which starts from that of their total, and how many parameters the total's amounts to."""
    periods, counts = problem.counts.periods, problem.counts.with_nan()
    spans = periods.days()
    occasions = np.arange(len(periods)) if spans is None else spans[0]
    kinds = calendar_days(periods, 0, len(periods), wanted.holidays)
    candidates = Candidates(wanted.cycles, kinds, periods.by_local_clock(), occasions)
    if problem.is_split:
        offsets, design = _given(problem)
        total = _learn(candidates, *pooling_of(counts, offsets).totals(counts, offsets), design)
        candidates = candidates._replace(total=total)
    each = list(mapper(partial(_learn_alone, candidates), problem.parts))
    return each, candidates.total.used if candidates.total else 0.0


def _offset(learnt: Learnt) -> Floats:
    """A row without an offset is left out. The row after one that is set aside would start from its count."""
    return np.where(learnt.aside | np.append(False, learnt.aside[:-1]), np.nan, learnt.values)


def _with_own_terms(given: Problem, wanted: Pattern, each: list[Learnt]) -> Problem:
    """With the patterns, a level, and a common level if that helps any series."""
    spec, counts, patterns = given.spec, given.counts, np.column_stack([*map(_offset, each)])
    pattern = replace(wanted, shapes=tuple(learnt.shape for learnt in each))
    terms, outside = (
        [*spec.regressors, WeightedLevel(), *spec.offsets, pattern],
        Outside(given.outside, pattern=patterns),
    )
    if given.is_split and (shared := learn_common(counts.with_nan(), _given(given)[0] * patterns)).kappas.any():
        terms.append(Common(counts.names, shared=shared))
        outside["common"] = np.ones(patterns.shape)
    return Problem(specify("beta-nb", "negbin", spec.series, L_RANGE, tuple(terms)), counts, outside)


def _finish(agreed: Agreed, job: tuple[Problem, Floats | None]) -> _Series:
    """A series at its mode under the pooled priors. A pilot has a start."""
    (part, start), has_tail = job, agreed.tail is not None
    posterior, free = Posterior(part, agreed.pooled), slice(-1 if has_tail else None)
    if start is None:
        mode = posterior.mode(agreed.tail)
    else:
        mode = posterior.climb(np.append(start[free], [agreed.tail] if has_tail else []), free)
    jacobian, inverse = posterior.reported.jacobian(mode.point), np.linalg.inv(mode.precision[free, free])
    with np.errstate(over="ignore", invalid="ignore"):  # a covariate far from 0 is refused by name just below
        params, cov = posterior.reported.params(mode.point), jacobian[:, free] @ inverse @ jacobian[:, free].T
        if has_tail:
            with_tail = jacobian @ np.append(-inverse @ mode.precision[free, -1], 1)
            cov += agreed.tail_variance * np.outer(with_tail, with_tail)
    notes = check_origin(part, params, cov) if len(part.last) else ()
    fit = Fit(part, "cml", params, cov, part.kernel_with({}).loglike(params))
    used = float(np.sum(1 - inverse.diagonal() * posterior.prior_precision[free]))
    return _Series(params, cov, fit.llf, used, mode.converged, notes, shocks(fit))


def estimate_shrunk(spec: Specification, counts: Counts, outside: Outside, mapper: Mapper = map) -> Fit:
    """`spec` has the user's own terms and a `Pattern` that says what to look for. It may be that of an earlier fit."""
    assert spec.pattern is not None
    own = spec.changed(terms=tuple(term for term in spec.outside_scalers if term not in (spec.pattern, spec.common)))
    given = Problem(own, counts, Outside({value.keyword: outside[value.keyword] for value in own.values})).checked()
    patterns, used_by_total = _patterns(given, spec.pattern, mapper)
    problem = _with_own_terms(given, spec.pattern, patterns)
    agreed = agree(problem, mapper)
    problem = under(agreed.thinning, problem)
    jobs = [(part, agreed.starts.get(j)) for j, part in enumerate(problem.parts)]
    each: list[_Series] = list(mapper(partial(_finish, agreed._replace(starts={})), jobs))

    params, common = np.empty(len(problem.spec.names)), problem.spec.common
    params[problem.spec.own_positions] = [series.params for series in each]
    kappas = common.shared.kappas if common and common.shared else np.zeros(len(each))
    used = [series.used + learnt.used for series, learnt in zip(each, patterns, strict=True)]
    rows = tuple(map(record_of, problem.parts, patterns, kappas.tolist(), (series.llf for series in each), used))
    return Fit(
        problem,
        "cml",
        params,
        np.array([series.cov for series in each]),
        sum(series.llf for series in each),
        all(series.converged for series in each),
        notes=(*dict.fromkeys(note for series in each for note in series.notes), *doubts_about(problem)),
        selection=Selection(rows, counts.names),
        effective=max(round(sum(used) + used_by_total), 1) + (common.estimated if common else 0),
        loadings=loadings_of(np.array([series.shocks for series in each])) if len(each) > 1 else None,
    )
