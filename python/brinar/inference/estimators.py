"""One way in to all the estimators: what the data must offer, and what to say about the result."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from brinar._typing import Floats
from brinar.errors import DataError, ParameterError
from brinar.inference.cml import fit_cml
from brinar.inference.estimate import Estimate
from brinar.inference.likelihood import PreparedData
from brinar.inference.moments import fit_moments
from brinar.inference.thresholds import AnyModel, check_regimes, fit_threshold
from brinar.terms.threshold import Threshold

METHODS = ("cml", "yw", "cls")


def _check_data(model: PreparedData, free: int) -> tuple[str, ...]:
    """Refuse data that cannot be fitted, and return any doubts about the rest."""
    transitions, each = len(model._last), free / len(model.names)
    if transitions <= each + 1:
        raise DataError(f"too few rows: {free} parameters need more than {each + 1:.0f} transitions, not {transitions}")
    notes = [f"only {transitions} transitions support {free} parameters, too few rows to trust"] * (
        transitions < 5 * each
    )
    first = model._last[0]
    for j in np.flatnonzero(~(model._following != first).any(axis=0)):
        if (model._last[:, j] == first[j]).all():
            if first[j] == 0:
                raise DataError(f"the series {model.names[j]!r} is all zero, so there is nothing to fit; leave it out")
            notes.append(f"the series {model.names[j]!r} is constant at {first[j]}, which this model describes poorly")
    return tuple(notes)


def estimate(
    model: AnyModel, method: str, fixed: Mapping[int, float], start: Floats | None = None
) -> tuple[AnyModel, Estimate]:
    """The estimate, and the model that it belongs to, whose threshold is known."""
    notes = _check_data(model, len(model._family.names) - len(fixed))
    if method != "cml":
        if fixed:
            raise ParameterError(f'fixed is for method="cml", not "{method}"')
        found = fit_moments(model, method)
    elif model.threshold is not None and model.threshold.r is None:
        model, found = fit_threshold(model, fixed, start)
    else:
        check_regimes(model)
        found = fit_cml(model, fixed, start)
    return model, replace(found, notes=notes + found.notes) if notes else found


def fixed_values(model: PreparedData, found: Estimate) -> dict[int, float]:
    return {i: float(found.params[i]) for i in map(model._family.names.index, found.fixed)}


def estimate_again(model: AnyModel, found: Estimate) -> tuple[AnyModel, Estimate]:
    """Estimate on other data in the way that `found` was."""
    if found.threshold_estimated and model.threshold is not None:
        model = model._with(threshold=Threshold(model.threshold.variable))
    return estimate(model, found.method, fixed_values(model, found), found.params)


def doubts(found: Estimate, names: list[str]) -> list[str]:
    """Everything about a fit that its user should be told."""
    said = ["the search for the maximum did not converge"] * (not found.converged)
    if found.at_bound:
        values = ", ".join(f"{name} = {found.params[names.index(name)]:.6g}" for name in found.at_bound)
        said.append(f"on a bound, and so without a standard error: {values}")
    if found.unidentified:
        said.append(f"unidentified by the data, and so without a standard error: {', '.join(found.unidentified)}")
    return [*said, *found.notes]
