"""Which period each cell of a table belongs to."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from brinar._extras import require
from brinar._typing import Bools, Index, Ints
from brinar._words import quoted
from brinar.app.reading import weeks
from brinar.app.reading.bounds import check_bounds, given_bounds
from brinar.app.reading.dates import read_stamps
from brinar.app.reading.options import NO_PERIOD, Options, more_like_it, option
from brinar.app.reading.placing import Placement, place_stamps
from brinar.app.reading.table import TextTable, combinations
from brinar.data.names import CALENDAR_ROLES, role_of
from brinar.data.periods.hours import at_times
from brinar.data.periods.indexes import PeriodError, week_calendar_named
from brinar.data.periods.spellings import month_named
from brinar.errors import DataError

NO_STAMP = -1  # a cell that is no period
UNKNOWN = -2  # one that says that its period is not known
_WEEK = np.timedelta64(7, "D")


@dataclass(frozen=True)
class Timeline:
    stamps: Index  # the distinct periods, in order of time
    ids: Ints  # positions in `stamps`, broadcasting to (rows, columns of counts)
    place: Callable[[int, int], str]  # names the period's cell, given a row and a place among the columns of counts
    all_ids: Ints | None = None  # also those of the rows that were not chosen, which show what the file covers
    _placements: dict[bytes, tuple[Placement, list[str]]] = field(default_factory=dict, init=False)

    def keep_rows(self, rows: Ints) -> Timeline:
        return Timeline(self.stamps, self.ids[rows], lambda row, column: self.place(int(rows[row]), column), self.ids)

    def keep_columns(self, columns: Ints) -> Timeline:
        return Timeline(self.stamps, self.ids[:, columns], lambda row, column: self.place(row, int(columns[column])))

    def first_place(self, cells: Bools) -> str:
        row, column = np.unravel_index(cells.argmax(), cells.shape)
        return self.place(int(row), int(column))

    def placement(self, used: Bools, options: Options, notes: list[str]) -> Placement:
        """The rows of a frame with these stamps. The groups of a file mostly have the same, so it is kept."""
        key = np.flatnonzero(used).tobytes()
        if key not in self._placements:
            remarks: list[str] = []
            ids = self.ids if self.all_ids is None else self.all_ids
            rows = np.bincount(ids[ids >= 0], minlength=len(used))[used]
            self._placements[key] = place_stamps(self.stamps[used], rows, options, remarks), remarks
        placement, remarks = self._placements[key]
        notes.extend(remarks)
        return replace(placement, index=placement.index.copy())


class Headings(NamedTuple):
    """The columns of a wide table whose names are periods, or parts of them."""

    role: str
    columns: list[int]


def _spelt(parts: dict[str, str]) -> str:
    """One text for a period that is spread over several cells."""
    cells = {role: text.removesuffix(".0") for role, text in parts.items()}
    year = cells["year"]
    if "month" in cells:
        month = month_named(cells["month"]) or cells["month"].removeprefix("M")
        return f"{year}-{month}-{cells['day']}" if "day" in cells else f"{year}M{month}"
    if "part" in cells:
        return f"{year}-{cells['part']}"
    role = "week" if "week" in cells else "quarter"
    return f"{year} {role[0] if cells.get(role, '').isdigit() else ''}{cells.get(role, '')}"


def _place(table: TextTable, parts: dict[str, int], headings: Headings | None, row: int, position: int) -> str:
    places = [table.cell(row, column) for column in parts.values()]
    if len(parts) > 1:
        titles = " and ".join(quoted(table.titles[column]) for column in parts.values())
        written = " ".join(table.grid.texts[table.codes[row, list(parts.values())]])
        places = [f"{table.line(row)}, columns {titles}: {quoted(written)}"]
    if headings:
        column, line = headings.columns[position], table.grid.line(table.header or 0)
        places.insert(0, f"{line}, column {table.columns[column] + 1}: {quoted(table.names[column])}")
    return " for ".join(places)


def _cells(
    table: TextTable, parts: dict[str, int], headings: Headings | None, options: Options
) -> dict[str, tuple[list[str], Ints]]:
    """For each part of the period, its distinct texts and which of them each count has."""
    cells = {}
    for role, column in parts.items():
        texts, which = table.distinct(column)
        # A year is often written only beside its first month, and a date beside its first hour.
        if (role == "year" or (role == "date" and not options.count_rows)) and len(parts) > 1:
            which = which[np.maximum.accumulate(np.where(table.codes[:, column], np.arange(len(which)), 0))]
        cells[role] = texts, which[:, None]
    if headings:
        titles = [table.names[column] for column in headings.columns]
        cells[headings.role] = titles, np.arange(len(titles))[None, :]
    return cells


def find_timeline(
    table: TextTable,
    parts: dict[str, int],
    labels: list[int],
    options: Options,
    notes: list[str],
    headings: Headings | None = None,
) -> Timeline:
    """The periods that the columns of `parts` and the `headings` spell together."""
    cells, place = _cells(table, parts, headings, options), partial(_place, table, parts, headings)
    if (hours := cells.pop("hour", None)) and options.date_format:
        options = replace(options, date_format=re.split(" %[HI]", options.date_format)[0])
    codes = np.broadcast_arrays(*(which for _, which in cells.values()))
    which, firsts = combinations([each.ravel() for each in codes])
    which = which.reshape(codes[0].shape)
    written = [
        np.array(texts, object)[each.flat[firsts]] for (texts, _), each in zip(cells.values(), codes, strict=True)
    ]
    if len(cells) > 1:
        texts, name = [_spelt(dict(zip(cells, row, strict=True))) for row in zip(*written, strict=True)], ""
    else:
        (role,) = cells
        texts, name = written[0].tolist(), table.names[parts[role]] if role in parts else ""
        name = name or ("period" if role == "step" else "")
    is_date = options.count_rows is not None or role_of(name) in (*CALENDAR_ROLES, "step")
    with _naming_the_cell(which, place):
        stamps = read_stamps(texts, is_date, options, notes, name, table.grid.days_from_1904)
    timeline = Timeline(stamps.index, stamps.ids[which], place)
    if hours:
        return _at_times(timeline, *hours, notes)
    if not (parts and headings):
        series = partial(np.zeros_like, which) if headings else lambda: table.combinations(labels).ids
        timeline = _mend_weeks(timeline, series, notes)
    titles = [table.titles[column] for column in parts.values()] + table.titles
    with _naming_the_cell(timeline.ids, place):
        return replace(timeline, stamps=weeks.with_calendar(timeline.stamps, titles, options, notes))


def are_days(table: TextTable, parts: dict[str, int], options: Options, headings: Headings | None = None) -> bool:
    """Whether these columns spell days, which hours can divide, and neither months nor times."""
    stamps = find_timeline(table, parts, [], options, [], headings).stamps
    if stamps.dtype.kind != "M" or not stamps.is_normalized:
        return False
    return len(stamps) == 1 or bool((np.diff(stamps) < _WEEK).any())


@contextmanager
def _naming_the_cell(ids: Ints, place: Callable[[int, int], str]) -> Iterator[None]:
    try:
        yield
    except PeriodError as error:
        raise DataError(f"{place(*np.argwhere(ids == error.row)[0])} {error.problem}") from None


def _at_times(days: Timeline, texts: list[str], which: Ints, notes: list[str]) -> Timeline:
    """Dates that have times of their own keep them."""
    ids, which = np.broadcast_arrays(days.ids, which)
    if days.stamps.dtype.kind != "M" or days.stamps.empty:
        return Timeline(days.stamps, np.full(ids.shape, NO_STAMP), days.place)
    if not days.stamps.is_normalized:
        return replace(days, ids=ids)
    moments = at_times(days.stamps[ids.ravel()], texts, which.ravel(), notes)
    found, stamps = moments.where(ids.ravel() >= 0).factorize(sort=True)
    return Timeline(stamps.rename(None), found.reshape(ids.shape), days.place)


def _mend_weeks(timeline: Timeline, series_of_cells: Callable[[], Ints], notes: list[str]) -> Timeline:
    """Mark the unknown week, and move weeks that stand under the wrong year. The periods run down or across."""
    found = weeks.numbered(timeline.stamps)
    if found is None:
        return timeline
    ids = timeline.ids.copy()
    ids[(ids >= 0) & weeks.unknown_parts(found)[ids]] = UNKNOWN
    known = ids >= 0
    keys, series = found.keys[ids[known]], series_of_cells().reshape(ids.shape)[known]

    def place(cell: int) -> str:
        return timeline.place(*map(int, np.argwhere(known)[cell]))

    def label(key: int) -> str:
        return f"{key // weeks.YEAR:04}-{found.letter}{key % weeks.YEAR:02}"

    weekly = found.letter == "W" or (not found.letter and (keys % weeks.YEAR).max() >= 52)
    if weekly and (shifts := weeks.year_shifts(keys, series)).any():
        keys, cell = keys + weeks.YEAR * shifts, int((shifts != 0).argmax())
        notes.append(
            f"{place(cell)} was read as {label(keys[cell])}{more_like_it(int(np.count_nonzero(shifts)) - 1)}: the year "
            "written is that of the date, not that of the week"
        )
    if (restart := weeks.first_restart(keys, series)) is not None:
        notes.append(
            f"{place(restart)} follows the end of the same year in the file, but was put at its start; if the year is "
            f"a season's or a financial one, correct it, or keep the file's order with {NO_PERIOD}"
        )
    distinct, ids[known] = np.unique(keys, return_inverse=True)
    written = dict(zip(found.keys.tolist(), timeline.stamps, strict=True))
    labels = [written.get(key) or label(key) for key in distinct.tolist()]
    return Timeline(require("pandas").Index(labels, name=timeline.stamps.name), ids, timeline.place)


def refuse_idle_options(timeline: Timeline | None, options: Options) -> None:
    """Refuse an option that these periods give nothing to act on."""
    check_bounds(options)
    if timeline is None:
        idle = [said for _, said in given_bounds(options)]
        if options.weeks:
            idle.append(option("weeks", options.weeks))
        if idle:
            advice = f"name their column with {option('period')}"
            raise DataError(f"{idle[0]} needs periods, but the file has none; {advice}")
    elif options.weeks and not options.count_rows and (timeline.ids >= 0).any():
        found = weeks.numbered(timeline.stamps)
        if found is None or week_calendar_named(timeline.stamps.name) != options.weeks:
            raise DataError(
                f"{timeline.first_place(timeline.ids >= 0)} is not a year and a week; leave out "
                f"{option('weeks', options.weeks)}, or name their columns with {option('period')}"
            )
