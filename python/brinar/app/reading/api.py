"""The reader's entry points."""

from __future__ import annotations

import datetime
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from brinar._extras import require
from brinar._files import FilePath
from brinar.app.reading.groups import each_group
from brinar.app.reading.headers import find_table
from brinar.app.reading.layout import Layout, find_layout
from brinar.app.reading.options import Options, checked_options
from brinar.app.reading.series import build_frame
from brinar.app.reading.sources import read_grid
from brinar.data.periods import Calendar
from brinar.errors import DataWarning

if TYPE_CHECKING:
    import pandas as pd

    _Period: TypeAlias = str | int | datetime.date | pd.Period


def read_counts(
    path: FilePath,
    columns: str | int | Sequence[str | int] | None = None,
    *,
    names: Sequence[str] | None = None,
    period: str | Sequence[str] | Literal[False] | None = None,
    series: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    sum_rows: bool = False,
    count_rows: Literal["hour", "day", "week", "month", "quarter", "year"] | None = None,
    quantity: str | None = None,
    partial: Literal["keep"] | None = None,
    calendar: Calendar = None,
    absent: Literal["missing", "zero"] = "missing",
    cumulative: bool = False,
    weeks: Literal["iso", "mmwr"] | None = None,
    since: _Period | None = None,
    until: _Period | None = None,
    leave_out: tuple[_Period, _Period] | Sequence[tuple[_Period, _Period]] | None = None,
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
) -> pd.DataFrame:
    """Read count series from a CSV or TSV file, or from an xlsx, xls or ods workbook.

    What is ambiguous raises a `DataError` that names the cell and the option that settles it. What is left out or
    interpreted gives a `DataWarning`.

    Parameters
    ----------
    path : str or path
        The file, or "-" for standard input.
    columns : str, int or list of them, optional
        The series to keep, by name in any letter case or by position from 0.
    names : list of str, optional
        New names for the series kept.
    period : str, list of str or False, optional
        The column or columns that hold the period. False takes the rows as they come.
    series : str or list of str, optional
        The column or columns whose labels name the series of a long or wide table.
    where : mapping, optional
        Keep only the rows with these labels, as in ``{"Postcode": [2453, 2454]}``.
    sum_rows : bool, default False
        Add up the rows that share a series and a period.
    count_rows : {"hour", "day", "week", "month", "quarter", "year"}, optional
        Each row is one event: count them by this period. `series` splits them, and a period with none has 0.
    quantity : str, optional
        With `count_rows`, add up this column instead of counting the rows. A sum below 0 is missing.
    partial : {"keep"}, optional
        With `count_rows`, keep a first or last period that the events plainly do not cover. By default it is left out.
    calendar : {"open", "full"}, optional
        With "open", a time of the week that has no count in any week, over at least four, is no period. With "full" it
        is a missing one. The default is "full", with a warning, but "open" for dates that have no regular step.
    absent : {"missing", "zero"}, default "missing"
        What empty cells and absent rows are. Marks such as NA are always missing.
    cumulative : bool, default False
        The counts are running totals: take their differences. The first period is dropped, and a fall is missing.
    weeks : {"iso", "mmwr"}, optional
        How weeks are numbered. The index's name keeps it, as in "mmwr_week".
    since : str, int, date or pandas.Period, optional
        Leave out earlier periods, as in "2020", "2020-01", "2020-W05" or "2020-01-31".
    until : str, int, date or pandas.Period, optional
        Leave out later periods. The one that it names is kept.
    leave_out : pair of periods, or list of pairs, optional
        Make the counts missing from the first to the last of each pair, as in ``("2020-03", "2020-07")``.
    dayfirst : bool, optional
        Whether 01/02/1995 is 1 February.
    date_format : str, optional
        A `strptime` format for periods written in some other way.
    thousands : {",", "."}, optional
        The mark that groups thousands. The other is the decimal mark.
    suppressed : "missing" or int, optional
        What to put in cells such as "<5".
    missing : str or list of str, optional
        Further texts that mark a missing count, such as "-99".
    blank_rows : {"skip", "missing"}, optional
        What a blank row means in a file without periods.
    header_line : int, optional
        The line of the header, from 1, or 0 if there is none.
    sheet, delimiter, encoding : str, optional
        Found from the file unless given.

    Returns
    -------
    pandas.DataFrame
        A row per period, oldest first, and a column per series: int64, or float with NaN where counts are missing.

    Examples
    --------
    >>> from pathlib import Path
    >>> import brinar
    >>> _ = Path("offences.csv").write_text("offence,Jan 1995,Feb 1995\\ntheft,3,1\\narson,0,7\\n")
    >>> counts = brinar.read_counts("offences.csv")
    >>> counts.index.astype(str).tolist()
    ['1995-01', '1995-02']
    >>> counts.to_dict("list")
    {'theft': [3, 1], 'arson': [0, 7]}
    """
    options = checked_options(**{name: value for name, value in locals().items() if name != "path"})
    layout, notes = _read_layout(path, None, options)
    frame = build_frame(layout, np.arange(len(layout.table.rows)), options, notes)
    _warn_of(notes)
    return frame


def read_groups(
    path: FilePath, group: str, columns: str | int | Sequence[str | int] | None = None, **options: Any
) -> dict[str, pd.DataFrame | ValueError]:
    """Read a data frame for each label in one column of a file.

    Parameters
    ----------
    path : str or path
        The file, or "-" for standard input.
    group : str
        The column whose labels name the groups.
    columns : str, int or list of them, optional
        The series to keep in each group.
    **options
        The other options of `read_counts`.

    Returns
    -------
    dict
        Each label's frame, in the file's order. A group that cannot be read has its `ValueError` in place of a frame.
        A fault of the whole file is raised.

    Examples
    --------
    >>> from pathlib import Path
    >>> from brinar.app.reading import read_groups
    >>> _ = Path("shops.csv").write_text("shop,year,sold\\nx,2020,3\\nx,2021,1\\ny,2020,0\\ny,2021,7\\n")
    >>> {shop: counts["sold"].tolist() for shop, counts in read_groups("shops.csv", "shop").items()}
    {'x': [3, 1], 'y': [0, 7]}
    """
    checked = checked_options(columns=columns, **options)
    layout, notes = _read_layout(path, str(group), checked)
    frames = each_group(layout, str(group), lambda own, rows, said: build_frame(own, rows, checked, said), notes)
    _warn_of(notes)
    return frames


def _read_layout(path: FilePath, group: str | None, options: Options) -> tuple[Layout, list[str]]:
    require("pandas")
    notes: list[str] = []
    return find_layout(find_table(read_grid(path, options, notes), options, notes), group, options, notes), notes


def _warn_of(notes: list[str]) -> None:
    """Notes wait for the end, so that a file that is refused gives its one error and nothing else."""
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=3)
