"""Covariates and exposures, as real numbers or as text, on the periods of their file."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brinar._extras import require
from brinar._files import FilePath
from brinar._limits import MAX_CELLS, check_limit
from brinar._typing import Bools, Floats, Frame, Index, Ints
from brinar._words import quoted
from brinar.app.reading.cells import in_order_of_rows, place_periods
from brinar.app.reading.grid import Grid
from brinar.app.reading.groups import each_group
from brinar.app.reading.headers import find_table
from brinar.app.reading.layout import Layout, find_layout
from brinar.app.reading.numbers import Numbers
from brinar.app.reading.options import Options, checked_options, matching, note_lookalikes
from brinar.app.reading.placing import is_repeated_hour
from brinar.app.reading.series import Owners, build_frame, owners_among, owners_of_counts
from brinar.app.reading.sources import read_grid
from brinar.app.reading.spellings import Kind
from brinar.app.reading.table import SAMPLE, TextTable
from brinar.errors import DataError, ParameterError

_MEASUREMENT = re.compile(r"([^\w\s.+-]?) ?[-+]?[\d.,]*\d ?([^\d+]*)")  # as in $3, 12 mm and 4.5%
_MOST_NUMBERS_AMONG_CATEGORIES = 2
_OUTSIDE = "the columns of --exog, --exposure and --threshold"


@dataclass(frozen=True)
class Reals:
    frame: Frame  # the columns that all series share
    own: dict[str, Frame]  # if labels name the series, every column, as a frame with a column for each series
    counts: Frame | None  # on the same index; None unless asked for
    dated: bool  # the file gives its periods
    notes: list[str]  # for the caller to warn of

    @property
    def titles(self) -> list[str]:
        return list(self.own or self.frame)

    def with_rows(self, chosen: Callable[[Frame], Frame]) -> Reals:
        return replace(self, frame=chosen(self.frame), own={title: chosen(each) for title, each in self.own.items()})


class _Reader:
    """Reads the `wanted` columns as real numbers, or as strings if they hold text, with the options of `read_counts`.

    with_counts: read the other columns as counts.
    threshold: one more column to read, unless it is one of the series of counts. It must hold numbers.
    text: the wanted columns that hold text, if that is known; the others must then hold numbers.
    known_series: the series that the labels of a file without counts may name.

    `absent` and `cumulative` act only on the counts.
    """

    def __init__(
        self,
        path: FilePath,
        wanted: Sequence[str],
        notes: list[str],
        *,
        with_counts: bool = False,
        threshold: str | None = None,
        text: Collection[str] | None = None,
        known_series: Sequence[str] = (),
        **keywords: Any,
    ) -> None:
        require("pandas")
        options = checked_options(**keywords)
        grid = read_grid(path, options, notes)
        self.table = table = find_table(grid, options if with_counts else _with_header(grid, wanted, options), notes)
        found = {name: table.find(name) for name in wanted}
        self.textual = {c for name, c in found.items() if (_is_text(table, c) if text is None else name in text)}
        self.textual -= set(matching(threshold or "", table.titles))
        if with_counts:
            found = {table.titles[column]: column for column in found.values()}
            asked = [table.titles[c] for name in options.columns or () for c in matching(str(name), table.titles)]
            if both := [title for title in found if title in asked]:
                raise ParameterError(f"{quoted(both[0])} is in both --columns and --exog or --exposure")
            if threshold is not None and _is_outside(threshold, table, options):
                found[table.titles[table.find(threshold)]] = table.find(threshold)
        else:
            options = replace(options, columns=list(wanted), cumulative=False, count_rows=None, quantity=None)
        self.columns, self.options, self.with_counts = found, options, with_counts
        self.known_series = known_series

    def layout(self, group: str | None, notes: list[str]) -> Layout:
        table = self.table
        if not self.with_counts:
            # Future values may well be dated by day where the counts are by week.
            return find_layout(table, group, self.options, notes, strict=self.options.since is not None)
        if not (kept := sorted(set(range(len(table.names))) - set(self.columns.values()))):
            raise DataError("no column is left to hold the counts")
        table = replace(table, names=[table.names[column] for column in kept], columns=table.columns[kept])
        return find_layout(table, group, self.options, notes)

    def read(self, layout: Layout, rows: Ints, notes: list[str]) -> Reals:
        if not self.with_counts:
            taken = set(self.columns.values())
            spare = [column for column in (*layout.labels, *layout.counts) if column not in taken]
            owners = owners_among(layout, rows, self.known_series, spare) if self.known_series else None
            return self._by_period(layout, rows, owners, notes)
        counts, is_dated = build_frame(layout, rows, self.options, notes), layout.timeline is not None
        if not self.columns:
            return Reals(counts.iloc[:, :0], {}, counts, is_dated, list(dict.fromkeys(notes)))
        found = self._by_period(layout, rows, owners_of_counts(layout, rows, self.options), notes)
        if not is_dated and len(found.frame) != len(counts):
            raise DataError(f"a long table needs periods to match its counts with {_OUTSIDE}")
        found = found.with_rows(lambda frame: frame.reindex(counts.index))
        return replace(found, counts=counts, notes=list(dict.fromkeys(notes)))

    def _by_period(self, layout: Layout, rows: Ints, owners: Owners | None, notes: list[str]) -> Reals:
        if layout.wide:
            raise DataError(f"{_OUTSIDE} need a file with a row for each period, not a column")
        pandas, labels = require("pandas"), owners.rows if owners else np.zeros_like(rows)
        if layout.timeline is None:
            period, placement = in_order_of_rows(labels, self.options)
        else:
            places = np.zeros_like(rows)
            period, placement = place_periods(layout, rows, places, self.options, notes, needs_a_step=False)
        needed, index = period >= placement.start, placement.index[placement.start :]
        table, period = replace(self.table, rows=layout.table.rows[rows[needed]]), period[needed] - placement.start
        shared, own = {}, {}
        for name, column in self.columns.items():
            values = (_categories if column in self.textual else _reals)(table, column, self.options, notes)
            if pandas.isna(values).all():
                raise DataError(f"the column {quoted(table.titles[column])} is empty")
            laid_out, clash = _laid_out(values, period, np.zeros_like(period), index, 1)
            if clash is None:
                shared[name] = laid_out[:, 0]
            if owners:
                laid_out, clash = _laid_out(values, period, labels[needed], index, labels.max() + 1)
                own[name] = pandas.DataFrame(laid_out[:, list(owners.series.values())], index, list(owners.series))
            if clash is not None:
                raise DataError(
                    f"{table.cell(clash, column)} differs from another row of the same period"
                    + (" and series" if owners else "; to give each series its own values, a column must name them")
                )
        return Reals(pandas.DataFrame(shared, index=index), own, None, layout.timeline is not None, notes)


def _laid_out(
    values: NDArray[Any], period: Ints, labels: Ints, index: Index, width: int
) -> tuple[NDArray[Any], int | None]:
    """The values by period and label, and the first row, if any, whose value is not that of the others in its place."""
    check_limit(len(index) * width, MAX_CELLS, "the number of periods times series")
    laid_out, known = np.full((len(index), width), np.nan, dtype=values.dtype), require("pandas").notna(values)
    laid_out[period[known], labels[known]] = values[known]
    differs = known & (laid_out[period, labels] != values)
    is_clash = differs.any() and not is_repeated_hour(index, period[differs], [])
    return laid_out, int(differs.argmax()) if is_clash else None


def read_reals(path: FilePath, wanted: Sequence[str], **how: Any) -> Reals:
    """The `wanted` columns of a file, with the keywords of `_Reader`."""
    notes: list[str] = []
    reader = _Reader(path, wanted, notes, **how)
    layout = reader.layout(None, notes)
    return reader.read(layout, np.arange(len(layout.table.rows)), notes)


def read_reals_by_group(
    path: FilePath, group: str, wanted: Sequence[str], notes: list[str], **how: Any
) -> dict[str, Reals | ValueError] | None:
    """What `read_reals` gives for each label in the column `group`. None if a file without counts lacks it."""
    reader = _Reader(path, wanted, notes, **how)
    if not (reader.with_counts or matching(group, reader.table.titles)):
        return None
    return each_group(reader.layout(group, notes), group, reader.read, notes)


def _with_header(grid: Grid, wanted: Sequence[str], options: Options) -> Options:
    """A file with no numbers shows its header only by the names that are looked for."""
    if options.header_line is None and not (grid.kinds == Kind.NUMBER).any():
        for row, codes in enumerate(grid.codes[:SAMPLE]):
            if all(matching(name, grid.texts[codes].tolist()) for name in wanted):
                return replace(options, header_line=int(grid.lines[row]))
    return options


def _is_category(table: TextTable, column: int) -> Bools:
    """Which cells of a column of text are not missing. "none" is a category like any other."""
    texts, which = table.distinct(column)
    is_none = np.array([text.lower() == "none" for text in texts])[which]
    return np.asarray(is_none | ~np.isin(table.kinds[:, column], (Kind.EMPTY, Kind.MISSING)))


def _is_text(table: TextTable, column: int) -> bool:
    """Whether a column holds categories, rather than numbers with slips or units."""
    is_number = table.kinds[:, column] == Kind.NUMBER
    words = table.codes[_is_category(table, column) & ~is_number, column]
    if len(words) <= is_number.sum() or len(np.unique(table.codes[is_number, column])) > _MOST_NUMBERS_AMONG_CATEGORIES:
        return False
    if is_number.any() and not (table.kinds[:, column] == Kind.TEXT).any():
        return False
    found = [_MEASUREMENT.fullmatch(word) for word in table.grid.texts[np.unique(words)]]
    units = {measurement.groups() if measurement else None for measurement in found}
    return len(units) > 1 or units == {None}


def _categories(table: TextTable, column: int, options: Options, notes: list[str]) -> NDArray[np.object_]:
    texts = table.grid.texts[table.codes[:, column]]
    known = _is_category(table, column) & ~np.isin(texts, options.missing)
    note_lookalikes(notes, "levels", texts[known], texts[known])
    return np.where(known, texts, np.nan)


def _reals(table: TextTable, column: int, options: Options, notes: list[str]) -> Floats:
    # Unlike a count, a measurement such as 1.234 is as likely to be a decimal as a thousand and more.
    if options.thousands is None and table.grid.delimiter in (",", ""):
        options = replace(options, thousands=",")
    return Numbers(table, [column], options, notes).reals(column)


def _is_outside(name: str, table: TextTable, options: Options) -> bool:
    """Whether a threshold variable is a column of the file that is not to be fitted as a series."""
    if not matching(name, table.titles) or matching(name, options.names or []):
        return False
    if options.columns is not None:
        return not matching(name, [*map(str, options.columns)])
    column = table.find(name)
    values = Numbers(table, [column], options, []).values[table.codes[:, column]]
    return bool(((values < 0) | (values % 1 > 0)).any())
