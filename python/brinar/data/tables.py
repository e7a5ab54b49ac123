"""Arrays, lists, mappings and data frames as tables of numbers, with their names and labels."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brinar._limits import MAX_CELLS, check_limit
from brinar._typing import Bools, Floats, Index, TableLike
from brinar.errors import DataError


@dataclass(frozen=True, slots=True)
class Table:
    """Numbers as the user laid them out, with NaN for missing values."""

    values: NDArray[Any]
    names: tuple[str, ...] | None = None
    index: Index | None = None

    def first(self, faulty: Bools) -> tuple[object, str]:
        """The value in the first faulty cell, and words for its place."""
        row, column = np.unravel_index(faulty.argmax(), faulty.shape)
        label = "" if self.index is None or self.index[row] == row else f" ({self.index[row]})"
        place = f"row {row}{label}, column {self.names[column]!r}" if self.names else f"row {row}, column {column}"
        return self.values[row, column], place

    def in_order(self, names: Sequence[str] | None, what: str) -> Table:
        """The table with named columns in the order that the model knows them."""
        if self.names is None or names is None:
            return self
        if set(self.names) != set(names):
            raise DataError(f"{what} must have the columns {list(names)!r:.200}, not {list(self.names)!r:.200}")
        return Table(self.values[:, [self.names.index(name) for name in names]], tuple(names), self.index)


def read_table(data: TableLike, what: str, most_columns: int) -> Table:
    """Take an array, a list, a mapping of columns, or a data frame or series, without importing pandas."""
    names, index = None, None
    if isinstance(data, Mapping):
        if len({np.shape(column) for column in data.values()}) != 1:
            raise DataError(f"the columns of {what} must all have the same length")
        names, data = tuple(map(str, data)), np.array(list(data.values()), dtype=object).T
    elif hasattr(data, "to_numpy"):
        labels = getattr(data, "columns", None if getattr(data, "name", None) is None else [data.name])
        names, index = None if labels is None else tuple(map(str, labels)), getattr(data, "index", None)
        _check_size(data.shape, what, most_columns)
        data = data.to_numpy()
    elif type(data) is not np.ndarray and np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(object), np.nan)
    try:
        values = np.asarray(data)
    except ValueError:
        raise DataError(f"the rows of {what} must all have the same length") from None
    if values.ndim not in (1, 2):
        advice = "; read a file with brinar.read_counts" if isinstance(data, str) else ""
        raise DataError(
            f"{what} must have a row for each period and a column for each series, not shape {values.shape}{advice}"
        )
    _check_size(values.shape, what, most_columns)
    if values.dtype.kind in "USMm":
        values = np.array(data, dtype=object) if values.dtype.kind in "US" else values.astype(str)
    table = Table(values[:, None] if values.ndim == 1 else values, names, index)
    if names and len(set(names)) < len(names):
        raise DataError(f"{what} has two columns named {max(names, key=names.count)!r}")
    return table if values.dtype.kind in "biuf" else Table(_as_numbers(table, what), names, index)


def _check_size(shape: Sequence[int], what: str, most_columns: int) -> None:
    columns = shape[1] if len(shape) > 1 else 1
    check_limit(columns, most_columns, f"the number of columns of {what}", "periods go in rows")
    check_limit(shape[0] * columns, MAX_CELLS, f"the number of cells of {what}")


def _as_number(value: object) -> float | None:
    if value is None or type(value).__name__ == "NAType":
        return np.nan
    if isinstance(value, numbers.Number | np.bool_) and not isinstance(value, complex):
        try:
            return float(value)  # type: ignore[arg-type]
        except OverflowError:
            return np.inf
    return None


def _as_numbers(table: Table, what: str) -> Floats:
    converted = np.frompyfunc(_as_number, 1, 1)(table.values)
    if (faulty := np.equal(converted, np.array(None))).any():
        value, place = table.first(faulty)
        raise DataError(f"{what} must be numbers, but has {str(value)!r:.40} in {place}; dates belong in the index")
    return np.asarray(converted, dtype=np.float64)
