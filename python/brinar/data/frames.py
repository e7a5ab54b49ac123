"""Tables of any library as pandas frames, column by column, so that each keeps its name and its type."""

import importlib.util
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from brinar._extras import require
from brinar._typing import Frame, Index, TableLike
from brinar.data.labels import period_labels
from brinar.data.periods import Periods
from brinar.errors import DataError

# How narwhals, Dask, xarray, Spark, DuckDB and others turn their frames into one that brinar reads.
_CONVERTERS = ("to_native", "compute", "to_pandas", "toPandas", "to_df")
_SIGNS_OF_LABELS = ("columns", "column_names", "colnames", "schema", "dims", "__dataframe__")


def is_pandas(data: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.DataFrame | pandas.Series)


def labels_of(column: TableLike) -> "Index | None":
    """A pandas object's index, unless that is the default 0, 1, 2, ..., which is no label."""
    if not is_pandas(column):
        return None
    index = column.index
    return None if index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index))) else index


def have_different_labels(columns: Mapping[Any, TableLike]) -> bool:
    indexes = [index for index in map(labels_of, columns.values()) if index is not None]
    return any(not index.equals(indexes[0]) for index in indexes[1:])


def _is_named_row(row: TableLike) -> bool:
    return hasattr(row, "_asdict") or isinstance(row, Mapping) or (is_pandas(row) and row.index.dtype.kind == "O")


def as_columns(data: TableLike) -> TableLike:
    """Whatever else has named columns, such as a table of polars or Arrow, as a mapping of them or a pandas frame."""
    if is_pandas(data):  # first, since asking a frame for an attribute that it lacks is slow
        return data
    if hasattr(data, "_asdict"):
        return data._asdict()
    if isinstance(data, list | tuple) and data and _is_named_row(data[0]):
        return require("pandas").DataFrame(list(data))
    if isinstance(data, Mapping) and any(isinstance(column, Mapping) for column in data.values()):
        return {name: require("pandas").Series(column) for name, column in data.items()}
    if isinstance(data, np.ndarray) and data.dtype.names:
        return {name: data[name] for name in data.dtype.names}
    if (library := type(data).__module__.partition(".")[0]) not in ("polars", "pyarrow"):
        return data if isinstance(data, np.ndarray | list | tuple | dict) else _from_another_library(data)
    if len(set(names := getattr(data, "column_names", ()))) < len(names):
        raise DataError(f"the table has two columns named {max(names, key=names.count)!r}")
    if hasattr(data, "read_all"):
        return as_columns(data.read_all())
    if library == "pyarrow" and getattr(getattr(data, "schema", None), "pandas_metadata", None):
        return data.to_pandas()  # which turns the columns that were an index back into one
    if importlib.util.find_spec("narwhals") is None and (columns := _numbers_alone(data)) is not None:
        return columns
    narwhals = require("narwhals")
    if type(data).__module__.startswith("pyarrow") and not hasattr(data, "chunks"):
        arrow = require("pyarrow")
        data = arrow.table(data) if hasattr(data, "schema") else arrow.chunked_array([data])
    table = narwhals.from_native(data, allow_series=True)
    if isinstance(table, narwhals.Series):
        return {table.name: _column(table)} if table.name else _column(table)
    table = table.collect() if isinstance(table, narwhals.LazyFrame) else table
    return {name: _column(table[name]) for name in table.columns}


def _from_another_library(data: Any) -> TableLike:
    """NumPy would read most of these too, but would drop their names and periods."""
    for name in _CONVERTERS:
        # An xarray computes to another xarray.
        if hasattr(type(data), name) and type(converted := _converted(data, name)) is not type(data):
            return as_columns(converted)
    if hasattr(data, "__arrow_c_stream__"):
        return as_columns(require("pyarrow").table(data))
    if any(hasattr(data, sign) for sign in _SIGNS_OF_LABELS):
        raise DataError(f"brinar cannot read the labels of a {type(data).__name__}; turn it into a pandas frame")
    return data


def _converted(data: Any, method: str) -> TableLike:
    try:
        return getattr(data, method)()
    except ValueError as error:
        raise DataError(f"this {type(data).__name__} is no table of rows and columns: {error!s:.200}") from None


def named_columns(values: TableLike) -> dict[str, Any]:
    """A table's columns by name, or the values of a named row. It is empty for what has no names."""
    if not hasattr(values, "data_vars"):  # an xarray's variables may have any axes, such as a chain and a draw
        values = as_columns(values)
    return (
        {str(name): column for name, column in values.items()}
        if isinstance(values, Mapping) or is_pandas(values)
        else {}
    )


def _numbers_alone(data: TableLike) -> TableLike | None:
    """Plain numbers need no extra."""
    names = getattr(data, "column_names", None) or getattr(data, "columns", None)
    sources = {getattr(data, "name", ""): data} if names is None else {name: data[name] for name in names}
    columns = {name: np.asarray(column) for name, column in sources.items()}
    coded = any(hasattr(getattr(column, "type", None), "index_type") for column in sources.values())
    if coded or any(column.dtype.kind not in "biuf" for column in columns.values()):
        return None
    return columns.get("", columns)


def _column(series: Any) -> TableLike:
    narwhals, kind = require("narwhals"), series.dtype
    if kind.is_numeric() or kind == narwhals.Boolean:
        return (series if kind.is_integer() and not series.null_count() else series.cast(narwhals.Float64)).to_numpy()
    pandas = require("pandas")
    if kind == narwhals.Datetime and kind.time_zone:
        instants = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pandas.DatetimeIndex(instants, tz="UTC").tz_convert(kind.time_zone).array
    if kind.is_temporal():
        return series.to_numpy()
    if kind == narwhals.Enum:
        return pandas.Categorical(series.to_list(), kind.categories)
    if kind == narwhals.Categorical:
        # Unordered categories come in the order that they were met, which would depend on the order of the rows.
        is_ordered = not series.implementation.is_polars() and narwhals.is_ordered_categorical(series)
        return pandas.Categorical(series.to_list(), series.cat.get_categories().to_list() if is_ordered else None)
    return np.array(series.to_list(), dtype=object)


def as_frame(data: TableLike, what: str) -> Frame:
    """A frame of a pandas object, of a mapping of columns, or of rows."""
    pandas = require("pandas")
    if not isinstance(data, Mapping):
        return data if type(data) is pandas.DataFrame else pandas.DataFrame(data)
    if have_different_labels(data):
        return _joined(data, what)
    check_lengths(data, what)
    index = next((index for index in map(labels_of, data.values()) if index is not None), None)
    return pandas.DataFrame({name: getattr(column, "array", column) for name, column in data.items()}, index)


def check_lengths(columns: Mapping[Any, TableLike], what: str) -> None:
    shapes = {np.shape(column) for column in columns.values()}
    if len(shapes) != 1:
        raise DataError(f"the columns of {what} must all have the same length")
    if len(shapes.pop()) != 1:
        raise DataError(f"{what} must map each name to a column, with a value for each period")


def _joined(columns: Mapping[Any, TableLike], what: str) -> Frame:
    """Series with labels of their own, on one calendar that spans them all."""
    pandas = require("pandas")
    for name, column in columns.items():
        if not is_pandas(column):
            raise DataError(f"the columns of {what} have different labels, so {name!r} needs labels too")
    indexes = {name: period_labels(column.index) for name, column in columns.items()}
    calendars = [Periods.of(index, len(index), None)[0] for index in indexes.values()]
    if not any(periods.dated for periods in calendars):
        if not all(index.is_unique for index in indexes.values()):
            raise DataError(f"the columns of {what} have different labels, and some are repeated")
        return pandas.DataFrame(dict(columns))
    periods = max(calendars, key=lambda each: (each.dated, len(each)))
    placed = {}
    for name, index in indexes.items():
        try:
            placed[name] = columns[name].set_axis(periods.match(index))
        except DataError as error:
            raise DataError(f"in the column {name!r} of {what}, {error}") from None
    frame = pandas.DataFrame(placed).sort_index()
    first, last = int(frame.index[0]), int(frame.index[-1])
    return frame.reindex(range(first, last + 1)).set_axis(periods.index(first, last + 1))
