"""Arrays, lists, mappings and data frames as tables of numbers, with their names and labels."""

import importlib.util
import numbers
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from brinar._extras import require
from brinar._limits import MAX_CELLS, MAX_SEPARATE_SERIES, check_limit
from brinar._typing import Bools, Floats, Frame, Index, TableLike
from brinar.data.frames import as_columns, as_frame, check_lengths, is_pandas, labels_of
from brinar.data.labels import part_named, with_period_index
from brinar.data.long import widened
from brinar.errors import DataError

# For each column, its categories in order, or None if it holds numbers.
Categories: TypeAlias = tuple[tuple[str, ...] | None, ...]


@dataclass(frozen=True, slots=True)
class Table:
    """Numbers as the user laid them out, with NaN for missing values.

    A column of categories holds each one's position among them. Without such a column, `categories` is empty.
    """

    values: NDArray[Any]
    names: tuple[str, ...] | None = None
    index: "Index | None" = None
    categories: Categories = ()
    row_labels: "Index | None" = None  # the frame's own index, if a column dates its rows

    def first(self, faulty: Bools) -> tuple[object, str]:
        """The value in the first faulty cell, and words for its place."""
        row, column = np.unravel_index(faulty.argmax(), faulty.shape)
        label = "" if self.index is None or self.index[row] == row else f" ({self.index[row]})"
        place = f"row {row}{label}, column {self.names[column]!r}" if self.names else f"row {row}, column {column}"
        return self.values[row, column], place

    def in_order(self, names: Sequence[str] | None, what: str) -> "Table":
        """The table with named columns in the order that the model knows them."""
        if self.names is None or names is None:
            return self
        if set(self.names) != set(names):
            raise DataError(f"{what} must have the columns {list(names)!r:.200}, not {list(self.names)!r:.200}")
        order = positions_of(names, self.names)
        return Table(
            self.values[:, order],
            tuple(names),
            self.index,
            self.categories and tuple(self.categories[c] for c in order),
        )


def positions_of(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    known = {name: position for position, name in enumerate(names)}
    return [known[name] for name in wanted]


def category(value: object) -> str:
    """The text that stands for a category, which is the same for 2 and 2.0."""
    return str(int(value)) if isinstance(value, float | np.floating) and value % 1 == 0 else str(value)


def read_table(data: TableLike, what: str, *, outside: bool = False, keep: Collection[str] = ()) -> Table:
    """Counts, or `outside` values, which may be categories. Plain numbers need no pandas.

    A column that holds the rows' periods becomes the index, unless it is named in `keep`.
    """
    if isinstance(data, Table):
        return data
    data = as_columns(data) if outside else widened(data, {})[0]
    names = tuple(map(str, data)) if isinstance(data, Mapping) else None
    if is_pandas(data) or (names and any(map(_needs_pandas, names, data.values()))):
        named = names is not None or data.ndim == 2 or data.name is not None
        indexed = names is None or any(labels_of(column) is not None for column in data.values())
        return _read_frame(as_frame(data, what), what, named=named, outside=outside, keep=keep, indexed=indexed)
    if names is not None:
        check_lengths(data, what)
        data = np.array(list(data.values()), dtype=object).T
    table = Table(_as_array(data, what), names)
    _check_columns(table.values.shape, names, what)
    if table.values.dtype.kind in "biuf":
        return table
    converted, others = _as_numbers(table.values)
    if not others.any():
        return replace(table, values=converted)
    if importlib.util.find_spec("pandas") is None:
        raise _not_a_number(table, others, what)
    frame = require("pandas").DataFrame(table.values, columns=names)
    return _read_frame(frame, what, named=names is not None, outside=outside, keep=keep, indexed=False)


def _needs_pandas(name: str, column: TableLike) -> bool:
    kind = getattr(getattr(column, "dtype", None), "kind", "f")
    dates_the_rows = part_named(name) and importlib.util.find_spec("pandas")
    return bool(labels_of(column) is not None or kind not in "biuf" or dates_the_rows) and np.ndim(column) == 1


def _as_array(data: TableLike, what: str) -> NDArray[Any]:
    if type(data) is not np.ndarray and np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(object), np.nan)
    try:
        values = np.asarray(data)
    except ValueError:
        raise DataError(f"the rows of {what} must all have the same length") from None
    if values.ndim not in (1, 2):
        advice = "; read a file with brinar.read_counts" if isinstance(data, str) else ""
        raise DataError(
            f"{what} must have a row for each period and a column for each series, not shape {values.shape}{advice}"
        )
    if values.dtype.kind in "USMm":
        values = np.array(data, dtype=object) if values.dtype.kind in "US" else values.astype(str)
    return values[:, None] if values.ndim == 1 else values


def check_width(shape: Sequence[int], is_named: bool, what: str, most: int) -> None:
    advice = "pick some (--columns or --where, for a file), or fit them in groups with fit_many (brinar panel)"
    if most < shape[1] <= MAX_SEPARATE_SERIES:
        advice = f"use auto (--auto), or {advice}"
    if not is_named and shape[0] < shape[1]:
        advice = "periods go in rows"
    check_limit(shape[1], most, f"the number of columns of {what}", advice)


def _check_columns(shape: Sequence[int], names: Sequence[str] | None, what: str) -> None:
    check_width(shape, names is not None, what, MAX_SEPARATE_SERIES)
    check_limit(shape[0] * shape[1], MAX_CELLS, f"the number of cells of {what}")
    if names and len(set(names)) < len(names):
        raise DataError(f"{what} has two columns named {Counter(names).most_common(1)[0][0]!r}")


def _read_frame(frame: Frame, what: str, *, named: bool, outside: bool, keep: Collection[str], indexed: bool) -> Table:
    check_limit(frame.size, 2 * MAX_CELLS, f"the number of cells of {what}")
    dated = with_period_index(frame, what, outside=outside, keep=keep)
    unstacked = frame.index.nlevels > 1 and not dated.columns.isin(frame.columns).all()
    names = tuple(map(str, dated.columns)) if named or unstacked else None
    _check_columns(dated.shape, names, what)
    index = dated.index if indexed or dated is not frame else None
    row_labels = frame.index if indexed and dated is not frame and frame.index.nlevels == 1 else None
    if all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in dated.dtypes):
        return Table(dated.to_numpy(), names, index, row_labels=row_labels)
    values, found = np.empty(dated.shape), []
    for position, (_, column) in enumerate(dated.items()):
        cells = column.astype(object).where(column.notna(), None).to_numpy()
        values[:, position], others = _as_numbers(cells)
        categories = _categories(column, others) if outside else None
        if categories is not None:
            codes = {text: code for code, text in enumerate(categories)}
            values[:, position] = [np.nan if cell is None else codes[category(cell)] for cell in cells]
        elif others.any():
            faulty = np.outer(_likeliest_slips(column, others), np.arange(dated.shape[1]) == position)
            raise _not_a_number(Table(dated.to_numpy(dtype=object), names, index), faulty, what)
        found.append(categories)
    return Table(values, names, index, tuple(found) if any(each is not None for each in found) else (), row_labels)


def _reads_as_number(column: Any) -> Bools:
    return np.asarray(require("pandas").to_numeric(column.astype(str), errors="coerce").notna())


def _likeliest_slips(column: Any, others: Bools) -> Bools:
    words = others & ~_reads_as_number(column)
    return words if words.any() else others


def _categories(column: Any, others: Bools) -> tuple[str, ...] | None:
    """Those of a categorical column in its own order, or of a text column in sorted order."""
    if column.dtype.name == "category":
        return tuple(map(category, column.cat.categories))
    known = column.dropna()
    # Numbers held as text, or numbers with a slip among them, would turn into an indicator for every value.
    if not others.any() or not all(isinstance(cell, str) for cell in known) or _reads_as_number(known).mean() > 0.5:
        return None
    return tuple(sorted(set(known)))


def _as_number(value: object) -> float | None:
    if value is None or type(value).__name__ == "NAType":
        return np.nan
    if isinstance(value, numbers.Number | np.bool_) and not isinstance(value, complex | np.timedelta64):
        try:
            return float(value)  # type: ignore[arg-type]
        except OverflowError:
            return np.inf
    return None


def _as_numbers(cells: NDArray[Any]) -> tuple[Floats, Bools]:
    """The cells as numbers, and which of them are neither numbers nor missing."""
    converted = np.frompyfunc(_as_number, 1, 1)(cells)
    return np.asarray(converted, dtype=np.float64), np.equal(converted, np.array(None))


def _not_a_number(table: Table, faulty: Bools, what: str) -> DataError:
    value, place = table.first(faulty)
    return DataError(f"{what} must be numbers, but has {str(value)!r:.40} in {place}")
