"""Which period each cell of a table belongs to."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from brinar._extras import require
from brinar._typing import Bools, Ints
from brinar.app.reading import weeks
from brinar.app.reading.bounds import check_bounds, given_bounds
from brinar.app.reading.dates import read_stamps
from brinar.app.reading.options import NO_PERIOD, Options, more_like_it, option, quoted
from brinar.app.reading.placing import Placement, place_stamps
from brinar.app.reading.table import TextTable, combinations
from brinar.data.names import CALENDAR_ROLES, role_of
from brinar.data.periods import PeriodError, week_calendar_named
from brinar.data.periods.spellings import month_named
from brinar.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

NO_STAMP, UNKNOWN = -1, -2  # a cell that is no period, and one that says that the period is not known


@dataclass(frozen=True)
class Timeline:
    stamps: pd.Index  # the distinct periods, in order of time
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


def spelt(parts: dict[str, str]) -> str:
    """One text for a period that is spread over several cells."""
    cells = {role: text.removesuffix(".0") for role, text in parts.items()}
    hour = re.sub(r"^(\d\d?)(\d\d)$", r"\1:\2", cells.get("hour", ""))  # as in 0930
    time = f" {hour}:00" if hour.isdigit() else f" {hour}" if "hour" in cells else ""
    if "date" in cells:
        # A date such as 20240131 is known as one only while it stands alone.
        return re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", cells["date"]) + time
    year = cells["year"]
    if "month" in cells:
        month = month_named(cells["month"]) or cells["month"]
        return f"{year}-{month}-{cells['day']}{time}" if "day" in cells else f"{year}M{month}"
    if "part" in cells:
        return f"{year}-{cells['part']}"
    role = "week" if "week" in cells else "quarter"
    return f"{year} {role[0] if cells.get(role, '').isdigit() else ''}{cells.get(role, '')}"


def timeline_down(
    table: TextTable, parts: dict[str, int], labels: list[int], options: Options, notes: list[str]
) -> Timeline:
    """The periods that these columns spell together."""
    codes = {role: table.codes[:, column] for role, column in parts.items()}
    if "year" in parts and len(parts) > 1:
        # A year is often written only beside its first month.
        codes["year"] = codes["year"][np.maximum.accumulate(np.where(codes["year"], np.arange(len(table.rows)), 0))]
    which, firsts = combinations(list(codes.values()))
    cells = [table.grid.texts[column[firsts]].tolist() for column in codes.values()]
    titles = [table.titles[column] for column in parts.values()]

    def place(row: int, _: int) -> str:
        if len(parts) == 1:
            return table.cell(row, *parts.values())
        written = " ".join(table.grid.texts[column[row]] for column in codes.values())
        return f"{table.line(row)}, columns {' and '.join(map(quoted, titles))}: {quoted(written)}"

    if len(parts) == 1:
        (column,) = parts.values()
        texts, name = cells[0], table.names[column] or ("period" if "step" in parts else "")
    else:
        texts, name = [spelt(dict(zip(parts, row, strict=True))) for row in zip(*cells, strict=True)], ""
    timeline = read_timeline(table, texts, which[:, None], name, place, options, notes)
    timeline = mend_weeks(timeline, lambda: table.combinations(labels).ids, notes)
    return with_calendar(timeline, titles + table.titles, options, notes)


def read_timeline(
    table: TextTable,
    texts: list[str],
    which: Ints,
    name: str,
    place: Callable[[int, int], str],
    options: Options,
    notes: list[str],
) -> Timeline:
    """`which` gives each cell's place among the distinct `texts`, and `name` is their column's."""
    is_date = options.count_rows is not None or role_of(name) in (*CALENDAR_ROLES, "step")
    try:
        stamps = read_stamps(texts, is_date, options, notes, name, table.grid.days_from_1904)
    except PeriodError as error:
        row, column = np.argwhere(which == error.row)[0]
        raise DataError(f"{place(row, column)} {error.problem}") from None
    return Timeline(stamps.index, stamps.ids[which], place)


def with_calendar(timeline: Timeline, titles: list[str], options: Options, notes: list[str]) -> Timeline:
    try:
        return replace(timeline, stamps=weeks.with_calendar(timeline.stamps, titles, options, notes))
    except PeriodError as error:
        raise DataError(f"{timeline.first_place(timeline.ids == error.row)} {error.problem}") from None


def mend_weeks(timeline: Timeline, series_of_cells: Callable[[], Ints], notes: list[str]) -> Timeline:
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
            idle.append(option("weeks", repr(options.weeks)))
        if idle:
            advice = f"name their column with {option('period', 'COLUMN')}"
            raise DataError(f"{idle[0]} needs periods, but the file has none; {advice}")
    elif options.weeks and not options.count_rows and (timeline.ids >= 0).any():
        found = weeks.numbered(timeline.stamps)
        if found is None or week_calendar_named(timeline.stamps.name) != options.weeks:
            raise DataError(
                f"{timeline.first_place(timeline.ids >= 0)} is not a year and a week; leave out "
                f"{option('weeks', repr(options.weeks))}, or name their columns with {option('period', 'COLUMN')}"
            )
