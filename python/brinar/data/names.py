"""What a column's name says that it holds, in a file and in a data frame alike."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from brinar._typing import Floats

_WORDS = {
    "year": "year yr yyyy jahr année annee año ano anno jaar",
    "quarter": "quarter qtr quartal trimestre",
    "month": "month mon mth monat mois mes mese maand",
    "week": "week wk woche kw semaine semana epiweek",
    "day": "day tag jour día dia",
    "cycle": "weekday wday dow wochentag doy yday minute",
    "hour": "hour",
    "date": "date ds datum fecha datetime timestamp yearmonth yearweek yyyymm",
    "step": "t time period step",
    "row": "row index idx obs observation # no nr number unnamed rownames",
    "code": "id code postcode zip zipcode fips",
    "place": "district region area county state ward precinct lga station site store zone group location",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
_QUALIFIERS = frozenset(
    {"iso", "mmwr", "epi", "calendar", "fiscal", "financial", "report", "reporting", "ref", "name", "num", "number"}
    | {"no", "nr", "start", "starting", "end", "ending", "beginning", "of", "the"}
)
_UNIT = "(year|yr|quarter|qtr|month|week|wk|day|hour|date|period|time)"
_RUN_TOGETHER = re.compile(rf"(iso|mmwr|epi|calendar|fiscal)?{_UNIT}(?:(no|nr|num|number|name)|(of){_UNIT}?)?")
# In a name such as "day of month" these pairs are a part of a date. Any other, such as the day of the week, is a
# "cycle", which only repeats what the date says.
_UNIT_OF_UNIT: dict[tuple[str, ...], str] = {
    ("quarter", "year"): "quarter",
    ("month", "year"): "month",
    ("week", "year"): "week",
    ("day", "month"): "day",
    ("date", "month"): "day",
}
# The numbers that a column of each role can hold.
RANGES = {
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (1, 53),
    "day": (1, 31),
    "hour": (0, 24),
    "cycle": (0, 366),
}
CALENDAR_ROLES = ("year", "date", *RANGES)
# What may stand beside a year, the finest first. A "part" is a number within the year that no name explains.
_PARTS_OF_A_YEAR = [
    ("month", "day"),
    ("part", "day"),
    ("week",),
    ("month",),
    ("quarter",),
    ("part",),
]
_ALSO_HEAD_COUNTS = ("weekday", "mon", "kw")  # beside "weekend" or "Tue", or as kilowatts
_MAY_END_HOURS = frozenset({"hour", "hr", "stunde", "uhrzeit", "heure", "hora", "uur"})
_MAY_BE_HOURS = frozenset({"h", "hh", "hhmm", "he", "time", "zeit"})  # only alone, unlike "lead_time"
_YEARS_OF_RECORDS = (1900, 2100)
_CHANGES_TO_JUDGE = 6  # fewer may be alike by chance
_STEADY = 0.6  # the share of its changes that are alike in a part of a period; three in four for quarters


def runs_words_together(name: str) -> bool:
    """Whether a name is like "weekofyear" or "MMWRweek"."""
    return len(_words(name)) > len(_written_words(name))


def _written_words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+|#", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _words(name: str) -> list[str]:
    words: list[str] = []
    for word in _written_words(name):
        joined = _RUN_TOGETHER.fullmatch(word)
        words += filter(None, joined.groups()) if joined and word not in _ROLES else [word]
    return words


@lru_cache(maxsize=1024)
def role_of(name: str) -> str:
    """One of the calendar's roles, or "step", "row", "code" or "place". Most names have none."""
    words = _words(name)
    if words[:1] == ["unnamed"]:
        return "row"
    telling = [word for word in words if word not in _QUALIFIERS] or words
    roles = tuple(_ROLES.get(word, "") for word in telling)
    if telling == ["week", "day"]:
        return "cycle"
    if len(roles) <= 1:
        return "".join(roles)
    if telling[-1] in ("id", "code"):
        return "code"
    # "Month of birth" and "day of week" are named by the word before "of".
    if roles[0] in CALENDAR_ROLES and "of" in words[words.index(telling[0]) :]:
        within_a_unit = roles[0] in RANGES and roles[1:] in [("year",), ("quarter",), ("month",), ("week",)]
        return _UNIT_OF_UNIT.get(roles, "cycle" if within_a_unit else roles[0])
    return "date" if all(role in (*CALENDAR_ROLES, "step") for role in roles) else ""


def may_name_hours(name: str) -> bool:
    """Whether a name such as "hr", "time" or "order_hour" heads hours, if the cells below it run as hours do."""
    *others, last = [word for word in _words(name) if word not in _QUALIFIERS] or [""]
    return role_of(name) == "hour" or last in _MAY_END_HOURS or (last in _MAY_BE_HOURS and not others)


def roles_by_stem(names: Sequence[str], numbers: Callable[[int], Floats]) -> dict[int, str]:
    """The roles of columns such as "order_year" and "order_month", which alone might head counts."""
    for year in (column for column, name in enumerate(names) if name.lower().endswith("year") and not role_of(name)):
        stem, years = _words(names[year])[:-1], numbers(year)
        if stem and len(years) and _YEARS_OF_RECORDS[0] <= years.min() <= years.max() <= _YEARS_OF_RECORDS[1]:
            alike = {column: words for column, words in enumerate(map(_words, names)) if words[: len(stem)] == stem}
            roles = {column: role_of(" ".join(words[len(stem) :])) for column, words in alike.items()}
            if parts := {column: role for column, role in roles.items() if bears_out(role, numbers(column))}:
                return parts | {year: "year"}
    return {}


def bears_out(role: str, numbers: Floats) -> bool:
    """Whether these numbers can be the part of a period that their column's name says."""
    return role in RANGES and len(numbers) > 0 and RANGES[role][0] <= numbers.min() <= numbers.max() <= RANGES[role][1]


def runs_steadily(numbers: Floats) -> bool:
    """Whether numbers run on as a calendar's do."""
    changes = np.diff(numbers)[np.diff(numbers) != 0]
    return len(changes) >= _CHANGES_TO_JUDGE and bool(np.mean(changes == np.median(changes)) > _STEADY)


def heads_counts_after_all(name: str, numbers: Floats) -> bool:
    """Whether a name with two meanings stands over counts."""
    is_doubtful = name.lower() in _ALSO_HEAD_COUNTS or (name.lower() == "minute" and bool((numbers % 5).any()))
    return is_doubtful and not runs_steadily(numbers)


def year_and_parts(roles: Mapping[int, str], numbers: Callable[[int], Floats]) -> dict[str, int]:
    """The columns that spell a period together, by role. `roles` has a year, and `numbers` gives a column's cells."""
    first = {role: column for column, role in reversed(list(roles.items()))}
    # Beside a year and a month, "date" may be the day of the month, and "day" that of the week.
    days = [column for column, role in roles.items() if role in ("day", "date") and bears_out("day", numbers(column))]
    if days:
        first["day"] = max(days, key=lambda column: numbers(column).max())
    parts = next((parts for parts in _PARTS_OF_A_YEAR if first.keys() >= set(parts)), ())
    return {role: first[role] for role in ("year", *parts)}
