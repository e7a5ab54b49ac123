"""A regular calendar: which period each row of counts belongs to, and what later periods are called.

A scale numbers every period it can name with an integer, its ordinal. A calendar is a scale, a first ordinal and a
step. The scales' kinds and fields are also the saved format, so none may be renamed or change its meaning.
"""

from __future__ import annotations

import contextlib
import datetime
import re
import zoneinfo
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from brinar._extras import require
from brinar._limits import MAX_ROWS, check_limit
from brinar._typing import Bools, Ints
from brinar.errors import DataError, LimitError

MONTH_NAMES = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip
# Whole numbers in this range are taken for years.
FIRST_YEAR, LAST_YEAR = 1500, 2200

_MONTH_NUMBERS = {name[:end].lower(): n for n, name in enumerate(MONTH_NAMES, 1) for end in (3, None)}
_YEAR_AND_PART = re.compile(r"(\d{4})([-/_ ]?[QWM]|[-/_ ]|(?=\d\d$))(\d\d?)", re.IGNORECASE)
_MONTH_AND_YEAR = re.compile(rf"({'|'.join(_MONTH_NUMBERS)})([- ])(\d{{4}})", re.IGNORECASE)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(?P<offset>Z|[+-]\d\d:?\d\d)?)?")
_DIGITS = re.compile(r"\d{1,18}")
_DAY = 86_400_000_000  # in microseconds, the unit of all times here
_LARGEST_ORDINAL = 2**62
# ISO weeks start on Monday and MMWR weeks on Sunday; in both, week 1 holds 4 January.
_DAYS_FROM_WEEK_START_TO_EPOCH = {"iso": 3, "mmwr": 4}


class PeriodError(DataError):
    """One row's period is at fault. A file reader uses the parts to name the cell instead."""

    def __init__(self, row: int, label: str, problem: str) -> None:
        super().__init__(row, label, problem)
        self.row, self.label, self.problem = row, label, problem

    def __str__(self) -> str:
        return f"the period {self.label!r} in row {self.row} {self.problem}"


def _refuse(faulty: Bools, index: Any, problem: str) -> None:
    if faulty.any():
        row = int(faulty.argmax())
        raise PeriodError(row, str(index[row]).removesuffix(" 00:00:00"), problem)


@dataclass(frozen=True, slots=True)
class _Numbers:
    """Row numbers, or any other whole numbers."""

    kind: ClassVar[str] = "numbers"
    array: bool = False

    def is_valid(self) -> bool:
        return True

    def ordinals(self, index: Any, origin: int, step: int) -> Ints:
        _refuse(~_matches(_DIGITS, index.astype(str).str.lstrip("-")), index, "is not a row number, as the data's are")
        return np.asarray(index.astype("int64"))

    def labels(self, ordinals: Ints) -> list[str]:
        return [str(number) for number in ordinals.tolist()]

    def index(self, ordinals: Ints) -> Any:
        return ordinals if self.array else require("pandas").Index(ordinals)


@dataclass(frozen=True, slots=True)
class _YearParts:
    """A year and a running number within it, written as text or as one integer."""

    kind: ClassVar[str] = "year-parts"
    per_year: int = 12
    weeks: str = ""  # "iso" or "mmwr" where some years have a 53rd week
    separator: str = "-"
    style: str = "padded"

    def is_valid(self) -> bool:
        styles = ("padded", "plain", "integer", *(("short-name", "long-name") if self.per_year == 12 else ()))
        weeks = ("", "iso", "mmwr") if self.per_year == 52 else ("",)
        return 1 <= self.per_year <= 53 and self.weeks in weeks and self.style in styles and len(self.separator) <= 2

    def year_starts(self, years: Ints) -> Ints:
        if not self.weeks:
            return years * self.per_year
        fourth_of_january = (years - 1970).astype("M8[Y]").astype("M8[D]").astype(np.int64) + 3
        return (fourth_of_january + _DAYS_FROM_WEEK_START_TO_EPOCH[self.weeks]) // 7

    def lacks(self, years: Ints, parts: Ints) -> Bools:
        return (parts < 1) | (parts > self.year_starts(years + 1) - self.year_starts(years))

    def ordinals(self, index: Any, origin: int, step: int) -> Ints:
        if self.per_year == 1 and not _holds_dates(index):
            return _Numbers().ordinals(index, origin, step)
        if _holds_dates(index):
            times = _microseconds(_timestamps(index).tz_localize(None))
            if self.weeks:
                return (times // _DAY + _DAYS_FROM_WEEK_START_TO_EPOCH[self.weeks]) // 7
            _refuse(np.full(len(index), 12 % self.per_year != 0), index, "is a date, but the data's periods are not")
            return (_months(times) + 1970 * 12) // (12 // self.per_year)
        years, parts, written = _split_years(index)
        marked = {"Q": 4, "M": 12, "W": 52}.get(written.separator[-1:].upper(), 12 if "name" in written.style else 0)
        other_kind = marked not in (0, min(self.per_year, 52))
        _refuse(self.lacks(years, parts) | other_kind, index, "is not on the data's calendar")
        return self.year_starts(years) + parts - 1

    def labels(self, ordinals: Ints) -> list[str]:
        years = ordinals // self.per_year
        if self.weeks:
            midweek = ordinals * 7 - _DAYS_FROM_WEEK_START_TO_EPOCH[self.weeks] + 3
            years = midweek.astype("M8[D]").astype("M8[Y]").astype(np.int64) + 1970
        pairs = zip(years.tolist(), (ordinals - self.year_starts(years) + 1).tolist(), strict=True)
        if self.per_year == 1:
            return [str(year) for year, _ in pairs]
        if "name" in self.style:
            letters = 3 if self.style == "short-name" else None
            return [f"{MONTH_NAMES[part - 1][:letters]}{self.separator}{year}" for year, part in pairs]
        digits = 1 if self.style == "plain" else 2
        return [f"{year:04}{self.separator}{part:0{digits}}" for year, part in pairs]

    def index(self, ordinals: Ints) -> Any:
        return require("pandas").Index(self.labels(ordinals), dtype="int64" if self.style == "integer" else None)


@dataclass(frozen=True, slots=True)
class _Spans:
    """The periods of a pandas PeriodIndex."""

    kind: ClassVar[str] = "spans"
    freq: str = "M"

    def is_valid(self) -> bool:
        return re.fullmatch(r"\d{0,9}[A-Za-z]{1,3}(-[A-Z]{3})?", self.freq) is not None

    def ordinals(self, index: Any, origin: int, step: int) -> Ints:
        pandas = require("pandas")
        dtype = pandas.PeriodDtype(self.freq)
        if index.dtype == dtype:
            return np.asarray(index.asi8)
        if _holds_dates(index):
            return np.asarray(_timestamps(index).tz_localize(None).to_period(dtype.freq).asi8)
        ordinals = np.empty(len(index), dtype=np.int64)
        for row, label in enumerate(index.astype(str)):
            try:
                ordinals[row] = pandas.Period(label.partition("/")[0] if "W" in self.freq else label, self.freq).ordinal
            except (ValueError, OverflowError):
                raise PeriodError(row, label, "is not on the data's calendar") from None
        return ordinals

    def labels(self, ordinals: Ints) -> list[str]:
        return list(self.index(ordinals).astype(str))

    def index(self, ordinals: Ints) -> Any:
        pandas = require("pandas")
        return pandas.PeriodIndex(pandas.arrays.PeriodArray(ordinals, dtype=pandas.PeriodDtype(self.freq)))


@dataclass(frozen=True, slots=True)
class _Moments:
    """Dates and times, counted in months, in weekdays, or in microseconds of the local clock or of UTC."""

    kind: ClassVar[str] = "moments"
    unit: str = "clock"
    day: str = ""  # for months: "1" to "31" (the last day of a shorter month), or a rule
    time: int = 0  # of day, for months and weekdays
    zone: str = ""
    form: str = "us"  # a timestamp's resolution, or what stands in for timestamps

    def is_valid(self) -> bool:
        days = (*map(str, range(1, 32)), "first-weekday", "last-weekday", "middle") if self.unit == "month" else ("",)
        return (
            self.unit in ("month", "weekday", "clock", "utc")
            and self.day in days
            and 0 <= self.time < _DAY
            and self.form in ("s", "ms", "us", "ns", "date", "text", "integer")
        )

    def count(self, dates: Any) -> tuple[Ints, Bools]:
        """The ordinal at or near each date, and whether the date misses it."""
        times = _microseconds(dates if self.unit == "utc" else dates.tz_localize(None))
        if self.unit == "month":
            ordinals = _months(times)
        elif self.unit == "weekday":
            ordinals = np.busday_count(np.datetime64(0, "D"), (times // _DAY).astype("M8[D]"))
        else:
            ordinals = times
        slack = 2 * _DAY if self.day == "middle" else 0
        return ordinals, np.abs(self._times(ordinals) - times) > slack

    def _times(self, ordinals: Ints) -> Ints:
        if self.unit in ("clock", "utc"):
            return ordinals
        if self.unit == "weekday":
            days = np.busday_offset(np.datetime64(0, "D"), ordinals)
        else:
            first = ordinals.astype("M8[M]").astype("M8[D]")
            last = (ordinals + 1).astype("M8[M]").astype("M8[D]") - np.timedelta64(1, "D")
            if self.day == "first-weekday":
                days = np.busday_offset(first, 0, roll="forward")
            elif self.day == "last-weekday":
                days = np.busday_offset(last, 0, roll="backward")
            else:
                days = np.minimum(first + np.timedelta64(14 if self.day == "middle" else int(self.day) - 1, "D"), last)
        return np.asarray(days.astype(np.int64) * _DAY + self.time)

    def ordinals(self, index: Any, origin: int, step: int) -> Ints:
        if self.unit == "month" and not _holds_dates(index):
            # "2015", "2015Q1" or "2015-01" names the one date of the calendar that falls within it.
            label = str(index[0]).upper()
            per_year = 1 if len(label) == 4 else 4 if "Q" in label else 12
            width = 12 // per_year
            first = _YearParts(per_year).ordinals(index, origin, step) * width - 1970 * 12
            return first + (origin - first) % width if width <= step else first
        dates = _timestamps(index)
        if self.zone and dates.tz is not None:
            dates = dates.tz_convert(_time_zone(self.zone))
        elif self.zone and self.unit == "utc":
            dates = dates.tz_localize(_time_zone(self.zone), ambiguous="NaT", nonexistent="NaT")
            _refuse(dates.isna(), index, "needs a UTC offset, as the clocks change then")
        if self.unit == "month" and hasattr(index, "to_timestamp") and index.freqstr[0] in "MQY":
            first = _months(_microseconds(dates.tz_localize(None)))
            return first + (origin - first) % min({"M": 1, "Q": 3, "Y": 12}[index.freqstr[0]], step)
        ordinals, missed = self.count(dates)
        _refuse(missed, index, "is not on the data's calendar")
        return ordinals

    def _dates(self, ordinals: Ints) -> Any:
        dates = require("pandas").DatetimeIndex(self._times(ordinals).astype("M8[us]"))
        if not self.zone:
            return dates
        if self.unit == "utc":
            return dates.tz_localize("UTC").tz_convert(_time_zone(self.zone))
        summer_time = np.ones(len(dates), dtype=bool)
        return dates.tz_localize(_time_zone(self.zone), ambiguous=summer_time, nonexistent="shift_forward")

    def labels(self, ordinals: Ints) -> list[str]:
        if self.unit == "utc":
            return list(self._dates(ordinals).astype(str))
        times = self._times(ordinals)
        shown: Any = "us" if (times % 1_000_000).any() else "s" if (times % _DAY).any() else "D"
        return [label.replace("T", " ") for label in np.datetime_as_string(times.astype("M8[us]"), shown).tolist()]

    def index(self, ordinals: Ints) -> Any:
        pandas = require("pandas")
        if self.form == "text":
            return pandas.Index(self.labels(ordinals))
        dates = self._dates(ordinals)
        if self.form == "integer":
            return (dates.year * 10_000 + dates.month * 100 + dates.day).astype("int64")
        if self.form == "date" and not (dates.year > datetime.MAXYEAR).any():
            return pandas.Index(dates.date)
        # Nanoseconds run out in 2262; later dates stay in microseconds.
        with contextlib.suppress(pandas.errors.OutOfBoundsDatetime):
            dates = dates.as_unit("us" if self.form == "date" else self.form)
        return pandas.DatetimeIndex(dates, freq="infer")


_Scale: TypeAlias = _Numbers | _YearParts | _Spans | _Moments
_SCALES: dict[str, type[_Scale]] = {scale.kind: scale for scale in (_Numbers, _YearParts, _Spans, _Moments)}


class _Grid(NamedTuple):
    scale: _Scale
    origin: int = 0
    step: int = 1
    name: str | None = None


class _Reading(NamedTuple):
    """An index as ordinals on a scale."""

    scale: _Scale
    ordinals: Ints
    step: int


_ARRAY_ROWS = _Grid(_Numbers(array=True))


@dataclass(frozen=True, slots=True, repr=False)
class Periods:
    """An immutable run of equally spaced periods, which can be carried on into the future."""

    _grid: _Grid
    _length: int

    @staticmethod
    def of(index: Any | None, rows: int) -> tuple[Periods, Ints | None]:
        """The calendar of a data frame's index, and each row's position on it (None for 0, 1, 2, ...)."""
        if index is None:
            return Periods(_ARRAY_ROWS, rows), None
        if rows == 0:
            return Periods(_Grid(_Numbers()), 0), None
        index = _plain_index(index)
        scale, ordinals, step = _read(index)
        _refuse_repeats(ordinals, index)
        origin = int(ordinals.min())
        length = (int(ordinals.max()) - origin) // step + 1
        if length > MAX_ROWS:
            span = f"the number of periods from {index[ordinals.argmin()]} to {index[ordinals.argmax()]}"
            check_limit(length, MAX_ROWS, span)
        _refuse((ordinals - origin) % step != 0, index, "is out of step with the others")
        positions = (ordinals - origin) // step
        in_order = length == rows and bool((np.diff(positions) == 1).all())
        name = index.name if isinstance(index.name, str) else None
        return Periods(_Grid(scale, origin, step, name), length), None if in_order else positions

    def __len__(self) -> int:
        return self._length

    def __repr__(self) -> str:
        ends = f", {self.labels(0, 1)[0]} to {self.labels(self._length - 1)[0]}" if self._length else ""
        return f"<Periods: {self._length}{ends}>"

    @property
    def dated(self) -> bool:
        """Whether the periods are times (years included) rather than row numbers."""
        return not isinstance(self._grid.scale, _Numbers)

    def resized(self, n: int) -> Periods:
        """The first `n` periods from the same origin."""
        return Periods(self._grid, int(n))

    def index(self, start: int = 0, stop: int | None = None) -> Any:
        """These periods as an index of the kind the data had; an int64 array for array data."""
        index = self._grid.scale.index(self._ordinals(start, stop))
        return index if self._grid.name is None else index.rename(self._grid.name)

    def labels(self, start: int = 0, stop: int | None = None) -> list[str]:
        """These periods as text."""
        return self._grid.scale.labels(self._ordinals(start, stop))

    def _ordinals(self, start: int, stop: int | None) -> Ints:
        scale, origin, step, _ = self._grid
        stop = self._length if stop is None else int(stop)
        if abs(origin) + step * max(stop - 1, 0) > _ordinal_limit(scale):
            raise LimitError(f"period {stop:,} lies beyond the last that the calendar can name")
        return origin + step * np.arange(start, stop, dtype=np.int64)

    def locate(self, index: Any) -> Ints:
        """The positions of another index, or of a list of labels. They may lie beyond the end, not before the start."""
        if len(index) == 0:
            return np.empty(0, dtype=np.int64)
        scale, origin, step, _ = self._grid
        if isinstance(scale, _Numbers) and np.asarray(index).dtype.kind == "i":
            ordinals = np.asarray(index, dtype=np.int64)  # array data needs no pandas
        else:
            index = _plain_index(index)
            _refuse(np.asarray(index.isna()), index, "is missing")
            ordinals = scale.ordinals(index, origin, step)
        _refuse(ordinals < origin, index, f"lies before the data's first period, {self.labels(0, 1)[0]}")
        _refuse((ordinals - origin) % step != 0, index, "is not on the data's calendar")
        _refuse_repeats(ordinals, index)
        return (ordinals - origin) // step

    def to_json(self) -> dict[str, Any]:
        """A flat dictionary of strings, integers, booleans and None."""
        scale, origin, step, name = self._grid
        return {"kind": scale.kind, "origin": origin, "step": step, "length": len(self), "name": name, **asdict(scale)}

    @staticmethod
    def from_json(saved: dict[str, Any]) -> Periods:
        """The inverse of `to_json`."""
        try:
            scale_type = _SCALES[saved["kind"]]
            settings = {field.name: _typed(saved, field.name, type(field.default)) for field in fields(scale_type)}
            scale = scale_type(**settings)
            origin, step, length = (_typed(saved, key, int) for key in ("origin", "step", "length"))
            name = None if saved["name"] is None or settings.get("array") else _typed(saved, "name", str)
            if not (scale.is_valid() and 1 <= step <= _LARGEST_ORDINAL and 0 <= length <= MAX_ROWS):
                raise ValueError("a value is out of range")
            periods = Periods(_Grid(scale, origin, step, name), length)
            # Without pandas a fit still loads; only its dates cannot be shown.
            with contextlib.suppress(ImportError):
                for end in (0, max(length - 1, 0)):
                    periods.labels(end, end + 1)
                    periods.index(end, end + 1)
        except (ValueError, TypeError, LookupError, ArithmeticError, OSError, NotImplementedError) as error:
            raise DataError(f"the saved calendar is damaged ({type(error).__name__}: {error})") from None
        return periods


def _typed(saved: dict[str, Any], key: str, expected: type) -> Any:
    if type(saved[key]) is not expected:
        raise TypeError(f"{key} is not of type {expected.__name__}")
    return saved[key]


def _ordinal_limit(scale: _Scale) -> int:
    """Keeps dates within about 100,000 years, far from where microseconds overflow."""
    if isinstance(scale, _Moments):
        return {"month": 1_200_000, "weekday": 26_000_000}.get(scale.unit, _LARGEST_ORDINAL)
    return 2**63 - 1 if isinstance(scale, _Numbers) else _LARGEST_ORDINAL


def _refuse_repeats(ordinals: Ints, index: Any) -> None:
    if not (ordinals[1:] > ordinals[:-1]).all():
        repeated = np.ones(len(ordinals), dtype=bool)
        repeated[np.unique(ordinals, return_index=True)[1]] = False
        _refuse(repeated, index, "repeats an earlier one")


def _plain_index(index: Any) -> Any:
    """A pandas index with categories unwrapped and objects given their natural type."""
    pandas = require("pandas")
    if not isinstance(index, pandas.Index):
        index = pandas.Index(index)
    if isinstance(index, pandas.CategoricalIndex) or (index.dtype == object and index.nlevels == 1):
        index = pandas.Index(index.tolist(), name=index.name, tupleize_cols=False)
    if index.dtype.kind == "f" and all(value.is_integer() and abs(value) < 2**53 for value in index.dropna().tolist()):
        index = index.astype("Int64")
    return index


def _matches(pattern: re.Pattern[str], labels: Any) -> Bools:
    return np.array([pattern.fullmatch(str(label).strip()) is not None for label in labels.tolist()], dtype=bool)


def _holds_dates(index: Any) -> bool:
    if index.inferred_type in ("datetime64", "datetime", "date", "period"):
        return True
    return _ISO_DATE.fullmatch(str(index[0]).strip()) is not None or re.fullmatch(r"\d{8}", str(index[0])) is not None


def _microseconds(dates: Any) -> Ints:
    return np.asarray(dates.as_unit("us").asi8)


def _months(times: Ints) -> Ints:
    return times.astype("M8[us]").astype("M8[M]").astype(np.int64)


def _timestamps(index: Any) -> Any:
    pandas = require("pandas")
    if isinstance(index, pandas.DatetimeIndex):
        return index
    if isinstance(index, pandas.PeriodIndex):
        return index.to_timestamp()
    labels = index.astype(str).str.strip()
    first = _ISO_DATE.fullmatch(labels[0])
    with_offsets = bool(first and first["offset"])
    try:
        dates = pandas.to_datetime(labels, format="ISO8601", errors="coerce", utc=with_offsets)
    except ValueError:
        raise DataError("some periods have a UTC offset and others have none") from None
    _refuse(np.asarray(dates.isna() | (labels.str.len() < len("YYYYMMDD"))), index, "is not a date")
    if with_offsets and labels.str[11:16].nunique() == 1:
        # One time of day throughout: these are local days, whatever summer time does to the offset.
        return pandas.to_datetime(labels.str[:16], format="ISO8601")
    return dates


def _zone_name(dates: Any) -> str:
    """An IANA name where the zone has one, else its present offset in seconds."""
    if dates.tz is None:
        return ""
    name = getattr(dates.tz, "key", None) or getattr(dates.tz, "zone", None)
    name = name or getattr(dates.tz, "_filename", "").partition("zoneinfo/")[2]  # dateutil's zones
    return str(name or int(dates.max().utcoffset().total_seconds()))


def _time_zone(name: str) -> datetime.tzinfo:
    if name.lstrip("-").isdigit():
        return datetime.timezone(datetime.timedelta(seconds=int(name)))
    return zoneinfo.ZoneInfo(name)


def _split_years(index: Any) -> tuple[Ints, Ints, _YearParts]:
    """The years and running numbers in labels such as 1995-01, 2007-W05 or Jan 1995, and how they are written."""
    years, parts, separators, widths = [], [], [], set()
    named = False
    for row, label in enumerate(str(label).strip() for label in index.tolist()):
        if match := _YEAR_AND_PART.fullmatch(label):
            year, separator, part = match.groups()
        elif match := _MONTH_AND_YEAR.fullmatch(label):
            part, separator, year = match.groups()
            named = True
        else:
            raise PeriodError(row, label, "is not written like the data's other periods")
        years.append(int(year))
        parts.append(int(part) if part.isdigit() else _MONTH_NUMBERS[part.lower()])
        separators.append(separator)
        widths.add(len(part))
    style = ("long-name" if max(widths) > 3 else "short-name") if named else "plain" if 1 in widths else "padded"
    letters = np.array([separator.upper().strip("-/_ ") for separator in separators])
    _refuse(letters != letters[0], index, "is not written like the data's other periods")
    written = _YearParts(separator=separators[0], style="integer" if index.dtype.kind in "iu" else style)
    return np.array(years, dtype=np.int64), np.array(parts, dtype=np.int64), written


def _common_step(ordinals: Ints) -> int:
    # Two periods alone are more likely to have a gap between them than to show a longer step.
    return max(int(np.gcd.reduce(np.diff(ordinals))), 1) if len(ordinals) > 2 else 1


def _consecutive_rows(index: Any) -> _Reading:
    return _Reading(_Numbers(), np.arange(len(index), dtype=np.int64), 1)


def _read(index: Any) -> _Reading:
    kind = index.inferred_type if index.nlevels == 1 else "tuples"
    if kind not in ("period", "datetime64", "integer") and index.nlevels == 1 and not index.isna().all():
        kind = index.dropna().inferred_type
    if kind == "string":
        return _read_text(index)
    if kind not in ("period", "datetime64", "datetime", "date", "integer"):
        return _consecutive_rows(index)
    _refuse(np.asarray(index.isna()), index, "is missing")
    if kind == "integer":
        return _read_integers(index)
    if kind == "period":
        if not hasattr(index, "freqstr"):
            raise DataError("the index mixes periods of different lengths")
        return _Reading(_Spans(index.freqstr), np.asarray(index.asi8), index.freq.n)
    if getattr(index, "freq", None) is not None:
        return _read_declared_dates(index)
    return _read_dates(index, "date" if kind == "date" else getattr(index, "unit", "us"))


def _read_text(index: Any) -> _Reading:
    sample = index[:: max(len(index) // 100, 1)]
    if _matches(_ISO_DATE, sample).mean() > 0.5:
        _refuse(np.asarray(index.isna()), index, "is missing")
        return _read_dates(index, "text")
    if _matches(_DIGITS, index[:100]).all() and _matches(_DIGITS, index).all():
        return _read_integers(index.astype("int64"))
    if (_matches(_YEAR_AND_PART, sample) | _matches(_MONTH_AND_YEAR, sample)).mean() > 0.5:
        return _read_seasons(index) or _read_year_parts(index)
    return _consecutive_rows(index)


def _read_seasons(index: Any) -> _Reading | None:
    """Financial years such as 2010-11, 2011-12, which only look like months."""
    years = []
    for label in index.tolist():
        match = _YEAR_AND_PART.fullmatch(str(label).strip())
        if len(index) < 2 or not match or match[2] not in ("-", "/") or int(match[3]) != (int(match[1]) + 1) % 100:
            return None
        years.append(int(match[1]))
    ordinals = np.array(years, dtype=np.int64)
    return _Reading(_YearParts(1, separator="", style="integer"), ordinals, _common_step(ordinals))


def _read_integers(index: Any) -> _Reading:
    low, high = int(index.min()), int(index.max())
    if max(-low, high) >= _LARGEST_ORDINAL:
        return _consecutive_rows(index)
    numbers = np.asarray(index, dtype=np.int64)
    if low >= FIRST_YEAR and high <= LAST_YEAR:
        return _Reading(_YearParts(1, separator="", style="integer"), numbers, _common_step(numbers))
    if not isinstance(index, require("pandas").RangeIndex):
        # 199512 is followed by 199601 with no gap.
        last_two = numbers % 100
        if low // 100 >= FIRST_YEAR and high // 100 <= LAST_YEAR and ((last_two >= 1) & (last_two <= 53)).all():
            return _read_year_parts(index)
        if low // 10_000 >= FIRST_YEAR and high // 10_000 <= LAST_YEAR and ((last_two >= 1) & (last_two <= 31)).all():
            return _read_dates(index, "integer")
    if index.name is None and index.is_unique and not index.is_monotonic_increasing:
        # Row numbers left over from sorting or reversing a frame: sorting by them would undo the user's work.
        reversed_rows = index.is_monotonic_decreasing
        return (
            _Reading(_Numbers(), high - numbers, _common_step(numbers)) if reversed_rows else _consecutive_rows(index)
        )
    return _Reading(_Numbers(), numbers, _common_step(numbers))


def _read_year_parts(index: Any) -> _Reading:
    years, parts, written = _split_years(index)
    _refuse((parts < 1) | (parts > 53), index, "is neither a month nor a week from 1 to 53")
    candidates = [replace(written, per_year=n, weeks=weeks) for n, weeks in _year_lengths(index, years, parts, written)]
    possible = [scale for scale in candidates if not scale.lacks(years, parts).any()]
    if not possible:
        _refuse(candidates[0].lacks(years, parts), index, f"is past the {candidates[0].per_year} periods of a year")
    # The numbering that leaves the fewest gaps; the earliest candidate wins a tie.
    scale = min(possible, key=lambda scale: int(np.ptp(scale.year_starts(years) + parts)))
    ordinals = scale.year_starts(years) + parts - 1
    return _Reading(scale, ordinals, _common_step(ordinals))


def _year_lengths(index: Any, years: Ints, parts: Ints, written: _YearParts) -> list[tuple[int, str]]:
    """The numbers of periods in a year that the labels and the index's name allow."""
    weekly = [(52, "iso"), (52, "mmwr"), (52, ""), (53, "")]
    letter, name = written.separator[-1:].upper(), str(index.name).lower()
    if letter == "W" or (letter not in ("Q", "M") and "name" not in written.style and "week" in name):
        return weekly
    if letter == "Q" or (letter != "M" and "quarter" in name and parts.max() <= 4):
        return [(4, "")]
    if letter == "M" or "name" in written.style or "month" in name:
        return [(12, "")]
    year_ends = [int(parts[years == year].max()) for year in np.unique(years)[:-1]]
    highest = int(parts.max())
    if highest in (2, 4, 13, 24, 26) and 2 * year_ends.count(highest) > len(year_ends) and parts.min() == 1:
        return [(highest, "")]
    # A stray 13 among months is a slip, not a sign of weeks.
    return [(12, "")] if highest <= 12 or (12 in year_ends and (parts > 12).mean() < 0.2) else weekly


def _read_declared_dates(index: Any) -> _Reading:
    """Dates with a `freq`, which a short index may not show by itself."""
    forward = index.freq if index.freq.n > 0 else -index.freq
    with contextlib.suppress(ValueError, OverflowError):
        sample = require("pandas").date_range(index.min(), periods=max(len(index), 30), freq=forward)
        scale, ordinals, step = _read_dates(sample, index.unit)
        if (np.diff(ordinals) == step).all():
            return _Reading(scale, ordinals[: len(index)][:: 1 if index.freq.n > 0 else -1], step)
    with contextlib.suppress(DataError):
        reading = _read_dates(index, index.unit)
        if (np.abs(np.diff(reading.ordinals)) == reading.step).all():
            return reading
    # Regular by a rule that no scale has, such as a list of holidays.
    return _Reading(_Numbers(), np.arange(len(index), dtype=np.int64)[:: 1 if index.freq.n > 0 else -1], 1)


def _read_dates(index: Any, form: str) -> _Reading:
    dates = _timestamps(index)
    _refuse_repeats(_microseconds(dates), index)
    for scale in _date_scales(dates, form):
        ordinals, missed = scale.count(dates)
        if missed.any():
            continue
        if len(dates) == 1:
            return _Reading(scale, ordinals, 1 if scale.unit == "month" else _DAY)
        steps, frequency = np.unique(np.diff(np.sort(ordinals)), return_counts=True)
        # A shortest step that is also rare is a stray date, not a fine calendar that is nearly all gaps.
        if steps[0] > 0 and not (steps % steps[0]).any() and 4 * frequency[0] >= frequency.max():
            return _Reading(scale, ordinals, int(steps[0]))
        if scale.unit == "month" and steps[0] > 0 and scale.day != "middle":
            return _Reading(scale, ordinals, _common_step(ordinals))
    row = _stray_row(dates.tz_localize(None))
    raise PeriodError(row, str(index[row]).removesuffix(" 00:00:00"), "leaves the dates with no regular step")


def _date_scales(dates: Any, form: str) -> Iterator[_Moments]:
    """The scales that the dates might be on, the likeliest first."""
    local = dates.tz_localize(None)
    times = _microseconds(local)
    clock = _Moments(zone=_zone_name(dates), form=form)
    time = int(times[0] % _DAY)
    one_time_of_day = bool((times % _DAY == time).all())
    sparse = int(np.ptp(times)) >= 26 * _DAY * (len(dates) - 1)
    if one_time_of_day and sparse:
        for day in ("31", str(local.day.max()), "first-weekday", "last-weekday")[: 4 if len(dates) > 2 else 2]:
            yield replace(clock, unit="month", day=day, time=time)
    if one_time_of_day and len(dates) > 2 and local.day_of_week.max() < 5:
        steps = np.diff(np.sort(times)) // _DAY
        if (steps == 1).any() and local.day_of_week.nunique() == 5 and np.ptp(times) >= 6 * _DAY:
            yield replace(clock, unit="weekday", time=time)
    if dates.tz is not None and not one_time_of_day:
        yield replace(clock, unit="utc")
    yield clock
    if dates.tz is not None and one_time_of_day:
        yield replace(clock, unit="utc")
    if sparse:
        yield replace(clock, unit="month", day="middle")


def _stray_row(dates: Any) -> int:
    """The first row that departs from the pattern of most others."""

    def commonest(values: Any) -> int:
        distinct, frequency = np.unique(values, return_counts=True)
        return int(distinct[frequency.argmax()])

    times = _microseconds(dates)
    step = max(commonest(np.diff(np.sort(times))), 1)
    monthly = step > 28 * _DAY
    days = np.where(dates.is_month_end, 31, dates.day).astype(np.int64)
    phases: Any = days * _DAY + times % _DAY if monthly else times % step
    return int((phases != commonest(phases)).argmax())
