"""Measure a table from its bytes, so that one past a limit is refused without the cost of parsing it."""

import re
import zipfile
from collections.abc import Iterable

import numpy as np

from brinar._extras import require
from brinar._limits import check_limit
from brinar.app.reading.grid import MAX_FILE_CELLS, MAX_SHEET_CELLS, MAX_SHEET_ROWS, check_size

_BLOCK = 1 << 18  # stays in the processor's cache
_OVERLAP = 20  # bytes, so that no address is cut in two
_DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="(?:[A-Z]+\d+:)?([A-Z]{1,3})(\d{1,10})"')
_ROW = re.compile(rb'<row r="(\d{1,10})"')
_COLUMN = re.compile(rb'<c r="([A-Z]{1,3})\d')
_LARGEST_SHEET_TO_VERIFY = 50_000_000
_ODS_TAG = re.compile(rb"<table:(?:covered-)?table(-row|-cell|)((?:\s[^>]*)?)>")
_ODS_REPEATS = re.compile(rb"""number-(?:rows|columns)-repeated\s*=\s*["'](\d+)""")
_MAX_ODS_CELLS = 20_000_000  # calamine holds every sheet at once, in about 32 bytes a cell


def check_text(content: bytes, lines: int, delimiter: str) -> None:
    """Refuse UTF-8 text whose lines, padded to the widest, are past a limit."""
    if not delimiter.isascii():
        content, delimiter = content.replace(delimiter.encode(errors="replace"), b"\x1f"), "\x1f"
    widest, unfinished, in_quotes = 0, 0, False
    for start in range(0, len(content), _BLOCK):
        piece = content[start : start + _BLOCK]
        letters = np.frombuffer(piece, dtype=np.uint8)
        cuts = letters == ord(delimiter)
        if delimiter == " ":
            cuts[:-1] &= letters[1:] > ord(" ")  # a run of spaces cuts once
        if in_quotes or b'"' in piece:
            inside = np.logical_xor.accumulate(letters == ord('"')) ^ in_quotes
            cuts &= ~inside
            in_quotes = bool(inside[-1])
        ends = np.flatnonzero(letters == ord("\n"))
        in_line = np.add.reduceat(cuts.view(np.uint8), np.append(0, ends), dtype=np.int32)
        in_line[0] += unfinished
        widest, unfinished = max(widest, int(in_line[:-1].max(initial=0))), int(in_line[-1])
        check_size(lines, widest + 1, MAX_FILE_CELLS)
    check_size(lines, max(widest, unfinished) + 1, MAX_FILE_CELLS)


def check_sheet(archive: zipfile.ZipFile, member: str) -> None:
    """Refuse a sheet past a limit. One whose cells give no addresses is only found out while it is read."""
    with archive.open(member) as sheet:
        piece = sheet.read(_BLOCK)
        # Some programs declare a wrong size, so it is believed only where verifying it would be slow.
        if archive.getinfo(member).file_size > _LARGEST_SHEET_TO_VERIFY and (declared := _DIMENSION.search(piece)):
            advice = "the sheet declares this size; delete its unused rows and columns, or save it as CSV"
            _check_cells(int(declared[2]), _widest_column([declared[1]]), advice)
        rows, columns, overlap = 0, 0, b""
        while piece:
            piece = overlap + piece
            if last := _ROW.match(piece, max(piece.rfind(b'<row r="'), 0)):
                rows = max(rows, int(last[1]))
            columns = max(columns, _widest_column(_COLUMN.findall(piece)))
            _check_cells(rows, columns)
            overlap, piece = piece[-_OVERLAP:], sheet.read(_BLOCK)


def check_ods(archive: zipfile.ZipFile) -> None:
    """A few bytes of OpenDocument can repeat a cell until memory runs out, which calamine does not survive."""
    earlier_sheets = height = width = row = column = 0
    for tag in _ODS_TAG.finditer(archive.read("content.xml")):
        repeats = int(found[1]) if (found := _ODS_REPEATS.search(tag[2])) else 1
        if tag[1] == b"-row":
            row, column = row + repeats, 0
        elif tag[1] == b"-cell":
            column += repeats
            if b"value" in tag[2] or b"formula" in tag[2]:
                height, width = row, max(width, column)
        else:
            earlier_sheets += height * width
            height = width = row = 0
    check_limit(
        earlier_sheets + height * width, _MAX_ODS_CELLS, "the number of cells in the workbook", "save it as CSV"
    )


def _check_cells(rows: int, columns: int, advice: str = "") -> None:
    check_limit(rows, MAX_SHEET_ROWS, "the number of rows in the sheet", advice)
    check_size(rows, columns, MAX_SHEET_CELLS, advice)


def _widest_column(letters: Iterable[bytes]) -> int:
    return max((require("openpyxl").utils.column_index_from_string(each.decode()) for each in set(letters)), default=0)
