"""Placing a table on the rows of a calendar."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from brinar._limits import MAX_PARAMETERS
from brinar._typing import Floats, Index, Ints, TableLike
from brinar.data.tables import Table, read_table
from brinar.errors import DataError


@dataclass(frozen=True, slots=True)
class Rows:
    """The `count` rows of a calendar from `start` on.

    If the user's own rows skip some or come in another order, `positions` has the place of each. `labels` are theirs.
    """

    count: int
    start: int = 0
    positions: Ints | None = None
    labels: Index | None = None
    may_be_missing: bool = False

    @property
    def given(self) -> int:
        return self.count if self.positions is None else len(self.positions)

    def fill(self, values: Floats) -> Floats:
        """The user's rows in their places, with NaN in the gaps."""
        if self.positions is None:
            return values
        placed = np.full((self.count, values.shape[1]), np.nan)
        placed[self.positions] = values
        return placed


def _by_label(values: TableLike, labels: Index | None, what: str) -> TableLike:
    """The rows of a data frame or series for these periods, if it is indexed by them. Others go by position."""
    own = values.index if hasattr(values, "reindex") else None
    if own is None or labels is None or own.equals(labels):
        return values
    if own.is_unique and labels.isin(own).all():
        return values.reindex(labels)
    if own.dtype == labels.dtype and own.dtype.kind not in "iu":
        raise DataError(f"{what} is indexed by period, but has no single row for {labels[labels.isin(own).argmin()]}")
    return values


def place(values: TableLike, what: str, rows: Rows, width: int = 0, names: Sequence[str] | None = None) -> Table:
    """Outside values on these rows. They must have `width` columns, with these `names`, where those are known."""
    values = _by_label(values, rows.labels, what)
    if rows.given == 1 and not hasattr(values, "keys") and np.ndim(values) < 2:
        values = np.reshape(values, (1, -1))
    table = read_table(values, what, MAX_PARAMETERS)
    if rows.given == 1 and table.values.shape == (width, 1):
        table = Table(table.values.T)
    table = table.in_order(names, what) if np.ndim(values) != 1 else table
    shape = (rows.given, width or max(table.values.shape[1], 1))
    if table.values.shape != shape:
        raise DataError(f"{what} must have shape {shape}, a row for each period, not {table.values.shape}")
    if (faulty := np.isinf(table.values) if rows.may_be_missing else ~np.isfinite(table.values)).any():
        raise DataError("{} must be finite, but has {} in {}".format(what, *table.first(faulty)))
    return Table(rows.fill(table.values.astype(np.float64)), table.names)
