"""Open calendars: the times at which a place is always closed are no periods."""

from __future__ import annotations

import re
from typing import Literal, TypeAlias

import numpy as np

from brinar._extras import require
from brinar._typing import Bools, Index, Ints
from brinar.data.periods.clocks import repeated_by_clocks, zone_of_days, zone_of_hours
from brinar.data.periods.detection import IrregularError, Reading, read_index
from brinar.data.periods.indexes import DAY, microseconds, refuse, time_zone, timestamps, zone_name
from brinar.data.periods.scales import Moments, Numbers, Spans
from brinar.data.periods.timetable import LAST_DAY, WEEK, Timetable

Calendar: TypeAlias = Literal["open", "full"] | None
CALENDARS = ("open", "full")
_FEWEST_CYCLES = 4  # weeks or months, over which a time must be absent to count as closed
_BY_CHANCE = 0.01  # the share of the closed times that scattered gaps may be expected to explain
_LEAST_FILLED = 0.6  # weekly dates that move to another weekday fill half of a timetable of both
_RARE = 0.25  # of the commonest opening's rows; an opening with no more is a stray date
_SAMPLE = np.timedelta64(120, "D")  # long enough to show every opening of an offset, despite its holidays
_CYCLES_OF_OFFSETS = dict.fromkeys(("BusinessDay", "CustomBusinessDay", "BusinessHour", "CustomBusinessHour"), "week")
_CYCLES_OF_OFFSETS |= dict.fromkeys(("SemiMonthBegin", "SemiMonthEnd"), "month")
_DAY_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_EPOCH_WEEKDAY = _DAY_NAMES.index("Thu")


def read_calendar(index: Index, calendar: Calendar, filled: Bools, notes: list[str]) -> Reading:
    """The index on the calendar that is asked for. `filled` marks the rows that hold a count."""
    if calendar == "full":
        return read_index(index)
    try:
        full = _declared(index) or read_index(index)
    except IrregularError:
        if (found := _without_a_step(index, filled)) is None:
            raise
        notes.append(f"{_described(found)}, so other times are taken as closed, and are no periods")
        return found
    if (found := _within(full, index, filled)) is None:
        return full
    if calendar is None:
        advice = "if the other times are closed, set calendar='open' / --calendar open, and they will be no periods"
        notes.append(f"{_described(found)}; {advice}")
        return full
    advice = "to keep them, set calendar='full' / --calendar full"
    notes.append(f"{_described(found)}, so other times are taken as closed, and are no periods; {advice}")
    # A timetable keeps the local clock, on which an hour comes twice even if the labels have a zone.
    repeated_by_clocks(timestamps(index[filled]).tz_localize(None), notes)
    return found


def _local(index: Index) -> tuple[Ints, Timetable]:
    """The times on the clock that the place keeps, and an empty timetable that writes them as the index does."""
    dates = timestamps(index)
    if zone_name(dates) in ("UTC", "0"):
        dates = dates.tz_convert(time_zone(zone_of_days(dates) or zone_of_hours(dates)))
    forms = {"string": "text", "integer": "integer", "date": "date"}
    form = forms.get(index.inferred_type, getattr(index, "unit", "us"))
    freq = index.freqstr if index.inferred_type == "period" else ""
    return microseconds(dates.tz_localize(None)), Timetable(zone=zone_name(dates), form=form, freq=freq)


def _declared(index: Index) -> Reading | None:
    """Dates whose `freq` is a timetable. It knows the holidays to come, and needs no four weeks to show it."""
    if index.inferred_type != "datetime64" or getattr(index, "freq", None) is None or index.freqstr == "B":
        return None
    if (cycle := _CYCLES_OF_OFFSETS.get(type(index.freq).__name__)) is None:
        return None
    first = index.min().tz_localize(None)
    sample = microseconds(require("pandas").date_range(first, first + _SAMPLE, freq=index.freq.base))
    times, blank = _local(index)
    scale = _without_holidays(blank.open_at(sample, cycle), index)
    ordinals, closed = scale.count(times)
    if closed.any() or (np.diff(ordinals) != index.freq.n).any():
        return None
    # Every fifth business day, for one, is a plain week, which needs no timetable.
    two_cycles = require("pandas").date_range(first, periods=2 * len(scale.openings) + 1, freq=index.freq)
    is_plain = not scale.holidays and not isinstance(read_index(two_cycles).scale, Numbers)
    return None if is_plain else Reading(scale, ordinals, abs(index.freq.n))


def _without_holidays(scale: Timetable, index: Index) -> Timetable:
    if not (holidays := getattr(getattr(index, "freq", None), "holidays", None)):
        return scale
    # A shift that runs past midnight belongs to the day on which it starts.
    start = getattr(index.freq, "start", ["00:00"])[0]
    days = np.array([f"{day}T{start}" for day in holidays], dtype="M8[us]")
    return scale.closed_on(days[days >= np.datetime64(index.min().date())].astype(np.int64))


def _length(ordinals: Ints, step: int = 1) -> int:
    return int(np.ptp(ordinals)) // step + 1


def _has_days_or_hours(reading: Reading) -> bool:
    scale = reading.scale
    if isinstance(scale, Moments):
        return scale.unit != "month" and reading.step <= DAY
    if isinstance(scale, Spans):
        return re.fullmatch(r"D|\d*(h|min)", scale.freq) is not None
    return isinstance(scale, Timetable)


def _within(full: Reading, index: Index, filled: Bools) -> Reading | None:
    """The timetable of dates that have a regular step, if some of their gaps are the same in every week."""
    rows = np.count_nonzero(filled)
    if not (rows and _has_days_or_hours(full)) or rows == (full_length := _length(full.ordinals[filled], full.step)):
        return None
    times, blank = _local(index)
    scale = _without_holidays(blank.open_at(times[filled], "week"), index)
    ordinals, closed = scale.count(times)
    length, openings = _length(ordinals[filled]), len(scale.openings)
    weeks = length / openings
    closings = round((full_length - length) / weeks)
    by_chance = (openings + closings) * max(1 - rows / length, 0) ** weeks
    # Where many times are seen only once, as at night among sparse events, others go unseen by luck.
    seen_once = np.count_nonzero(np.unique(times[filled] % WEEK, return_counts=True)[1] == 1)
    is_plain = closings > max(by_chance / _BY_CHANCE, 2 * (seen_once - 1))
    return Reading(scale, ordinals, 1, closed) if weeks >= _FEWEST_CYCLES and is_plain else None


def _without_a_step(index: Index, filled: Bools) -> Reading | None:
    """The timetable of dates that have no regular step, if they keep to one closely."""
    times, blank = _local(index)
    for cycle in ("week", "month"):
        scale = blank.open_at(times[filled], cycle)
        if not scale.is_valid():
            continue
        ordinals, closed = scale.count(times)
        places = ordinals % len(scale.openings)
        uses, cycles = np.bincount(places[filled]), _length(ordinals[filled]) / len(scale.openings)
        is_usual = uses > _RARE * uses.max()
        if cycles >= _FEWEST_CYCLES and is_usual.sum() > 1 and uses[is_usual].mean() > _LEAST_FILLED * cycles:
            refuse(filled & ~is_usual[places], index, f"is at a time of the {cycle} that hardly any other date has")
            return Reading(scale, ordinals, 1, closed)
    return None


def _described(found: Reading) -> str:
    scale = found.scale
    assert isinstance(scale, Timetable)
    days, times = np.divmod(scale.openings, DAY)
    if scale.cycle == "week":
        when = ", ".join(_DAY_NAMES[day] for day in np.unique((days + _EPOCH_WEEKDAY) % 7))
    else:
        when = f"days {', '.join('last' if day == LAST_DAY else str(day + 1) for day in np.unique(days))} of the month"
    if np.ptp(times) > 0:
        first, last = (str(np.datetime64(int(time), "us"))[11:16] for time in (times.min(), times.max()))
        when += f", at {len(days)} times a {scale.cycle} from {first} to {last} {scale.zone}".rstrip()
    return f"the counts fall only on {when}"
