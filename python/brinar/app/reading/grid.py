"""A file's cells, each distinct text held and classified once, and the limits on a file's size."""

import itertools
import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brinar._limits import check_limit
from brinar._typing import Ints
from brinar.app.reading.spellings import Kind, kind_of
from brinar.data.periods.spellings import shapes

# These leave room for the most counts that a model takes, in any layout: a long table has a line for each count, with
# a name, a date and perhaps two outside values.
MAX_FILE_BYTES = 2_000_000_000
MAX_UNPACKED_BYTES = 200_000_000
MAX_FILE_LINES = 51_000_000
MAX_FILE_COLUMNS = 201_000  # each of the most series may have an exposure beside it
MAX_FILE_CELLS = 255_000_000
MAX_SHEET_CELLS = 60_000_000  # a workbook's reader holds an object for each
MAX_SHEET_ROWS = 1_048_576  # the format's own limit

# Spreadsheets run a cell that starts like this as a formula, unless an apostrophe comes first.
FORMULA_START = re.compile(r"'*(?:[\t\r\n]|\s*[-=+@\uff1d\uff0b\uff0d\uff20])")
_INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a"


@dataclass(frozen=True)
class Grid:
    codes: NDArray[np.int32]  # (rows, columns) of positions in `texts`; 0 is the empty cell
    texts: NDArray[np.object_]
    kinds: NDArray[np.uint8]  # of each text
    lines: Ints  # where each row starts in the file, from 1
    widths: Ints  # how many cells each row had before padding
    delimiter: str  # empty for a workbook
    quoted_names: bool = False  # every cell of the first line is in quotation marks, unlike the counts below it
    days_from_1904: bool = False  # a workbook that counts its dates as early Macs did

    def line(self, row: int) -> str:
        return f"{'line' if self.delimiter else 'row'} {self.lines[row]}"

    def row_text(self, row: int) -> str:
        return " ".join(text for text in self.texts[self.codes[row]] if text)


def check_size(rows: int, columns: int, most_cells: int, advice: str = "") -> None:
    check_limit(rows, MAX_FILE_LINES, "the number of lines in the file", advice)
    check_limit(columns, MAX_FILE_COLUMNS, "the number of columns in the file", advice)
    check_limit(rows * columns, most_cells, "the number of cells in the file", advice)


def grid_of(rows: Iterable[tuple[int, Sequence[str]]], delimiter: str, missing: Sequence[str]) -> Grid:
    """Gather rows, each with its line number. Texts in `missing` mark missing values."""
    seen: defaultdict[str, int] = defaultdict(itertools.count(1).__next__, {"": 0})
    cells, lines, widths = array("i"), array("q"), array("q")
    most_cells = MAX_FILE_CELLS if delimiter else MAX_SHEET_CELLS
    code_of, widest, room = seen.__getitem__, 1, 0
    for line, row in rows:
        if len(row) > widest or len(lines) >= room:
            widest = max(widest, len(row))
            check_size(len(lines) + 1, widest, most_cells)
            room = min(MAX_FILE_LINES, most_cells // widest)
        cells.extend(map(code_of, row))
        lines.append(line)
        widths.append(len(row))
    flat = np.asarray(cells, dtype=np.int32)
    texts = [text.strip() if text.isascii() and "'" not in text else _cleaned(text) for text in seen]
    if texts != list(seen):
        merged: dict[str, int] = {}
        flat = np.array([merged.setdefault(text, len(merged)) for text in texts], dtype=np.int32)[flat]
        texts = list(merged)
    codes = np.zeros((len(lines), widest), dtype=np.int32)
    codes[np.arange(widest) < np.asarray(widths)[:, None]] = flat
    text_shapes = shapes(texts)
    kind_by_shape = {shape: int(kind_of(shape)) for shape in set(text_shapes)}
    kinds = np.fromiter(map(kind_by_shape.__getitem__, text_shapes), dtype=np.uint8, count=len(texts))
    text_array = np.array(texts, dtype=object)
    for marker in filter(None, (marker.strip() for marker in missing)):
        kinds[text_array == marker] = Kind.MISSING
    return Grid(codes, text_array, kinds, np.asarray(lines), np.asarray(widths), delimiter)


def _cleaned(text: str) -> str:
    text = unicodedata.normalize("NFC", text).replace("\xa0", " ").strip().strip(_INVISIBLE).strip()
    # An apostrophe only tells a spreadsheet that what follows is text.
    return text[1:].strip() if text.startswith("'") and FORMULA_START.match(text, 1) else text
