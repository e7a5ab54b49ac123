"""A fitted model."""

from __future__ import annotations

import math
import os
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from brinar._checks import by_name, count_array, one_row, series_position, whole_number
from brinar._extras import require
from brinar._limits import check_limit
from brinar._typing import Floats, Frame, Seed, TableLike
from brinar.chain.forecast import Forecast
from brinar.chain.moments import step_moments
from brinar.chain.probabilities import log_probability_function
from brinar.chain.process import Process
from brinar.chain.routes import Origin, checked_steps, forecast_source
from brinar.inference import delta, saved, scoring
from brinar.inference.bootstrap import Bootstrap, ThresholdTest, bootstrap, threshold_test
from brinar.inference.diagnostics import Diagnostics, diagnose
from brinar.inference.estimators import estimate_again
from brinar.inference.fit import Fit
from brinar.inference.problem import Problem
from brinar.inference.profile import Profile, profile_l
from brinar.inference.summary import Summary, summarise
from brinar.terms.threshold import Regimes

if TYPE_CHECKING:
    from brinar.inference.model import Model

_MOST_BINS = 10_000


class Results:
    """Estimates with their standard errors, and all that follows from them. `Model.fit` makes one."""

    def __init__(self, fit: Fit, model: Model | None = None) -> None:
        self._fit, self._problem, self._model = fit, fit.problem, model

    def __reduce__(self) -> tuple[object, ...]:
        return Results, (self._fit, self._model)

    def __repr__(self) -> str:
        return f"Results({self._problem.spec.label}, {self.method}, {self.nobs} rows, llf={self.llf:.3f})"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def model(self) -> Model:
        """The `Model`. If the threshold was estimated, this one has its r."""
        from brinar.inference.model import model_of  # which imports this module

        self._model = self._model or model_of(self._problem)
        return self._model

    @property
    def method(self) -> str:
        return self._fit.method

    @property
    def param_names(self) -> list[str]:
        return list(self._problem.spec.names)

    @property
    def params(self) -> Floats:
        return self._fit.params.copy()

    @property
    def bse(self) -> Floats:
        """Standard errors, which are NaN for a parameter that is fixed, on a bound or unidentified."""
        return np.sqrt(self._fit.cov.diagonal())

    def cov_params(self) -> Floats:
        return self._fit.cov.copy()

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Normal intervals, as (p, 2). Near a bound, `bootstrap` gives better ones."""
        return self._fit.params[:, None] + np.outer(self.bse, [-1, 1]) * delta.normal_quantile(alpha)

    @property
    def llf(self) -> float:
        """The log-likelihood, which is -inf for a moment estimate outside the domain."""
        return self._fit.llf

    @property
    def nobs(self) -> int:
        """The number of complete rows."""
        return int(np.count_nonzero(self._problem.counts.complete()))

    @property
    def df_model(self) -> int:
        """The number of parameters estimated, l and r included."""
        return len(self._fit.params) - len(self._fit.fixed) + self._fit.threshold_estimated

    @property
    def aic(self) -> float:
        return 2 * self.df_model - 2 * self.llf

    @property
    def bic(self) -> float:
        return math.log(self.nobs) * self.df_model - 2 * self.llf

    @property
    def converged(self) -> bool:
        return self._fit.converged

    @property
    def at_bound(self) -> list[str]:
        return list(self._fit.at_bound)

    @property
    def warnings(self) -> list[str]:
        """What the fit warned of."""
        return self._fit.doubts()

    @property
    def threshold(self) -> float | None:
        """The threshold r, or None."""
        regimes = self._problem.spec.find(Regimes)
        return regimes.r if regimes else None

    @cached_property
    def process(self) -> Process:
        return Process(**self._fit.dynamics.arguments(self._problem.outside))

    def summary(self) -> Summary:
        return summarise(self._fit, self.bse, self.conf_int(), self.aic, self.bic)

    def to_frame(self, alpha: float = 0.05) -> Frame:
        """A data frame with a row for each parameter."""
        pandas = require("pandas")
        return pandas.DataFrame(parameter_columns(self, alpha), index=pandas.Index(self.param_names, name="parameter"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its data as JSON, which `brinar.load` reads. A failed write leaves any old file whole."""
        saved.write(path, saved.encode(self._fit))

    def append(
        self, new_rows: TableLike, refit: bool = False, *, exog: TableLike = None, threshold_values: TableLike = None
    ) -> Results:
        """New Results for the data with these rows after it. Without `refit` the estimates stay as they are."""
        spec, (counts, rows) = self._problem.spec, self._problem.counts.extended(new_rows)
        later = spec.read_outside({"exog": exog, "threshold_values": threshold_values}, rows)
        longer = Problem(spec, counts, self._problem.outside.followed_by(later))
        return Results(estimate_again(longer, self._fit).warned() if refit else self._fit.carried_to(longer))

    def _origin(self, steps: int, given: ArrayLike | None, **coming: TableLike) -> Origin:
        counts, steps = self._problem.counts, checked_steps(steps)
        outside = self._problem.spec.read_outside(coming, counts.rows_after(np.arange(steps)))
        return self._fit.origin(steps, outside, None if given is None else one_row(given, counts.names, "given"))

    def forecast(
        self,
        steps: int,
        given: ArrayLike | None = None,
        *,
        M: ArrayLike | None = None,
        tol: float = 1e-6,
        exog: TableLike = None,
        threshold_values: TableLike = None,
        paths: int | None = None,
        rng: Seed = None,
    ) -> Forecast:
        """The distribution of each period after the last row, as `Process.forecast` gives it.

        It starts from the last complete row and steps across the rest, or takes `given` as the last row's counts.
        Seasons and trends carry on by themselves; `exog` and `threshold_values` need a row for each step.
        """
        process, periods = self._fit.dynamics, self._problem.counts.periods
        origin = self._origin(steps, given, exog=exog, threshold_values=threshold_values)
        index = partial(periods.index, len(periods), len(periods) + len(origin.shown))
        return Forecast(forecast_source(process, origin, M, tol, paths, rng), origin.shown, index)

    def pmf_interval(
        self,
        y: ArrayLike,
        steps: int = 1,
        *,
        given: ArrayLike | None = None,
        alpha: float = 0.05,
        series: int | str | None = None,
        scale: str = "logit",
        exog: TableLike = None,
        threshold_values: TableLike = None,
    ) -> tuple[Floats, Floats, Floats]:
        """A forecast probability and the ends of its confidence interval: of the counts y, or of one series' count y.

        The default interval is normal on the logit scale. `scale="linear"` gives the symmetric one, which may leave
        [0, 1].
        """
        process = self._fit.dynamics
        origin = self._origin(steps, given, exog=exog, threshold_values=threshold_values)
        if series is None:
            position, counts = None, count_array(by_name(y, process.names), len(process.names), "y")
        else:
            position, counts = series_position(series, process.names), count_array(np.asarray(y)[..., None], 1, "y")
        log_probability = log_probability_function(process, counts, position, origin)
        return delta.probability_interval(self._fit, log_probability, alpha, scale)

    @property
    def fittedvalues(self) -> Floats:
        """The conditional mean of each row after the first, with NaN where a transition is left out."""
        return self._problem.by_row(step_moments(self._fit.dynamics, self._problem.last, self._problem.acting)[0])

    @property
    def resid(self) -> Floats:
        """The Pearson residual of each row after the first, with NaN where a transition is left out."""
        mean, variance = step_moments(self._fit.dynamics, self._problem.last, self._problem.acting)
        return self._problem.by_row(scoring.pearson(self._problem.following, mean, variance))

    @cached_property
    def _step_scores(self) -> scoring.StepScores:
        problem = self._problem
        return scoring.score_transitions(self._fit.dynamics, problem.last, problem.following, problem.acting)

    def pit(self, bins: int = 10) -> Floats:
        """The non-randomised PIT histogram of each series, as (K, bins). Every bar is near 1 if the model is right."""
        check_limit(whole_number(bins, "bins"), _MOST_BINS, "the number of bins")
        return scoring.pit_histogram(self._step_scores.below, self._step_scores.upto, int(bins))

    def scores(self) -> dict[str, Floats]:
        """Each series' mean logarithmic, quadratic, ranked-probability and Dawid-Sebastiani score. Lower is better."""
        return {name: getattr(self._step_scores, name).mean(axis=0) for name in scoring.SCORES}

    def diagnostics(self, lags: int | None = None) -> Diagnostics:
        """The residuals' correlations up to `lags` (12 by default), with Ljung-Box and ADF tests."""
        return diagnose(self.resid, self._problem.counts.names, lags)

    def variances(self) -> delta.Variances:
        """The coefficient and innovation variances: implied by a likelihood fit, or else by two-step least squares."""
        return delta.variances(self._fit.as_fitted())

    def bootstrap(self, reps: int = 999, rng: Seed = None) -> Bootstrap:
        """Refit, by the same method, series simulated from this fit."""
        return bootstrap(self._fit.as_fitted(), reps, rng)

    def profile_l(self, grid: ArrayLike | None = None, *, alpha: float = 0.05) -> Profile:
        """The highest log-likelihood at each l, and the interval for l that it gives."""
        return profile_l(self._fit.as_fitted().problem, self._fit.fixed_values, grid, alpha)

    def threshold_test(self, reps: int = 199, rng: Seed = None) -> ThresholdTest:
        """A bootstrap likelihood-ratio test against no threshold. An estimated r is estimated in each replication."""
        return threshold_test(self._fit.as_fitted(), reps, rng)


def fit_of(results: Results) -> Fit:
    return results._fit


def parameter_columns(results: Results, alpha: float = 0.05) -> dict[str, Any]:
    """The columns of a table with a row for each parameter."""
    (lower, upper), statuses = results.conf_int(alpha).T, [*map(fit_of(results).status, results.param_names)]
    return {"estimate": results.params, "bse": results.bse, "lower": lower, "upper": upper, "status": statuses}
