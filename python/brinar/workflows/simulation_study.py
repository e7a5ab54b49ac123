"""How the estimators behave on series simulated from a known process."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from brinar._checks import generator, one_of, whole_number
from brinar._limits import MAX_ROWS, check_limit
from brinar._tables import Tabular
from brinar._typing import Floats, Seed, TableLike
from brinar._warn import gathering, warn
from brinar.chain.burn_in import burn_in
from brinar.chain.dynamics import Dynamics
from brinar.chain.process import Process, dynamics_of
from brinar.data.counts import Counts
from brinar.errors import ParameterError, UnsupportedError
from brinar.inference import delta
from brinar.inference.bootstrap import FIT_ERRORS, require_usable
from brinar.inference.estimators import METHODS, estimate
from brinar.inference.problem import Problem
from brinar.terms.outside import Outside
from brinar.terms.registry import names_outside_values
from brinar.workflows.running import run_jobs


@dataclass(frozen=True, repr=False, eq=False)
class MonteCarlo(Tabular):
    """What `monte_carlo` gives.

    Attributes
    ----------
    param_names, true : list of str, ndarray
        The parameters' names and true values.
    n, alpha : int, float
        As they were asked for.
    estimates, bse : dict of ndarray
        For each method, an array of (reps, p), with a row of NaN for a replication that failed.
    failures : dict
        For each method, how many replications failed, by cause. They enter no average.
    """

    _keys = 2

    param_names: list[str]
    true: Floats
    n: int
    alpha: float
    estimates: dict[str, Floats]
    bse: dict[str, Floats]
    failures: dict[str, dict[str, int]]

    @property
    def failed(self) -> dict[str, int]:
        """For each method, how many replications failed."""
        return {method: sum(causes.values()) for method, causes in self.failures.items()}

    def statistics(self, method: str) -> dict[str, Any]:
        """How one method did.

        Parameters
        ----------
        method : str
            One of those studied.

        Returns
        -------
        dict of ndarray
            Each parameter's "bias", "mse", "sd" and "coverage". Coverage is over the replications that have an
            interval, and "no_interval" counts the others.
        """
        one_of(method, self.estimates, "method")
        usable = ~np.isnan(self.estimates[method]).any(axis=1)
        errors, bse = self.estimates[method][usable] - self.true, self.bse[method][usable]
        with np.errstate(all="ignore"):
            bias, mse = errors.sum(axis=0) / len(errors), (errors**2).sum(axis=0) / len(errors)
            covered = (np.abs(errors) <= delta.normal_quantile(self.alpha) * bse).sum(axis=0)
            return {
                "bias": bias,
                "mse": mse,
                "sd": np.sqrt(((errors - bias) ** 2).sum(axis=0) / max(len(errors) - 1, 0)),
                "coverage": covered / np.isfinite(bse).sum(axis=0),
                "no_interval": np.isnan(bse).sum(axis=0),
            }

    def _caption(self) -> list[str]:
        return [
            f"{len(next(iter(self.estimates.values())))} series of {self.n} rows, {100 - 100 * self.alpha:g}% intervals"
        ]

    def _table(self) -> tuple[list[str], list[tuple[Any, ...]]]:
        rows = [
            (method, *row, self.failed[method])
            for method in self.estimates
            for row in zip(self.param_names, self.true, *self.statistics(method).values(), strict=True)
        ]
        return ["method", "parameter", "true", "bias", "mse", "sd", "coverage", "no_interval", "failed"], rows


@dataclass(frozen=True)
class _Design:
    truth: Dynamics
    outside: Outside
    discarded: int
    n: int
    methods: Sequence[str]
    variances: bool
    entropy: list[int]


def _replicate(design: _Design, number: int) -> list[tuple[Floats, Floats] | str]:
    """For each method, the estimates and standard errors, or why there are none."""
    stream = np.random.default_rng(np.random.SeedSequence(design.entropy, spawn_key=[number]))
    try:
        truth = design.truth
        drawn = truth.sample(design.n, 1, truth.zeros, design.outside, stream, burn_in=design.discarded)[0]
        problem = Problem(truth.spec, Counts.parse(drawn)[0], design.outside).checked()
    except FIT_ERRORS as error:
        return [str(error)] * len(design.methods)
    outcomes: list[tuple[Floats, Floats] | str] = []
    for method in design.methods:
        try:
            fit = require_usable(estimate(problem, method, {}))
            values, errors = fit.params, np.sqrt(fit.cov.diagonal())
            if design.variances:
                with gathering():
                    extra = delta.variances(fit)
                values = np.concatenate([values, extra.coefficient, extra.innovation])
                errors = np.concatenate([errors, extra.coefficient_bse, extra.innovation_bse])
            outcomes.append((values, errors))
        except FIT_ERRORS as error:
            outcomes.append(str(error))
    return outcomes


def _methods_for(truth: Dynamics, methods: Sequence[str] | None, variances: bool) -> list[str]:
    usual = ["cml"] if truth.spec.terms else ["yw", "cls", "cml"]
    methods = [methods] if isinstance(methods, str) else list(methods or usual)
    for method in methods:
        one_of(method, METHODS, "each method")
    if truth.spec.terms and (variances or methods != usual):
        raise UnsupportedError(f'with {truth.spec.terms[0].words} there is only "cml", without variances')
    return methods


def _true_values(design: _Design) -> tuple[list[str], Floats]:
    truth = design.truth
    if not design.variances:
        return list(truth.spec.names), truth.params.copy()
    names = [f"var_{part}{j + 1}" for part in ("alpha", "z") for j in range(truth.spec.series)]
    variances = truth.thinning.coefficient_variance, truth.innovation.cov().diagonal()
    return truth.spec.names + names, np.concatenate([truth.params, *variances])


def _study(design: _Design, reps: int, alpha: float, n_jobs: int | None, progress: bool | None) -> MonteCarlo:
    names, true = _true_values(design)
    estimates, bse = ({method: np.full((reps, len(names)), np.nan) for method in design.methods} for _ in range(2))
    failures = {method: Counter[str]() for method in design.methods}
    for number, outcomes in run_jobs(partial(_replicate, design), range(reps), n_jobs, progress, "series"):
        for method, outcome in zip(design.methods, outcomes, strict=True):
            if isinstance(outcome, str):
                failures[method][outcome] += 1
            else:
                estimates[method][number], bse[method][number] = outcome
    for method, causes in failures.items():
        if causes:
            commonest = causes.most_common(1)[0][0]
            warn(f'{causes.total()} of {reps} "{method}" replications failed and are left out: {commonest}')
    by_cause = {method: dict(sorted(causes.items())) for method, causes in failures.items()}
    return MonteCarlo(names, true, design.n, alpha, estimates, bse, by_cause)


@names_outside_values
def monte_carlo(
    process: Process,
    n: int,
    reps: int,
    rng: Seed = None,
    *,
    methods: Sequence[str] | None = None,
    alpha: float = 0.05,
    variances: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **outside: TableLike,
) -> MonteCarlo:
    """Study the estimators on stationary series simulated from a process.

    l and any threshold are held at their true values.

    Parameters
    ----------
    process : Process
        The truth.
    n : int
        The rows of each series.
    reps : int
        How many series to simulate.
    rng : int or numpy.random.Generator, optional
        The seed or source of the random numbers.
    methods : sequence of str, optional
        Among "yw", "cls" and "cml"; by default all that the process allows.
    alpha : float, default 0.05
        One less the confidence level.
    variances : bool, default False
        Whether to add those of `Results.variances`, as var_alpha1, ..., var_z1, ...
    n_jobs : int, optional
        The number of processes, as in joblib. It never changes a result.
    progress : bool, optional
        Whether to show a progress bar; by default only on a terminal.
    **outside : array_like or data frame, optional
        The covariates, the threshold variable and the exposure of the n rows, where they apply.

    Returns
    -------
    MonteCarlo
        The estimates, with their bias, error and coverage.

    Examples
    --------
    >>> process = brinar.Process(brinar.Binomial(0.5), brinar.Poisson(2))
    >>> brinar.monte_carlo(process, n=100, reps=20, rng=1).estimates["cml"].shape
    (20, 2)
    """
    if not isinstance(process, Process):
        raise ParameterError(f"monte_carlo takes a Process, not a {type(process).__name__}")
    n, reps = whole_number(n, "n", 2), whole_number(reps, "reps")
    check_limit(n, MAX_ROWS, "n")
    check_limit(reps, MAX_ROWS, "reps")
    # What would fail in every replication is raised here instead.
    delta.normal_quantile(alpha)
    truth, acting = dynamics_of(process).under(outside, n)
    discarded, methods = burn_in(truth, acting), _methods_for(truth, methods, variances)
    entropy = generator(rng).integers(2**32, size=4).tolist()
    return _study(_Design(truth, acting, discarded, n, methods, variances, entropy), reps, alpha, n_jobs, progress)
