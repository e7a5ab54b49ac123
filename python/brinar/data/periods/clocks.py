"""Local days that were written down in UTC, and so seem to jump by an hour when the clocks change."""

from __future__ import annotations

import zoneinfo
from typing import TYPE_CHECKING

import numpy as np

from brinar.data.periods.indexes import DAY, microseconds

if TYPE_CHECKING:
    import pandas as pd

_HOUR = DAY // 24
# Many zones keep the same time. These are tried first, as the names that users know.
_FAMILIAR_ZONES = (
    "Europe/London", "Europe/Berlin", "Europe/Athens", "America/New_York", "America/Chicago", "America/Denver",
    "America/Los_Angeles", "Australia/Sydney", "Pacific/Auckland",
)  # fmt: skip


def zone_of_days(dates: pd.DatetimeIndex) -> str | None:
    """A zone whose change of clocks explains why these times are not all at one time of day.

    One in which they are midnights is preferred. Times without a zone are taken as UTC.
    """
    times = microseconds(dates)
    of_day = np.unique(times % DAY)
    if len(dates) < 3 or len(of_day) != 2 or np.ptp(of_day) not in (_HOUR // 2, _HOUR, DAY - _HOUR):
        return None
    if np.diff(np.unique(times)).min() < DAY - _HOUR:
        return None
    moments = dates.tz_localize("UTC") if dates.tz is None else dates
    found = None
    known = zoneinfo.available_timezones()
    for name in (*(name for name in _FAMILIAR_ZONES if name in known), *sorted(known)):
        local = microseconds(moments.tz_convert(zoneinfo.ZoneInfo(name)).tz_localize(None)) % DAY
        if not local.any():
            return name
        if found is None and (local == local[0]).all():
            found = name
    return found
