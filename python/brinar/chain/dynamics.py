"""A process's parts, and the laws that they give to each period."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from brcore.chain.simulate import sample_paths
from brcore.likelihood.kernel import Likelihood
from brinar._checks import default_names, generator, one_of, real_array, series_position
from brinar._limits import MAX_SIMULATED_VALUES, check_limit
from brinar._typing import Bools, Floats, Ints, Seed
from brinar.errors import DataError, LimitError, ParameterError, UnsupportedError
from brinar.laws.base import Frozen
from brinar.laws.innovations import Innovation
from brinar.laws.thinnings import Thinning
from brinar.terms.threshold import RULES, Threshold

FEEDBACKS = (None, "identity", "log1p")
_MAX_BURN_IN = 100_000_000


class Drivers(NamedTuple):
    """What acts on some periods from outside, with a row for each."""

    covariates: Floats | None = None
    regimes: Bools | None = None

    def rows(self, chosen: Any) -> "Drivers":
        return Drivers(*(None if values is None else values[chosen] for values in self))


class Dynamics(Frozen):
    """Validated parts of a process. `Process` adds the public methods."""

    fields = ("thinning", "innovation", "high", "threshold", "feedback", "zeta", "gamma")

    thinning: Thinning
    innovation: Innovation
    high: Thinning | None
    threshold: Threshold | None
    feedback: str | None
    zeta: Floats | None
    gamma: Floats | None
    names: tuple[str, ...]

    def __init__(
        self,
        thinning: Thinning,
        innovation: Innovation,
        high: Thinning | None = None,
        *,
        threshold: Threshold | None = None,
        feedback: str | None = None,
        zeta: ArrayLike | None = None,
        gamma: ArrayLike | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        if not isinstance(thinning, Thinning) or not isinstance(innovation, Innovation):
            raise ParameterError("a process takes a thinning, such as BetaNB, and then an innovation, such as BVNB")
        series = len(innovation.mu)
        if len(thinning.alpha) != series:
            raise ParameterError(f"the thinning has {len(thinning.alpha)} series, but the innovation has {series}")
        labels = default_names(series) if names is None else tuple(map(str, names))
        if len(labels) != series or len(set(labels)) != series:
            raise ParameterError(f"names must be {series} different names, not {names!r:.100}")
        one_of(feedback, FEEDBACKS, "feedback")
        if (feedback is None) != (zeta is None):
            raise ParameterError("feedback and zeta go together: give both or neither")
        self._set(
            thinning=thinning,
            innovation=innovation,
            high=high,
            threshold=_checked_threshold(threshold, thinning, high, labels),
            feedback=feedback,
            zeta=_effects(zeta, "zeta", series, series),
            gamma=_effects(gamma, "gamma", series, None),
            names=labels,
        )

    @property
    def _series(self) -> int:
        return len(self.names)

    @property
    def _thinnings(self) -> list[Thinning]:
        return [self.thinning] if self.high is None else [self.thinning, self.high]

    @property
    def _switches_itself(self) -> bool:
        return self.threshold is not None and not self.threshold._is_external

    @property
    def _series_interact(self) -> bool:
        """Whether a series' step depends on the others' counts, so that it is no Markov chain alone."""
        return self._switches_itself or self.feedback is not None

    def _require_constant(self, what: str, advice: str = "use simulate or forecast") -> None:
        present = {"a threshold": self.threshold, "feedback": self.feedback, "covariates": self.gamma}
        if options := [name for name, value in present.items() if value is not None]:
            raise UnsupportedError(f"{what} has no closed form with {' and '.join(options)}; {advice}")

    def _require_stationary(self, what: str) -> None:
        self._require_constant(what)
        self._require_contraction()

    def _require_contraction(self) -> None:
        """No option can make a series stationary if it fails to forget its past in every regime."""
        growing = [(thinning._contraction() >= 1) | (thinning.tail_index <= 0) for thinning in self._thinnings]
        for j in np.flatnonzero(np.all(growing, axis=0)).tolist():
            raise ParameterError(
                f"the process has no stationary law: {self.thinning._stationarity_condition(j)} ({self.names[j]})"
            )

    def _vector(self) -> Floats:
        """The parameters in the kernel's order."""
        optional = (None if self.high is None else self.high._coefficients, self.zeta, self.gamma)
        parts = [self.thinning._coefficients, self.innovation.mu, self.innovation._dependence]
        return np.concatenate(parts + [part.ravel() for part in optional if part is not None])

    def _drivers(self, exog: ArrayLike | None, threshold_values: ArrayLike | None, rows: int) -> Drivers:
        external = self.threshold is not None and self.threshold._is_external
        covariates = outside_values(exog, "exog", rows, 0 if self.gamma is None else self.gamma.shape[1])
        levels = outside_values(threshold_values, "threshold_values", rows, int(external))
        return Drivers(covariates, None if levels is None else levels[:, 0] > self._r)

    @property
    def _r(self) -> float:
        return 0.0 if self.threshold is None or self.threshold.r is None else self.threshold.r

    def _regimes(self, last: Ints, drivers: Drivers) -> Bools | None:
        if self.threshold is None or self.threshold._is_external:
            return drivers.regimes
        return self.threshold._level(last) > self._r

    def _scales(self, last: Ints | None, drivers: Drivers) -> Floats | float:
        """What feedback and covariates multiply the innovation means by."""
        logs: Any = 0.0
        if self.zeta is not None and last is not None:
            logs = (np.log1p(last) if self.feedback == "log1p" else last) @ self.zeta.T
        if self.gamma is not None and drivers.covariates is not None:
            logs = logs + drivers.covariates @ self.gamma.T
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(logs))

    def _log_probabilities(self, last: Ints, following: Ints, drivers: Drivers) -> Floats:
        kernel = Likelihood(
            last,
            following,
            self.thinning.name,
            self.innovation.name,
            self.thinning._l,
            regimes=self._regimes(last, drivers),
            feedback=self.feedback,
            covariates=drivers.covariates,
        )
        return np.minimum(kernel.loglikeobs(self._vector()), 0)

    def _burn_in(self) -> tuple[Ints, int]:
        """Where to start a stationary path, and how many rows make it forget that."""
        rates = np.array([thinning._contraction() for thinning in self._thinnings])
        self._require_contraction()
        slowest = rates[rates < 1].max(initial=0)
        rows = 1 + int(32 / -np.log(max(slowest, 1e-20))) + 1000 * self._series_interact
        check_limit(rows, _MAX_BURN_IN, "the burn-in that a stationary start needs", "give start")
        return np.zeros(self._series, dtype=np.int64), rows

    def _sample(
        self, rows: int, paths: int, start: Ints | None, drivers: Drivers, rng: Seed, *, saturate: bool = False
    ) -> Ints:
        check_limit(rows * paths * self._series, MAX_SIMULATED_VALUES, "the number of counts to simulate")
        start, burn_in = self._burn_in() if start is None else (start, 0)
        variable = None if self.threshold is None else self.threshold.variable
        try:
            return sample_paths(
                generator(rng).bit_generator,
                self.thinning.name,
                self.innovation.name,
                self.thinning._l,
                self._vector(),
                start,
                paths,
                rows,
                burn_in,
                rule=None if isinstance(variable, np.ndarray) else variable,
                threshold=self._r,
                regimes=drivers.regimes,
                feedback=self.feedback,
                covariates=drivers.covariates,
                saturate=saturate,
            )
        except OverflowError as error:
            where = f"at row {error.args[0]}" if error.args[0] >= 0 else "before its first row"
            advice = '; feedback="log1p" is more stable' if self.feedback == "identity" else ""
            raise LimitError(f"the simulated series exploded {where}, passing 9e15{advice}") from None


def outside_values(
    values: ArrayLike | None, name: str, rows: int, columns: int, *, allow_missing: bool = False
) -> Floats | None:
    """Finite values with a row for each new period, or None if the process takes none."""
    if not columns:
        if values is not None:
            raise ParameterError(f"{name} was given, but this model does not use it")
        return None
    if values is None:
        raise DataError(f"this model needs {name}, with a row for each of the {rows} new periods")
    array = real_array(values, name, DataError)
    if array.shape != (rows, columns) and not (
        array.ndim < 2 and 1 in (rows, columns) and array.size == rows * columns
    ):
        raise DataError(f"{name} must have shape ({rows}, {columns}), a row for each new period, not {array.shape}")
    array = array.reshape(rows, columns)
    for row, column in np.argwhere(np.isinf(array) if allow_missing else ~np.isfinite(array))[:1]:
        raise DataError(f"{name} must be finite, but has {array[row, column]} in row {row}, column {column}")
    return array


def _effects(values: ArrayLike | None, name: str, series: int, columns: int | None) -> Floats | None:
    if values is None:
        return None
    array = real_array(values, name)
    if series == 1 and array.ndim < 2:
        array = array.reshape(1, -1)
    if array.ndim != 2 or array.shape != (series, columns or array.shape[1]) or not array.size:
        raise ParameterError(f"{name} must have shape ({series}, {columns or 'covariates'}), not {array.shape}")
    if not np.isfinite(array).all():
        raise ParameterError(f"{name} must be finite")
    return array


def _checked_threshold(
    threshold: Threshold | None, low: Thinning, high: Thinning | None, names: Sequence[str]
) -> Threshold | None:
    if threshold is None and high is None:
        return None
    if not isinstance(threshold, Threshold) or high is None:
        raise ParameterError("high and threshold go together: give a second thinning and a Threshold")
    if threshold.r is None:
        raise ParameterError("a process needs the threshold's r; only a Model can estimate it")
    if type(high) is not type(low) or len(high.alpha) != len(low.alpha) or high._l != low._l:
        raise ParameterError(f"high must be a {type(low).__name__} with as many series and, if it has one, the same l")
    return by_position(threshold, names)


def by_position(threshold: Threshold, names: Sequence[str]) -> Threshold:
    """The threshold, with any series that it names given by position."""
    if threshold._is_external or threshold.variable in RULES:
        return threshold
    return Threshold(series_position(threshold.variable, names), threshold.r)
