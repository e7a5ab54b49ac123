"""A model, which is data and a specification ready to be evaluated or fitted, and the results that lead back to it."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from brinar._checks import one_of, real_array, whole_number
from brinar._progress import working
from brinar._typing import Floats, Labels, Seed, TableLike
from brinar.chain.domain import check_in_domain
from brinar.chain.forecast import Forecast
from brinar.data.counts import Counts
from brinar.data.long import widened
from brinar.data.periods import Calendar
from brinar.data.placing import in_parameter_order
from brinar.errors import ParameterError
from brinar.inference import saved
from brinar.inference.batches import MAX_WORKERS, evaluate
from brinar.inference.cml import fixed_positions
from brinar.inference.common import with_common_learnt
from brinar.inference.estimators import METHODS, estimate
from brinar.inference.fit import Fit
from brinar.inference.given import fit_at, fit_of_draws
from brinar.inference.problem import GAPS, Problem
from brinar.inference.profile import Profile, profile_l
from brinar.inference.results import BaseResults
from brinar.terms.registry import model_terms, names_outside_values, outside_values
from brinar.terms.specification import L_RANGE, specify
from brinar.terms.threshold import Threshold

# These go straight to the core, since they can hold no names of parameters.
_UNNAMED = (np.ndarray, list, tuple)


class Model:
    """Count series and the family of processes to describe them. It never changes, so threads may share it.

    Parameters
    ----------
    data : array_like, mapping, data frame or Long
        Counts of shape (n, K), or (n,) for one series. A column of dates or years dates the rows. Transitions that
        touch a missing value or a gap in the dates are left out.
    thinning : {"beta-nb", "modified-nb", "binomial"}, default "beta-nb"
        How counts carry over.
    innovation : {"bvnb", "bp", "negbin", "poisson"}, default "bvnb"
        How new counts arrive.
    l : float or (float, float), default (2, 10000)
        Under "beta-nb", a number fixes l and a pair is the range to estimate it in.
    exog : array_like or data frame, optional
        Covariates of the innovation means, matched to the data by period or else by position. Row t acts on the
        transition into row t. A categorical or text column becomes indicators against its first category. Beside
        a long table, this and `exposure` may name its columns.
    season : float, (float, int) or mapping, optional
        The rows in one cycle; or that and the number of harmonics; or several of those, as in ``{7: 3, 365.25: 2}``.
    trend : bool, default False
        Whether the row's position is a covariate.
    feedback : {"identity", "log1p"}, optional
        Lets this function of every series' last count act on every innovation mean.
    threshold : Threshold, optional
        Above it the thinning has a second set of coefficients.
    level : bool or "weighted", default False
        Whether each innovation mean follows a smoothed level of that series' past counts. The weighted one gives each
        period as much say as its season and exposure, and suits those that fall near 0.
    exposure : array_like or data frame, optional
        Positive numbers that multiply the innovation means, such as a population: a column for all series, or one for
        each.
    calendar : {"open", "full"}, optional
        With "open", a time of the week that has no count in any week, over at least four, is no period. With "full" it
        is a missing one. The default is "full", with a warning, but "open" for dates that have no regular step.
    holidays : str or list of dates, optional
        A country or region, such as "US" or "DE-BY", from the package `holidays`. The share of each period's days that
        are holidays becomes a covariate.
    gaps : {"complete", "own"}, default "complete"
        Whether only rows with every series are used, or each series' own. "own" needs independent series, under
        "negbin" or "poisson". They may then have covariates of their own, from a long table.
    common : bool, default False
        Whether the series follow a level that they have in common, each as far as that helps it. The level and each
        series' share of it are learnt at once from the data, and are not among the parameters.
    **options
        Those of any further term that is registered.

    Examples
    --------
    >>> counts = brinar.Process(brinar.BetaNB((3.2, 4.8), 8), brinar.BVNB((2, 4), 2)).simulate(200, rng=1)
    >>> brinar.Model(counts, l=8).param_names
    ['m1', 'm2', 'mu1', 'mu2', 'beta']
    """

    def __init__(
        self,
        data: TableLike,
        thinning: str = "beta-nb",
        *,
        innovation: str = "bvnb",
        l: float | tuple[float, float] = L_RANGE,
        exog: TableLike = None,
        season: float | tuple[float, int] | Mapping[float, int] | None = None,
        trend: bool = False,
        feedback: str | None = None,
        threshold: Threshold | None = None,
        level: bool | str = False,
        exposure: TableLike = None,
        calendar: Calendar = None,
        holidays: str | Iterable[Any] | None = None,
        gaps: str = "complete",
        common: bool = False,
        **options: Any,
    ) -> None:
        options |= {"exog": exog, "season": season, "trend": trend, "feedback": feedback, "threshold": threshold}
        options |= {"level": level, "exposure": exposure, "holidays": holidays, "common": common}
        data, options = widened(data, options, outside_values())
        one_of(gaps, GAPS, "gaps")
        counts, rows = Counts.parse(data, calendar, gaps == "own")
        terms, given = model_terms(options, counts.names, rows)
        spec = specify(thinning, innovation, len(counts.names), l, terms)
        self._problem = with_common_learnt(Problem(spec, counts, spec.read_outside(given, rows)).checked())

    def __repr__(self) -> str:
        spec, rows = self._problem.spec, len(self._problem.counts)
        return f"Model({spec.label}, {rows} rows, {spec.series} series, {len(spec.names)} parameters)"

    @property
    def param_names(self) -> list[str]:
        """The parameters' names, in the order of every parameter vector."""
        return list(self._problem.spec.names)

    @property
    def names(self) -> tuple[str, ...]:
        """The series' names."""
        return self._problem.counts.names

    @property
    def covariate_names(self) -> list[str]:
        """What gamma1_1, gamma1_2, ... multiply."""
        return self._problem.spec.covariate_names

    @property
    def thinning(self) -> str:
        """The thinning's name."""
        return self._problem.spec.thinning.name

    @property
    def innovation(self) -> str:
        """The innovation's name."""
        return self._problem.spec.innovation.name

    @property
    def threshold(self) -> Threshold | None:
        """The `Threshold`, with a series given by its position, or None."""
        regimes = self._problem.spec.regimes
        return regimes.public(self._problem.outside) if regimes else None

    @property
    def data(self) -> Floats:
        """The counts, with a row for each period and NaN where missing."""
        return self._problem.counts.with_nan()

    @property
    def index(self) -> Labels:
        """The period of each row of `data`."""
        return self._problem.counts.periods.index()

    def _vector(self, params: ArrayLike, name: str = "params", most_axes: int = 1) -> Floats:
        names = self._problem.spec.names
        vector = real_array(in_parameter_order(params, names, name), name)
        if not 1 <= vector.ndim <= most_axes or vector.shape[-1] != len(names):
            raise ParameterError(
                f"{name} must have {len(names)} values, for {', '.join(names):.200}, but its shape is {vector.shape}"
            )
        return vector

    def loglike(self, params: ArrayLike, workers: int = 1) -> Any:
        """The log-likelihood, conditional on the first row. It releases the GIL.

        Parameters
        ----------
        params : array_like
            One parameter vector, or a batch of them in rows. Those in a table or a mapping are matched by name.
        workers : int, default 1
            The threads that share a batch, or one long likelihood. They give the same values as one.

        Returns
        -------
        float or ndarray
            -inf outside the domain.

        Examples
        --------
        >>> model = brinar.Model([3, 0, 0], "binomial", innovation="poisson")
        >>> model.loglike([[0, 2], [0, 1], [0, -1]])
        array([ -4.,  -2., -inf])
        """
        if workers == 1 and type(params) in _UNNAMED:
            try:
                return self._problem.likelihood.loglike(params)
            except (TypeError, ValueError):
                pass  # the checks below name the cause
        return evaluate(self._problem.likelihood, self._vector(params, most_axes=2), 0, workers)[0]

    def _derivatives(self, params: ArrayLike, order: int, workers: int) -> Sequence[Any]:
        if workers == 1 and order == 1 and type(params) in _UNNAMED:
            try:
                return self._problem.likelihood.derivatives(params, False)
            except (TypeError, ValueError):
                pass  # the checks below name the cause
        return evaluate(self._problem.likelihood, self._vector(params, most_axes=2), order, workers)

    def loglikeobs(self, params: ArrayLike) -> Floats:
        """The log-probability of each transition.

        Parameters
        ----------
        params : array_like
            A value for each of `param_names`.

        Returns
        -------
        ndarray of shape (n - 1,)
            NaN for a transition that is left out.
        """
        problem, logs = self._problem, self._problem.likelihood.loglikeobs(self._vector(params))
        each = np.split(logs, np.cumsum([len(part.last) for part in problem.parts[:-1]], dtype=int))
        by_part = np.array([part.by_row(own) for part, own in zip(problem.parts, each, strict=True)])
        return problem.by_row(np.nansum(by_part, axis=0)[problem.used])

    def score(self, params: ArrayLike, workers: int = 1) -> Floats:
        """The gradient of the log-likelihood.

        Parameters
        ----------
        params : array_like
            One parameter vector, or a batch of them in rows. Those in a table or a mapping are matched by name.
        workers : int, default 1
            The threads that share a batch, or one long likelihood. They give the same values as one.

        Returns
        -------
        ndarray of shape (p,) or (B, p)
            One-sided on a bound, and NaN where the likelihood is zero.
        """
        gradient: Floats = self._derivatives(params, 1, workers)[1]
        return gradient

    def loglike_and_score(self, params: ArrayLike, workers: int = 1) -> tuple[Any, Floats]:
        """The log-likelihood and its gradient, from one pass that costs what `score` does.

        Parameters
        ----------
        params : array_like
            One parameter vector, or a batch of them in rows. Those in a table or a mapping are matched by name.
        workers : int, default 1
            The threads that share a batch, or one long likelihood. They give the same values as one.

        Returns
        -------
        loglike : float or ndarray of shape (B,)
            -inf outside the domain.
        score : ndarray of shape (p,) or (B, p)
            One-sided on a bound, and NaN where the likelihood is zero.

        Examples
        --------
        >>> brinar.Model([3, 0, 0], "binomial", innovation="poisson").loglike_and_score([0, 2])
        (-4.0, array([-3., -2.]))
        """
        made = self._derivatives(params, 1, workers)
        return made[0], made[1]

    def hessian(self, params: ArrayLike, workers: int = 1) -> Floats:
        """The second derivatives of the log-likelihood.

        Parameters
        ----------
        params : array_like
            One parameter vector, or a batch of them in rows. Those in a table or a mapping are matched by name.
        workers : int, default 1
            The threads that share a batch, or one long likelihood. They give the same values as one.

        Returns
        -------
        ndarray of shape (p, p) or (B, p, p)
            One-sided on a bound, and NaN where the likelihood is zero.
        """
        hessian: Floats = self._derivatives(params, 2, workers)[2]
        return hessian

    def capsule(self) -> object:
        """The model's prepared data, with all its terms, for the C API to evaluate without the GIL.

        Returns
        -------
        PyCapsule
            Named "brcore.data". Its pointer stays valid while the capsule lives, whether or not the model does.
        """
        return self._problem.kernel.capsule()

    def fit(
        self,
        method: str = "cml",
        *,
        start_params: ArrayLike | None = None,
        fixed: Mapping[str, float] | None = None,
        workers: int = 1,
    ) -> "Results":
        """Estimate the parameters. Any doubt about the result gives a `FitWarning`.

        Parameters
        ----------
        method : {"cml", "yw", "cls"}, default "cml"
            Conditional maximum likelihood, Yule-Walker or conditional least squares.
        start_params : array_like, optional
            A start to try beside the standard ones.
        fixed : mapping, optional
            Parameters to hold, by name, such as ``{"beta": 0.5}``.
        workers : int, default 1
            The threads that share each likelihood of a large fit. They give the same estimates as one.

        Returns
        -------
        Results
            The estimates, and all that follows from them.

        Examples
        --------
        >>> counts = brinar.Process(brinar.BetaNB((3.2, 4.8), 8), brinar.BVNB((2, 4), 2)).simulate(200, rng=1)
        >>> res = brinar.Model(counts, l=8).fit(fixed={"beta": 2})
        >>> res.converged, res.df_model
        (True, 4)
        """
        one_of(method, METHODS, "method")
        if method != "cml" and start_params is not None:
            raise ParameterError(f'start_params is for method="cml", not "{method}"')
        start = None if start_params is None else self._vector(start_params, "start_params")
        if start is not None:
            check_in_domain(self._problem.spec, start, "start_params")
        held, threads = fixed_positions(self._problem.spec, fixed), min(whole_number(workers, "workers"), MAX_WORKERS)
        with working("fitting"):
            fit = estimate(self._problem, method, held, start, threads)
        return Results(fit.warned(), self if fit.problem is self._problem else None)

    def at(self, params: TableLike) -> "Results":
        """The results at these parameters, with no search. They have no standard errors.

        Parameters
        ----------
        params : array_like or mapping
            A value for each of `param_names`. Those with names are matched by them.

        Returns
        -------
        Results
            With the forecasts, residuals and checks that follow from the parameters. Its `method` is "given".

        Examples
        --------
        >>> model = brinar.Model([3, 0, 4], "binomial", innovation="poisson")
        >>> model.at({"alpha1": 0.5, "mu1": 1}).forecast(2).mean().ravel()
        array([3. , 2.5])
        """
        return Results(fit_at(self._problem, params), self)

    @names_outside_values
    def forecast(
        self,
        draws: TableLike,
        steps: int,
        given: ArrayLike | None = None,
        *,
        M: ArrayLike | None = None,
        tol: float = 1e-6,
        paths: int | None = None,
        rng: Seed = None,
        **outside: TableLike,
    ) -> Forecast:
        """The forecast that mixes over draws of the parameters, such as a posterior's. Every step is simulated.

        Each path keeps one draw throughout, and sets out from the level that this draw gives to the data.

        Parameters
        ----------
        draws : array_like, mapping, data frame or xarray
            Of shape (B, p) or (chains, B, p), or by the names in `param_names`. ArviZ's data is taken whole.
        steps : int
            How many periods ahead.
        given : array_like, optional
            Counts to take as the last row's. By default it starts from the last complete row and steps across the rest.
        M : int or array_like, optional
            The largest count to hold, for all series or for each.
        tol : float, default 1e-6
            Without `M`, the probability that may be missing.
        paths : int, optional
            How many paths to draw. The draws share them evenly.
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
        >>> model = brinar.Model([3, 0, 4], "binomial", innovation="poisson")
        >>> model.forecast({"alpha1": [0, 1], "mu1": [0, 0]}, 1)[0].marginal(0)[:5].round(2)
        array([0.5, 0. , 0. , 0. , 0.5])
        """
        results = Results(fit_of_draws(self._problem, draws), self)
        return results.forecast(steps, given, M=M, tol=tol, paths=paths, rng=rng, estimation_error=True, **outside)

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
        return profile_l(self._problem, {}, grid, alpha)


class Results(BaseResults):
    """Estimates with their standard errors, and all that follows from them. `Model.fit` makes one."""

    def __init__(self, fit: Fit, model: Model | None = None) -> None:
        super().__init__(fit)
        self._model = model

    def __reduce__(self) -> tuple[object, ...]:
        return Results, (self._fit, self._model)

    @property
    def model(self) -> Model:
        """The `Model`. If the threshold was estimated, this one has its r."""
        if self._model is None:
            self._model = Model.__new__(Model)
            self._model._problem = self._problem  # noqa: SLF001
        return self._model


def problem_of(model: Model) -> Problem:
    return model._problem  # noqa: SLF001


def load(path: str | os.PathLike[str]) -> Results:
    """Read a fit that `Results.save` wrote, in this release or any before it.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    Results
        With its data.

    Examples
    --------
    >>> counts = brinar.Process(brinar.BetaNB((3.2, 4.8), 8), brinar.BVNB((2, 4), 2)).simulate(200, rng=1)
    >>> brinar.Model(counts, l=8).fit().save("fit.json")
    >>> brinar.load("fit.json").nobs
    200
    """
    return Results(saved.decode(saved.read(path), str(path)))
