"""A regular calendar: which period each row of counts belongs to, and what later periods are called.

Each module builds on those before it: `indexes` (what labels hold), `scales` (periods as integers), `detection` (the
scale of an index), `calendar` (`Periods`).
"""

from brinar.data.periods.calendar import Periods
from brinar.data.periods.indexes import EPOCH_YEAR, FIRST_YEAR, LAST_YEAR, MONTH_NAMES, PeriodError, period_index

__all__ = ["EPOCH_YEAR", "FIRST_YEAR", "LAST_YEAR", "MONTH_NAMES", "PeriodError", "Periods", "period_index"]
