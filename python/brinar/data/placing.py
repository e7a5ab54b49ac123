"""Placing any table on the data's periods and series: by its labels where it has some, and otherwise by position."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brinar._checks import count_array, default_names
from brinar._typing import Floats, Index, Ints, TableLike
from brinar._words import listing
from brinar.data.frames import as_columns, have_different_labels, is_pandas, named_columns
from brinar.data.periods import Periods
from brinar.data.periods.detection import names_periods
from brinar.data.tables import Table, read_table
from brinar.errors import DataError, ParameterError


@dataclass(frozen=True, slots=True)
class Rows:
    """The `count` rows of a calendar from `start` on.

    If the user's own rows skip some or come in another order, `positions` has the place of each, which is negative
    for a row at a closed time. `labels` are theirs. A process's rows have no `periods`.
    """

    count: int
    start: int = 0
    positions: Ints | None = None
    labels: "Index | None" = None
    periods: Periods | None = None
    may_be_missing: bool = False
    row_labels: "Index | None" = None  # the data's own index, if a column dates its rows
    series: tuple[str, ...] = ()  # the names by which a long table gives each series its own values

    @property
    def given(self) -> int:
        return self.count if self.positions is None else len(self.positions)

    def fill(self, values: Floats) -> Floats:
        """The user's rows in their places, with NaN in the gaps."""
        if self.positions is None:
            return values
        placed = np.full((self.count, values.shape[1]), np.nan)
        is_open = self.positions >= 0
        placed[self.positions[is_open]] = values[is_open]
        return placed


def read_rows(values: TableLike, what: str, width: int, names: Sequence[str] | None, *, outside: bool) -> Table:
    """A table with `width` columns, in the order of their `names` if both sides have some. It may be a single row."""
    values = as_columns(values)
    if isinstance(values, Mapping):
        values = {name: [column] if np.ndim(column) == 0 else column for name, column in values.items()}
    elif is_pandas(values) and values.ndim == 1:
        if width > 1 or (names and names[0] in map(str, values.index)):
            # A row's name is its period, unless it is only a row number or a caption.
            row = values.to_frame().T.infer_objects()
            row = row if names_periods(row.index) else row.reset_index(drop=True)
            values = row if values.index.dtype.kind == "O" or names == tuple(map(str, row)) else _unnamed(row, what)
        elif outside and values.name not in (names or ()):
            values = values.rename(None)  # the name of a lone series is often a leftover of how it was computed
    elif isinstance(values, numbers.Number | str) or (isinstance(values, np.ndarray) and not values.ndim):
        values = [values]
    table = read_table(values, what, outside=outside, keep=names or ())
    if (
        width > 1
        and table.values.shape == (width, 1)
        and not isinstance(values, Table | Mapping)
        and np.ndim(values) == 1
    ):
        table = read_table([list(values)], what, outside=outside)
    return table.in_order(names, what)


def _unnamed(row: Any, what: str) -> Table:
    return replace(read_table(row, what), names=None)


def _are_identical(index: Index, labels: Index) -> bool:
    # pandas warns when it compares date objects with timestamps. Those are matched as periods instead.
    mixed = {index.inferred_type, labels.inferred_type} == {"date", "datetime64"}
    return not mixed and bool(index.equals(labels))


def _rows_by_label(index: Index, rows: Rows, what: str) -> Ints | slice:
    """Which of a table's rows stands for each of the user's own."""
    labels, periods = rows.labels, rows.periods
    if labels is not None and _are_identical(index, labels):
        return slice(None)
    if labels is not None and index.dtype == labels.dtype and index.is_unique:
        found: Ints = index.get_indexer(labels)
        if (found >= 0).all():
            return found
    if rows.row_labels is not None and index.is_unique and not np.array_equal(index, np.arange(len(index))):
        found = index.get_indexer(rows.row_labels)
        if (found >= 0).all():
            return found
    if periods is None or not periods.takes_as_periods(index):
        return slice(None)
    try:
        held = periods.place(index)
    except DataError as error:
        raise DataError(f"in {what}, {error}") from None
    wanted = rows.start + (np.arange(rows.count) if rows.positions is None else rows.positions)
    if (lacking := (wanted >= 0) & ~np.isin(wanted, held)).any():
        first = int(wanted[lacking].min())
        raise DataError(f"{what} is indexed by period, but has no single row for {periods.labels(first, first + 1)[0]}")
    order = np.argsort(held)
    return order[np.searchsorted(held[order], wanted)]


def place(values: TableLike, what: str, rows: Rows, width: int = 0, names: Sequence[str] | None = None) -> Table:
    """Outside values on these rows. They must have `width` columns, with these `names`, where those are known."""
    if isinstance(values, Mapping) and have_different_labels(values):
        # Joined first, a period that one column lacks would pass for a missing value.
        parts = [place({name: column}, what, rows) for name, column in values.items()]
        known = tuple(part.categories[0] if part.categories else None for part in parts)
        joined = Table(
            np.hstack([part.values for part in parts]), tuple(map(str, values)), None, known if any(known) else ()
        )
        return joined.in_order(names, what)
    table = read_rows(values, what, width, names, outside=True) if width else read_table(values, what, outside=True)
    if table.index is not None:
        chosen = _rows_by_label(table.index, rows, what)
        table = replace(table, values=table.values[chosen], index=table.index[chosen])
    shape = (rows.given, width or max(table.values.shape[1], 1))
    if table.values.shape != shape:
        raise DataError(f"{what} must have shape {shape}, a row for each period, not {table.values.shape}")
    if (faulty := np.isinf(table.values) if rows.may_be_missing else ~np.isfinite(table.values)).any():
        value, cell = table.first(faulty)
        raise DataError(f"{what} must be finite, but has {value} in {cell}")
    return replace(table, values=rows.fill(table.values.astype(np.float64)), index=None)


def known_names(names: tuple[str, ...]) -> tuple[str, ...] | None:
    """Names that brinar made up are no labels."""
    return None if names == default_names(len(names)) else names


def in_series_order(values: TableLike, names: tuple[str, ...], what: str) -> TableLike:
    """Numbers with these series along the last axis. Named ones are put in that order. Rows keep theirs."""
    if isinstance(values, Table):
        rows = values.in_order(names, what).values
        return rows[0] if len(rows) == 1 else rows
    values = as_columns(values)
    if not (isinstance(values, Mapping) or is_pandas(values)):
        return values
    labels, is_series = list(values.keys()), getattr(values, "ndim", 2) == 1
    text = all(isinstance(label, str) for label in labels) and not (is_series and len(names) == 1)
    named = set(map(str, labels)) == set(names) or (text and known_names(names) is not None)
    table = read_rows(values, what, len(names), names if named else None, outside=False)
    single = is_series or (isinstance(values, Mapping) and all(np.ndim(column) == 0 for column in values.values()))
    return table.values[0] if single and len(table.values) == 1 else table.values


def in_parameter_order(params: TableLike, names: Sequence[str], what: str, stack: Any = np.stack) -> TableLike:
    """With the parameters along the last axis, if they go by these names. Columns such as "chain" are passed over."""
    columns = named_columns(params)
    if columns.keys().isdisjoint(names):
        return params
    if lacking := [name for name in names if name not in columns]:
        raise ParameterError(f"{what} names some of the parameters, but lacks {listing(lacking)}")
    # An array that JAX is tracing cannot become one of NumPy's.
    ordered = [columns[name] if hasattr(columns[name], "aval") else np.asarray(columns[name]) for name in names]
    if len({np.shape(column) for column in ordered}) > 1:
        raise ParameterError(f"{what} must have as many values of each parameter")
    return stack(ordered, axis=-1)


def counts_by_name(
    values: TableLike, names: tuple[str, ...], what: str, *, limited: bool = True, separate: bool = False
) -> Ints:
    return count_array(in_series_order(values, names, what), len(names), what, limited=limited, separate=separate)


def one_row(values: TableLike, names: tuple[str, ...], what: str, *, separate: bool = False) -> Ints:
    counts = counts_by_name(values, names, what, separate=separate)
    if counts.size != len(names):
        raise DataError(f"{what} must be one row of counts, but its shape is {counts.shape}")
    return counts.reshape(len(names))
