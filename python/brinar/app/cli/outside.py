"""Columns that act on a model from outside: beside the counts, or in a file of their future values."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from brinar.app.reading import read_reals, reader_keywords
from brinar.app.reading.options import matching
from brinar.app.reading.reals import Reals, read_reals_by_group
from brinar.errors import DataError, DataWarning

if TYPE_CHECKING:
    import pandas as pd


def _warn_of(notes: Iterable[str], prefix: str = "") -> None:
    for note in notes:
        warnings.warn(prefix + note, DataWarning, stacklevel=1)


def distinct(names: Iterable[str]) -> list[str]:
    """Each column once, however its name is spelt."""
    found: list[str] = []
    for name in names:
        if not matching(name, found):
            found.append(name)
    return found


def read_with_outside(path: str, flags: argparse.Namespace, threshold: str | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The counts, and a frame on the same periods with the --exog columns, then any others that the flags name."""
    exog = flags.exog or []
    wanted = exog + [name for name in distinct(flags.exposure or ()) if not matching(name, exog)]
    found = read_reals(path, wanted, with_counts=True, threshold=threshold, **reader_keywords(flags))
    _warn_of(found.notes)
    return found.counts, found.frame


def read_groups_with_exposure(path: str, flags: argparse.Namespace) -> dict[str, Reals | ValueError]:
    notes: list[str] = []
    wanted = distinct(flags.exposure)
    found = read_reals_by_group(path, flags.group, wanted, notes, with_counts=True, **reader_keywords(flags))
    _warn_of(notes)
    return found or {}


def _spelling(flags: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(flags, name) for name in ("dayfirst", "date_format", "thousands", "missing", "weeks")}


def read_future(
    path: str, names: Sequence[str], flags: argparse.Namespace, text: Collection[str], optional: Collection[str] = ()
) -> Reals:
    """These columns of the --future file, which is at `path`. `text` names those that are not numbers."""
    try:
        found = read_reals(path, names, threshold=flags.threshold, text=text, optional=optional, **_spelling(flags))
    except DataError as error:
        raise DataError(f"in {flags.future}, {error}") from None
    _warn_of(found.notes, f"in {flags.future}, ")
    return found


def read_future_by_group(
    path: str, names: Sequence[str], flags: argparse.Namespace
) -> dict[str, Reals | ValueError] | None:
    """None if the file has no --group column."""
    notes: list[str] = []
    try:
        found = read_reals_by_group(path, flags.group, names, notes, **_spelling(flags))
    except DataError as error:
        raise DataError(f"in {flags.future}, {error}") from None
    if found is not None:
        _warn_of(notes, f"in {flags.future}, ")
    return found
