"""From cells to counts and other numbers."""

import re

import numpy as np

from brinar._typing import Bools, Floats, Ints
from brinar._words import quoted
from brinar.app.reading.options import LARGEST_COUNT, Options, more_like_it, option
from brinar.app.reading.spellings import FLAG, NOT_AVAILABLE, Kind
from brinar.app.reading.table import TextTable
from brinar.errors import DataError

_SPACING = re.compile(r"['\u2019\s]")
_OTHER_MARK = {",": ".", ".": ","}
_EITHER_MARK = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


class Numbers:
    """The value of every distinct number in a table, with "1,234" and "1.234" settled by the cells around them."""

    def __init__(self, table: TextTable, columns: list[int], options: Options, notes: list[str]) -> None:
        self._table, self._options = table, options
        grid = table.grid
        used = np.zeros(len(grid.texts), dtype=bool)
        used[table.codes[:, columns]] = True
        self.values = np.full(len(grid.texts), np.nan)
        self._doubtful = np.zeros(len(grid.texts), dtype=bool)
        self._flagged = np.zeros(len(grid.texts), dtype=bool)
        self._not_available = np.zeros(len(grid.texts), dtype=bool)
        if options.suppressed is None:
            marks = np.flatnonzero(used & (grid.kinds == Kind.SUPPRESSED))
            self._not_available[marks] = [NOT_AVAILABLE.fullmatch(text) is not None for text in grid.texts[marks]]
        either: dict[int, str] = {}
        shown_thousands = set()
        codes = np.flatnonzero(used & (grid.kinds == Kind.NUMBER))
        for code, text in zip(codes.tolist(), grid.texts[codes].tolist(), strict=True):
            if not text.isdecimal() and (flag := FLAG.search(text)):
                text, self._flagged[code] = text[: flag.start()], True
            if text.isdecimal():
                self.values[code] = float(text)
            elif _EITHER_MARK.fullmatch(text):
                either[code] = text
            else:
                self.values[code], mark = _plain_value(text)
                shown_thousands.add(mark)
        if either:
            self._settle(either, shown_thousands - {""}, columns, notes)

    def _settle(self, either: dict[int, str], shown: set[str], columns: list[int], notes: list[str]) -> None:
        certain = self._options.thousands or (shown.pop() if len(shown) == 1 else None)
        # Files are cut at semicolons where the comma is the decimal mark.
        mark = certain or ("." if self._table.grid.delimiter == ";" else ",")
        plain = self.values[self._table.codes[:, columns]]
        hundreds = bool(((plain >= 100) & (plain < 1000)).any())
        # A lone 2,333 among small counts, or 3,000 and 12,000 throughout, may well be decimals.
        plausible = hundreds or (np.isnan(plain).mean() > 0.5 and any(text[-3:] != "000" for text in either.values()))
        for code, text in either.items():
            grouped = text[-4] == mark
            self.values[code] = float(text.replace(mark, "") if grouped else text.replace(",", "."))
            self._doubtful[code] = not certain and not (grouped and (plausible or self._table.grid.delimiter == ","))
        dotted = [text for code, text in either.items() if text[-4] == mark == "." and not self._doubtful[code]]
        if dotted and not certain:
            notes.append(
                f"read {quoted(dotted[0])} as {dotted[0].replace('.', '')}; "
                f"if the point is a decimal mark, set {option('thousands', ',')}"
            )

    def mostly_fractions(self, column: int) -> bool:
        """Whether a column holds rates or the like, rather than counts with a slip or two."""
        codes = self._table.codes[:, column]
        values = self.values[codes[~self._doubtful[codes]]]
        values = values[np.isfinite(values) & (values != 0)]
        fractions = int((values != np.floor(values)).sum())
        return fractions > 1 and 2 * fractions >= len(values)

    def counts(self, rows: Ints, columns: Ints) -> Floats:
        """The counts in these cells of the table, NaN where missing. Rows and columns broadcast together."""
        grid = self._table.grid
        codes = self._table.codes[rows, columns]
        values, kinds = self.values[codes], grid.kinds[codes]
        withheld = (kinds == Kind.SUPPRESSED) & ~self._not_available[codes]
        if (words := kinds == Kind.TEXT).any():
            withheld |= np.isin(codes, [code for code in np.unique(codes[words]) if _is_marker(str(grid.texts[code]))])
        faulty = (kinds == Kind.NUMBER) & ((values < 0) | (values >= LARGEST_COUNT) | (values != np.floor(values)))
        faulty |= self._doubtful[codes] | (words & ~withheld) | (kinds == Kind.PERIOD)
        if self._options.suppressed is None:
            faulty |= withheld
        else:
            values[withheld] = self._options.suppressed
        if faulty.any():
            problem = self._problem(int(codes[faulty][0]), bool(withheld[faulty][0]))
            raise DataError(f"{self._first_cell(faulty, rows, columns)} {problem}")
        return values

    def note_marks(self, rows: Ints, columns: Ints, notes: list[str]) -> None:
        """Say how flags and Eurostat's colon were read in these cells."""
        for marked, reading in [
            (self._flagged, "was read as a count, without its flag"),
            (self._not_available, "was read as missing"),
        ]:
            if marked.any() and (cells := marked[self._table.codes[rows, columns]]).any():
                notes.append(f"{self._first_cell(cells, rows, columns)} {reading}{more_like_it(cells.sum() - 1)}")

    def _first_cell(self, cells: Bools, rows: Ints, columns: Ints) -> str:
        at = np.unravel_index(cells.argmax(), cells.shape)
        return self._table.cell(*(int(np.broadcast_to(places, cells.shape)[at]) for places in (rows, columns)))

    def reals(self, column: int) -> Floats:
        """A column's values, which may be negative or fractional."""
        codes = self._table.codes[:, column]
        others = ~np.isin(self._table.kinds[:, column], (Kind.NUMBER, Kind.EMPTY, Kind.MISSING)) | self._flagged[codes]
        if others.any():
            cell = self._table.cell(int(others.argmax()), column)
            raise DataError(f"{cell} is not a number; correct it, or leave it empty")
        if self._doubtful[codes].any():
            row = int(self._doubtful[codes].argmax())
            raise DataError(f"{self._table.cell(row, column)} {self._problem(int(codes[row]), False)}")
        return self.values[codes]

    def _problem(self, code: int, withheld: bool) -> str:
        text, value = self._table.grid.texts[code], self.values[code]
        if withheld:
            return (
                f"is not a count; to treat such cells as missing set {option('suppressed', 'missing')}, "
                f"or give them a value, as in {option('suppressed', 0)}"
            )
        if self._doubtful[code]:
            text = FLAG.sub("", text)
            mark, other = text[-4], _OTHER_MARK[text[-4]]
            return (
                f"may be {text.replace(mark, '')} or a decimal; for the first set {option('thousands', mark)}, "
                f"for the second {option('thousands', other)}"
            )
        if value >= LARGEST_COUNT:
            return "is too large to be a count"
        fault = "is negative" if value < 0 else "is not a whole number" if value > 0 else "is not a count"
        return f"{fault}; correct it, or if it marks a missing value set {option('missing', text)}"


def _is_marker(text: str) -> bool:
    """Letters such as "x" or "[c]" stand for a withheld value; "12a" is more likely a slip."""
    return not any(letter.isdigit() for letter in text) and text.lower().lstrip("+-") not in ("inf", "infinity")


def _plain_value(text: str) -> tuple[float, str]:
    """The value of a number that can be read only one way, and the thousands mark that it implies, if any."""
    text = _SPACING.sub("", text).replace("\u2212", "-")
    marks = [letter for letter in text if letter in ".,"]
    thousands = marks[0] if len(marks) > 1 else _OTHER_MARK.get("".join(marks), "")
    try:
        return float((text.replace(thousands, "") if thousands else text).replace(",", ".")), thousands
    except ValueError:
        return float("nan"), ""
