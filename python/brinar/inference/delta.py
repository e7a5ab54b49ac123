"""Standard errors of functions of the estimates: the variances, and forecast probabilities."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from brinar._checks import fraction, one_of
from brinar._tables import Tabular
from brinar._typing import Floats
from brinar._warn import warn
from brinar.chain.dynamics import Dynamics, warn_of_held_level
from brinar.errors import ParameterError
from brinar.inference.fit import GIVEN, Fit
from brinar.inference.moments import FirstStep, sandwich

# The step of a difference, in standard errors.
_STEP = 1e-3


def standard_error(fit: Fit, function: Callable[[Dynamics], Floats]) -> Floats:
    """By the delta method. A parameter without a standard error is held, or carried along its bound."""
    spec, params = fit.problem.spec, fit.params
    errors = np.nan_to_num(fit.errors)
    free = errors > 0
    values, vectors = np.linalg.eigh(fit.whole_cov[free][:, free] / np.outer(errors[free], errors[free]))

    def at(step: Floats) -> Floats | None:
        moved = params.copy()
        moved[free] += step
        if spec.l_range:
            held = [i for i in spec.coefficients if spec.names[i] in fit.at_bound]
            moved[held] *= moved[-1] / params[-1]
        if spec.innovation.is_common and spec.names[spec.dependence.start] in fit.at_bound:
            moved[spec.dependence] = moved[spec.mu].min() * (params[spec.dependence] > 0)
        if spec.level:
            spec.level.keep_on_bound(moved, spec.alphas(params), spec.alphas(moved), free)
        try:
            dynamics = Dynamics(spec, moved, fit.problem.counts.names)
        except ParameterError:
            return None
        return function(dynamics)

    centre = function(fit.dynamics)
    variance = np.zeros_like(centre)
    for direction in (vectors * np.sqrt(np.maximum(values, 0))).T * errors[free]:
        for step in (_STEP, _STEP**2):
            up, down = at(step * direction), at(-step * direction)
            if sides := (up is not None) + (down is not None):
                change = (centre if up is None else up) - (centre if down is None else down)
                variance += (change / (sides * step)) ** 2
                break
        else:
            variance += np.nan
    return np.sqrt(variance)


def normal_quantile(alpha: float) -> float:
    return -NormalDist().inv_cdf(fraction(alpha, "alpha") / 2)


def probability_interval(
    fit: Fit, log_probability: Callable[[Dynamics], Floats], alpha: float, scale: str
) -> tuple[Floats, Floats, Floats]:
    from scipy.special import expit

    fit.require_estimates("a probability's interval")
    one_of(scale, ("logit", "linear"), "scale")
    quantile = normal_quantile(alpha)
    if held := [*fit.at_bound, *fit.unidentified]:
        warn(f"this interval treats {', '.join(held)} as known, so it may be too narrow; see bootstrap")
    logs = log_probability(fit.dynamics)
    probability = np.exp(logs)
    relative = quantile * standard_error(fit, lambda dynamics: np.maximum(log_probability(dynamics), -1e300))
    with np.errstate(all="ignore"):
        if scale == "linear":
            lower, upper = probability * (1 - relative), probability * (1 + relative)
        else:
            reach = np.where(np.isfinite(logs) & (probability < 1), relative / (1 - probability), 0)
            logit = logs - np.log1p(-np.minimum(probability, 1))
            lower, upper = expit(logit - reach), expit(logit + reach)
    return probability[()], lower[()], upper[()]


@dataclass(frozen=True, repr=False, eq=False)
class Variances(Tabular):
    """What `Results.variances` gives.

    Attributes
    ----------
    names : tuple of str
        The series' names.
    coefficient, coefficient_bse : ndarray
        The variance of each series' thinning coefficient, and its standard error.
    innovation, innovation_bse : ndarray
        The same for its innovation.
    """

    names: tuple[str, ...]
    coefficient: Floats
    coefficient_bse: Floats
    innovation: Floats
    innovation_bse: Floats

    def _table(self) -> tuple[list[str], list[tuple[Any, ...]]]:
        columns = ["coefficient", "coefficient_bse", "innovation", "innovation_bse"]
        return ["series", *columns], list(zip(self.names, *(getattr(self, name) for name in columns), strict=True))


def variances(fit: Fit) -> Variances:
    spec = fit.problem.spec
    if fit.method in ("cml", GIVEN):
        levels = fit.last_levels

        def implied(dynamics: Dynamics) -> Floats:
            if levels is not None:
                dynamics = dynamics.with_level_held(levels, in_usual_period=True)
            dynamics.require_constant("a single variance for each series", "see process.conditional_cov")
            return np.concatenate([dynamics.thinning.coefficient_variance, dynamics.innovation.cov().diagonal()])

        values = implied(fit.dynamics)
        errors = standard_error(fit, implied)
        if levels is not None:
            warn_of_held_level("these variances")
    else:
        with np.errstate(all="ignore"):
            quantity = np.hstack(FirstStep(fit.problem, fit.method).variances())
        values, errors = quantity[0], np.sqrt(sandwich(quantity).diagonal())
        l = spec.l_of(fit.params)
        if l is not None and (index := l + 1 - fit.params[spec.low].max()) <= 8:
            warn(f"the fitted tail index is {index:.3g}, but the two-step standard errors need one above 8")
        if (values < 0).any():
            warn('a two-step variance is negative, and is reported as computed; a "cml" fit implies valid ones')
    errors = np.where(errors > 0, errors, np.nan)
    series = spec.series
    return Variances(fit.problem.counts.names, values[:series], errors[:series], values[series:], errors[series:])
