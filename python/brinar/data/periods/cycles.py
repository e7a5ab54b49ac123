"""The seasons that a calendar suggests."""

import re

import numpy as np

from brinar.data.periods.indexes import DAY
from brinar.data.periods.kinds import Scale
from brinar.data.periods.scales import Durations, Moments, Spans, YearParts
from brinar.data.periods.timetable import Timetable

_YEAR = 365.25  # in days, as are the next two
_WEEK = 7
_WORKING_WEEK = 5
# The days in each of pandas' periods, by the letters of its frequency. B, the working day, is apart.
_DAYS = {"Y": _YEAR, "A": _YEAR, "Q": _YEAR / 4, "M": _YEAR / 12, "W": _WEEK, "D": 1, "h": 1 / 24, "H": 1 / 24}
_DAYS |= {"min": 1 / 1440, "T": 1 / 1440, "s": 1 / 86_400, "S": 1 / 86_400}


def _from_days(days: float) -> list[float]:
    return [cycle / days for cycle in ((1, _WEEK) if days < 1 else (_WEEK, _YEAR) if days == 1 else (_YEAR,))]


def _from_timetable(scale: Timetable) -> list[float]:
    rows = len(scale.openings)
    if scale.cycle == "month":
        return [rows, 12 * rows]
    days, times = np.divmod(scale.openings, DAY)
    # Each holiday shifts the rows against the week, but not against the day.
    week: list[float] = [] if scale.holidays else [rows]
    if len(set(days)) == rows:
        per_year = rows * _YEAR / _WEEK
        years = np.ptp(scale.holidays or [0]) // per_year + 1
        return [*week, per_year - len(scale.holidays) / years]
    per_day = len(set(times))
    has_like_days = per_day < rows and np.array_equal(times, np.roll(times, per_day))
    return [per_day, *week] if has_like_days else week


def usual_cycles(scale: Scale, step: int) -> list[float]:
    """The rows in a year; for days, also in a week; and for parts of a day, in a day and a week. The shortest first."""
    letters = re.sub(r"^\d+|-.*", "", scale.freq) if isinstance(scale, Spans) else ""
    cycles: list[float] = []
    if isinstance(scale, YearParts):
        cycles = [(_YEAR / _WEEK if scale.weeks else scale.per_year) / step]
    elif isinstance(scale, Timetable):
        cycles = [cycle / step for cycle in _from_timetable(scale)]
    elif letters == "B":
        cycles = [_WORKING_WEEK / step, _YEAR * _WORKING_WEEK / _WEEK / step]
    elif letters in _DAYS:
        cycles = _from_days(_DAYS[letters] * step)
    elif isinstance(scale, Moments) and scale.unit == "month":
        cycles = [12 / step]
    elif isinstance(scale, Moments | Durations):
        cycles = _from_days(step / DAY)
    return [rounded for cycle in cycles if (rounded := round(float(cycle), 4)) >= 2]
