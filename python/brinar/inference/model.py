"""A model: data and a specification, ready to be evaluated or fitted."""

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from brinar._checks import one_of, real_array, whole_number
from brinar._typing import Floats, Labels, TableLike
from brinar.data.counts import Counts
from brinar.errors import ParameterError
from brinar.inference import saved
from brinar.inference.cml import check_in_domain, fixed_positions
from brinar.inference.estimators import METHODS, estimate
from brinar.inference.problem import Problem
from brinar.inference.profile import Profile, profile_l
from brinar.inference.results import Results
from brinar.terms.covariates import Covariates
from brinar.terms.options import model_terms
from brinar.terms.specification import L_RANGE, specify
from brinar.terms.threshold import Regimes, Threshold

# Many pieces of a batch let the threads finish together.
_PIECES_FOR_EACH_WORKER = 16


class Model:
    """Count series and the family of processes to describe them."""

    def __init__(
        self,
        data: TableLike,
        thinning: str = "beta-nb",
        *,
        innovation: str = "bvnb",
        l: float | tuple[float, float] = L_RANGE,
        exog: TableLike = None,
        season: float | tuple[float, int] | None = None,
        trend: bool = False,
        feedback: str | None = None,
        threshold: Threshold | None = None,
    ) -> None:
        counts, rows = Counts.parse(data)
        options = {"exog": exog, "season": season, "trend": trend, "feedback": feedback, "threshold": threshold}
        terms, given = model_terms(options, counts.names, rows)
        spec = specify(thinning, innovation, len(counts.names), l, terms)
        self._problem = Problem(spec, counts, spec.read_outside(given, rows)).checked()

    def __repr__(self) -> str:
        spec, rows = self._problem.spec, len(self._problem.counts)
        return f"Model({spec.label}, {rows} rows, {spec.series} series, {len(spec.names)} parameters)"

    @property
    def param_names(self) -> list[str]:
        return list(self._problem.spec.names)

    @property
    def names(self) -> tuple[str, ...]:
        """The series' names."""
        return self._problem.counts.names

    @property
    def covariate_names(self) -> list[str]:
        """What gamma1_1, gamma1_2, ... multiply."""
        return (self._problem.spec.find(Covariates) or Covariates()).causes()

    @property
    def thinning(self) -> str:
        return self._problem.spec.thinning.name

    @property
    def innovation(self) -> str:
        return self._problem.spec.innovation.name

    @property
    def threshold(self) -> Threshold | None:
        regimes = self._problem.spec.find(Regimes)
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
        vector, names = real_array(params, name), self._problem.spec.names
        if not 1 <= vector.ndim <= most_axes or vector.shape[-1] != len(names):
            raise ParameterError(
                f"{name} must have {len(names)} values, for {', '.join(names):.200}, but its shape is {vector.shape}"
            )
        return vector

    def loglike(self, params: ArrayLike, workers: int = 1) -> Any:
        kernel = self._problem.kernel
        if workers == 1:
            try:
                return kernel.loglike(params)
            except (TypeError, ValueError):
                pass  # the checks below name the cause
        batch, workers = self._vector(params, most_axes=2), whole_number(workers, "workers")
        if batch.ndim == 1 or len(batch) < 2:
            return kernel.loglike(batch)
        pieces = np.array_split(batch, min(len(batch), _PIECES_FOR_EACH_WORKER * workers))
        stop = np.zeros(1, dtype=bool)  # only this thread hears Ctrl-C, so it tells the others
        with ThreadPoolExecutor(min(workers, len(pieces))) as pool:
            try:
                return np.concatenate(list(pool.map(kernel.loglike, pieces, [stop] * len(pieces))))
            finally:
                stop[0] = True

    def loglikeobs(self, params: ArrayLike) -> Floats:
        return self._problem.by_row(self._problem.kernel.loglikeobs(self._vector(params)))

    def score(self, params: ArrayLike) -> Floats:
        try:
            return self._problem.kernel.derivatives(params, False)[1]
        except (TypeError, ValueError):
            return self._problem.kernel.derivatives(self._vector(params), False)[1]

    def hessian(self, params: ArrayLike) -> Floats:
        hessian = self._problem.kernel.derivatives(self._vector(params))[2]
        return np.asarray((hessian + hessian.T) / 2)

    def fit(
        self, method: str = "cml", *, start_params: ArrayLike | None = None, fixed: Mapping[str, float] | None = None
    ) -> Results:
        one_of(method, METHODS, "method")
        if method != "cml" and start_params is not None:
            raise ParameterError(f'start_params is for method="cml", not "{method}"')
        start = None if start_params is None else self._vector(start_params, "start_params")
        if start is not None:
            check_in_domain(self._problem.spec, start, "start_params")
        fit = estimate(self._problem, method, fixed_positions(self._problem.spec, fixed), start).warned()
        return Results(fit, self if fit.problem is self._problem else None)

    def profile_l(self, grid: ArrayLike | None = None, *, alpha: float = 0.05) -> Profile:
        return profile_l(self._problem, {}, grid, alpha)


def problem_of(model: Model) -> Problem:
    return model._problem


def model_of(problem: Problem) -> Model:
    model = Model.__new__(Model)
    model._problem = problem
    return model


def load(path: str | os.PathLike[str]) -> Results:
    return Results(saved.decode(saved.read(path), str(path)))
