"""A regular calendar: which period each row of counts belongs to, and what later periods are called.

Each module builds on those before it: `indexes` (what labels hold), `clocks` (changes of clocks),
`spellings` (the grammar of dates), `parsing` (what its fields mean), `hours` (times apart from their dates),
`respelling` (an index read by the grammar),
`scales` (periods as integers), `timetable` (the scale of opening times), `kinds` (all scales, and their saved form),
`detection` (the scale of an index), `opening` (the times that are closed),
`matching` (labels on a known scale), `cycles` (a scale's usual seasons), `calendar` (`Periods`).
"""

from brinar.data.periods.calendar import CLOSED, Periods
from brinar.data.periods.clocks import HOUR, repeated_by_clocks, skipped_by_clocks, zone_of_days
from brinar.data.periods.detection import IrregularError, names_periods
from brinar.data.periods.indexes import (
    DAY,
    EPOCH_YEAR,
    FIRST_YEAR,
    LAST_YEAR,
    PeriodError,
    period_index,
    plain_index,
    week_calendar_named,
)
from brinar.data.periods.opening import CALENDARS, Calendar
from brinar.data.periods.respelling import looks_dated
from brinar.data.periods.scales import WEEK_CALENDARS, YearParts, split_years
from brinar.data.periods.timetable import WEEK

__all__ = [
    "CALENDARS",
    "CLOSED",
    "DAY",
    "EPOCH_YEAR",
    "FIRST_YEAR",
    "HOUR",
    "LAST_YEAR",
    "WEEK",
    "WEEK_CALENDARS",
    "Calendar",
    "IrregularError",
    "PeriodError",
    "Periods",
    "YearParts",
    "looks_dated",
    "names_periods",
    "period_index",
    "plain_index",
    "repeated_by_clocks",
    "skipped_by_clocks",
    "split_years",
    "week_calendar_named",
    "zone_of_days",
]
