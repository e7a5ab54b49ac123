"""Changes of clocks: local times that jump by an hour in UTC, and the hours that a local clock repeats or skips."""

import contextlib
import datetime
import zoneinfo
from collections.abc import Iterator

import numpy as np

from brinar._typing import Bools, Index, Ints
from brinar.data.periods.indexes import DAY, EPOCH_YEAR, holds_dates, microseconds, plain_index, timestamps
from brinar.data.periods.respelling import readings

HOUR = DAY // 24
_NIGHT = (23, 0, 1, 2, 3)  # the hours in which clocks are changed
# Many zones keep the same time. These are tried first, as the names that users know.
_FAMILIAR_ZONES = (
    "Europe/London", "Europe/Berlin", "Europe/Athens", "America/New_York", "America/Chicago", "America/Denver",
    "America/Los_Angeles", "Australia/Sydney", "Pacific/Auckland",
)  # fmt: skip


def _zones(*, rare_too: bool) -> Iterator[zoneinfo.ZoneInfo]:
    for name in (*_FAMILIAR_ZONES, *(sorted(zoneinfo.available_timezones()) if rare_too else ())):
        with contextlib.suppress(zoneinfo.ZoneInfoNotFoundError):
            yield zoneinfo.ZoneInfo(name)


def _times_of_day(moments: Index, zone: zoneinfo.ZoneInfo) -> Ints:
    return microseconds(moments.tz_convert(zone).tz_localize(None)) % DAY


def zone_of_days(dates: Index) -> str | None:
    """A zone whose change of clocks explains why these times are not all at one time of day.

    One in which they are midnights is preferred. Times without a zone are taken as UTC.
    """
    times = microseconds(dates)
    of_day = np.unique(times % DAY)
    if len(dates) < 3 or len(of_day) != 2 or np.ptp(of_day) not in (HOUR // 2, HOUR, DAY - HOUR):
        return None
    if np.diff(np.unique(times)).min() < DAY - HOUR:
        return None
    moments = dates.tz_localize("UTC") if dates.tz is None else dates
    found = None
    for zone in _zones(rare_too=True):
        local = _times_of_day(moments, zone)
        if not local.any():
            return zone.key
        if found is None and (local == local[0]).all():
            found = zone.key
    return found


def zone_of_hours(dates: Index) -> str:
    """The zone in which these instants fall at the fewest times of day, as opening hours do in their own."""
    zones = [zoneinfo.ZoneInfo("UTC"), *_zones(rare_too=False)]
    return min(zones, key=lambda zone: len(np.unique(_times_of_day(dates, zone)))).key


def _clock_times(index: Index) -> Ints | None:
    """The times of rows that are an hour apart or less, on a local clock whose zone is not given."""
    if len(index) < 3 or ":" not in str(index[0]) or not holds_dates(index := readings(plain_index(index))[0]):
        return None
    dates = timestamps(index)
    times = microseconds(dates)
    is_fine = 0 < np.median(np.diff(np.sort(times))) <= HOUR
    return times if dates.tz is None and is_fine else None


def _summer_time_lost(time: int, zone: zoneinfo.ZoneInfo) -> float:
    """In seconds, over this local time: above 0 where the clocks repeat it, and below 0 where they skip it."""
    moment = datetime.datetime(EPOCH_YEAR, 1, 1) + datetime.timedelta(microseconds=time)
    before, after = (zone.dst(moment.replace(fold=fold)) or datetime.timedelta() for fold in (0, 1))
    return (before - after).total_seconds()


def repeated_by_clocks(index: Index, notes: list[str]) -> Bools:
    """Which rows repeat an earlier one's time as the clocks go back. None does, unless that explains every repeat."""
    none = np.zeros(len(index), dtype=bool)
    if index.is_unique or index.hasnans or (times := _clock_times(index)) is None:
        return none
    again = np.asarray(index.duplicated())
    if not (index[again].is_unique and np.isin(times[again] % DAY // HOUR, _NIGHT).all()):
        return none
    repeats = times[again].tolist()
    if not any(all(_summer_time_lost(time, zone) > 0 for time in repeats) for zone in _zones(rare_too=True)):
        return none
    notes.append(f"{_named(times[again])} comes twice as the clocks go back, so its two counts are added up")
    return again


def skipped_by_clocks(index: Index, notes: list[str]) -> Bools:
    """For rows in order of time, which are followed by a gap that is the hour that the clocks skip in spring."""
    skips = np.zeros(len(index), dtype=bool)
    if (times := _clock_times(index)) is not None:
        starts = times[1:] - HOUR
        suspects = (starts > times[:-1]) & (starts - times[:-1] <= HOUR) & (starts % HOUR == 0)
        for row in np.flatnonzero(suspects & np.isin(starts % DAY // HOUR, _NIGHT)):
            skips[row] = any(_summer_time_lost(int(starts[row]), zone) < 0 for zone in _zones(rare_too=False))
        if skips.any():
            notes.append(f"{_named(starts[skips[:-1]])} is skipped as the clocks go forward, so it is missing")
    return skips


def _named(times: Ints) -> str:
    hours = np.unique(times.astype("M8[us]").astype("M8[h]"))
    more = f" (and {len(hours) - 1} more like it)" if len(hours) > 1 else ""
    return f"the hour from {str(hours[0]).replace('T', ' ')}:00{more}"
