"""Find the header and the rows of data among titles, notes and totals."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from brinar._extras import require
from brinar._typing import Bools, Floats, Ints
from brinar.app.reading.grid import Grid
from brinar.app.reading.options import Options, and_more, find_one, option, quoted
from brinar.app.reading.spellings import TOTAL, Kind, month_named
from brinar.data.periods import FIRST_YEAR, LAST_YEAR
from brinar.errors import DataError

SAMPLE = 1000  # cells enough to tell what a column holds
_LONGEST_TITLE = 50  # in rows
_ROWS_TO_FIND_A_HEADER = 2000
_VALUES = (Kind.NUMBER, Kind.MISSING, Kind.SUPPRESSED)
_WHOLE = re.compile(r"[0-9]{1,15}(\.0*)?")


class Combinations(NamedTuple):
    ids: Ints  # each row's combination, numbered as they first appear
    firsts: Ints  # each combination's first row


class _ValueColumns(NamedTuple):
    numeric: Bools
    dated: Bools
    anchor: int  # the column whose cell best shows whether a row is data


@dataclass(frozen=True)
class Table:
    grid: Grid
    header: int | None  # a row of the grid
    names: list[str]  # as in the header; empty where it has none
    rows: Ints  # of the grid
    columns: Ints  # of the grid

    @cached_property
    def codes(self) -> NDArray[np.int32]:
        return self.grid.codes[self.rows][:, self.columns]

    @cached_property
    def kinds(self) -> NDArray[np.uint8]:
        return self.grid.kinds[self.codes]

    @cached_property
    def tally(self) -> Ints:
        """How many cells of each kind each column has, as (kinds, columns)."""
        return _tally(self.kinds)

    @cached_property
    def _whole_numbers(self) -> dict[int, Floats]:
        return {}

    @cached_property
    def titles(self) -> list[str]:
        """The names by which users know the columns."""
        return [name or f"column{place + 1}" for name, place in zip(self.names, self.columns.tolist(), strict=True)]

    def find(self, name: str) -> int:
        return find_one(name, self.titles, "column")

    def keep(self, rows: Bools) -> "Table":
        return replace(self, rows=self.rows[rows])

    def line(self, row: int) -> str:
        return self.grid.line(int(self.rows[row]))

    def cell(self, row: int, column: int) -> str:
        text = self.grid.texts[self.codes[row, column]]
        return f"{self.line(row)}, column {quoted(self.titles[column])}: {quoted(text) if text else 'the empty cell'}"

    def distinct(self, column: int) -> tuple[list[str], Ints]:
        """A column's distinct texts, and which of them each row has."""
        codes, inverse = np.unique(self.codes[:, column], return_inverse=True)
        return self.grid.texts[codes].tolist(), inverse

    def combinations(self, columns: list[int], rows: Ints | slice = slice(None)) -> Combinations:
        return combinations([self.codes[rows, column] for column in columns] or [np.zeros_like(self.codes[rows, 0])])

    def whole_numbers(self, column: int) -> Floats:
        """A column's plainly written whole numbers, and NaN for its other cells."""
        if column not in self._whole_numbers:
            texts, inverse = self.distinct(column)
            self._whole_numbers[column] = whole_numbers(texts)[inverse]
        return self._whole_numbers[column]


def combinations(columns: Sequence[NDArray[np.integer]]) -> Combinations:
    """The distinct combinations of codes, none of which is negative."""
    ids = np.zeros(len(columns[0]), dtype=np.int64)
    for codes in columns:
        ids = require("pandas").factorize(ids * (int(codes.max()) + 2) + codes)[0].astype(np.int64)
    return Combinations(ids, np.flatnonzero(np.diff(np.maximum.accumulate(ids), prepend=-1)))


def members(ids: Ints) -> list[Ints]:
    """The rows that have each number, from 0."""
    return np.split(np.argsort(ids, kind="stable"), np.cumsum(np.bincount(ids))[:-1])


def whole_numbers(texts: list[str]) -> Floats:
    return np.array([float(text) if _WHOLE.fullmatch(text) else np.nan for text in texts])


def is_year(numbers: Floats) -> Bools:
    return (numbers >= FIRST_YEAR) & (numbers <= LAST_YEAR)


def are_years(numbers: Floats) -> bool:
    return len(numbers) > 0 and bool(is_year(numbers).all())


def are_packed_dates(numbers: Floats) -> bool:
    """Whether these are all like 199501, or all like 19950131."""
    last_two = numbers % 100
    in_range = bool(((last_two >= 1) & (last_two <= 53)).all())
    return in_range and (are_years(numbers // 100) or are_years(numbers // 10_000))


def are_numbered_periods(numbers: Floats) -> bool:
    """Whether numbers along a row are the periods of a wide table: years, 199501 and on, or 1, 2, 3 and on."""
    steps = np.diff(numbers)
    if len(numbers) < 2 or not ((steps > 0).all() or (steps < 0).all()):
        return False
    by_one = bool((abs(steps) == 1).all())
    if are_years(numbers):
        return by_one or (len(numbers) > 3 and 2 * (abs(steps) == abs(steps).min()).sum() > len(steps))
    return are_packed_dates(numbers) or (by_one and len(numbers) > 5 and numbers.min() <= 1)


def note_rows(notes: list[str], grid: Grid, rows: Ints, what: str, advice: str = "") -> None:
    if len(rows):
        more = and_more(len(rows) - 1)
        notes.append(f"left out {grid.line(rows[0])} ({quoted(grid.row_text(rows[0]))}){more} as {what}{advice}")


def find_table(grid: Grid, options: Options, notes: list[str]) -> Table:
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
            advice = f"; if the header is elsewhere, set {option('header_line', 'N')}"
            note_rows(notes, grid, rows[(rows < header) & (rows != years_row)], "a title", advice)
        rows = rows[rows > header]
    if len(rows) == 0:
        raise DataError("the file has a header but no rows of counts")
    rows = _without_notes(grid, rows, header, options, notes)
    names = grid.texts[grid.codes[header]].tolist() if header is not None else [""] * grid.codes.shape[1]
    names = dated_names or names
    if header is not None and grid.delimiter:
        names = _aligned_names(grid, rows, header, names, notes)
    columns = np.flatnonzero(grid.codes[rows].any(axis=0) | np.array([bool(name) for name in names]))
    return Table(grid, header, [names[column] for column in columns], rows, columns)


def _years_over_parts(grid: Grid, rows: Ints, header: int | None) -> tuple[int, list[str]]:
    """The row of years above a header of months or quarters, and the names that the two make; else -1 and none."""
    if header is None or header == rows[0]:
        return -1, []
    above = int(rows[rows < header][-1])
    years, names = (grid.texts[grid.codes[row]].tolist() for row in (above, header))
    parts = [place for place, name in enumerate(names) if month_named(name) or re.fullmatch("[Qq][1-4]", name)]
    # A merged cell holds its year only over the first of its months.
    written = [years[place] for place in parts if years[place]]
    if len(parts) < 2 or not years[parts[0]] or not are_years(whole_numbers(written)):
        return -1, []
    year = ""
    for place in parts:
        year = years[place] or year
        month = month_named(names[place])
        names[place] = f"{year[:4]}M{month:02}" if month else f"{year[:4]} {names[place]}"
    return above, names


def _tally(kinds: NDArray[np.uint8]) -> Ints:
    return np.array([np.count_nonzero(kinds == kind, axis=0) for kind in Kind], dtype=np.int64)


def _value_columns(kinds: NDArray[np.uint8]) -> _ValueColumns:
    tally = _tally(kinds)
    dated = 2 * tally[Kind.PERIOD] >= np.maximum(len(kinds) - tally[Kind.EMPTY], 1)
    dated &= 4 * tally[Kind.PERIOD] >= tally[Kind.NUMBER].max()
    values = tally[Kind.NUMBER] + tally[Kind.MISSING] + tally[Kind.SUPPRESSED]
    numeric = (tally[Kind.NUMBER] > 0) & (values >= tally[Kind.TEXT] + tally[Kind.PERIOD])
    if not numeric.any():
        numeric = tally[Kind.NUMBER] > 0
    dated |= (tally[Kind.PERIOD] > 0) & (tally[Kind.PERIOD] >= tally[Kind.NUMBER].max()) & ~numeric
    # A stray number beside the table must not stand for the table.
    leading = dated if dated.any() else numeric & (2 * values >= values[numeric].max(initial=0))
    return _ValueColumns(numeric, dated, int(leading.argmax()))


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
        if len(rows) > 1 and np.isin(kinds[1:], (Kind.PERIOD, Kind.MISSING, Kind.SUPPRESSED)).any():
            return int(rows[0])
        if len(rows) == 1:
            raise DataError(f"the file has no counts, only the line {quoted(grid.row_text(rows[0]))}")
        raise DataError(f"the file has no counts; if its cells were not told apart, set {option('delimiter', 'X')}")
    if (across := _periods_across(grid, rows, kinds)) is not None:
        below = int(rows[rows > across][0])
        return below if _years_over_parts(grid, rows, below)[1] else across
    numeric, dated, anchor = _value_columns(kinds)
    is_value = np.isin(kinds, _VALUES)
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
    if first == 0:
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


def _without_notes(grid: Grid, rows: Ints, header: int | None, options: Options, notes: list[str]) -> Ints:
    codes = grid.codes[rows]
    kinds = grid.kinds[codes]
    numeric, dated, anchor = _value_columns(kinds)
    has_number = (kinds[:, numeric] == Kind.NUMBER).any(axis=1)
    has_period = (kinds[:, dated] == Kind.PERIOD).any(axis=1)
    has_value = np.isin(kinds[:, numeric], _VALUES).any(axis=1)
    is_data = has_period if dated.any() else has_value & (kinds[:, anchor] != Kind.TEXT)
    # "Total" may stand further in, where the table starts with row numbers or years.
    for row in np.flatnonzero(is_data & (codes[:, 0] == 0) & (codes[:, anchor] == 0)).tolist():
        is_data[row] = not options.is_total(grid.texts[codes[row, (codes[row] != 0).argmax()]])
    if not is_data.any():
        return rows
    first, last = np.flatnonzero(is_data)[[0, -1]]
    is_total, is_note = np.zeros((2, len(rows)), dtype=bool)
    for row in np.flatnonzero(~is_data).tolist():
        label = grid.texts[codes[row, anchor]]
        leading = label or grid.texts[codes[row, (codes[row] != 0).argmax()]]
        if has_number[row] and TOTAL.fullmatch(leading):
            is_total[row] = options.is_total(leading)
        elif (header is not None and (codes[row] == grid.codes[header]).all()) or label.startswith("#"):
            is_note[row] = True
        elif not has_number[row]:
            # Among undated rows, words in place of all counts are withheld values, and the row keeps its place.
            lone_heading = np.count_nonzero(codes[row]) == 1 and numeric.sum() > 1 and bool(label)
            is_note[row] = lone_heading or dated.any() or not first < row < last
        elif row > last and label:
            is_note[row] = not any(map(str.isdigit, label)) and (dated.any() or len(label) > 3)
    body = np.flatnonzero(~is_total & ~is_note)
    if len(body) > 2 and not has_period[body[-1]]:
        is_total[body[-1]] = _last_row_sums_the_rest(grid, codes[body][:, numeric], unlabelled=bool(dated.any()))
    note_rows(notes, grid, rows[is_total], "a total")
    note_rows(notes, grid, rows[is_note], "a note")
    return np.asarray(rows[~is_total & ~is_note])


def _last_row_sums_the_rest(grid: Grid, codes: NDArray[np.int32], unlabelled: bool) -> bool:
    unlabelled = unlabelled or bool(codes[-1, 0] == 0 and codes[:-1, 0].all())
    codes = codes[:, codes[-1] != 0]
    last, *early = (np.nan_to_num(whole_numbers(grid.texts[codes[row]].tolist())) for row in (-1, 0, -2))
    if (np.sum(early, axis=0) > last).any():  # settles most long files without reading every cell
        return False
    distinct, inverse = np.unique(codes, return_inverse=True)
    values = np.nan_to_num(whole_numbers(grid.texts[distinct].tolist()))[inverse].reshape(codes.shape)
    # A short series of small counts can end in its own sum by chance.
    stands_out = (values[-1] > np.maximum(4 * values[:-1].max(axis=0), 20)).any()
    return bool(values[-1].any() and (values[:-1].sum(axis=0) == values[-1]).all() and (unlabelled or stands_out))


def _aligned_names(grid: Grid, rows: Ints, header: int, names: list[str], notes: list[str]) -> list[str]:
    """Check each row's length against the header's, since a stray delimiter moves counts to another column."""
    width = int(grid.widths[header])
    kinds = grid.kinds[grid.codes[rows]]
    beyond = (kinds[:, width:] == Kind.NUMBER).any(axis=1)
    if beyond.all() and (grid.widths[rows] == width + 1).all():
        labels = grid.texts[grid.codes[rows, 0]].tolist()
        numbered = labels == [str(n + 1) for n in range(len(rows))]
        named = (kinds[:, 0] != Kind.NUMBER).all() and not re.search("month|date|week|year|period", names[0].lower())
        if numbered or named:
            return ["", *names[:-1]]  # R writes no name over its row names
    if beyond.any():
        row = int(rows[beyond.argmax()])
        raise DataError(
            f"{grid.line(row)} ({quoted(grid.row_text(row))}) has {grid.widths[row]} cells, but the header on "
            f'{grid.line(header)} has {width}; quote numbers such as "1,234", or set {option("header_line", "N")} '
            f"or {option('delimiter', 'X')}"
        )
    counted = np.flatnonzero((kinds == Kind.NUMBER).any(axis=0))
    short = rows[grid.widths[rows] <= counted.max(initial=-1)]
    if len(short):
        more = and_more(len(short) - 1)
        notes.append(f"too few cells on {grid.line(short[0])}{more}; the last columns were taken as missing there")
    return names
