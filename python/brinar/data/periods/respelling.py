"""A data frame's text labels in a form that a calendar can keep, however the grammar of dates finds them written."""

import re

import numpy as np

from brinar._extras import require
from brinar._typing import Index
from brinar.data.names import role_of
from brinar.data.periods.indexes import (
    DIGITS,
    EPOCH_YEAR,
    FIRST_YEAR,
    ISO_DATE,
    LAST_YEAR,
    MONTH_AND_YEAR,
    YEAR_AND_PART,
    matches,
    period_index,
    refuse,
)
from brinar.data.periods.parsing import Parts, dates_in, evenly_spaced, may_be_days_without_years, parts_in
from brinar.data.periods.spellings import fields_of, match_period, month_named, shapes
from brinar.errors import DataError

_SAMPLE = 24  # labels enough to tell whether an index holds periods
_LONG_RUN = 100
_PER_YEAR = {"M": 12, "Q": 4}
_KEPT_AS_WRITTEN = (ISO_DATE, DIGITS, YEAR_AND_PART, MONTH_AND_YEAR)
_HOLDS_A_DATE = re.compile(r".*((?<!\d)(19|20)\d\d(?!\d)|\d[/.]\d\d).*")
_IN_UTC = re.compile(r"(?<=:\d\d) ?(UTC|GMT)\s*$")
_ENDS_A_SPAN = re.compile(r":\d\d-\d\d:\d\d$")  # or else it is a UTC offset, which changes less often
_PART_AND_YEAR = re.compile(r"([QW]\d\d?)[-/ ]?(\d{4})", re.IGNORECASE)
_UNLIKE_THE_OTHERS = "is not written like the other periods"


def respelled(index: Index) -> Index:
    """Text labels as dates or periods, unless a calendar keeps them as written. Any other index stays as it is."""
    best, *rivals = readings(index)
    if rivals:
        raise DataError(
            f"dates such as {index[np.argmax(rivals[0] != best)]!r} may have the day or the month first; "
            "turn them into dates with pandas.to_datetime"
        )
    return best


def readings(index: Index) -> list[Index]:
    """What `respelled` may give: more than one index only for dates that could have the day or the month first."""
    if index.inferred_type == "interval" and index.left.dtype.kind == "M":
        return [index.left]
    if index.inferred_type != "string" or not len(index):
        return [index]
    first = str(index[0]).strip()
    if _ENDS_A_SPAN.search(first) and len(set(index[:_SAMPLE].str[-6:])) > 2:
        return [each.rename(index.name) for each in _parsed(index)] or [index]
    # Calendars read long runs of ISO dates faster than the grammar does, and name any label that is amiss.
    if len(index) > _LONG_RUN and ISO_DATE.fullmatch(first) and ISO_DATE.fullmatch(str(index[-1])):
        return [index]
    # Two spellings stay text, as they need only a touch to become a form that calendars keep.
    if _IN_UTC.search(first):
        index = index.str.replace(_IN_UTC, "Z", regex=True)
    elif _PART_AND_YEAR.fullmatch(first):
        index = index.str.strip().str.replace(_PART_AND_YEAR, r"\2-\1", regex=True)
    if not _are_periods(index) or _is_kept_as_written(index):
        return [index]
    return [each.rename(index.name) for each in _parsed(index)] or [index]


def looks_dated(index: Index) -> bool:
    """Whether labels that no calendar takes seem to be dates all the same."""
    if index.dtype.kind == "f":
        return bool(len(index)) and FIRST_YEAR <= index.min() <= index.max() <= LAST_YEAR
    if index.inferred_type != "string":
        return False
    return bool(matches(_HOLDS_A_DATE, index[:_SAMPLE]).all()) or _are_periods(index)


def _texts(index: Index) -> list[str]:
    return [str(label).strip().replace("\0", " ") for label in index.tolist()]


def _are_periods(index: Index) -> bool:
    """Whether most are in the grammar. "01 - Jan" and "02 - Feb" are months with no year, not of 2001 and 2002."""
    sample = _texts(index[:_SAMPLE])
    return 2 * sum(map(bool, map(match_period, shapes(sample)))) > len(sample) and not all(map(month_named, sample))


def _is_kept_as_written(index: Index) -> bool:
    written = {shape.strip() for shape in set(shapes(list(map(str, index.tolist()))))}
    return any(all(map(pattern.fullmatch, written)) for pattern in _KEPT_AS_WRITTEN)


def _parsed(index: Index) -> list[Index]:
    """Nothing, if the labels only look like periods."""
    texts = _texts(index)
    fields = fields_of(texts)
    if may_be_days_without_years(fields) or not FIRST_YEAR <= np.median(fields["year"]) <= LAST_YEAR:
        return []
    if (parts := parts_in(fields)) is not None:
        refuse(~parts.valid, index, _UNLIKE_THE_OTHERS)
        return [_labels_of_parts(parts, index)]
    possible = dates_in(fields)
    if possible[0].valid.mean() <= 0.5:
        return []
    refuse(~possible[0].valid, index, _UNLIKE_THE_OTHERS)
    if len(possible) > 1 and (even := evenly_spaced(possible)):
        possible = [even]
    return [_as_weeks_if_written_so(dates.values, texts) for dates in possible]


def _labels_of_parts(parts: Parts, index: Index) -> Index:
    years, numbers, letter, _ = parts
    # Bare numbers that stop at 4 in each year may be quarters, which the calendar will find out.
    like_months = numbers.max() <= 12 and (numbers.max() > 4 or np.ptp(years) == 0)
    if not letter and like_months and role_of(str(index.name)) not in ("week", "quarter"):
        letter = "M"
    if letter not in _PER_YEAR:
        return require("pandas").Index([f"{year}-{letter}{n:02}" for year, n in zip(years, numbers, strict=True)])
    refuse((numbers < 1) | (numbers > _PER_YEAR[letter]), index, "is no period of that year")
    return period_index((years - EPOCH_YEAR) * _PER_YEAR[letter] + numbers - 1, letter)


def _as_weeks_if_written_so(first_days: Index, texts: list[str]) -> Index:
    """pandas writes a week as its first and last days."""
    if texts[0].count("/") != 1 or ":" in texts[0]:
        return first_days
    weeks = first_days.to_period(f"W-{(first_days[0] - np.timedelta64(1, 'D')).day_name()[:3].upper()}")
    return weeks if weeks.astype(str).tolist() == texts else first_days
