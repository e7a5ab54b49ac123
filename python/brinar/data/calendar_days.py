"""The kinds of day on which counts may differ from those of the days around them."""

import math

import numpy as np

from brinar._typing import Floats, Ints
from brinar.data.holidays import Holidays
from brinar.data.periods import Periods
from brinar.data.periods.days import WEEKEND
from brinar.data.periods.indexes import MONTH_NAMES

ANY_HOLIDAY = "any holiday"
_WEEKDAYS = ("Thursday", "Friday", "Saturday", "Sunday", "Monday", "Tuesday", "Wednesday")
_ORDINALS = ("first", "second", "third", "fourth", "fifth")
_NEIGHBOURS = {0: "", -1: "the day before ", 1: "the day after "}


def _by_code(codes: Ints) -> dict[int, Ints]:
    order = np.argsort(codes, kind="stable")
    distinct, firsts = np.unique(codes[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, firsts[1:]), strict=True))


def _month_and_day(days: Ints) -> tuple[Ints, Ints]:
    months = days.astype("M8[D]").astype("M8[M]")
    return months.astype(int) % 12, days - months.astype("M8[D]").astype(int) + 1


def _of_dates(days: Ints) -> dict[str, Ints]:
    month, day = _month_and_day(days)
    kinds = {f"{code % 32} {MONTH_NAMES[code // 32]}": rows for code, rows in _by_code(32 * month + day).items()}
    return kinds | {f"day {code} of the month": rows for code, rows in _by_code(day).items()}


def _of_weeks(firsts: Ints) -> dict[str, Ints]:
    """A week takes its number from its middle day, as ISO and epidemiological weeks do."""
    middles = (firsts + 3).astype("M8[D]")
    numbers = (middles - middles.astype("M8[Y]")).astype(int) // 7 + 1
    kinds = {f"week {number} of the year": rows for number, rows in _by_code(numbers).items()}
    days = (firsts[:, None] + np.arange(7)).ravel()
    return kinds | {f"the week of {name}": places // 7 for name, places in _of_dates(days).items()}


def _of_days(days: Ints, around: Ints) -> dict[str, Ints]:
    """`around` has the days of the periods before and after these too."""
    kinds = _of_dates(days) | {_WEEKDAYS[code]: rows for code, rows in _by_code(days % 7).items()}
    for code, rows in _by_code((_month_and_day(days)[1] - 1) // 7 * 7 + days % 7).items():
        kinds[f"the {_ORDINALS[code // 7]} {_WEEKDAYS[code % 7]} of the month"] = rows
    # Where a place is shut on some days, its first and last of the month are those on which it is open.
    open_days = np.unique(around)
    changes = np.diff(open_days.astype("M8[D]").astype("M8[M]").astype(int)) > 0
    kinds["the first of the month"] = np.flatnonzero(np.isin(days, open_days[1:][changes]))
    kinds["the last of the month"] = np.flatnonzero(np.isin(days, open_days[:-1][changes]))
    return kinds


def calendar_days(periods: Periods, start: int, stop: int, holidays: Holidays | None = None) -> dict[str, Ints]:
    """For each kind of day, the rows that hold one, counted from `start`. The names are part of the saved format."""
    if (spans := periods.days(start, stop)) is None or start == stop:
        return {}
    kinds: dict[str, Ints] = {}
    is_daily = bool((spans[1] - spans[0] == 1).all())
    if is_daily:
        margin = math.ceil(max(periods.cycles[:1], default=1))
        around = periods.days(start - margin, stop + margin)
        kinds |= _of_days(spans[0], spans[0] if around is None else around[0])
    elif (spans[1] - spans[0] == 7).all():
        kinds |= _of_weeks(spans[0])
    if holidays is not None:
        kinds[ANY_HOLIDAY] = np.flatnonzero(holidays.counts(spans))
        for name in dict.fromkeys(holidays.names):
            for shift in _NEIGHBOURS if is_daily else [0]:
                kinds[_NEIGHBOURS[shift] + name] = np.flatnonzero(holidays.counts(spans, name, shift))
    if is_daily:
        # A holiday may change little on a day that is free anyway.
        is_working = ~np.isin(spans[0] % 7, WEEKEND)
        moving = [name for name in kinds if not any(weekday in name for weekday in _WEEKDAYS)]
        kinds |= {f"{name}, Monday to Friday": kinds[name][is_working[kinds[name]]] for name in moving}
    return {name: rows for name, rows in kinds.items() if len(rows)}


def repeated_evidence(scores: Floats, information: Floats, rows: Ints, occasions: Ints) -> float:
    """By how many standard errors these rows stand out without their most extreme occasion, which may be a fluke."""
    _, which = np.unique(occasions[rows], return_inverse=True)
    score, known = np.bincount(which, scores[rows]), np.bincount(which, information[rows])
    score *= np.sign(score.sum())
    fluke = int(np.argmax(score / np.sqrt(np.maximum(known, 1e-300))))
    rest = known.sum() - known[fluke]
    return float((score.sum() - score[fluke]) / np.sqrt(rest)) if rest > 1e-9 else 0.0
