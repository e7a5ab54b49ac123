"""An exposure, such as a population or the days in a month, which multiplies the innovation means."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brinar._typing import Floats, Ints, TableLike
from brinar.data.frames import as_columns, have_different_labels, is_pandas
from brinar.data.placing import Rows, place, read_rows
from brinar.data.tables import Table
from brinar.errors import DataError
from brinar.laws.thinnings import Thinning
from brinar.terms.base import Outside, Term


@dataclass(frozen=True)
class Exposure(Term):
    """Its outside values have a column for each of the `series`, though the user may give one for all.

    `width` is how many columns the model was given, or 0 in a process. `labels` are their names, if they had any.
    """

    key = argument = "exposure"
    words = "an exposure"
    moves_means = acts_from_outside = True

    series: tuple[str, ...]
    width: int = 0
    labels: tuple[str, ...] | None = None

    @classmethod
    def of(cls, given: TableLike, series: Sequence[str], rows: Rows) -> "Exposure":
        table = cls(tuple(series)).table(given, rows)
        return cls(tuple(series), table.values.shape[1], table.names)

    def of_series(self, chosen: Sequence[int]) -> "Exposure":
        series = tuple(self.series[j] for j in chosen)
        if self.width <= 1:
            return replace(self, series=series)
        return Exposure(series, len(series), self.labels and tuple(self.labels[j] for j in chosen))

    def parameter_names(self, symbol: str, series: int) -> list[str]:
        return []

    def start_beside(self, alphas: Floats, means: Floats, outside: Outside) -> tuple[Floats, Floats]:
        return means[:, :0], means / self.typical_scale(outside)

    def typical_scale(self, outside: Outside) -> Floats:
        return np.asarray(outside[self.argument].mean(axis=0))

    @property
    def columns(self) -> list[str]:
        return list(self.labels or (self.series if self.width > 1 else [self.argument]))

    def _is_one_row(self, given: TableLike, rows: Rows) -> bool:
        """Whether a flat list is a value for each series, and not one for each period."""
        count = len(self.series)
        if is_pandas(given):
            return given.ndim == 1 and set(map(str, given.index)) in ({*self.series}, {*self.columns})
        if isinstance(given, Mapping | Table) or np.shape(np.array(given, dtype=object)) != (count,):
            return False
        if count == rows.given and not self.width and len(set(given)) > 1:
            raise DataError(
                f"{count} values of exposure could be one for each period or one for each series; "
                f"give them as a column of shape ({count}, 1) or as a row of shape (1, {count})"
            )
        return count != rows.given or self.width > 1

    def table(self, given: TableLike, rows: Rows) -> Table:
        """On these rows, with one column or with one for each series in their order."""
        given, count = as_columns(given), len(self.series)
        if not (isinstance(given, Mapping) and have_different_labels(given)):
            given = read_rows(given, self.argument, count if self._is_one_row(given, rows) else 1, None, outside=True)
            is_dated = given.index is not None and rows.periods and rows.periods.takes_as_periods(given.index)
            if len(given.values) == 1 and not is_dated:
                given = replace(given, values=np.repeat(given.values, rows.given, axis=0), index=None)
            if not given.values.shape[1] or given.levels:
                raise DataError("exposure must be numbers above 0, not text or categories")
            if (faulty := given.values <= 0).any():
                value, cell = given.first(faulty)
                raise DataError(f"exposure must be above 0, but has {value:g} in {cell}")
        table = place(given, self.argument, rows)
        if table.values.shape[1] not in (1, count):
            raise DataError(
                f"exposure must have one column, or one for each of the {count} series, not {table.values.shape[1]}"
            )
        if table.names is None or table.values.shape[1] == 1:
            return table
        if set(table.names) & set(self.series) or (self.labels and self.width > 1):
            by_label = set(table.names) == set(self.labels or ())
            return table.in_order(self.labels if by_label else self.series, self.argument)
        return table

    def read(self, given: TableLike | None, rows: Rows) -> Floats:
        values = self.table(given, rows).values
        return np.array(np.broadcast_to(values, (len(values), len(self.series))))

    def log_scales(self, block: Floats, last: Ints | None, outside: Outside) -> Floats:
        return np.log(outside[self.argument])

    def for_core(self, last: Ints | None, outside: Outside) -> object:
        return outside[self.argument]

    def process_arguments(self, block: Floats, thinnings: Sequence[Thinning], outside: Outside) -> dict[str, Any]:
        return {}

    def describe(self, names: Sequence[str]) -> str:
        return self.words

    def saved(self, outside: Outside) -> dict[str, Any]:
        return {"exposure": {"columns": outside[self.argument].T, "width": self.width, "labels": self.labels}}
