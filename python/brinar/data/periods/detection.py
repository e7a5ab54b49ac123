"""Infer the scale and the step that an index is on."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from brinar._extras import require
from brinar._typing import Bools, Index, Ints
from brinar.data.periods.clocks import zone_of_days
from brinar.data.periods.indexes import (
    DAY,
    DIGITS,
    FIRST_YEAR,
    ISO_DATE,
    LAST_YEAR,
    MONTH_AND_YEAR,
    YEAR_AND_PART,
    PeriodError,
    matches,
    microseconds,
    plain_index,
    refuse,
    refuse_repeats,
    time_zone,
    timestamps,
    week_calendar_named,
    zone_name,
)
from brinar.data.periods.kinds import Scale
from brinar.data.periods.respelling import respelled
from brinar.data.periods.scales import LARGEST_ORDINAL, Durations, Moments, Numbers, Spans, YearParts, split_years
from brinar.data.periods.timetable import Timetable
from brinar.errors import DataError

_YEARS = YearParts(1, separator="", style="integer")


class Reading(NamedTuple):
    """An index as ordinals on a scale."""

    scale: Scale
    ordinals: Ints
    step: int
    closed: Bools | None = None  # the rows that are no periods of a timetable


class IrregularError(PeriodError):
    """The dates keep no regular step."""


def _common_step(ordinals: Ints) -> int:
    # Two periods alone are more likely to have a gap between them than to show a longer step.
    return max(int(np.gcd.reduce(np.diff(ordinals))), 1) if len(ordinals) > 2 else 1


def _consecutive_rows(index: Index) -> Reading:
    return Reading(Numbers(), np.arange(len(index), dtype=np.int64), 1)


def read_index(index: Index) -> Reading:
    kind = index.inferred_type if index.nlevels == 1 else "tuples"
    if kind not in ("period", "datetime64", "integer") and index.nlevels == 1 and not index.isna().all():
        kind = index.dropna().inferred_type
    if kind == "string":
        return _read_text(index)
    if kind not in ("period", "datetime64", "datetime", "date", "integer", "timedelta64"):
        return _consecutive_rows(index)
    refuse(np.asarray(index.isna()), index, "is missing")
    if kind == "integer":
        return _read_integers(index)
    if kind == "timedelta64":
        return Reading(Durations(), microseconds(index), max(int(np.gcd.reduce(np.diff(microseconds(index)))), 1))
    if kind == "period":
        if not hasattr(index, "freqstr"):
            raise DataError("the index mixes periods of different lengths")
        return Reading(Spans(index.freqstr), np.asarray(index.asi8), index.freq.n)
    if getattr(index, "freq", None) is not None:
        return _read_declared_dates(index)
    return _read_dates(index, "date" if kind == "date" else getattr(index, "unit", "us"))


def names_periods(index: Index) -> bool:
    """Whether these labels are times, in any order and with any repeats. Faulty ones count, to be refused later."""
    distinct = plain_index(index).dropna().unique()
    try:
        return len(distinct) > 0 and not isinstance(read_index(respelled(distinct)).scale, Numbers)
    except DataError:
        return True


def _read_text(index: Index) -> Reading:
    sample = index[:: max(len(index) // 100, 1)]
    if matches(ISO_DATE, sample).mean() > 0.5:
        refuse(np.asarray(index.isna()), index, "is missing")
        return _read_dates(index, "text")
    if matches(DIGITS, index[:100]).all() and matches(DIGITS, index).all():
        return _read_integers(index.astype("int64"))
    if (matches(YEAR_AND_PART, sample) | matches(MONTH_AND_YEAR, sample)).mean() > 0.5:
        return _read_year_parts(index)
    return _consecutive_rows(index)


def _read_integers(index: Index) -> Reading:
    low, high = int(index.min()), int(index.max())
    if max(-low, high) >= LARGEST_ORDINAL:
        return _consecutive_rows(index)
    numbers = np.asarray(index, dtype=np.int64)
    if low >= FIRST_YEAR and high <= LAST_YEAR:
        return Reading(_YEARS, numbers, _common_step(numbers))
    if not isinstance(index, require("pandas").RangeIndex):
        # 199512 is followed by 199601 with no gap.
        last_two = numbers % 100
        if low // 100 >= FIRST_YEAR and high // 100 <= LAST_YEAR and ((last_two >= 1) & (last_two <= 53)).all():
            return _read_year_parts(index)
        if low // 10_000 >= FIRST_YEAR and high // 10_000 <= LAST_YEAR and ((last_two >= 1) & (last_two <= 31)).all():
            return _read_dates(index, "integer")
    if index.name is None and index.is_unique and not index.is_monotonic_increasing:
        # Row numbers left over from sorting or reversing a frame: sorting by them would undo the user's work.
        reversed_rows = index.is_monotonic_decreasing
        return Reading(Numbers(), high - numbers, _common_step(numbers)) if reversed_rows else _consecutive_rows(index)
    return Reading(Numbers(), numbers, _common_step(numbers))


def are_financial_years(years: Ints, parts: Ints, written: YearParts) -> bool:
    """Whether labels run as 2010-11, 2011-12 do, and only look like months."""
    is_bare = written.separator in ("-", "/") and "name" not in written.style
    return is_bare and len(years) > 1 and bool((parts == (years + 1) % 100).all())


def _read_year_parts(index: Index) -> Reading:
    years, parts, written = split_years(index)
    if are_financial_years(years, parts, written):
        return Reading(_YEARS, years, _common_step(years))
    refuse((parts < 1) | (parts > 53), index, "is neither a month nor a week from 1 to 53")
    candidates = [replace(written, per_year=n, weeks=weeks) for n, weeks in _year_lengths(index, years, parts, written)]
    possible = [scale for scale in candidates if not scale.lacks(years, parts).any()]
    if not possible:
        refuse(candidates[0].lacks(years, parts), index, f"is past the {candidates[0].per_year} periods of a year")
    # The numbering that the name declares, or else the one with the fewest gaps; the earliest candidate wins a tie.
    declared = [scale for scale in possible if scale.weeks and scale.weeks == week_calendar_named(index.name)]
    scale = min(declared or possible, key=lambda scale: int(np.ptp(scale.year_starts(years) + parts)))
    ordinals = scale.year_starts(years) + parts - 1
    return Reading(scale, ordinals, _common_step(ordinals))


def _year_lengths(index: Index, years: Ints, parts: Ints, written: YearParts) -> list[tuple[int, str]]:
    """The numbers of periods in a year that the labels and the index's name allow."""
    weekly = [(52, "iso"), (52, "mmwr"), (52, ""), (53, "")]
    letter, name = written.separator[-1:].upper(), str(index.name).lower()
    if letter == "W" or (letter not in ("Q", "M") and "name" not in written.style and "week" in name):
        return weekly
    if letter == "Q" or (letter != "M" and "quarter" in name and parts.max() <= 4):
        return [(4, "")]
    if letter == "M" or "name" in written.style or "month" in name:
        return [(12, "")]
    year_ends = [int(parts[years == year].max()) for year in np.unique(years)[:-1]]
    highest = int(parts.max())
    if highest in (2, 4, 13, 24, 26) and 2 * year_ends.count(highest) > len(year_ends) and parts.min() == 1:
        return [(highest, "")]
    # A stray 13 among months is a slip, not a sign of weeks.
    return [(12, "")] if highest <= 12 or (12 in year_ends and (parts > 12).mean() < 0.2) else weekly


def _read_declared_dates(index: Index) -> Reading:
    """Dates with a `freq`, which a short index may not show by itself."""
    direction = 1 if index.freq.n > 0 else -1
    with contextlib.suppress(ValueError, OverflowError):
        sample = require("pandas").date_range(index.min(), periods=max(len(index), 30), freq=direction * index.freq)
        scale, ordinals, step, _ = _read_dates(sample, index.unit)
        if (np.diff(ordinals) == step).all():
            return Reading(scale, ordinals[: len(index)][::direction], step)
    with contextlib.suppress(DataError):
        reading = _read_dates(index, index.unit)
        if (np.abs(np.diff(reading.ordinals)) == reading.step).all():
            return reading
    # Regular by a rule that no full calendar has, such as a list of holidays.
    return Reading(Numbers(), np.arange(len(index), dtype=np.int64)[::direction], 1)


def _read_dates(index: Index, form: str) -> Reading:
    dates = timestamps(index)
    refuse_repeats(microseconds(dates), index)
    if zone_name(dates) in ("UTC", "0") and (zone := zone_of_days(dates)):
        dates = dates.tz_convert(time_zone(zone))
    for scale in _date_scales(dates, form):
        if isinstance(scale, Timetable):
            ordinals, missed = scale.count(microseconds(dates.tz_localize(None)))
        else:
            ordinals, missed = scale.count(dates)
        if missed.any():
            continue
        monthly = isinstance(scale, Moments) and scale.unit == "month"
        if len(dates) == 1:
            return Reading(scale, ordinals, 1 if monthly else DAY)
        steps, frequency = np.unique(np.diff(np.sort(ordinals)), return_counts=True)
        # A shortest step that is also rare is a stray date, not a fine calendar that is nearly all gaps.
        if steps[0] > 0 and not (steps % steps[0]).any() and 4 * frequency[0] >= frequency.max():
            return Reading(scale, ordinals, int(steps[0]))
        if isinstance(scale, Moments) and monthly and steps[0] > 0 and scale.day != "middle":
            return Reading(scale, ordinals, _common_step(ordinals))
    row = _stray_row(dates.tz_localize(None))
    raise IrregularError(row, str(index[row]).removesuffix(" 00:00:00"), "leaves the dates with no regular step")


def _date_scales(dates: Index, form: str) -> Iterator[Moments | Timetable]:
    """The scales that the dates might be on, the likeliest first."""
    local = dates.tz_localize(None)
    times = microseconds(local)
    clock = Moments(zone=zone_name(dates), form=form)
    time = int(times[0] % DAY)
    one_time_of_day = bool((times % DAY == time).all())
    sparse = int(np.ptp(times)) >= 26 * DAY * (len(dates) - 1)
    if one_time_of_day and sparse:
        weekday_rules = ("first-weekday", "last-weekday") if len(dates) > 2 else ()
        for day in ("31", str(local.day.max()), *weekday_rules):
            yield replace(clock, unit="month", day=day, time=time)
    if one_time_of_day and len(dates) > 2 and local.day_of_week.max() < 5:
        steps = np.diff(np.sort(times)) // DAY
        if (steps == 1).any() and local.day_of_week.nunique() == 5 and np.ptp(times) >= 6 * DAY:
            yield Timetable.of_weekdays(time, clock.zone, form)
    if dates.tz is not None and not one_time_of_day:
        yield replace(clock, unit="utc")
    yield clock
    if dates.tz is not None and one_time_of_day:
        yield replace(clock, unit="utc")
    if sparse:
        yield replace(clock, unit="month", day="middle")


def _stray_row(dates: Index) -> int:
    """The first row that departs from the pattern of most others."""

    def commonest(values: ArrayLike) -> int:
        distinct, frequency = np.unique(values, return_counts=True)
        return int(distinct[frequency.argmax()])

    times = microseconds(dates)
    step = max(commonest(np.diff(np.sort(times))), 1)
    monthly = step > 28 * DAY
    days = np.where(dates.is_month_end, 31, dates.day).astype(np.int64)
    phases: Ints = days * DAY + times % DAY if monthly else times % step
    return int((phases != commonest(phases)).argmax())
