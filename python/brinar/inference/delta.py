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
from brinar.chain.process import Process
from brinar.errors import ParameterError
from brinar.inference.estimate import Estimate
from brinar.inference.likelihood import PreparedData
from brinar.inference.moments import FirstStep, sandwich

# The step of a difference, in standard errors.
_STEP = 1e-3


def standard_error(model: PreparedData, found: Estimate, function: Callable[[Process], Floats]) -> Floats:
    """By the delta method. A parameter without a standard error is held, or carried along its bound."""
    family, params = model._family, found.params
    errors = np.sqrt(np.nan_to_num(found.cov.diagonal()))
    free = errors > 0
    values, vectors = np.linalg.eigh(found.cov[free][:, free] / np.outer(errors[free], errors[free]))

    def at(step: Floats) -> Floats | None:
        moved = params.copy()
        moved[free] += step
        if family.l_range:
            held = [i for i in family.coefficients if family.names[i] in found.at_bound]
            moved[held] *= moved[-1] / params[-1]
        if family.innovation._is_common and family.names[family.dependence.start] in found.at_bound:
            moved[family.dependence] = moved[family.mu].min() * (params[family.dependence] > 0)
        try:
            process = family.process(moved, model.threshold, model.names)
        except ParameterError:
            return None
        return function(process)

    centre = function(family.process(params, model.threshold, model.names))
    variance = np.zeros_like(centre)
    for direction in (vectors * np.sqrt(np.maximum(values, 0))).T * errors[free]:
        for step in (_STEP, _STEP**2):
            up, down = at(step * direction), at(-step * direction)
            if sides := (up is not None) + (down is not None):
                variance += (
                    ((centre if up is None else up) - (centre if down is None else down)) / (sides * step)
                ) ** 2
                break
        else:
            variance += np.nan
    return np.sqrt(variance)


def normal_quantile(alpha: float) -> float:
    return -NormalDist().inv_cdf(fraction(alpha, "alpha") / 2)


def probability_interval(
    model: PreparedData, found: Estimate, log_probability: Callable[[Process], Floats], alpha: float, scale: str
) -> tuple[Any, Any, Any]:
    from scipy.special import expit, logit

    one_of(scale, ("logit", "linear"), "scale")
    quantile = normal_quantile(alpha)
    if held := [*found.at_bound, *found.unidentified]:
        warn(f"this interval treats {', '.join(held)} as known, so it may be too narrow; see bootstrap")
    probability = np.exp(log_probability(model._family.process(found.params, model.threshold, model.names)))
    relative = quantile * standard_error(model, found, lambda process: np.maximum(log_probability(process), -1e300))
    with np.errstate(all="ignore"):
        if scale == "linear":
            lower, upper = probability * (1 - relative), probability * (1 + relative)
        else:
            reach = np.where((probability > 0) & (probability < 1), relative / (1 - probability), 0)
            lower, upper = expit(logit(probability) - reach), expit(logit(probability) + reach)
    return probability[()], lower[()], upper[()]


@dataclass(frozen=True, repr=False, eq=False)
class Variances(Tabular):
    """Each series' variance of the thinning coefficient and of the innovation, with standard errors."""

    names: tuple[str, ...]
    coefficient: Floats
    coefficient_bse: Floats
    innovation: Floats
    innovation_bse: Floats

    def _table(self) -> tuple[list[str], list[tuple[Any, ...]]]:
        columns = ["coefficient", "coefficient_bse", "innovation", "innovation_bse"]
        return ["series", *columns], list(zip(self.names, *(getattr(self, name) for name in columns), strict=True))


def variances(model: PreparedData, found: Estimate) -> tuple[Variances, list[str]]:
    """The variances, and any doubts about them."""
    family, doubts = model._family, []
    if found.method == "cml":

        def implied(process: Process) -> Floats:
            process._require_constant("a single variance for each series", "see process.conditional_cov")
            return np.concatenate([process.thinning.coefficient_variance, process.innovation._variances()])

        values = implied(family.process(found.params, model.threshold, model.names))
        errors = standard_error(model, found, implied)
    else:
        with np.errstate(all="ignore"):
            quantity = np.hstack(FirstStep(model, found.method).variances())
        values, errors = quantity[0], np.sqrt(sandwich(quantity).diagonal())
        l = family.l_of(found.params)
        if l is not None and (index := l + 1 - found.params[family.low].max()) <= 8:
            doubts.append(f"the fitted tail index is {index:.3g}, but the two-step standard errors need one above 8")
        if (values < 0).any():
            doubts.append(
                'a two-step variance is negative, and is reported as computed; a "cml" fit implies valid ones'
            )
    errors = np.where(errors > 0, errors, np.nan)
    series = family.series
    return Variances(model.names, values[:series], errors[:series], values[series:], errors[series:]), doubts
