"""A scale numbers every period it can name with an integer, its ordinal.

The scales' kinds and fields are also the saved format, so none may be renamed or change its meaning.
"""

import contextlib
import datetime
import re
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from brinar._extras import require
from brinar._typing import Bools, Index, Ints
from brinar.data.periods.indexes import (
    DAY,
    DIGITS,
    EPOCH_YEAR,
    MONTH_AND_YEAR,
    MONTH_NAMES,
    MONTH_NUMBERS,
    YEAR_AND_PART,
    PeriodError,
    holds_dates,
    matches,
    microseconds,
    months_of,
    period_index,
    refuse,
    time_zone,
    timestamps,
)

LARGEST_ORDINAL = 2**62
# ISO weeks start on Monday and MMWR weeks on Sunday; in both, week 1 holds 4 January.
_DAYS_FROM_WEEK_START_TO_EPOCH = {"iso": 3, "mmwr": 4}
WEEK_CALENDARS = tuple(_DAYS_FROM_WEEK_START_TO_EPOCH)


@dataclass(frozen=True, slots=True)
class Numbers:
    """Row numbers, or any other whole numbers."""

    kind: ClassVar[str] = "numbers"
    array: bool = False

    def is_valid(self) -> bool:
        return True

    def ordinals(self, index: Index, origin: int, step: int) -> Ints:
        refuse(~matches(DIGITS, index.astype(str).str.lstrip("-")), index, "is not a row number, as the data's are")
        return np.asarray(index.astype("int64"))

    def labels(self, ordinals: Ints) -> list[str]:
        return [str(number) for number in ordinals.tolist()]

    def index(self, ordinals: Ints) -> Index:
        return ordinals if self.array else require("pandas").Index(ordinals)


@dataclass(frozen=True, slots=True)
class YearParts:
    """A year and a running number within it, written as text or as one integer."""

    kind: ClassVar[str] = "year-parts"
    per_year: int = 12
    weeks: str = ""  # "iso" or "mmwr" where some years have a 53rd week
    separator: str = "-"
    style: str = "padded"

    def is_valid(self) -> bool:
        styles = ("padded", "plain", "integer", *(("short-name", "long-name") if self.per_year == 12 else ()))
        weeks = ("", "iso", "mmwr") if self.per_year == 52 else ("",)
        return 1 <= self.per_year <= 53 and self.weeks in weeks and self.style in styles and len(self.separator) <= 2

    def year_starts(self, years: Ints) -> Ints:
        if not self.weeks:
            return years * self.per_year
        fourth_of_january = (years - EPOCH_YEAR).astype("M8[Y]").astype("M8[D]").astype(np.int64) + 3
        return self.week_of(fourth_of_january)

    def week_of(self, days: Ints) -> Ints:
        """The ordinal of the ISO or MMWR week that holds each day, counted from the epoch."""
        return (days + _DAYS_FROM_WEEK_START_TO_EPOCH[self.weeks]) // 7

    def first_day(self, weeks: Ints) -> Ints:
        return weeks * 7 - _DAYS_FROM_WEEK_START_TO_EPOCH[self.weeks]

    def lacks(self, years: Ints, parts: Ints) -> Bools:
        return (parts < 1) | (parts > self.year_starts(years + 1) - self.year_starts(years))

    def ordinals(self, index: Index, origin: int, step: int) -> Ints:
        if self.per_year == 1 and not holds_dates(index):
            return Numbers().ordinals(index, origin, step)
        if holds_dates(index):
            times = microseconds(timestamps(index).tz_localize(None))
            if self.weeks:
                return self.week_of(times // DAY)
            refuse(np.full(len(index), 12 % self.per_year != 0), index, "is a date, but the data's periods are not")
            return (months_of(times) + EPOCH_YEAR * 12) // (12 // self.per_year)
        years, parts, written = split_years(index)
        marked = {"Q": 4, "M": 12, "W": 52}.get(written.separator[-1:].upper(), 12 if "name" in written.style else 0)
        other_kind = marked not in (0, min(self.per_year, 52))
        refuse(self.lacks(years, parts) | other_kind, index, "is not on the data's calendar")
        return self.year_starts(years) + parts - 1

    def labels(self, ordinals: Ints) -> list[str]:
        years = ordinals // self.per_year
        if self.weeks:
            midweek = self.first_day(ordinals) + 3
            years = midweek.astype("M8[D]").astype("M8[Y]").astype(np.int64) + EPOCH_YEAR
        pairs = zip(years.tolist(), (ordinals - self.year_starts(years) + 1).tolist(), strict=True)
        if self.per_year == 1:
            return [str(year) for year, _ in pairs]
        if "name" in self.style:
            letters = 3 if self.style == "short-name" else None
            return [f"{MONTH_NAMES[part - 1][:letters]}{self.separator}{year}" for year, part in pairs]
        digits = 1 if self.style == "plain" else 2
        return [f"{year:04}{self.separator}{part:0{digits}}" for year, part in pairs]

    def index(self, ordinals: Ints) -> Index:
        return require("pandas").Index(self.labels(ordinals), dtype="int64" if self.style == "integer" else None)


@dataclass(frozen=True, slots=True)
class Spans:
    """The periods of a pandas PeriodIndex."""

    kind: ClassVar[str] = "spans"
    freq: str = "M"

    def is_valid(self) -> bool:
        return re.fullmatch(r"\d{0,9}[A-Za-z]{1,3}(-[A-Z]{3})?", self.freq) is not None

    def ordinals(self, index: Index, origin: int, step: int) -> Ints:
        pandas = require("pandas")
        dtype = pandas.PeriodDtype(self.freq)
        if index.dtype == dtype:
            return np.asarray(index.asi8)
        if holds_dates(index):
            return np.asarray(timestamps(index).tz_localize(None).to_period(dtype.freq).asi8)
        ordinals = np.empty(len(index), dtype=np.int64)
        for row, label in enumerate(index.astype(str)):
            try:
                ordinals[row] = pandas.Period(label.partition("/")[0] if "W" in self.freq else label, self.freq).ordinal
            except (ValueError, OverflowError):
                raise PeriodError(row, label, "is not on the data's calendar") from None
        return ordinals

    def labels(self, ordinals: Ints) -> list[str]:
        return list(self.index(ordinals).astype(str))

    def index(self, ordinals: Ints) -> Index:
        return period_index(ordinals, self.freq)


@dataclass(frozen=True, slots=True)
class Moments:
    """Dates and times, counted in months, or in microseconds of the local clock or of UTC."""

    kind: ClassVar[str] = "moments"
    unit: str = "clock"
    day: str = ""  # for months: "1" to "31" (the last day of a shorter month), or a rule
    time: int = 0  # of day, for months
    zone: str = ""
    form: str = "us"  # a timestamp's resolution, or what stands in for timestamps

    def is_valid(self) -> bool:
        days = (*map(str, range(1, 32)), "first-weekday", "last-weekday", "middle") if self.unit == "month" else ("",)
        return (
            self.unit in ("month", "clock", "utc")
            and self.day in days
            and 0 <= self.time < DAY
            and self.form in ("s", "ms", "us", "ns", "date", "text", "integer")
        )

    def count(self, dates: Index) -> tuple[Ints, Bools]:
        """The ordinal at or near each date, and whether the date misses it."""
        times = microseconds(dates if self.unit == "utc" else dates.tz_localize(None))
        ordinals = months_of(times) if self.unit == "month" else times
        slack = 2 * DAY if self.day == "middle" else 0
        return ordinals, np.abs(self._times(ordinals) - times) > slack

    def _times(self, ordinals: Ints) -> Ints:
        if self.unit in ("clock", "utc"):
            return ordinals
        first = ordinals.astype("M8[M]").astype("M8[D]")
        last = (ordinals + 1).astype("M8[M]").astype("M8[D]") - np.timedelta64(1, "D")
        if self.day == "first-weekday":
            days = np.busday_offset(first, 0, roll="forward")
        elif self.day == "last-weekday":
            days = np.busday_offset(last, 0, roll="backward")
        else:
            days = np.minimum(first + np.timedelta64(14 if self.day == "middle" else int(self.day) - 1, "D"), last)
        return np.asarray(days.astype(np.int64) * DAY + self.time)

    def ordinals(self, index: Index, origin: int, step: int) -> Ints:
        if self.unit == "month" and not holds_dates(index):
            # "2015", "2015Q1" or "2015-01" names the one date of the calendar that falls within it.
            label = str(index[0]).upper()
            per_year = 1 if len(label) == 4 else 4 if "Q" in label else 12
            width = 12 // per_year
            first = YearParts(per_year).ordinals(index, origin, step) * width - EPOCH_YEAR * 12
            return first + (origin - first) % width if width <= step else first
        dates = timestamps(index)
        if self.zone and dates.tz is not None:
            dates = dates.tz_convert(time_zone(self.zone))
        elif self.zone and self.unit == "utc":
            dates = dates.tz_localize(time_zone(self.zone), ambiguous="NaT", nonexistent="NaT")
            refuse(dates.isna(), index, "needs a UTC offset, as the clocks change then")
        if self.unit == "month" and hasattr(index, "to_timestamp") and index.freqstr[0] in "MQY":
            first = months_of(microseconds(dates.tz_localize(None)))
            return first + (origin - first) % min({"M": 1, "Q": 3, "Y": 12}[index.freqstr[0]], step)
        ordinals, missed = self.count(dates)
        refuse(missed, index, "is not on the data's calendar")
        return ordinals

    def dates(self, ordinals: Ints) -> Index:
        dates = require("pandas").DatetimeIndex(self._times(ordinals).astype("M8[us]"))
        if not self.zone:
            return dates
        if self.unit == "utc":
            return dates.tz_localize("UTC").tz_convert(time_zone(self.zone))
        summer_time = np.ones(len(dates), dtype=bool)
        return dates.tz_localize(time_zone(self.zone), ambiguous=summer_time, nonexistent="shift_forward")

    def labels(self, ordinals: Ints) -> list[str]:
        if self.unit == "utc":
            return list(self.dates(ordinals).astype(str))
        times = self._times(ordinals)
        shown: Literal["us", "s", "D"] = "us" if (times % 1_000_000).any() else "s" if (times % DAY).any() else "D"
        return [label.replace("T", " ") for label in np.datetime_as_string(times.astype("M8[us]"), shown).tolist()]

    def index(self, ordinals: Ints) -> Index:
        pandas = require("pandas")
        if self.form == "text":
            return pandas.Index(self.labels(ordinals))
        dates = self.dates(ordinals)
        if self.form == "integer":
            return (dates.year * 10_000 + dates.month * 100 + dates.day).astype("int64")
        if self.form == "date" and not (dates.year > datetime.MAXYEAR).any():
            return pandas.Index(dates.date)
        # Nanoseconds run out in 2262; later dates stay in microseconds.
        with contextlib.suppress(pandas.errors.OutOfBoundsDatetime):
            dates = dates.as_unit("us" if self.form == "date" else self.form)
        return pandas.DatetimeIndex(dates, freq="infer")


@dataclass(frozen=True, slots=True)
class Durations:
    """Times since some start, in microseconds."""

    kind: ClassVar[str] = "durations"

    def is_valid(self) -> bool:
        return True

    def ordinals(self, index: Index, origin: int, step: int) -> Ints:
        refuse(np.full(len(index), index.dtype.kind != "m"), index, "is not a duration, as the data's periods are")
        return microseconds(index)

    def labels(self, ordinals: Ints) -> list[str]:
        return list(self.index(ordinals).astype(str))

    def index(self, ordinals: Ints) -> Index:
        return require("pandas").TimedeltaIndex(ordinals.astype("m8[us]"))


def split_years(index: Index) -> tuple[Ints, Ints, YearParts]:
    """The years and running numbers in labels such as 1995-01, 2007-W05 or Jan 1995, and how they are written."""
    years, parts, separators, widths = [], [], [], set()
    named = False
    for row, label in enumerate(str(label).strip() for label in index.tolist()):
        if match := YEAR_AND_PART.fullmatch(label):
            year, separator, part = match.groups()
        elif match := MONTH_AND_YEAR.fullmatch(label):
            part, separator, year = match.groups()
            named = True
        else:
            raise PeriodError(row, label, "is not written like the data's other periods")
        years.append(int(year))
        parts.append(int(part) if part.isdigit() else MONTH_NUMBERS[part.lower()])
        separators.append(separator)
        widths.add(len(part))
    style = ("long-name" if max(widths) > 3 else "short-name") if named else "plain" if 1 in widths else "padded"
    letters = np.array([separator.upper().strip("-/_ ") for separator in separators])
    refuse(letters != letters[0], index, "is not written like the data's other periods")
    written = YearParts(separator=separators[0], style="integer" if index.dtype.kind in "iu" else style)
    return np.array(years, dtype=np.int64), np.array(parts, dtype=np.int64), written
