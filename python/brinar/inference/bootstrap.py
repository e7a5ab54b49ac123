"""The parametric bootstrap: standard errors and intervals that hold near a bound, and the test for a threshold."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from brinar._checks import fraction, generator, whole_number
from brinar._tables import Tabular
from brinar._typing import Floats, Seed
from brinar._warn import warn
from brinar.chain.dynamics import Drivers
from brinar.chain.process import Process
from brinar.data.counts import Counts, Table
from brinar.errors import DataError, LimitError, ParameterError, UnsupportedError
from brinar.inference.estimate import Estimate
from brinar.inference.estimators import estimate_again, fixed_values
from brinar.inference.likelihood import PreparedData
from brinar.inference.thresholds import fit_without_threshold

T = TypeVar("T")
FIT_ERRORS = (DataError, LimitError, ParameterError)


def require_usable(found: Estimate) -> Estimate:
    """Raise for an estimate that a simulation study must count as a failure."""
    if not found.converged:
        raise DataError("the search for the maximum did not converge")
    if not np.isfinite(found.params).all():
        raise DataError("an estimate is not finite")
    return found


def _resample(model: PreparedData, process: Process, rng: np.random.Generator) -> PreparedData:
    """The model on counts simulated from its first complete row, with the same cells missing."""
    counts, threshold = model._counts, process.threshold
    first, rows = int(counts.complete().argmax()), len(counts.values)
    design = model._covariates.rows(first + 1, rows)
    if design is not None and model._design is not None:
        design = np.where(np.isnan(design), model._design.mean(axis=0), design)
    outside = threshold is not None and isinstance(threshold.variable, np.ndarray)
    regimes = threshold.variable[first + 1 :] > process._r if threshold and outside else None  # type: ignore[index, operator]
    values = counts.with_nan()
    drawn = process._sample(rows - first - 1, 1, counts.values[first], Drivers(design, regimes), rng)[0]
    values[first + 1 :] = np.where(np.isnan(values[first + 1 :]), np.nan, drawn)
    return model._with(counts=Counts.on_calendar(Table(values, counts.names, None), counts.periods))


def _replicate(
    model: PreparedData, process: Process, reps: int, rng: Seed, statistic: Callable[[PreparedData], T]
) -> tuple[list[T], dict[str, int]]:
    values, failures, stream = [], Counter[str](), generator(rng)
    for _ in range(whole_number(reps, "reps", 2)):
        try:
            values.append(statistic(_resample(model, process, stream)))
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
    """`params` has a row for each replication that could be fitted, and `failures` counts the others by cause."""

    param_names: list[str]
    params: Floats
    failures: dict[str, int]

    @property
    def failed(self) -> int:
        return sum(self.failures.values())

    @property
    def bse(self) -> Floats:
        return np.asarray(self.params.std(axis=0, ddof=1))

    def cov_params(self) -> Floats:
        return np.atleast_2d(np.cov(self.params, rowvar=False))

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Percentile intervals, as (p, 2). They stay within the domain if the estimator does."""
        return np.asarray(np.quantile(self.params, [fraction(alpha, "alpha") / 2, 1 - alpha / 2], axis=0).T)

    def _table(self) -> tuple[list[str], list[tuple[Any, ...]]]:
        rows = zip(self.param_names, self.params.mean(axis=0), self.bse, *self.conf_int().T, strict=True)
        return ["parameter", "mean", "bse", "lower", "upper"], list(rows)

    def _caption(self) -> list[str]:
        return [f"{len(self.params)} replications, {self.failed} failed"]


def bootstrap(model: PreparedData, found: Estimate, process: Process, reps: int, rng: Seed) -> Bootstrap:
    def statistic(other: PreparedData) -> Floats:
        return require_usable(estimate_again(other, found)[1]).params

    values, failures = _replicate(model, process, reps, rng, statistic)
    return Bootstrap(model.param_names, np.array(values), failures)


@dataclass(frozen=True, repr=False, eq=False)
class ThresholdTest:
    """The likelihood-ratio statistic against no threshold, and its values on series simulated without one."""

    statistic: float
    pvalue: float
    simulated: Floats
    failures: dict[str, int]

    def __repr__(self) -> str:
        return f"ThresholdTest(statistic={self.statistic:.4g}, pvalue={self.pvalue:.3g}, reps={len(self.simulated)})"


def threshold_test(model: PreparedData, found: Estimate, reps: int, rng: Seed) -> ThresholdTest:
    if model.threshold is None:
        raise UnsupportedError("this model has no threshold to test")
    fixed = fixed_values(model, found)
    plain, null = fit_without_threshold(model, fixed)
    # Replications start from the null's values, which are their truth.
    family = model._family
    pattern = replace(found, params=np.insert(null.params, family.high.start, null.params[family.low]))
    pattern.params[list(fixed)] = list(fixed.values())

    def statistic(other: PreparedData) -> float:
        gain = require_usable(estimate_again(other, pattern)[1]).llf - fit_without_threshold(other, fixed)[1].llf
        return max(2 * gain, 0.0)

    observed = max(2 * (found.llf - null.llf), 0.0)
    values, failures = _replicate(model, plain._family.process(null.params, None, model.names), reps, rng, statistic)
    pvalue = (1 + sum(value >= observed - 1e-7 for value in values)) / (1 + len(values))
    return ThresholdTest(observed, pvalue, np.array(values), failures)
