"""From an xlsx workbook to a grid of cells."""

import datetime
import io
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from brinar._extras import require
from brinar._limits import check_limit
from brinar.app.reading.archives import in_usual_form, uncalculated_cells
from brinar.app.reading.extents import check_sheet
from brinar.app.reading.grid import MAX_SHEET_ROWS, MAX_UNPACKED_BYTES, Grid, grid_of
from brinar.app.reading.options import Options, find_one, listing, option, quoted
from brinar.app.reading.spellings import Kind
from brinar.errors import DataError, LimitError

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet


def read_workbook(content: bytes, options: Options, notes: list[str]) -> Grid:
    require("openpyxl")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            return _chosen_grid(content, options, notes)
    except (DataError, LimitError):
        raise
    except Exception as error:  # a damaged archive fails in zipfile, zlib, expat or openpyxl, each in its own way
        raise DataError(f"the file is not a readable xlsx workbook ({quoted(str(error))})") from error


def _chosen_grid(content: bytes, options: Options, notes: list[str]) -> Grid:
    # zipfile never unpacks more than these declared sizes, so they cannot lie usefully.
    unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
    check_limit(unpacked, MAX_UNPACKED_BYTES, "the unpacked size of the workbook in bytes", "save it as CSV")
    content = in_usual_form(content)
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = _candidates(content, options)
    # Loading can parse whole sheets, so the likeliest one is measured first.
    first = next(iter(members), None)
    if first is not None:
        check_sheet(archive, members[first])
    book = require("openpyxl").load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    filled = [book[title] for title in members if options.sheet or any(any(row) for _, row in _rows(book[title]))]
    for sheet in filled:
        if sheet.title != first:
            check_sheet(archive, members[sheet.title])
        uncalculated = uncalculated_cells(archive, members[sheet.title])
        grid = grid_of(_marked_missing(_rows(sheet), uncalculated), "", options.missing)
        # A cover sheet may well hold a number or two.
        if (grid.kinds[grid.codes] == Kind.NUMBER).sum() > 2 or sheet is filled[-1]:
            if others := [other.title for other in filled if other is not sheet]:
                advice = f"choose another with {option('sheet', 'NAME')}"
                notes.append(f"read the sheet {quoted(sheet.title)}, not {listing(others)}; {advice}")
            if uncalculated:
                _note_uncalculated(grid, uncalculated, notes)
            return replace(grid, days_from_1904=book.epoch.year == 1904)
    raise DataError("the workbook is empty")


def _note_uncalculated(grid: Grid, addresses: list[str], notes: list[str]) -> None:
    several = f"{len(addresses):,} formulas have no saved value, the first in cell {addresses[0]}"
    fault = several if len(addresses) > 1 else f"the formula in cell {addresses[0]} has no saved value"
    advice = "open the workbook in a spreadsheet and save it again"
    if not (grid.kinds[grid.codes] == Kind.NUMBER).any():
        raise DataError(f"{fault}; {advice}")
    notes.append(f"{fault}; such cells were read as missing. To have them calculated, {advice}")


def _marked_missing(rows: Iterator[tuple[int, list[str]]], addresses: list[str]) -> Iterator[tuple[int, list[str]]]:
    """The rows with a mark in these cells, which would otherwise pass for empty or for zero."""
    columns: defaultdict[int, list[int]] = defaultdict(list)
    for line, column in map(require("openpyxl").utils.coordinate_to_tuple, addresses):
        columns[line].append(column)
    for line, cells in rows:
        for column in columns.get(line, ()):
            cells[column - 1] = "#N/A"
        yield line, cells


def _candidates(content: bytes, options: Options) -> dict[str, str]:
    """The sheet asked for, or else the visible ones, each with its place in the archive."""
    reader = require("openpyxl").reader.excel.ExcelReader(io.BytesIO(content), read_only=True, keep_links=False)
    reader.read_manifest()
    reader.read_workbook()
    sheets = [
        (sheet, link.target)
        for sheet, link in reader.parser.find_sheets()
        if link.target in reader.valid_files and "chartsheet" not in link.Type
    ]
    if options.sheet is not None:
        sheet, member = sheets[find_one(options.sheet, [sheet.name for sheet, _ in sheets], "sheet")]
        return {sheet.name: member}
    return {sheet.name: member for sheet, member in sheets if sheet.state == "visible"}


def _rows(sheet: "ReadOnlyWorksheet") -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # some programs declare a wrong size
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        check_limit(line, MAX_SHEET_ROWS, "the number of rows in the sheet")
        yield line, ["" if value is None else _text(value) for value in values]


def _text(value: object) -> str:
    if isinstance(value, float):
        # Spreadsheets show 15 digits. The exponent keeps 1.234 from being taken for a thousand and more.
        shown = f"{value:.15g}"
        return shown + "e0" if len(shown.partition(".")[2]) == 3 and "e" not in shown else shown
    if isinstance(value, datetime.datetime):
        # Times are stored as fractions of a day, which miss the second by a little.
        rounded = (value + datetime.timedelta(milliseconds=500)).replace(microsecond=0)
        return str(rounded).removesuffix(" 00:00:00")
    return str(value)
