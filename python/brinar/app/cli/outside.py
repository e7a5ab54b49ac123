"""Columns of real numbers that act on a model from outside: beside the counts, or in a file of their future values."""

import argparse
import warnings
from collections.abc import Sequence
from typing import Any

from brinar.app.reading import read_reals, reader_keywords
from brinar.errors import DataError, DataWarning


def read_with_outside(path: str, flags: argparse.Namespace, threshold: str | None) -> tuple[Any, Any]:
    """The counts, and a frame on the same periods with the --exog columns and any threshold column."""
    found = read_reals(path, flags.exog or (), with_counts=True, threshold=threshold, **reader_keywords(flags))
    for note in found.notes:
        warnings.warn(note, DataWarning, stacklevel=1)
    return found.counts, found.frame


def read_future(path: str, names: Sequence[str], flags: argparse.Namespace) -> tuple[Any, bool]:
    """A frame of these columns, and whether the file gives its periods."""
    spelling = {name: getattr(flags, name) for name in ("dayfirst", "date_format", "thousands", "missing")}
    try:
        found = read_reals(path, names, **spelling)
    except DataError as error:
        raise DataError(f"in {path}, {error}") from None
    for note in found.notes:
        warnings.warn(f"in {path}, {note}", DataWarning, stacklevel=1)
    return found.frame, found.dated
