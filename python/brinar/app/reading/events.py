"""Files with a row for each event: how to recognise them, and the period in which each event is counted."""

import re

import numpy as np

from brinar._extras import require
from brinar._limits import MAX_ROWS, check_limit
from brinar._typing import Index, Ints
from brinar._words import listing, quoted
from brinar.app.reading.coverage import Events
from brinar.app.reading.options import UNITS, Options, option
from brinar.app.reading.spellings import Kind
from brinar.app.reading.table import TextTable, are_years
from brinar.app.reading.weeks import YEAR, named_for, numbered, scale_of, starts_of, week_scale
from brinar.data.names import role_of
from brinar.data.periods.clocks import HOUR
from brinar.data.periods.indexes import (
    DAY,
    EPOCH_YEAR,
    PeriodError,
    microseconds,
    month_starts,
    months_of,
    period_index,
    refuse,
    week_calendar_named,
)
from brinar.errors import DataError

_UNITS_BY_LETTER = {"W": "week", "": "month", "M": "month", "Q": "quarter", "Y": "year"}
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_LONGEST = {"hour": HOUR, "day": DAY, "week": 7 * DAY, "month": 31 * DAY, "quarter": 92 * DAY, "year": 366 * DAY}
_COUNT_WORDS = "count cases deaths visits calls quantity qty units items sold total freq frequency"
_COUNT_NAME = re.compile(rf"n|(?:.*[\W_])?(?:{_COUNT_WORDS.replace(' ', '|')})", re.IGNORECASE)
_AGE_NAME = re.compile(r"(?:patient|victim|case)?[\W_]*(?:age|alter|edad|âge)(?:[\W_]*(?:in )?y\w*\W*)?", re.IGNORECASE)
_MINUTE = HOUR // 60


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
    choose = option("period")
    if not parts:
        raise DataError(
            f"counting rows needs their dates, but none of the columns {listing(table.titles)} has any; "
            f"see {choose} and {option('date_format')}"
        )
    free = [column for column in range(len(table.names)) if column not in keys]
    filled = len(table.rows) - table.tally[Kind.EMPTY] - table.tally[Kind.MISSING]
    dated = [column for column in free if 2 * table.tally[Kind.PERIOD, column] > filled[column]]
    # A column that only gives the date's week or month is no other date.
    dated = [c for c in dated if c in parts.values() or role_of(table.names[c]) not in ("week", "month", "quarter")]
    if options.period is None and len(dated) > 1:
        titles = listing([table.titles[column] for column in dated])
        raise DataError(f"the columns {titles} all hold dates; say by which to count the rows with {choose}")
    for column in free if options.quantity is None else ():
        if _COUNT_NAME.fullmatch(table.names[column]) and (table.whole_numbers(column) > 1).any():
            title = table.titles[column]
            advice = f"to add that up instead, set {option('quantity', title)}"
            notes.append(f"each row was counted once, whatever its {quoted(title)}; {advice}")


def count_by(stamps: Index, rows: Ints, options: Options) -> tuple[Index, Ints, Events]:
    """Every period from the first event's to the last's, each stamp's place among them, and its `rows` as events."""
    unit, declared = str(options.count_rows), options.weeks or week_calendar_named(stamps.name)
    scale = week_scale(declared or "iso")
    own_unit, times = _times(stamps, scale.weeks)
    if UNITS.index(own_unit) > UNITS.index(unit) or (own_unit == "week" and unit != "week"):
        advice = f"; if other columns say more, name them all with {option('period')}"
        raise PeriodError(0, str(stamps[0]), f"is a {own_unit}, so the rows cannot be counted by {unit}{advice}")
    if unit in _MONTHS_IN:
        ordinals = months_of(times) // _MONTHS_IN[unit]
    else:
        ordinals = scale.week_of(times // DAY) if unit == "week" else times // _LONGEST[unit]
    check_limit(int(np.ptp(ordinals)) + 1, MAX_ROWS, f"the number of periods from {stamps[0]} to {stamps[-1]}")
    pandas, every = require("pandas"), np.arange(ordinals.min(), ordinals.max() + 2)  # and the one after the last
    if unit in _MONTHS_IN:
        edges = month_starts(every * _MONTHS_IN[unit])
        index = pandas.Index(every + EPOCH_YEAR) if unit == "year" else period_index(every, unit[0].upper())
        index = index.rename(unit)
    elif unit == "week":
        edges, index = scale.first_day(every) * DAY, named_for(scale.index(every), declared)
    else:
        edges = every * _LONGEST[unit]
        index = pandas.DatetimeIndex(edges.astype("M8[us]"), name=stamps.name or "date")
    tick = int(np.gcd.reduce(times, initial=HOUR)) if own_unit == "hour" else _LONGEST[own_unit]
    # Rows of the same minute, such as the lines of one order, are one sign that the list is running.
    signs = np.ones_like(rows) if tick <= _MINUTE else rows
    order = np.argsort(times)
    return index[:-1], ordinals - every[0], Events(times[order], signs[order], tick, edges)


def _times(stamps: Index, calendar: str) -> tuple[str, Ints]:
    """How finely the events are dated, and the time at which each stamp starts, in microseconds."""
    if stamps.dtype.kind == "M":
        times = microseconds(stamps.tz_localize(None))
        return "hour" if (times % DAY).any() else "day", times
    if (found := numbered(stamps)) is not None:
        keys, letter = found.keys, "W" if scale_of(stamps) else found.letter
    elif stamps.dtype.kind == "i" and are_years(np.asarray(stamps, dtype=float)):
        keys, letter = np.asarray(stamps) * YEAR + 1, "Y"
    else:
        raise PeriodError(0, str(stamps[0]), f"is not a date; name the dates' column with {option('period')}")
    times, lacking = starts_of(keys // YEAR, keys % YEAR, letter, calendar)
    advice = f" in the {calendar.upper()} calendar, see {option('weeks')}" if letter == "W" else ""
    refuse(lacking, stamps, f"is no {_UNITS_BY_LETTER[letter]} of that year{advice}")
    return _UNITS_BY_LETTER[letter], times
