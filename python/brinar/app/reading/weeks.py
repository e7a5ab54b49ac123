"""Weeks as publishers number them: the calendar, the unknown week, and weeks put under the wrong year."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from brinar._typing import Bools, Index, Ints
from brinar._words import quoted
from brinar.app.reading.options import Options, option
from brinar.app.reading.spellings import UNKNOWN_PART
from brinar.data.periods import Periods
from brinar.data.periods.detection import are_financial_years
from brinar.data.periods.indexes import DAY, EPOCH_YEAR, PeriodError, month_starts, week_calendar_named
from brinar.data.periods.scales import WEEK_CALENDARS, YearParts, split_years
from brinar.errors import DataError, LimitError

YEAR = 100  # a key such as 202105 is a year and a part of it
MONTHS_IN = {"": 1, "M": 1, "Q": 3, "Y": 12}
_IN_ORDER = 0.8  # the share of steps that go one way in a file whose order means something
_WEEKS_AHEAD = 13  # that a forecast is likely to reach


class Numbered(NamedTuple):
    """Periods that are written as a year and a number within it."""

    keys: Ints
    letter: str  # "W", "M", "Q" or nothing


def week_scale(calendar: str) -> YearParts:
    return YearParts(52, calendar, "-W")


def _new_years_day(years: Ints) -> Ints:
    return month_starts((years - EPOCH_YEAR) * 12) // DAY


def starts_of(years: Ints, parts: Ints, letter: str, calendar: str) -> tuple[Ints, Bools]:
    """The microsecond at which each week, month, quarter or year starts, and whether its year lacks such a part."""
    if letter == "W":
        scale = week_scale(calendar)
        return scale.first_day(scale.year_starts(years) + parts - 1) * DAY, scale.lacks(years, parts)
    months = (parts - 1) * MONTHS_IN[letter]
    return month_starts((years - EPOCH_YEAR) * 12 + months), (months < 0) | (months >= 12)


def numbered(stamps: Index) -> Numbered | None:
    """None for dates, numbers, and financial years such as 1998-99."""
    if len(stamps) == 0 or stamps.inferred_type != "string":
        return None
    try:
        years, parts, written = split_years(stamps)
    except PeriodError:
        return None
    if are_financial_years(years, parts, written):
        return None
    return Numbered(years * YEAR + parts, written.separator.strip("-"))


def scale_of(index: Index) -> YearParts | None:
    """The scale of an index of weeks, or None for any other."""
    try:
        scale = Periods.of(index, len(index))[0].year_parts
    except (DataError, LimitError):
        return None
    return scale if scale is not None and scale.per_year >= 52 else None


def named_for(index: Index, calendar: str) -> Index:
    """The index under a name that says that it holds weeks, and of which calendar, whatever slice of it is taken."""
    says_so = "week" in str(index.name).lower() and week_calendar_named(index.name) == calendar
    return index if says_so else index.rename(f"{calendar}_week" if calendar else "week")


def with_calendar(stamps: Index, titles: Sequence[str], options: Options, notes: list[str]) -> Index:
    """The periods, named for the calendar that the option or else the first telling column title declares."""
    title = next(filter(week_calendar_named, titles), "")
    calendar = options.weeks or week_calendar_named(title)
    found = numbered(stamps)
    if not calendar or found is None or found.letter in ("M", "Q"):
        return stamps
    years, parts = np.divmod(found.keys, YEAR)
    # 2021-01 to 2021-09 may be weeks, but not if 2021-12 leads on to 2022-01.
    may_be_weeks = np.ptp(years) == 0 and "month" not in str(stamps.name).lower()
    if not (found.letter or may_be_weeks or parts.max() > 13 or scale_of(stamps)):
        return stamps
    lacking = week_scale(calendar).lacks(years, parts)
    if not lacking.any():
        return named_for(stamps, calendar)
    row = int(lacking.argmax())
    fault = f"is no week of the {calendar.upper()} calendar"
    if options.weeks:
        raise PeriodError(row, stamps[row], f"{fault}; correct it, or leave out {option('weeks', calendar)}")
    notes.append(f"{stamps[row]} {fault}, which {quoted(title)} names, so the calendar was found from the weeks")
    return stamps


def note_undecided_calendar(index: Index, notes: list[str]) -> None:
    """Warn where the weeks fit both calendars, and the weeks just after them do not."""
    scale = scale_of(index)
    if scale is None or scale.weeks != "iso" or week_calendar_named(index.name):
        return
    years, parts, _ = split_years(index)
    iso, mmwr = week_scale("iso"), week_scale("mmwr")
    spans = [np.ptp(calendar.year_starts(years) + parts) for calendar in (iso, mmwr)]
    if mmwr.lacks(years, parts).any() or spans[0] != spans[1] or parts[-1] + _WEEKS_AHEAD < 53:
        return
    short = [bool(calendar.lacks(years[-1:], np.array([53]))[0]) for calendar in (iso, mmwr)]
    if short[0] != short[1]:
        notes.append(
            f"the weeks were taken as ISO weeks, of which {years[-1]} has {52 if short[0] else 53}; confirm it with "
            f"{option('weeks', 'iso')}, or set {option('weeks', 'mmwr')}"
        )


def unknown_parts(found: Numbered) -> Bools:
    unknown = found.keys % YEAR == UNKNOWN_PART
    return np.asarray(unknown & ~unknown.all())


class _Runs(NamedTuple):
    """The periods of each series in the file's order, or its reverse if that is the order of time, without repeats."""

    keys: Ints
    series: Ints
    of_cell: Ints

    def beside(self, offset: int) -> Ints:
        """The key so many places on in the same series, or 0."""
        places = np.arange(len(self.keys)) + offset
        inside = np.clip(places, 0, len(self.keys) - 1)
        return np.where((places == inside) & (self.series[inside] == self.series), self.keys[inside], 0)


def _runs(keys: Ints, series: Ints) -> _Runs | None:
    order = np.argsort(series, kind="stable")
    steps = np.diff(keys[order])[np.diff(series[order]) == 0]
    rising, falling = (steps > 0).sum(), (steps < 0).sum()
    if max(rising, falling) <= _IN_ORDER * (rising + falling) and min(rising, falling) > 1:
        return None
    order = order if rising >= falling else order[::-1]
    starts = np.append(True, (np.diff(keys[order]) != 0) | (np.diff(series[order]) != 0))
    of_cell = np.empty(len(keys), dtype=np.int64)
    of_cell[order] = np.cumsum(starts) - 1
    return _Runs(keys[order][starts], series[order][starts], of_cell)


def _holds_day(years: Ints, weeks: Ints, days: Ints) -> Bools:
    """Whether each week holds its day in either calendar."""
    scales = map(week_scale, WEEK_CALENDARS)
    iso, mmwr = (scale.year_starts(years) + weeks - 1 == scale.week_of(days) for scale in scales)
    return np.asarray(iso | mmwr)


def _shifts_by_order(runs: _Runs) -> Ints:
    keys = runs.keys
    years, weeks = np.divmod(keys, YEAR)
    second_before, before, after, second_after = (runs.beside(offset) for offset in (-2, -1, 1, 2))
    first_week, next_first_week = years * YEAR + 1, (years + 1) * YEAR + 1
    # At either end of a series, two neighbours on the one side stand in for one on each.
    january = (after == first_week) & ((before == keys - YEAR - 1) | (before == keys - YEAR))
    january |= (after == first_week) & (before == 0) & (second_after == after + 1)
    january |= (after == 0) & (before == keys - YEAR - 1) & (second_before == before - 1)
    january[january] = _holds_day(years[january] - 1, weeks[january], _new_years_day(years[january]))
    follows_year_end = before == years * YEAR + 52
    december = follows_year_end & ((after == next_first_week) | (after == next_first_week + 1))
    december |= follows_year_end & (after == 0) & (second_before == before - 1)
    december |= (before == 0) & (after == next_first_week + 1) & (second_after == after + 1)
    december[december] = _holds_day(years[december] + 1, weeks[december], _new_years_day(years[december] + 1) - 1)
    return np.asarray(december.astype(np.int64) - january)[runs.of_cell]


def year_shifts(keys: Ints, series: Ints) -> Ints:
    """The years to add to each week that stands under the year of its date, not the year that numbers it.

    1 January 2021 lies in 2020-W53 and 30 December 2019 in 2020-W01, but files give them as 2021-W53 and 2019-W01.
    """
    shifts = np.zeros_like(keys)
    # The labels may be remarks, not series, so the rows are also taken as one run.
    for groups in (series, np.zeros_like(series)):
        if (runs := _runs(keys, groups)) is not None:
            shifts = np.where(shifts, shifts, _shifts_by_order(runs))
    # Sorting hides the order, but not that the year has no week 53. A file may also give every year one.
    present = np.unique(keys + YEAR * shifts)
    years, weeks = np.divmod(present, YEAR)
    stray = (weeks == 53) & np.logical_and.reduce([week_scale(name).lacks(years, weeks) for name in WEEK_CALENDARS])
    movable = _holds_day(years - 1, weeks, _new_years_day(years)) & np.isin(present - YEAR - 1, present)
    some_year_is_short = ((weeks[:-1] == 52) & (weeks[1:] == 1)).any()
    if some_year_is_short and movable[stray].all():
        shifts = shifts - (np.isin(keys, present[stray]) & (shifts == 0))
    return shifts


def first_restart(keys: Ints, series: Ints) -> int | None:
    """The cell at which a series runs from the end of a year on to the start of the same year, as in a season."""
    highest = min(int((keys % YEAR).max()), 52)
    runs = _runs(keys, series) if highest in (4, 12, 52) else None
    if runs is None:
        return None
    ends_year = (runs.beside(-1) // YEAR == runs.keys // YEAR) & (runs.beside(-1) % YEAR >= highest)
    restarts = (runs.keys % YEAR == 1) & ends_year & (runs.beside(1) == runs.keys + 1)
    restarts &= runs.beside(-2) == runs.beside(-1) - 1
    # Where periods come round again, the restart is another series.
    if not restarts.any() or len(np.unique(runs.series * (int(keys.max()) + 1) + runs.keys)) < len(runs.keys):
        return None
    return int(restarts[runs.of_cell].argmax())
