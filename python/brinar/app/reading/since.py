"""The first period that the option `since` keeps."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from brinar._extras import require
from brinar._typing import Bools
from brinar.app.reading.dates import read_stamps
from brinar.app.reading.options import Options, option
from brinar.app.reading.table import are_years, is_year, whole_numbers
from brinar.app.reading.weeks import YEAR, numbered, scale_of, week_scale
from brinar.data.periods import EPOCH_YEAR, PeriodError, Periods
from brinar.errors import ParameterError

if TYPE_CHECKING:
    import pandas as pd

_MONTHS_IN = {"": 1, "M": 1, "Q": 3}
_TO_MIDWEEK = 3  # days; a week belongs to the month and year of its fourth day


class _Since(NamedTuple):
    """A date, or else a year and a part of it."""

    date: np.datetime64 | None = None
    year: int = 0
    part: int = 1
    letter: str = "M"


def _refusal(options: Options, problem: str) -> ParameterError:
    return ParameterError(f"{option('since', repr(options.since))} {problem}")


def _parsed(options: Options) -> _Since:
    text = str(options.since)
    if is_year(number := whole_numbers([text]))[0]:
        return _Since(year=int(number[0]))
    # It may be written in the file's own format, or in a usual one.
    for date_format in dict.fromkeys([options.date_format, None]):
        try:
            stamps = read_stamps([text], False, replace(options, date_format=date_format), []).index
        except PeriodError as error:
            raise _refusal(options, error.problem) from None
        if len(stamps) and stamps.dtype.kind == "M":
            return _Since(stamps.tz_localize(None).to_numpy()[0])
        if (found := numbered(stamps)) is not None:
            year, part = divmod(int(found.keys[0]), YEAR)
            return _Since(None, year, part, found.letter)
    raise _refusal(options, "is not a period; write it like 2020, 2020-01, 2020Q1, 2020-W05 or 2020-01-31")


def check_since(options: Options) -> None:
    """Refuse a value that suits no file."""
    if options.since is not None and np.isnan(whole_numbers([options.since])[0]):
        _parsed(options)


def _start(since: _Since, calendar: str, options: Options) -> np.datetime64:
    if since.date is not None:
        return since.date
    if since.letter == "W":
        scale, year = week_scale(calendar), np.array([since.year])
        if not scale.lacks(year, np.array([since.part]))[0]:
            return np.datetime64(int(scale.first_day(scale.year_starts(year) + since.part - 1)[0]), "D")
    elif 1 <= since.part * _MONTHS_IN[since.letter] <= 12:
        return np.datetime64((since.year - EPOCH_YEAR) * 12 + (since.part - 1) * _MONTHS_IN[since.letter], "M")
    raise _refusal(options, "is no period of that year")


def not_earlier(index: pd.Index, options: Options) -> Bools:
    """Which periods of a frame's index `since` keeps. A span that holds its date is kept, but no earlier date."""
    if index.dtype.kind == "i" and not are_years(np.asarray(index, dtype=float)):
        number = whole_numbers([str(options.since)])[0]
        if np.isnan(number):
            raise _refusal(options, f"is not a number, as the file's periods are: they run {index[0]} to {index[-1]}")
        return np.asarray(index >= number)
    since = _parsed(options)
    if index.dtype.kind == "i":
        financial = not since.letter and since.part == (since.year + 1) % YEAR
        start = _start(_Since(year=since.year) if financial or since.letter == "W" else since, "iso", options)
        return np.asarray(index >= start.astype("M8[Y]").astype(np.int64) + EPOCH_YEAR)
    if (found := numbered(index)) is not None:
        return found.keys >= _first_key(index, found.letter, since, options)
    start = require("pandas").Timestamp(_start(since, "iso", options).astype("M8[us]"))
    if index.dtype.kind == "M":
        return np.asarray(index.tz_localize(None) >= start)
    return np.asarray(index.asi8 + index.freq.n > start.to_period(index.freq).ordinal)


def _first_key(index: pd.Index, letter: str, since: _Since, options: Options) -> int:
    """For periods that are numbered within years, and are neither months nor quarters."""
    weekly = scale_of(index)
    if since.date is None and since.letter in (letter, "W" if weekly else letter):
        scale = Periods.of(index, len(index))[0].year_parts
        if scale is None or not 1 <= since.part <= scale.per_year + bool(scale.weeks):
            raise _refusal(options, "is no period of that year")
        return since.year * YEAR + since.part
    if since.date is None and since.part == 1:
        return since.year * YEAR + 1
    if weekly is None:
        raise _refusal(options, f"must be a year, or a period like the file's {index[0]!r}")
    scale = week_scale(weekly.weeks or "iso")
    day = _start(since, scale.weeks, options).astype("M8[D]").astype(np.int64)
    (label,) = scale.labels(scale.week_of(np.array([day if since.date is not None else day + _TO_MIDWEEK])))
    return int(label.replace("-W", ""))
