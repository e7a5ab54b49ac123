"""A regular calendar: which period each row of counts belongs to, and what later periods are called.

Each module builds on those before it: `indexes` (what labels hold), `clocks` (local days written in UTC),
`spellings` (the grammar of dates), `parsing` (what its fields mean), `respelling` (an index read by it),
`scales` (periods as integers), `detection` (the scale of an index),
`matching` (labels on a known scale), `cycles` (a scale's usual seasons), `calendar` (`Periods`).
"""

from brinar.data.periods.calendar import Periods
from brinar.data.periods.clocks import zone_of_days
from brinar.data.periods.detection import names_periods
from brinar.data.periods.indexes import (
    EPOCH_YEAR,
    FIRST_YEAR,
    LAST_YEAR,
    PeriodError,
    period_index,
    plain_index,
    week_calendar_named,
)
from brinar.data.periods.respelling import looks_dated
from brinar.data.periods.scales import WEEK_CALENDARS, YearParts, split_years

__all__ = [
    "EPOCH_YEAR",
    "FIRST_YEAR",
    "LAST_YEAR",
    "WEEK_CALENDARS",
    "PeriodError",
    "Periods",
    "YearParts",
    "looks_dated",
    "names_periods",
    "period_index",
    "plain_index",
    "split_years",
    "week_calendar_named",
    "zone_of_days",
]
