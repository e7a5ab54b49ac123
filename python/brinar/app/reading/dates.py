"""From the texts of a file's periods to an index, by the grammar of dates and the reader's options."""

import re
from typing import NamedTuple

import numpy as np

from brinar._extras import require
from brinar._typing import Bools, Index, Ints
from brinar.app.reading.options import Options, option
from brinar.app.reading.table import SAMPLE, are_packed_dates, decimal_numbers, is_year, whole_numbers
from brinar.data.periods import parsing
from brinar.data.periods.clocks import zone_of_days
from brinar.data.periods.indexes import PeriodError
from brinar.data.periods.spellings import ABSENT, fields_of
from brinar.errors import ParameterError

_FIRST_USUAL_SHORT_YEAR = 1969  # as strptime reads two digits
_LABELS = {"": "{:04}-{:02}", "M": "{:04}M{:02}", "Q": "{:04}Q{}", "W": "{:04}-W{:02}"}
_DAYFIRST = "dayfirst=True / --dayfirst"
_MONTHFIRST = "dayfirst=False / --monthfirst"


class Stamps(NamedTuple):
    index: Index  # the distinct periods, in order of time
    ids: Ints  # which of them each text names, or -1


def read_stamps(
    texts: list[str], is_date: bool, options: Options, notes: list[str], name: str = "", days_from_1904: bool = False
) -> Stamps:
    """Read distinct texts. `is_date` says that their column's name promises dates. A PeriodError's row is a text's."""
    numbers = decimal_numbers(texts) if np.isfinite(decimal_numbers(texts[:SAMPLE])).mean() > 0.5 else np.empty(0)
    valid = np.isfinite(numbers)
    if options.date_format:
        values, valid = _formatted(texts, options.date_format)
    elif found := parsing.dates_of_numbers(numbers[valid], name, promised=is_date, from_1904=days_from_1904):
        dates, how = found
        notes.append(f"read {name!r} as {how}: {texts[valid.argmax()]} is {dates[:1].astype(str)[0]}")
        values = dates[np.cumsum(valid) - 1]
    elif np.isfinite(whole_numbers(texts[:SAMPLE])).mean() > 0.5:
        values, valid = _numbered(texts, is_date, options, notes)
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


def _formatted(texts: list[str], date_format: str) -> tuple[Index, Bools]:
    try:
        dates = require("pandas").to_datetime(texts, format=date_format, errors="coerce")
    except (ValueError, re.error) as error:
        raise ParameterError(f"the date format {date_format!r} cannot be used: {error}") from None
    return dates, np.asarray(dates.notna())


def _numbered(texts: list[str], is_date: bool, options: Options, notes: list[str]) -> tuple[Index, Bools]:
    numbers = whole_numbers(texts)
    valid = np.isfinite(numbers)
    known = numbers[valid]
    if are_packed_dates(known) or (is_date and are_packed_dates(np.sort(known)[len(known) // 2 :][:1])):
        return _written([text.partition(".")[0] for text in texts], options, notes)
    if is_date and 2 * is_year(known).sum() > len(known) and np.ptp(known) > 2 * len(known) + 500:
        valid &= is_year(numbers)  # 19997 is a slip, not a long gap
    return np.nan_to_num(numbers).astype(np.int64), valid


def _written(texts: list[str], options: Options, notes: list[str]) -> tuple[Index, Bools]:
    fields = fields_of(texts)
    earliest = fields["year"][fields["short_year"] != ABSENT].min(initial=_FIRST_USUAL_SHORT_YEAR)
    if earliest < _FIRST_USUAL_SHORT_YEAR:
        notes.append(f"read the two-digit year {earliest % 100:02} as {earliest}")
    if parsing.may_be_days_without_years(fields):
        form = re.sub(r"[^\W\d]+", lambda name: "%B" if len(name[0]) > 3 else "%b", texts[0])
        advice = option("date_format", re.sub(r"\d\d", "%y", form))
        raise PeriodError(0, texts[0], f"may be a day with no year; add the year, or if it is a month set {advice}")
    if (parts := parsing.parts_in(fields)) is not None:
        labels = map(_LABELS[parts.letter].format, parts.years.tolist(), parts.numbers.tolist())
        return np.array(list(labels), dtype=object), parts.valid
    possible = parsing.dates_in(fields, options.dayfirst, as_written=options.count_rows is not None)
    if len(possible) == 1:
        return possible[0]
    by_day, by_month = possible
    row = int((np.asarray(by_day.values != by_month.values) & by_day.valid).argmax())
    as_day, as_month = (f"{dates[row].day} {dates[row].month_name()}" for dates, _ in possible)
    if (even := parsing.evenly_spaced(possible)) is None:
        raise PeriodError(row, texts[row], f"may be {as_day} ({_DAYFIRST}) or {as_month} ({_MONTHFIRST})")
    date, flag = (as_day, _DAYFIRST) if even is by_day else (as_month, _MONTHFIRST)
    notes.append(
        f"read {texts[row]!r} as {date}, since only that order spaces the dates evenly; confirm it with {flag}"
    )
    return even
