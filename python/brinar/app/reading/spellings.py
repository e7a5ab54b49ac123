"""How numbers, periods and missing values are written.

Patterns are matched against a cell's shape: its text with every digit turned into 1. A million cells have only a few
shapes, and cells of one shape keep each field at the same place.
"""

import re
from collections.abc import Sequence
from enum import IntEnum

from brinar.data.periods import MONTH_NAMES


class Kind(IntEnum):
    EMPTY = 0
    NUMBER = 1
    PERIOD = 2
    MISSING = 3
    SUPPRESSED = 4
    TEXT = 5


_OTHER_MONTH_NAMES = (
    "januar jän janvier janv enero ene", "februar février févr fév febrero", "märz mär mrz mars marzo",
    "avril avr abril abr", "mai mayo", "juni juin junio", "juli juillet juil julio", "août agosto ago",
    "sept septembre septiembre", "oktober okt octobre octubre", "novembre noviembre",
    "dezember dez décembre déc diciembre dic",
)  # fmt: skip
MONTHS = {
    spelling: number
    for number, (name, others) in enumerate(zip(MONTH_NAMES, _OTHER_MONTH_NAMES, strict=True), 1)
    for spelling in (name.lower(), name[:3].lower(), *others.split())
}

_FIELDS = {
    "year": r"(?P<year>\d{4})",
    "any_year": r"'?(?P<year>\d{4}|\d\d)",
    "name": rf"(?P<name>{'|'.join(MONTHS)})\.?",
    "month": r"(?P<month>\d\d?)",
    "day": r"(?P<day>\d\d?)(?:st|nd|rd|th)?",
    "quarter": r"(?:q|qtr|quarter) ?(?P<quarter>\d)",
    "week": r"(?:w|wk|kw|week) ?(?P<week>\d\d?)",
    "gap": r"[-/._, ]{0,3}",
    "weekday": r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?",
    "time": r"(?:(?:t|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.(?P<fraction>\d{1,6})\d{0,3})?)?"
    r" ?(?P<half>[ap]m)? ?(?P<offset>z|utc|(?P<sign>[+-])(?P<offset_hour>\d\d):?(?P<offset_minute>\d\d)?)?)?",
}
_FOOTNOTE = r"(?: ?(?:[*†‡]{1,3}|\([a-z]\)|\[[a-z]\]))?"
_PERIOD_PATTERNS = [
    re.compile(pattern.format(**_FIELDS) + _FOOTNOTE, re.IGNORECASE)
    for pattern in (
        r"{year}[-/.]{month}[-/.]{day}{time}",
        r"(?P<one>\d\d?)[-/.] ?(?P<other>\d\d?)[-/.] ?{any_year}{time}",
        r"{weekday}{day}{gap}{name}{gap}{any_year}{time}",
        r"{weekday}{name}{gap}{day}[-/, ]+{any_year}{time}",
        r"{year}{gap}{name}{gap}{day}{time}",
        r"{year}年{month}月(?:{day}日)?",
        r"{name}{gap}{any_year}",
        r"{any_year}{gap}{name}",
        r"{year}{gap}m{month}",
        r"{any_year}{gap}{quarter}",
        r"{quarter}{gap}{any_year}",
        r"(?P<quarter>\d)q{gap}{any_year}",
        r"{year}{gap}{week}",
        r"{week}[-/, ]+{year}",
        r"{year}[-/_ ](?P<part>\d\d?)",
        r"(?P<part>\d\d?)[-/]{year}",
        # These are numbers too, and periods only in a column that is known to hold periods.
        r"{year}\.?(?P<part>\d\d)",
        r"(?P<part>\d\d)\.{year}",
        r"{year}(?P<month>\d\d)(?P<day>\d\d)",
    )
]
_NUMBER = re.compile(
    r"[-+\u2212]?(?:\d+|\d{1,3}(?:[,.'\u2019\s]\d{3})+|\d\d?(?:,\d\d)+,\d{3}|(?=[.,]\d))(?:[.,]\d*)?(?:[eE][-+]?\d+)?"
)
# A footnote mark after a number, or Eurostat's letters for provisional, estimated and the like.
FLAG = re.compile(r"(?<=\d)(?: ?(?:[*†‡]{1,3}|\([a-zA-Z]\)|\[[a-zA-Z]\])| [bcdefnprsuz]{1,3})$")
NOT_AVAILABLE = re.compile(r":(?: ?[a-z]{1,3})?")  # as Eurostat writes it
_MISSING = re.compile(r"#?n/?a|n\.a\.?|nan|null|none|<na>|missing|\.", re.IGNORECASE)
_SUPPRESSED = re.compile(r"[<>≤≥]=? ?\d+|\d\d? ?(?:-|\u2013|to) ?\d\d?|[^\w\s]{1,4}|n\.?p\.?|suppressed", re.IGNORECASE)
_NUMBERED_MONTH = re.compile(r"([0-9]{1,2})[-._ ]{1,3}(\w+)")
_LONGEST_VALUE = 60
_DIGITS_TO_ONE = str.maketrans("023456789", "1" * 9)

TOTAL = re.compile(
    r"(?:grand |sub-? ?)?totals?\b.*|.*\btotals?\W*|(?:sum|summe|gesamt|insgesamt|totaal|totale|all|overall)\W*",
    re.IGNORECASE,
)
UNKNOWN_PART = 99  # the week or month under which publishers put what they cannot date


def month_named(text: str) -> int | None:
    """The month that a name gives, alone or after its own number as in "03 - Mar"."""
    text = text.lower().rstrip(".")
    if numbered := _NUMBERED_MONTH.fullmatch(text):
        return int(numbered[1]) if MONTHS.get(numbered[2]) == int(numbered[1]) else None
    return MONTHS.get(text)


def shapes(texts: Sequence[str]) -> list[str]:
    """The shape of each text, none of which may hold a NUL."""
    return "\0".join(texts).translate(_DIGITS_TO_ONE).split("\0") if len(texts) else []


def match_period(shape: str) -> re.Match[str] | None:
    if len(shape) > _LONGEST_VALUE or "1" not in shape:
        return None
    # Only ASCII digits have been turned into ones, and only they can be read by position.
    if not shape.isascii() and any(letter.isdigit() and letter != "1" for letter in shape):
        return None
    return next(filter(None, (pattern.fullmatch(shape) for pattern in _PERIOD_PATTERNS)), None)


def kind_of(shape: str) -> Kind:
    if not shape:
        return Kind.EMPTY
    if len(shape) > _LONGEST_VALUE:
        return Kind.TEXT
    if _NUMBER.fullmatch(shape):
        return Kind.NUMBER
    if _MISSING.fullmatch(shape):
        return Kind.MISSING
    if _SUPPRESSED.fullmatch(shape) or NOT_AVAILABLE.fullmatch(shape):
        return Kind.SUPPRESSED
    if match_period(shape):
        return Kind.PERIOD
    is_day = shape.partition(" ")[2] in MONTHS  # "3 feb"
    return Kind.NUMBER if _NUMBER.fullmatch(FLAG.sub("", shape)) and not is_day else Kind.TEXT
