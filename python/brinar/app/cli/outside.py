"""Columns that act on a model from outside: beside the counts, or in a file of their future values."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from brinar.app.reading import read_reals, reader_keywords
from brinar.errors import DataError, DataWarning

if TYPE_CHECKING:
    import pandas as pd


def read_with_outside(path: str, flags: argparse.Namespace, threshold: str | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The counts, and a frame on the same periods with the --exog columns and any threshold column."""
    found = read_reals(path, flags.exog or (), with_counts=True, threshold=threshold, **reader_keywords(flags))
    for note in found.notes:
        warnings.warn(note, DataWarning, stacklevel=1)
    return found.counts, found.frame


def read_future(
    path: str, names: Sequence[str], flags: argparse.Namespace, text: Collection[str] | None = None
) -> tuple[pd.DataFrame, bool]:
    """A frame of these columns, and whether the file gives its periods. `text` names those that are not numbers."""
    spelling = {name: getattr(flags, name) for name in ("dayfirst", "date_format", "thousands", "missing")}
    try:
        found = read_reals(path, names, threshold=flags.threshold, text=text, weeks=flags.weeks, **spelling)
    except DataError as error:
        raise DataError(f"in {path}, {error}") from None
    for note in found.notes:
        warnings.warn(f"in {path}, {note}", DataWarning, stacklevel=1)
    return found.frame, found.dated
