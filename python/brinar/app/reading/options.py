"""The reader's options, checked once, and how messages refer to them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from brinar.app.reading.spellings import TOTAL
from brinar.errors import DataError, ParameterError

LARGEST_COUNT = 2**53  # beyond it a float no longer holds every whole number
NO_PERIOD = "period=False / --no-period"
WHERE = "where={COLUMN: LABEL} / --where COLUMN=LABEL"


@dataclass(frozen=True)
class Options:
    columns: list[str | int] | None
    names: list[str] | None
    period: list[str] | None  # empty when the file is declared to have none
    series: list[str] | None
    where: dict[str, list[str]]
    sum_rows: bool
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

    def is_total(self, label: str) -> bool:
        """Whether a label marks a total that no option asks for."""
        if not TOTAL.fullmatch(label):
            return False
        asked = [part for name in self.columns or () for part in str(name).split(" / ")]
        return not matching(label, asked + [wanted for labels in self.where.values() for wanted in labels])


def checked_options(
    *,
    columns: Any = None,
    names: Any = None,
    period: Any = None,
    series: Any = None,
    where: Any = None,
    sum_rows: Any = False,
    dayfirst: Any = None,
    date_format: Any = None,
    thousands: Any = None,
    suppressed: Any = None,
    missing: Any = None,
    blank_rows: Any = None,
    header_line: Any = None,
    sheet: Any = None,
    delimiter: Any = None,
    encoding: Any = None,
) -> Options:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter, delimiter)
    one_character = isinstance(delimiter, str) and len(delimiter) == 1 and delimiter not in '"\r\n'
    is_count = isinstance(suppressed, Integral) and 0 <= int(suppressed) < LARGEST_COUNT
    for name, value, valid, expected in [
        ("where", where, isinstance(where, Mapping), "a mapping from column to labels"),
        ("dayfirst", dayfirst, dayfirst in (True, False), "True or False"),
        ("date_format", date_format, isinstance(date_format, str) and "%" in date_format, "a format like '%d/%m/%Y'"),
        ("thousands", thousands, thousands in (",", "."), "',' or '.'"),
        ("suppressed", suppressed, is_count or suppressed == "missing", "'missing' or a count"),
        ("blank_rows", blank_rows, blank_rows in ("skip", "missing"), "'skip' or 'missing'"),
        ("header_line", header_line, type(header_line) is int and header_line >= 0, "a line number, or 0 for none"),
        ("delimiter", delimiter, one_character, "one character, 'tab' or 'space'"),
    ]:
        if value is not None and not valid:
            raise ParameterError(f"{name} must be {expected}, not {value!r}")
    picks = None if columns is None else [int(c) if isinstance(c, Integral) else str(c) for c in _listed(columns)]
    if picks == []:
        raise ParameterError("columns is empty; leave it out to read every series")
    return Options(
        columns=picks,
        names=_texts(names),
        period=[] if period is False else _texts(period),
        series=_texts(series),
        where={str(column): [str(label) for label in _listed(labels)] for column, labels in (where or {}).items()},
        sum_rows=bool(sum_rows),
        dayfirst=dayfirst,
        date_format=date_format,
        thousands=thousands,
        suppressed=None if suppressed is None else float("nan" if suppressed == "missing" else suppressed),
        missing=_texts(missing) or [],
        blank_rows=blank_rows,
        header_line=header_line,
        sheet=None if sheet is None else str(sheet),
        delimiter=delimiter,
        encoding=None if encoding is None else str(encoding),
    )


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _texts(value: Any) -> list[str] | None:
    return None if value is None else [str(item) for item in _listed(value)]


def option(name: str, value: str) -> str:
    """An option in both its spellings, for Python and for the command line."""
    bare = value.strip("'")
    return f"{name}={value} / --{name.replace('_', '-')} {bare if bare.replace('-', '').isalnum() else value}"


def quoted(text: str) -> str:
    """A cell as a message shows it: on one line, and cut short."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(texts: Sequence[str], shown: int = 8) -> str:
    more = f" and {len(texts) - shown:,} more" if len(texts) > shown else ""
    return ", ".join(quoted(text) for text in texts[:shown]) + more


def folded(name: str) -> str:
    return " ".join(name.split()).casefold()


def note_lookalikes(notes: list[str], what: str, labels: Iterable[str], used: Iterable[str]) -> None:
    """Warn where a label in use differs from another only as a slip in typing would."""
    spellings: dict[str, list[str]] = {}
    for label in dict.fromkeys(labels):
        spellings.setdefault(folded(label), []).append(label)
    if alike := [spellings[key] for key in dict.fromkeys(map(folded, used)) if len(spellings[key]) > 1]:
        more = f" (and {len(alike) - 1:,} more like them)" if alike[1:] else ""
        notes.append(
            f"the {what} {listing(alike[0])}{more} differ only in letter case or spacing, and were kept apart; "
            "if they are one, spell them alike in the file"
        )


def matching(wanted: str, names: Sequence[str]) -> list[int]:
    """Where `wanted` is among `names`: exactly, or failing that apart from letter case and spacing."""
    loose = folded(wanted)
    return [i for i, name in enumerate(names) if name == wanted] or [
        i for i, name in enumerate(names) if folded(name) == loose
    ]


def find_one(wanted: str, names: Sequence[str], what: str) -> int:
    found = matching(wanted, names)
    if len(found) > 1:
        raise DataError(f"more than one {what} is called {quoted(wanted)}; rename one in the file")
    if not found:
        alike = [name for name in names if folded(wanted) in folded(name)]
        among = ", among others" if 0 < len(alike) < len(names) else ""
        raise DataError(f"there is no {what} {quoted(wanted)}; the file has {listing(alike or names)}{among}")
    return found[0]
