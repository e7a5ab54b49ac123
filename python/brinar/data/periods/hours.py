"""Times of day that are written apart from their dates."""

import numpy as np

from brinar._extras import require
from brinar._typing import Floats, Index, Ints
from brinar.data.names import may_name_hours, role_of
from brinar.data.periods.parsing import minutes_in, seconds_in
from brinar.data.periods.spellings import ABSENT, fields_of, match_time, part_spelt

_HOURS = np.arange(24)
_MOST_TIMES = 1440  # the minutes of a day
_ALIKE = 0.9  # the share of a period's values that have the usual number of rows; the rest allows for gaps


def _seconds(texts: list[str]) -> Floats:
    texts = [text.strip().removesuffix(".0") for text in texts]
    numbers = np.asarray(
        require("pandas").to_numeric([text.replace(",", ".") for text in texts], errors="coerce"), float
    )
    known = numbers[np.isfinite(numbers)]
    if len(known) and known.min() >= 0 and known.max() < 1:
        return np.where(np.isfinite(numbers), 60 * minutes_in(np.nan_to_num(numbers)), np.nan)
    # As a number, 00:30 is 30 beside 930 and 2330.
    digits = 6 if (known > 2400).any() else 4 if (known >= 100).any() else 0
    fields = fields_of([text.zfill(digits) if text.isdigit() else text for text in texts], match_time)
    seconds, valid = seconds_in(fields)
    return np.where(valid & (fields["hour"] != ABSENT), seconds, np.nan)


def _are_a_whole_day(seconds: Floats, first: int) -> bool:
    return np.array_equal(np.unique(seconds[np.isfinite(seconds)]), 3600 * (first + _HOURS))


def times_of_day(texts: list[str], notes: list[str]) -> Index:
    """How long after midnight each of these distinct times is, or NaT. They may be numbers such as 9, 930 or 0.375."""
    seconds = _seconds(texts)
    if _are_a_whole_day(seconds, first=1) and not any(":" in text for text in texts):
        notes.append("the hours run from 1 to 24, so hour 1 was read as the one from 00:00 to 01:00")
        seconds -= 3600
    return require("pandas").to_timedelta(seconds, "s").as_unit("us")


def are_times(texts: list[str]) -> bool:
    return bool(np.isfinite(_seconds(texts)).all())


def are_hours_of_a_day(texts: list[str]) -> bool:
    """Whether these distinct headings plainly are times, or else number all the hours of a day."""
    if len(texts) > _MOST_TIMES or not are_times(texts):
        return False
    return part_spelt(texts) == "hour" or any(_are_a_whole_day(_seconds(texts), first) for first in (0, 1))


def recurs_evenly(periods: Ints, values: Ints, share: float = 1) -> bool:
    """Whether the values come back in most periods, and equally often, as counts do not. Both are numbered from 0."""
    uses = np.unique(periods * (values.max() + 1) + values, return_counts=True)[1]
    is_dense = 2 * len(uses) > (values.max() + 1) * (periods.max() + 1)
    return bool(values.max() > 0 and is_dense and np.mean(uses == np.median(uses)) >= share)


def divides_days(name: str, texts: list[str], which: Ints, days: Ints) -> bool:
    """Whether a column whose name leaves it in doubt holds hours. Each row has one of its `texts`, and of the days."""
    if len(texts) > _MOST_TIMES or role_of(name) in ("code", "place") or not recurs_evenly(days, which, _ALIKE):
        return False
    if may_name_hours(name):
        return are_times(texts)
    # Shops and wards are numbered from 1 too.
    return are_hours_of_a_day(texts) and not (all(map(str.isdigit, texts)) and "24" in texts)
