"""The scale of a place that is open only at some times: it numbers those times, and passes over the others.

Its kind and fields are part of the saved format, like those of the other scales.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from brinar._extras import require
from brinar._typing import Bools, Index, Ints
from brinar.data.periods.indexes import DAY, month_starts, months_of, refuse
from brinar.data.periods.scales import Moments

WEEK = 7 * DAY
CLOSED_TIME = "is not on the data's calendar, which is closed then"
LAST_DAY = 30  # counted from 0, it stands for the last day of any month
_SHORTEST_MONTH = 28
_WEEKDAYS = (0, 1, 4, 5, 6)  # weeks are counted from the epoch, a Thursday


def _split_cycles(times: Ints, cycle: str) -> tuple[Ints, Ints]:
    """The week or month that holds each time, and how far into it the time lies."""
    if cycle == "week":
        return times // WEEK, times % WEEK
    months = months_of(times)
    is_last_day = months_of(times + DAY) > months
    return months, np.where(is_last_day, LAST_DAY * DAY + times % DAY, times - month_starts(months))


@dataclass(frozen=True, slots=True)
class Timetable:
    """The same times of the local clock in every week, or in every month."""

    kind: ClassVar[str] = "timetable"
    cycle: str = "week"
    openings: tuple[int, ...] = ()  # how far into the cycle each period starts, in microseconds
    holidays: tuple[int, ...] = ()  # the openings that do not take place, numbered as if all did
    zone: str = ""
    form: str = "us"  # as for `Moments`
    freq: str = ""  # of a PeriodIndex, if the data had one

    @staticmethod
    def of_weekdays(time: int, zone: str, form: str) -> Timetable:
        return Timetable("week", tuple(day * DAY + time for day in _WEEKDAYS), (), zone, form)

    @property
    def clock(self) -> Moments:
        """The scale that has the closed times too."""
        return Moments(zone=self.zone, form=self.form)

    @property
    def tick(self) -> int:
        """The longest step, up to a day, at which the clock meets every opening."""
        return int(np.gcd.reduce([DAY, *np.diff(self.openings).tolist()]))

    def is_valid(self) -> bool:
        days = range(7) if self.cycle == "week" else (*range(_SHORTEST_MONTH - 1), LAST_DAY)
        in_order = all(list(numbers) == sorted(set(numbers)) for numbers in (self.openings, self.holidays))
        in_cycle = bool(self.openings) and all(opening // DAY in days for opening in self.openings)
        return self.cycle in ("week", "month") and in_order and in_cycle and self.clock.is_valid()

    def open_at(self, times: Ints, cycle: str) -> Timetable:
        """With an opening wherever in the cycle one of these times lies."""
        return replace(self, cycle=cycle, openings=tuple(np.unique(_split_cycles(times, cycle)[1]).tolist()))

    def closed_on(self, days: Ints) -> Timetable:
        """With no periods in the 24 hours from each of these times."""
        spans = zip(self.count(days)[0].tolist(), self.count(days + DAY)[0].tolist(), strict=True)
        return replace(self, holidays=tuple(sorted({number for span in spans for number in range(*span)})))

    def count(self, times: Ints) -> tuple[Ints, Bools]:
        """The ordinal at or after each time of the local clock, and whether the place is closed at that time."""
        cycles, offsets = _split_cycles(times, self.cycle)
        numbers = cycles * len(self.openings) + np.searchsorted(self.openings, offsets)
        ordinals = numbers - np.searchsorted(self.holidays, numbers)
        return ordinals, self.times(ordinals) != times

    def ordinals(self, index: Index, origin: int, step: int) -> Ints:
        ordinals, closed = self.count(self.clock.ordinals(index, origin, step))
        refuse(closed, index, CLOSED_TIME)
        return ordinals

    def times(self, ordinals: Ints) -> Ints:
        after_holidays = np.array(self.holidays, dtype=np.int64) - np.arange(len(self.holidays))
        cycles, places = np.divmod(ordinals + np.searchsorted(after_holidays, ordinals, "right"), len(self.openings))
        offsets = np.array(self.openings, dtype=np.int64)[places]
        if self.cycle == "week":
            return np.asarray(cycles * WEEK + offsets)
        last_days = month_starts(cycles + 1) - DAY + offsets % DAY
        return np.asarray(np.minimum(month_starts(cycles) + offsets, last_days))

    def labels(self, ordinals: Ints) -> list[str]:
        if self.freq:
            return list(self.index(ordinals).astype(str))
        if self.zone and self.tick < DAY:
            return list(self.clock.dates(self.times(ordinals)).astype(str))
        return self.clock.labels(self.times(ordinals))

    def index(self, ordinals: Ints) -> Index:
        if self.form == "text":
            return require("pandas").Index(self.labels(ordinals))
        index = self.clock.index(self.times(ordinals))
        if self.freq:
            return index.to_period(self.freq)
        # pandas would give any eight hours a day the `freq` of its own business hours, from nine to five.
        return index if self.tick == DAY else require("pandas").DatetimeIndex(index, freq=None)
