"""Which periods of a calendar some labels name, whatever their spelling, unit or zone.

A label is an instant, or a span such as a month. It names the period that holds it, or the calendar's one date within
it. What could mean either of two periods is refused.
"""

import re
from typing import NamedTuple

import numpy as np

from brinar._extras import require
from brinar._typing import Bools, Index, Ints
from brinar.data.periods.clocks import zone_of_days
from brinar.data.periods.indexes import (
    DAY,
    DIGITS,
    EPOCH_YEAR,
    holds_dates,
    matches,
    microseconds,
    months_of,
    period_index,
    refuse,
    time_zone,
    timestamps,
    week_calendar_named,
)
from brinar.data.periods.kinds import Scale
from brinar.data.periods.scales import Moments, Spans, YearParts, split_years
from brinar.data.periods.timetable import Timetable

_OFF_THE_CALENDAR = "is not on the data's calendar"
_HAS_UTC_OFFSET = re.compile(r":\d\d(Z|\+00:?00)$")
_SHORTEST_MONTH = 28 * DAY
_LONGEST_MONTH = 31 * DAY


class Grid(NamedTuple):
    """The periods of a scale from `origin` on, `step` apart. `name` is that of the data's index."""

    scale: Scale
    origin: int = 0
    step: int = 1
    name: str | None = None


def matched_ordinals(grid: Grid, index: Index) -> tuple[Ints, Bools]:
    """The ordinal that each label names, and whether it names a closed time instead."""
    scale = grid.scale
    if isinstance(scale, Timetable):
        return scale.count(_of_labels(Grid(scale.clock, scale.openings[0], scale.tick), index))
    return _of_labels(grid, index), np.zeros(len(index), dtype=bool)


def _of_labels(grid: Grid, index: Index) -> Ints:
    scale = grid.scale
    if not isinstance(scale, YearParts | Spans | Moments) or (isinstance(scale, Spans) and _freq(index) == scale.freq):
        return scale.ordinals(index, grid.origin, grid.step)
    if not holds_dates(index):
        if isinstance(scale, YearParts):
            return scale.ordinals(index, grid.origin, grid.step)
        index = _numbered_spans(grid, index)
    return _of_spans(grid, index) if _freq(index) else _of_instants(grid, index)


def _freq(index: Index) -> str:
    return str(index.freqstr) if hasattr(index, "to_timestamp") else ""


def _length(grid: Grid) -> float:
    """About how many microseconds lie between two periods."""
    scale = grid.scale
    if isinstance(scale, YearParts):
        return 365.25 * DAY / scale.per_year
    if isinstance(scale, Moments):
        return grid.step * (365.25 * DAY / 12 if scale.unit == "month" else 1)
    starts = scale.index(grid.origin + grid.step * np.arange(2)).to_timestamp()
    return float(np.diff(microseconds(starts))[0])


def is_yearly(grid: Grid) -> bool:
    return isinstance(grid.scale, YearParts | Spans | Moments) and _length(grid) >= 365 * DAY


def _own_freq(grid: Grid, letter: str) -> str:
    """Beside financial years or quarters, "2020Q1" is one of those."""
    own = grid.scale.freq.lstrip("0123456789") if isinstance(grid.scale, Spans) else ""
    return own if own.startswith(f"{letter}-") else letter


def _numbered_spans(grid: Grid, index: Index) -> Index:
    """Years, or numbered parts of years, as pandas periods. A bare number is a part as long as the calendar's."""
    if matches(DIGITS, index).all() and len(str(index[0]).strip()) == len("2020"):
        return period_index(np.asarray(index.astype("int64")) - EPOCH_YEAR, _own_freq(grid, "Y"))
    years, parts, written = split_years(index)
    usual = {1: "W", 4: "M", 13: "Q"}.get(round(_length(grid) / (7 * DAY)), "")
    letter = "M" if "name" in written.style else written.separator.upper().strip("-/_ ") or usual
    refuse(np.full(len(index), not letter), index, _OFF_THE_CALENDAR)
    if letter != "W":
        per_year = 12 if letter == "M" else 4
        refuse((parts < 1) | (parts > per_year), index, _OFF_THE_CALENDAR)
        return period_index((years - EPOCH_YEAR) * per_year + parts - 1, _own_freq(grid, letter))
    ends_on_saturday = isinstance(grid.scale, Spans) and grid.scale.freq.endswith("SAT")
    calendar = (
        week_calendar_named(index.name) or week_calendar_named(grid.name) or ("mmwr" if ends_on_saturday else "iso")
    )
    weeks, last_day = YearParts(52, calendar), "SAT" if calendar == "mmwr" else "SUN"
    refuse(weeks.lacks(years, parts), index, _OFF_THE_CALENDAR)
    # Day 7n from 1970, a Thursday, lies in week n of both calendars.
    thursdays = (7 * (weeks.year_starts(years) + parts - 1)).astype("M8[D]")
    return require("pandas").DatetimeIndex(thursdays).to_period(f"W-{last_day}")


def _as_dates(times: Ints) -> Index:
    return require("pandas").DatetimeIndex(times.astype("M8[us]"))


def _of_spans(grid: Grid, index: Index) -> Ints:
    scale, origin, step, _ = grid
    first, last = microseconds(index.to_timestamp()), microseconds((index + 1).to_timestamp()) - 1
    refuse(last - first > _length(grid) * _LONGEST_MONTH / _SHORTEST_MONTH, index, "is longer than the data's periods")
    if isinstance(scale, YearParts) and _freq(index)[0] in "QY":
        financial = np.full(len(index), not _freq(index).endswith("DEC"))
        refuse(financial, index, "is of a financial year, and the data's labels do not say when theirs ends")
    if not isinstance(scale, Moments):
        ordinals = scale.ordinals(_as_dates(first), origin, step)
        refuse(ordinals != scale.ordinals(_as_dates(last), origin, step), index, "lies in two of the data's periods")
        return ordinals
    if scale.unit == "utc" or (last - first < _SHORTEST_MONTH - 1).any() == (scale.unit == "month"):
        return _of_instants(grid, _as_dates(first))
    if scale.unit == "month":
        first, last = months_of(first), months_of(last)
    ordinals = first + (origin - first) % step
    refuse(ordinals > last, index, _OFF_THE_CALENDAR)
    return ordinals


def _local_times(dates: Index, index: Index, zone: str, time_of_day: int) -> Ints:
    """The clock times of instants that stand for whole days, in the zone in which they were meant."""
    if dates.tz is None:
        return microseconds(dates)
    own = dates.tz_convert(time_zone(zone)) if zone else dates
    for candidate, time in ((own, time_of_day), (dates, 0), (dates, time_of_day), (dates.tz_convert("UTC"), 0)):
        if ((times := microseconds(candidate.tz_localize(None))) % DAY == time).all():
            return times
    meant = zone_of_days(dates) or zone
    refuse(np.full(len(index), not meant), index, "may stand for either of two days; convert it to its own time zone")
    return microseconds(dates.tz_convert(time_zone(meant)).tz_localize(None))


def _of_instants(grid: Grid, index: Index) -> Ints:
    scale, origin, step, _ = grid
    dates = timestamps(index)
    if dates.tz is None and (microseconds(dates) % DAY).any() and _HAS_UTC_OFFSET.search(str(index[0])):
        dates = dates.tz_localize("UTC")  # and so perhaps the midnights of another zone
    if _length(grid) < DAY or (isinstance(scale, Moments) and scale.unit == "clock" and step % DAY):
        return scale.ordinals(dates, origin, step)
    if not isinstance(scale, Moments):
        return scale.ordinals(_as_dates(_local_times(dates, index, "", 0)), origin, step)
    if scale.unit == "utc":
        return scale.ordinals(dates, origin, step)
    time_of_day = origin % DAY if scale.unit == "clock" else scale.time
    times = _local_times(dates, index, scale.zone, time_of_day)
    if scale.zone in ("UTC", "0") and time_of_day:
        advice = "convert the data to its own time zone"
        refuse(times % DAY != time_of_day, index, f"may stand for either of two of the data's days; {advice}")
    days = _as_dates(times // DAY * DAY + time_of_day)
    ordinals, _ = scale.count(days)
    if scale.unit != "month":
        return ordinals
    # A period of several months may be labelled by its first day or by its last.
    starts, ends = scale.day in ("1", "first-weekday"), scale.day in ("31", "last-weekday")
    if starts and days.is_month_end.all():
        return ordinals - (step - 1)
    return ordinals + (step - 1) if ends and days.is_month_start.all() else ordinals
