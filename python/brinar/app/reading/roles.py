"""Which columns hold the period, judged by their names and their cells."""

import re
from dataclasses import dataclass

import numpy as np

from brinar._typing import Floats
from brinar._words import quoted
from brinar.app.reading.options import NO_PERIOD, Options, more_like_it, option
from brinar.app.reading.spellings import UNKNOWN_PART, Kind
from brinar.app.reading.table import SAMPLE, TextTable, are_packed_dates, are_years, decimal_numbers, whole_numbers
from brinar.app.reading.timeline import are_days
from brinar.data import names
from brinar.data.names import CALENDAR_ROLES, RANGES, bears_out, may_name_hours, role_of
from brinar.data.periods.hours import are_plainly_times, divides_days
from brinar.data.periods.parsing import dates_of_numbers
from brinar.data.periods.spellings import month_named, part_spelt
from brinar.errors import DataError

_ROWS_TO_TRUST_A_RUN = 8
_LEADING = 4  # columns, among which one may hold the periods though its name does not say so
_MOST = 0.6  # of a column's cells


@dataclass(frozen=True)
class PeriodColumns:
    """The columns that spell the period together, by role, and others that only repeat or number it."""

    parts: dict[str, int]
    redundant: list[int]


def period_columns(table: TextTable, taken: list[int], options: Options, notes: list[str]) -> PeriodColumns:
    """`taken` are the columns that an option has given another job."""
    free = [column for column in range(len(table.names)) if column not in taken]
    roles = {column: role for column in free if (role := role_in(table, column))}
    by_stem = names.roles_by_stem(table.names, lambda column: _numbers(table, column))
    roles |= {column: role for column, role in by_stem.items() if column in free}
    if options.period is not None:
        parts = _declared(table, [table.find(name) for name in options.period])
    else:
        parts = _written_out(table, free, roles, options) or _year_and_parts(table, free, roles, notes)
        parts = _with_hours(table, parts, free, roles, options, notes) or _running_number(table, free, roles, notes)
    unused = {column: role for column, role in roles.items() if column not in parts.values()}
    redundant = [
        column for column, role in unused.items() if not parts or _repeats_the_period(table, column, role, notes)
    ]
    # Row numbers lead the table.
    leading = [column for column in free[:2] if column not in (*parts.values(), *redundant)][:1]
    if parts and "step" not in parts and leading and _counts_rows(table, leading[0], only_from_one=True):
        redundant += leading
        if table.names[leading[0]]:
            notes.append(f"left out column {quoted(table.titles[leading[0]])}, which numbers the rows")
    return PeriodColumns(parts, redundant)


def _repeats_the_period(table: TextTable, column: int, role: str, notes: list[str]) -> bool:
    """Whether a column named like part of a period is one: "day" may as well stand beside "night"."""
    numbers = _numbers(table, column)
    if role in ("year", "row") or len(numbers) < 2:
        return True
    in_range = bears_out(role, numbers)
    if role == "cycle":
        return in_range
    steps = np.diff(numbers)
    if (in_range or numbers.min() > 0 or (steps == 1).all()) and (np.abs(steps) <= 1).mean() >= 0.7:
        return True
    if in_range:
        notes.append(
            f"left out column {quoted(table.titles[column])} as part of the period; "
            f"if it holds counts, name it in {option('columns')}"
        )
    return in_range


def _numbers(table: TextTable, column: int) -> Floats:
    """A column's whole numbers, if nearly all its cells are such."""
    filled = len(table.rows) - table.tally[Kind.EMPTY, column]
    if table.tally[Kind.NUMBER, column] < _MOST * filled:
        return np.empty(0)
    numbers = table.whole_numbers(column)
    return numbers[np.isfinite(numbers)] if np.isfinite(numbers).sum() >= _MOST * filled else np.empty(0)


def _holds_numbered_months(table: TextTable, column: int) -> bool:
    """Whether the cells run "01 - Jan", "02 - Feb", which would otherwise pass for January 2001 and February 2002."""
    texts = table.sample(column) if table.tally[Kind.PERIOD, column] else []
    return len(texts) > 1 and all(map(month_named, texts))


def role_in(table: TextTable, column: int) -> str:
    """The role that the name or the words give a column, where its cells bear it out."""
    role = role_of(table.names[column])
    if _holds_numbered_months(table, column):
        return "month"
    if table.tally[Kind.TEXT, column] > table.tally[Kind.NUMBER, column]:
        texts = table.sample(column)
        if role in ("month", "step") and all(re.fullmatch(r"M\d\d", text) for text in texts):
            return "month"
        spelt = part_spelt(texts)
        # "W1" and "W2" may be wards.
        return "" if spelt == "week" and role != "week" else spelt
    if role == "cycle" and names.heads_counts_after_all(table.names[column], _numbers(table, column)):
        return ""
    if role in CALENDAR_ROLES:
        return role
    if role in ("step", "row") and len(numbers := _numbers(table, column)):
        steps = np.diff(numbers)
        # "number" and "no" also head counts.
        if table.names[column].lower() in ("number", "no"):
            return role if len(steps) > 1 and (steps == 1).all() else ""
        leads = role == "step" and column < len(table.names) - 1
        return role if leads or (steps > 0).all() or (steps < 0).all() else ""
    return "year" if "year" in table.names[column].lower() and are_years(_numbers(table, column)) else ""


def _declared(table: TextTable, columns: list[int]) -> dict[str, int]:
    if len(columns) < 2:
        return {"date": columns[0]} if columns else {}
    dated = 2 * table.tally[Kind.PERIOD, columns[0]] > len(table.rows)
    in_order = ("date", "hour") if dated else ("year", "month", "day", "hour") if len(columns) > 2 else ("year", "part")
    named = [role_in(table, column) for column in columns]
    parts = {
        role if role in ("year", "quarter", "month", "week", "day", "hour") and not dated else default: column
        for role, default, column in zip(named, in_order, columns, strict=False)
    }
    if len(parts) < len(columns) or not (dated or "year" in parts):
        raise DataError("several period columns must be a year with its parts, or a date and a time, in that order")
    return parts


def _mostly_periods(table: TextTable, column: int) -> bool:
    tally = table.tally[:, column]
    return tally[Kind.PERIOD] > tally[Kind.TEXT] + tally[Kind.NUMBER] and not _holds_numbered_months(table, column)


def _holds_dates(table: TextTable, column: int, leads: bool, options: Options) -> bool:
    """Numbers are dates only under a name that says so, or like 199501 in the column that `leads`."""
    if _holds_numbered_months(table, column) and not options.date_format:
        return False
    if 2 * table.tally[Kind.PERIOD, column] >= len(table.rows):
        return True
    role = role_of(table.names[column])
    if role in (*CALENDAR_ROLES, "step") and role != "cycle":
        sample = table.grid.texts[table.codes[:SAMPLE, column]].tolist()
        dotted = all(re.fullmatch(r"\d{4}\.\d\d|\d\d\.\d{4}", text) for text in sample)
        return dotted or (role != "year" and bool((decimal_numbers(sample) >= 10_000).mean() > _MOST))
    return leads and are_packed_dates(whole_numbers(table.grid.texts[table.codes[:SAMPLE, column]].tolist()))


def _written_out(table: TextTable, free: list[int], roles: dict[int, str], options: Options) -> dict[str, int]:
    leader = free[0] if len(free) > 1 and len(table.rows) > 2 else None
    dated = [column for column in free if _holds_dates(table, column, column == leader, options)]
    dated = [
        column for column in dated if roles.get(column) != "hour" and not are_plainly_times(table.sample(column))
    ] or dated
    if not dated and "year" not in roles.values():
        dated = [c for c in free[:_LEADING] if dates_of_numbers(decimal_numbers(table.sample(c)), table.names[c])]
    if not dated and "hour" in roles.values():
        # A date is often written only beside its first hour.
        dated = [column for column in free if _mostly_periods(table, column)]
    if options.count_rows:
        # Events may lack their date, and their own numbers may look like 202201.
        dated = [column for column in free if _mostly_periods(table, column)] or dated
    if not dated and options.date_format:
        dated = [column for column in free if role_of(table.names[column]) in CALENDAR_ROLES][:1] or free[:1]
    if not dated:
        return {}
    # A date of publication or a coarser period takes fewer values.
    date = dated[0] if len(dated) == 1 else max(dated, key=lambda column: len(np.unique(table.codes[:, column])))
    return {"date": date}


def _with_hours(
    table: TextTable, parts: dict[str, int], free: list[int], roles: dict[int, str], options: Options, notes: list[str]
) -> dict[str, int]:
    """The parts of a date, and the column of its times if there is one."""
    if not parts.keys() & {"date", "day"}:
        return parts
    dates, others = list(parts.values()), [column for column in free if column not in parts.values()]
    days, firsts = table.combinations(dates)
    has_times = ":" in table.grid.texts[table.codes[-1, dates[-1]]]
    for column in (column for column in others if roles.get(column) == "hour"):
        if not has_times or table.variety([*dates, column]) > len(firsts):
            return parts | {"hour": column}
    if options.count_rows != "hour" and (options.count_rows or len(firsts) == len(days)):
        return parts
    for column in (c for c in others if divides_days(table.names[c], *table.distinct(c), days)):
        if options.count_rows or (_tells_rows_apart(table, column, dates) and are_days(table, parts, options)):
            if not (may_name_hours(title := table.titles[column]) or are_plainly_times(table.sample(column))):
                notes.append(
                    f"took column {quoted(title)} for hours; if it names the series, set {option('series', title)}"
                )
            return parts | {"hour": column}
    return parts


def _tells_rows_apart(table: TextTable, column: int, dates: list[int]) -> bool:
    """Whether this column says more than the dates and the labels do, as a shop's opening time does not."""
    texts = np.flatnonzero(table.tally[Kind.TEXT] == len(table.rows)).tolist()
    known = dates + [other for other in texts if other != column and 2 * table.variety([other]) <= len(table.rows)]
    return table.variety([*known, column]) > table.variety(known)


def _year_and_parts(table: TextTable, free: list[int], roles: dict[int, str], notes: list[str]) -> dict[str, int]:
    if "year" not in roles.values():
        guess = next((column for column in free[:-1][:3] if _runs_like_years(table, column)), None)
        if guess is None:
            return {}
        roles = roles | {guess: "year"}
        _note_guess(table, guess, "years", notes)
    parts = names.year_and_parts(roles, lambda column: _numbers(table, column))
    year = parts["year"]
    # Weeks under a name such as "weekofyear" are labelled 2007-05, as those under no telling name are.
    if "week" in parts and names.runs_words_together(table.names[parts["week"]]):
        beside = [parts["week"]]
    else:
        beside = [column for column in (year + 1, year - 1) if column in free and len(free) > 2 and len(parts) == 1]
    for column in beside:
        if _cycles_within_years(table, column, year):
            return {"year": year, "part": column}
    return parts


def _runs_like_years(table: TextTable, column: int) -> bool:
    if not are_years(whole_numbers(table.grid.texts[table.codes[:1, column]].tolist())):
        return False
    numbers = _numbers(table, column)
    steps = np.diff(numbers)
    if len(steps) < 2 or not are_years(numbers):
        return False
    return bool(max(np.isin(steps, (0, 1)).mean(), np.isin(steps, (0, -1)).mean()) >= 0.75)


def _cycles_within_years(table: TextTable, column: int, year: int) -> bool:
    same_year = np.diff(table.codes[:, year]) == 0
    numbers = table.whole_numbers(column)
    steps = np.abs(np.diff(numbers))[same_year]
    in_range = ((numbers >= 1) & (numbers <= RANGES["week"][1])) | (numbers == UNKNOWN_PART)
    return bool(len(steps) and in_range.all() and (steps == 1).mean() > 0.8)


def _running_number(table: TextTable, free: list[int], roles: dict[int, str], notes: list[str]) -> dict[str, int]:
    has_labels = len(free) < len(table.names) or bool((table.tally[Kind.TEXT] == len(table.rows)).any())
    for column, role in roles.items():
        numbers = _numbers(table, column)
        if role == "row" or len(numbers) == 0:
            continue
        # Months or weeks that start again each year, with no year given, do not say where a row belongs.
        one_way = (np.diff(numbers) >= 0).all() or (np.diff(numbers) <= 0).all()
        restarts = role in RANGES and numbers.max() <= RANGES[role][1] and not one_way
        if not restarts or has_labels:
            return {"step": column}
    if named := [column for column, role in roles.items() if role != "row"]:
        notes.append(
            f"column {quoted(table.titles[named[0]])} does not give whole periods, so the rows were taken in the "
            f"file's order; see {option('period')} and {option('date_format')}"
        )
    if rows := [column for column, role in roles.items() if role == "row"]:
        return {"step": rows[0]}
    if len(free) > 1 and _counts_rows(table, free[0], only_from_one=False):
        _note_guess(table, free[0], "row numbers", notes)
        return {"step": free[0]}
    return {}


def _counts_rows(table: TextTable, column: int, only_from_one: bool) -> bool:
    unnamed = table.header is not None and not table.names[column]
    if table.tally[Kind.NUMBER, column] < max(len(table.rows), 2 if unnamed else _ROWS_TO_TRUST_A_RUN):
        return False
    numbers = table.whole_numbers(column)
    steps = np.diff(numbers)
    if unnamed and column == 0:
        return bool(np.isfinite(numbers).all() and len(np.unique(numbers)) == len(numbers))
    one_way = (steps > 0).all() or (steps < 0).all()
    last = column == len(table.names) - 1
    return bool(one_way and (abs(steps) == 1).mean() > 0.8 and not (only_from_one and (last or numbers.min() > 1)))


def note_row_numbers(table: TextTable, counts: list[int], dated: bool, notes: list[str]) -> None:
    """Warn of a series that runs like row numbers, where too little else says so to leave it out."""
    rows, titles = len(table.rows), []
    for column in counts:
        ends = np.sort(whole_numbers(table.grid.texts[table.codes[[0, -1], column]].tolist()))
        if rows < (2 if column == 0 and not dated else 3) or ends[0] not in (0, 1) or np.ptp(ends) != rows - 1:
            continue
        if (np.abs(np.diff(table.whole_numbers(column))) == 1).all():
            titles.append(table.titles[column])
    if titles:
        notes.append(
            f"column {quoted(titles[0])} runs like row numbers{more_like_it(len(titles) - 1)}, but was read as counts; "
            f"to leave it out, name the series with {option('columns')}"
        )


def _note_guess(table: TextTable, column: int, what: str, notes: list[str]) -> None:
    if table.names[column] or table.header is None:
        notes.append(f"took column {quoted(table.titles[column])} for {what}; if it holds counts, set {NO_PERIOD}")
