"""A process with known parameters."""

import numbers
from collections import deque
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from brinar._checks import default_names, fraction, whole_number
from brinar._progress import working
from brinar._typing import Floats, Ints, Seed, TableLike
from brinar.chain import moments, transition
from brinar.chain.burn_in import checked_stationary, sample_from
from brinar.chain.conditions import from_levels, read_transitions
from brinar.chain.distribution import Distribution
from brinar.chain.dynamics import Dynamics
from brinar.chain.forecast import Forecast
from brinar.chain.routes import Origin, checked_sampling, checked_steps, forecast_source
from brinar.chain.stationary import StationaryLaw
from brinar.chain.truncation import checked_bounds, warn_if_short, within_memory
from brinar.data.placing import counts_by_name, one_row
from brinar.errors import ParameterError, UnsupportedError
from brinar.laws.base import Frozen
from brinar.laws.innovations import Innovation
from brinar.laws.thinnings import Thinning
from brinar.terms.covariates import Covariates
from brinar.terms.outside import Outside
from brinar.terms.registry import names_outside_values, process_terms
from brinar.terms.specification import specify
from brinar.terms.threshold import Threshold

if TYPE_CHECKING:
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import LinearOperator


class Process(Frozen):
    """K count series with known parameters, each the survivors of its last count plus an innovation.

    Each innovation mean is ``e * (mu * exp(zeta @ g(last counts)) + delta * L)``, where ``e = exposure * exp(gamma @
    exog)`` and L is the level. In arrays of counts the series lie along the last axis. A process cannot be changed.

    Parameters
    ----------
    thinning : BetaNB, ModifiedNB or Binomial
        How counts carry over.
    innovation : BVNB, BP, NegBin or Poisson
        How new counts arrive.
    high : BetaNB, ModifiedNB or Binomial, optional
        The thinning above `threshold`, of the same kind and with the same l.
    threshold : Threshold, optional
        When `high` applies. If its variable is an array, methods need `threshold_values`.
    feedback : {"identity", "log1p"}, optional
        The function g.
    zeta : array_like of shape (K, K), optional
        Row j has the effects of all last counts on series j.
    gamma : array_like of shape (K, C), optional
        Row j has the effects of C covariates on series j. Methods then need `exog`.
    delta, rho : float or array_like, optional
        The level's weight, at least 0, and its memory, from 0 to below 1: after counts X it is ``rho * L + (1 - rho) *
        X / e``. Methods then need `levels`.
    names : sequence of str, optional
        The series' names; by default series1, series2, ...
    weighted : bool, default False
        Whether the level is the weighted one, which smooths X and e apart. Its smoothed e starts at the first step's.

    Examples
    --------
    >>> process = brinar.Process(brinar.Binomial(0.5), brinar.Poisson(2))
    >>> process.mean()
    array([4.])
    """

    fields = ("thinning", "innovation", "high", "threshold", "feedback", "zeta", "gamma", "delta", "rho", "weighted")

    thinning: Thinning
    innovation: Innovation
    high: Thinning | None
    threshold: Threshold | None
    feedback: str | None
    zeta: Floats | None
    gamma: Floats | None
    delta: Floats | None
    rho: Floats | None
    weighted: bool | None
    names: tuple[str, ...]
    _dynamics: Dynamics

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
        delta: ArrayLike | None = None,
        rho: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        weighted: bool = False,
    ) -> None:
        if not isinstance(thinning, Thinning) or not isinstance(innovation, Innovation):
            raise ParameterError("a process takes a thinning, such as BetaNB, and then an innovation, such as BVNB")
        series = len(innovation.mu)
        if len(thinning.alpha) != series:
            raise ParameterError(f"the thinning has {len(thinning.alpha)} series, but the innovation has {series}")
        labels = default_names(series) if names is None else tuple(map(str, names))
        if len(labels) != series or len(set(labels)) != series:
            raise ParameterError(f"names must be {series} different names, not {names!r:.100}")
        given = thinning, innovation, high, threshold, feedback, zeta, gamma, delta, rho, weighted
        blocks = process_terms(dict(zip(self.fields, given, strict=True)), labels)
        spec = specify(thinning.name, innovation.name, series, getattr(thinning, "l", None), tuple(blocks))
        dynamics = Dynamics(spec, spec.vector(thinning, innovation, blocks), labels)
        # The arguments are kept as attributes, in their checked form.
        outside = Outside(threshold_values=np.reshape(threshold.variable, (-1, 1))) if threshold else Outside()
        self._set(**dict.fromkeys(self.fields) | dynamics.arguments(outside), _dynamics=dynamics)

    @names_outside_values
    def logpmf(
        self, y: ArrayLike, given: ArrayLike, *, levels: ArrayLike | None = None, **outside: TableLike
    ) -> Floats:
        """The log-probability of counts one period after others. It is accurate however small the probability.

        Parameters
        ----------
        y : array_like
            The counts, with the series along the last axis.
        given : array_like
            The last counts, with the series along the last axis.
        levels : array_like, optional
            The level L that goes with the last counts, if the process has `delta`.
        **outside : array_like or data frame, optional
            The covariates, the threshold variable and the exposure, where they apply. Covariates, and an exposure that
            differs between the series, lie along the last axis.

        Returns
        -------
        float or ndarray
            With the leading axes of all arguments, broadcast together.

        Examples
        --------
        >>> process = brinar.Process(brinar.Binomial(0.5), brinar.Poisson(2))
        >>> float(process.logpmf(0, given=0))
        -2.0
        """
        shape, dynamics, last, following, acting = read_transitions(self._dynamics, y, given, levels, outside)
        return dynamics.log_probabilities(last, following, acting).reshape(shape)[()]

    @names_outside_values
    def pmf(self, y: ArrayLike, given: ArrayLike, *, levels: ArrayLike | None = None, **outside: TableLike) -> Floats:
        """The probability of counts one period after others.

        Parameters
        ----------
        y : array_like
            The counts, with the series along the last axis.
        given : array_like
            The last counts, with the series along the last axis.
        levels : array_like, optional
            The level L that goes with the last counts, if the process has `delta`.
        **outside : array_like or data frame, optional
            The covariates, the threshold variable and the exposure, where they apply. Covariates, and an exposure that
            differs between the series, lie along the last axis.

        Returns
        -------
        float or ndarray
            With the leading axes of all arguments, broadcast together.
        """
        return np.exp(self.logpmf(y, given, levels=levels, **outside))

    @names_outside_values
    def simulate(
        self,
        n: int,
        size: int | None = None,
        *,
        start: ArrayLike | None = None,
        rng: Seed = None,
        levels: ArrayLike | None = None,
        **outside: TableLike,
    ) -> Ints:
        """Draw stationary series, or the rows that follow `start`.

        Without `start`, a burn-in is discarded. It repeats the first row of any outside values.

        Parameters
        ----------
        n : int
            The number of rows.
        size : int, optional
            The number of independent paths.
        start : array_like, optional
            The counts before the first row.
        rng : int or numpy.random.Generator, optional
            The seed or source of the random numbers.
        levels : array_like, optional
            The level L that goes with the last counts, if the process has `delta`.
        **outside : array_like or data frame, optional
            The covariates, the threshold variable and the exposure, where they apply, with a row for each new period.
            One row of exposure may stand for all.

        Returns
        -------
        ndarray of int
            Of shape (n, K), or (size, n, K).

        Examples
        --------
        >>> process = brinar.Process(brinar.Binomial(0.5), brinar.Poisson(2))
        >>> process.simulate(100, rng=1).shape
        (100, 1)
        """
        n, paths = whole_number(n, "n"), 1 if size is None else whole_number(size, "size")
        first = None if start is None else one_row(start, self.names, "start")
        dynamics, coming = self._dynamics.under(outside, n)
        if first is not None:
            coming = from_levels(dynamics, coming, levels, first, n)
        elif levels is not None:
            raise ParameterError("levels goes with start: give both, or neither for a burn-in")
        drawn = sample_from(dynamics, n, paths, first, coming, rng)
        return drawn[0] if size is None else drawn

    @property
    def tail_index(self) -> Floats:
        """For each series, the kappa in the stationary P(X > x) ~ x^-kappa. Moments of order kappa or more are inf."""
        self._dynamics.settled("the tail index").require_constant("the tail index")
        return self.thinning.tail_index

    def mean(self) -> Floats:
        """The stationary mean.

        Returns
        -------
        ndarray of shape (K,)
            inf where it does not exist.
        """
        return moments.stationary_mean(checked_stationary(self._dynamics, "the stationary mean"))

    def cov(self, lag: int = 0) -> Floats:
        """The stationary Cov(X[i, t + lag], X[j, t]).

        Parameters
        ----------
        lag : int, default 0
            How many periods apart.

        Returns
        -------
        ndarray of shape (K, K)
            inf where it does not exist.
        """
        dynamics = checked_stationary(self._dynamics, "the stationary covariance")
        if not isinstance(lag, numbers.Integral):
            raise ParameterError(f"lag must be a whole number, not {lag!r}")
        return moments.stationary_cov(dynamics, int(lag))

    def corr(self, lag: int = 0) -> Floats:
        """The stationary correlations that go with `cov`.

        Parameters
        ----------
        lag : int, default 0
            How many periods apart.

        Returns
        -------
        ndarray of shape (K, K)
            NaN for a series whose variance is infinite or 0.
        """
        deviations = np.sqrt(self.cov().diagonal())
        deviations[np.isinf(deviations) | (deviations == 0)] = np.nan
        return np.asarray(self.cov(lag) / np.outer(deviations, deviations))

    def _condition(
        self, x: ArrayLike, steps: int, levels: ArrayLike | None, given: Mapping[str, TableLike]
    ) -> tuple[Dynamics, Ints, Outside, int]:
        steps = checked_steps(steps)
        if steps > 1 and not self._dynamics.spec.is_linear:
            raise UnsupportedError(
                "with a threshold or feedback, moments beyond one step have no closed form; use forecast"
            )
        last = counts_by_name(x, self.names, "x", limited=False)
        dynamics, outside = self._dynamics.under(given, steps)
        return dynamics, last, from_levels(dynamics, outside, levels, last, steps), steps

    @names_outside_values
    def conditional_mean(
        self, x: ArrayLike, steps: int = 1, *, levels: ArrayLike | None = None, **outside: TableLike
    ) -> Floats:
        """The mean some periods after given counts.

        Parameters
        ----------
        x : array_like
            The last counts, with the series along the last axis.
        steps : int, default 1
            How many periods ahead.
        levels : array_like, optional
            The level L that goes with the last counts, if the process has `delta`.
        **outside : array_like or data frame, optional
            The covariates, the threshold variable and the exposure, where they apply, with a row for each new period.
            One row of exposure may stand for all.

        Returns
        -------
        ndarray
            Shaped like `x`.
        """
        condition = self._condition(x, steps, levels, outside)
        return deque(moments.future_means(*condition), maxlen=1)[0]

    @names_outside_values
    def conditional_cov(
        self, x: ArrayLike, steps: int = 1, *, levels: ArrayLike | None = None, **outside: TableLike
    ) -> Floats:
        """The covariance matrix some periods after given counts.

        Parameters
        ----------
        x : array_like
            The last counts, with the series along the last axis.
        steps : int, default 1
            How many periods ahead.
        levels : array_like, optional
            The level L that goes with the last counts, if the process has `delta`.
        **outside : array_like or data frame, optional
            The covariates, the threshold variable and the exposure, where they apply, with a row for each new period.
            One row of exposure may stand for all.

        Returns
        -------
        ndarray of shape (..., K, K)
            With the leading axes of `x`.
        """
        condition = self._condition(x, steps, levels, outside)
        return deque(moments.future_moments(*condition), maxlen=1)[0].cov

    @names_outside_values
    def forecast(
        self,
        steps: int,
        given: ArrayLike,
        M: ArrayLike | None = None,
        *,
        tol: float = 1e-6,
        levels: ArrayLike | None = None,
        paths: int | None = None,
        rng: Seed = None,
        **outside: TableLike,
    ) -> Forecast:
        """The distribution of each of the periods to come.

        With a level, feedback, or a threshold on more than two series, steps after the first are simulated. Without
        `rng` their seed is 0, so the forecast is the same every time.

        Parameters
        ----------
        steps : int
            How many periods ahead.
        given : array_like
            The last counts.
        M : int or array_like, optional
            The largest count to hold, for all series or for each.
        tol : float, default 1e-6
            Without `M`, the probability that may be missing.
        levels : array_like, optional
            The level L that goes with the last counts, if the process has `delta`.
        paths : int, optional
            How many paths to draw where steps must be simulated; by default up to 100,000, or 64,000 with a level.
        rng : int or numpy.random.Generator, optional
            The seed or source of the random numbers.
        **outside : array_like or data frame, optional
            The covariates, the threshold variable and the exposure, where they apply, with a row for each new period.
            One row of exposure may stand for all.

        Returns
        -------
        Forecast
            A `Distribution` for each step.

        Examples
        --------
        >>> process = brinar.Process(brinar.Binomial(0.5), brinar.Poisson(2))
        >>> process.forecast(2, given=10).mean().ravel()
        array([7. , 5.5])
        """
        shown = range(checked_steps(steps))
        dynamics, coming = self._dynamics.under(outside, len(shown))
        last = one_row(given, self.names, "given")
        origin = Origin(last, from_levels(dynamics, coming, levels, last, len(shown)), shown)
        with working("forecasting"):
            return Forecast(forecast_source(dynamics, origin, M, tol, checked_sampling(paths, rng)), shown)

    def stationary(self, M: ArrayLike | None = None, *, tol: float = 1e-6) -> Distribution:
        """The stationary distribution.

        Parameters
        ----------
        M : int or array_like, optional
            The largest count to hold, for all series or for each.
        tol : float, default 1e-6
            Without `M`, how far it may be from the true law in total variation.

        Returns
        -------
        Distribution
            Normalised on 0..M.

        Examples
        --------
        >>> process = brinar.Process(brinar.Binomial(0.5), brinar.Poisson(2))
        >>> process.stationary().median()
        array([4])
        """
        dynamics = checked_stationary(self._dynamics, "the stationary law")
        tol = fraction(tol, "tol")
        with within_memory(), working("solving for the stationary law"):
            law = StationaryLaw(dynamics, None if M is None else checked_bounds(M, len(self.names)), tol)
        if M is None:
            warn_if_short(law.lost_mass(0), tol, law.tops)
        return Distribution(law)

    def transition_matrix(self, M: ArrayLike, drop: float = 1e-12) -> "csr_array":
        """The transition probabilities of one or two series within 0..M.

        Parameters
        ----------
        M : int or array_like
            The largest count to hold, for all series or for each.
        drop : float, default 1e-12
            Entries below this are left out.

        Returns
        -------
        scipy.sparse.csr_array
            Rows are the state left and columns the state reached, where state = x1 * (M2 + 1) + x2.
        """
        if not isinstance(drop, numbers.Real) or not 0 <= float(drop) < 1:
            raise ParameterError(f"drop must be at least 0 and below 1, not {drop!r}")
        dynamics = self._dynamics.settled("a transition matrix")
        return transition.transition_matrix(dynamics, checked_bounds(M, len(self.names)), float(drop))

    def transition_operator(self, M: ArrayLike) -> "LinearOperator":
        """The matrix of `transition_matrix`, never formed.

        Parameters
        ----------
        M : int or array_like
            The largest count to hold, for all series or for each.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            With products from either side.
        """
        dynamics = self._dynamics.settled("a transition matrix")
        return transition.transition_operator(dynamics, checked_bounds(M, len(self.names)))


def process_of(dynamics: Dynamics, outside: Outside, last_levels: Floats | None = None) -> Process:
    """It keeps the user's offsets, and is given all their regressors as one exog."""
    process, spec = Process(**dynamics.arguments(outside)), dynamics.spec
    exog = Covariates(len(spec.covariate_names), known_as=tuple(spec.covariate_names))
    terms = dict.fromkeys(exog if term in spec.regressors else term for term in spec.terms if term is not spec.pattern)
    spec = dynamics_of(process).spec.changed(terms=tuple(terms))
    process._set(_dynamics=Dynamics(spec, dynamics.params.copy(), dynamics.names, last_levels))  # noqa: SLF001
    return process


def dynamics_of(process: Process) -> Dynamics:
    return process._dynamics  # noqa: SLF001
