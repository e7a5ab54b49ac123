"""Checks of the arguments that many functions share."""

import numbers
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from brinar._limits import MAX_CELLS, MAX_COUNT, MAX_ROW_TOTAL, check_limit
from brinar._typing import Floats, Ints, Seed
from brinar.errors import DataError, LimitError, ParameterError


def whole_number(value: Any, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value < least or value % 1 != 0:
        raise ParameterError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if not value < 2**53:
        raise LimitError(f"{name} is far above any limit")
    return int(float(value))


def fraction(value: Any, name: str) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ParameterError(f"{name} must be between 0 and 1, not {value!r}")
    return float(value)


def one_of(value: Any, choices: Collection[str | None], name: str) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise ParameterError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def real_array(values: Any, name: str, error: type[ValueError] = ParameterError) -> Floats:
    try:
        is_masked = type(values) is not np.ndarray and hasattr(values, "recordmask")
        array = np.asarray(values.astype(float).filled(np.nan) if is_masked else values)
        if array.dtype.kind not in "biufO":
            raise TypeError
        if array.size <= MAX_CELLS:
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise error(f"{name} must be real numbers, not {values!r:.60}") from None
    raise LimitError(f"{name} has {array.size:,} values, above the limit of {MAX_CELLS:,}")


def generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ParameterError(f"rng must be a non-negative seed or a NumPy Generator, not {rng!r:.60}") from None


def per_series(array: Any, series: int, name: str, error: type[ValueError] = DataError) -> Any:
    """The array with the series along its last axis. A scalar applies to all, and one series may omit the axis."""
    if series == 1 and array.shape[-1:] != (1,):
        return array[..., None]
    if array.ndim == 0 or array.shape[-1] == 1 < array.ndim:
        return np.broadcast_to(array, (*array.shape[:-1], series))
    if array.shape[-1] != series:
        raise error(f"{name} must have one value for each of the {series} series, but its shape is {array.shape}")
    return array


def count_array(values: ArrayLike, series: int, name: str, *, limited: bool = True, separate: bool = False) -> Ints:
    array = per_series(real_array(values, name, DataError), series, name)
    wrong = ~((array >= 0) & (array == np.floor(array)) & (array < 2.0**53))
    if wrong.any():
        at = tuple(np.argwhere(wrong)[0].tolist())
        raise DataError(f"{name} must be non-negative whole numbers, but has {array[at]:g} at position {at}")
    if limited and array.size:
        check_limit(array.max(), MAX_COUNT, f"the largest count in {name}")
    if limited and array.size and not separate:
        check_limit(array.sum(axis=-1).max(), MAX_ROW_TOTAL, f"the largest row total in {name}")
    counts: Ints = array.astype(np.int64)
    return counts


def series_position(series: Any, names: Sequence[str]) -> int:
    if isinstance(series, str) and series in names:
        return names.index(series)
    if isinstance(series, int | np.integer) and not isinstance(series, bool) and 0 <= series < len(names):
        return int(series)
    raise ParameterError(
        f"there is no series {series!r}: give a position from 0 to {len(names) - 1} or one of {list(names)!r:.200}"
    )


def default_names(series: int) -> tuple[str, ...]:
    return tuple(f"series{j + 1}" for j in range(series))
