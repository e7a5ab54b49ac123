"""One way in to all the estimators, and what the data must offer them."""

from collections.abc import Mapping
from dataclasses import replace

from brinar._typing import Floats
from brinar.errors import DataError, ParameterError
from brinar.inference.cml import fit_cml
from brinar.inference.common import with_common_learnt
from brinar.inference.fit import Fit
from brinar.inference.moments import fit_moments
from brinar.inference.problem import Problem
from brinar.inference.shrinkage.estimator import estimate_shrunk
from brinar.inference.thresholds import fit_with_regimes

METHODS = ("cml", "yw", "cls")
# With fewer transitions than this for each of a series' parameters, a fit is not to be trusted.
ENOUGH_FOR_EACH = 5
_FIRST_LOOK = 8


def _check_data(problem: Problem, fixed: Mapping[int, float]) -> tuple[str, ...]:
    """Refuse data that cannot be fitted, and return any doubts about the rest."""
    free = problem.spec.count_free(fixed)
    if problem.is_split:
        return tuple(note for part in problem.parts for note in _check_part(part))
    transitions, each, notes = len(problem.last), free / problem.spec.series, []
    if costly := problem.costly_columns():
        notes.append(costly)
    if transitions <= each + 1:
        need = f"too few rows: {free} parameters need more than {each + 1:.0f} transitions, not {transitions}"
        raise DataError("; ".join([need, *notes]))
    if transitions < ENOUGH_FOR_EACH * each:
        notes.append(f"only {transitions} transitions support {free} parameters, too few rows to trust")
    first, names = problem.last[0], problem.counts.names
    # A few rows show that nearly any series varies.
    for j in (problem.following[:_FIRST_LOOK] == first).all(axis=0).nonzero()[0]:
        if (problem.last[:, j] == first[j]).all() and (problem.following[:, j] == first[j]).all():
            if first[j] == 0:
                advice = (
                    f"in the rows that are used, but {costly}" if costly else "so there is nothing to fit; leave it out"
                )
                raise DataError(f"the series {names[j]!r} is all zero, {advice}")
            notes.append(f"the series {names[j]!r} is constant at {first[j]}, which this model describes poorly")
    return tuple(notes)


def _check_part(part: Problem) -> tuple[str, ...]:
    try:
        return _check_data(part, {})
    except DataError as error:
        raise DataError(f"for {part.counts.names[0]!r}, {error}") from None


def _with_notes(fit: Fit, notes: tuple[str, ...]) -> Fit:
    """With the doubts about its data, and those that follow from its estimates."""
    growth = fit.problem.spec.growth(fit.params)
    later = tuple(
        f"long forecasts of {fit.problem.counts.names[j]!r} will grow without end, as {growth.words(j)}"
        for j in growth.is_notable.nonzero()[0].tolist()
    )
    return replace(fit, notes=notes + fit.notes + later) if notes or later else fit


def estimate(
    problem: Problem, method: str, fixed: Mapping[int, float], start: Floats | None = None, workers: int = 1
) -> Fit:
    notes = _check_data(problem, fixed)
    if method != "cml":
        if fixed:
            raise ParameterError(f'fixed is for method="cml", not "{method}"')
        fit = fit_moments(problem, method)
    elif regimes := problem.spec.regimes:
        fit = fit_with_regimes(problem, regimes, fixed, start, workers)
    else:
        fit = fit_cml(problem, fixed, start, workers=workers)
    return _with_notes(fit, notes)


def estimate_again(problem: Problem, fit: Fit) -> Fit:
    """Estimate on other data in the way that `fit` was."""
    fit.require_estimates("refit")
    if problem.spec.pattern:
        return estimate_shrunk(problem.spec, problem.counts, problem.outside)
    if fit.threshold_estimated and (regimes := problem.spec.regimes):
        problem = problem.with_term(regimes, replace(regimes, r=None))
    problem = with_common_learnt(replace(problem, spec=problem.spec.fitted_on(None)))
    if fit.selection is None:
        return estimate(problem, fit.method, fit.fixed_values, fit.params)
    # A model that an earlier release's auto chose keeps its terms, and climbs from its estimates.
    notes = _check_data(problem, fit.fixed_values)
    near = fit_cml(problem, fit.fixed_values, fit.params, search=False)
    return replace(_with_notes(near, notes), selection=fit.selection)
