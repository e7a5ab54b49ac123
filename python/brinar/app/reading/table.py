"""A header and the rows of data beneath it, and what their numbers may stand for."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from brinar._extras import require
from brinar._typing import Bools, Floats, Ints
from brinar._words import and_more, quoted
from brinar.app.reading.grid import Grid
from brinar.app.reading.options import find_one
from brinar.app.reading.spellings import FLAG, UNKNOWN_PART, Kind
from brinar.data.periods.indexes import FIRST_YEAR, LAST_YEAR

SAMPLE = 1000  # cells enough to tell what a column holds
VALUES = (Kind.NUMBER, Kind.MISSING, Kind.SUPPRESSED)
_WHOLE = re.compile(rf"([0-9]{{1,15}})(?:\.0*)?(?:{FLAG.pattern})?")


class Combinations(NamedTuple):
    ids: Ints  # each row's combination, numbered as they first appear
    firsts: Ints  # each combination's first row


@dataclass(frozen=True)
class TextTable:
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
        return tally_of(self.kinds)

    @cached_property
    def _whole_numbers(self) -> dict[int, Floats]:
        return {}

    @cached_property
    def titles(self) -> list[str]:
        """The names by which users know the columns."""
        return [name or f"column{place + 1}" for name, place in zip(self.names, self.columns.tolist(), strict=True)]

    @cached_property
    def _places(self) -> dict[str, int]:
        """Of the titles that only one column has."""
        uses = Counter(self.titles)
        return {title: column for column, title in enumerate(self.titles) if uses[title] == 1}

    def find(self, name: str) -> int:
        return self._places[name] if name in self._places else find_one(name, self.titles, "column")

    def keep(self, rows: Bools) -> "TextTable":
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

    def sample(self, column: int) -> list[str]:
        """The distinct texts in a column's first cells, but for the empty one."""
        return [text for text in self.grid.texts[np.unique(self.codes[:SAMPLE, column])].tolist() if text]

    def combinations(self, columns: list[int], rows: Ints | slice = slice(None)) -> Combinations:
        return combinations([self.codes[rows, column] for column in columns] or [np.zeros_like(self.codes[rows, 0])])

    def variety(self, columns: list[int], rows: Ints | slice = slice(None)) -> int:
        """How many different rows these columns have."""
        return len(self.combinations(columns, rows).firsts)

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
    return np.array([float(found[1]) if (found := _WHOLE.fullmatch(text)) else np.nan for text in texts])


def decimal_numbers(texts: list[str]) -> Floats:
    return np.asarray(require("pandas").to_numeric([text.replace(",", ".") for text in texts], errors="coerce"), float)


def is_year(numbers: Floats) -> Bools:
    return (numbers >= FIRST_YEAR) & (numbers <= LAST_YEAR)


def are_years(numbers: Floats) -> bool:
    return len(numbers) > 0 and bool(is_year(numbers).all())


def are_packed_dates(numbers: Floats) -> bool:
    """Whether these are all like 199501, or all like 19950131."""
    last_two = numbers[numbers % 100 != UNKNOWN_PART] % 100
    in_range = len(last_two) > 0 and bool(((last_two >= 1) & (last_two <= 53)).all())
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


def tally_of(kinds: NDArray[np.uint8]) -> Ints:
    return np.array([np.count_nonzero(kinds == kind, axis=0) for kind in Kind], dtype=np.int64)
