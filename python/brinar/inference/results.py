"""All that follows from a fit."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from brinar._checks import count_array, fraction, series_position, whole_number
from brinar._extras import require
from brinar._limits import check_few_series, check_limit
from brinar._progress import working
from brinar._typing import Floats, Frame, Seed, TableLike
from brinar.chain.forecast import Forecast
from brinar.chain.process import Process, process_of
from brinar.chain.routes import checked_sampling, checked_steps
from brinar.data.long import widened
from brinar.data.placing import counts_by_name, one_row
from brinar.errors import ParameterError
from brinar.inference import delta, saved, scoring
from brinar.inference.applying import applied
from brinar.inference.bootstrap import Bootstrap, ThresholdTest, bootstrap, threshold_test
from brinar.inference.checks.diagnostics import Diagnostics, diagnose
from brinar.inference.checks.findings import Checks
from brinar.inference.checks.forecasts import PastForecasts
from brinar.inference.checks.outlook import warn_of_ignored_counts, warn_of_odd_last_row, warn_of_runaways
from brinar.inference.checks.running import run_checks
from brinar.inference.estimators import estimate_again
from brinar.inference.fit import Fit
from brinar.inference.forecasting import Outset
from brinar.inference.intervals import Intervals, confidence_intervals
from brinar.inference.profile import Profile, profile_l
from brinar.inference.selection import Selection, without_left_out
from brinar.inference.summary import Summary, summarise
from brinar.terms.registry import names_outside_values

_MOST_BINS = 10_000


class BaseResults:
    """`Results` but for its `model`. A `Model` makes results too, so that last part stands beside it."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self._problem = fit, fit.problem
        self._known_intervals: dict[float, Intervals] = {}

    def __repr__(self) -> str:
        return f"Results({self._problem.spec.label}, {self.method}, {self.nobs} rows, llf={self.llf:.3f})"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def method(self) -> str:
        """The estimator: "cml", "yw" or "cls". It is "given" after `Model.at`."""
        return self._fit.method

    @property
    def param_names(self) -> list[str]:
        """The parameters' names, in the order of `params`."""
        return list(self._problem.spec.names)

    @property
    def params(self) -> Floats:
        """The estimates."""
        return self._fit.params.copy()

    @property
    def bse(self) -> Floats:
        """Standard errors, which are NaN for a parameter that is fixed, given, on a bound or unidentified."""
        return self._fit.errors

    def cov_params(self) -> Floats:
        """The estimates' covariance matrix.

        Returns
        -------
        ndarray of shape (p, p)
            NaN in the row and column of a parameter without a standard error.
        """
        return self._fit.whole_cov.copy()

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Confidence intervals, which stay inside the domain.

        With l estimated, and for a parameter on a bound, they come from the profile likelihood. Otherwise they are
        normal, and after `auto` they are those of its draws. An unidentified parameter has its whole domain.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the confidence level.

        Returns
        -------
        ndarray of shape (p, 2)
            The lower and upper ends; NaN for a parameter that is fixed or given.
        """
        return self._intervals(alpha).ends.copy()

    def _intervals(self, alpha: float) -> Intervals:
        if (alpha := fraction(alpha, "alpha")) not in self._known_intervals:
            with working("finding the intervals"):
                self._known_intervals[alpha] = confidence_intervals(self._fit, alpha)
        return self._known_intervals[alpha]

    @property
    def llf(self) -> float:
        """The log-likelihood, which is -inf for a moment estimate outside the domain."""
        return self._fit.llf

    @property
    def nobs(self) -> int:
        """The number of complete rows, or where each series has its own, of those with any count."""
        counts = self._problem.counts
        return int(np.count_nonzero(~np.isnan(counts.with_nan()).all(axis=1) if counts.separate else counts.complete()))

    @property
    def df_model(self) -> int:
        """The number of parameters estimated, l and r included, but not a rho whose delta is fixed at 0.

        After `auto` it is how many its shrunk estimates amount to.
        """
        return self._fit.estimated

    @property
    def aic(self) -> float:
        """Akaike's criterion. Lower is better."""
        return 2 * self.df_model - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with `nobs` as the sample size. Lower is better."""
        return math.log(max(self.nobs, 1)) * self.df_model - 2 * self.llf

    @property
    def converged(self) -> bool:
        """Whether the search ended at a maximum."""
        return self._fit.converged

    @property
    def at_bound(self) -> list[str]:
        """The names of the parameters that lie on a bound."""
        return list(self._fit.at_bound)

    @property
    def warnings(self) -> list[str]:
        """What the fit warned of."""
        return self._fit.doubts()

    @property
    def threshold(self) -> float | None:
        """The threshold r, or None."""
        regimes = self._problem.spec.regimes
        return regimes.r if regimes else None

    @property
    def levels(self) -> Floats | None:
        """The level L after each row, of shape (n, K), or None without one."""
        return self._fit.levels

    @property
    def selection(self) -> Selection | None:
        """The table of what `auto` gave each series and why, or None for a fit that it did not make."""
        return self._fit.selection

    @property
    def correlation(self) -> Floats | None:
        """That of the series' shocks, of shape (K, K), or None for a fit that `auto` did not make.

        It joins their gamma variables, and their random coefficients, by a Gaussian copula.
        """
        if self._fit.effective is None:
            return None
        check_few_series(series := self._problem.spec.series, "their correlations")
        loadings = np.zeros((series, 0)) if self._fit.loadings is None else self._fit.loadings
        return np.where(np.eye(series), 1.0, loadings @ loadings.T)

    @cached_property
    def process(self) -> Process:
        """The `Process` with these estimates. Its `exog` has a column for each of `model.covariate_names`."""
        return process_of(self._fit.dynamics, self._problem.outside, self._fit.last_levels)

    def summary(self) -> Summary:
        """The fit in words and one table.

        Returns
        -------
        str
            It shows itself as a table in a notebook.
        """
        return summarise(self._fit, self._intervals(0.05), self.aic, self.bic)

    def to_frame(self, alpha: float = 0.05) -> Frame:
        """The estimates as a table.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the confidence level.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with its standard error, interval and status.
        """
        pandas = require("pandas")
        return pandas.DataFrame(parameter_columns(self, alpha), index=pandas.Index(self.param_names, name="parameter"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its data as JSON, which `brinar.load` reads. A failed write leaves any old file whole.

        Parameters
        ----------
        path : str or path
            The file.
        """
        saved.write(path, saved.encode(self._fit))

    @names_outside_values
    def append(self, new_rows: TableLike, refit: bool = False, **outside: TableLike) -> Self:
        """Add rows after the data.

        Parameters
        ----------
        new_rows : array_like, mapping or data frame
            One row or several. Named columns are matched by name, and dated rows by period.
        refit : bool, default False
            Whether to estimate again, in the same way.
        **outside : array_like or data frame, optional
            The covariates, the threshold variable and the exposure, where they apply, with a row for each new period.
            One row of exposure may stand for all.

        Returns
        -------
        Results
            New ones; these are not changed.

        Examples
        --------
        >>> counts = brinar.Process(brinar.BetaNB((3.2, 4.8), 8), brinar.BVNB((2, 4), 2)).simulate(200, rng=1)
        >>> res = brinar.Model(counts, l=8).fit()
        >>> res.append([[4, 9], [2, 11]]).nobs
        202
        """
        new_rows, outside = widened(new_rows, outside, outside, self._problem.counts.names)
        counts, rows = self._problem.counts.extended(without_left_out(self._fit.selection, new_rows, "the new rows"))
        later = self._problem.spec.read_outside(outside, rows)
        longer = replace(self._problem, counts=counts, outside=self._problem.outside.followed_by(later))
        with working("fitting"):
            return type(self)(estimate_again(longer, self._fit).warned() if refit else self._fit.carried_to(longer))

    @names_outside_values
    def apply(self, new_data: TableLike, **outside: TableLike) -> Self:
        """The same parameters on other data, with nothing estimated again.

        The likelihood, residuals, levels and forecasts are those of the new data. The standard errors and intervals
        stay those of the fit. Seasons and trends keep their dates, or without dates start again at the first row.

        Parameters
        ----------
        new_data : array_like, mapping, data frame or Long
            Counts of the same series, in any periods of the same calendar. Named columns are matched by name.
        **outside : array_like or data frame, optional
            The covariates, the threshold variable and the exposure, where they apply, with a row for each period.

        Returns
        -------
        Results
            New ones; these are not changed.

        Examples
        --------
        >>> counts = brinar.Process(brinar.BetaNB((3.2, 4.8), 8), brinar.BVNB((2, 4), 2)).simulate(200, rng=1)
        >>> brinar.Model(counts[:150], l=8).fit().apply(counts[150:]).resid.shape
        (49, 2)
        """
        return type(self)(applied(self._fit, new_data, outside))

    def _outset(self, steps: int, given: ArrayLike | None, coming: Mapping[str, TableLike]) -> Outset:
        counts, steps = self._problem.counts, checked_steps(steps)
        outside = self._problem.spec.read_outside(coming, counts.rows_after(np.arange(steps)))
        if given is None:
            warn_of_ignored_counts(self._fit)
            return Outset.of(self._fit, steps, outside)
        given = without_left_out(self._fit.selection, given, "given")
        return Outset.of(self._fit, steps, outside, one_row(given, counts.names, "given", separate=counts.separate))

    @names_outside_values
    def forecast(
        self,
        steps: int,
        given: ArrayLike | None = None,
        *,
        M: ArrayLike | None = None,
        tol: float = 1e-6,
        paths: int | None = None,
        rng: Seed = None,
        estimation_error: bool | None = None,
        **outside: TableLike,
    ) -> Forecast:
        """The distribution of each period after the last row, as `Process.forecast` gives it.

        Seasons and trends carry on by themselves. A forecast that runs far beyond the data gives a `FitWarning`.

        Parameters
        ----------
        steps : int
            How many periods ahead.
        given : array_like, optional
            Counts to take as the last row's. By default it starts from the last complete row and steps across the rest.
        M : int or array_like, optional
            The largest count to hold, for all series or for each.
        tol : float, default 1e-6
            Without `M`, the probability that may be missing.
        paths : int, optional
            How many paths to draw where steps must be simulated; by default up to 100,000, or 64,000 with a level.
        rng : int or numpy.random.Generator, optional
            The seed or source of the random numbers.
        estimation_error : bool, optional
            Whether each path draws its own parameters, so that every step is simulated and allows for the error in the
            estimates. By default only a fit from `auto` does.
        **outside : array_like or data frame, optional
            The covariates, the threshold variable and the exposure, where they apply, with a row for each new period.
            One row of exposure may stand for all.

        Returns
        -------
        Forecast
            A `Distribution` for each step.

        Examples
        --------
        >>> counts = brinar.Process(brinar.BetaNB((3.2, 4.8), 8), brinar.BVNB((2, 4), 2)).simulate(200, rng=1)
        >>> res = brinar.Model(counts, l=8).fit()
        >>> res.forecast(12).median().shape
        (12, 2)
        """
        if estimation_error not in (None, True, False):
            raise ParameterError(f"estimation_error must be True or False, not {estimation_error!r:.60}")
        outset, periods = self._outset(steps, given, outside), self._problem.counts.periods
        with working("forecasting"):
            source, shown = outset.source(M, tol, checked_sampling(paths, rng), estimation_error)
            coming = len(periods), len(periods) + len(shown)
            forecast = Forecast(source, shown, partial(periods.index, *coming), periods.week_dates(*coming))
            if given is None:
                warn_of_odd_last_row(self._fit)
            warn_of_runaways(self._fit, outset.origins, forecast)
        return forecast

    @names_outside_values
    def pmf_interval(
        self,
        y: ArrayLike,
        steps: int = 1,
        *,
        given: ArrayLike | None = None,
        alpha: float = 0.05,
        series: int | str | None = None,
        scale: str = "logit",
        **outside: TableLike,
    ) -> tuple[Floats, Floats, Floats]:
        """A forecast probability, with a confidence interval from the error in the estimates.

        Parameters
        ----------
        y : array_like
            Counts of all series along the last axis, or of the one chosen.
        steps : int, default 1
            How many periods ahead.
        given : array_like, optional
            Counts to take as the last row's.
        alpha : float, default 0.05
            One less the confidence level.
        series : int or str, optional
            The one series that `y` counts.
        scale : {"logit", "linear"}, default "logit"
            The scale on which the interval is normal. The linear one may leave [0, 1].
        **outside : array_like or data frame, optional
            The covariates, the threshold variable and the exposure, where they apply, with a row for each new period.
            One row of exposure may stand for all.

        Returns
        -------
        probability, lower, upper : float or ndarray
            With the leading axes of `y`.

        Examples
        --------
        >>> counts = brinar.Process(brinar.BetaNB((3.2, 4.8), 8), brinar.BVNB((2, 4), 2)).simulate(200, rng=1)
        >>> res = brinar.Model(counts, l=8).fit()
        >>> probability, lower, upper = res.pmf_interval((3, 7))
        >>> bool(0 < lower < probability < upper < 1)
        True
        """
        names, outset = self._problem.counts.names, self._outset(steps, given, outside)
        if series is None:
            y = without_left_out(self._fit.selection, y, "y")
            position, counts = None, counts_by_name(y, names, "y", separate=self._problem.separate)
        else:
            position, counts = series_position(series, names), count_array(np.asarray(y)[..., None], 1, "y")
        with working("finding the interval"):
            return delta.probability_interval(*outset.log_probability(counts, position), alpha, scale)

    @property
    def fittedvalues(self) -> Floats:
        """The conditional mean of each row after the first, with NaN where a transition is left out."""
        return self._fit.side_by_side(scoring.fitted_means)

    @property
    def resid(self) -> Floats:
        """The Pearson residual of each row after the first, with NaN where a transition is left out."""
        return self._fit.side_by_side(scoring.residuals)

    @cached_property
    def _step_scores(self) -> list[scoring.StepScores]:
        return [scoring.score_transitions(part) for part in self._fit.parts]

    def pit(self, bins: int = 10) -> Floats:
        """The non-randomised histogram of the probability integral transform.

        Parameters
        ----------
        bins : int, default 10
            The number of bars.

        Returns
        -------
        ndarray of shape (K, bins)
            Every bar is near 1 if the model is right.
        """
        check_limit(whole_number(bins, "bins"), _MOST_BINS, "the number of bins")
        return np.vstack([scoring.pit_histogram(each.below, each.upto, int(bins)) for each in self._step_scores])

    def scores(self) -> dict[str, Floats]:
        """Mean scores of the one-step forecasts. Lower is better.

        Returns
        -------
        dict of ndarray
            Each series' "log", "quadratic", "rps" (ranked probability) and "dss" (Dawid-Sebastiani).
        """
        return {
            name: np.hstack([scoring.average(getattr(each, name)) for each in self._step_scores])
            for name in scoring.SCORES
        }

    def diagnostics(self, lags: int | None = None) -> Diagnostics:
        """Checks of the Pearson residuals.

        Parameters
        ----------
        lags : int, optional
            The largest lag; by default 12.

        Returns
        -------
        Diagnostics
            Their correlations, with Ljung-Box and ADF tests.
        """
        return diagnose(self.resid, self._problem.counts.names, lags)

    def checks(self, forecast: Forecast | None = None, backtest: PastForecasts | None = None) -> Checks:
        """Look for reasons not to trust the fit's forecasts, and say what to try.

        "Season", "Trend", "Other patterns", "Spread" and "Estimates" are always checked. A check whose input is not
        given is skipped, and has no row.

        Parameters
        ----------
        forecast : Forecast, optional
            A forecast of the periods after the data, for the checks "Level" and "Stability".
        backtest : Backtest, optional
            From `brinar.backtest` with the same options, for the checks "Ranges" and "Accuracy".

        Returns
        -------
        Checks
            A table to loop over, or to index by name. Each check has a `name`, an `outcome` ("passed", "not checked",
            "doubtful" or "failed"), `words` that say what was found, and `advice`.

        Examples
        --------
        >>> drifting = brinar.Process(brinar.Binomial(0.1), brinar.Poisson(0.5), delta=0.88, rho=0.7)
        >>> counts = drifting.simulate(300, rng=1)
        >>> check = brinar.Model(counts).fit().checks()["Other patterns"]
        >>> check.outcome, check.advice
        ('doubtful', 'Let brinar choose a model that follows the recent level: --auto')
        >>> brinar.auto(counts).checks().outcome
        'passed'
        """
        with working("checking"):
            return run_checks(self._fit, lambda: self.resid, forecast, backtest)

    def variances(self) -> delta.Variances:
        """The variances of the thinning coefficients and of the innovations.

        Returns
        -------
        Variances
            Implied by a likelihood fit, or else estimated by two-step least squares.
        """
        return delta.variances(self._fit.as_fitted())

    def bootstrap(self, reps: int = 999, rng: Seed = None) -> Bootstrap:
        """Refit, by the same method, series simulated from this fit.

        Parameters
        ----------
        reps : int, default 999
            How many series to simulate.
        rng : int or numpy.random.Generator, optional
            The seed or source of the random numbers.

        Returns
        -------
        Bootstrap
            The estimates, with standard errors and percentile intervals.

        Examples
        --------
        >>> counts = brinar.Process(brinar.BetaNB((3.2, 4.8), 8), brinar.BVNB((2, 4), 2)).simulate(200, rng=1)
        >>> res = brinar.Model(counts, l=8).fit()
        >>> res.bootstrap(20, rng=1).conf_int().shape
        (5, 2)
        """
        return bootstrap(self._fit.as_fitted(), reps, rng)

    def profile_l(self, grid: ArrayLike | None = None, *, alpha: float = 0.05) -> Profile:
        """The profile likelihood of l.

        Parameters
        ----------
        grid : array_like, optional
            The values of l to show; by default 41 across its range.
        alpha : float, default 0.05
            One less the confidence level.

        Returns
        -------
        Profile
            The highest log-likelihood at each l, and the interval for l that it gives.
        """
        return profile_l(self._fit.as_fitted().problem, self._fit.fixed_values, grid, alpha)

    def threshold_test(self, reps: int = 199, rng: Seed = None) -> ThresholdTest:
        """A bootstrap likelihood-ratio test against no threshold. An estimated r is estimated in each replication.

        Parameters
        ----------
        reps : int, default 199
            How many series to simulate.
        rng : int or numpy.random.Generator, optional
            The seed or source of the random numbers.

        Returns
        -------
        ThresholdTest
            The statistic and its p-value.
        """
        return threshold_test(self._fit.as_fitted(), reps, rng)


def fit_of(results: BaseResults) -> Fit:
    return results._fit  # noqa: SLF001


def parameter_columns(results: BaseResults, alpha: float = 0.05) -> dict[str, Any]:
    """The columns of a table with a row for each parameter."""
    (lower, upper), statuses = results.conf_int(alpha).T, [*map(fit_of(results).status, results.param_names)]
    return {"estimate": results.params, "bse": results.bse, "lower": lower, "upper": upper, "status": statuses}
