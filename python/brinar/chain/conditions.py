"""From the arguments of a `Process`'s methods to what its dynamics take: counts, outside values and levels."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from brinar._checks import per_series, real_array
from brinar._limits import MAX_CELLS, check_limit
from brinar._typing import Floats, Ints, TableLike
from brinar.chain.dynamics import Dynamics
from brinar.data.placing import Rows, counts_by_name, in_series_order
from brinar.errors import DataError, ParameterError
from brinar.terms.base import Outside
from brinar.terms.covariates import Covariates
from brinar.terms.exposure import Exposure
from brinar.terms.level import LEVELS, Level, with_levels


class Transitions(NamedTuple):
    """With a row for each place in `shape`."""

    shape: tuple[int, ...]
    process: Dynamics
    last: Ints
    following: Ints
    outside: Outside


def under(process: Dynamics, rows: int, given: Mapping[str, TableLike | None]) -> tuple[Dynamics, Outside]:
    """The dynamics, which take any exposure that is given, and the outside values of so many rows."""
    if given[Exposure.argument] is not None and not process.spec.find(Exposure):
        spec = process.spec.changed(terms=(*process.spec.terms, Exposure(process.names)))
        process = Dynamics(spec, process.params, process.names)
    return process, process.spec.read_outside(given, Rows(rows))


def _by_series(process: Dynamics, values: ArrayLike, name: str) -> Floats:
    array = real_array(in_series_order(values, process.names, name), name, DataError)
    return np.asarray(per_series(array, len(process.names), name))


def _checked_levels(process: Dynamics, levels: ArrayLike | None) -> Floats | None:
    if process.spec.find(Level) is None:
        if levels is not None:
            raise ParameterError("levels was given, but this process has no level")
        return None
    if levels is None:
        raise ParameterError("a process with a level needs levels, the L that goes with the last counts")
    array = _by_series(process, levels, "levels")
    if (wrong := ~(np.isfinite(array) & (array >= 0))).any():
        raise DataError(f"levels must be finite and at least 0, but has {array[wrong][0]:g}")
    return array


def from_levels(process: Dynamics, outside: Outside, levels: ArrayLike | None, last: Ints, steps: int) -> Outside:
    """The outside values of some steps, with the levels that go with these last counts."""
    if (array := _checked_levels(process, levels)) is None:
        return outside
    try:
        array = np.broadcast_to(array[0] if array.shape == (1, *last.shape) else array, last.shape)
    except ValueError:
        raise DataError(f"levels must have the shape of the last counts, {last.shape}, not {array.shape}") from None
    return with_levels(outside, array, steps)


def _broadcast_rows(arrays: dict[str, Any]) -> tuple[tuple[int, ...], dict[str, Any]]:
    """The shape that the leading axes broadcast to, and each array with a row for each of its places."""
    try:
        shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in arrays.values())
        raise DataError(f"the leading axes of y, given and any outside values do not broadcast: {shapes}") from None
    check_limit(np.prod(shape, dtype=float) * arrays["y"].shape[-1], MAX_CELLS, "the number of counts in y")
    whole = {name: np.broadcast_to(array, (*shape, array.shape[-1])) for name, array in arrays.items()}
    return shape, {name: array.reshape(-1, array.shape[-1]) for name, array in whole.items()}


def _exog_columns(process: Dynamics, exog: TableLike) -> Floats:
    covariates = process.spec.find(Covariates)
    if covariates and hasattr(exog, "columns"):
        exog = covariates.read(exog, Rows(len(exog)))
    columns = np.atleast_1d(real_array(exog, "exog", DataError))
    return columns[..., None] if covariates and covariates.width == 1 and columns.shape[-1] != 1 else columns


def read_transitions(
    process: Dynamics, y: ArrayLike, last: ArrayLike, levels: ArrayLike | None, given: Mapping[str, TableLike | None]
) -> Transitions:
    """All arguments broadcast along their leading axes."""
    arrays: dict[str, Any] = {"y": counts_by_name(y, process.names, "y")}
    arrays["given"] = counts_by_name(last, process.names, "given")
    if given["exog"] is not None:
        arrays["exog"] = _exog_columns(process, given["exog"])
    if given["threshold_values"] is not None:
        arrays["threshold_values"] = real_array(given["threshold_values"], "threshold_values", DataError)[..., None]
    if given["exposure"] is not None:
        arrays["exposure"] = _by_series(process, given["exposure"], "exposure")
    if (known := _checked_levels(process, levels)) is not None:
        arrays[LEVELS] = known
    shape, rows = _broadcast_rows(arrays)
    process, outside = under(process, len(rows["y"]), {name: rows.get(name) for name in given})
    if known is not None:
        outside[LEVELS] = rows[LEVELS]
    return Transitions(shape, process, rows["given"], rows["y"], outside)
