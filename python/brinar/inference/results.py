"""A fitted model."""

import math
import os
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from brinar._checks import by_name, count_array, one_row, series_position, whole_number
from brinar._extras import require
from brinar._limits import MAX_STEPS, check_limit
from brinar._typing import Floats, Ints, Seed
from brinar._warn import warn
from brinar.chain.dynamics import Drivers
from brinar.chain.forecast import Forecast
from brinar.chain.moments import step_moments
from brinar.chain.probabilities import log_probability_function
from brinar.chain.process import Process
from brinar.errors import DataError, ParameterError
from brinar.inference import delta, saved, scoring
from brinar.inference.bootstrap import Bootstrap, ThresholdTest, bootstrap, threshold_test
from brinar.inference.diagnostics import Diagnostics, diagnose
from brinar.inference.estimate import Estimate
from brinar.inference.estimators import doubts, estimate_again, fixed_values
from brinar.inference.likelihood import PreparedData
from brinar.inference.profile import Profile, profile_l
from brinar.inference.summary import Summary, status, summarise
from brinar.terms.threshold import Threshold


class Results:
    """Estimates with their standard errors, and all that follows from them. `Model.fit` makes one."""

    def __init__(self, model: PreparedData, found: Estimate) -> None:
        self._model, self._found = model, found

    def _warned(self) -> "Results":
        for doubt in self.warnings:
            warn(doubt)
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {"_model": self._model, "_found": self._found}

    def __repr__(self) -> str:
        return f"Results({self._model._family.label}, {self.method}, {self.nobs} rows, llf={self.llf:.3f})"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def model(self) -> Any:
        """The `Model`. If the threshold was estimated, this one has its r."""
        return self._model

    @property
    def method(self) -> str:
        return self._found.method

    @property
    def param_names(self) -> list[str]:
        return self._model.param_names

    @property
    def params(self) -> Floats:
        return self._found.params.copy()

    @property
    def bse(self) -> Floats:
        """Standard errors, which are NaN for a parameter that is fixed, on a bound or unidentified."""
        return np.sqrt(self._found.cov.diagonal())

    def cov_params(self) -> Floats:
        return self._found.cov.copy()

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Normal intervals, as (p, 2). Near a bound, `bootstrap` gives better ones."""
        return self._found.params[:, None] + np.outer(self.bse, [-1, 1]) * delta.normal_quantile(alpha)

    @property
    def llf(self) -> float:
        """The log-likelihood, which is -inf for a moment estimate outside the domain."""
        return self._found.llf

    @property
    def nobs(self) -> int:
        """The number of complete rows."""
        return int(np.count_nonzero(self._model._counts.complete()))

    @property
    def df_model(self) -> int:
        """The number of parameters estimated, l and r included."""
        return len(self._found.params) - len(self._found.fixed) + self._found.threshold_estimated

    @property
    def aic(self) -> float:
        return 2 * self.df_model - 2 * self.llf

    @property
    def bic(self) -> float:
        return math.log(self.nobs) * self.df_model - 2 * self.llf

    @property
    def converged(self) -> bool:
        return self._found.converged

    @property
    def at_bound(self) -> list[str]:
        return list(self._found.at_bound)

    @property
    def warnings(self) -> list[str]:
        """What the fit warned of."""
        return doubts(self._found, self._model._family.names)

    @property
    def threshold(self) -> float | None:
        """The threshold r, or None."""
        return None if self._model.threshold is None else self._model.threshold.r

    @cached_property
    def process(self) -> Process:
        try:
            return self._model._family.process(self._found.params, self._model.threshold, self._model.names)
        except ParameterError as error:
            raise ParameterError(
                f'the "{self.method}" estimate is outside the domain, so it is no valid process: {error}; use "cml"'
            ) from None

    def summary(self) -> Summary:
        return summarise(self._model, self._found, [self.bse, *self.conf_int().T], (self.aic, self.bic), self.warnings)

    def _columns(self, alpha: float = 0.05) -> dict[str, Any]:
        lower, upper = self.conf_int(alpha).T
        statuses = [status(self._found, name) for name in self.param_names]
        return {"estimate": self.params, "bse": self.bse, "lower": lower, "upper": upper, "status": statuses}

    def to_frame(self, alpha: float = 0.05) -> Any:
        """A data frame with a row for each parameter."""
        pandas = require("pandas")
        return pandas.DataFrame(self._columns(alpha), index=pandas.Index(self.param_names, name="parameter"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its data as JSON, which `brinar.load` reads. A failed write leaves any old file whole."""
        saved.write(path, saved.encode(self._model, self._found))

    def append(
        self, new_rows: Any, refit: bool = False, *, exog: Any = None, threshold_values: ArrayLike | None = None
    ) -> "Results":
        """New Results for the data with these rows after it. Without `refit` the estimates stay as they are."""
        counts, positions = self._model._counts.extended(new_rows)
        covariates, threshold = self._model._outside_extended(positions, exog, threshold_values, complete=False)
        model = self._model._with(counts=counts, covariates=covariates, threshold=threshold)
        return Results(*estimate_again(model, self._found))._warned() if refit else self._carried_to(model)

    def _carried_to(self, model: PreparedData) -> "Results":
        """The same estimates for a model with more rows."""
        if model.threshold is not None and model.threshold.r is None:
            model = model._with(threshold=Threshold(model.threshold.variable, self.threshold))
        rows = self._found.fitted_rows or len(self._model._counts.values)
        found = replace(self._found, llf=model._kernel.loglike(self._found.params), fitted_rows=rows)
        if found.llf == -math.inf < self.llf:
            warn("the new rows are impossible under the estimates; append them with refit=True")
        return Results(model, found)

    def _future(
        self, steps: int, given: ArrayLike | None, exog: Any, threshold_values: Any
    ) -> tuple[range, Ints, Drivers]:
        """The steps wanted, the counts to start from, and what acts on every step from there."""
        model, rows, steps = self._model, len(self._model._counts.values), whole_number(steps, "steps")
        check_limit(steps, MAX_STEPS, "the number of steps")
        covariates, threshold = model._outside_extended(np.arange(steps), exog, threshold_values, complete=True)
        start = rows if given is not None else int(np.flatnonzero(model._counts.complete())[-1]) + 1
        last = model._counts.values[start - 1] if given is None else one_row(given, model.names, "given")
        design = covariates.rows(start, rows + steps)
        levels = threshold.variable[start:] if threshold and isinstance(threshold.variable, np.ndarray) else None
        if any(values is not None and np.isnan(values).any() for values in (design, levels)):
            raise DataError("the rows after the last complete one lack exog or threshold values, so pass given")
        drivers = Drivers(design, None if levels is None else levels > self.process._r)
        return range(rows - start, rows - start + steps), last, drivers

    def forecast(
        self,
        steps: int,
        given: ArrayLike | None = None,
        *,
        M: ArrayLike | None = None,
        tol: float = 1e-6,
        exog: Any = None,
        threshold_values: ArrayLike | None = None,
        paths: int | None = None,
        rng: Seed = None,
    ) -> Forecast:
        """The distribution of each period after the last row, as `Process.forecast` gives it.

        It starts from the last complete row and steps across the rest, or takes `given` as the last row's counts.
        Seasons and trends carry on by themselves; `exog` and `threshold_values` need a row for each step.
        """
        process, periods = self.process, self._model._counts.periods
        shown, last, drivers = self._future(steps, given, exog, threshold_values)
        index = partial(periods.index, len(periods), len(periods) + len(shown))
        return process._forecast(shown, last, drivers, M, tol, paths, rng, index)

    def pmf_interval(
        self,
        y: ArrayLike,
        steps: int = 1,
        *,
        given: ArrayLike | None = None,
        alpha: float = 0.05,
        series: int | str | None = None,
        scale: str = "logit",
        exog: Any = None,
        threshold_values: ArrayLike | None = None,
    ) -> tuple[Any, Any, Any]:
        """A forecast probability and the ends of its confidence interval: of the counts y, or of one series' count y.

        The default interval is normal on the logit scale. `scale="linear"` gives the symmetric one, which may leave
        [0, 1].
        """
        process = self.process
        shown, last, drivers = self._future(steps, given, exog, threshold_values)
        position = None if series is None else series_position(series, process.names)
        counts = count_array(
            by_name(y, process.names) if series is None else np.asarray(y)[..., None],
            1 if series is not None else len(last),
            "y",
        )
        log_probability = log_probability_function(process, counts, position, shown.stop, last, drivers)
        return delta.probability_interval(self._model, self._found, log_probability, alpha, scale)

    @property
    def fittedvalues(self) -> Floats:
        """The conditional mean of each row after the first, with NaN where a transition is left out."""
        return self._model._by_row(step_moments(self.process, self._model._last, self._model._drivers)[0])

    @property
    def resid(self) -> Floats:
        """The Pearson residual of each row after the first, with NaN where a transition is left out."""
        model = self._model
        return model._by_row(
            scoring.pearson(model._following, *step_moments(self.process, model._last, model._drivers))
        )

    @cached_property
    def _step_scores(self) -> scoring.StepScores:
        return scoring.score_transitions(self.process, self._model._last, self._model._following, self._model._drivers)

    def pit(self, bins: int = 10) -> Floats:
        """The non-randomised PIT histogram of each series, as (K, bins). Every bar is near 1 if the model is right."""
        check_limit(whole_number(bins, "bins"), 10_000, "the number of bins")
        return scoring.pit_histogram(self._step_scores.below, self._step_scores.upto, int(bins))

    def scores(self) -> dict[str, Floats]:
        """Each series' mean logarithmic, quadratic, ranked-probability and Dawid-Sebastiani score. Lower is better."""
        return {name: getattr(self._step_scores, name).mean(axis=0) for name in scoring.SCORES}

    def diagnostics(self, lags: int | None = None) -> Diagnostics:
        """The residuals' correlations up to `lags` (12 by default), with Ljung-Box and ADF tests."""
        return diagnose(self.resid, self._model.names, lags)

    def _as_fitted(self) -> PreparedData:
        """The model on the rows that the estimates came from."""
        return self._model if self._found.fitted_rows is None else self._model._head(self._found.fitted_rows)

    def variances(self) -> delta.Variances:
        """The coefficient and innovation variances: implied by a likelihood fit, or else by two-step least squares."""
        variances, said = delta.variances(self._as_fitted(), self._found)
        for doubt in said:
            warn(doubt)
        return variances

    def bootstrap(self, reps: int = 999, rng: Seed = None) -> Bootstrap:
        """Refit, by the same method, series simulated from this fit."""
        return bootstrap(self._as_fitted(), self._found, self.process, reps, rng)

    def profile_l(self, grid: ArrayLike | None = None, *, alpha: float = 0.05) -> Profile:
        """The highest log-likelihood at each l, and the interval for l that it gives."""
        return profile_l(self._as_fitted(), fixed_values(self._model, self._found), grid, alpha)

    def threshold_test(self, reps: int = 199, rng: Seed = None) -> ThresholdTest:
        """A bootstrap likelihood-ratio test against no threshold. An estimated r is estimated in each replication."""
        model = self._as_fitted()
        return threshold_test(model, replace(self._found, llf=model._kernel.loglike(self._found.params)), reps, rng)
