"""What each column of a table is for, and which period each count belongs to."""

import re
from dataclasses import dataclass, replace

import numpy as np

from brinar._typing import Bools
from brinar.app.reading.events import check_event_columns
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
from brinar.app.reading.roles import CALENDAR_ROLES, holds_codes, named_part, note_row_numbers, period_columns, role_of
from brinar.app.reading.spellings import Kind, kind_of, shapes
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
from brinar.errors import DataError

_REMARKS = re.compile(r"note|comment|remark|flag|status", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    table: TextTable
    counts: list[int]  # where rows are counted, a column of their dates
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
    elif periods_across := _period_headings(chosen, options):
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


def _holds_numbers(table: TextTable, column: int) -> bool:
    tally = table.tally[:, column]
    values = tally[Kind.NUMBER] + tally[Kind.SUPPRESSED] + tally[Kind.MISSING]
    # A column of nothing but "*" is a column of flags, and one of nothing but "<5" is withheld counts.
    if tally[Kind.NUMBER] == 0:
        return bool(tally[Kind.SUPPRESSED] > 0 and values == len(table.rows))
    words = tally[Kind.TEXT] + tally[Kind.PERIOD]
    return bool(values >= words or len(np.unique(table.codes[table.kinds[:, column] >= Kind.TEXT, column])) == 1)


def _tall_layout(table: TextTable, whole: TextTable, keys: list[int], options: Options, notes: list[str]) -> Layout:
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
    # Beside the one column of counts of a long table, an empty column is hardly a series.
    if options.absent == "zero" and counts and (len(counts) > 1 or not labels):
        zeros = [c for c in empty if not table.codes[:, c].any() and not _REMARKS.search(table.names[c])]
        counts, empty = sorted(counts + zeros), [column for column in empty if column not in zeros]
    if not counts:
        advice = f"if each row is one event, set {COUNT_ROWS}; otherwise " if found.parts else ""
        raise DataError(
            f"none of the columns {listing(table.titles)} holds counts; {advice}see {option('columns', 'NAME')}, "
            f"{option('delimiter', 'X')} and {option('header_line', 'N')}"
        )
    table = without_totals(table, labels, counts, list(found.parts.values()), options, notes)
    timeline = None
    if found.parts:
        table, timeline = _dated_rows(table, whole, found.parts, labels, options, notes)
    else:
        table = _with_blank_rows(table, counts, keys, options, notes)
    numbers = Numbers(table, counts, options, notes)
    rates = {column for column in counts if column not in asked and numbers.mostly_fractions(column)}
    if len(rates) < len(counts):
        counts = [column for column in counts if column not in rates]
        if not asked:
            _note_columns(table, sorted(rates), "not whole numbers", notes)
            _note_columns(table, empty, "empty", notes)
    if len(counts) > 1 and options.columns is None and options.period != []:
        note_row_numbers(table, counts, bool(found.parts), notes)
    return Layout(table, counts, labels, numbers, timeline, wide=False)


def _event_layout(table: TextTable, whole: TextTable, keys: list[int], options: Options, notes: list[str]) -> Layout:
    parts = period_columns(table, keys, options, []).parts
    parts.pop("hour", None)
    check_event_columns(table, parts, keys, options, notes)
    undated = np.isin(table.kinds[:, list(parts.values())[-1]], (Kind.EMPTY, Kind.MISSING))
    if not undated.all():
        note_rows(notes, table.grid, table.rows[undated], "having no date")
        table = table.keep(~undated)
    labels = [column for column in range(len(table.names)) if column not in parts.values()]
    table, timeline = _dated_rows(table, whole, parts, [], options, notes)
    return Layout(table, list(parts.values())[:1], labels, Numbers(table, [], options, notes), timeline, wide=False)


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


def _period_headings(table: TextTable, options: Options) -> list[int]:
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


def _year_column(table: TextTable, headed: list[int]) -> int | None:
    for column in range(headed[0]):
        numbers = table.whole_numbers(column)
        if are_years(numbers[np.isfinite(numbers)]) and 2 * np.isfinite(numbers).sum() > len(numbers):
            return column
    return None


def _wide_layout(table: TextTable, counts: list[int], keys: list[int], options: Options, notes: list[str]) -> Layout:
    rest = sorted(set(range(len(table.names))) - set(counts))
    extras = [c for c in rest if c > counts[0] and c not in keys and table.tally[Kind.NUMBER, c]]
    _note_columns(table, extras, "not headed by a period", notes)
    labels = [column for column in rest if column not in extras]
    table = without_totals(table, labels, counts, None, options, notes)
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
        texts = [spelt(dict(zip(roles, (text, heading), strict=True))) for text in sides for heading in headings]
        which = which_side[:, None] * len(counts) + which
    timeline = read_timeline(table, texts, which, "", place, options, notes)
    kept = counts
    if side is None:
        timeline = mend_weeks(timeline, lambda: np.zeros(len(counts), dtype=np.int64), notes)
        known = np.flatnonzero(~_unknown_periods(timeline, notes)[0])
        kept, timeline = [counts[position] for position in known], timeline.keep_columns(known)
    timeline = with_calendar(timeline, table.titles, options, notes)
    return Layout(table, kept, labels, Numbers(table, kept, options, notes), timeline, wide=True)
