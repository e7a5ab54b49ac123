"""The days that each period covers, counted from the epoch."""

import numpy as np

from brinar._typing import Ints
from brinar.data.periods.indexes import DAY, EPOCH_YEAR, microseconds
from brinar.data.periods.matching import Grid
from brinar.data.periods.scales import Moments, Spans, YearParts
from brinar.data.periods.timetable import Timetable

# Saturday and Sunday, counted from the epoch's Thursday. A week that is dated by one of them is taken to end on it.
WEEKEND = (2, 3)


def _of_months(months: Ints, length: int) -> Ints:
    return np.array([months, months + length]).astype("M8[M]").astype("M8[D]").astype(np.int64)


def day_spans(grid: Grid, ordinals: Ints) -> Ints | None:
    """Each period's first day, and the day after its last, in two rows. It is None if the calendar does not say."""
    scale, step = grid.scale, grid.step
    if isinstance(scale, YearParts) and scale.weeks:
        return scale.first_day(np.array([ordinals, ordinals + step]))
    if isinstance(scale, YearParts) and 12 % scale.per_year == 0:
        months = 12 // scale.per_year
        return _of_months(ordinals * months - EPOCH_YEAR * 12, step * months)
    if isinstance(scale, Spans):
        first, after = (microseconds(scale.index(each).to_timestamp()) // DAY for each in (ordinals, ordinals + step))
        return np.array([first, first + 1 if scale.freq == "B" else np.maximum(after, first + 1)])
    if isinstance(scale, Timetable):
        first = scale.times(ordinals) // DAY
        return np.array([first, first + 1 if scale.cycle == "week" else scale.times(ordinals + step) // DAY])
    if not isinstance(scale, Moments):
        return None
    if scale.unit == "month":
        return _of_months(ordinals - (step - 1 if scale.day in ("31", "last-weekday") else 0), step)
    first, length = microseconds(scale.dates(ordinals).tz_localize(None)) // DAY, max(step // DAY, 1)
    if length % 7 == 0:
        first -= np.where(np.isin(first % 7, WEEKEND), length - 1, 0)
    return np.array([first, first + length])
