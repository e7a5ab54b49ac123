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
from brinar.terms.level.term import LEVELS, with_state
from brinar.terms.outside import Outside, OutsideValue
from brinar.terms.registry import check_keywords, outside_values


class Transitions(NamedTuple):
    """With a row for each place in `shape`."""

    shape: tuple[int, ...]
    dynamics: Dynamics
    last: Ints
    following: Ints
    outside: Outside


def _by_series(dynamics: Dynamics, values: ArrayLike, name: str) -> Floats:
    array = real_array(in_series_order(values, dynamics.names, name), name, DataError)
    return np.asarray(per_series(array, len(dynamics.names), name))


def _checked_levels(dynamics: Dynamics, levels: ArrayLike | None) -> Floats | None:
    if dynamics.level is None:
        if levels is not None:
            raise ParameterError("levels was given, but this process has no level")
        return None
    if levels is None and dynamics.last_levels is not None:
        return dynamics.last_levels
    if levels is None:
        raise ParameterError("a process with a level needs levels, the L that goes with the last counts")
    array = _by_series(dynamics, levels, "levels")
    if (wrong := ~(np.isfinite(array) & (array >= 0))).any():
        raise DataError(f"levels must be finite and at least 0, but has {array[wrong][0]:g}")
    return array


def from_levels(dynamics: Dynamics, outside: Outside, levels: ArrayLike | None, last: Ints, steps: int) -> Outside:
    """The outside values of some steps, with the levels that go with these last counts."""
    if (array := _checked_levels(dynamics, levels)) is None:
        return outside
    try:
        array = np.broadcast_to(array[0] if array.shape == (1, *last.shape) else array, last.shape)
    except ValueError:
        raise DataError(f"levels must have the shape of the last counts, {last.shape}, not {array.shape}") from None
    return with_state(outside, {LEVELS: array}, steps)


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


def _along_last_axis(dynamics: Dynamics, value: OutsideValue, given: TableLike) -> Floats:
    """With any leading axes. A single column may leave the last one out."""
    if value.per_series:
        return _by_series(dynamics, given, value.keyword)
    if value.is_single:
        return real_array(given, value.keyword, DataError)[..., None]
    term = dynamics.spec.values.get(value)
    if term and hasattr(given, "columns"):
        given = term.read(given, Rows(len(given)))
    array = np.atleast_1d(real_array(given, value.keyword, DataError))
    return array[..., None] if term and len(term.columns) == 1 and array.shape[-1] != 1 else array


def read_transitions(
    dynamics: Dynamics, y: ArrayLike, last: ArrayLike, levels: ArrayLike | None, given: Mapping[str, TableLike | None]
) -> Transitions:
    """All arguments broadcast along their leading axes."""
    arrays: dict[str, Any] = {"y": counts_by_name(y, dynamics.names, "y")}
    arrays["given"] = counts_by_name(last, dynamics.names, "given")
    check_keywords(given, outside_values())
    for keyword, value in outside_values().items():
        if given.get(keyword) is not None:
            arrays[keyword] = _along_last_axis(dynamics, value, given[keyword])
    if (known := _checked_levels(dynamics, levels)) is not None:
        arrays[LEVELS] = known
    shape, rows = _broadcast_rows(arrays)
    dynamics, outside = dynamics.under({name: rows.get(name) for name in given}, len(rows["y"]))
    if known is not None:
        outside[LEVELS] = rows[LEVELS]
    return Transitions(shape, dynamics, rows["given"], rows["y"], outside)
