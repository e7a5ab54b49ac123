"""The grammar of dates: every way in which a file or a data frame may write a period.

Patterns are matched against a text's shape, in which every digit is turned into 1. A million texts have only a few
shapes, and texts of one shape keep each field at the same place.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from brinar._extras import require
from brinar._typing import Ints
from brinar.data.periods.indexes import MONTH_NAMES

# For each field of the grammar, its number in each text, or ABSENT.
Fields: TypeAlias = defaultdict[str, Ints]
ABSENT = -1
LONGEST_VALUE = 60  # in characters; a longer text is neither a period nor a number

_OTHER_MONTH_NAMES = (
    "januar jän janvier janv enero ene", "februar février févr fév febrero", "märz mär mrz mars marzo",
    "avril avr abril abr", "mai mayo", "juni juin junio", "juli juillet juil julio", "août agosto ago",
    "sept septembre septiembre", "oktober okt octobre octubre", "novembre noviembre",
    "dezember dez décembre déc diciembre dic",
)  # fmt: skip
_MONTHS = {
    spelling: number
    for number, (name, others) in enumerate(zip(MONTH_NAMES, _OTHER_MONTH_NAMES, strict=True), 1)
    for spelling in (name.lower(), name[:3].lower(), *others.split())
}
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,6})\d{0,3})?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?|h|hrs|uhr)?"
)
_OFFSET = (
    r"(?P<offset>z|utc|gmt|(?:utc|gmt)?(?P<sign>[+-])(?P<offset_hour>\d\d|(?<=[ct].)\d):?(?P<offset_minute>\d\d)?)"
)
_ZONE = r"(?:\[[\w/]+\]| [a-z]{1,3}[sde]t)"  # a name such as CET says nothing that the local clock needs
_UNTIL = r" ?(?:[-/\u2013]|to|bis) ?"
# A span, such as 9-10am, stands for its start.
_END = rf"{_UNTIL}(?P<end_hour>\d\d?)[-\d:./ th]*(?:(?P<end_half>[ap])\.?m\.?|uhr)?"
_TIME = rf"{_CLOCK}(?: ?{_OFFSET}|{_END})?{_ZONE}?"
# The guards keep "Jan 11 - 17 2024" and "11 Jan 09:00" from passing for a year of two digits and a time.
_AT = r"t|(?<=\d{4}) |,? +(?:at |- (?=\d\d?:))?(?!\d{3})|(?<=[a-z\d]\d\d):"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}"
_PIECES = {
    "year": r"(?P<year>\d{4})",
    "any_year": r"'?(?P<year>\d{4}|\d\d)",
    "name": rf"(?P<name>{'|'.join(_MONTHS)})\.?",
    "month": r"(?P<month>\d\d?)",
    "day": r"(?P<day>\d\d?)(?:st|nd|rd|th)?",
    "quarter": r"(?:q|qtr|quarter) ?(?P<quarter>\d)",
    "week": r"(?:w|wk|kw|cw|week) ?(?P<week>\d\d?)",
    "gap": r"(?:[-/._, ]{0,3}| of )",
    "either": r"(?P<one>\d\d?)[-/.] ?(?P<other>\d\d?)[-/.] ?",  # a day and a month, in either order
    "lead": rf"(?:(?:{_WEEKDAY},?|w/[ce]|week (?:of|ending|beginning|commencing|starting)) )?",
    "time": _TIME,
    "tail": rf"(?:(?:{_AT}){_TIME}| \(?{_WEEKDAY}\)?| (?:[-\u2013]|to|bis) .*\d)?",
}
_FOOTNOTE = r"(?: ?(?:[*†‡]{1,3}|\([a-z]\)|\[[a-z]\]))?"
# These are compiled when first used, which keeps `import brinar` quick.
_PATTERNS = [
    "(?i)" + pattern.format(**_PIECES) + _FOOTNOTE
    for pattern in (
        r"{lead}{year}[-/._ 年년] ?{month}[-/._ 月월] ?{day}[.日일]?{tail}",
        r"{year}[-/.]{month}[-/.]{day}(?: |[-/_](?=\d\d(?!\d))){time}",
        r"{year}-{month}-{day}/\d{{4}}-\d\d-\d\d",  # a span of days, as pandas writes a week
        r"{lead}{either}{any_year}{tail}",
        r"(?=\d\d?:){time},? {either}{any_year}",
        r"{lead}{day}{gap}{name}{gap}{any_year}{tail}",
        r"{lead}{name}{gap}{day}[-/, ]+{any_year}{tail}",
        r"{lead}{name} +{day} (?=\d\d:){time} {year}",
        r"{year}{gap}{name}{gap}{day}{tail}",
        r"{year}年{month}月",
        r"{name}{gap}{any_year}",
        r"{any_year}{gap}{name}",
        r"{year}{gap}m{month}",
        r"{any_year}{gap}{quarter}",
        r"{year}{gap}[tk](?P<quarter>\d)",
        r"{quarter}{gap}{any_year}",
        r"(?P<quarter>\d)q{gap}{any_year}",
        r"{year}{gap}{week}",
        r"{week}{gap}{year}",
        r"{year}[-/_ ](?P<part>\d\d?)",
        r"(?P<part>\d\d?)[-/]{year}",
        # These are numbers too, and periods only in a column that is known to hold periods.
        r"{year}\.?(?P<part>\d\d)",
        r"(?P<part>\d\d?)\.{year}",
        r"{year}(?P<month>\d\d)(?P<day>\d\d)(?:(?:t| |(?=(?:\d\d)+$)){time})?",
    )
]
# Spreadsheets, databases and pandas put a day of no meaning before a time that has none.
_LONE_TIME = rf"(?:(?:hour|hr|he|h)[ _]?|\d days |\d{{4}}-\d\d-\d\d )?{_TIME}"
_LONE_PARTS = {"quarter": _PIECES["quarter"], "week": _PIECES["week"], "hour": r"(?=\d\d?:\d\d)" + _CLOCK}
_DIGITS_TO_ONE = str.maketrans("023456789", "1" * 9)
_LAST_SHORT_YEAR = 49  # two-digit years end between 1950 and 2049


def month_named(text: str) -> int | None:
    """The month that a name gives, alone or after its own number as in "03 - Mar"."""
    text = text.lower().rstrip(".")
    if numbered := re.fullmatch(r"([0-9]{1,2})[-._ ]{1,3}(\w+)", text):
        return int(numbered[1]) if _MONTHS.get(numbered[2]) == int(numbered[1]) else None
    return _MONTHS.get(text)


def lone_part(text: str) -> tuple[str, int]:
    """The role and number of a part with no year, such as "March", "Q1", "W05" or "9:00". Other texts have no role."""
    if month := month_named(text):
        return "month", month
    for role, pattern in _LONE_PARTS.items():
        if match := re.fullmatch(pattern, text, re.IGNORECASE):
            return role, int(match[role])
    return "", 0


def part_spelt(texts: Sequence[str]) -> str:
    """The role that most of these distinct texts have as lone parts, or nothing."""
    roles = Counter(lone_part(text)[0] for text in texts if text)
    return next((role for role, uses in roles.items() if 2 * uses > roles.total()), "")


def shapes(texts: Sequence[str]) -> list[str]:
    """The shape of each text, none of which may hold a NUL."""
    return "\0".join(texts).translate(_DIGITS_TO_ONE).split("\0") if len(texts) else []


@lru_cache(maxsize=256)
def match_period(shape: str) -> re.Match[str] | None:
    if len(shape) > LONGEST_VALUE or "1" not in shape:
        return None
    # Only ASCII digits have been turned into ones, and only they can be read by position.
    if not shape.isascii() and any(letter.isdigit() and letter != "1" for letter in shape):
        return None
    return next(filter(None, (re.fullmatch(pattern, shape) for pattern in _PATTERNS)), None)


def match_time(shape: str) -> re.Match[str] | None:
    return re.fullmatch(_LONE_TIME, shape, re.IGNORECASE | re.ASCII) if len(shape) <= LONGEST_VALUE else None


def fields_of(texts: list[str], matcher: Callable[[str], re.Match[str] | None] = match_period) -> Fields:
    """A year of two digits is in "short_year" as it is written, and in "year" in full."""
    fields: Fields = defaultdict(lambda: np.full(len(texts), ABSENT, dtype=np.int64))
    text_array = np.array(texts, dtype=object)
    for shape, rows in require("pandas").Series(text_array).groupby(np.array(shapes(texts), object)).indices.items():
        if (match := matcher(shape)) is None:
            continue
        letters = text_array[rows].astype(f"U{len(shape)}").view(np.uint32).reshape(len(rows), -1)
        for name, text in match.groupdict().items():
            if text is None:
                continue
            if text.isdigit():
                digits = letters[:, slice(*match.span(name))].astype(np.int64) - ord("0")
                scale = 10 ** (6 - len(text)) if name == "fraction" else 1
                field = "short_year" if (name, len(text)) == ("year", 2) else name
                fields[field][rows] = digits @ 10 ** np.arange(len(text))[::-1] * scale
            elif name == "name":
                fields["month"][rows] = _MONTHS.get(text.lower(), 0)
            else:
                fields[name][rows] = text.lower() in ("p", "-")
    if (short := fields["short_year"] != ABSENT).any():
        fields["year"][short] = _full_years(fields["short_year"][short])
    return fields


def _full_years(short: Ints) -> Ints:
    """The shortest run of years that has these last digits."""
    distinct = np.unique(short)
    last = int(distinct[np.diff(distinct, append=distinct[0] + 100).argmax()])
    return last + (2000 if last <= _LAST_SHORT_YEAR else 1900) - (last - short) % 100
