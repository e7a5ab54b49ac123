"""Quotations and lists within messages."""

from collections.abc import Sequence

_LONGEST_QUOTE = 60


def quoted(text: str) -> str:
    """On one line, and cut short."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "...")


def and_more(number: int, joint: str = " and") -> str:
    return f"{joint} {number:,} more" if number > 0 else ""


def listing(texts: Sequence[str], shown: int = 8) -> str:
    return ", ".join(map(quoted, texts[:shown])) + and_more(len(texts) - shown)


def in_a_row(words: Sequence[str]) -> str:
    """As in "a, b and c"."""
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last
