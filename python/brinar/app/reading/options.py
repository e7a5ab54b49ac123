"""The reader's options, checked once, and how messages refer to them."""

import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

from brinar._words import listing, quoted
from brinar.app.reading.spellings import TOTAL
from brinar.data.periods import CALENDARS, Calendar
from brinar.data.periods.scales import WEEK_CALENDARS
from brinar.errors import DataError, ParameterError

LARGEST_COUNT = 2**53  # beyond it a float no longer holds every whole number
NO_PERIOD = "period=False / --no-period"
SUM_ROWS = "sum_rows=True / --sum-rows"
CUMULATIVE = "cumulative=True / --cumulative"
COUNT_ROWS = "count_rows='week' / --count-rows week (or hour, day, month, quarter or year)"
UNITS = ("hour", "day", "week", "month", "quarter", "year")
WHERE = "where={COLUMN: LABEL} / --where COLUMN=LABEL"
_PLACEHOLDERS = dict.fromkeys(("period", "series", "quantity"), "COLUMN")
_PLACEHOLDERS |= {"date_format": "FORMAT", "header_line": "N", "delimiter": "X"}


@dataclass(frozen=True)
class Options:
    columns: list[str | int] | None
    names: list[str] | None
    period: list[str] | None  # empty when the file is declared to have none
    series: list[str] | None
    where: dict[str, list[str]]
    sum_rows: bool
    count_rows: str | None
    quantity: str | None
    partial: str | None
    calendar: Calendar
    absent: str | None
    cumulative: bool
    weeks: str | None
    since: str | None
    until: str | None
    leave_out: list[tuple[str, str]]
    dayfirst: bool | None
    date_format: str | None
    thousands: str | None
    suppressed: float | None
    missing: list[str]
    blank_rows: str | None
    header_line: int | None
    sheet: str | None
    delimiter: str | None
    encoding: str | None

    @property
    def fills(self) -> bool:
        """Whether a period without a row has a count of 0."""
        return self.absent == "zero" or self.count_rows is not None

    def is_total(self, label: str) -> bool:
        """Whether a label marks a total that no option asks for."""
        if not TOTAL.fullmatch(label):
            return False
        asked = [part for name in self.columns or () for part in str(name).split(" / ")]
        return not matching(label, asked + [wanted for labels in self.where.values() for wanted in labels])


def checked_options(**keywords: Any) -> Options:
    """The keywords of `read_counts`, each in one form. None stands for one that is not given."""
    given: dict[str, Any] = dict.fromkeys(field.name for field in fields(Options)) | keywords
    given["delimiter"] = {"tab": "\t", "\\t": "\t", "space": " "}.get(given["delimiter"], given["delimiter"])
    for name, (is_valid, expected) in _RULES.items():
        if given[name] is not None and not is_valid(given[name]):
            raise ParameterError(f"{name} must be {expected}, not {given[name]!r}")
    for name, convert in _CONVERSIONS.items():
        if given[name] is not None:
            given[name] = convert(given[name])
    if given["columns"] == []:
        raise ParameterError("columns is empty; leave it out to read every series")
    given.update(where=given["where"] or {}, missing=given["missing"] or [], leave_out=given["leave_out"] or [])
    given.update(sum_rows=bool(given["sum_rows"]), cumulative=bool(given["cumulative"]))
    options = Options(**given)
    _refuse_contradictions(options)
    return options


def _refuse_contradictions(options: Options) -> None:
    if options.count_rows is None:
        for name, value in (("quantity", options.quantity), ("partial", options.partial)):
            if value is not None:
                raise ParameterError(f"{option(name, value)} is for rows of events, and needs {COUNT_ROWS}")
        return
    for given, other, reason in [
        (options.cumulative, CUMULATIVE, "rows that are counted hold no running totals"),
        (options.sum_rows, SUM_ROWS, f"to add up a column, name it in {option('quantity')}"),
        (options.period == [], NO_PERIOD, "rows are counted by their dates"),
        (options.weeks and options.count_rows != "week", option("weeks", options.weeks), "there are no weeks"),
    ]:
        if given:
            raise ParameterError(f"{option('count_rows', options.count_rows)} cannot go with {other}: {reason}")


def _listed(value: object) -> list[object]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _texts(value: object) -> list[str]:
    return [str(item) for item in _listed(value)]


def _spans(value: object) -> list[object]:
    items = _listed(value)
    return [items] if items and all(len(_listed(item)) == 1 for item in items) else items


def _period_text(value: object) -> str:
    # A week of pandas' prints as its first and last days.
    return str(value).partition("/")[0] if hasattr(value, "start_time") else str(value).strip()


_RULES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "where": (lambda value: isinstance(value, Mapping), "a mapping from column to labels"),
    "count_rows": (lambda value: value in UNITS, "'hour', 'day', 'week', 'month', 'quarter' or 'year'"),
    "partial": (lambda value: value == "keep", "'keep' or None"),
    "calendar": (lambda value: value in CALENDARS, "'open', 'full' or None"),
    "leave_out": (
        lambda value: all(len(_listed(span)) == 2 for span in _spans(value)),
        "a first and a last period, as in ('2020-03', '2020-07'), or a list of such pairs",
    ),
    "absent": (lambda value: value in ("missing", "zero"), "'missing' or 'zero'"),
    "cumulative": (lambda value: value in (True, False), "True or False"),
    "weeks": (lambda value: value in WEEK_CALENDARS, "'iso' or 'mmwr'"),
    "dayfirst": (lambda value: value in (True, False), "True or False"),
    "date_format": (lambda value: isinstance(value, str) and "%" in value, "a format like '%d/%m/%Y'"),
    "thousands": (lambda value: value in (",", "."), "',' or '.'"),
    "suppressed": (
        lambda value: 0 <= int(value) < LARGEST_COUNT if isinstance(value, Integral) else value == "missing",
        "'missing' or a count",
    ),
    "blank_rows": (lambda value: value in ("skip", "missing"), "'skip' or 'missing'"),
    "header_line": (lambda value: type(value) is int and value >= 0, "a line number, or 0 for none"),
    "delimiter": (
        lambda value: isinstance(value, str) and len(value) == 1 and value not in '"\r\n',
        "one character, 'tab' or 'space'",
    ),
}
_CONVERSIONS: dict[str, Callable[[Any], object]] = {
    "columns": lambda value: [int(pick) if isinstance(pick, Integral) else str(pick) for pick in _listed(value)],
    "period": lambda value: [] if value is False else _texts(value),
    "where": lambda value: {str(column): _texts(labels) for column, labels in value.items()},
    "suppressed": lambda value: float("nan" if value == "missing" else value),
    **dict.fromkeys(("names", "series", "missing"), _texts),
    **dict.fromkeys(("quantity", "sheet", "encoding"), str),
    **dict.fromkeys(("since", "until"), _period_text),
    "leave_out": lambda value: [tuple(map(_period_text, _listed(span))) for span in _spans(value)],
}


def option(name: str, value: object = None) -> str:
    """An option in both its spellings, for Python and for the command line. With no value, it is left to the user."""
    shown = (
        _PLACEHOLDERS.get(name, "NAME") if value is None else quoted(value) if isinstance(value, str) else str(value)
    )
    bare = shown.strip("'")
    # After a space, the command line takes what starts with a hyphen for a flag, unless it is a plain number.
    joint = "=" if bare.startswith("-") and not bare[1:].isdigit() else " "
    return f"{name}={shown} / --{name.replace('_', '-')}{joint}{bare if bare.replace('-', '').isalnum() else shown}"


def more_like_it(number: int) -> str:
    return f" (and {number:,} more like it)" if number > 0 else ""


def folded(name: str) -> str:
    return " ".join(name.split()).casefold()


def _likeness(label: str) -> str:
    return folded(unicodedata.normalize("NFKC", label)).rstrip(".,;")


def note_lookalikes(notes: list[str], what: str, labels: Iterable[str], used: Iterable[str]) -> None:
    """Warn where a label in use differs from another only as a slip in typing would."""
    spellings: dict[str, list[str]] = {}
    for label in dict.fromkeys(labels):
        spellings.setdefault(_likeness(label), []).append(label)
    if alike := [spellings[key] for key in dict.fromkeys(map(_likeness, used)) if len(spellings[key]) > 1]:
        more = f" (and {len(alike) - 1:,} more like them)" if len(alike) > 1 else ""
        notes.append(
            f"the {what} {listing(alike[0])}{more} differ only in letter case, spacing or punctuation, and were kept "
            "apart; if they are one, spell them alike in the file"
        )


def matching(wanted: str, names: Sequence[str]) -> list[int]:
    """Where `wanted` is among `names`: exactly, or failing that apart from letter case and spacing."""
    exact, loose = [i for i, name in enumerate(names) if name == wanted], folded(wanted)
    return exact or [i for i, name in enumerate(names) if folded(name) == loose]


def find_one(wanted: str, names: Sequence[str], what: str) -> int:
    found = matching(wanted, names)
    if len(found) > 1:
        raise DataError(f"more than one {what} is called {quoted(wanted)}; rename one in the file")
    if not found:
        alike = [name for name in names if folded(wanted) in folded(name)]
        among = ", among others" if 0 < len(alike) < len(names) else ""
        raise DataError(f"there is no {what} {quoted(wanted)}; the file has {listing(alike or names)}{among}")
    return found[0]
