"""Finding the periods of a data frame's rows: in its index, in the levels of a MultiIndex, or among its columns."""

from collections.abc import Collection, Sequence

import numpy as np

from brinar._extras import require
from brinar._typing import Floats, Frame, Index
from brinar._warn import warn
from brinar.data import names
from brinar.data.names import CALENDAR_ROLES, RANGES, bears_out, role_of
from brinar.data.periods.detection import names_periods
from brinar.data.periods.hours import are_times, at_times, divides_days
from brinar.data.periods.indexes import FIRST_YEAR, LAST_YEAR, holds_dates, plain_index, timestamps, week_calendar_named
from brinar.data.periods.parsing import dates_of_numbers
from brinar.data.periods.respelling import respelled
from brinar.data.periods.spellings import lone_part, part_spelt
from brinar.errors import DataError, DataWarning

_SEPARATORS = {"week": "-W", "quarter": "-Q"}
# Columns that the dates beside them make needless. "day" and "hour" also head counts, so their cells must show it.
_SETTLED_BY_A_DATE = ("quarter", "month", "week", "cycle")
_SAMPLE = 5  # cells enough to tell what a column of text holds
# A categorical covariate with a different date in each of more rows than this holds their periods.
_MOST_CATEGORIES_OF_DATES = 12


def part_named(name: object) -> str:
    """The part of a period that a column's or a level's name says that it holds, such as "year", or nothing."""
    role = role_of(str(name))
    return role if role in CALENDAR_ROLES or role == "step" else ""


def _as_numbers(values: Index) -> Index:
    """With digits that are held as text, and lone parts such as "March" or "Q1", turned into numbers."""
    values = plain_index(values)
    if values.inferred_type != "string":
        return values
    numbers = {}
    for text in values.dropna().unique():
        role, number = ("digits", int(text)) if text.strip().isdecimal() else lone_part(text.strip())
        # "W1" and "W2" may be wards.
        if role in ("", "hour") or (role == "week" and part_named(values.name) != "week"):
            return values
        numbers[text] = number
    return plain_index(values.map(numbers))


def _whole_numbers(values: Index) -> Floats:
    """The known values of a column of whole numbers, and none of any other column."""
    known = _as_numbers(values).dropna()
    return known.to_numpy(dtype=float) if known.dtype.kind in "iu" else np.empty(0)


def _role(column: Index) -> str:
    """What a column's words, or else its name, say that it holds."""
    spelt = part_spelt([str(cell).strip() for cell in column[:_SAMPLE].tolist()]) if column.dtype.kind == "O" else ""
    if spelt in ("month", "quarter", "hour"):
        return spelt
    role = part_named(column.name)
    return "" if role in RANGES and names.heads_counts_after_all(str(column.name), _whole_numbers(column)) else role


def _parts(columns: Sequence[Index], *, may_be_unnamed: bool) -> dict[str, int]:
    """The positions of the columns that together give a period, by the part that each holds."""
    roles: dict[int, str] = {}
    for position, column in enumerate(columns):
        role = _role(column)
        if not (role or (may_be_unnamed and column.name is None)) or not len(numbers := _whole_numbers(column)):
            continue
        if numbers.min() >= FIRST_YEAR and numbers.max() <= LAST_YEAR and role in ("", "year", "date", "step"):
            roles[position] = "year"
        elif numbers.min() >= 0 and numbers.max() <= RANGES["week"][1] and role != "year":
            roles[position] = role or ("day" if "part" in roles.values() else "part")
    return names.year_and_parts(roles, lambda at: _whole_numbers(columns[at])) if "year" in roles.values() else {}


def _combined(columns: Sequence[Index], parts: dict[str, int]) -> Index:
    """The periods that a year gives, with a part of it or with a month and a day."""
    pandas, numbers = require("pandas"), {part: _as_numbers(columns[position]) for part, position in parts.items()}
    for part, values in numbers.items():
        if values.hasnans:
            raise DataError(f"the {part.replace('part', 'period')} is missing in row {values.isna().argmax()}")
    if len(parts) == 1:
        return numbers["year"].astype("int64")
    if "day" in parts:
        fields = pandas.DataFrame(numbers).astype("int64").rename(columns={"part": "month"})
        dates = pandas.DatetimeIndex(pandas.to_datetime(fields, errors="coerce"), name="date")
        if dates.hasnans:
            raise DataError(f"the year, month and day in row {dates.isna().argmax()} are not a date")
        return dates
    years, (part, within) = numbers.pop("year"), numbers.popitem()
    calendar = week_calendar_named(" ".join(str(columns[position].name) for position in parts.values()))
    separator, digits = _SEPARATORS.get(part, "-"), 1 if part == "quarter" else 2
    texts = [f"{year}{separator}{number:0{digits}}" for year, number in zip(years, within, strict=True)]
    return pandas.Index(texts, name=f"{calendar} {part.removeprefix('part')}".strip() or None)


def _with_hours(dates: Index, columns: Sequence[Index], used: list[int]) -> tuple[Index, list[int]]:
    """Days at the times in one of the columns, if there is one, and the columns that are then used."""
    days, distinct = dates.factorize(use_na_sentinel=False)
    for at, column in enumerate(columns):
        if at in used or distinct.hasnans:
            continue
        which, cells = column.factorize(use_na_sentinel=False)
        texts, notes = [str(cell) for cell in cells], list[str]()
        if (_role(column) == "hour" or divides_days(str(column.name), texts, which, days)) and are_times(texts):
            midnights = respelled(plain_index(distinct))
            are_days = holds_dates(midnights) and getattr(midnights, "freqstr", None) not in ("M", "Q-DEC")
            if not (are_days and (midnights := timestamps(midnights)).is_normalized):
                break
            moments = at_times(midnights[days], texts, which, notes).rename(dates.name)
            for note in notes:
                warn(note, DataWarning)
            return moments, [*used, at]
    return dates, used


def _split_levels(index: Index) -> tuple[Index, list[Index]]:
    """A MultiIndex as each row's period, and the levels that tell apart the rows of one period."""
    levels = [plain_index(index.get_level_values(position)) for position in range(index.nlevels)]
    dated = [position for position, level in enumerate(levels) if level.dtype.kind not in "iu" and names_periods(level)]
    if dated:
        periods, used = _with_hours(levels[dated[0]], levels, dated[:1])
    elif parts := _parts(levels, may_be_unnamed=True):
        periods, used = _with_hours(_combined(levels, parts), levels, list(parts.values()))
    else:
        numbered = [position for position, level in enumerate(levels) if level.dtype.kind in "iu"]
        used = [position for position in numbered if part_named(levels[position].name)] or numbered
        if len(used) != 1:
            raise DataError(
                f"the index has the levels {list(index.names)!r:.200}, and no one of them is clearly the period; "
                'name that one "period", or give each series a column'
            )
        periods = levels[used[0]]
    others = [level for position, level in enumerate(levels) if position not in used]
    # A level that the period settles, such as the year beside a date, tells nothing apart.
    return periods, [level for level in others if periods.nunique() < len(set(zip(periods, level, strict=True)))]


def period_labels(index: Index) -> Index:
    """The index of one series, with the levels of a MultiIndex made one."""
    return index if index.nlevels == 1 else _split_levels(index)[0]


def _unstacked(frame: Frame) -> Frame:
    pandas, (periods, keys) = require("pandas"), _split_levels(frame.index)
    if not keys:
        return frame.set_axis(periods)
    index = pandas.MultiIndex.from_arrays([periods, *keys], names=[periods.name, *(object() for _ in keys)])
    if index.has_duplicates:
        raise DataError(f"the row {frame.index[index.duplicated().argmax()]} repeats an earlier one")
    wide = frame.set_axis(index).unstack(list(range(1, index.nlevels)))
    several = frame.shape[1] > 1
    wide.columns = [" ".join(map(str, [*key, column] if several else key)) for column, *key in wide.columns]
    return wide


def _holds_periods(column: Index, *, outside: bool) -> bool:
    if (
        outside
        and column.dtype.name == "category"
        and not (column.is_unique and len(column) > _MOST_CATEGORIES_OF_DATES)
    ):
        return False
    values = plain_index(column)
    if values.dtype.kind in "biuf":
        # Only a name makes dates of numbers such as 199501.
        packed = (
            values.dtype.kind in "iu"
            and part_named(values.name) != ""
            and values.notna().any()
            and values.min() > LAST_YEAR
        )
        return not outside and packed and names_periods(values)
    return not (outside and _as_numbers(values).dtype.kind in "iu") and names_periods(values)


def _as_dates_if_numbers(column: Index, what: str) -> Index:
    if column.dtype.kind not in "iuf" or not part_named(column.name) or column.hasnans:
        return column
    if (found := dates_of_numbers(column.to_numpy(dtype=float), str(column.name))) is None:
        return column
    dates, how = found
    warn(f"read {column.name!r} in {what} as {how}: {column[0]} is {dates[:1].astype(str)[0]}", DataWarning)
    return dates.rename(column.name)


def with_period_index(frame: Frame, what: str, *, outside: bool, keep: Collection[str] = ()) -> Frame:
    """The frame with its periods as a plain index, and without the columns that hold them.

    Among `outside` values a column of numbers is a value, even a year, and so is a column named in `keep`.
    """
    if frame.index.nlevels > 1:
        frame = _unstacked(frame)
    if (index := _as_dates_if_numbers(frame.index, what)) is not frame.index:
        frame = frame.set_axis(index)

    def column_at(position: int) -> Index:
        return require("pandas").Index(frame.iloc[:, position], tupleize_cols=False)

    stems = {} if outside else names.roles_by_stem([*map(str, frame)], lambda at: _whole_numbers(column_at(at)))
    suspects = [
        position
        for position, (name, kind) in enumerate(frame.dtypes.items())
        if kind.kind not in "biuf" or part_named(name) or position in stems or names.may_name_hours(str(name))
        if str(name) not in keep
    ]
    if not suspects:
        return frame
    columns = [column_at(at).rename(stems.get(at, frame.columns[at])) for at in suspects]
    if not outside:
        columns = [_as_dates_if_numbers(column, what) for column in columns]
    # Beside a column of periods, an index of numbers is what is left of the row numbers, even if they look like years.
    indexed = (frame.index.dtype.kind not in "iu" or part_named(frame.index.name)) and names_periods(frame.index)
    dated = [at for at, column in enumerate(columns) if _holds_periods(column, outside=outside)]
    if outside and indexed:
        dated = [at for at in dated if columns[at].is_unique or columns[at].dtype.kind == "M"]
    parts = {} if outside or len(dated) == len(columns) else _parts(columns, may_be_unnamed=False)
    if not dated and not parts:
        return frame
    used: list[int] = []
    if indexed:
        periods = frame.index
    elif dated:
        used = [max(dated, key=lambda at: columns[at].nunique())]
        periods = columns[used[0]]
    else:
        periods, used = _combined(columns, parts), list(parts.values())
    if used and not (dated and periods.is_unique):
        periods, used = _with_hours(periods, columns, used)
    taken = {*dated, *parts.values(), *used}
    if not (indexed or outside):
        for at in set(range(len(columns))) - taken:
            role, numbers = _role(columns[at]), _whole_numbers(columns[at])
            is_settled = role in (*_SETTLED_BY_A_DATE, *parts) or names.runs_steadily(numbers)
            # Some programs count months and weeks from 0.
            if is_settled and bears_out(role, np.maximum(numbers, 1)):
                taken.add(at)
    if spare := [str(columns[at].name) for at in sorted(taken.difference(used))]:
        warn(f"the rows of {what} are dated already, so its columns {spare!r:.200} are left out", DataWarning)
    kept = sorted(set(range(frame.shape[1])) - {suspects[at] for at in taken})
    return frame.iloc[:, kept].set_axis(periods)
