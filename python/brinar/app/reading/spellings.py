"""What kind of thing a cell holds: how numbers, totals and missing values are written."""

import re
from enum import IntEnum

from brinar.data.periods.spellings import LONGEST_VALUE, match_period, month_named


class Kind(IntEnum):
    EMPTY = 0
    NUMBER = 1
    PERIOD = 2
    MISSING = 3
    SUPPRESSED = 4
    TEXT = 5


_NUMBER = re.compile(
    r"[-+\u2212]?(?:\d+|\d{1,3}(?:[,.'\u2019\s]\d{3})+|\d\d?(?:,\d\d)+,\d{3}|(?=[.,]\d))(?:[.,]\d*)?(?:[eE][-+]?\d+)?"
)
# A footnote mark after a number, or Eurostat's letters for provisional, estimated and the like.
FLAG = re.compile(r"(?<=\d)(?: ?(?:[*†‡]{1,3}|\([a-zA-Z]\)|\[[a-zA-Z]\])| [bcdefnprsuz]{1,3})$")
NOT_AVAILABLE = re.compile(r":(?: ?[a-z]{1,3})?")  # as Eurostat writes it
_MISSING = re.compile(r"#?n/?a|n\.a\.?|nan|null|none|<na>|missing|\.", re.IGNORECASE)
_SUPPRESSED = re.compile(r"[<>≤≥]=? ?\d+|\d\d? ?(?:-|\u2013|to) ?\d\d?|[^\w\s]{1,4}|n\.?p\.?|suppressed", re.IGNORECASE)

TOTAL = re.compile(
    r"(?:grand |sub-? ?)?totals?\b.*|.*\btotals?\W*|(?:sum|summe|gesamt|insgesamt|totaal|totale|all|overall)\W*",
    re.IGNORECASE,
)
UNKNOWN_PART = 99  # the week or month under which publishers put what they cannot date


def kind_of(shape: str) -> Kind:
    """The kind of every text that has this shape, in which each digit is 1."""
    if not shape:
        return Kind.EMPTY
    if len(shape) > LONGEST_VALUE:
        return Kind.TEXT
    if _NUMBER.fullmatch(shape):
        return Kind.NUMBER
    if _MISSING.fullmatch(shape):
        return Kind.MISSING
    if _SUPPRESSED.fullmatch(shape) or NOT_AVAILABLE.fullmatch(shape):
        return Kind.SUPPRESSED
    if match_period(shape):
        return Kind.PERIOD
    is_day = month_named(shape.partition(" ")[2])  # "3 feb"
    return Kind.NUMBER if _NUMBER.fullmatch(FLAG.sub("", shape)) and not is_day else Kind.TEXT
