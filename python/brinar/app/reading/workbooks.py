"""From a workbook to a grid of cells.

openpyxl reads xlsx, as it tells an error in a cell from an empty cell and reads row by row. calamine reads the others.
"""

import datetime
import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

from brinar._extras import require
from brinar._limits import check_limit
from brinar._words import listing, quoted
from brinar.app.reading.archives import form_of_archive, in_usual_form, uncalculated_cells, with_errors_as_text
from brinar.app.reading.extents import check_sheet
from brinar.app.reading.grid import MAX_SHEET_ROWS, Grid, grid_of
from brinar.app.reading.options import Options, find_one, option
from brinar.app.reading.spellings import Kind
from brinar.errors import DataError, LimitError

ZIP_START = b"PK\x03\x04"
XLS_START = b"\xd0\xcf\x11\xe0"
_ABOUT_THE_DATA = re.compile(r"index|(table of )?contents|cover|about|notes?|read ?me|metadata", re.IGNORECASE)

# For the title of each sheet that may be read, a function that gives its cells and its uncalculated formulas.
_Sheets: TypeAlias = dict[str, Callable[[], tuple[Grid, list[str]]]]
_Rows: TypeAlias = Iterator[tuple[int, list[str]]]


def read_workbook(content: bytes, options: Options, notes: list[str]) -> Grid:
    form = "xls" if content.startswith(XLS_START) else "xlsx"
    try:
        if form != "xls":
            form = form_of_archive(content)
        if form == "OpenDocument":
            content = with_errors_as_text(content)
        elif form == "xls" and options.absent == "zero":
            notes.append(
                "in xls an error such as #N/A passes for an empty cell, and so for 0; if there are any, save as xlsx"
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            sheets = _xlsx_sheets(content, options) if form == "xlsx" else _calamine_sheets(content, options)
            return _chosen_grid(sheets, notes)
    except (DataError, LimitError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # each library fails in its own way on a damaged file, and Rust's is no Exception
        raise DataError(f"the file is not a readable {form} workbook ({quoted(str(error))})") from error


def _chosen_grid(sheets: _Sheets, notes: list[str]) -> Grid:
    """The first sheet with numbers. One with a title such as "Contents" only describes the others."""
    titles = [title for title in sheets if not _ABOUT_THE_DATA.fullmatch(title.strip())] or list(sheets)
    for title in titles:
        grid, uncalculated = sheets[title]()
        # A cover sheet may well hold a number or two.
        if (grid.kinds[grid.codes] == Kind.NUMBER).sum() > 2 or title == titles[-1]:
            if others := [other for other in sheets if other != title]:
                advice = f"choose another with {option('sheet')}"
                notes.append(f"read the sheet {quoted(title)}, not {listing(others)}; {advice}")
            if uncalculated:
                _note_uncalculated(grid, uncalculated, notes)
            return grid
    raise DataError("the workbook is empty")


def _candidates(visible: dict[str, bool], options: Options) -> list[str]:
    """The title of the sheet asked for, or else those of the visible ones."""
    titles = list(visible)
    if options.sheet is not None:
        return [titles[find_one(options.sheet, titles, "sheet")]]
    return [title for title in titles if visible[title]]


def _calamine_sheets(content: bytes, options: Options) -> _Sheets:
    calamine = require("python_calamine")
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    worksheets = [sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
    visible = {sheet.name: sheet.visible == calamine.SheetVisibleEnum.Visible for sheet in worksheets}

    def read(sheet: Any) -> tuple[Grid, list[str]]:
        return grid_of(_rows(sheet.to_python(skip_empty_area=False)), "", options.missing), []

    sheets = map(book.get_sheet_by_name, _candidates(visible, options))
    return {sheet.name: partial(read, sheet) for sheet in sheets if sheet.end is not None}


def _xlsx_sheets(content: bytes, options: Options) -> _Sheets:
    openpyxl, content = require("openpyxl"), in_usual_form(content)
    archive = zipfile.ZipFile(io.BytesIO(content))
    reader = openpyxl.reader.excel.ExcelReader(io.BytesIO(content), read_only=True, keep_links=False)
    reader.read_manifest()
    reader.read_workbook()
    members, visible = {}, {}
    for sheet, link in reader.parser.find_sheets():
        if link.target in reader.valid_files and "chartsheet" not in link.Type:
            members[sheet.name], visible[sheet.name] = link.target, sheet.state == "visible"
    titles = _candidates(visible, options)
    # Loading can parse whole sheets, so the likeliest one is measured first.
    if titles:
        check_sheet(archive, members[titles[0]])
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)

    def rows(title: str) -> _Rows:
        book[title].reset_dimensions()  # some programs declare a wrong size
        return _rows(book[title].iter_rows(values_only=True))

    def read(title: str) -> tuple[Grid, list[str]]:
        if title != titles[0]:
            check_sheet(archive, members[title])
        uncalculated = uncalculated_cells(archive, members[title])
        grid = grid_of(_marked_missing(rows(title), uncalculated), "", options.missing)
        return replace(grid, days_from_1904=book.epoch.year == 1904), uncalculated

    return {title: partial(read, title) for title in titles if options.sheet or any(any(row) for _, row in rows(title))}


def _note_uncalculated(grid: Grid, addresses: list[str], notes: list[str]) -> None:
    several = f"{len(addresses):,} formulas have no saved value, the first in cell {addresses[0]}"
    fault = several if len(addresses) > 1 else f"the formula in cell {addresses[0]} has no saved value"
    advice = "open the workbook in a spreadsheet and save it again"
    if not (grid.kinds[grid.codes] == Kind.NUMBER).any():
        raise DataError(f"{fault}; {advice}")
    notes.append(f"{fault}; such cells were read as missing. To have them calculated, {advice}")


def _marked_missing(rows: _Rows, addresses: list[str]) -> _Rows:
    """The rows with a mark in these cells, which would otherwise pass for empty or for zero."""
    columns: defaultdict[int, list[int]] = defaultdict(list)
    for line, column in map(require("openpyxl").utils.coordinate_to_tuple, addresses):
        columns[line].append(column)
    for line, cells in rows:
        for column in columns.get(line, ()):
            cells[column - 1] = "#N/A"
        yield line, cells


def _rows(sheet: Iterable[Iterable[object]]) -> _Rows:
    for line, values in enumerate(sheet, 1):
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
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)
