"""From a path to a grid of cells."""

import codecs
import csv
import io
import itertools
import os
import re
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

from brinar._files import FilePath
from brinar._limits import check_limit
from brinar._words import quoted
from brinar.app.reading.extents import check_text
from brinar.app.reading.grid import MAX_FILE_BYTES, MAX_FILE_LINES, Grid, grid_of
from brinar.app.reading.options import Options, option
from brinar.app.reading.workbooks import XLS_START, ZIP_START, read_workbook
from brinar.errors import DataError, LimitError, ParameterError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FORMATS = {
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
    b"PAR1\x15": "Parquet",
}
_BLOCK = 1 << 20
_SAMPLE_BYTES = 1_000_000
_SAMPLE_ROWS = 200
_QUOTED_NAMES = re.compile(r'"[^"\n]*"(?:[^"\n]"[^"\n]*")*\n[^\n]*(?:\d|NA)\n')
_END = "\0"  # a last line of our own, which an unclosed quotation mark swallows


def read_grid(path: FilePath, options: Options, notes: list[str]) -> Grid:
    content = read_bytes(path)
    if content.startswith((ZIP_START, XLS_START)):
        return read_workbook(content, options, notes)
    for start, description in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise DataError(f"the file is {description}; save it as plain CSV or xlsx")
    if options.sheet is not None:
        raise DataError(f"the file is not a workbook, so it has no sheet {quoted(options.sheet)}")
    # Text stays in UTF-8, since a single emoji makes a str take four bytes for every character.
    content = _as_utf8(content, options.encoding, notes).rstrip(b"\x1a\0")
    if b"\0" in content:
        raise DataError(f"the file is not text, or needs an encoding such as {option('encoding', 'utf-16-le')}")
    if marks := re.match(rb"(?:\xef\xbb\xbf)+", content):
        content = content[marks.end() :]
    check_limit(content.count(b"\n"), MAX_FILE_LINES, "the number of lines in the file")
    if b"\r" in content:
        # A doubled carriage return comes from writing CSV in text mode on Windows.
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    sample = content[:_SAMPLE_BYTES].decode(errors="ignore")
    declared = re.match(r'"?sep=([^"\n])"?.?\n', sample, re.IGNORECASE)
    if declared:
        content = content[content.index(b"\n") :]
    delimiter = options.delimiter or (declared[1] if declared else _guess_delimiter(sample))
    check_text(content, content.count(b"\n") + (not content.endswith(b"\n")), delimiter)
    grid = grid_of(_rows(content, delimiter), delimiter, options.missing)
    return replace(grid, quoted_names=_QUOTED_NAMES.match(sample) is not None)


def read_bytes(path: FilePath) -> bytes:
    if os.fspath(path) == "-":
        if sys.stdin is None:
            raise DataError("standard input is closed")
        return _whole(getattr(sys.stdin, "buffer", sys.stdin))
    with open(os.path.expanduser(path), "rb") as file:
        check_limit(os.fstat(file.fileno()).st_size, MAX_FILE_BYTES, "the size of the file in bytes")
        return _whole(file)


def _whole(stream: IO[Any]) -> bytes:
    """In blocks, since asking for as much as the limit allows would reserve that much memory."""
    content = io.BytesIO()
    while block := stream.read(_BLOCK):
        content.write(block.encode() if isinstance(block, str) else block)
        if content.tell() > MAX_FILE_BYTES:
            raise LimitError(f"the input is longer than the limit of {MAX_FILE_BYTES:,} bytes")
    return content.getvalue()


def _as_utf8(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    known = encoding or marked or _unmarked_utf16(content[:2000])
    if known in (None, "utf-8"):
        if (start := _first_fault(content)) is None:
            return content
    else:
        try:
            return content.decode(str(known)).encode(errors="replace")
        except LookupError:
            raise ParameterError(f"there is no text encoding called {encoding!r}") from None
        except UnicodeDecodeError as error:
            start = error.start
    line = content.count(b"\n", 0, start) + 1
    if known:
        raise DataError(f"line {line} is not valid {known}; set {option('encoding')}")
    stray = beyond_ascii = 0
    for text in codecs.iterdecode(_blocks(content), "utf-8", errors="replace"):
        if not text.isascii():
            stray += text.count("\ufffd")
            beyond_ascii += len(text) - len(text.encode("ascii", errors="ignore"))
    if beyond_ascii > 3 * stray:
        notes.append(f"the file is UTF-8 but for {stray:,} damaged character(s), the first on line {line}")
        return content
    # Digits are the same in every legacy code page, so a wrong guess can only misspell a name.
    word = re.split(rb"[,;\t\r\n]", content[max(start - 20, 0) : start])[-1]
    word += re.split(rb"[,;\t\r\n]", content[start : start + 20])[0]
    shown = quoted(word.decode("cp1252", errors="replace").strip())
    notes.append(
        f"the file is not UTF-8 and was read as Windows-1252; if {shown} on line {line} is misspelt, "
        f"set {option('encoding')}"
    )
    return b"".join(
        block if block.isascii() else block.decode("cp1252", errors="replace").encode() for block in _blocks(content)
    )


def _first_fault(content: bytes) -> int | None:
    """Where the content stops being UTF-8."""
    start = 0
    while start < len(content):
        try:
            start += codecs.utf_8_decode(content[start : start + _BLOCK], "strict", start + _BLOCK >= len(content))[1]
        except UnicodeDecodeError as error:
            return start + error.start
    return None


def _blocks(content: bytes) -> Iterator[bytes]:
    return (content[start : start + _BLOCK] for start in range(0, len(content), _BLOCK))


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _guess_delimiter(sample: str) -> str:
    """The delimiter that cuts most rows into the same number of cells. Commas, being in text too, lose near ties."""
    lines = list(itertools.islice(filter(str.strip, io.StringIO(sample)), _SAMPLE_ROWS))

    def even_rows(delimiter: str) -> int:
        try:
            widths = Counter(map(len, csv.reader(lines, delimiter=delimiter, skipinitialspace=True)))
        except csv.Error:  # a cell too long to be one
            return 0
        return max((rows for width, rows in widths.items() if width > 1), default=0)

    rows = {delimiter: even_rows(delimiter) for delimiter in "\t;|,"}
    best = max(rows, key=lambda delimiter: rows[delimiter] * (0.75 if delimiter == "," else 1))
    if 2 * rows[best] < len(lines) and even_rows(" ") > 0.7 * len(lines):
        grouped_digits = all(re.fullmatch(r"\d{1,3}( \d{3}){0,4}", line.strip()) for line in lines[1:])
        return "," if grouped_digits else " "
    return best if rows[best] else ","


def _lines(content: bytes, delimiter: str) -> Iterator[str]:
    for line in io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", errors="replace", newline="\n"):
        if delimiter == " ":
            line = line.rstrip(" \n") + "\n"
        yield line
    yield _END


def _rows(content: bytes, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(_lines(content, delimiter), delimiter=delimiter, skipinitialspace=True)
    line, end = 1, [_END]
    try:
        for row in reader:
            if row == end:
                return
            if row and row[-1][-1:] == _END:
                break
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(f"line {line} has a cell that is far too long, or a quotation mark never closed") from None
    raise DataError(f"line {line} has a quotation mark that is never closed")
