"""From the texts of periods to an index."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from brinar._extras import require
from brinar._typing import Bools, Ints
from brinar.app.reading.options import Options, option
from brinar.app.reading.spellings import MONTHS, match_period, shapes
from brinar.app.reading.table import SAMPLE, are_packed_dates, are_years, is_year, members, whole_numbers
from brinar.data.periods import EPOCH_YEAR, PeriodError, Periods, zone_of_days
from brinar.errors import DataError, LimitError, ParameterError

if TYPE_CHECKING:
    import pandas as pd

_Fields = defaultdict[str, Ints]
_ABSENT = -1
_EXCEL_EPOCH = np.datetime64("1899-12-30", "us")
_EXCEL_EPOCH_1904 = np.datetime64("1904-01-01", "us")
_EXCEL_DAYS = (10_000, 80_000)  # 1927 to 2119
_FIRST_USUAL_SHORT_YEAR = 1969  # as strptime reads two digits
_QUARTER_HOUR, _EARLIEST_MIDNIGHT = 900, 13 * 3600  # in seconds; noon in UTC is more likely just noon
_DAYFIRST = "dayfirst=True / --dayfirst"
_MONTHFIRST = "dayfirst=False / --monthfirst"


class _Parsed(NamedTuple):
    values: pd.Index  # one for each text
    valid: Bools


class Stamps(NamedTuple):
    index: pd.Index  # the distinct periods, in order of time
    ids: Ints  # which of them each text names, or -1


def read_stamps(
    texts: list[str], is_date: bool, options: Options, notes: list[str], name: str = "", days_from_1904: bool = False
) -> Stamps:
    """Read distinct texts. `is_date` says that their column's name promises dates. A PeriodError's row is a text's."""
    numbers = whole_numbers(texts[:SAMPLE])
    if options.date_format:
        values, valid = _formatted(texts, options.date_format)
    elif 2 * np.isfinite(numbers).sum() > len(numbers):
        epoch = _EXCEL_EPOCH_1904 if days_from_1904 else _EXCEL_EPOCH
        values, valid = _numbered(texts, name, is_date, epoch, options, notes)
    else:
        values, valid = _written(texts, options, notes)
    ids = np.full(len(texts), -1, dtype=np.int64)
    ids[valid], distinct = require("pandas").Index(values)[valid].factorize(sort=True)
    if distinct.dtype.kind == "M" and (zone := zone_of_days(distinct)):
        moments = distinct.tz_localize("UTC") if distinct.tz is None else distinct
        distinct = moments.tz_convert(zone).tz_localize(None).normalize()
        first = int(valid.argmax())
        notes.append(
            f"the times in UTC follow a change of clocks, so they were read as local days: {texts[first]!r} is "
            f"{distinct[ids[first]].date()}"
        )
    return Stamps(distinct.rename(name or None), ids)


def _formatted(texts: list[str], date_format: str) -> _Parsed:
    try:
        dates = require("pandas").to_datetime(texts, format=date_format, errors="coerce")
    except (ValueError, re.error) as error:
        raise ParameterError(f"the date format {date_format!r} cannot be used: {error}") from None
    return _Parsed(dates, np.asarray(dates.notna()))


def _numbered(
    texts: list[str], name: str, is_date: bool, epoch: np.datetime64, options: Options, notes: list[str]
) -> _Parsed:
    numbers = whole_numbers(texts)
    valid = np.isfinite(numbers)
    known = numbers[valid]
    if are_packed_dates(known) or (is_date and are_packed_dates(np.sort(known)[len(known) // 2 :][:1])):
        return _written([text.partition(".")[0] for text in texts], options, notes)
    whole = np.where(valid, numbers, 0).astype(np.int64)
    if is_date and not are_years(known) and _EXCEL_DAYS[0] <= known.min() <= known.max() <= _EXCEL_DAYS[1]:
        dates = epoch + whole.astype("m8[D]")
        first = int(valid.argmax())
        notes.append(f"read {name!r} as Excel's day numbers: {texts[first]} is {dates[first].astype('M8[D]')}")
        return _Parsed(dates, valid)
    if is_date and 2 * is_year(known).sum() > len(known) and np.ptp(known) > 2 * len(known) + 500:
        valid &= is_year(numbers)  # 19997 is a slip, not a long gap
    return _Parsed(whole, valid)


def _fields(texts: list[str]) -> _Fields:
    """Each named field of each text as a number, or _ABSENT."""
    fields: _Fields = defaultdict(lambda: np.full(len(texts), _ABSENT, dtype=np.int64))
    which, distinct = require("pandas").factorize(np.array(shapes(texts), dtype=object))
    text_array = np.array(texts, dtype=object)
    for shape, rows in zip(distinct, members(which), strict=True):
        if (match := match_period(shape)) is None:
            continue
        letters = text_array[rows].astype(f"U{len(shape)}").view(np.uint32).reshape(len(rows), -1)
        for name, text in match.groupdict().items():
            if text is None:
                continue
            if text.isdigit():
                digits = letters[:, slice(*match.span(name))].astype(np.int64) - ord("0")
                scale = 10 ** (6 - len(text)) if name == "fraction" else 1
                fields["short_year" if (name, len(text)) == ("year", 2) else name][rows] = (
                    digits @ 10 ** np.arange(len(text))[::-1] * scale
                )
            elif name == "name":
                fields["month"][rows] = MONTHS.get(text.lower(), 0)
            else:
                fields[name][rows] = text.lower() in ("pm", "-")
    return fields


def _written(texts: list[str], options: Options, notes: list[str]) -> _Parsed:
    fields = _fields(texts)
    short = fields["short_year"] != _ABSENT
    if short.any():
        fields["year"][short] = _full_years(fields["short_year"][short])
        if (earliest := int(fields["year"][short].min())) < _FIRST_USUAL_SHORT_YEAR:
            notes.append(f"read the two-digit year {earliest % 100:02} as {earliest}")
    is_date = (fields["day"] != _ABSENT) | (fields["one"] != _ABSENT)
    forms = {"": fields["part"], "M": np.where(is_date, _ABSENT, fields["month"])}
    forms |= {"Q": fields["quarter"], "W": fields["week"]}
    frequency = {letter: int((parts != _ABSENT).sum()) for letter, parts in forms.items()}
    typed_months = frequency["M"] > 0 and (fields["day"][is_date] == 1).all()
    if is_date.sum() > sum(frequency.values()) and not typed_months:
        return _dates(texts, fields, is_date, options, notes)
    letter = max(frequency, key=frequency.__getitem__)
    letter = letter or ("M" if frequency["M"] else "")
    parts = np.where(forms[letter] == _ABSENT, forms[""], forms[letter])
    if letter in ("", "M") and is_date.any():
        # A spreadsheet turns a month that was typed again into its first day.
        parts = np.where(fields["day"] == 1, fields["month"], parts)
    if letter == "M" and short.all() and len(texts) > 2:
        _refuse_days_without_years(texts, fields)
    template = {"": "{:04}-{:02}", "M": "{:04}M{:02}", "Q": "{:04}Q{}", "W": "{:04}-W{:02}"}[letter]
    labels = [template.format(*pair) for pair in zip(fields["year"].tolist(), parts.tolist(), strict=True)]
    return _Parsed(np.array(labels, dtype=object), (parts != _ABSENT) & (fields["year"] > 0))


def _full_years(short: Ints) -> Ints:
    """The shortest run of years that has these last digits and ends between 1950 and 2049."""
    distinct = np.unique(short)
    last = int(distinct[np.diff(distinct, append=distinct[0] + 100).argmax()])
    return last + (2000 if last < 50 else 1900) - (last - short) % 100


def _refuse_days_without_years(texts: list[str], fields: _Fields) -> None:
    digits = fields["short_year"]
    daily = (np.diff(fields["month"]) == 0) & (np.abs(np.diff(digits)) <= 7)
    if daily.mean() > 0.7 and digits.min() >= 1 and digits.max() <= 31:
        advice = option("date_format", repr("%b-%y"))
        raise PeriodError(0, texts[0], f"may be a day with no year; add the year, or if it is a month set {advice}")


def _dates(texts: list[str], fields: _Fields, is_date: Bools, options: Options, notes: list[str]) -> _Parsed:
    either = fields["one"] != _ABSENT

    def reading(dayfirst: bool) -> _Parsed:
        day, month = (fields["one"], fields["other"]) if dayfirst else (fields["other"], fields["one"])
        month, day = np.where(either, month, fields["month"]), np.where(either, day, fields["day"])
        dates, valid = _assemble(fields, month, day, as_written=options.count_rows is not None)
        return _Parsed(dates, valid & is_date)

    if options.dayfirst is not None or not either.any():
        return reading(bool(options.dayfirst))
    by_day, by_month = reading(True), reading(False)
    if by_day.valid.sum() != by_month.valid.sum():
        return max(by_day, by_month, key=lambda read: int(read.valid.sum()))
    differs = np.asarray(by_day.values != by_month.values) & by_day.valid
    if not differs.any():
        return by_day
    row = int(differs.argmax())
    as_day, as_month = (f"{dates[row].day} {dates[row].month_name()}" for dates, _ in (by_day, by_month))
    day_share, month_share = _coverage(*by_day), _coverage(*by_month)
    # The first of each month, read the other way, is twelve days in each January and nothing in between.
    if max(day_share, month_share) > 0.8 and min(day_share, month_share) < 0.2:
        dayfirst = day_share > month_share
        notes.append(
            f"read {texts[row]!r} as {as_day if dayfirst else as_month}, since only that order spaces the dates "
            f"evenly; confirm it with {_DAYFIRST if dayfirst else _MONTHFIRST}"
        )
        return by_day if dayfirst else by_month
    raise PeriodError(row, texts[row], f"may be {as_day} ({_DAYFIRST}) or {as_month} ({_MONTHFIRST})")


def _assemble(fields: _Fields, month: Ints, day: Ints, as_written: bool) -> _Parsed:
    """Dates from their fields. `as_written` keeps local times, so that an event stays on its own day."""

    def or_zero(name: str) -> Ints:
        return np.maximum(fields[name], 0) if name in fields else np.zeros(1, dtype=np.int64)

    months = ((fields["year"] - EPOCH_YEAR) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    hour = np.where(fields["half"] == _ABSENT, or_zero("hour"), or_zero("hour") % 12 + 12 * fields["half"])
    valid = (fields["year"] > 0) & (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
    valid &= (hour <= 24) & (or_zero("minute") < 60) & (or_zero("second") < 60)
    seconds = (hour * 60 + or_zero("minute")) * 60 + or_zero("second")
    # At one time of day throughout, these are local days whatever summer time does to the offset.
    in_utc = "offset" in fields and not as_written and len(np.unique(seconds[valid])) > 1
    if in_utc:
        seconds = seconds - (1 - 2 * or_zero("sign")) * (or_zero("offset_hour") * 60 + or_zero("offset_minute")) * 60
        valid &= fields["offset"] != _ABSENT
    elif "offset" in fields and not or_zero("offset_hour").any() and _are_eves_of_months(days[valid], seconds[valid]):
        days, seconds = days + np.timedelta64(1, "D"), np.zeros_like(seconds)
    times = days.astype("M8[us]") + (seconds * 1_000_000 + or_zero("fraction")).astype("m8[us]")
    return _Parsed(require("pandas").DatetimeIndex(times, tz="UTC" if in_utc else None), valid)


def _are_eves_of_months(days: NDArray[np.datetime64], seconds: Ints) -> bool:
    """Whether these times in UTC are the midnights that start months, somewhere east of Greenwich."""
    last_days = (days + np.timedelta64(1, "D")).astype("M8[M]") > days.astype("M8[M]")
    return len(days) > 2 and bool((last_days & (seconds >= _EARLIEST_MIDNIGHT) & (seconds % _QUARTER_HOUR == 0)).all())


def _coverage(dates: pd.DatetimeIndex, valid: Bools) -> float:
    """The share of their calendar that these dates fill."""
    distinct = dates[valid].unique()
    try:
        return len(distinct) / len(Periods.of(distinct, len(distinct))[0])
    except (DataError, LimitError):
        return 0
