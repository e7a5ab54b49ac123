"""The seasons that a calendar suggests."""

import re

from brinar.data.periods.indexes import DAY
from brinar.data.periods.scales import Durations, Moments, Scale, Spans, YearParts

_YEAR, _WEEK, _WORKING_WEEK = 365.25, 7, 5
# The days in each of pandas' periods, by the letters of its frequency. B, the working day, is apart.
_DAYS = {"Y": _YEAR, "A": _YEAR, "Q": _YEAR / 4, "M": _YEAR / 12, "W": _WEEK, "D": 1, "h": 1 / 24, "H": 1 / 24}
_DAYS |= {"min": 1 / 1440, "T": 1 / 1440, "s": 1 / 86_400, "S": 1 / 86_400}


def _from_days(days: float) -> list[float]:
    return [cycle / days for cycle in ((1, _WEEK) if days < 1 else (_WEEK, _YEAR) if days == 1 else (_YEAR,))]


def usual_cycles(scale: Scale, step: int) -> list[float]:
    """The rows in a year; for days, also in a week; and for parts of a day, in a day and a week. The shortest first."""
    letters = re.sub(r"^\d+|-.*", "", scale.freq) if isinstance(scale, Spans) else ""
    cycles: list[float] = []
    if isinstance(scale, YearParts):
        cycles = [(_YEAR / _WEEK if scale.weeks else scale.per_year) / step]
    elif letters == "B" or (isinstance(scale, Moments) and scale.unit == "weekday"):
        cycles = [_WORKING_WEEK / step, _YEAR * _WORKING_WEEK / _WEEK / step]
    elif letters in _DAYS:
        cycles = _from_days(_DAYS[letters] * step)
    elif isinstance(scale, Moments) and scale.unit == "month":
        cycles = [12 / step]
    elif isinstance(scale, Moments | Durations):
        cycles = _from_days(step / DAY)
    return [rounded for cycle in cycles if (rounded := round(float(cycle), 4)) >= 2]
