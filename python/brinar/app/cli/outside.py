"""Columns of real numbers that act on a model from outside: beside the counts, or in a file of their future values."""

import argparse
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from brinar._extras import require
from brinar._typing import Floats
from brinar.app.reading.arguments import _keywords
from brinar.app.reading.layout import Layout, find_layout
from brinar.app.reading.numbers import Numbers
from brinar.app.reading.options import Options, checked_options, matching, quoted
from brinar.app.reading.series import _periods, build_frame
from brinar.app.reading.sources import read_grid
from brinar.app.reading.spellings import Kind
from brinar.app.reading.table import Table, find_table
from brinar.errors import DataError, DataWarning, ParameterError


def _reals(table: Table, column: int, options: Options, notes: list[str]) -> Floats:
    for row in np.flatnonzero(~np.isin(table.kinds[:, column], (Kind.NUMBER, Kind.EMPTY, Kind.MISSING))).tolist():
        raise DataError(f"{table.cell(row, column)} is not a number; correct it, or leave it empty")
    # Unlike a count, a measurement such as 1.234 is as likely to be a decimal as a thousand and more.
    if options.thousands is None and table.grid.delimiter in (",", ""):
        options = replace(options, thousands=",")
    numbers, codes = Numbers(table, [column], options, notes), table.codes[:, column]
    for row in np.flatnonzero(numbers._doubtful[codes]).tolist():
        raise DataError(f"{table.cell(row, column)} {numbers._problem(int(codes[row]), False)}")
    return numbers.values[codes]


def _by_period(layout: Layout, table: Table, columns: list[int], options: Options, notes: list[str]) -> Any:
    """A frame of these columns of `table`, with a row for each period of the layout."""
    if layout.wide:
        raise DataError("--exog and a --threshold column need a file with a row for each period, not a column")
    table, rows = replace(table, rows=layout.table.rows), np.arange(len(layout.table.rows))
    period, index = rows, require("pandas").RangeIndex(len(rows))
    if layout.timeline is not None:
        period, index = _periods(layout, layout.timeline, rows, 0 * rows, notes)
    found = {}
    for column in columns:
        values, placed = _reals(table, column, options, notes), np.full(len(index), np.nan)
        known = ~np.isnan(values)
        if not known.any():
            raise DataError(f"the column {quoted(table.titles[column])} is empty")
        placed[period[known]] = values[known]
        for row in np.flatnonzero(known & (placed[period] != values)).tolist():
            raise DataError(f"{table.cell(row, column)} differs from another row of the same period")
        found[table.titles[column]] = placed
    return require("pandas").DataFrame(found, index=index)


def _is_outside(name: str, table: Table, options: Options) -> bool:
    """Whether a threshold variable is a column of the file that is not to be fitted as a series."""
    if not matching(name, table.titles) or matching(name, options.names or []):
        return False
    if options.columns is not None:
        return not matching(name, [*map(str, options.columns)])
    column = table.find(name)
    values = Numbers(table, [column], options, []).values[table.codes[:, column]]
    return bool(((values < 0) | (values % 1 > 0)).any())


def read_with_outside(path: str, flags: argparse.Namespace, threshold: str | None) -> tuple[Any, Any]:
    """The counts, and a frame on the same periods with the --exog columns and any threshold column."""
    require("pandas")
    options = checked_options(**_keywords(flags))
    notes: list[str] = []
    table = find_table(read_grid(path, options, notes), options, notes)
    columns = [table.find(name) for name in flags.exog or ()]
    if len(set(columns)) < len(columns):
        raise ParameterError("--exog names the same column twice")
    for column in columns:
        if any(column in matching(str(name), table.titles) for name in options.columns or ()):
            raise ParameterError(f"{quoted(table.titles[column])} is in both --columns and --exog")
    if threshold is not None and _is_outside(threshold, table, options) and table.find(threshold) not in columns:
        columns.append(table.find(threshold))
    kept = [column for column in range(len(table.titles)) if column not in columns]
    if not kept:
        raise DataError("no column is left to hold the counts")
    rest = replace(table, names=[table.names[column] for column in kept], columns=table.columns[kept])
    layout = find_layout(rest, None, options, notes)
    counts = build_frame(layout, np.arange(len(layout.table.rows)), options, notes)
    outside = _by_period(layout, table, columns, options, notes) if columns else counts.iloc[:, :0]
    if layout.timeline is None and len(outside) != len(counts):
        raise DataError("a long table needs periods to match its --exog or --threshold column with the counts")
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=1)
    return counts, outside.reindex(counts.index)


def read_future(path: str, names: Sequence[str], flags: argparse.Namespace) -> tuple[Any, bool]:
    """A frame of these columns, and whether the file gives its periods."""
    require("pandas")
    spelling = {name: getattr(flags, name) for name in ("dayfirst", "date_format", "thousands", "missing")}
    options = checked_options(columns=names, **spelling)
    notes: list[str] = []
    try:
        table = find_table(read_grid(path, options, notes), options, notes)
        columns = [table.find(name) for name in names]
        layout = find_layout(table, None, options, notes)
        frame = _by_period(layout, table, columns, options, notes).set_axis(list(names), axis=1)
    except DataError as error:
        raise DataError(f"in {path}, {error}") from None
    for note in notes:
        warnings.warn(f"in {path}, {note}", DataWarning, stacklevel=1)
    return frame, layout.timeline is not None
