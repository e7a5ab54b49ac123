"""The reader's entry points."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from brinar._extras import require
from brinar.app.reading.layout import Layout, combinations, find_layout
from brinar.app.reading.options import Options, checked_options, note_lookalikes, quoted
from brinar.app.reading.series import build_frame
from brinar.app.reading.sources import read_grid
from brinar.app.reading.table import find_table
from brinar.errors import DataError, DataWarning

_GROUP_NOTES_SHOWN = 10


def read_counts(
    path: str | os.PathLike[str],
    columns: str | int | Sequence[str | int] | None = None,
    *,
    names: Sequence[str] | None = None,
    period: str | Sequence[str] | Literal[False] | None = None,
    series: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    sum_rows: bool = False,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    thousands: Literal[",", "."] | None = None,
    suppressed: int | Literal["missing"] | None = None,
    missing: str | Sequence[str] | None = None,
    blank_rows: Literal["skip", "missing"] | None = None,
    header_line: int | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> Any:
    """Read count series from a CSV, TSV or xlsx file, or from standard input for "-".

    Returns a data frame with a row per period, oldest first, and a column per series: int64, or float with NaN where
    counts are missing. What is ambiguous raises a DataError that names the cell and the option that settles it; what
    is left out or interpreted gives a DataWarning.

    columns: the series to keep, by name in any letter case or by position from 0.
    names: new names for the series kept.
    period: the column or columns that hold the period; False takes the rows as they come.
    series: the column or columns whose labels name the series of a long or wide table.
    where: keep only the rows with these labels, as in {"Postcode": [2453, 2454]}.
    sum_rows: add up the rows that share a series and a period.
    dayfirst: whether 01/02/1995 is 1 February.
    date_format: a strptime format for periods written in some other way.
    thousands: the mark that groups thousands; the other is the decimal mark.
    suppressed: "missing", or the count to put in cells such as "<5".
    missing: further texts that mark a missing count, such as "-99".
    blank_rows: what a blank row means in a file without periods.
    header_line: the line of the header, from 1; 0 if there is none.
    sheet, delimiter, encoding: found from the file unless given.
    """
    options = checked_options(
        columns=columns,
        names=names,
        period=period,
        series=series,
        where=where,
        sum_rows=sum_rows,
        dayfirst=dayfirst,
        date_format=date_format,
        thousands=thousands,
        suppressed=suppressed,
        missing=missing,
        blank_rows=blank_rows,
        header_line=header_line,
        sheet=sheet,
        delimiter=delimiter,
        encoding=encoding,
    )
    with _warnings_on_success() as notes:
        layout = _read_layout(path, None, options, notes)
        return build_frame(layout, np.arange(len(layout.table.rows)), options, notes)


def read_groups(
    path: str | os.PathLike[str], group: str, columns: str | int | Sequence[str | int] | None = None, **options: Any
) -> dict[str, Any]:
    """Read a data frame for each label in the column `group`, with the options of `read_counts`.

    A group that cannot be read has its ValueError in place of a frame. A fault of the whole file is raised.
    """
    checked = checked_options(columns=columns, **options)
    frames: dict[str, Any] = {}
    with _warnings_on_success() as notes:
        layout = _read_layout(path, str(group), checked, notes)
        table = layout.table
        column = table.find(str(group))
        layout = replace(layout, labels=[label for label in layout.labels if label != column])
        which, _ = combinations([table.codes[:, column].astype(np.int64)])
        groups_by_note: dict[str, list[str]] = {}
        for rows in np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1]):
            name = table.grid.texts[table.codes[rows[0], column]]
            group_notes: list[str] = []
            try:
                if not name:
                    raise DataError(f"{table.cell(rows[0], column)} names no group")
                frames[name] = build_frame(layout, rows, checked, group_notes)
            except ValueError as error:
                frames[name] = error.with_traceback(None)
                continue
            for note in group_notes:
                groups_by_note.setdefault(note, []).append(name)
        note_lookalikes(notes, "groups", frames, frames)
        for note, groups in list(groups_by_note.items())[:_GROUP_NOTES_SHOWN]:
            notes.append(f"in {quoted(groups[0])}{f' and {len(groups) - 1:,} more' if groups[1:] else ''}: {note}")
        if len(groups_by_note) > _GROUP_NOTES_SHOWN:
            notes.append(f"{len(groups_by_note) - _GROUP_NOTES_SHOWN:,} more warnings about groups are not shown")
        return frames


def _read_layout(path: str | os.PathLike[str], group: str | None, options: Options, notes: list[str]) -> Layout:
    require("pandas")
    return find_layout(find_table(read_grid(path, options, notes), options, notes), group, options, notes)


@contextmanager
def _warnings_on_success() -> Iterator[list[str]]:
    """Collects notes, so that a file that is refused gives its one error and nothing else."""
    notes: list[str] = []
    yield notes
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=4)
