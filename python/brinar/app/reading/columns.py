"""Which columns of a table with periods down its side hold counts, and which hold labels."""

import re
from typing import NamedTuple

import numpy as np

from brinar.app.reading.options import Options
from brinar.app.reading.spellings import Kind
from brinar.app.reading.table import TextTable
from brinar.data.names import role_of
from brinar.data.periods.hours import recurs_evenly

_REMARKS = re.compile(r"note|comment|remark|flag|status", re.IGNORECASE)
_PERIODS_TO_SHOW_CODES = 4  # over fewer, small counts may recur as evenly as codes do


class Columns(NamedTuple):
    counts: list[int]
    labels: list[int]
    empty: list[int]


def sort_columns(
    table: TextTable, whole: TextTable, free: list[int], periods: list[int], asked: set[int], options: Options
) -> Columns:
    """Sort the `free` columns. `whole` also has the rows that were not chosen, and those `asked` for hold counts."""
    numeric = [
        column for column in free if _holds_numbers(table, column) and not _named_as_codes(table, column, periods)
    ]
    counted = asked | (set(numeric) - set(_recurring_codes(whole, numeric, periods, options)))
    counts = [column for column in free if column in counted]
    unfilled = table.tally[Kind.EMPTY] + table.tally[Kind.MISSING] == len(table.rows)
    empty = [column for column in free if unfilled[column] and column not in counted]
    labels = sorted(set(free) - {*counts, *empty})
    return Columns(counts, labels, empty)


def with_empty_series(table: TextTable, columns: Columns) -> Columns:
    """Where empty cells are zeros, so is an empty column. But it is hardly a series beside a long table's counts."""
    counts, labels, empty = columns
    if len(counts) == 1 and labels:
        return columns
    zeros = [
        column for column in empty if not table.codes[:, column].any() and not _REMARKS.search(table.names[column])
    ]
    return Columns(sorted(counts + zeros), labels, sorted(set(empty) - set(zeros)))


def _holds_numbers(table: TextTable, column: int) -> bool:
    tally = table.tally[:, column]
    values = tally[Kind.NUMBER] + tally[Kind.SUPPRESSED] + tally[Kind.MISSING]
    # A column of nothing but "*" is a column of flags, and one of nothing but "<5" is withheld counts.
    if tally[Kind.NUMBER] == 0:
        return bool(tally[Kind.SUPPRESSED] > 0 and values == len(table.rows))
    words = tally[Kind.TEXT] + tally[Kind.PERIOD]
    return bool(values >= words or len(np.unique(table.codes[table.kinds[:, column] >= Kind.TEXT, column])) == 1)


def _named_as_codes(table: TextTable, column: int, periods: list[int]) -> bool:
    """A name such as "store" may head the numbers of shops, or the sales in a shop."""
    role = role_of(table.names[column])
    if role != "place":
        return role == "code"
    if periods and table.variety(periods) < len(table.rows):
        return True
    return bool((np.diff(table.whole_numbers(column)) >= 0).all())


def _recurring_codes(table: TextTable, numeric: list[int], periods: list[int], options: Options) -> list[int]:
    """The columns of numbers that name a long table's series, whatever they are called."""
    if len(numeric) < 2 or not periods or not _PERIODS_TO_SHOW_CODES <= table.variety(periods) < len(table.rows):
        return []
    others = set(range(len(table.names))) - {*numeric, *periods}
    # Row numbers and remarks tell all rows apart, but name no series.
    labels = [column for column in others if 2 * table.variety([column]) <= len(table.rows)]
    codes: list[int] = []
    of_rows = table.combinations(periods).ids
    for column in filter(lambda column: recurs_evenly(of_rows, table.combinations([column]).ids), numeric):
        known = [*labels, *codes]
        splits_rows = table.variety([*periods, *known, column]) > table.variety([*periods, *known])
        # A population also follows the series' name, but is not written like "06" or "US".
        like_codes = any(re.match(r"0\d|[^\W\d]", text) for text in table.distinct(column)[0])
        if (splits_rows and not options.sum_rows) or (
            like_codes and table.variety([*known, column]) == table.variety(known)
        ):
            codes.append(column)
    return codes if len(codes) < len(numeric) else []
