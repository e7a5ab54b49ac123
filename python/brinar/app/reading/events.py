"""Files with a row for each event: how to recognise them, and the period in which each event is counted."""

import re
from dataclasses import replace

import numpy as np

from brinar._extras import require
from brinar._limits import MAX_ROWS, check_limit
from brinar._typing import Index, Ints
from brinar._words import listing, quoted
from brinar.app.reading.coverage import Events
from brinar.app.reading.options import UNITS, Options, option
from brinar.app.reading.spellings import Kind
from brinar.app.reading.table import TextTable, are_years
from brinar.app.reading.weeks import YEAR, named_for, numbered, scale_of, week_scale
from brinar.data.names import role_of
from brinar.data.periods import DAY, EPOCH_YEAR, HOUR, PeriodError, period_index, week_calendar_named
from brinar.errors import DataError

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
    unit = str(options.count_rows)
    options = replace(options, weeks=options.weeks or week_calendar_named(stamps.name) or None)
    own_unit, times = _times(stamps, options)
    if UNITS.index(own_unit) > UNITS.index(unit) or (own_unit == "week" and unit != "week"):
        advice = f"; if other columns say more, name them all with {option('period')}"
        raise PeriodError(0, str(stamps[0]), f"is a {own_unit}, so the rows cannot be counted by {unit}{advice}")
    ordinals = _ordinals(times, options)
    first, last = int(ordinals.min()), int(ordinals.max())
    check_limit(last - first + 1, MAX_ROWS, f"the number of periods from {stamps[0]} to {stamps[-1]}")
    index = _index(np.arange(first, last + 1), stamps.name, options)
    tick = int(np.gcd.reduce(times, initial=HOUR)) if own_unit == "hour" else _LONGEST[own_unit]
    # Rows of the same minute, such as the lines of one order, are one sign that the list is running.
    signs = np.ones_like(rows) if tick <= _MINUTE else rows
    order = np.argsort(times)
    return (
        index,
        ordinals - first,
        Events(times[order], signs[order], tick, _starts(np.arange(first, last + 2), options)),
    )


def _calendar(options: Options) -> str:
    return options.weeks or "iso"


def _times(stamps: Index, options: Options) -> tuple[str, Ints]:
    """How finely the events are dated, and the time at which each stamp starts, in microseconds."""
    if stamps.dtype.kind == "M":
        times = stamps.tz_localize(None).to_numpy().astype("M8[us]").astype(np.int64)
        return ("hour", times) if (times % DAY).any() else ("day", times)
    found = numbered(stamps)
    if found is not None:
        years, parts = np.divmod(found.keys, YEAR)
        weekly = found.letter == "W" or scale_of(stamps) is not None
        unit = "week" if weekly else "quarter" if found.letter == "Q" else "month"
        scale = week_scale(_calendar(options))
        faulty = scale.lacks(years, parts) if weekly else (parts < 1) | (parts * _MONTHS_IN[unit] > 12)
        if faulty.any():
            advice = f" in the {scale.weeks.upper()} calendar, see {option('weeks')}" if weekly else ""
            raise PeriodError(int(faulty.argmax()), "", f"is no {unit} of that year{advice}")
        if weekly:
            return unit, scale.first_day(scale.year_starts(years) + parts - 1) * DAY
        months = (years - EPOCH_YEAR) * 12 + (parts - 1) * _MONTHS_IN[unit]
    elif stamps.dtype.kind == "i" and are_years(np.asarray(stamps, dtype=float)):
        unit, months = "year", (np.asarray(stamps) - EPOCH_YEAR) * 12
    else:
        raise PeriodError(0, str(stamps[0]), f"is not a date; name the dates' column with {option('period')}")
    return unit, months.astype("M8[M]").astype("M8[us]").astype(np.int64)


def _ordinals(times: Ints, options: Options) -> Ints:
    unit = str(options.count_rows)
    if unit in _MONTHS_IN:
        return times.astype("M8[us]").astype("M8[M]").astype(np.int64) // _MONTHS_IN[unit]
    return week_scale(_calendar(options)).week_of(times // DAY) if unit == "week" else times // _LONGEST[unit]


def _starts(ordinals: Ints, options: Options) -> Ints:
    unit = str(options.count_rows)
    if unit in _MONTHS_IN:
        return (ordinals * _MONTHS_IN[unit]).astype("M8[M]").astype("M8[us]").astype(np.int64)
    return week_scale(_calendar(options)).first_day(ordinals) * DAY if unit == "week" else ordinals * _LONGEST[unit]


def _index(ordinals: Ints, name: str | None, options: Options) -> Index:
    pandas, unit = require("pandas"), str(options.count_rows)
    if unit in ("hour", "day"):
        return pandas.DatetimeIndex(_starts(ordinals, options).astype("M8[us]"), name=name or "date")
    if unit == "week":
        return named_for(week_scale(_calendar(options)).index(ordinals), options.weeks or "")
    index = pandas.Index(ordinals + EPOCH_YEAR) if unit == "year" else period_index(ordinals, unit[0].upper())
    return index.rename(unit)
