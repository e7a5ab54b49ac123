"""A regular calendar: which period each row of counts belongs to, and what later periods are called.

Each module builds on those before it: `indexes` (what labels hold), `clocks` (changes of clocks),
`spellings` (the grammar of dates), `parsing` (what its fields mean), `hours` (times apart from their dates),
`respelling` (an index read by the grammar),
`scales` (periods as integers), `timetable` (the scale of opening times), `kinds` (all scales, and their saved form),
`detection` (the scale of an index), `opening` (the times that are closed),
`matching` (labels on a known scale), `cycles` (a scale's usual seasons), `calendar` (`Periods`).
"""

from brinar.data.periods.calendar import CLOSED, Periods
from brinar.data.periods.indexes import EPOCH_YEAR
from brinar.data.periods.opening import CALENDARS, Calendar

__all__ = ["CALENDARS", "CLOSED", "EPOCH_YEAR", "Calendar", "Periods"]
