"""What the labels of an index hold, and the error that names a faulty one."""

import datetime
import re
import zoneinfo

import numpy as np

from brinar._extras import require
from brinar._typing import Bools, Index, Ints
from brinar.errors import DataError

MONTH_NAMES = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip
# Whole numbers in this range are taken for years.
FIRST_YEAR = 1500
LAST_YEAR = 2200
EPOCH_YEAR = 1970  # NumPy and pandas count time from its start

# The forms in which a calendar keeps text labels and writes later ones. `respelling` turns all others into periods.
MONTH_NUMBERS = {name[:end].lower(): n for n, name in enumerate(MONTH_NAMES, 1) for end in (3, None)}
YEAR_AND_PART = re.compile(r"(\d{4})([-/_ ]?[QWM]|[-/_ ]|(?=\d\d$))(\d\d?)", re.IGNORECASE)
MONTH_AND_YEAR = re.compile(rf"({'|'.join(MONTH_NUMBERS)})([- ])(\d{{4}})", re.IGNORECASE)
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(?P<offset>Z|[+-]\d\d:?\d\d)?)?")
DIGITS = re.compile(r"\d{1,18}")
_ISO_WEEK_NAME = re.compile(r"(?<![a-z])iso[\W_]*(8601)?[\W_]*(week|wk|year|yr)|(week|wk|year|yr)[\W_]*iso(?![a-z])")
DAY = 86_400_000_000  # in microseconds, the unit of all times here


class PeriodError(DataError):
    """One row's period is at fault. A file reader uses the parts to name the cell instead."""

    def __init__(self, row: int, label: str, problem: str) -> None:
        super().__init__(row, label, problem)
        self.row, self.label, self.problem = row, label, problem

    def __str__(self) -> str:
        return f"the period {self.label!r} in row {self.row} {self.problem}"


def refuse(faulty: Bools, index: Index, problem: str) -> None:
    if faulty.any():
        row = int(faulty.argmax())
        raise PeriodError(row, str(index[row]).removesuffix(" 00:00:00"), problem)


def refuse_repeats(ordinals: Ints, index: Index) -> None:
    if not (ordinals[1:] > ordinals[:-1]).all():
        repeated = np.ones(len(ordinals), dtype=bool)
        repeated[np.unique(ordinals, return_index=True)[1]] = False
        refuse(repeated, index, "repeats an earlier one")


def plain_index(index: Index) -> Index:
    """A pandas index with categories unwrapped and objects given their natural type."""
    pandas = require("pandas")
    if not isinstance(index, pandas.Index):
        index = pandas.Index(index)
    if isinstance(index, pandas.CategoricalIndex) or (index.dtype == object and index.nlevels == 1):
        index = pandas.Index(index.tolist(), name=index.name, tupleize_cols=False)
    if index.dtype.kind == "f" and all(value.is_integer() and abs(value) < 2**53 for value in index.dropna().tolist()):
        index = index.astype("Int64")
    return index


def matches(pattern: re.Pattern[str], labels: Index) -> Bools:
    return np.array([pattern.fullmatch(str(label).strip()) is not None for label in labels.tolist()], dtype=bool)


def week_calendar_named(name: object) -> str:
    """The week calendar that a name such as "MMWR Week" or "iso_year" declares: "mmwr", "iso" or nothing."""
    text = str(name).lower()
    if "mmwr" in text:
        return "mmwr"
    return "iso" if _ISO_WEEK_NAME.search(text) else ""


def holds_dates(index: Index) -> bool:
    if index.inferred_type in ("datetime64", "datetime", "date", "period"):
        return True
    return ISO_DATE.fullmatch(str(index[0]).strip()) is not None or re.fullmatch(r"\d{8}", str(index[0])) is not None


def microseconds(dates: Index) -> Ints:
    return np.asarray(dates.as_unit("us").asi8)


def months_of(times: Ints) -> Ints:
    return times.astype("M8[us]").astype("M8[M]").astype(np.int64)


def month_starts(months: Ints) -> Ints:
    return months.astype("M8[M]").astype("M8[us]").astype(np.int64)


def timestamps(index: Index) -> Index:
    pandas = require("pandas")
    if isinstance(index, pandas.DatetimeIndex):
        return index
    if isinstance(index, pandas.PeriodIndex):
        return index.to_timestamp()
    labels = index.astype(str).str.strip()
    first = ISO_DATE.fullmatch(labels[0])
    with_offsets = bool(first and first["offset"])
    try:
        dates = pandas.to_datetime(labels, format="ISO8601", errors="coerce", utc=with_offsets)
    except ValueError:
        raise DataError("some periods have a UTC offset and others have none") from None
    refuse(np.asarray(dates.isna() | (labels.str.len() < len("YYYYMMDD"))), index, "is not a date")
    if with_offsets and labels.str[11:16].nunique() == 1:
        # One time of day throughout: these are local days, whatever summer time does to the offset.
        return pandas.to_datetime(labels.str[:16], format="ISO8601")
    return dates


def period_index(ordinals: Ints, freq: str) -> Index:
    return require("pandas").PeriodIndex.from_ordinals(ordinals, freq=freq)


def zone_name(dates: Index) -> str:
    """An IANA name where the zone has one, else its present offset in seconds."""
    if dates.tz is None:
        return ""
    name = getattr(dates.tz, "key", None) or getattr(dates.tz, "zone", None)
    name = name or getattr(dates.tz, "_filename", "").partition("zoneinfo/")[2]  # dateutil's zones
    return str(name or int(dates.max().utcoffset().total_seconds()))


def time_zone(name: str) -> datetime.tzinfo:
    if name.lstrip("-").isdigit():
        return datetime.timezone(datetime.timedelta(seconds=int(name)))
    # pandas 2 takes a name to mean pytz's zone, and finds no index equal to one in zoneinfo's.
    zone: datetime.tzinfo = require("pandas").DatetimeTZDtype(tz=zoneinfo.ZoneInfo(name).key).tz
    return zone
