"""Users' data as validated counts on a regular calendar."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from brinar._checks import default_names, one_of
from brinar._limits import MAX_CELLS, MAX_COUNT, MAX_ROW_TOTAL, MAX_ROWS, MAX_SERIES, check_limit
from brinar._typing import Bools, Floats, Ints, TableLike
from brinar._warn import warn
from brinar.data.periods import CALENDARS, CLOSED, Calendar, Periods
from brinar.data.periods.clocks import repeated_by_clocks, skipped_by_clocks
from brinar.data.periods.respelling import looks_dated
from brinar.data.placing import Rows, known_names, read_rows
from brinar.data.tables import Table, check_width, read_table
from brinar.errors import DataError, DataWarning, LimitError

_LEAVE_OUT = "leave that series out (for a file, pick the others with --columns)"


def _check_counts(table: Table, separate: bool) -> None:
    values = table.values.astype(np.float32) if table.values.dtype == np.float16 else table.values
    surely_small = MAX_COUNT if separate else MAX_ROW_TOTAL // max(values.shape[1], 2)
    if values.dtype.kind != "f" and values.min(initial=0) >= 0 and values.max(initial=0) <= surely_small:
        return
    faults = {"infinite": np.isinf(values), "negative": values < 0, "fractional": values > np.floor(values)}
    for fault, cells in faults.items():
        if cells.any():
            value, place = table.first(cells)
            raise DataError(f"counts must be non-negative integers, but {value} in {place} is {fault}")
    if (large := values > MAX_COUNT).any():
        value, place = table.first(large)
        raise LimitError(f"the count {value} in {place} is above the limit of {MAX_COUNT:,}; {_LEAVE_OUT}")
    totals = np.nansum(values, axis=1, dtype=float)
    if not separate and totals.max(initial=0) > MAX_ROW_TOTAL:
        in_that_row = np.where((totals == totals.max())[:, None], np.nan_to_num(values), 0)
        value, place = table.first(in_that_row == in_that_row.max())
        advice = f"its largest count is {value:.0f}, in {place}; {_LEAVE_OUT}"
        check_limit(totals.max(), MAX_ROW_TOTAL, "the largest row total", advice)


def _check_length(rows: int, series: int) -> None:
    check_limit(rows, MAX_ROWS, "the number of rows of the data")
    check_limit(rows * series, MAX_CELLS, "the number of cells of the data's calendar")


def _filled(table: Table) -> Bools:
    return np.asarray(~np.isnan(table.values).all(axis=1))


def _in_place(table: Table, rows: Rows) -> Floats:
    """The counts on their periods. Two rows share a period only where the clocks go back, and are added up."""
    placed = rows.fill(table.values)
    if rows.positions is not None:
        for position in np.flatnonzero(np.bincount(rows.positions[rows.positions >= 0]) > 1):
            placed[position] = table.values[rows.positions == position].sum(axis=0)
    return placed


@dataclass(frozen=True, slots=True)
class Counts:
    """A row for each period. A missing cell holds 0 in `values`, and is marked in `missing`.

    Series that are `separate` are each a problem of its own, so their total has no limit.
    """

    values: Ints
    missing: Bools | None
    names: tuple[str, ...]
    periods: Periods
    separate: bool = False

    @classmethod
    def parse(
        cls, data: TableLike, calendar: Calendar = None, separate: bool = False, most: int = MAX_SERIES
    ) -> tuple[Counts, Rows]:
        """The counts, and the rows that outside values must fill."""
        one_of(calendar, (None, *CALENDARS), "calendar")
        table = read_table(data, "the data")
        check_width(table.values.shape, table.names is not None, "the data", most)
        if not table.values.size:
            raise DataError(f"the data has too few rows or columns: its shape is {table.values.shape}")
        notes: list[str] = []
        filled = None if table.index is None else _filled(table)
        periods, positions = Periods.of(table.index, len(table.values), calendar, filled, notes)
        if table.index is not None and positions is not None and periods.dated:
            skipped_by_clocks(table.index[np.argsort(positions)], notes)
        for note in notes:
            warn(note, DataWarning)
        if table.index is not None and not periods.dated and looks_dated(table.index):
            advice = "so the rows are taken in the order given; pandas.to_datetime can turn them into dates"
            warn(f"labels such as {str(table.index[0])!r:.40} are in no known form of date, {advice}", DataWarning)
        _check_length(len(periods), table.values.shape[1])
        rows = Rows(len(periods), 0, positions, table.index, periods, may_be_missing=True, row_labels=table.row_labels)
        counts = cls.on_calendar(table, periods, separate, rows)
        return counts, replace(rows, series=counts.names)

    @classmethod
    def on_calendar(cls, table: Table, periods: Periods, separate: bool, rows: Rows | None = None) -> Counts:
        _check_counts(table, separate)
        values = table.values if rows is None else _in_place(table, rows)
        missing = np.isnan(values) if values.dtype.kind == "f" and np.isnan(values).any() else None
        counts = (values if missing is None else np.where(missing, 0, values)).astype(np.int64, order="C")
        counts.flags.writeable = False
        return cls(counts, missing, table.names or default_names(counts.shape[1]), periods, separate)

    def __len__(self) -> int:
        return len(self.values)

    def with_nan(self) -> Floats:
        return np.where(False if self.missing is None else self.missing, np.nan, self.values)

    def complete(self) -> Bools:
        """Which rows have every series."""
        return np.ones(len(self), dtype=bool) if self.missing is None else np.asarray(~self.missing.any(axis=1))

    def head(self, rows: int) -> Counts:
        missing = None if self.missing is None or not self.missing[:rows].any() else self.missing[:rows]
        return Counts(self.values[:rows], missing, self.names, self.periods.resized(rows), self.separate)

    def of_series(self, chosen: list[int]) -> Counts:
        missing = None if self.missing is None or not self.missing[:, chosen].any() else self.missing[:, chosen]
        values = np.ascontiguousarray(self.values[:, chosen])
        return Counts(values, missing, tuple(self.names[j] for j in chosen), self.periods, self.separate)

    def rows_after(self, positions: Ints, *, may_be_missing: bool = False) -> Rows:
        """The rows that outside values must fill for new periods, counted from 0 after the data."""
        count, has_labels = int(positions.max(initial=-1)) + 1, self.periods.dated and positions.min() >= 0
        labels = self.periods.index(len(self), len(self) + count)[positions] if has_labels else None
        return Rows(count, len(self), positions, labels, self.periods, may_be_missing, series=self.names)

    def _of_same_series(self, values: TableLike, what: str) -> Table:
        series = len(self.names)
        table = read_rows(values, what, series, known_names(self.names), outside=False)
        if set(table.names or ()) == set(self.names):
            table = table.in_order(self.names, what)
        if table.values.shape[1] != series or not len(table.values):
            raise DataError(f"{what} must have {series} columns and at least one row, not shape {table.values.shape}")
        return table

    def replaced(self, data: TableLike) -> tuple[Counts, Rows, int]:
        """Other counts of these series, the rows that outside values must fill, and where on this calendar they start.

        Unless both have dates, they start where these do.
        """
        table = replace(self._of_same_series(data, "the new data"), names=self.names)
        if table.index is None or not self.periods.takes_as_periods(table.index):
            return *Counts.parse(table, None, self.separate, len(self.names)), 0
        periods = self.periods.settled_by(table.index)
        positions = periods.place(table.index)
        first = int(min(positions[positions != CLOSED], default=0))
        counts, rows = replace(self.head(0), periods=periods.resized(0, first)).extended(table)
        return counts, replace(rows, row_labels=table.row_labels), first

    def extended(self, new_rows: TableLike) -> tuple[Counts, Rows]:
        """These counts with more rows after them, and the rows that outside values must fill."""
        series, table = len(self.names), self._of_same_series(new_rows, "the new rows")
        _check_counts(table, self.separate)
        periods, positions = self._positions_after(table)
        _check_length(len(self) + int(positions.max()) + 1, series)
        rows = replace(self, periods=periods).rows_after(positions, may_be_missing=True)
        whole = Table(np.vstack([self.with_nan(), _in_place(table, rows)]), self.names)
        return self.on_calendar(whole, periods.resized(len(whole.values)), self.separate), rows

    def _positions_after(self, table: Table) -> tuple[Periods, Ints]:
        """The calendar, which new rows may settle, and their positions on it, counted from 0 after the data."""
        index = table.index
        # A frame numbered from 0 says nothing of its periods.
        if index is None or not self.periods.dated or (index.dtype.kind in "iu" and index.min() == 0):
            return self.periods, np.arange(len(table.values))
        periods = self.periods.settled_by(index)
        positions = periods.place(index)
        closed = positions == CLOSED
        if (counted := closed & _filled(table)).any():
            raise DataError(
                f"the new rows have a count for {index[counted.argmax()]}, when the data's calendar is closed; leave "
                "it out, or fit again with calendar='full' on data with a row for every time, empty where closed"
            )
        if (early := ~closed & (positions < len(self))).any():
            last = periods.labels(len(self) - 1)[0]
            raise DataError(f"the new rows must be different periods after {last}, but one is {index[early.argmax()]}")
        notes: list[str] = []
        if repeated_by_clocks(index, notes).any():
            warn(notes[0], DataWarning)
        return periods, positions - len(self)
