"""The periods that the options `since`, `until` and `leave_out` name."""

import shlex
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from brinar._extras import require
from brinar._typing import Bools, Index
from brinar.app.reading.dates import read_stamps
from brinar.app.reading.options import Options, option
from brinar.app.reading.table import are_years, is_year, whole_numbers
from brinar.app.reading.weeks import MONTHS_IN, YEAR, numbered, scale_of, starts_of, week_scale
from brinar.data.periods import Periods
from brinar.data.periods.indexes import EPOCH_YEAR, PeriodError
from brinar.errors import DataError, ParameterError

_TO_MIDWEEK = np.timedelta64(3, "D")  # a week belongs to the month and year of its fourth day
_INSTANT = np.timedelta64(1, "us")


class _Bound(NamedTuple):
    """A date, or else a year and a part of it."""

    said: str  # the option as the user gave it
    date: np.datetime64 | None = None
    year: int = 0
    part: int = 1
    letter: str = "Y"
    length: np.timedelta64 = _INSTANT  # of a date


def _parsed(text: str, said: str, options: Options) -> _Bound:
    if is_year(number := whole_numbers([text]))[0]:
        return _Bound(said, year=int(number[0]))
    # It may be written in the file's own format, or in a usual one.
    for date_format in dict.fromkeys([options.date_format, None]):
        try:
            stamps = read_stamps([text], False, replace(options, date_format=date_format), []).index
        except PeriodError as error:
            raise ParameterError(f"{said} {error.problem}") from None
        if len(stamps) and stamps.dtype.kind == "M":
            date = stamps.tz_localize(None).to_numpy()[0]
            is_whole_day = ":" not in text and date == date.astype("M8[D]")
            return _Bound(said, date.astype("M8[us]"), length=np.timedelta64(1, "D") if is_whole_day else _INSTANT)
        if (found := numbered(stamps)) is not None:
            year, part = divmod(int(found.keys[0]), YEAR)
            return _Bound(said, None, year, part, found.letter)
    raise ParameterError(f"{said} is not a period; write it like 2020, 2020-01, 2020Q1, 2020-W05 or 2020-01-31")


def _said(span: tuple[str, str]) -> str:
    return f"leave_out={span!r} / --leave-out {shlex.join(span)}"


def given_bounds(options: Options) -> list[tuple[str, str]]:
    """Each period that an option names, and that option as messages show it."""
    ends = [("since", options.since), ("until", options.until)]
    given = [(text, option(name, text)) for name, text in ends if text is not None]
    return given + [(text, _said(span)) for span in options.leave_out for text in span]


def check_bounds(options: Options) -> None:
    """Refuse a value that suits no file."""
    for text, said in given_bounds(options):
        if np.isnan(whole_numbers([text])[0]):
            _parsed(text, said, options)


def _instants(bound: _Bound, calendar: str = "iso") -> NDArray[np.datetime64]:
    """The first and the last instant of a bound."""
    if bound.date is not None:
        return np.array([bound.date, bound.date + bound.length - _INSTANT])
    starts, lacking = starts_of(np.array([bound.year]), bound.part + np.arange(2), bound.letter, calendar)
    if lacking[0]:
        raise ParameterError(f"{bound.said} is no period of that year")
    return (starts - np.arange(2)).astype("M8[us]")


def _keys(index: Index, text: str, said: str, options: Options) -> tuple[NDArray[Any], Any]:
    """A number for each period that rises with time, and such numbers for the start and the end of a bound."""
    if index.dtype.kind == "i" and not are_years(np.asarray(index, dtype=float)):
        if np.isnan(number := whole_numbers([text])[0]):
            raise ParameterError(
                f"{said} is not a number, as the file's periods are: they run {index[0]} to {index[-1]}"
            )
        return np.asarray(index), [number, number]
    bound = _parsed(text, said, options)
    if index.dtype.kind == "i":
        is_financial = not bound.letter and bound.part == (bound.year + 1) % YEAR
        instants = _instants(_Bound(said, year=bound.year) if is_financial or bound.letter == "W" else bound)
        return np.asarray(index), instants.astype("M8[Y]").astype(np.int64) + EPOCH_YEAR
    if (found := numbered(index)) is not None:
        return found.keys, _numbered_keys(index, found.letter, bound)
    if index.dtype.kind == "M":
        return index.tz_localize(None).to_numpy().astype("M8[us]"), _instants(bound, options.weeks or "iso")
    first, last = require("pandas").DatetimeIndex(_instants(bound)).to_period(index.freq).asi8
    return index.asi8, [first - index.freq.n + 1, last]


def _numbered_keys(index: Index, letter: str, bound: _Bound) -> list[int]:
    """For periods that are numbered within years, and are neither months nor quarters."""
    weekly, year = scale_of(index), bound.year * YEAR
    scale = Periods.of(index, len(index))[0].year_parts
    if bound.date is None and bound.letter in (letter, "W" if weekly else letter):
        if scale is None or not 1 <= bound.part <= scale.per_year + bool(scale.weeks):
            raise ParameterError(f"{bound.said} is no period of that year")
        return [year + bound.part] * 2
    if bound.date is None and bound.letter == "Y":
        return [year + 1, year + YEAR - 1]
    if bound.date is None and bound.part == 1 and weekly is None and scale is not None:
        return [year + 1, year + max(round(scale.per_year * MONTHS_IN.get(bound.letter, 0) / 12), 1)]
    if weekly is None:
        raise ParameterError(f"{bound.said} must be a year, or a period like the file's {index[0]!r}")
    scale = week_scale(weekly.weeks or "iso")
    days = _instants(bound, scale.weeks).astype("M8[D]")
    if bound.date is None:
        days += np.array([_TO_MIDWEEK, -_TO_MIDWEEK])
    return [int(label.replace("-W", "")) for label in scale.labels(scale.week_of(days.astype(np.int64)))]


def kept_rows(index: Index, options: Options) -> slice:
    """The periods from `since` to `until`."""
    kept = np.ones(len(index), dtype=bool)
    for name, text in (("since", options.since), ("until", options.until)):
        if text is not None:
            said, ends = option(name, text), index[kept][[0, -1]].astype(str)
            keys, (first, last) = _keys(index, text, said, options)
            kept &= keys >= first if name == "since" else keys <= last
            if not kept.any():
                raise DataError(f"{said} leaves no periods, as the last is {ends[1]} and the first is {ends[0]}")
    rows = np.flatnonzero(kept)
    return slice(int(rows[0]), int(rows[-1]) + 1)


def left_out_rows(index: Index, options: Options, notes: list[str]) -> Bools:
    """Which periods `leave_out` makes missing."""
    left_out = np.zeros(len(index), dtype=bool)
    for span in options.leave_out:
        keys, (first, _) = _keys(index, span[0], _said(span), options)
        _, (_, last) = _keys(index, span[1], _said(span), options)
        if first > last:
            raise ParameterError(f"{_said(span)} ends before it starts")
        if not (within := (keys >= first) & (keys <= last)).any():
            notes.append(f"{_said(span)} names none of the file's periods")
        left_out |= within
    return left_out
