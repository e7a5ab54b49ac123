"""Periods written in ways other than ISO's, such as 31/01/2020, Jan-19, Q1 2020 or 2021-01-04/2021-01-10."""

import datetime
import re

import numpy as np

from brinar._extras import require
from brinar._typing import Index
from brinar.data.periods.indexes import FIRST_YEAR, LAST_YEAR, matches, microseconds, refuse
from brinar.errors import DataError

_PART_AND_YEAR = re.compile(r"([QW]\d\d?)[-/ ]?(\d{4})", re.IGNORECASE)
_WEEK_SPAN = re.compile(r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d")
_MONTHS = ["%m/%Y", "%m-%Y", "%m.%Y", "%b-%y", "%b %y", "%b/%Y", "%Y %b", "%Y-%b", "%Y %B", "%Y-%B"]
_MONTHS += ["%b%Y", "%b%y", "%B, %Y", "%b, %Y"]
_DAYS = ["%Y/%m/%d", "%Y.%m.%d", "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y"]
_DAYS += ["%d%b%Y", "%d%b%y"]
_DAYS += [
    mark.join([*order, year]) for mark in "/-." for order in (("%d", "%m"), ("%m", "%d")) for year in ("%Y", "%y")
]
_FORMATS = _MONTHS + [day + time for day in _DAYS for time in ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")]
_LAST_SHORT_YEAR = 2050
_LOOKS_LIKE_A_DATE = re.compile(r"\d\d")
_HOLDS_A_DATE = re.compile(r".*((?<!\d)(19|20)\d\d(?!\d)|\d[/.]\d\d).*")
_IN_UTC = re.compile(r"(?<=:\d\d) ?(UTC|GMT)\s*$")
_OWN_SPELLING = re.compile(r"\d{4}-\d.*|\d{4}[-/_ ]?[QWM]?\d\d?", re.IGNORECASE)


def respelled(index: Index) -> Index:
    """Text labels as dates or periods, if they are written in one of these ways. Any other index stays as it is."""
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
    if index.inferred_type != "string" or index.hasnans or not len(index):
        return [index]
    first = index[0].strip()
    if _PART_AND_YEAR.fullmatch(first):
        return [index.str.strip().str.replace(_PART_AND_YEAR, r"\2-\1", regex=True)]
    if _WEEK_SPAN.fullmatch(first):
        return [_weeks(index)]
    if _IN_UTC.search(first):
        return [index.str.replace(_IN_UTC, "Z", regex=True)]
    if _OWN_SPELLING.fullmatch(first) or not _LOOKS_LIKE_A_DATE.search(first):
        return [index]
    return _formatted(index, [form for form in _FORMATS if _is_written_as(first, form)]) or [index]


def _formatted(index: Index, forms: list[str]) -> list[Index]:
    found, faulty = [], []
    for form in forms:
        dates = require("pandas").to_datetime(index.str.strip(), format=form, errors="coerce")
        if dates.hasnans:
            faulty.append(np.asarray(dates.isna()))
        else:
            dates = _in_the_past(dates) if "%y" in form else dates
            found.append((_unevenness(dates), dates.to_period("M") if form in _MONTHS else dates))
    if not found and faulty and (fewest := min(faulty, key=np.count_nonzero)).mean() < 0.5:
        refuse(fewest, index, "is not written like the other periods")
    likely: list[Index] = []
    for unevenness, dates in found:
        if unevenness < 2 * min(each for each, _ in found) and not any(map(dates.equals, likely)):
            likely.append(dates)
    return likely


def looks_dated(index: Index) -> bool:
    """Whether labels that no calendar takes seem to be dates all the same."""
    if index.dtype.kind == "f":
        return bool(len(index)) and FIRST_YEAR <= index.min() <= index.max() <= LAST_YEAR
    return index.inferred_type == "string" and bool(matches(_HOLDS_A_DATE, index[:100]).all())


def _is_written_as(text: str, form: str) -> bool:
    try:
        datetime.datetime.strptime(text, form)
    except ValueError:
        return False
    return True


def _in_the_past(dates: Index) -> Index:
    return dates.where(dates.year <= _LAST_SHORT_YEAR, dates - require("pandas").DateOffset(years=100))


def _unevenness(dates: Index) -> float:
    """The longest step over the shortest. Days read as months make it large."""
    steps = np.diff(np.unique(microseconds(dates)))
    return float(steps.max() / steps.min()) if len(steps) else 1.0


def _weeks(index: Index) -> Index:
    """Weeks as pandas prints them."""
    refuse(~matches(_WEEK_SPAN, index), index, "is not written like the other periods")
    pandas, ends = require("pandas"), index.str.strip().str.split("/")
    first, last = (pandas.to_datetime(ends.str[end], format="%Y-%m-%d", errors="coerce") for end in (0, 1))
    refuse(np.asarray(first.isna() | last.isna()), index, "is not a date")
    if ((last - first).days != 6).any() or last.day_of_week.nunique() > 1:
        return first
    return last.to_period(f"W-{last[0].day_name()[:3].upper()}")
