"""From the fields of written periods, or from numbers that stand for dates, to dates or to parts of years."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from brinar._extras import require
from brinar._typing import Bools, Floats, Index, Ints
from brinar.data.names import role_of
from brinar.data.periods.indexes import DAY, EPOCH_YEAR, microseconds, months_of
from brinar.data.periods.spellings import ABSENT, Fields, fields_of

_EXCEL_EPOCH = np.datetime64("1899-12-30", "us")
_EXCEL_EPOCH_1904 = np.datetime64("1904-01-01", "us")
_EXCEL_DAYS = (10_000, 80_000)  # 1927 to 2119
_UNIX_SECONDS = (3e8, 4.2e9)  # 1979 to 2103
_PACKED_TIMES = (1900e10, 2100e10)  # as in 20240111090000
_DAYS_TO_TRUST = 8  # fewer counts could fall on one day of the week by chance
_SECONDS_IN_A_DAY = 86_400
_WESTMOST = -12 * 3600  # the offset of the zone that is furthest behind UTC
_QUARTER_HOUR = 900  # in seconds; every zone is a whole number of them from UTC
_EARLIEST_MIDNIGHT = 13 * 3600  # in seconds; noon in UTC is more likely just noon
_FULLER_BY = 4  # how many times fuller its calendar must be for one order of day and month to win
_LEAST_FULLNESS = 1 / 3  # office hours fill about this much, and scattered events less


class Dates(NamedTuple):
    values: Index  # one for each text
    valid: Bools


class Parts(NamedTuple):
    """Periods that are written as a year and a number within it."""

    years: Ints
    numbers: Ints
    letter: str  # "M", "Q", "W", or nothing if the texts do not say
    valid: Bools


def _lie_within(numbers: Floats, limits: tuple[float, float]) -> bool:
    return len(numbers) > 0 and bool(limits[0] <= numbers.min() and numbers.max() <= limits[1])


def dates_of_numbers(
    numbers: Floats, name: str, *, promised: bool = False, from_1904: bool = False
) -> tuple[Index, str] | None:
    """The dates that a column's numbers stand for, and words for how they do.

    Unless dates are `promised`, they must be spaced as neither counts nor row numbers are.
    """
    distinct, named = np.unique(numbers), role_of(name) == "date"
    if not (promised or len(distinct) >= (3 if named else _DAYS_TO_TRUST)):
        return None
    if _lie_within(distinct, _EXCEL_DAYS):
        epoch = _EXCEL_EPOCH_1904 if from_1904 else _EXCEL_EPOCH
        dates = require("pandas").DatetimeIndex(epoch + minutes_in(numbers).astype("m8[m]"))
        return (dates, "Excel's day numbers") if promised or _step_like_days(dates.unique(), name) else None
    if any(_lie_within(distinct * scale, _PACKED_TIMES) for scale in (1, 100, 10_000)):
        dates, valid = dates_in(fields_of([f"{number:.0f}" for number in numbers]))[0]
        if valid.all():
            return dates, "dates with their times"
    is_likely = (promised or named) and (np.diff(distinct) != 1).any()  # row numbers may be large too
    for seconds in (numbers / 1000**power for power in range(4)):
        if _lie_within(seconds, _UNIX_SECONDS) and (is_likely or not (seconds.round() % _QUARTER_HOUR).any()):
            texts = np.datetime_as_string(seconds.round().astype("M8[s]"), timezone="UTC").tolist()
            return dates_in(fields_of(texts))[0].values, "Unix times, in UTC"
    return None


def minutes_in(days: Floats) -> Floats:
    """A fraction of a day is seldom saved with enough digits to give its second, and at times not even its minute."""
    hours = np.round(days * 24)
    are_hours = any(
        np.allclose(np.round(hours / 24, digits), days, rtol=0, atol=1e-9, equal_nan=True) for digits in (2, 3)
    )
    return 60 * hours if are_hours else np.round(days * 24 * 60)


def _step_like_days(dates: Index, name: str) -> bool:
    steps = np.diff(np.sort(microseconds(dates)))
    # Row numbers rise by 1 too, so days need a name. The share allows for weekends and nights.
    if len(steps) and np.mean(steps <= DAY) > 0.75:
        return role_of(name) == "date" or "date" in name.lower() or np.mean(steps == DAY // 24) > 0.75
    are_regular = dates.day_of_week.nunique() == 1 or dates.day.nunique() == 1 or dates.is_month_end.all()
    return len(steps) > 1 and bool(are_regular)


def _are_dates(fields: Fields) -> Bools:
    return np.asarray((fields["day"] != ABSENT) | (fields["one"] != ABSENT))


def parts_in(fields: Fields) -> Parts | None:
    """The months, quarters or weeks that most texts are, or None if most are dates."""
    is_date = _are_dates(fields)
    forms = {"": fields["part"], "M": np.where(is_date, ABSENT, fields["month"])}
    forms |= {"Q": fields["quarter"], "W": fields["week"]}
    frequency = {letter: int((numbers != ABSENT).sum()) for letter, numbers in forms.items()}
    # A spreadsheet turns a month that was typed again into its first day.
    typed_months = frequency["M"] > 0 and (fields["day"][is_date] == 1).all()
    if is_date.sum() > sum(frequency.values()) and not typed_months:
        return None
    letter = max(frequency, key=frequency.__getitem__) or ("M" if frequency["M"] else "")
    numbers = np.where(forms[letter] == ABSENT, forms[""], forms[letter])
    if letter in ("", "M"):
        numbers = np.where(fields["day"] == 1, fields["month"], numbers)
    return Parts(fields["year"], numbers, letter, (numbers != ABSENT) & (fields["year"] > 0))


def may_be_days_without_years(fields: Fields) -> bool:
    """Whether "Jan-01", "Jan-02" and so on run as days do, and may not be the Januaries of 2001 and 2002."""
    digits, months = fields["short_year"], fields["month"]
    if len(digits) < 3 or digits.min() < 1 or digits.max() > 31 or months.min() == ABSENT or _are_dates(fields).any():
        return False
    steps = np.diff(31 * months + digits)
    days_apart = np.minimum(steps % (12 * 31), -steps % (12 * 31))
    # Months that run on from December to January under the same digits have no year either.
    turns_the_year = np.ptp(digits) == 0 and np.abs(np.diff(months)).max() == 11 and (days_apart == 31).all()
    return bool(turns_the_year or (0 < np.median(days_apart) < 28 and days_apart.max() <= 2 * 31))


def dates_in(fields: Fields, dayfirst: bool | None = None, as_written: bool = False) -> list[Dates]:
    """The one reading of these dates, or else two: with the day first, and with the month first.

    `as_written` keeps local times, so that an event stays on its own day.
    """
    either = fields["one"] != ABSENT

    def reading(day: str, month: str) -> Dates:
        months, days = np.where(either, fields[month], fields["month"]), np.where(either, fields[day], fields["day"])
        return _assembled(fields, months, days, as_written)

    if dayfirst is not None or not either.any():
        return [reading("one", "other") if dayfirst else reading("other", "one")]
    by_day, by_month = reading("one", "other"), reading("other", "one")
    if by_day.valid.sum() != by_month.valid.sum():
        return [max(by_day, by_month, key=lambda dates: int(dates.valid.sum()))]
    return [by_day, by_month] if (by_day.values != by_month.values)[by_day.valid].any() else [by_day]


def evenly_spaced(readings: list[Dates]) -> Dates | None:
    """The one of two readings that spaces the dates evenly, if only one does.

    The first of each month, read the other way, is twelve days in each January and nothing in between.
    """
    worse, better = sorted(readings, key=_fullness)
    return better if _fullness(better) > max(_FULLER_BY * _fullness(worse), _LEAST_FULLNESS) else None


def _fullness(dates: Dates) -> float:
    """The share of their calendar that these dates fill."""
    distinct = dates.values[dates.valid].unique()
    times = np.sort(microseconds(distinct))
    if len(times) < 2:
        return 1
    if distinct.day.nunique() == 1 and len(np.unique(months_of(times))) == len(times):
        times = months_of(times)
    return float(len(times) / (np.ptp(times) / np.gcd.reduce(np.diff(times)) + 1))


def _or_zero(fields: Fields, name: str) -> Ints:
    return np.maximum(fields[name], 0) if name in fields else np.zeros(1, dtype=np.int64)


def seconds_in(fields: Fields) -> tuple[Ints, Bools]:
    """The time of day in each text, which is 0 if it has none, and whether a clock can show it."""
    hour, minute, second = (_or_zero(fields, name) for name in ("hour", "minute", "second"))
    half = fields["half"]
    if "end_half" in fields:
        # 9-10am starts in the same half of the day as it ends, and 11-12pm in the other.
        implied = fields["end_half"] ^ (hour % 12 > fields["end_hour"] % 12)
        half = np.where((half == ABSENT) & (fields["end_half"] != ABSENT), implied, half)
    hour = np.where(half == ABSENT, hour, hour % 12 + 12 * half)
    return (hour * 60 + minute) * 60 + second, (hour <= 24) & (minute < 60) & (second < 60)


def utc_offsets(fields: Fields, seconds: Ints) -> Ints | None:
    """The seconds ahead of UTC, if any are written. What keeps pace with the clock, as in 09:00-10:00, ends a span."""
    if "offset" not in fields:
        return None
    minutes = _or_zero(fields, "offset_hour") * 60 + _or_zero(fields, "offset_minute")
    offsets = np.broadcast_to((1 - 2 * _or_zero(fields, "sign")) * minutes * 60, seconds.shape)
    written = fields["offset"] != ABSENT
    lengths = (seconds + offsets)[written] % _SECONDS_IN_A_DAY
    keeps_pace = np.ptp(offsets[written]) > 0 and offsets.max() <= 0 and np.mean(lengths == np.median(lengths)) > 0.9
    return None if keeps_pace or offsets.min() < _WESTMOST else offsets


def _assembled(fields: Fields, month: Ints, day: Ints, as_written: bool) -> Dates:
    months = ((fields["year"] - EPOCH_YEAR) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    seconds, valid = seconds_in(fields)
    valid &= (fields["year"] > 0) & (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
    offsets, zone = utc_offsets(fields, seconds), None
    # At one time of day throughout, these are local days whatever summer time does to the offset.
    if offsets is not None and not as_written and len(np.unique(seconds[valid])) > 1:
        seconds, zone = seconds - offsets, "UTC"
        valid &= fields["offset"] != ABSENT
    elif offsets is not None and not offsets.any() and _are_eves_of_months(days[valid], seconds[valid]):
        days, seconds = days + np.timedelta64(1, "D"), np.zeros_like(seconds)
    times = days.astype("M8[us]") + (seconds * 1_000_000 + _or_zero(fields, "fraction")).astype("m8[us]")
    return Dates(require("pandas").DatetimeIndex(times, tz=zone), valid)


def _are_eves_of_months(days: NDArray[np.datetime64], seconds: Ints) -> bool:
    """Whether these times in UTC are the midnights that start months, somewhere east of Greenwich."""
    last_days = (days + np.timedelta64(1, "D")).astype("M8[M]") > days.astype("M8[M]")
    return len(days) > 2 and bool((last_days & (seconds >= _EARLIEST_MIDNIGHT) & (seconds % _QUARTER_HOUR == 0)).all())
