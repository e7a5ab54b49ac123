"""What each column of a table is for, and which period each count belongs to."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from brinar._typing import Bools
from brinar._words import listing, quoted
from brinar.app.reading.columns import Columns, sort_columns, with_empty_series
from brinar.app.reading.events import check_event_columns
from brinar.app.reading.numbers import Numbers
from brinar.app.reading.options import (
    COUNT_ROWS,
    NO_PERIOD,
    Options,
    find_one,
    folded,
    matching,
    more_like_it,
    note_lookalikes,
    option,
)
from brinar.app.reading.roles import PeriodColumns, note_row_numbers, period_columns, role_in
from brinar.app.reading.spellings import TOTAL, Kind, kind_of
from brinar.app.reading.table import TextTable, are_numbered_periods, are_years, note_rows, whole_numbers
from brinar.app.reading.timeline import (
    NO_STAMP,
    UNKNOWN,
    Headings,
    Timeline,
    are_days,
    find_timeline,
    refuse_idle_options,
)
from brinar.app.reading.totals import without_totals
from brinar.data.names import CALENDAR_ROLES, bears_out, may_name_hours, role_of
from brinar.data.periods.hours import are_all_hours, are_plainly_times, are_times
from brinar.data.periods.spellings import lone_part, match_time, part_spelt, shapes
from brinar.errors import DataError

_PARTS_IN_A_YEAR = {"quarter": (4,), "month": (12,), "week": (52, 53)}
_Across: TypeAlias = tuple[Headings, dict[str, int]]


@dataclass(frozen=True)
class Layout:
    table: TextTable
    counts: list[int]  # where rows are counted, their quantity or a column of their dates
    labels: list[int]
    numbers: Numbers
    timeline: Timeline | None
    wide: bool  # the columns of counts are periods, not series


def find_layout(table: TextTable, group: str | None, options: Options, notes: list[str], strict: bool = True) -> Layout:
    """`strict` refuses options that the file's periods give nothing to act on."""
    keys = [table.find(name) for name in (*(options.series or ()), *options.where, *filter(None, [group]))]
    chosen = _chosen_rows(table, options, notes)
    if options.count_rows:
        layout = _event_layout(chosen, table, keys, options, notes)
    elif across := _periods_across(chosen, keys, options, notes):
        layout = _wide_layout(chosen, *across, keys, options, notes)
    else:
        layout = _tall_layout(chosen, table, keys, options, notes)
    if strict:
        refuse_idle_options(layout.timeline, options)
    return layout


def _chosen_rows(table: TextTable, options: Options, notes: list[str]) -> TextTable:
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


def _tall_layout(table: TextTable, whole: TextTable, keys: list[int], options: Options, notes: list[str]) -> Layout:
    asked = {c for name in options.columns or () if isinstance(name, str) for c in matching(name, table.titles)}
    taken = keys + [column for column in asked if role_of(table.names[column]) not in CALENDAR_ROLES]
    found = period_columns(table, taken, options, notes)
    columns = _tall_columns(table, whole, found, keys, asked, options)
    table = without_totals(table, columns.labels, columns.counts, list(found.parts.values()), options, notes)
    if found.parts:
        table, timeline = _dated_rows(table, whole, found.parts, columns.labels, options, notes)
    else:
        table, timeline = _with_blank_rows(table, columns.counts, keys, options, notes), None
    numbers = Numbers(table, columns.counts, options, notes)
    counts = _without_rates(table, columns, numbers, asked, notes)
    if len(counts) > 1 and options.columns is None and options.period != []:
        note_row_numbers(table, counts, bool(found.parts), notes)
    return Layout(table, counts, columns.labels, numbers, timeline, wide=False)


def _tall_columns(
    table: TextTable, whole: TextTable, found: PeriodColumns, keys: list[int], asked: set[int], options: Options
) -> Columns:
    periods = list(found.parts.values())
    if both := asked.intersection(periods):
        raise DataError(
            f"column {quoted(table.titles[min(both)])} holds the periods; if it holds counts, name the columns that do "
            f"with {option('period')}, or set {NO_PERIOD}"
        )
    free = sorted(set(range(len(table.names))) - {*periods, *keys} - (set(found.redundant) - asked))
    columns = sort_columns(table, whole, free, periods, asked, options)
    if not columns.counts:
        advice = f"if each row is one event, set {COUNT_ROWS}; otherwise " if periods else ""
        raise DataError(
            f"none of the columns {listing(table.titles)} holds counts; {advice}see {option('columns')}, "
            f"{option('delimiter')} and {option('header_line')}"
        )
    columns = columns._replace(labels=sorted({*columns.labels, *keys} - set(periods)))
    return with_empty_series(table, columns) if options.absent == "zero" else columns


def _without_rates(
    table: TextTable, columns: Columns, numbers: Numbers, asked: set[int], notes: list[str]
) -> list[int]:
    """Columns that are mostly fractions hold no counts. If all are, they stay, so that a faulty cell is named."""
    rates = [column for column in columns.counts if column not in asked and numbers.mostly_fractions(column)]
    if rates == columns.counts:
        return rates
    if not asked:
        _note_columns(table, rates, "not whole numbers", notes)
        _note_columns(table, columns.empty, "empty", notes)
    return sorted(set(columns.counts) - set(rates))


def _event_layout(table: TextTable, whole: TextTable, keys: list[int], options: Options, notes: list[str]) -> Layout:
    added = [] if options.quantity is None else [table.find(options.quantity)]
    parts = period_columns(table, keys + added, options, []).parts
    # A column of times with faults is passed over, unless hours are counted.
    times = table.distinct(parts["hour"])[0] if "hour" in parts else []
    if times and options.count_rows != "hour" and not are_times(times, before_midnight=True):
        del parts["hour"]
    check_event_columns(table, parts, keys, options, notes)
    undated = np.isin(table.kinds[:, list(parts.values())[-1]], (Kind.EMPTY, Kind.MISSING))
    if not undated.all():
        note_rows(notes, table.grid, table.rows[undated], "having no date")
        table = table.keep(~undated)
    labels = [column for column in range(len(table.names)) if column not in parts.values()]
    table, timeline = _dated_rows(table, whole, parts, [], options, notes)
    counts = added or list(parts.values())[:1]
    return Layout(table, counts, labels, Numbers(table, added, options, notes), timeline, wide=False)


def _dated_rows(
    table: TextTable, whole: TextTable, parts: dict[str, int], labels: list[int], options: Options, notes: list[str]
) -> tuple[TextTable, Timeline]:
    """The rows whose period is known, and their periods. `whole` also has the rows that were not chosen."""
    timeline = None
    if options.fills and options.where:
        # The zeros of the chosen rows run from the start of the file to its end.
        remarks: list[str] = []
        timeline = find_timeline(whole, parts, labels, options, remarks)
        timeline = timeline.keep_rows(np.searchsorted(whole.rows, table.rows))
    if timeline is None or (timeline.ids == NO_STAMP).any():
        remarks = []
        timeline = find_timeline(table, parts, labels, options, remarks)
    notes.extend(remarks)
    known = ~_unknown_periods(timeline, notes)[:, 0]
    if known.all() or not known.any():
        return table, timeline
    return table.keep(known), timeline.keep_rows(np.flatnonzero(known))


def _unknown_periods(timeline: Timeline, notes: list[str]) -> Bools:
    if (unknown := timeline.ids == UNKNOWN).any():
        more = more_like_it(unknown.sum() - 1)
        notes.append(f"{timeline.first_place(unknown)} stands for an unknown period, and was left out{more}")
    return np.asarray(unknown)


def _note_columns(table: TextTable, columns: list[int], reason: str, notes: list[str]) -> None:
    if columns:
        notes.append(f"left out {listing([table.titles[column] for column in columns])}: {reason}")


def _with_blank_rows(
    table: TextTable, counts: list[int], keys: list[int], options: Options, notes: list[str]
) -> TextTable:
    """With no periods to go by, a blank row between others is either spacing or a period with no counts."""
    span = np.arange(table.rows[0], table.rows[-1] + 1)
    blank = span[~table.grid.codes[span].any(axis=1)]
    double_spaced = len(table.rows) > 3 and bool((np.diff(table.rows) == 2).all())
    if len(blank) == 0 or keys or options.blank_rows == "skip":
        return table
    if options.blank_rows == "missing":
        return replace(table, rows=np.union1d(table.rows, blank))
    line, as_missing = table.grid.line(blank[0]), option("blank_rows", "missing")
    if len(counts) == 1 and not double_spaced:
        raise DataError(
            f"{line} is blank, and there are no periods to show whether a count is missing there; "
            f"set {as_missing} or {option('blank_rows', 'skip')}"
        )
    notes.append(f"skipped blank rows, the first on {line}; if they are periods with no counts, set {as_missing}")
    return table


def _periods_across(table: TextTable, keys: list[int], options: Options, notes: list[str]) -> _Across | None:
    """If the table is a wide one, its columns of periods, and those at the side that hold a part of each."""
    if table.header is None or options.period is not None:
        return None
    kinds = [kind_of(shape) for shape in shapes(table.names)]
    dated = [column for column, kind in enumerate(kinds) if kind == Kind.PERIOD]
    numbered = [column for column, kind in enumerate(kinds) if kind == Kind.NUMBER]
    if not are_numbered_periods(whole_numbers([table.names[column] for column in numbered])):
        numbered = []
    named = [column for column, name in enumerate(table.names) if lone_part(name)[0] in _PARTS_IN_A_YEAR]
    halves = (_years_and_parts(table, headed, keys) for headed in (numbered, named) if headed)
    if across := next(filter(None, halves), None) or _days_and_hours(table, keys, options, notes):
        return across
    if 2 * table.tally[Kind.PERIOD, 0] > len(table.rows):
        return None
    first_role = role_of(table.names[0])
    if len(dated) > 1 and first_role not in ("year", "step"):
        side = [column for column in range(dated[0]) if column not in keys and _holds_hours(table, column)]
        headings = Headings("date", dated)
        return headings, {"hour": side[0]} if side and are_days(table, {}, options, headings) else {}
    if numbered and table.names[0] and first_role not in (*CALENDAR_ROLES, "step", "row"):
        return Headings("date", numbered), {}
    return None


def _years_and_parts(table: TextTable, headed: list[int], keys: list[int]) -> _Across | None:
    """For a table with a year to a row and a month, quarter or week to a column, or the other way round."""
    headings = [table.names[column] for column in headed]
    if len(headings) in _PARTS_IN_A_YEAR.get(part := part_spelt(headings), ()):
        for column in range(headed[0]):
            known = np.isfinite(numbers := table.whole_numbers(column))
            if are_years(numbers[known]) and known.mean() > 0.5:
                return Headings(part, headed), {"year": column}
    if not are_years(whole_numbers(headings)):
        return None
    roles = {column: role_in(table, column) for column in range(headed[0]) if column == 0 or column not in keys}
    # Beside a column of years or dates, headings such as 2000 and 2001 are the codes of series.
    if {"year", "date"}.isdisjoint(roles.values()):
        for column, role in roles.items():
            texts = table.sample(column)
            numbers = whole_numbers(texts)
            if role in _PARTS_IN_A_YEAR and (part_spelt(texts) or bears_out(role, numbers[np.isfinite(numbers)])):
                return Headings("year", headed), {role: column}
    return None


def _days_and_hours(table: TextTable, keys: list[int], options: Options, notes: list[str]) -> _Across | None:
    """For a table with a day to a row and an hour to a column, unless such a column is asked for as a series."""
    headed = [column for column, shape in enumerate(shapes(table.names)) if match_time(shape)]
    headings = [table.names[column] for column in headed]
    are_hours = are_all_hours(headings) or (are_plainly_times(headings) and are_times(headings))
    numbers = whole_numbers(headings)
    may_be_open_hours = len(headed) > 5 and (np.diff(numbers) == 1).all() and 4 < numbers[0] < numbers[-1] <= 24
    are_chosen = options.names or any(
        isinstance(name, int) or matching(name, headings) for name in options.columns or ()
    )
    if len(headed) < 2 or are_chosen or not (are_hours or may_be_open_hours):
        return None
    parts = period_columns(table, keys + headed, options, []).parts
    if "hour" in parts or not parts or not are_days(table, parts, options):
        return None
    columns = f"the columns {quoted(headings[0])} to {quoted(headings[-1])}"
    if not are_hours:
        notes.append(f"read {columns} as series; if they are hours, head them like 9:00")
        return None
    advice = f"if they are series, name the dates' column with {option('period')}"
    notes.append(f"read {columns} as the hours of each day; {advice}")
    return Headings("hour", headed), parts


def _holds_hours(table: TextTable, column: int) -> bool:
    """Whether the labels at the side of a table with a day to a column are times of day."""
    name, texts = table.names[column], [text for text in table.sample(column) if not TOTAL.fullmatch(text)]
    return len(texts) > 1 and (may_name_hours(name) or are_plainly_times(texts)) and are_times(texts)


def _wide_layout(
    table: TextTable, headings: Headings, parts: dict[str, int], keys: list[int], options: Options, notes: list[str]
) -> Layout:
    counts = headings.columns
    rest = sorted(set(range(len(table.names))) - set(counts))
    extras = [c for c in rest if c > counts[0] and c not in (*keys, *parts.values()) and table.tally[Kind.NUMBER, c]]
    _note_columns(table, extras, "not headed by a period", notes)
    labels = [column for column in rest if column not in extras]
    table = without_totals(table, labels, counts, None, options, notes)
    labels = [column for column in labels if column not in parts.values()]
    timeline = find_timeline(table, parts, labels, options, notes, headings)
    if not parts:
        known = np.flatnonzero(~_unknown_periods(timeline, notes)[0])
        counts, timeline = [counts[position] for position in known], timeline.keep_columns(known)
    return Layout(table, counts, labels, Numbers(table, counts, options, notes), timeline, wide=True)
