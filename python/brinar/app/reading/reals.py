"""Columns of real numbers, such as covariates, on the periods of their file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from brinar._extras import require
from brinar._files import FilePath
from brinar._typing import Floats
from brinar.app.reading.layout import Layout, find_layout
from brinar.app.reading.numbers import Numbers
from brinar.app.reading.options import Options, checked_options, matching, quoted
from brinar.app.reading.series import build_frame, place_periods
from brinar.app.reading.sources import read_grid
from brinar.app.reading.spellings import Kind
from brinar.app.reading.table import Table, find_table
from brinar.errors import DataError, ParameterError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Reals:
    frame: pd.DataFrame
    counts: pd.DataFrame | None  # on the same index; None unless asked for
    dated: bool  # the file gives its periods
    notes: list[str]  # for the caller to warn of


def read_reals(
    path: FilePath, wanted: Sequence[str], *, with_counts: bool = False, threshold: str | None = None, **keywords: Any
) -> Reals:
    """Read the `wanted` columns as real numbers, with the options of `read_counts`.

    with_counts: read the other columns as counts.
    threshold: one more column to read, unless it is one of the series of counts.
    """
    require("pandas")
    options = checked_options(**keywords)
    notes: list[str] = []
    table = find_table(read_grid(path, options, notes), options, notes)
    columns = [table.find(name) for name in wanted]
    if not with_counts:
        layout = find_layout(table, None, replace(options, columns=list(wanted)), notes)
        frame = _by_period(layout, table, columns, options, notes).set_axis(list(wanted), axis=1)
        return Reals(frame, None, layout.timeline is not None, notes)
    _refuse_two_uses(table, columns, options)
    if threshold is not None and _is_outside(threshold, table, options) and table.find(threshold) not in columns:
        columns.append(table.find(threshold))
    layout = find_layout(_without(table, columns), None, options, notes)
    counts = build_frame(layout, np.arange(len(layout.table.rows)), options, notes)
    frame = _by_period(layout, table, columns, options, notes) if columns else counts.iloc[:, :0]
    if layout.timeline is None and len(frame) != len(counts):
        raise DataError("a long table needs periods to match its --exog or --threshold column with the counts")
    return Reals(frame.reindex(counts.index), counts, layout.timeline is not None, notes)


def _refuse_two_uses(table: Table, columns: list[int], options: Options) -> None:
    if len(set(columns)) < len(columns):
        raise ParameterError("--exog names the same column twice")
    for column in columns:
        if any(column in matching(str(name), table.titles) for name in options.columns or ()):
            raise ParameterError(f"{quoted(table.titles[column])} is in both --columns and --exog")


def _without(table: Table, columns: list[int]) -> Table:
    kept = [column for column in range(len(table.titles)) if column not in columns]
    if not kept:
        raise DataError("no column is left to hold the counts")
    return replace(table, names=[table.names[column] for column in kept], columns=table.columns[kept])


def _reals(table: Table, column: int, options: Options, notes: list[str]) -> Floats:
    if (words := ~np.isin(table.kinds[:, column], (Kind.NUMBER, Kind.EMPTY, Kind.MISSING))).any():
        raise DataError(f"{table.cell(int(words.argmax()), column)} is not a number; correct it, or leave it empty")
    # Unlike a count, a measurement such as 1.234 is as likely to be a decimal as a thousand and more.
    if options.thousands is None and table.grid.delimiter in (",", ""):
        options = replace(options, thousands=",")
    return Numbers(table, [column], options, notes).reals(column)


def _by_period(layout: Layout, table: Table, columns: list[int], options: Options, notes: list[str]) -> pd.DataFrame:
    """A frame of these columns of `table`, with a row for each period of the layout."""
    if layout.wide:
        raise DataError("--exog and a --threshold column need a file with a row for each period, not a column")
    table, rows = replace(table, rows=layout.table.rows), np.arange(len(layout.table.rows))
    period, index = rows, require("pandas").RangeIndex(len(rows))
    if layout.timeline is not None:
        period, index = place_periods(layout, layout.timeline, rows, np.zeros_like(rows), notes)
    found = {}
    for column in columns:
        values, placed = _reals(table, column, options, notes), np.full(len(index), np.nan)
        known = ~np.isnan(values)
        if not known.any():
            raise DataError(f"the column {quoted(table.titles[column])} is empty")
        placed[period[known]] = values[known]
        if (differs := known & (placed[period] != values)).any():
            raise DataError(f"{table.cell(int(differs.argmax()), column)} differs from another row of the same period")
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
