"""From an xlsx workbook to a grid of cells."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from brinar._extras import require
from brinar._limits import check_limit
from brinar.app.reading.grid import MAX_UNPACKED_BYTES, Grid, grid_of
from brinar.app.reading.options import Options, find_one, listing, option, quoted
from brinar.app.reading.spellings import Kind
from brinar.errors import DataError, LimitError

_MAX_SHEET_ROWS = 1_048_576  # the format's own limit


def read_workbook(content: bytes, options: Options, notes: list[str]) -> Grid:
    openpyxl = require("openpyxl")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # zipfile never unpacks more than these declared sizes, so they cannot lie usefully.
            unpacked = sum(member.file_size for member in archive.infolist())
        check_limit(unpacked, MAX_UNPACKED_BYTES, "the unpacked size of the workbook in bytes", "save it as CSV")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            return _chosen_grid(workbook.worksheets, options, notes)
    except (DataError, LimitError):
        raise
    except Exception as error:  # a damaged archive fails in zipfile, zlib, expat or openpyxl, each in its own way
        raise DataError(f"the file is not a readable xlsx workbook ({quoted(str(error))})") from error


def _chosen_grid(sheets: list[Any], options: Options, notes: list[str]) -> Grid:
    if options.sheet is not None:
        sheet = sheets[find_one(options.sheet, [sheet.title for sheet in sheets], "sheet")]
        return grid_of(_rows(sheet), "", options.missing)
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    filled = [sheet for sheet in visible if any(any(row) for _, row in _rows(sheet))]
    for sheet in filled:
        grid = grid_of(_rows(sheet), "", options.missing)
        # A cover sheet may well hold a number or two.
        if (grid.kinds[grid.codes] == Kind.NUMBER).sum() > 2 or sheet is filled[-1]:
            if others := [other.title for other in filled if other is not sheet]:
                advice = f"choose another with {option('sheet', 'NAME')}"
                notes.append(f"read the sheet {quoted(sheet.title)}, not {listing(others)}; {advice}")
            return grid
    raise DataError("the workbook is empty")


def _rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # some programs declare a wrong size
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if line > _MAX_SHEET_ROWS:
            check_limit(line, _MAX_SHEET_ROWS, "the number of rows in the sheet")
        yield line, ["" if value is None else _text(value) for value in values]


def _text(value: Any) -> str:
    if isinstance(value, float):
        # Spreadsheets show 15 digits. The exponent keeps 1.234 from being taken for a thousand and more.
        shown = f"{value:.15g}"
        return shown + "e0" if len(shown.partition(".")[2]) == 3 and "e" not in shown else shown
    if isinstance(value, datetime.datetime):
        # Times are stored as fractions of a day, which miss the second by a little.
        rounded = (value + datetime.timedelta(milliseconds=500)).replace(microsecond=0)
        return str(rounded).removesuffix(" 00:00:00")
    return str(value)
