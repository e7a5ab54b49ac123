"""Times of day that are written apart from their dates."""

import re

import numpy as np

from brinar._extras import require
from brinar._typing import Floats, Index, Ints
from brinar.data.names import may_name_hours, role_of
from brinar.data.periods.parsing import minutes_in, seconds_in, utc_offsets
from brinar.data.periods.spellings import ABSENT, fields_of, match_time

_HOURS = np.arange(24)
# Without such a sign, "9", "2h" and "5-9" may as well be a count, a duration and an age.
_SIGN_OF_A_TIME = re.compile(r"(?!\d{4}-(?<!1899-)(?<!1900-))(?:.*(?::|[ap]\.?m|uhr)|hour)", re.IGNORECASE)
_MIDNIGHT = 24 * 3600
_SAMPLE = 100  # texts enough to tell what a column holds
_ALIKE = 0.9  # the share of a period's values that have the usual number of rows; the rest allows for gaps


def _seconds(texts: list[str]) -> Floats:
    texts = [text.strip().removesuffix(".0") for text in texts]
    numbers = np.asarray(
        require("pandas").to_numeric([text.replace(",", ".") for text in texts], errors="coerce"), float
    )
    known = numbers[np.isfinite(numbers)]
    if len(known) and known.min() >= 0 and known.max() < 1:
        return 60 * minutes_in(np.where(np.isfinite(numbers), numbers, np.nan))
    # As a number, 00:30 is 30 beside 930 and 2330.
    digits = 6 if (known > 2400).any() else 4 if (known >= 100).any() else 0
    fields = fields_of([text.zfill(digits) if text.isdigit() else text for text in texts], match_time)
    seconds, valid = seconds_in(fields)
    return np.where(valid & (fields["hour"] != ABSENT), seconds, np.nan)


def _are_a_whole_day(seconds: Floats, first: int) -> bool:
    return np.array_equal(np.unique(seconds[np.isfinite(seconds)]), 3600 * (first + _HOURS))


def at_times(days: Index, texts: list[str], which: Ints, notes: list[str]) -> Index:
    """Each day at one of these distinct times, or NaT. They may be numbers such as 9, 930 or 0.375."""
    seconds, written = _seconds(texts), " ".join(texts).lower()
    if _are_a_whole_day(seconds, first=1) and ":" not in written:
        notes.append("the hours run from 1 to 24, so hour 1 was read as the one from 00:00 to 01:00")
        seconds -= 3600
    elif seconds.min() // 3600 == 1 and seconds.max() // 3600 == 12 and "m" not in written:
        notes.append("the hours from 1 to 11 were read as those before noon; if some are later, write them like 13:00")
    offsets, zone = utc_offsets(fields_of(texts, match_time), np.nan_to_num(seconds).astype(np.int64)), days.tz
    # A place has two offsets at most, so more are the ends of spans.
    if offsets is not None and len(np.unique(offsets)) <= 2 < len(np.unique(seconds)):
        seconds, zone = seconds - offsets, "UTC"
    local = days.tz_localize(None) + require("pandas").to_timedelta(seconds, "s").as_unit("us")[which]
    return local.tz_localize(zone, ambiguous=~local.duplicated(), nonexistent="shift_forward")


def are_times(texts: list[str], *, before_midnight: bool = False) -> bool:
    return bool((_seconds(texts) < (_MIDNIGHT if before_midnight else np.inf)).all())


def are_plainly_times(texts: list[str]) -> bool:
    """Whether most are written as nothing but a time is."""
    return 2 * sum(bool(_SIGN_OF_A_TIME.match(text) and match_time(text)) for text in texts) > len(texts)


def are_all_hours(texts: list[str]) -> bool:
    """Whether these distinct texts number the hours of a day, from 0 or from 1."""
    return len(texts) == len(_HOURS) and any(_are_a_whole_day(_seconds(texts), first) for first in (0, 1))


def recurs_evenly(periods: Ints, values: Ints, share: float = 1) -> bool:
    """Whether the values come back in most periods, and equally often, as counts do not. Both are numbered from 0."""
    uses = np.unique(periods * (values.max() + 1) + values, return_counts=True)[1]
    is_dense = 2 * len(uses) > (values.max() + 1) * (periods.max() + 1)
    return bool(values.max() > 0 and is_dense and np.mean(uses == np.median(uses)) >= share)


def divides_days(name: str, texts: list[str], which: Ints, days: Ints) -> bool:
    """Whether a column whose name leaves it in doubt holds hours. Each row has one of its `texts`, and of the days."""
    if are_plainly_times(texts[:_SAMPLE]):
        return True
    # Shops and wards are numbered from 1 too.
    by_cells = role_of(name) not in ("code", "place") and "24" not in texts and are_all_hours(texts)
    return (by_cells or may_name_hours(name)) and recurs_evenly(days, which, _ALIKE) and are_times(texts)
