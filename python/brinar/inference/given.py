"""Parameters that the user gives: one vector, or draws such as a posterior's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from brinar._checks import real_array
from brinar._typing import Floats, TableLike
from brinar._words import listing
from brinar.chain.domain import check_in_domain
from brinar.data.frames import named_columns
from brinar.data.placing import in_parameter_order
from brinar.errors import ParameterError, UnsupportedError
from brinar.inference.fit import GIVEN, Fit
from brinar.inference.problem import Problem

# The axes along which ArviZ lays out draws.
_DRAW_AXES = ("chain", "draw", "sample")


def _from_xarray(draws: Any, names: Sequence[str]) -> TableLike:
    """A variable for each parameter, or one array with an axis for them."""
    if hasattr(draws, "data_vars"):
        return {name: draws[name].transpose(*sorted(draws[name].dims)) for name in names if name in draws.data_vars}
    others = [axis for axis in draws.dims if axis not in _DRAW_AXES]
    if len(others) != 1:
        raise ParameterError(f"draws must have one axis for the parameters beside chain and draw, not {draws.dims}")
    values = np.moveaxis(draws.to_numpy(), draws.dims.index(others[0]), 0)
    return dict(zip(draws[others[0]].to_numpy().tolist(), values, strict=True))


def _in_order(params: TableLike, names: Sequence[str], what: str) -> Floats:
    """Columns that are only numbered from 0 go by position. Any other labels must be the parameters' names."""
    columns = named_columns(params)
    if columns and list(columns) == [*map(str, range(len(columns)))]:
        params = np.stack(list(columns.values()), axis=-1)
    elif (columns or isinstance(params, dict)) and columns.keys().isdisjoint(names):
        raise ParameterError(f"{what} must name the parameters, {listing(names)}, but names none of them")
    array = real_array(in_parameter_order(params, names, what), what)
    if array.shape[-1:] != (len(names),) or not array.size:
        raise ParameterError(
            f"{what} must have {len(names)} values, for {', '.join(names):.200}, but its shape is {array.shape}"
        )
    return array


def fit_at(problem: Problem, params: TableLike) -> Fit:
    vector = _in_order(params, problem.spec.names, "params")
    if vector.size != len(problem.spec.names):
        raise ParameterError(f"params must be one vector, not of shape {vector.shape}; forecast takes many draws")
    vector = vector.ravel()
    check_in_domain(problem.spec, vector, "params")
    unknown = np.broadcast_to(np.nan, (len(vector), len(vector)))
    return Fit(problem, GIVEN, vector, unknown, problem.likelihood.loglike(vector))


def fit_of_draws(problem: Problem, draws: TableLike) -> Fit:
    """It stands at their mean, which lies in the domain if they do."""
    names = problem.spec.names
    if problem.is_split and problem.spec.regimes:
        raise UnsupportedError(
            'with gaps="own", a threshold cannot be forecast from draws; gaps="complete" has the same parameters'
        )
    draws = getattr(draws, "posterior", draws)
    array = _in_order(_from_xarray(draws, names) if hasattr(draws, "dims") else draws, names, "draws")
    if array.ndim > 3:
        raise ParameterError(f"draws may have an axis for chains and one for draws, but its shape is {array.shape}")
    rows = array.reshape(-1, len(names))
    check_in_domain(problem.spec, rows, "a draw")
    return replace(fit_at(problem, rows.mean(axis=0)), draws=rows)
