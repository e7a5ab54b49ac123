"""Each group's own share of what `fit_many` and a panel's forecast are given."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from brinar._typing import TableLike
from brinar.data.frames import as_columns, named_columns
from brinar.data.labels import with_period_index
from brinar.data.long import Long, as_long, labels_in, listed, names_columns, warn_of_other_columns, with_columns
from brinar.errors import DataError
from brinar.terms.registry import column_options
from brinar.terms.specification import Specification


class Keys(NamedTuple):
    """The columns of a long table that hold the groups and the periods."""

    group: Hashable | list[Hashable] = None
    period: Hashable | list[Hashable] = None

    def split(self, data: TableLike) -> dict[Hashable, TableLike]:
        group, period = listed(self.group), listed(self.period)
        table = with_columns(data, group + period)
        table = table.set_index(period) if period else table
        labels = labels_in(table, group, "group").to_numpy()
        parts = dict(iter(table.drop(columns=group).groupby(labels, sort=False, observed=True)))
        # The table's own row numbers say nothing of a group's periods.
        numbered = not period and table.index.name is None and table.index.dtype.kind == "i"
        return {name: part.reset_index(drop=True) for name, part in parts.items()} if numbered else parts


def split_datasets(
    datasets: TableLike, keys: Keys, columns: list[Hashable], options: Mapping[str, Any]
) -> tuple[Keys, Mapping[Any, TableLike], list[Hashable]]:
    """The keys as they were found, each group's data, and the columns of counts if there may be others."""
    if isinstance(datasets, Long) and keys.group is not None:
        parts = Keys(keys.group).split(datasets.table)
        return Keys(keys.group), {name: replace(datasets, table=part) for name, part in parts.items()}, []
    if keys.group is None and (long := as_long(datasets if isinstance(datasets, dict) else as_columns(datasets))):
        keys, datasets, columns = Keys(long.series, long.period), with_columns(long.table, []), columns or [long.counts]
        named = [name for each in options.values() if names_columns(each) for name in listed(each)]
        warn_of_other_columns(datasets, [*listed(keys.group), *listed(keys.period), *columns, *named])
    if keys.group is not None:
        return keys, keys.split(datasets), columns
    if not isinstance(datasets, Mapping):
        raise DataError("datasets must map names to data, or be a long data frame with group= naming a column")
    return keys, datasets, columns


def with_own_columns(
    data: TableLike, options: dict[str, Any], columns: list[Hashable]
) -> tuple[TableLike, dict[str, Any]]:
    """One group's counts, and its options with the values of any columns that they name."""
    named = {
        value.keyword: listed(options[value.keyword])
        for value in column_options()
        if names_columns(options.get(value.keyword))
    }
    if not (named or columns) or as_long(data):
        return data, options
    outside = [name for names in named.values() for name in names]
    table = with_columns(data, outside + columns)
    values = {keyword: table[names] for keyword, names in named.items()}
    counts = with_period_index(table.drop(columns=outside), "the data", outside=False, keep=[*map(str, columns)])
    values = {keyword: each.set_axis(counts.index) for keyword, each in values.items()}
    return counts[columns] if columns else counts, options | values


def each_own(options: Mapping[str, Any], groups: Mapping[Any, object], keys: Keys) -> dict[Any, Any]:
    """Each group's options. An outside value is its own if it has the groups in a column, or a column for each.

    A group for which it has no rows gets that error instead.
    """
    own = {name: dict(options) for name in groups}
    errors = {}
    for value in column_options():
        given = options.get(value.keyword)
        if isinstance(given, Long) and keys.group in (None, given.series):
            parts = Keys(given.series, given.period).split(given.table)
        elif given is None or not (columns := named_columns(given)):
            continue
        elif keys.group is not None and columns.keys() >= set(map(str, listed(keys.group))):
            parts = (keys if columns.keys() >= set(map(str, listed(keys.period))) else Keys(keys.group)).split(given)
        elif value.per_series and len(groups) > 1 and columns.keys() >= set(map(str, groups)):
            table = with_period_index(with_columns(given, []), value.keyword, outside=True).rename(columns=str)
            parts = {name: table[str(name)].rename(None) for name in groups}
        else:
            continue
        for name in groups:
            own[name][value.keyword] = parts.get(name)
            if name not in parts:
                errors[name] = DataError(f"{value.keyword} has no rows for this group")
    return {**own, **errors}


def only_needed(options: dict[str, Any], spec: Specification) -> dict[str, Any]:
    """One table may hold the future of all of a model's outside values, so each takes its own columns from it."""
    chosen = dict(options)
    for value, term in spec.values.items():
        given: TableLike = options.get(value.keyword)
        if term.columns and set(term.columns) < named_columns(given).keys() and np.ndim(given) == 2:
            table = with_period_index(with_columns(given, []), value.keyword, outside=True, keep=term.columns)
            chosen[value.keyword] = table.rename(columns=str)[list(dict.fromkeys(term.columns))]
    return chosen
