"""CSV output that is safe to open in a spreadsheet."""

from __future__ import annotations

import os
import sys
from typing import TYPE_CHECKING

import numpy as np

from brinar._extras import require
from brinar._files import FilePath, is_stream, write_atomically
from brinar.app.reading.grid import FORMULA_START

if TYPE_CHECKING:
    import pandas as pd


def write_csv(frame: pd.DataFrame, path: FilePath) -> None:
    """Write a data frame and its index as UTF-8 CSV, to standard output for "-".

    A file is replaced whole or not at all. Text that a spreadsheet would run as a formula gets a leading apostrophe,
    which `read_counts` takes off again.
    """
    text = _csv_text(frame)
    if os.fspath(path) != "-":
        # Without a byte-order mark, Excel reads anything beyond ASCII in a legacy code page.
        # In a stream the mark might land in the middle of a file.
        write_atomically(path, text.encode("utf-8" if text.isascii() or is_stream(path) else "utf-8-sig"))
    elif hasattr(sys.stdout, "buffer"):
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode())
        sys.stdout.buffer.flush()
    else:
        sys.stdout.write(text)


def _csv_text(frame: pd.DataFrame) -> str:
    pandas = require("pandas")
    levels = frame.index.nlevels
    index_names = [name or ("period" if levels == 1 else "") for name in frame.index.names]
    names = [" / ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    columns = [pandas.Series(frame.index.get_level_values(level)) for level in range(levels)]
    columns += [column.reset_index(drop=True) for _, column in frame.items()]
    body = pandas.DataFrame({place: _safe_column(column) for place, column in enumerate(columns)})
    header = [_safe_text(str(name)) for name in (*index_names, *names)]
    return str(body.to_csv(index=False, header=header, lineterminator="\n"))


def _safe_column(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "f":
        values = column.dropna().to_numpy(dtype=float)
        # Counts are floats only to hold NaN.
        return column.astype("Int64") if ((values == np.floor(values)) & (abs(values) < 2**53)).all() else column
    if column.dtype.kind in "OSU" and not isinstance(column.dtype, require("pandas").PeriodDtype):
        return column.astype(object).map(lambda cell: _safe_text(cell) if isinstance(cell, str) else cell)
    return column


def _safe_text(text: str) -> str:
    # The csv module leaves a bare carriage return unquoted, and a spreadsheet starts a new row there.
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return "'" + text if FORMULA_START.match(text) else text
