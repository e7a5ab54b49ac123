"""Users' data as validated counts on a regular calendar."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from brinar._checks import default_names
from brinar._limits import MAX_CELLS, MAX_COUNT, MAX_ROW_TOTAL, MAX_ROWS, MAX_SERIES, check_limit
from brinar._typing import Bools, Floats, Ints, TableLike
from brinar.data.periods import Periods
from brinar.data.placing import Rows
from brinar.data.tables import Table, read_table
from brinar.errors import DataError, LimitError


def _check_counts(table: Table) -> None:
    values = table.values.astype(np.float32) if table.values.dtype == np.float16 else table.values
    surely_small = MAX_ROW_TOTAL // max(values.shape[1], 2)
    if values.dtype.kind != "f" and values.min(initial=0) >= 0 and values.max(initial=0) <= surely_small:
        return
    faults = {"infinite": np.isinf(values), "negative": values < 0, "fractional": values > np.floor(values)}
    for fault, cells in faults.items():
        if cells.any():
            value, place = table.first(cells)
            raise DataError(f"counts must be non-negative integers, but {value} in {place} is {fault}")
    if (large := values > MAX_COUNT).any():
        raise LimitError("the count {} in {} is above the limit of {:,}".format(*table.first(large), MAX_COUNT))
    check_limit(np.nansum(values, axis=1, dtype=float).max(initial=0), MAX_ROW_TOTAL, "the largest row total")


def _check_length(rows: int, series: int) -> None:
    check_limit(rows, MAX_ROWS, "the number of rows of the data")
    check_limit(rows * series, MAX_CELLS, "the number of cells of the data's calendar")


@dataclass(frozen=True, slots=True)
class Counts:
    """A row for each period. A missing cell holds 0 in `values`, and is marked in `missing`."""

    values: Ints
    missing: Bools | None
    names: tuple[str, ...]
    periods: Periods

    @classmethod
    def parse(cls, data: TableLike) -> tuple[Counts, Rows]:
        """The counts, and the rows that outside values must fill."""
        table = read_table(data, "the data", MAX_SERIES)
        if not table.values.size:
            raise DataError(f"the data has too few rows or columns: its shape is {table.values.shape}")
        periods, positions = Periods.of(table.index, len(table.values))
        _check_length(len(periods), table.values.shape[1])
        rows = Rows(len(periods), 0, positions, table.index, may_be_missing=True)
        return cls.on_calendar(table, periods, rows), rows

    @classmethod
    def on_calendar(cls, table: Table, periods: Periods, rows: Rows | None = None) -> Counts:
        _check_counts(table)
        values = table.values if rows is None else rows.fill(table.values)
        missing = np.isnan(values) if values.dtype.kind == "f" and np.isnan(values).any() else None
        counts = (values if missing is None else np.where(missing, 0, values)).astype(np.int64, order="C")
        counts.flags.writeable = False
        return cls(counts, missing, table.names or default_names(counts.shape[1]), periods)

    def __len__(self) -> int:
        return len(self.values)

    def with_nan(self) -> Floats:
        return np.where(False if self.missing is None else self.missing, np.nan, self.values)

    def complete(self) -> Bools:
        """Which rows have every series."""
        return np.ones(len(self), dtype=bool) if self.missing is None else np.asarray(~self.missing.any(axis=1))

    def head(self, rows: int) -> Counts:
        missing = None if self.missing is None or not self.missing[:rows].any() else self.missing[:rows]
        return Counts(self.values[:rows], missing, self.names, self.periods.resized(rows))

    def rows_after(self, positions: Ints, *, may_be_missing: bool = False) -> Rows:
        """The rows that outside values must fill for new periods, counted from 0 after the data."""
        count = int(positions.max()) + 1
        labels = self.periods.index(len(self), len(self) + count)[positions] if self.periods.dated else None
        return Rows(count, len(self), positions, labels, may_be_missing)

    def extended(self, new_rows: TableLike) -> tuple[Counts, Rows]:
        """These counts with more rows after them, and the rows that outside values must fill."""
        series = len(self.names)
        if hasattr(new_rows, "to_numpy") and np.ndim(new_rows) == 1 and series > 1:
            new_rows = new_rows.to_frame().T
        elif isinstance(new_rows, Mapping):
            new_rows = {name: np.atleast_1d(column) for name, column in new_rows.items()}
        table = read_table([new_rows] if isinstance(new_rows, numbers.Real) else new_rows, "the new rows", MAX_SERIES)
        if np.ndim(new_rows) == 1 and series > 1:
            table = Table(table.values.T)
        values = table.in_order(self.names if self.names != default_names(series) else None, "the new rows").values
        if values.shape[1] != series or not len(values):
            raise DataError(f"the new rows must have {series} columns and at least one row, not shape {values.shape}")
        _check_counts(table)
        positions = self._positions_after(table)
        _check_length(len(self) + int(positions.max()) + 1, series)
        rows = self.rows_after(positions, may_be_missing=True)
        whole = Table(np.vstack([self.with_nan(), rows.fill(values)]), self.names)
        return self.on_calendar(whole, self.periods.resized(len(whole.values))), rows

    def _positions_after(self, table: Table) -> Ints:
        index = table.index
        # A frame numbered from 0 says nothing of its periods.
        if index is None or not self.periods.dated or (index.dtype.kind in "iu" and index[0] == 0):
            return np.arange(len(table.values))
        positions = self.periods.locate(index) - len(self)
        if positions.min() < 0:
            last, early = self.periods.labels(len(self) - 1)[0], index[positions.argmin()]
            raise DataError(f"the new rows must be different periods after {last}, but one is {early}")
        return positions
