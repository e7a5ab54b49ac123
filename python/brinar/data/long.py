"""Long tables, which have a row for each series and period."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from brinar._typing import Frame, TableLike
from brinar._warn import warn
from brinar._words import listing
from brinar.data.frames import as_columns, as_frame, is_pandas, labels_of
from brinar.data.labels import with_period_index
from brinar.errors import DataError, DataWarning

# The columns that many forecasting packages agree on.
_USUAL = ("unique_id", "ds", "y")


@dataclass(frozen=True, eq=False)
class Long:
    """A table with a row for each series and period. It is taken wherever data is.

    The series come in sorted order, and a period for which one has no row is missing. A table with the default names
    needs no wrapper.

    Parameters
    ----------
    table : data frame
        Of pandas, polars or Arrow. A level of its index counts as a column.
    series : str or list of str, default "unique_id"
        The column whose labels name the series, or those that do so together.
    period : str or list of str, default "ds"
        The column that holds the periods, or those that do so together, such as a year and a month.
    counts : str, default "y"
        The column of counts.

    Examples
    --------
    >>> table = {"shop": ["b", "a", "a", "b"], "year": [2020, 2020, 2021, 2021], "sold": [3, 1, 4, 1]}
    >>> model = brinar.Model(brinar.Long(table, series="shop", period="year", counts="sold"))
    >>> model.names, model.data.tolist()
    (('a', 'b'), [[1.0, 3.0], [4.0, 1.0]])
    """

    table: TableLike
    series: Hashable | list[Hashable] = _USUAL[0]
    period: Hashable | list[Hashable] = _USUAL[1]
    counts: Hashable = _USUAL[2]


class BySeries(dict[str, Frame]):
    """Outside values from a long table: each series' own, by period."""


def listed(names: Hashable | Sequence[Hashable]) -> list[Any]:
    return [] if names is None else list(names) if isinstance(names, list | tuple) else [names]


def names_columns(option: object) -> bool:
    """Whether an option such as exog gives the names of columns, rather than values."""
    return (
        isinstance(option, str | list | tuple)
        and len(option) > 0
        and all(isinstance(each, str) for each in listed(option))
    )


def with_columns(data: TableLike, wanted: Sequence[Hashable]) -> Frame:
    """A frame in which these are columns, and not levels of the index."""
    table = as_frame(as_columns(data), "the table")
    if levels := [name for name in table.index.names if name is not None and name in wanted and name not in table]:
        table = table.reset_index(levels)
    for name in wanted:
        if name not in table.columns:
            raise DataError(f"the table has no column {name!r}; it has {listing([*map(str, table.columns)])}")
    return table


def labels_in(table: Frame, columns: list[Hashable], what: str) -> Any:
    """Each row's label in these columns."""
    for name in columns:
        if table[name].isna().any():
            raise DataError(f"the {what} column {name!r} is empty in row {table[name].isna().to_numpy().argmax()}")
    return table[columns[0]] if len(columns) == 1 else table[columns].astype(str).agg(" / ".join, axis=1)


def as_long(data: TableLike, needed: Collection[str] = _USUAL) -> Long | None:
    if isinstance(data, Long):
        return data
    names = data.keys() if isinstance(data, Mapping) or (is_pandas(data) and data.ndim == 2) else ()
    return Long(data) if all(name in names for name in needed) else None


def _indexed(long: Long, columns: Sequence[Hashable]) -> Frame:
    """These columns, indexed by the period and, in the last level, the series."""
    series, period = listed(long.series), listed(long.period)
    table = with_columns(long.table, [*series, *period, *columns])
    labels_in(table, period[:1], "period")
    keys = [table[name] for name in period] + [labels_in(table, series, "series").rename(None)]
    indexed = table[list(dict.fromkeys(columns))].set_index(keys)
    if indexed.index.has_duplicates:
        *when, name = indexed.index[row := indexed.index.duplicated().argmax()]
        repeated = f"the period {' '.join(map(str, when))} of {str(name)!r}"
        raise DataError(f"row {row} of the long table repeats {repeated}; add up such rows first")
    return indexed


def _split(indexed: Frame) -> BySeries:
    parts = indexed.groupby(level=-1, sort=True, observed=True)
    return BySeries({str(name): part.droplevel(-1) for name, part in parts})


def warn_of_other_columns(table: Frame, used: Collection[Hashable]) -> None:
    if others := [str(name) for name in table.columns if name not in used]:
        advice = "to use one, name it as exog or exposure"
        warn(f"the columns {listing(others)} of the long table are left out; {advice}", DataWarning)


def widened(
    data: TableLike, options: Mapping[str, Any], keywords: Collection[str] = (), series: Sequence[str] = ()
) -> tuple[TableLike, dict[str, Any]]:
    """Data with a column for each series, and the options with values for the columns that they name.

    Only those under `keywords` may name columns. Any of the known `series` that has no row is missing.
    """
    data = as_columns(data)
    if (long := as_long(data)) is None:
        return data, dict(options)
    named = {key: listed(options[key]) for key in keywords if names_columns(options.get(key))}
    columns = [long.counts, *(name for names in named.values() for name in names)]
    long = replace(long, table=with_columns(long.table, []))
    indexed = _indexed(long, columns)
    warn_of_other_columns(long.table, [*listed(long.series), *listed(long.period), *columns])
    periods = indexed.index.droplevel(-1).unique()
    # Text keeps its order, by which days are told from months.
    periods = periods if periods.inferred_type == "string" else periods.sort_values()
    counts = indexed[long.counts].unstack(-1).reindex(periods)
    counts = counts[sorted(counts.columns)].rename(columns=str)
    counts = counts.reindex(columns=list(dict.fromkeys([*counts.columns, *series])))
    own = _split(indexed) if named else {}
    parts = {name: own.get(name, indexed.droplevel(-1)[:0]).reindex(periods) for name in counts if named}
    values = {key: BySeries({name: part[names] for name, part in parts.items()}) for key, names in named.items()}
    return counts, {**options, **values}


def by_series(values: TableLike, series: Sequence[str], columns: Sequence[str], what: str) -> BySeries | None:
    """Each series' own outside values, if they are a long table. Of its columns only those known are taken."""
    if not isinstance(values, BySeries):
        if not series or (long := _long_values(as_columns(values), series)) is None:
            return None
        table, keys = with_columns(long.table, []), [*listed(long.series), *listed(long.period)]
        others = [name for name in table.columns if name not in keys]
        values = _split(_indexed(long, [name for name in others if str(name) in columns] or others))
    if lacking := [name for name in series if name not in values]:
        raise DataError(f"{what} has no rows for the series {listing(lacking)}")
    return BySeries({name: values[name] for name in series})


def _long_values(values: TableLike, series: Sequence[str]) -> Long | None:
    """A table is long if it says so, or if one of its columns holds the names of the series."""
    if long := as_long(values, _USUAL[:2]):
        return long
    if not (isinstance(values, Mapping) or (is_pandas(values) and values.ndim == 2)):
        return None
    text = [name for name, column in values.items() if getattr(getattr(column, "dtype", None), "kind", "f") in "OU"]
    if not (naming := [name for name in text if set(map(str, values[name])) >= set(series)]):
        return None
    table = with_columns(values, [])
    dated = with_period_index(table.drop(columns=naming[0]), "the long table", outside=True)
    if labels_of(dated) is None:
        dated = dated.set_axis(table.groupby(naming[0], observed=True).cumcount())
    keys = {_USUAL[0]: table[naming[0]].to_numpy(), _USUAL[1]: dated.index}
    return Long(dated.reset_index(drop=True).assign(**keys))
