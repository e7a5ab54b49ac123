"""Files with a row for each event: how to recognise them, and the period in which each event is counted."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from brinar._extras import require
from brinar._limits import MAX_ROWS, check_limit
from brinar._typing import Ints
from brinar.app.reading.options import SUM_ROWS, UNITS, Options, listing, option, quoted
from brinar.app.reading.spellings import Kind
from brinar.app.reading.table import TextTable, are_years
from brinar.app.reading.weeks import YEAR, named_for, numbered, scale_of, week_scale
from brinar.data.names import role_of
from brinar.data.periods import EPOCH_YEAR, PeriodError, period_index, week_calendar_named
from brinar.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_COUNT_WORDS = "count cases deaths visits calls quantity qty units items sold total freq frequency"
_COUNT_NAME = re.compile(rf"n|(?:.*[\W_])?(?:{_COUNT_WORDS.replace(' ', '|')})", re.IGNORECASE)
_AGE_NAME = re.compile(r"(?:patient|victim|case)?[\W_]*(?:age|alter|edad|âge)(?:[\W_]*(?:in )?y\w*\W*)?", re.IGNORECASE)
_EVENTS_TO_MISS = 4  # expected in the days of a period that the file does not reach, before their lack is telling


def looks_like_events(table: TextTable, counts: list[int]) -> bool:
    """Whether the numbers describe each row, as an age does, and count nothing."""
    if any(_COUNT_NAME.fullmatch(table.names[column]) for column in counts):
        return False
    codes = [column for column, name in enumerate(table.names) if role_of(name) == "code"]
    own_number = any(len(np.unique(table.codes[:, column])) == len(table.rows) > 2 for column in codes)
    return own_number or any(_AGE_NAME.fullmatch(table.names[column]) for column in counts)


def check_event_columns(
    table: TextTable, parts: dict[str, int], keys: list[int], options: Options, notes: list[str]
) -> None:
    """Refuse to guess which date counts, and warn of a column that seems to count several events to a row."""
    choose = option("period", "COLUMN")
    if not parts:
        raise DataError(
            f"counting rows needs their dates, but none of the columns {listing(table.titles)} has any; "
            f"see {choose} and {option('date_format', 'FORMAT')}"
        )
    free = [column for column in range(len(table.names)) if column not in keys]
    filled = len(table.rows) - table.tally[Kind.EMPTY] - table.tally[Kind.MISSING]
    dated = [column for column in free if 2 * table.tally[Kind.PERIOD, column] > filled[column]]
    # A column that only gives the date's week or month is no other date.
    dated = [c for c in dated if c in parts.values() or role_of(table.names[c]) not in ("week", "month", "quarter")]
    if options.period is None and len(dated) > 1:
        titles = listing([table.titles[column] for column in dated])
        raise DataError(f"the columns {titles} all hold dates; say by which to count the rows with {choose}")
    for column in free:
        if _COUNT_NAME.fullmatch(table.names[column]) and (table.whole_numbers(column) > 1).any():
            title = quoted(table.titles[column])
            notes.append(f"each row was counted once, whatever its {title}; to add that up instead, set {SUM_ROWS}")


def count_by(stamps: pd.Index, events: int, options: Options, notes: list[str]) -> tuple[pd.Index, Ints]:
    """Every period from the first event's to the last's, and each stamp's place among them."""
    unit = str(options.count_rows)
    options = replace(options, weeks=options.weeks or week_calendar_named(stamps.name) or None)
    own_unit, days = _days(stamps, options)
    if UNITS.index(own_unit) > UNITS.index(unit) or (own_unit == "week" and unit != "week"):
        raise PeriodError(0, str(stamps[0]), f"is a {own_unit}, so the rows cannot be counted by {unit}")
    ordinals = _ordinals(days, options)
    first, last = int(ordinals.min()), int(ordinals.max())
    check_limit(last - first + 1, MAX_ROWS, f"the number of periods from {stamps[0]} to {stamps[-1]}")
    index = _index(np.arange(first, last + 1), stamps.name, options)
    if own_unit == "day":
        _note_part_periods(index, days, events, options, notes)
    return index, ordinals - first


def _calendar(options: Options) -> str:
    return options.weeks or "iso"


def _days(stamps: pd.Index, options: Options) -> tuple[str, Ints]:
    """How finely the events are dated, and a day of each stamp, counted from the epoch."""
    if stamps.dtype.kind == "M":
        return "day", stamps.tz_localize(None).to_numpy().astype("M8[D]").astype(np.int64)
    found = numbered(stamps)
    if found is not None:
        years, parts = np.divmod(found.keys, YEAR)
        weekly = found.letter == "W" or scale_of(stamps) is not None
        unit = "week" if weekly else "quarter" if found.letter == "Q" else "month"
        scale = week_scale(_calendar(options))
        faulty = scale.lacks(years, parts) if weekly else (parts < 1) | (parts * _MONTHS_IN[unit] > 12)
        if faulty.any():
            advice = f" in the {scale.weeks.upper()} calendar, see {option('weeks', 'NAME')}" if weekly else ""
            raise PeriodError(int(faulty.argmax()), "", f"is no {unit} of that year{advice}")
        if weekly:
            return unit, scale.first_day(scale.year_starts(years) + parts - 1)
        months = (years - EPOCH_YEAR) * 12 + (parts - 1) * _MONTHS_IN[unit]
    elif stamps.dtype.kind == "i" and are_years(np.asarray(stamps, dtype=float)):
        unit, months = "year", (np.asarray(stamps) - EPOCH_YEAR) * 12
    else:
        raise PeriodError(0, str(stamps[0]), f"is not a date; name the dates' column with {option('period', 'COLUMN')}")
    return unit, months.astype("M8[M]").astype("M8[D]").astype(np.int64)


def _ordinals(days: Ints, options: Options) -> Ints:
    if options.count_rows == "day":
        return days
    if options.count_rows == "week":
        return week_scale(_calendar(options)).week_of(days)
    return days.astype("M8[D]").astype("M8[M]").astype(np.int64) // _MONTHS_IN[str(options.count_rows)]


def _index(ordinals: Ints, name: str | None, options: Options) -> pd.Index:
    pandas, unit = require("pandas"), str(options.count_rows)
    if unit == "day":
        return pandas.DatetimeIndex(ordinals.astype("M8[D]").astype("M8[us]"), name=name or "date")
    if unit == "week":
        return named_for(week_scale(_calendar(options)).index(ordinals), options.weeks or "")
    index = pandas.Index(ordinals + EPOCH_YEAR) if unit == "year" else period_index(ordinals, unit[0].upper())
    return index.rename(unit)


def _note_part_periods(index: pd.Index, days: Ints, events: int, options: Options, notes: list[str]) -> None:
    """Warn of a first or last period that the file seems to cover only in part."""
    rate = events / (np.ptp(days) + 1)
    ends = [("end", days.max(), -1, 1)]
    if options.since is None:
        ends.insert(0, ("start", days.min(), 0, -1))
    for verb, day, row, direction in ends:
        ordinals = _ordinals(day + direction * np.arange(366), options)
        if rate * np.count_nonzero(ordinals[1:] == ordinals[0]) >= _EVENTS_TO_MISS:
            advice = f"leave it out with {option('since', repr(str(index[1])))}" if row == 0 and len(index) > 1 else ""
            notes.append(
                f"the rows {verb} on {np.datetime64(int(day), 'D')}, part of the way through {index[row]}, so its "
                f"count may be too low{'; ' if advice else ''}{advice}"
            )
