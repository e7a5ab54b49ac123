"""A process with known parameters."""

import numbers
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from brinar._checks import by_name, count_array, fraction, one_row, real_array, whole_number
from brinar._limits import MAX_CELLS, MAX_STEPS, check_limit
from brinar._typing import Floats, Ints, Seed
from brinar.chain import moments, transition
from brinar.chain.distribution import Distribution, Source
from brinar.chain.dynamics import Drivers, Dynamics
from brinar.chain.exact import ExactForecast
from brinar.chain.forecast import Forecast
from brinar.chain.simulated import SimulatedForecast, default_paths
from brinar.chain.stationary import StationaryLaw
from brinar.chain.switching import SwitchingForecast
from brinar.chain.truncation import checked_bounds, warn_if_short, within_memory
from brinar.errors import DataError, ParameterError, UnsupportedError


class Process(Dynamics):
    """K count series, each the survivors of its last count plus an innovation.

    `high` is the thinning above `threshold`. Each innovation mean is multiplied by exp(zeta @ g(last counts) + gamma @
    covariates), where `feedback` names g. Arrays of counts have the series along their last axis. A process with
    `gamma` needs `exog`, and one whose threshold variable is an array needs `threshold_values`, for each new period.
    """

    def logpmf(
        self,
        y: ArrayLike,
        given: ArrayLike,
        *,
        exog: ArrayLike | None = None,
        threshold_values: ArrayLike | None = None,
    ) -> Any:
        """The log-probability of the counts y one period after `given`, broadcast over their leading axes."""
        following = count_array(by_name(y, self.names), self._series, "y")
        last = count_array(by_name(given, self.names), self._series, "given")
        covariates = None if exog is None else np.atleast_1d(real_array(exog, "exog", DataError))
        levels = (
            None if threshold_values is None else real_array(threshold_values, "threshold_values", DataError)[..., None]
        )
        if covariates is not None and self.gamma is not None and self.gamma.shape[1] == 1 != covariates.shape[-1]:
            covariates = covariates[..., None]
        arrays = following, last, covariates, levels
        try:
            shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays if array is not None))
        except ValueError:
            shapes = ", ".join(str(array.shape) for array in arrays if array is not None)
            raise DataError(f"the leading axes of y, given and any outside values do not broadcast: {shapes}") from None
        check_limit(np.prod(shape, dtype=float) * self._series, MAX_CELLS, "the number of counts in y")
        flat: list[Any] = [
            None if array is None else np.broadcast_to(array, (*shape, array.shape[-1])).reshape(-1, array.shape[-1])
            for array in arrays
        ]
        drivers = self._drivers(flat[2], flat[3], len(flat[0]))
        return self._log_probabilities(flat[1], flat[0], drivers).reshape(shape)[()]

    def pmf(
        self,
        y: ArrayLike,
        given: ArrayLike,
        *,
        exog: ArrayLike | None = None,
        threshold_values: ArrayLike | None = None,
    ) -> Any:
        """The probability of the counts y one period after `given`, broadcast over their leading axes."""
        return np.exp(self.logpmf(y, given, exog=exog, threshold_values=threshold_values))

    def simulate(
        self,
        n: int,
        size: int | None = None,
        *,
        start: ArrayLike | None = None,
        rng: Seed = None,
        exog: ArrayLike | None = None,
        threshold_values: ArrayLike | None = None,
    ) -> Ints:
        """Counts of shape (n, K), or (size, n, K): stationary, or the n rows after `start`.

        Without `start`, a burn-in is discarded. It repeats the first row of any `exog` and `threshold_values`.
        """
        n, paths = whole_number(n, "n"), 1 if size is None else whole_number(size, "size")
        first = None if start is None else one_row(start, self.names, "start")
        drawn = self._sample(n, paths, first, self._drivers(exog, threshold_values, n), rng)
        return drawn[0] if size is None else drawn

    @property
    def tail_index(self) -> Floats:
        """For each series, the kappa in the stationary P(X > x) ~ x^-kappa. Moments of order kappa or more are inf."""
        self._require_constant("the tail index")
        return self.thinning.tail_index

    def mean(self) -> Floats:
        """The stationary mean, which is inf where it does not exist."""
        self._require_stationary("the stationary mean")
        return moments.stationary_mean(self)

    def cov(self, lag: int = 0) -> Floats:
        """The stationary Cov(X[i, t + lag], X[j, t]), which is inf where it does not exist."""
        self._require_stationary("the stationary covariance")
        if not isinstance(lag, numbers.Integral):
            raise ParameterError(f"lag must be a whole number, not {lag!r}")
        return moments.stationary_cov(self, int(lag))

    def corr(self, lag: int = 0) -> Floats:
        """The stationary correlations of `cov(lag)`, which are NaN for a series whose variance is infinite or 0."""
        deviations = np.sqrt(self.cov().diagonal())
        deviations[np.isinf(deviations) | (deviations == 0)] = np.nan
        return np.asarray(self.cov(lag) / np.outer(deviations, deviations))

    def _condition(
        self, x: ArrayLike, steps: int, exog: ArrayLike | None, threshold_values: ArrayLike | None
    ) -> tuple[Ints, Drivers, int]:
        steps = _checked_steps(steps)
        if steps > 1 and self._series_interact:
            raise UnsupportedError(
                "with a threshold or feedback, moments beyond one step have no closed form; use forecast"
            )
        given = count_array(by_name(x, self.names), self._series, "x", limited=False)
        return given, self._drivers(exog, threshold_values, steps), steps

    def conditional_mean(
        self, x: ArrayLike, steps: int = 1, *, exog: ArrayLike | None = None, threshold_values: ArrayLike | None = None
    ) -> Floats:
        """The mean `steps` periods after the counts x."""
        return deque(moments.future_means(self, *self._condition(x, steps, exog, threshold_values)), maxlen=1)[0]

    def conditional_cov(
        self, x: ArrayLike, steps: int = 1, *, exog: ArrayLike | None = None, threshold_values: ArrayLike | None = None
    ) -> Floats:
        """The covariance matrix `steps` periods after the counts x."""
        given, drivers, steps = self._condition(x, steps, exog, threshold_values)
        check_limit(given.size * self._series, MAX_CELLS, "the number of covariances")
        return deque(moments.future_moments(self, given, drivers, steps), maxlen=1)[0][1]

    def forecast(
        self,
        steps: int,
        given: ArrayLike,
        M: ArrayLike | None = None,
        *,
        tol: float = 1e-6,
        exog: ArrayLike | None = None,
        threshold_values: ArrayLike | None = None,
        paths: int | None = None,
        rng: Seed = None,
    ) -> Forecast:
        """The distribution of each of the periods after `given`, on 0..M. By default M grows until `tol` is met.

        Under feedback, or a threshold with more than two series, steps after the first are simulated from `paths`
        paths. Without `rng` the seed is 0, so the forecast is the same every time.
        """
        steps = _checked_steps(steps)
        drivers = self._drivers(exog, threshold_values, steps)
        return self._forecast(range(steps), one_row(given, self.names, "given"), drivers, M, tol, paths, rng)

    def _forecast(
        self,
        shown: range,
        given: Ints,
        drivers: Drivers,
        M: ArrayLike | None = None,
        tol: float = 1e-6,
        paths: int | None = None,
        rng: Seed = None,
        index: Callable[[], Any] | None = None,
    ) -> Forecast:
        steps, tol = _checked_steps(shown.stop), fraction(tol, "tol")
        tops = None if M is None else checked_bounds(M, self._series)
        paths = default_paths(steps, self._series) if paths is None else whole_number(paths, "paths", 2)
        source: Source
        with within_memory():
            if steps == 1 or not self._series_interact:
                source = ExactForecast(self, given, drivers, steps, tops, tol)
            elif self.feedback is None and self._series <= 2:
                source = SwitchingForecast(self, given, drivers, steps, tops, tol)
            else:
                source = SimulatedForecast(self, given, drivers, steps, tops, tol, paths, 0 if rng is None else rng)
        if M is None:
            worst = max(shown, key=source.lost_mass)
            warn_if_short(source.lost_mass(worst), tol, source.bounds(worst), simulated=source.paths(worst) > 0)
        return Forecast(source, shown, index)

    def stationary(self, M: ArrayLike | None = None, *, tol: float = 1e-6) -> Distribution:
        """The stationary distribution on 0..M. By default M grows until it is within `tol` in total variation."""
        self._require_stationary("the stationary law")
        tol = fraction(tol, "tol")
        with within_memory():
            law = StationaryLaw(self, None if M is None else checked_bounds(M, self._series), tol)
        if M is None:
            warn_if_short(law.lost_mass(0), tol, law.tops)
        return Distribution(law)

    def transition_matrix(self, M: ArrayLike, drop: float = 1e-12) -> Any:
        """The transition probabilities within 0..M as a `scipy.sparse.csr_array`, without entries below `drop`.

        Rows are the state left and columns the state reached, where state = x1 * (M2 + 1) + x2.
        """
        if not isinstance(drop, numbers.Real) or not 0 <= float(drop) < 1:
            raise ParameterError(f"drop must be at least 0 and below 1, not {drop!r}")
        return transition.transition_matrix(self, checked_bounds(M, self._series), float(drop))

    def transition_operator(self, M: ArrayLike) -> Any:
        """The matrix of `transition_matrix` as a `LinearOperator`, with products from either side, never formed."""
        return transition.transition_operator(self, checked_bounds(M, self._series))


def _checked_steps(steps: int) -> int:
    steps = whole_number(steps, "steps")
    check_limit(steps, MAX_STEPS, "the number of steps")
    return steps
