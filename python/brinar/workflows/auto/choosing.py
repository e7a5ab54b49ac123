"""`auto`: each series' terms are chosen alone, and then the series are fitted together."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from brinar._limits import MAX_PARAMETERS
from brinar._progress import working
from brinar._typing import TableLike
from brinar._warn import warn
from brinar._words import in_a_row
from brinar.data.periods import Calendar
from brinar.errors import DataError, ParameterError
from brinar.inference.fit import Fit
from brinar.inference.model import Results
from brinar.inference.problem import Problem, costly_gaps, gaps_of
from brinar.inference.selection import LEFT_OUT, Candidate, Selection, left_out_words
from brinar.terms.registry import check_keywords, column_options
from brinar.workflows.auto.forms import Form, Request, in_form
from brinar.workflows.auto.series_choice import choose_for_series
from brinar.workflows.auto.together import fit_together
from brinar.workflows.running import run_jobs

# A coefficient, a mean, a beta, and a level's two.
_OWN_PARAMETERS = 5


def _unusable(request: Request) -> dict[str, str]:
    """The series to leave out, and why."""
    names, counts, gaps = request.counts.names, request.counts.values, gaps_of(request.counts, request.outside)
    reasons = {
        name: "it has no count above zero" for name, column in zip(names, counts.T, strict=True) if not column.any()
    }
    for value in request.spec.values:
        if value.per_series:
            del gaps.outside[value.keyword]  # a gap in a series' column is that series' own
            lacking = np.isnan(request.outside[value.keyword][1:])
            gaps.series.update({name: gaps.series[name] | lacking[:, j] for j, name in enumerate(names)})
    series = {name: gaps.series[name] for name in names if name not in reasons}
    if series:
        reasons |= dict.fromkeys(costly_gaps(series), "its gaps would cost the others most of their rows")
    used = ~np.any(
        [*gaps.outside.values(), *(series[name] for name in series if name not in reasons), np.zeros(len(counts) - 1)],
        axis=0,
    )
    for name, column in zip(names, counts.T, strict=True):
        if name not in reasons and used.any() and not column[1:][used].any():
            reasons[name] = "it has no count above zero in the rows that can be used"
    if len(reasons) == len(names):
        raise DataError("no series has a count above zero after its first row, so there is nothing to fit")
    return reasons


def warn_of_left_out(fit: Fit) -> None:
    for note in left_out_words(fit.selection):
        warn(note)


def choose(request: Request, n_jobs: int | None = None) -> Fit:
    names, reasons = request.counts.names, _unusable(request)
    kept = request.of_series([j for j, name in enumerate(names) if name not in reasons])
    base, alike = kept.problem().checked(), kept.on_complete_rows()
    series = base.spec.series
    most_waves = MAX_PARAMETERS // series - _OWN_PARAMETERS - base.spec.effects.shape[1]
    work = partial(choose_for_series, request.periods, most_waves)
    made = dict(run_jobs(work, [alike.of_series([j]).problem() for j in range(series)], n_jobs, False, "series"))
    choices = [made[j] for j in range(series)]
    fit, joint_rows = fit_together(base, [choice.chosen for choice in choices])
    rows = [Candidate(name, LEFT_OUT, math.nan, 0, math.nan, False, why) for name, why in reasons.items()]
    rows += [*(row for choice in choices for row in choice.rows), *joint_rows]
    selection = Selection(tuple(rows), names, tuple(reasons), tuple(joint_rows))
    return replace(fit, selection=selection)


def over_all_rows(fit: Fit, request: Request) -> Problem:
    """The model that was chosen from the first rows of a request."""
    spec, names = fit.problem.spec, request.counts.names
    form = Form(spec.level is not None, spec.covariates.seasons)
    kept = request.of_series([names.index(name) for name in fit.problem.counts.names])
    return in_form(kept.problem(), form, spec.innovation.name)


def check_options(method: str, fixed: object, model_options: Mapping[str, object]) -> None:
    """For the calls that take `auto=True` beside the options of a model and of its fit."""
    taken = ["season", *(value.keyword for value in column_options()), "calendar"]
    others = [name for name in model_options if name not in taken]
    others += [name for name, is_given in (("method", method != "cml"), ("fixed", fixed)) if is_given]
    if others:
        raise ParameterError(f"auto chooses the model, so leave out {others[0]}; it takes {in_a_row(taken)}")


def auto(
    data: TableLike,
    season: object = "auto",
    exog: TableLike = None,
    exposure: TableLike = None,
    n_jobs: int | None = None,
    *,
    calendar: Calendar = "open",
    **outside: TableLike,
) -> Results:
    """Choose and fit a model for forecasting: each series' level and seasons, and whether the series share shocks.

    It never fits a trend, and keeps to simple models on short or sparse series. It leaves out, with a warning, a series
    that has no count above zero, or whose gaps would cost the others most of their rows.

    Parameters
    ----------
    data : array_like, mapping or data frame
        The counts, in any form that `Model` takes.
    season : "auto", float, list of float or None, default "auto"
        The periods to try, in rows. "auto" takes them from the calendar, and tries none without one.
    exog : array_like or data frame, optional
        Covariates, as in `Model`. Every series keeps them all.
    exposure : array_like or data frame, optional
        What multiplies the innovation means, as in `Model`.
    n_jobs : int, optional
        The number of processes in which the series' terms are chosen, as in joblib. It never changes a result.
    calendar : {"open", "full"} or None, default "open"
        Whether a time of the week that never has a count is no period, or a missing one, as in `Model`.
    **outside
        The values of any further term that is registered.

    Returns
    -------
    Results
        Its `selection` says what was tried and why the choice fell as it did. A term that one series does not need is
        fixed at 0 for it.

    Examples
    --------
    >>> drifting = brinar.Process(brinar.Binomial(0.1), brinar.Poisson(0.5), delta=0.85, rho=0.7)
    >>> res = brinar.auto(drifting.simulate(300, rng=1))
    >>> [row.model for row in res.selection.rows if row.chosen]
    ['a level and no season']
    """
    check_keywords(outside, [value.keyword for value in column_options()])
    request = Request.of(data, season, calendar, exog=exog, exposure=exposure, **outside)
    with working("choosing a model"):
        return Results(choose(request, n_jobs).warned())
