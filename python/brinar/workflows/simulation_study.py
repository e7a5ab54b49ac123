"""How the estimators behave on series simulated from a known process."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from brinar._checks import generator, one_of, whole_number
from brinar._limits import MAX_ROWS, check_limit
from brinar._tables import Tabular
from brinar._typing import Floats, Seed
from brinar._warn import warn
from brinar.chain.process import Process
from brinar.errors import ParameterError, UnsupportedError
from brinar.inference import delta
from brinar.inference.bootstrap import FIT_ERRORS, require_usable
from brinar.inference.estimators import METHODS, estimate
from brinar.inference.family import family_of
from brinar.inference.model import Model
from brinar.terms.threshold import Threshold
from brinar.workflows.running import run_jobs


@dataclass(frozen=True, repr=False, eq=False)
class MonteCarlo(Tabular):
    """`estimates` and `bse` map each method to a (reps, p) array, with a row of NaN for a replication that failed.

    Failures are counted by cause in `failures`, and enter no average. Coverage is over the replications that have an
    interval; `no_interval` counts the others, whose estimate is on a bound or unidentified.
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
        return {method: sum(causes.values()) for method, causes in self.failures.items()}

    def statistics(self, method: str) -> dict[str, Any]:
        """Each parameter's bias, mse, sd, coverage and no_interval."""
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
    process: Process
    n: int
    methods: Sequence[str]
    variances: bool
    outside: dict[str, Any]
    model_options: dict[str, Any]
    entropy: list[int]


def _replicate(design: _Design, number: int) -> list[tuple[Floats, Floats] | str]:
    """For each method, the estimates and standard errors, or why there are none."""
    stream = np.random.default_rng(np.random.SeedSequence(design.entropy, spawn_key=[number]))
    try:
        model = Model(design.process.simulate(design.n, rng=stream, **design.outside), **design.model_options)
    except FIT_ERRORS as error:
        return [str(error)] * len(design.methods)
    outcomes: list[tuple[Floats, Floats] | str] = []
    for method in design.methods:
        try:
            found = require_usable(estimate(model, method, {})[1])
            values, errors = found.params, np.sqrt(found.cov.diagonal())
            if design.variances:
                extra = delta.variances(model, found)[0]
                values = np.concatenate([values, extra.coefficient, extra.innovation])
                errors = np.concatenate([errors, extra.coefficient_bse, extra.innovation_bse])
            outcomes.append((values, errors))
        except FIT_ERRORS as error:
            outcomes.append(str(error))
    return outcomes


def monte_carlo(
    process: Process,
    n: int,
    reps: int,
    rng: Seed = None,
    *,
    methods: Sequence[str] | None = None,
    alpha: float = 0.05,
    variances: bool = False,
    exog: ArrayLike | None = None,
    threshold_values: ArrayLike | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> MonteCarlo:
    """Fit `reps` stationary series of `n` rows by each method, with l and any threshold held at their true values.

    `variances` adds those of `Results.variances` as var_alpha1, ..., var_z1, ... `n_jobs` never changes a result.
    """
    if not isinstance(process, Process):
        raise ParameterError(f"monte_carlo takes a Process, not a {type(process).__name__}")
    n, reps, threshold, series = whole_number(n, "n", 2), whole_number(reps, "reps"), process.threshold, process._series
    check_limit(n, MAX_ROWS, "n")
    check_limit(reps, MAX_ROWS, "reps")
    delta.normal_quantile(alpha)
    # What would fail in every replication is raised here instead.
    covariates = process._drivers(exog, threshold_values, n).covariates
    process._burn_in()
    constant = covariates is None and threshold is None and process.feedback is None
    methods = (
        [methods] if isinstance(methods, str) else list(methods or (("yw", "cls", "cml") if constant else ["cml"]))
    )
    for method in methods:
        one_of(method, METHODS, "each method")
    if not constant and (variances or methods != ["cml"]):
        raise UnsupportedError('with a threshold, feedback or covariates there is only "cml", without variances')
    if threshold is not None and threshold._is_external:
        threshold = Threshold(threshold_values, threshold.r)
    laws = {"thinning": process.thinning.name, "innovation": process.innovation.name, "l": process.thinning._l}
    options = laws | {"exog": covariates, "feedback": process.feedback, "threshold": threshold}
    layout = len(process._thinnings), process.feedback, 0 if covariates is None else covariates.shape[1]
    names, true = (
        list(family_of(process.thinning.name, process.innovation.name, series, laws["l"], *layout).names),
        process._vector(),
    )
    if variances:
        names += [f"var_{part}{j + 1}" for part in ("alpha", "z") for j in range(series)]
        true = np.concatenate([true, process.thinning.coefficient_variance, process.innovation._variances()])
    outside = {"exog": covariates, "threshold_values": threshold_values}
    design = _Design(process, n, methods, variances, outside, options, generator(rng).integers(2**32, size=4).tolist())
    values = {method: np.full((2, reps, len(names)), np.nan) for method in methods}
    failures = {method: Counter[str]() for method in methods}
    for number, outcomes in run_jobs(partial(_replicate, design), range(reps), n_jobs, progress, "series"):
        for method, outcome in zip(methods, outcomes, strict=True):
            if isinstance(outcome, str):
                failures[method][outcome] += 1
            else:
                values[method][:, number] = outcome
    for method, causes in failures.items():
        for commonest, _ in causes.most_common(1):
            warn(f'{causes.total()} of {reps} "{method}" replications failed and are left out: {commonest}')
    estimates, bse = ({method: array[part] for method, array in values.items()} for part in (0, 1))
    return MonteCarlo(names, true, n, alpha, estimates, bse, {m: dict(sorted(c.items())) for m, c in failures.items()})
