"""Users' data as validated counts on a regular calendar."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from brinar._checks import default_names
from brinar._limits import MAX_CELLS, MAX_COUNT, MAX_ROW_TOTAL, MAX_ROWS, MAX_SERIES, check_limit
from brinar._typing import Bools, Floats, Ints
from brinar.data.periods import Periods
from brinar.errors import DataError, LimitError


@dataclass(frozen=True, slots=True)
class Table:
    """Numbers as the user laid them out, with NaN for missing values."""

    values: np.ndarray[Any, Any]
    names: tuple[str, ...] | None
    index: Any

    def cell(self, row: int, column: int) -> str:
        label = "" if self.index is None or self.index[row] == row else f" ({self.index[row]})"
        return f"row {row}{label}, column {self.names[column]!r}" if self.names else f"row {row}, column {column}"


def read_table(data: Any, what: str, most_columns: int) -> Table:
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
    if values.dtype.kind in "US":
        values = np.array(data, dtype=object)
    table = Table(values[:, None] if values.ndim == 1 else values, names, index)
    if names and len(set(names)) < len(names):
        raise DataError(f"{what} has two columns named {max(names, key=names.count)!r}")
    return table if values.dtype.kind in "biuf" else Table(_as_numbers(table, what), names, index)


def _check_size(shape: Sequence[int], what: str, most_columns: int) -> None:
    rows, columns = shape[0], shape[1] if len(shape) > 1 else 1
    if rows > MAX_ROWS or columns > most_columns or rows * columns > MAX_CELLS:
        check_limit(rows, MAX_ROWS, f"the number of rows of {what}")
        check_limit(columns, most_columns, f"the number of columns of {what}", "periods go in rows")
        check_limit(rows * columns, MAX_CELLS, f"the number of cells of {what}")


def _as_number(value: Any) -> float | None:
    if value is None or type(value).__name__ == "NAType":
        return np.nan
    if isinstance(value, numbers.Number | np.bool_) and not isinstance(value, complex):
        try:
            return float(value)  # type: ignore[arg-type]
        except OverflowError:
            return np.inf
    return None


def _as_numbers(table: Table, what: str) -> Floats:
    cells = table.values.astype(str) if table.values.dtype.kind in "Mm" else table.values
    converted = np.frompyfunc(_as_number, 1, 1)(cells)
    for row, column in np.argwhere(np.equal(converted, None))[:1].tolist():  # type: ignore[call-overload]
        raise DataError(
            f"{what} must be numbers, but has {str(cells[row, column])!r:.40} in {table.cell(row, column)}; "
            "dates belong in the index"
        )
    return np.asarray(converted, dtype=np.float64)


def _check_counts(table: Table) -> Bools | None:
    """Refuse what is not a count. Returns which cells are missing, if any are."""
    values = table.values.astype(np.float32) if table.values.dtype == np.float16 else table.values
    missing = np.isnan(values) if values.dtype.kind == "f" else None
    largest = values.max(initial=0)
    if missing is None and values.min(initial=0) >= 0 and largest <= MAX_ROW_TOTAL // max(values.shape[1], 2):
        return None
    faults = {"infinite": np.isinf(values), "negative": values < 0}
    if missing is not None:
        faults["fractional"] = (values != np.floor(values)) & ~missing
    for fault, cells in faults.items():
        for row, column in np.argwhere(cells)[:1].tolist():
            value = values[row, column]
            raise DataError(
                f"counts must be non-negative integers, but {value} in {table.cell(row, column)} is {fault}"
            )
    for row, column in np.argwhere(values > MAX_COUNT)[:1].tolist():
        raise LimitError(
            f"the count {values[row, column]} in {table.cell(row, column)} is above the limit of {MAX_COUNT:,}"
        )
    check_limit(np.nansum(values, axis=1, dtype=float).max(initial=0), MAX_ROW_TOTAL, "the largest row total")
    return missing if missing is not None and missing.any() else None


def place(values: Any, positions: Ints | None, rows: int) -> Any:
    """Rows put at their positions on a calendar, with NaN in the gaps."""
    if positions is None:
        return values
    placed = np.full((rows, *values.shape[1:]), np.nan)
    placed[positions] = values
    return placed


@dataclass(frozen=True, slots=True)
class Counts:
    """A row for each period. A missing cell holds 0 in `values`, and is marked in `missing`."""

    values: Ints
    missing: Bools | None
    names: tuple[str, ...]
    periods: Periods

    @classmethod
    def parse(cls, data: Any) -> tuple["Counts", Ints | None]:
        """The counts, and the position of each row given if the calendar has gaps or another order."""
        table = read_table(data, "the data", MAX_SERIES)
        rows, series = table.values.shape
        if not rows or not series:
            raise DataError(f"the data has too few rows or columns: its shape is {(rows, series)}")
        periods, positions = Periods.of(table.index, rows)
        _check_size((len(periods), series), "the data's calendar", MAX_SERIES)
        return cls.on_calendar(table, periods, positions), positions

    @classmethod
    def on_calendar(cls, table: Table, periods: Periods, positions: Ints | None = None) -> "Counts":
        missing, values = _check_counts(table), table.values
        if positions is not None:
            values = place(values, positions, len(periods))
            missing = np.isnan(values) if np.isnan(values).any() else None
        counts = (values if missing is None else np.where(missing, 0, values)).astype(np.int64, order="C")
        counts.flags.writeable = False
        return cls(counts, missing, table.names or default_names(counts.shape[1]), periods)

    def with_nan(self) -> Floats:
        return np.where(False if self.missing is None else self.missing, np.nan, self.values)

    def complete(self) -> Bools:
        """Which rows have every series."""
        if self.missing is None:
            return np.ones(len(self.values), dtype=bool)
        return np.asarray(~self.missing.any(axis=1))

    def head(self, rows: int) -> "Counts":
        missing = None if self.missing is None or not self.missing[:rows].any() else self.missing[:rows]
        return Counts(self.values[:rows], missing, self.names, self.periods.resized(rows))

    def extended(self, new_rows: Any) -> tuple["Counts", Ints]:
        """These counts with more rows after them, and each new row's position among the new periods."""
        series, known = len(self.names), len(self.values)
        if hasattr(new_rows, "to_numpy") and np.ndim(new_rows) == 1 and series > 1:
            new_rows = new_rows.to_frame().T
        elif isinstance(new_rows, Mapping):
            new_rows = {name: np.atleast_1d(column) for name, column in new_rows.items()}
        table = read_table([new_rows] if isinstance(new_rows, numbers.Real) else new_rows, "the new rows", MAX_SERIES)
        if np.ndim(new_rows) == 1 and series > 1:
            table = Table(table.values.T, None, None)
        values = in_order(table, self.names if self.names != default_names(series) else None, "the new rows")
        if values.shape[1] != series or not len(values):
            raise DataError(f"the new rows must have {series} columns and at least one row, not shape {values.shape}")
        _check_counts(table)
        positions = self._positions_after(table.index, len(values))
        rows = int(positions.max()) + 1
        _check_size((known + rows, series), "the data's calendar", MAX_SERIES)
        whole = Table(np.vstack([self.with_nan(), place(values, positions, rows)]), self.names, None)
        return self.on_calendar(whole, self.periods.resized(known + rows)), positions

    def _positions_after(self, index: Any, rows: int) -> Ints:
        # A frame numbered from 0 says nothing of its periods.
        if index is None or not self.periods.dated or (index.dtype.kind in "iu" and index[0] == 0):
            return np.arange(rows)
        positions = self.periods.locate(index) - len(self.values)
        if positions.min() < 0 or len(np.unique(positions)) < rows:
            last = self.periods.labels(len(self.values) - 1)[0]
            raise DataError(
                f"the new rows must be different periods after {last}, but one is {index[positions.argmin()]}"
            )
        return positions


def in_order(table: Table, names: Sequence[str] | None, what: str) -> Any:
    """The table's values with named columns in the order that the model knows them."""
    if table.names is None or names is None:
        return table.values
    if set(table.names) != set(names):
        raise DataError(f"{what} must have the columns {list(names)!r:.200}, not {list(table.names)!r:.200}")
    return table.values[:, [table.names.index(name) for name in names]]
