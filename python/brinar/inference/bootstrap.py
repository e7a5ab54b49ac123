"""The parametric bootstrap: standard errors and intervals that hold near a bound, and the test for a threshold."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from brinar._checks import fraction, generator, whole_number
from brinar._limits import MAX_REPS, check_limit
from brinar._progress import PATIENCE, with_progress
from brinar._tables import Tabular
from brinar._typing import Floats, Seed
from brinar._warn import warn
from brinar.data.counts import Counts
from brinar.data.tables import Table
from brinar.errors import DataError, LimitError, ParameterError, UnsupportedError
from brinar.inference.estimators import estimate_again
from brinar.inference.fit import Fit
from brinar.inference.problem import Problem
from brinar.inference.thresholds import fit_without_regimes

T = TypeVar("T")
FIT_ERRORS = (DataError, LimitError, ParameterError)


def require_usable(fit: Fit) -> Fit:
    """Raise for an estimate that a simulation study must count as a failure."""
    if not fit.converged:
        raise DataError("the search for the maximum did not converge")
    if not np.isfinite(fit.params).all():
        raise DataError("an estimate is not finite")
    return fit


def _resample(problem: Problem, truth: Fit, rng: np.random.Generator) -> Problem:
    """With simulated counts, and the same cells missing."""
    values = np.hstack([_simulate_again(part, own, rng) for part, own in zip(problem.parts, truth.parts, strict=True)])
    counts = problem.counts
    return replace(problem, counts=Counts.on_calendar(Table(values, counts.names), counts.periods, counts.separate))


def _simulate_again(problem: Problem, truth: Fit, rng: np.random.Generator) -> Floats:
    """From the first complete row."""
    counts, first = problem.counts, int(problem.counts.complete().argmax())
    outside, steps = problem.outside.rows(slice(first + 1, None)), len(counts) - first - 1
    values = counts.with_nan()
    if not len(problem.last):
        return values
    for keyword in (term.value.keyword for term in problem.spec.outside_scalers):
        outside[keyword] = np.where(np.isnan(outside[keyword]), problem.acting[keyword].mean(axis=0), outside[keyword])
    drawn = truth.dynamics.sample(steps, 1, counts.values[first], truth.after_row(first, outside, steps), rng)[0]
    values[first + 1 :] = np.where(np.isnan(values[first + 1 :]), np.nan, drawn)
    return values


def _replicate(
    problem: Problem, truth: Fit, reps: int, rng: Seed, statistic: Callable[[Problem], T]
) -> tuple[list[T], dict[str, int]]:
    values, failures, stream = [], Counter[str](), generator(rng)
    reps = whole_number(reps, "reps", 2)
    check_limit(reps, MAX_REPS, "reps")
    for _ in with_progress(range(reps), reps, None, "fit", PATIENCE):
        try:
            values.append(statistic(_resample(problem, truth, stream)))
        except FIT_ERRORS as error:
            failures[str(error)] += 1
    if failures:
        message = f"{failures.total()} of {reps} replications failed, most often as {failures.most_common(1)[0][0]}"
        if len(values) < 2:
            raise DataError(message)
        warn(message + "; they are left out")
    return values, dict(failures)


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Tabular):
    """What `Results.bootstrap` gives.

    Attributes
    ----------
    param_names : list of str
        The parameters' names.
    params : ndarray
        A row of estimates for each replication that could be fitted.
    failures : dict
        How many others failed, by cause.
    """

    param_names: list[str]
    params: Floats
    failures: dict[str, int]

    @property
    def failed(self) -> int:
        """How many replications failed."""
        return sum(self.failures.values())

    @property
    def bse(self) -> Floats:
        """The standard deviation of each parameter's estimates."""
        return np.asarray(self.params.std(axis=0, ddof=1))

    def cov_params(self) -> Floats:
        """The covariance of the estimates.

        Returns
        -------
        ndarray of shape (p, p)
            Over the replications.
        """
        return np.atleast_2d(np.cov(self.params, rowvar=False))

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Percentile intervals. They stay within the domain if the estimator does.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the confidence level.

        Returns
        -------
        ndarray of shape (p, 2)
            The lower and upper ends.
        """
        return np.asarray(np.quantile(self.params, [fraction(alpha, "alpha") / 2, 1 - alpha / 2], axis=0).T)

    def _table(self) -> tuple[list[str], list[tuple[Any, ...]]]:
        rows = zip(self.param_names, self.params.mean(axis=0), self.bse, *self.conf_int().T, strict=True)
        return ["parameter", "mean", "bse", "lower", "upper"], list(rows)

    def _caption(self) -> list[str]:
        return [f"{len(self.params)} replications, {self.failed} failed"]


def bootstrap(fit: Fit, reps: int, rng: Seed) -> Bootstrap:
    fit.require_estimates("a bootstrap")

    def statistic(other: Problem) -> Floats:
        again = require_usable(estimate_again(other, fit))
        if again.problem.spec.label != fit.problem.spec.label:
            raise DataError("auto chose the other thinning")
        return again.params

    values, failures = _replicate(fit.problem, fit, reps, rng, statistic)
    return Bootstrap(list(fit.problem.spec.names), np.array(values), failures)


@dataclass(frozen=True, repr=False, eq=False)
class ThresholdTest:
    """What `Results.threshold_test` gives.

    Attributes
    ----------
    statistic, pvalue : float
        The likelihood ratio against no threshold, and the share of replications that reach it.
    simulated : ndarray
        Its values on series simulated without a threshold.
    failures : dict
        How many replications failed, by cause.
    """

    statistic: float
    pvalue: float
    simulated: Floats
    failures: dict[str, int]

    def __repr__(self) -> str:
        return f"ThresholdTest(statistic={self.statistic:.4g}, pvalue={self.pvalue:.3g}, reps={len(self.simulated)})"


def threshold_test(fit: Fit, reps: int, rng: Seed) -> ThresholdTest:
    fit.require_estimates("the threshold test")
    regimes, fixed = fit.problem.spec.regimes, fit.fixed_values
    if regimes is None:
        raise UnsupportedError("this model has no threshold to test")
    # Replications start from the null's values, which are their truth.
    null, start = fit_without_regimes(fit.problem, regimes, fixed)
    start[list(fixed)] = list(fixed.values())

    def statistic(other: Problem) -> float:
        switching = require_usable(estimate_again(other, replace(fit, params=start)))
        return max(2 * (switching.llf - fit_without_regimes(other, regimes, fixed)[0].llf), 0.0)

    observed = max(2 * (fit.llf - null.llf), 0.0)
    values, failures = _replicate(fit.problem, null, reps, rng, statistic)
    pvalue = (1 + sum(value >= observed - 1e-7 for value in values)) / (1 + len(values))
    return ThresholdTest(observed, pvalue, np.array(values), failures)
