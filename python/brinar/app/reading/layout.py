"""What each column of a table is for, and which period each count belongs to."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from brinar._typing import Bools
from brinar.app.reading.columns import Columns, sort_columns, with_empty_series
from brinar.app.reading.events import check_event_columns, needs_hours
from brinar.app.reading.numbers import Numbers
from brinar.app.reading.options import (
    COUNT_ROWS,
    NO_PERIOD,
    Options,
    find_one,
    folded,
    listing,
    matching,
    more_like_it,
    note_lookalikes,
    option,
    quoted,
)
from brinar.app.reading.roles import PeriodColumns, note_row_numbers, period_columns, role_in
from brinar.app.reading.spellings import Kind, kind_of
from brinar.app.reading.table import TextTable, are_numbered_periods, are_years, note_rows, whole_numbers
from brinar.app.reading.timeline import (
    NO_STAMP,
    UNKNOWN,
    Timeline,
    mend_weeks,
    read_timeline,
    refuse_idle_options,
    spelt,
    timeline_down,
    with_calendar,
)
from brinar.app.reading.totals import without_totals
from brinar.data.names import CALENDAR_ROLES, bears_out, role_of
from brinar.data.periods.spellings import lone_part, part_spelt, shapes
from brinar.errors import DataError

_PARTS_IN_A_YEAR = {"quarter": (4,), "month": (12,), "week": (52, 53)}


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
    elif periods_across := _period_headings(chosen, keys, options):
        layout = _wide_layout(chosen, periods_across, keys, options, notes)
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
            f"with {option('period', 'COLUMN')}, or set {NO_PERIOD}"
        )
    free = sorted(set(range(len(table.names))) - {*periods, *keys} - (set(found.redundant) - asked))
    columns = sort_columns(table, whole, free, periods, asked, options)
    if not columns.counts:
        advice = f"if each row is one event, set {COUNT_ROWS}; otherwise " if periods else ""
        raise DataError(
            f"none of the columns {listing(table.titles)} holds counts; {advice}see {option('columns', 'NAME')}, "
            f"{option('delimiter', 'X')} and {option('header_line', 'N')}"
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
    if not needs_hours(table, parts, options):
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
        timeline = timeline_down(whole, parts, labels, options, remarks)
        timeline = timeline.keep_rows(np.searchsorted(whole.rows, table.rows))
    if timeline is None or (timeline.ids == NO_STAMP).any():
        remarks = []
        timeline = timeline_down(table, parts, labels, options, remarks)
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
    line, as_missing = table.grid.line(blank[0]), option("blank_rows", repr("missing"))
    if len(counts) == 1 and not double_spaced:
        raise DataError(
            f"{line} is blank, and there are no periods to show whether a count is missing there; "
            f"set {as_missing} or {option('blank_rows', repr('skip'))}"
        )
    notes.append(f"skipped blank rows, the first on {line}; if they are periods with no counts, set {as_missing}")
    return table


def _period_headings(table: TextTable, keys: list[int], options: Options) -> list[int]:
    """The columns that are headed by periods, if the table is a wide one."""
    if table.header is None or options.period is not None:
        return []
    kinds = [kind_of(shape) for shape in shapes(table.names)]
    dated = [column for column, kind in enumerate(kinds) if kind == Kind.PERIOD]
    numbered = [column for column, kind in enumerate(kinds) if kind == Kind.NUMBER]
    if not are_numbered_periods(whole_numbers([table.names[column] for column in numbered])):
        numbered = []
    named = [column for column, name in enumerate(table.names) if lone_part(name)[0] in _PARTS_IN_A_YEAR]
    for headed in (numbered, named):
        if headed and _other_half(table, headed, keys):
            return headed
    if 2 * table.tally[Kind.PERIOD, 0] > len(table.rows):
        return []
    first_role = role_of(table.names[0])
    if len(dated) > 1 and first_role not in ("year", "step"):
        return dated
    return numbered if table.names[0] and first_role not in (*CALENDAR_ROLES, "step", "row") else []


class _Halves(NamedTuple):
    """Periods that are spelt half by a column's heading, and half by a cell at the side of the row."""

    side: int
    side_role: str
    heading_role: str


def _other_half(table: TextTable, headed: list[int], keys: list[int]) -> _Halves | None:
    """For a table with a year to a row and a month, quarter or week to a column, or the other way round."""
    headings = [table.names[column] for column in headed]
    if len(headings) in _PARTS_IN_A_YEAR.get(part := part_spelt(headings), ()):
        for column in range(headed[0]):
            known = np.isfinite(numbers := table.whole_numbers(column))
            if are_years(numbers[known]) and known.mean() > 0.5:
                return _Halves(column, "year", part)
    if not are_years(whole_numbers(headings)):
        return None
    roles = {column: role_in(table, column) for column in range(headed[0]) if column == 0 or column not in keys}
    # Beside a column of years or dates, headings such as 2000 and 2001 are the codes of series.
    if {"year", "date"}.isdisjoint(roles.values()):
        for column, role in roles.items():
            texts = table.sample(column)
            numbers = whole_numbers(texts)
            if role in _PARTS_IN_A_YEAR and (part_spelt(texts) or bears_out(role, numbers[np.isfinite(numbers)])):
                return _Halves(column, role, "year")
    return None


def _wide_layout(table: TextTable, counts: list[int], keys: list[int], options: Options, notes: list[str]) -> Layout:
    rest = sorted(set(range(len(table.names))) - set(counts))
    extras = [c for c in rest if c > counts[0] and c not in keys and table.tally[Kind.NUMBER, c]]
    _note_columns(table, extras, "not headed by a period", notes)
    labels = [column for column in rest if column not in extras]
    table = without_totals(table, labels, counts, None, options, notes)
    headings = [table.names[column] for column in counts]
    halves = _other_half(table, counts, keys)
    side = halves.side if halves else None

    def place(row: int, position: int) -> str:
        heading = f"{table.grid.line(table.header or 0)}, column {table.columns[counts[position]] + 1}"
        return f"{heading}: {quoted(headings[position])}" + ("" if side is None else f" for {table.cell(row, side)}")

    texts, which = headings, np.arange(len(counts))[None, :]
    if halves:
        labels.remove(halves.side)
        sides, which_side = table.distinct(halves.side)
        texts = [
            spelt({halves.side_role: text, halves.heading_role: heading}) for text in sides for heading in headings
        ]
        which = which_side[:, None] * len(counts) + which
    timeline = read_timeline(table, texts, which, "", place, options, notes)
    kept = counts
    if side is None:
        timeline = mend_weeks(timeline, lambda: np.zeros(len(counts), dtype=np.int64), notes)
        known = np.flatnonzero(~_unknown_periods(timeline, notes)[0])
        kept, timeline = [counts[position] for position in known], timeline.keep_columns(known)
    timeline = with_calendar(timeline, table.titles, options, notes)
    return Layout(table, kept, labels, Numbers(table, kept, options, notes), timeline, wide=True)
