"""Find the header among titles, and with it the table."""

import re

import numpy as np
from numpy.typing import NDArray

from brinar._typing import Bools, Ints
from brinar._words import and_more, quoted
from brinar.app.reading.body import value_columns, without_notes
from brinar.app.reading.grid import Grid
from brinar.app.reading.options import Options, option
from brinar.app.reading.spellings import Kind
from brinar.app.reading.table import VALUES, TextTable, are_numbered_periods, are_years, note_rows, whole_numbers
from brinar.data.periods.spellings import lone_part
from brinar.errors import DataError

_LONGEST_TITLE = 50  # in rows
_ROWS_TO_FIND_A_HEADER = 2000
_ROWS_TO_DOUBT_THE_FIRST = 6
_SMALLEST_CODE = 100
_CODE_OVER_COUNT = 20  # how far a first row must stand above all others to pass for names


def find_table(grid: Grid, options: Options, notes: list[str]) -> TextTable:
    rows = np.flatnonzero(grid.codes.any(axis=1))
    if len(rows) == 0:
        raise DataError("the file is empty")
    if options.header_line is None:
        header = _find_header(grid, rows)
    elif options.header_line == 0:
        header = None
    elif options.header_line in grid.lines[rows]:
        header = int(np.searchsorted(grid.lines, options.header_line))
    else:
        raise DataError(f"line {options.header_line} is empty or beyond the end of the file, so it is not the header")
    years_row, dated_names = _years_over_parts(grid, rows, header)
    if header is not None:
        if options.header_line is None:
            advice = f"; if the header is elsewhere, set {option('header_line')}"
            note_rows(notes, grid, rows[(rows < header) & (rows != years_row)], "a title", advice)
        rows = rows[rows > header]
    if len(rows) == 0:
        raise DataError("the file has a header but no rows of counts")
    rows = without_notes(grid, rows, header, options, notes)
    names = grid.texts[grid.codes[header]].tolist() if header is not None else [""] * grid.codes.shape[1]
    names = dated_names or names
    if header is not None and grid.delimiter:
        names = _aligned_names(grid, rows, header, names, notes)
    columns = np.flatnonzero(grid.codes[rows].any(axis=0) | np.array([bool(name) for name in names]))
    return TextTable(grid, header, [names[column] for column in columns], rows, columns)


def _years_over_parts(grid: Grid, rows: Ints, header: int | None) -> tuple[int, list[str]]:
    """The row of years above a header of parts of years, and the names that the two make; else -1 and none."""
    if header is None or header == rows[0]:
        return -1, []
    above = int(rows[rows < header][-1])
    years, names = (grid.texts[grid.codes[row]].tolist() for row in (above, header))
    parts = [place for place, name in enumerate(names) if lone_part(name)[0] in ("month", "quarter", "week")]
    # A merged cell holds its year only over the first of its months.
    written = [years[place] for place in parts if years[place]]
    if len(parts) < 2 or not years[parts[0]] or not are_years(whole_numbers(written)):
        return -1, []
    year = ""
    for place in parts:
        year = years[place] or year
        role, number = lone_part(names[place])
        names[place] = f"{year[:4]}{role[0].upper()}{number}"
    return above, names


def _periods_across(grid: Grid, rows: Ints, kinds: NDArray[np.uint8]) -> int | None:
    """The header of a wide table: a row of periods with counts, and no more periods, beneath it."""
    numbers_in_row = (kinds == Kind.NUMBER).sum(axis=1)
    for row in range(min(len(rows) - 1, _LONGEST_TITLE)):
        headed = kinds[row] == Kind.PERIOD
        if headed.sum() < 2:
            headed = kinds[row] == Kind.NUMBER
            if not are_numbered_periods(whole_numbers(grid.texts[grid.codes[rows[row], headed]].tolist())):
                if 2 * numbers_in_row[row] > numbers_in_row.max():
                    return None
                continue
        below = kinds[row + 1 :]
        spans_table = np.count_nonzero(kinds[row]) + 1 >= numbers_in_row[row + 1 :].max()
        dated_below = 2 * (below[:, headed | (np.arange(len(headed)) == 0)] == Kind.PERIOD).sum(axis=0) > len(below)
        if spans_table and not dated_below.any():
            return int(rows[row])
    return None


def _find_header(grid: Grid, rows: Ints) -> int | None:
    rows = rows[:_ROWS_TO_FIND_A_HEADER]
    kinds = grid.kinds[grid.codes[rows]]
    if not (kinds == Kind.NUMBER).any():
        if (dated_rows := (kinds == Kind.PERIOD).any(axis=1)).any():
            # A list of events, or of covariates that are all text.
            filled = np.count_nonzero(kinds[: dated_rows.argmax()], axis=1)
            if len(filled) or dated_rows[1:].any():
                return int(rows[filled.argmax()]) if len(filled) else None
        if len(rows) > 1 and np.isin(kinds[1:], (Kind.MISSING, Kind.SUPPRESSED)).any():
            return int(rows[0])
        if len(rows) == 1:
            raise DataError(f"the file has no counts, only the line {quoted(grid.row_text(rows[0]))}")
        raise DataError(f"the file has no counts; if its cells were not told apart, set {option('delimiter')}")
    if (across := _periods_across(grid, rows, kinds)) is not None:
        below = int(rows[rows > across][0])
        return below if _years_over_parts(grid, rows, below)[1] else across
    numeric, dated, anchor = value_columns(kinds)
    is_value = np.isin(kinds, VALUES)
    words = (kinds[:, numeric] == Kind.TEXT).sum(axis=1)
    filled = (kinds != Kind.EMPTY).sum(axis=1)
    if dated.any():
        is_data = (kinds[:, anchor] == Kind.PERIOD) & ((filled > 1) | (kinds.shape[1] == 1))
    else:
        fits = is_value[:, numeric].sum(axis=1)
        is_data = (is_value[:, anchor] | (kinds[:, anchor] == Kind.EMPTY)) & (fits > words)
        is_data &= 2 * filled > np.median(filled)
    first = int(is_data.argmax()) if is_data.any() else 1
    top = grid.texts[grid.codes[rows[0]]].tolist()
    if len(rows) > 1 and kinds[1, 0] and top == ["", *map(str, range(len(top) - 1))]:
        return int(rows[0])  # what pandas writes over columns with no names
    if len(rows) > 2 and is_data[1] and _names_are_numbers(grid, rows, kinds):
        return int(rows[0])
    if first == 0:
        if not dated.any():
            _refuse_doubtful_first_row(grid, rows, numeric & (kinds[0] == Kind.NUMBER))
        return None

    def merit(row: int) -> tuple[int, int, bool, int]:
        # Distinct names beat a row of units, and words beat a first row of data with a slip in its period.
        names = grid.codes[rows[row]][numeric | dated]
        names = names[names != 0]
        return len(names), len(set(names.tolist())), not is_value[row, numeric].any(), row

    best = max(range(first), key=merit)
    if best == 0 and is_value[0, numeric].any() and grid.texts[grid.codes[rows[0], anchor]][:2].isdigit():
        return None  # no header, and a slip in the first period
    return int(rows[best])


def _names_are_numbers(grid: Grid, rows: Ints, kinds: NDArray[np.uint8]) -> bool:
    """Whether a first row with numbers is marked as R and pandas mark names: by quotes, or a gap over row names."""
    if Kind.NUMBER not in kinds[0] or not np.isin(kinds[0], (Kind.EMPTY, Kind.NUMBER, Kind.TEXT)).all():
        return False
    if grid.quoted_names and rows[0] == 0 and grid.widths[0] + 1 >= grid.widths[rows[1]]:
        return True
    top, row_names = grid.codes[rows[0]], grid.codes[rows[1:], 0]
    if not row_names.all() or np.count_nonzero(top) != len(set(top.tolist()) - {0}):
        return False
    width = grid.widths[rows[0]]
    shorter = bool(grid.delimiter) and (grid.widths[rows[1:]] == width + 1).all()
    if not shorter and not (top[0] == 0 and top[1:width].all() and width >= grid.widths[rows[1]]):
        return False
    if (kinds[1:, 0] != Kind.NUMBER).all():
        return True
    numbers = whole_numbers(grid.texts[grid.codes[rows, 0]].tolist())
    return bool((np.diff(numbers[1:]) > 0).all() and numbers[0] + 1 != numbers[1])


def _refuse_doubtful_first_row(grid: Grid, rows: Ints, numeric: Bools) -> None:
    """Codes of places over small counts look like counts, but for their size."""
    top = whole_numbers(grid.texts[grid.codes[rows[0], numeric]].tolist())
    are_codes = len(set(top.tolist())) == len(top) > 0 and (top >= _SMALLEST_CODE).all()
    if len(rows) < _ROWS_TO_DOUBT_THE_FIRST or not are_codes:
        return
    below = np.nan_to_num(whole_numbers(grid.texts[np.unique(grid.codes[rows[1:]][:, numeric])].tolist()))
    if top.min() > _CODE_OVER_COUNT * below.max():
        raise DataError(
            f"{grid.line(rows[0])} ({quoted(grid.row_text(rows[0]))}) is far above the counts below it; "
            f"if it names the series set {option('header_line', grid.lines[rows[0]])}, "
            f"and otherwise {option('header_line', 0)}"
        )


def _aligned_names(grid: Grid, rows: Ints, header: int, names: list[str], notes: list[str]) -> list[str]:
    """Check each row's length against the header's, since a stray delimiter moves counts to another column."""
    width = int(grid.widths[header])
    kinds = grid.kinds[grid.codes[rows]]
    beyond = (kinds[:, width:] == Kind.NUMBER).any(axis=1)
    if beyond.all() and (grid.widths[rows] == width + 1).all():
        labels = grid.texts[grid.codes[rows, 0]].tolist()
        numbered = labels == [str(n + 1) for n in range(len(rows))]
        distinct = (kinds[:, 0] != Kind.NUMBER).all() or (len(rows) > 2 and (np.diff(whole_numbers(labels)) > 0).all())
        if numbered or (distinct and not re.search("month|date|week|year|period", names[0].lower())):
            return ["", *names[:-1]]  # R writes no name over its row names
    if beyond.any():
        row = int(rows[beyond.argmax()])
        raise DataError(
            f"{grid.line(row)} ({quoted(grid.row_text(row))}) has {grid.widths[row]} cells, but the header on "
            f'{grid.line(header)} has {width}; quote numbers such as "1,234", or set {option("header_line")} '
            f"or {option('delimiter')}"
        )
    counted = np.flatnonzero((kinds == Kind.NUMBER).any(axis=0))
    short = rows[grid.widths[rows] <= counted.max(initial=-1)]
    if len(short):
        more = and_more(len(short) - 1)
        notes.append(f"too few cells on {grid.line(short[0])}{more}; the last columns were taken as empty there")
    return names
