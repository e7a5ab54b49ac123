"""Forecasts from a rolling origin, scored against what then happened."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brcore.chain.marginal import spread
from brcore.chain.scores import score_pmf
from brcore.laws.bands import negative_binomial_band
from brinar._checks import fraction, one_of, whole_number
from brinar._extras import require
from brinar._limits import MAX_M
from brinar._progress import with_progress
from brinar._tables import Tabular
from brinar._typing import Floats, Frame, Ints, Labels, TableLike
from brinar._warn import gathering, warn
from brinar.chain.distribution import Distribution
from brinar.chain.sources import Sampling
from brinar.data.periods import Periods
from brinar.data.placing import Rows
from brinar.errors import DataError, ParameterError
from brinar.inference.bootstrap import FIT_ERRORS
from brinar.inference.cml import fit_cml, fixed_positions
from brinar.inference.common import with_common_learnt
from brinar.inference.estimators import METHODS, estimate
from brinar.inference.fit import Fit
from brinar.inference.forecasting import Outset
from brinar.inference.model import Model, problem_of
from brinar.inference.problem import Problem
from brinar.inference.scoring import SCORES, dawid_sebastiani
from brinar.terms.outside import Outside
from brinar.workflows.auto import choosing
from brinar.workflows.auto.request import Request, check_options

MEASURES = ("mean", "median", "lower", "upper", *SCORES)
# A refit searches from all starts after this many rows,
_SEARCH_EVERY = 12
# or when the new rows raise the last maximum by this much.
_SMALL_GAIN = 0.1
_TOL = 1e-6


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Tabular):
    """What `backtest` gives.

    Attributes
    ----------
    names : tuple of str
        The series' names.
    index : index
        The periods forecast.
    steps, confidence : int, float
        As they were asked for.
    observed : ndarray
        The counts that came, with a row for each period and a column for each series.
    model, naive : dict of ndarray
        Each forecaster's mean, median, lower, upper, log, quadratic, rps and dss, shaped like `observed`.
    failures : dict
        How many origins were left out, by cause.
    """

    _keys = 2

    names: tuple[str, ...]
    index: Labels
    steps: int
    confidence: float
    observed: Ints
    model: dict[str, Floats]
    naive: dict[str, Floats]
    failures: dict[str, int]

    def scores(self, forecaster: str = "model") -> dict[str, Floats]:
        """One forecaster's record.

        Parameters
        ----------
        forecaster : {"model", "naive"}, default "model"
            Whose.

        Returns
        -------
        dict of ndarray
            Each series' four mean scores, the median's "mae", the mean's "rmse" and the intervals' "coverage".
        """
        one_of(forecaster, ("model", "naive"), "forecaster")
        made, observed = getattr(self, forecaster), self.observed
        return {name: made[name].mean(axis=0) for name in SCORES} | {
            "mae": np.abs(made["median"] - observed).mean(axis=0),
            "rmse": np.sqrt(((made["mean"] - observed) ** 2).mean(axis=0)),
            "coverage": ((made["lower"] <= observed) & (observed <= made["upper"])).mean(axis=0),
        }

    def _caption(self) -> list[str]:
        failed = [f"{count} left out: {cause}" for cause, count in self.failures.items()]
        return [
            f"{len(self.observed)} forecasts, {self.steps} ahead, with {100 * self.confidence:g}% intervals",
            *failed,
        ]

    def _table(self) -> tuple[list[str], list[tuple[Any, ...]]]:
        scores = {forecaster: self.scores(forecaster) for forecaster in ("model", "naive")}
        rows = [
            (name, forecaster, *(values[j] for values in each.values()))
            for j, name in enumerate(self.names)
            for forecaster, each in scores.items()
        ]
        return ["series", "forecaster", *scores["model"]], rows

    def forecasts(self) -> Frame:
        """The model's forecasts as a table.

        Returns
        -------
        pandas.DataFrame
            The forecast and its scores, with a row for each period and series.
        """
        pandas = require("pandas")
        columns = {"series": list(self.names) * len(self.observed), "observed": self.observed.ravel()}
        index = pandas.Index(self.index).repeat(len(self.names)).rename("period")
        return pandas.DataFrame(columns | {name: values.ravel() for name, values in self.model.items()}, index=index)


def _measures(
    pmfs: list[Floats], logs: Floats, mean: Floats, variance: Floats, quantiles: Ints, observed: Ints
) -> Floats:
    """An array of (MEASURES, K). Each pmf reaches its observed count, whose log-probability is in `logs`."""
    quadratic, rps = np.array([score_pmf(pmf, count)[2:] for pmf, count in zip(pmfs, observed, strict=True)]).T
    return np.vstack([mean, quantiles, -logs, quadratic, rps, dawid_sebastiani(observed, mean, variance)])


def _naive(data: Floats, steps: int, shares: Floats, observed: Ints) -> Floats:
    """A negative binomial around the last count, as dispersed as that forecast's errors were so far."""
    from scipy.special import betaln, xlogy

    # Half a count keeps a zero from forecasting zeros for certain.
    means, errors = data[:-steps] + 0.5, data[steps:] - data[:-steps] - 0.5
    betas = np.maximum(
        np.nansum(errors**2 - means, axis=0) / (np.nansum(np.where(np.isnan(errors), 0, means**2), axis=0) + 1e-9), 1e-4
    )
    mean = np.array([np.append(0, column[~np.isnan(column)])[-1] for column in data.T]) + 0.5
    tops = np.minimum(np.maximum(observed, 40 * (1 + mean + betas * mean)), MAX_M).astype(int)
    pmfs = [spread(negative_binomial_band(mean[j], betas[j], top), top + 1)[0] for j, top in enumerate(tops)]
    quantiles = np.transpose([np.searchsorted(np.cumsum(pmf), shares) for pmf in pmfs])
    size = 1 / betas
    choose = -betaln(size, observed + 1) - np.log(size + observed)
    logs = choose + xlogy(observed, mean / (size + mean)) - size * np.log1p(betas * mean)
    return _measures(pmfs, logs, mean, mean + betas * mean**2, quantiles, observed)


def _modelled(outset: Outset, shares: Floats, observed: Ints, paths: int | None) -> Floats:
    how = Sampling(paths)
    source, shown = outset.source(None, _TOL, how)
    if (observed > (bounds := source.bounds(shown[-1]))).any():
        source, shown = outset.source(np.maximum(bounds, 2 * observed), _TOL, how)
    made, logs = Distribution(source, shown[-1]), outset.observed_logs(source, shown[-1], observed)
    pmfs = [source.quick_pmf(shown[-1], j, top) for j, top in enumerate(made.M.tolist())]
    return _measures(pmfs, logs, made.mean(), made.var(), made.ppf(shares), observed)


def _carried(fit: Fit, whole: Problem | Request, origin: int, steps: int) -> Outset:
    """The fit with the rows up to an origin. What it learnt carries on by itself."""
    problem, fitted_rows = fit.problem, len(fit.problem.counts)
    later = whole.outside.rows(slice(fitted_rows, origin + steps))
    rows = Rows(origin + steps - fitted_rows, fitted_rows, periods=whole.counts.periods)
    later = Outside(
        {
            value.keyword: term.read(None, rows)
            if term in (problem.spec.pattern, problem.spec.common)
            else later[value.keyword]
            for value, term in problem.spec.values.items()
        }
    )
    outside = problem.outside.followed_by(later)
    coming = outside.rows(slice(origin, None))
    for j, part in enumerate(problem.parts):
        for term in part.spec.regressors:
            term.check_known(part.acting, coming.of_series(j, problem.spec.values) if problem.is_split else coming)
    known = replace(problem, counts=whole.counts.head(origin), outside=outside.rows(slice(origin)))
    return Outset.of(fit.carried_to(known), steps, coming)


def _followed(fit: Fit, known: Problem, since_search: int) -> Fit | None:
    """The same maximum with a few more rows, unless they move it so far that another may have overtaken it."""
    if since_search >= _SEARCH_EVERY or fit.method != "cml" or fit.threshold_estimated or fit.unidentified:
        return None
    moved = fit_cml(known, fit.fixed_values, fit.params, search=False)
    return moved if moved.converged and moved.llf - known.kernel.loglike(fit.params) < _SMALL_GAIN else None


class _Refitter:
    """Estimates at one origin after another."""

    def __init__(self, whole: Problem | Request, method: str, fixed: Mapping[str, float] | None) -> None:
        self.whole, self.method, self.searched_at = whole, method, 0
        self.held = fixed_positions(whole.spec, fixed) if isinstance(whole, Problem) else {}

    def at(self, origin: int, last: Fit | None) -> Fit:
        known = self.whole.head(origin)
        if isinstance(known, Request):
            return choosing.choose(known, 1)
        known = with_common_learnt(known)
        if last and (followed := _followed(last, known, origin - self.searched_at)):
            return followed
        self.searched_at = origin
        return estimate(known, self.method, self.held)


def _first_origin(periods: Periods, start: object) -> int:
    if start is None:
        return len(periods) - max(len(periods) // 4, 1)
    if isinstance(start, int | np.integer) and (abs(int(start)) < len(periods) or not periods.dated):
        position = int(start) % len(periods) if -len(periods) < start < 0 else int(start)
    elif periods.dated:
        position = int(periods.locate([start], or_next=True)[0])
    else:
        raise ParameterError(f"start must be a row's position, since the data has no dates, not {start!r}")
    if not 2 <= position < len(periods):
        raise ParameterError(
            f"start must leave rows before it and after it, but {start!r} is row {position} of {len(periods)}"
        )
    return position


def backtest(
    data: TableLike,
    start: object = None,
    *,
    steps: int = 1,
    refit: bool | int = True,
    method: str = "cml",
    fixed: Mapping[str, float] | None = None,
    auto: bool = False,
    confidence: float = 0.95,
    paths: int | None = None,
    progress: bool | None = None,
    **model_options: Any,
) -> Backtest:
    """Forecast from each of many origins, knowing only the rows before it, beside a naive forecast.

    Parameters
    ----------
    data : array_like or data frame
        The counts, in any form that `Model` takes.
    start : int or period, optional
        The first origin, as a position (negative from the end) or a period. By default the last quarter is forecast.
    steps : int, default 1
        How many periods ahead.
    refit : bool or int, default True
        Whether to estimate again at every origin, or at every so many, or with False only at the first.
    method : {"cml", "yw", "cls"}, default "cml"
        Conditional maximum likelihood, Yule-Walker or conditional least squares.
    fixed : mapping, optional
        Parameters to hold, by name, such as ``{"beta": 0.5}``.
    auto : bool, default False
        Whether to fit as `auto` does, each time from the rows before that origin alone.
    confidence : float, default 0.95
        The probability that an interval holds.
    paths : int, optional
        How many paths to draw where steps must be simulated, as in `Results.forecast`.
    progress : bool, optional
        Whether to show a progress bar; by default only on a terminal.
    **model_options
        Further arguments of `Model`, or of `auto`.

    Returns
    -------
    Backtest
        The forecasts and their scores.

    Examples
    --------
    >>> counts = brinar.Process(brinar.BetaNB((3.2, 4.8), 8), brinar.BVNB((2, 4), 2)).simulate(200, rng=1)
    >>> brinar.backtest(counts, start=-10, l=8).observed.shape
    (10, 2)
    """
    one_of(method, METHODS, "method")
    steps, fit = whole_number(steps, "steps"), None
    paths = None if paths is None else whole_number(paths, "paths", 2)
    if auto:
        check_options(method, fixed, model_options)
    whole = Request.of(data, **model_options) if auto else problem_of(Model(data, **model_options))
    first = _first_origin(whole.counts.periods, start)
    every = (1 if refit else np.inf) if isinstance(refit, bool | np.bool_) else whole_number(refit, "refit")
    refitter, counts = _Refitter(whole, method, fixed), whole.counts
    tail = (1 - fraction(confidence, "confidence")) / 2
    shares = np.array([0.5, tail, 1 - tail])
    origins = (first + np.flatnonzero(counts.complete()[first + steps - 1 :])).tolist()
    if not origins:
        raise DataError(f"no complete row lies {steps} or more steps after the start")
    rows, modelled, naive, failures, doubts = [], [], [], Counter[str](), Counter[str]()
    for origin in with_progress(origins, len(origins), progress, "origin"):
        observed = counts.values[origin + steps - 1]
        try:
            if fit is None or origin - len(fit.problem.counts) >= every:
                fit = refitter.at(origin, fit)
                if not fit.converged:
                    doubts["the fit did not converge"] += 1
            with gathering() as caught:
                modelled.append(_modelled(_carried(fit, whole, origin, steps), shares, observed, paths))
        except FIT_ERRORS as error:
            failures[str(error)] += 1
            continue
        if caught:
            doubts["a forecast missed its tolerance"] += 1
        rows.append(origin + steps - 1)
        naive.append(_naive(counts.head(origin).with_nan(), steps, shares, observed))
    if not rows:
        raise DataError(f"no origin could be forecast: {failures.most_common(1)[0][0]}")
    for cause, count in (failures + doubts).most_common(3):
        warn(f"at {count} of {len(origins)} origins{', which are left out' if cause in failures else ''}: {cause}")
    made = [dict(zip(MEASURES, np.stack(each, axis=1), strict=True)) for each in (modelled, naive)]
    index = counts.periods.index()[rows]
    return Backtest(counts.names, index, steps, confidence, counts.values[rows], made[0], made[1], dict(failures))
