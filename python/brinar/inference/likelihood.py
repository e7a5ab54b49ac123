"""Data and a family, prepared once for many evaluations of the likelihood."""

import copy
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from brcore.likelihood.kernel import Likelihood
from brinar._checks import real_array, whole_number
from brinar._typing import Bools, Floats, Ints
from brinar.chain.dynamics import Drivers, by_position, outside_values
from brinar.data.counts import Counts, place
from brinar.errors import DataError, ParameterError, UnsupportedError
from brinar.inference.covariates import Covariates, check_not_collinear, on_periods, parse_season, read_outside
from brinar.inference.family import L_RANGE, Family, family_of
from brinar.terms.threshold import Threshold

_NO_COVARIATES = Covariates()


class PreparedData:
    """The part of a `Model` that needs no estimator. It is never changed, so threads may share it."""

    _counts: Counts
    _family: Family
    _covariates: Covariates
    threshold: Threshold | None

    def __init__(
        self,
        data: Any,
        thinning: str = "beta-nb",
        *,
        innovation: str = "bvnb",
        l: float | tuple[float, float] = L_RANGE,
        exog: Any = None,
        season: float | tuple[float, int] | None = None,
        trend: bool = False,
        feedback: str | None = None,
        threshold: Threshold | None = None,
    ) -> None:
        counts, positions = Counts.parse(data)
        rows, given = len(counts.values), len(counts.values if positions is None else positions)
        covariates = _NO_COVARIATES
        if not isinstance(trend, bool | np.bool_):
            raise ParameterError(f"trend must be True or False, not {trend!r}")
        if exog is not None or season is not None or trend:
            exog = on_periods(exog, getattr(data, "index", None), "exog")
            table = None if exog is None else read_outside(exog, "exog", given)
            values = None if table is None else place(table.values, positions, rows)
            covariates = Covariates(values, None if table is None else table.names, parse_season(season), bool(trend))
        if threshold is not None:
            if not isinstance(threshold, Threshold):
                raise ParameterError(f"threshold must be a brinar.Threshold, not {threshold!r}")
            threshold = by_position(threshold, counts.names)
            if threshold._is_external:
                levels = read_outside(threshold.variable, "the threshold variable", given).values[:, 0]
                threshold = Threshold(place(levels, positions, rows), threshold.r)
        regimes, columns = 1 if threshold is None else 2, 0 if covariates is _NO_COVARIATES else len(covariates.names)
        family = family_of(thinning, innovation, len(counts.names), l, regimes, feedback, columns)
        self._prepare(counts, family, covariates, threshold)
        if self._design is not None and len(self._design) > columns:
            check_not_collinear(self._design, covariates.names)

    def _prepare(self, counts: Counts, family: Family, covariates: Covariates, threshold: Threshold | None) -> None:
        self._counts, self._family, self._covariates, self.threshold = counts, family, covariates, threshold
        design = covariates.rows(1, len(counts.values))
        levels: Any = None
        if threshold is not None:
            levels = threshold.variable[1:] if threshold._is_external else threshold._level(counts.values[:-1])  # type: ignore[index]
        # Which transitions are used: a slice of all of them, or a mask.
        self._used: slice | Bools = slice(None)
        if counts.missing is not None or design is not None or levels is not None:
            complete = counts.complete()
            outside = np.column_stack([np.zeros(len(complete) - 1), *(a for a in (design, levels) if a is not None)])
            self._used = complete[:-1] & complete[1:] & ~np.isnan(outside).any(axis=1)
        self._last: Ints = counts.values[:-1][self._used]
        self._following: Ints = counts.values[1:][self._used]
        self._design = None if design is None else design[self._used]
        self._levels: Floats | None = None if levels is None else levels[self._used]
        if not len(self._last):
            raise DataError("too few rows: the data has no two complete rows in a row, so no transition to model")
        self.__dict__.pop("_kernel", None)

    def _with(
        self,
        *,
        counts: Counts | None = None,
        family: Family | None = None,
        covariates: Covariates | None = None,
        threshold: Threshold | None = None,
    ) -> Self:
        """A model with some parts replaced. A family with one regime drops the threshold."""
        other, family = copy.copy(self), family or self._family
        threshold = (threshold or self.threshold) if family.regimes == 2 else None
        other._prepare(counts or self._counts, family, covariates or self._covariates, threshold)
        return other

    def _head(self, rows: int) -> Self:
        threshold = self.threshold
        if threshold is not None and isinstance(threshold.variable, np.ndarray):
            threshold = Threshold(threshold.variable[:rows], threshold.r)
        return self._with(counts=self._counts.head(rows), covariates=self._covariates.head(rows), threshold=threshold)

    def _outside_extended(
        self, positions: Ints, exog: Any, threshold_values: Any, *, complete: bool
    ) -> tuple[Covariates, Threshold | None]:
        """The covariates and the threshold, with values for new rows at these positions after the data."""
        threshold, periods = self.threshold, self._counts.periods
        if periods.dated and (exog is not None or threshold_values is not None):
            index = periods.index(len(periods), len(periods) + int(positions.max()) + 1)[positions]
            exog = on_periods(exog, index, "exog")
            threshold_values = on_periods(threshold_values, index, "threshold_values")
        external = int(threshold is not None and threshold._is_external)
        levels = outside_values(
            threshold_values, "threshold_values", len(positions), external, allow_missing=not complete
        )
        if threshold is not None and levels is not None:
            placed = place(levels[:, 0], positions, int(positions.max()) + 1)
            threshold = Threshold(np.concatenate([threshold.variable, placed]), threshold.r)
        return self._covariates.extended(exog, positions, complete=complete), threshold

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_kernel"}

    @property
    def _drivers(self) -> Drivers:
        """What acts on the transitions that are used."""
        if self.threshold is None or self._levels is None:
            return Drivers(self._design)
        if self.threshold.r is None:
            raise UnsupportedError("the likelihood needs the threshold's r: give it, or fit and use res.model")
        return Drivers(self._design, self._levels > self.threshold.r)

    @cached_property
    def _kernel(self) -> Likelihood:
        return self._kernel_with(self._design)

    def _kernel_with(self, covariates: Floats | None) -> Likelihood:
        family, regimes = self._family, self._drivers.regimes
        return Likelihood(
            self._last,
            self._following,
            family.thinning.name,
            family.innovation.name,
            family.l,
            regimes=regimes,
            feedback=family.feedback,
            covariates=covariates,
        )

    def _by_row(self, values: Floats) -> Floats:
        """Values of the transitions used, with NaN for those left out."""
        out = np.full((len(self._counts.values) - 1, *values.shape[1:]), np.nan)
        out[self._used] = values
        return out

    @property
    def param_names(self) -> list[str]:
        return list(self._family.names)

    @property
    def names(self) -> tuple[str, ...]:
        """The series' names."""
        return self._counts.names

    @property
    def covariate_names(self) -> list[str]:
        """What gamma1_1, gamma1_2, ... multiply."""
        return self._covariates.names

    @property
    def thinning(self) -> str:
        return self._family.thinning.name

    @property
    def innovation(self) -> str:
        return self._family.innovation.name

    @property
    def data(self) -> Floats:
        """The counts, with a row for each period and NaN where missing."""
        return self._counts.with_nan()

    @property
    def index(self) -> Any:
        """The period of each row of `data`."""
        return self._counts.periods.index()

    def _vector(self, params: Any, name: str = "params", most_axes: int = 1) -> Floats:
        vector = real_array(params, name)
        if not 1 <= vector.ndim <= most_axes or vector.shape[-1] != len(self._family.names):
            raise ParameterError(
                f"{name} must have {len(self._family.names)} values, for {', '.join(self._family.names):.200}, "
                f"but its shape is {vector.shape}"
            )
        return vector

    def loglike(self, params: ArrayLike, workers: int = 1) -> Any:
        """The log-likelihood of one parameter vector, or of each row of a batch. It is -inf outside the domain.

        `workers` threads share a batch, and give the same values as one.
        """
        if workers == 1:
            try:
                return self._kernel.loglike(params)
            except (TypeError, ValueError):
                pass  # the checks below name the cause
        batch, workers = self._vector(params, most_axes=2), whole_number(workers, "workers")
        if batch.ndim == 1 or len(batch) < 2:
            return self._kernel.loglike(batch)
        # Many pieces let the threads finish together. Only this thread hears Ctrl-C, so it tells the others.
        pieces, stop = np.array_split(batch, min(len(batch), 16 * workers)), np.zeros(1, dtype=bool)
        with ThreadPoolExecutor(min(workers, len(pieces))) as pool:
            try:
                return np.concatenate(list(pool.map(self._kernel.loglike, pieces, [stop] * len(pieces))))
            finally:
                stop[0] = True

    def loglikeobs(self, params: ArrayLike) -> Floats:
        """The log-probability of each of the n - 1 transitions, with NaN for those left out."""
        return self._by_row(self._kernel.loglikeobs(self._vector(params)))

    def score(self, params: ArrayLike) -> Floats:
        """The gradient of the log-likelihood. It is one-sided on a bound, and NaN where the likelihood is zero."""
        try:
            return self._kernel.derivatives(params, False)[1]
        except (TypeError, ValueError):
            return self._kernel.derivatives(self._vector(params), False)[1]

    def hessian(self, params: ArrayLike) -> Floats:
        """The matrix of second derivatives of the log-likelihood."""
        hessian = self._kernel.derivatives(self._vector(params))[2]
        return np.asarray((hessian + hessian.T) / 2)
