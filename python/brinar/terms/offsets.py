"""Known factors of the innovation means, such as an exposure: a population, or the days in a month."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from brinar._limits import MAX_SERIES
from brinar._typing import Floats, Ints, TableLike
from brinar._words import listing
from brinar.data.frames import as_columns, have_different_labels, is_pandas
from brinar.data.labels import part_named
from brinar.data.long import BySeries, by_series
from brinar.data.placing import Rows, place, read_rows
from brinar.data.tables import Table, positions_of
from brinar.errors import DataError
from brinar.terms.base import Built, Term
from brinar.terms.outside import Outside, OutsideValue

# Beyond this factor from 1, mu's derivatives would leave a double's range.
_LARGEST = 1e100


@dataclass(frozen=True)
class Offset(Term):
    """Its outside values have a column for each of the `series`, though the user may give one for all.

    `width` is how many columns the model was given, or 0 in a process, and `labels` are their names if they had any.
    They were `given_for` more series, if some have been left out since. brcore takes the product of all offsets.
    """

    key = "exposure"
    value: ClassVar[OutsideValue]

    series: tuple[str, ...]
    width: int = 0
    labels: tuple[str, ...] | None = None
    given_for: tuple[str, ...] = ()
    column: str = ""  # of the long table that they came from

    @classmethod
    def from_options(cls, options: Mapping[str, Any], names: Sequence[str], rows: Rows) -> Built | None:
        if (given := options.get(cls.value.keyword)) is None:
            return None
        table = cls(tuple(names)).placed(given, rows)
        if table.names and len(table.names) > 1 and set(table.names).isdisjoint(names):
            _check_by_position(table.names, names, cls.value.keyword)
        is_by_name = set(table.names or ()) == set(names)
        term = cls(tuple(names), table.values.shape[1], tuple(names) if is_by_name else table.names)
        return Built(
            replace(term, column=str(given[names[0]].columns[0])) if isinstance(given, BySeries) else term, given
        )

    @classmethod
    def from_saved(cls, entries: dict[str, Any], names: Sequence[str], rows: Rows) -> Built | None:
        if (entry := entries.pop(cls.value.keyword, None)) is None:
            return None
        labels = entry["labels"] and tuple(map(str, entry["labels"]))
        term = cls(
            tuple(names),
            int(entry["width"]),
            labels,
            tuple(map(str, entry.get("given_for", ()))),
            str(entry.get("column", "")),
        )
        return Built(term, np.array(entry["columns"], dtype=float).T)

    def saved(self, outside: Outside) -> dict[str, Any]:
        entry = {"columns": outside[self._what].T, "width": self.width, "labels": self.labels}
        entry |= {"column": self.column} if self.column else {}
        return {self._what: entry | ({"given_for": self.given_for} if self.given_for else {})}

    def of_series(self, chosen: Sequence[int]) -> Self:
        if len(chosen) == len(self.series):
            return self
        return replace(self, series=tuple(self.series[j] for j in chosen), given_for=self._all)

    @property
    def _all(self) -> tuple[str, ...]:
        return self.given_for or self.series

    @property
    def _what(self) -> str:
        return self.value.keyword

    @property
    def columns(self) -> list[str]:
        if self.width <= 1:
            return list(self.labels or [self._what])
        titles = dict(zip(self._all, self.labels or self._all, strict=False))
        return [titles[name] for name in self.series]

    def _width_of_row(self, given: TableLike, rows: Rows) -> int:
        """The length of a flat list that has a value for each series, or 1 if it has one for each period."""
        if is_pandas(given):
            is_row = given.ndim == 1 and set(map(str, given.index)) <= {*self._all, *(self.labels or ())}
            return len(given) if is_row else 1
        shape = () if isinstance(given, Mapping | Table) else np.shape(np.array(given, dtype=object))
        if shape not in ((len(self.series),), (len(self._all),)):
            return 1
        (count,) = shape
        if count == rows.given and not self.width and len(set(given)) > 1:
            raise DataError(
                f"{count} values of {self._what} could be one for each period or one for each series; "
                f"give them as a column of shape ({count}, 1) or as a row of shape (1, {count})"
            )
        return count if count != rows.given or self.width > 1 else 1

    def placed(self, given: TableLike, rows: Rows) -> Table:
        """The user's columns on these rows. A single row stands for all, unless it is a table's and has a date."""
        if parts := by_series(
            given, self.series if rows.series else (), [self.column, *(self.labels or ())], self._what
        ):
            return self._side_by_side(parts, rows)
        given = as_columns(given)
        if not (isinstance(given, Mapping) and have_different_labels(given)):
            width = self._width_of_row(given, rows)
            is_row, given = width > 1, read_rows(given, self._what, width, None, outside=True)
            is_dated = given.index is not None and rows.periods and rows.periods.takes_as_periods(given.index)
            if len(given.values) == 1 and (is_row or not is_dated):
                given = replace(given, values=np.repeat(given.values, rows.given, axis=0), index=None)
        table = place(given, self._what, rows)
        if table.categories:
            raise DataError(f"{self._what} must be numbers above 0, not text or categories")
        return table

    def _side_by_side(self, parts: BySeries, rows: Rows) -> Table:
        tables = [place(part, self._what, rows) for part in parts.values()]
        if tables[0].values.shape[1] > 1 or tables[0].categories:
            raise DataError(
                f"as a long table, {self._what} must have one column of numbers, not {listing(tables[0].names or ())}"
            )
        return Table(np.hstack([table.values for table in tables]), tuple(parts))

    def _positions(self, table: Table) -> list[int]:
        """The table's column for each series."""
        names, count = table.names or (), table.values.shape[1]
        is_known = bool(set(names) & set(self._all))
        if is_known or (names and (self.labels or (self.width == 1 and count > 1))):
            by_label = self.labels is not None and set(self.columns) <= set(names) <= set(self.labels)
            if not (by_label or set(self.series) <= set(names) <= set(self._all)):
                expected = list(self.series) if is_known or not self.labels else self.columns
                raise DataError(f"{self._what} must have the columns {expected!r:.200}, not {list(names)!r:.200}")
            wanted = self.columns if by_label else list(self.series)
            return positions_of([wanted[j % len(wanted)] for j in range(len(self.series))], names)
        if count not in (1, len(self.series), len(self._all)):
            raise DataError(
                f"{self._what} must have one column, or one for each of the {len(self.series)} series, not {count}"
            )
        order = self._all if count == len(self._all) else self.series
        return [position % count for position in positions_of(self.series, order)]

    def read(self, given: TableLike | None, rows: Rows) -> Floats:
        table = self.placed(given, rows)
        positions = self._positions(table)
        used, values = np.isin(np.arange(table.values.shape[1]), positions), table.values
        faults = {"above 0": values <= 0, "from 1e-100 to 1e100": (values < 1 / _LARGEST) | (values > _LARGEST)}
        for domain, faulty in faults.items():
            if (faulty & used).any():
                value, cell = table.first(faulty & used)
                raise DataError(f"{self._what} must be {domain}, but has {value:g} in {cell}")
        return values[:, positions]

    def for_core(self, last: Ints | None, outside: Outside) -> Floats:
        """The factors themselves."""
        return outside[self._what]

    def log_scales(self, block: Floats, last: Ints, outside: Outside) -> Floats:
        return np.log(self.for_core(last, outside))


def _check_by_position(columns: Sequence[str], series: Sequence[str], what: str) -> None:
    """Columns that are not called as the series are go by position, unless their names speak against that."""
    if len(columns) != len(series) or any(map(part_named, columns)):
        raise DataError(
            f"{what} must have one column, or one for each of {listing(series)}, but has {listing(columns)}; "
            "pick those that are meant"
        )
    if len(series) > MAX_SERIES:
        return  # to seek each name in each of so many columns would take too long
    mentions = [
        [name for name in series if re.search(rf"(?i)(?<![^\W_]){re.escape(name)}(?![^\W_])", column)]
        for column in columns
    ]
    if any(named and name not in named for name, named in zip(series, mentions, strict=True)):
        raise DataError(
            f"the columns {listing(columns)} of {what} are not in the order of the series, {listing(series)}"
        )


class Exposure(Offset):
    words = "an exposure"
    options = ("exposure",)
    value = OutsideValue(
        "exposure",
        "--exposure",
        "what multiplies new counts, such as a population: one column, or one a series",
        per_series=True,
        keeps_last=True,
    )
