"""What each column of a table is for, and which period each count belongs to."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from brinar._typing import Ints
from brinar.app.reading.dates import Stamps, read_stamps
from brinar.app.reading.numbers import Numbers
from brinar.app.reading.options import (
    NO_PERIOD,
    WHERE,
    Options,
    find_one,
    folded,
    listing,
    matching,
    note_lookalikes,
    option,
    quoted,
)
from brinar.app.reading.roles import CALENDAR_ROLES, holds_codes, named_part, note_row_numbers, period_columns, role_of
from brinar.app.reading.spellings import Kind, kind_of, month_named, shapes
from brinar.app.reading.table import Table, are_numbered_periods, are_years, combinations, note_rows, whole_numbers
from brinar.data.periods import PeriodError
from brinar.errors import DataError


@dataclass(frozen=True)
class Timeline:
    stamps: Stamps
    ids: Ints  # positions in the stamps' index, broadcasting to (rows, columns of counts)
    place: Callable[[int, int], str]  # names the period's cell, given a row and a place among the columns of counts


@dataclass(frozen=True)
class Layout:
    table: Table
    counts: list[int]
    labels: list[int]
    numbers: Numbers
    timeline: Timeline | None
    wide: bool  # the columns of counts are periods, not series


def find_layout(table: Table, group: str | None, options: Options, notes: list[str]) -> Layout:
    keys = [table.find(name) for name in (*(options.series or ()), *options.where, *filter(None, [group]))]
    table = _chosen_rows(table, options, notes)
    if periods_across := _period_headings(table, options):
        return _wide_layout(table, periods_across, keys, options, notes)
    return _tall_layout(table, keys, options, notes)


def _chosen_rows(table: Table, options: Options, notes: list[str]) -> Table:
    for name, wanted in options.where.items():
        texts, which = table.distinct(table.find(name))
        if "" in texts and table.find(name) == 0 and "" not in wanted:
            notes.append(f"rows with an empty {quoted(name)} were left out; fill in any merged cells")
        found = [matching(label, texts) or [find_one(label, texts, f"{quoted(name)} of")] for label in wanted]
        if not found:
            raise DataError(f"no labels are given for {quoted(name)}")
        kept = np.concatenate(found)
        others = {folded(texts[place]) for place in set(range(len(texts))) - set(kept.tolist())}
        note_lookalikes(notes, "labels", texts, (texts[place] for place in kept if folded(texts[place]) in others))
        table = table.keep(np.isin(which, kept))
    return table


def _without_totals(table: Table, labels: list[int], options: Options, notes: list[str]) -> Table:
    """Leave out rows labelled as totals, which would pass for a series or be counted twice, unless asked for."""
    totals = np.zeros(len(table.rows), dtype=bool)
    for column in labels:
        texts, which = table.distinct(column)
        marked = np.array([options.is_total(text) for text in texts])[which]
        if options.sum_rows and len(texts) > 2:
            text = next((text for text in texts if text.lower().startswith("all ") and not options.is_total(text)), "")
            if text:
                notes.append(f"{quoted(text)} may be a total; lest it be counted twice, choose the rows with {WHERE}")
        if not marked.all():
            totals |= marked
    if totals.all() or not totals.any():
        return table
    note_rows(notes, table.grid, table.rows[totals], "a total", f"; to read it, set {WHERE}")
    return table.keep(~totals)


def _holds_numbers(table: Table, column: int) -> bool:
    tally = table.tally[:, column]
    values = tally[Kind.NUMBER] + tally[Kind.SUPPRESSED] + tally[Kind.MISSING]
    # A column of nothing but "*" is a column of flags, and one of nothing but "<5" is withheld counts.
    if tally[Kind.NUMBER] == 0:
        return bool(tally[Kind.SUPPRESSED] > 0 and values == len(table.rows))
    words = tally[Kind.TEXT] + tally[Kind.PERIOD]
    return bool(values >= words or len(np.unique(table.codes[table.kinds[:, column] >= Kind.TEXT, column])) == 1)


def _tall_layout(table: Table, keys: list[int], options: Options, notes: list[str]) -> Layout:
    asked = {c for name in options.columns or () if isinstance(name, str) for c in matching(name, table.titles)}
    taken = keys + [column for column in asked if role_of(table.names[column]) not in CALENDAR_ROLES]
    found = period_columns(table, taken, options, notes)
    if both := asked & set(found.parts.values()):
        title = table.titles[min(both)]
        raise DataError(f"column {quoted(title)} holds the periods; if it holds counts, set {NO_PERIOD}")
    rest = sorted(set(range(len(table.names))) - set(found.parts.values()) - (set(found.redundant) - asked))
    counts = [c for c in rest if c in asked or (_holds_numbers(table, c) and not holds_codes(table, c, found))]
    counts = [column for column in counts if column not in keys]
    others = sorted(set(rest) - set(counts))
    empty = [c for c in others if table.tally[[Kind.EMPTY, Kind.MISSING], c].sum() == len(table.rows) and c not in keys]
    labels = [column for column in others if column not in empty]
    table = _without_totals(table, labels, options, notes)
    if not found.parts:
        table = _with_blank_rows(table, counts, keys, options, notes)
    numbers = Numbers(table, counts, options, notes)
    rates = {column for column in counts if column not in asked and numbers.mostly_fractions(column)}
    if len(rates) < len(counts):
        counts = [column for column in counts if column not in rates]
        if not asked:
            _note_columns(table, sorted(rates), "not whole numbers", notes)
            _note_columns(table, empty, "empty", notes)
    if not counts:
        raise DataError(
            f"none of the columns {listing(table.titles)} holds counts; see {option('columns', 'NAME')}, "
            f"{option('delimiter', 'X')} and {option('header_line', 'N')}"
        )
    if len(counts) > 1 and options.columns is None and options.period != []:
        note_row_numbers(table, counts, bool(found.parts), notes)
    timeline = _timeline_down(table, found.parts, options, notes) if found.parts else None
    return Layout(table, counts, labels, numbers, timeline, wide=False)


def _note_columns(table: Table, columns: list[int], reason: str, notes: list[str]) -> None:
    if columns:
        notes.append(f"left out {listing([table.titles[column] for column in columns])}: {reason}")


def _with_blank_rows(table: Table, counts: list[int], keys: list[int], options: Options, notes: list[str]) -> Table:
    """With no periods to go by, a blank row between others is either spacing or a period with no counts."""
    span = np.arange(table.rows[0], table.rows[-1] + 1)
    blank = span[~table.grid.codes[span].any(axis=1)]
    double_spaced = len(table.rows) > 3 and bool((np.diff(table.rows) == 2).all())
    if len(blank) == 0 or keys or options.blank_rows == "skip":
        return table
    if options.blank_rows == "missing":
        return replace(table, rows=np.union1d(table.rows, blank))
    line, as_missing = table.grid.line(blank[0]), option("blank_rows", repr("missing"))
    if len(counts) == 1 and not double_spaced:
        raise DataError(
            f"{line} is blank, and there are no periods to show whether a count is missing there; "
            f"set {as_missing} or {option('blank_rows', repr('skip'))}"
        )
    notes.append(f"skipped blank rows, the first on {line}; if they are periods with no counts, set {as_missing}")
    return table


def _spelt(parts: dict[str, str]) -> str:
    """One text for a period that is spread over several cells."""
    cells = {role: text.removesuffix(".0") for role, text in parts.items()}
    hour = cells.get("hour", "")
    time = f" {hour}:00" if hour.isdigit() else f" {hour}" if "hour" in cells else ""
    if "date" in cells:
        return cells["date"] + time
    year = cells["year"]
    if "month" in cells:
        month = month_named(cells["month"]) or cells["month"]
        return f"{year}-{month}-{cells['day']}{time}" if "day" in cells else f"{year}M{month}"
    if "part" in cells:
        return f"{year}-{cells['part']}"
    role = "week" if "week" in cells else "quarter"
    return f"{year} {role[0] if cells.get(role, '').isdigit() else ''}{cells.get(role, '')}"


def _timeline(
    texts: list[str], which: Ints, name: str, place: Callable[[int, int], str], options: Options, notes: list[str]
) -> Timeline:
    try:
        stamps = read_stamps(texts, name, role_of(name) in (*CALENDAR_ROLES, "step"), options, notes)
    except PeriodError as error:
        row, column = np.argwhere(which == error.row)[0]
        raise DataError(f"{place(row, column)} {error.problem}") from None
    return Timeline(stamps, stamps.ids[which], place)


def _timeline_down(table: Table, parts: dict[str, int], options: Options, notes: list[str]) -> Timeline:
    codes = {role: table.codes[:, column] for role, column in parts.items()}
    if "year" in parts and len(parts) > 1:
        # A year is often written only beside its first month.
        codes["year"] = codes["year"][np.maximum.accumulate(np.where(codes["year"], np.arange(len(table.rows)), 0))]
    which, firsts = combinations(list(codes.values()))
    cells = [table.grid.texts[column[firsts]].tolist() for column in codes.values()]
    if len(parts) == 1:
        (column,) = parts.values()
        name = table.names[column] or ("period" if "step" in parts else "")
        return _timeline(cells[0], which[:, None], name, lambda row, _: table.cell(row, column), options, notes)

    def place(row: int, _: int) -> str:
        titles = " and ".join(quoted(table.titles[column]) for column in parts.values())
        written = " ".join(table.grid.texts[column[row]] for column in codes.values())
        return f"{table.line(row)}, columns {titles}: {quoted(written)}"

    texts = [_spelt(dict(zip(parts, row, strict=True))) for row in zip(*cells, strict=True)]
    return _timeline(texts, which[:, None], "", place, options, notes)


def _period_headings(table: Table, options: Options) -> list[int]:
    """The columns that are headed by periods, if the table is a wide one."""
    if table.header is None or options.period is not None:
        return []
    first_role = role_of(table.names[0])
    if 2 * table.tally[Kind.PERIOD, 0] > len(table.rows):
        return []
    kinds = [kind_of(shape) for shape in shapes(table.names)]
    dated = [column for column, kind in enumerate(kinds) if kind == Kind.PERIOD]
    if len(dated) > 1 and first_role not in ("year", "step"):
        return dated
    numbered = [column for column, kind in enumerate(kinds) if kind == Kind.NUMBER]
    if are_numbered_periods(whole_numbers([table.names[column] for column in numbered])):
        by_part = named_part(table.distinct(0)[0])
        return numbered if by_part or (table.names[0] and first_role not in (*CALENDAR_ROLES, "step", "row")) else []
    named = [column for column, name in enumerate(table.names) if named_part([name])]
    whole_year = len(named) == (12 if named and named_part([table.names[named[0]]]) == "month" else 4)
    return named if whole_year and _year_column(table, named) is not None else []


def _year_column(table: Table, headed: list[int]) -> int | None:
    for column in range(headed[0]):
        numbers = table.whole_numbers(column)
        if are_years(numbers[np.isfinite(numbers)]) and 2 * np.isfinite(numbers).sum() > len(numbers):
            return column
    return None


def _wide_layout(table: Table, counts: list[int], keys: list[int], options: Options, notes: list[str]) -> Layout:
    rest = sorted(set(range(len(table.names))) - set(counts))
    extras = [c for c in rest if c > counts[0] and c not in keys and table.tally[Kind.NUMBER, c]]
    _note_columns(table, extras, "not headed by a period", notes)
    labels = [column for column in rest if column not in extras]
    table = _without_totals(table, labels, options, notes)
    headings = [table.names[column] for column in counts]
    # A year to a row and a month to a column, or the other way round.
    heading_role = named_part(headings)
    side_role = named_part(table.distinct(0)[0]) if are_years(whole_numbers(headings)) and 0 in labels else ""
    side = _year_column(table, counts) if heading_role else 0 if side_role else None

    def place(row: int, position: int) -> str:
        heading = f"{table.grid.line(table.header or 0)}, column {table.columns[counts[position]] + 1}"
        return f"{heading}: {quoted(headings[position])}" + ("" if side is None else f" for {table.cell(row, side)}")

    texts, which = headings, np.arange(len(counts))[None, :]
    if side is not None:
        labels.remove(side)
        sides, which_side = table.distinct(side)
        roles = ("year", heading_role) if heading_role else (side_role, "year")
        texts = [_spelt(dict(zip(roles, (text, heading), strict=True))) for text in sides for heading in headings]
        which = which_side[:, None] * len(counts) + which
    timeline = _timeline(texts, which, "", place, options, notes)
    return Layout(table, counts, labels, Numbers(table, counts, options, notes), timeline, wide=True)
