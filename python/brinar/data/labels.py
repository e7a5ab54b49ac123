"""Finding the periods of a data frame's rows: in its index, in the levels of a MultiIndex, or among its columns."""

import re
from collections.abc import Collection, Sequence

from brinar._extras import require
from brinar._typing import Frame, Index
from brinar._warn import warn
from brinar.data.periods import FIRST_YEAR, LAST_YEAR, MONTH_NUMBERS, names_periods, plain_index, week_calendar_named
from brinar.errors import DataError, DataWarning

# A calendar's own name may stand beside the word, as in "MMWR Week" or "iso_year", and so may "no" or "of year".
_PART = re.compile(
    r"(?:(?:iso|mmwr|epi|calendar|fiscal)[\W_]*)?(year|yr|quarter|qtr|month|week|wk|day|hour|date|period|time)"
    r"(?:[\W_]*(?:no|nr|num|number|name|of[\W_]*(?:year|month|day)))?\.?",
    re.IGNORECASE,
)
_ABBREVIATED = {"yr": "year", "qtr": "quarter", "wk": "week"}
_WITHIN_A_YEAR = {"month": "-", "week": "-W", "quarter": "-Q"}
_MOST_IN_A_YEAR = 53
# A categorical covariate with a different date in each of more rows than this holds their periods.
_MOST_CATEGORIES_OF_DATES = 12


def part_named(name: object) -> str:
    """What a column's or a level's name says that it holds, such as "year", or nothing."""
    match = _PART.fullmatch(str(name).strip())
    return _ABBREVIATED.get(match[1].lower(), match[1].lower()) if match else ""


def _are_within(values: Index, low: int, high: int) -> bool:
    known = values.dropna()
    return known.dtype.kind in "iu" and len(known) > 0 and low <= known.min() and known.max() <= high


def _as_numbers(values: Index) -> Index:
    """With the names of months, and digits that are held as text, turned into numbers."""
    values = plain_index(values)
    if values.dtype.kind != "O" or values.inferred_type != "string":
        return values
    numbers = {
        text: int(text) if text.strip().isdecimal() else MONTH_NUMBERS.get(text.lower())
        for text in set(values.dropna())
    }
    return values if None in numbers.values() else plain_index(values.map(numbers))


def _parts(columns: Sequence[Index], *, may_be_unnamed: bool) -> dict[str, int]:
    """The positions of the columns that together give a period, by the part that each holds."""
    parts: dict[str, int] = {}
    for position, column in enumerate(columns):
        named, unnamed = part_named(column.name), may_be_unnamed and column.name is None
        if not (named or unnamed):
            continue
        numbers = _as_numbers(column)
        if _are_within(numbers, FIRST_YEAR, LAST_YEAR) and named in ("", "year", "date", "period", "time"):
            parts.setdefault("year", position)
        elif _are_within(numbers, 0, _MOST_IN_A_YEAR):
            parts.setdefault(named or ("day" if "" in parts else ""), position)
    if "year" not in parts:
        return {}
    for together in (
        ("month", "day", "hour"),
        ("month", "day"),
        ("", "day"),
        ("week",),
        ("month",),
        ("quarter",),
        ("",),
    ):
        if parts.keys() >= set(together):
            return {part: parts[part] for part in ("year", *together)}
    return {"year": parts["year"]}


def _combined(columns: Sequence[Index], parts: dict[str, int]) -> Index:
    """The periods that a year gives, with a part of it or with a month and a day."""
    pandas, numbers = require("pandas"), {part: _as_numbers(columns[position]) for part, position in parts.items()}
    for part, values in numbers.items():
        if values.hasnans:
            raise DataError(f"the {part or 'period'} is missing in row {values.isna().argmax()}")
    if len(parts) == 1:
        return numbers["year"].astype("int64")
    if "day" in parts:
        fields = pandas.DataFrame({part or "month": values.astype("int64") for part, values in numbers.items()})
        dates = pandas.DatetimeIndex(pandas.to_datetime(fields, errors="coerce"), name="date")
        if dates.hasnans:
            raise DataError(f"the year, month and day in row {dates.isna().argmax()} are not a date")
        return dates
    years, (part, within) = numbers.pop("year"), numbers.popitem()
    calendar = week_calendar_named(" ".join(str(columns[position].name) for position in parts.values()))
    separator, digits = _WITHIN_A_YEAR.get(part, "-"), 1 if part == "quarter" else 2
    texts = [f"{year}{separator}{number:0{digits}}" for year, number in zip(years, within, strict=True)]
    return pandas.Index(texts, name=f"{calendar} {part}".strip() or None)


def _split_levels(index: Index) -> tuple[Index, list[Index]]:
    """A MultiIndex as each row's period, and the levels that tell apart the rows of one period."""
    levels = [plain_index(index.get_level_values(position)) for position in range(index.nlevels)]
    dated = [position for position, level in enumerate(levels) if level.dtype.kind not in "iu" and names_periods(level)]
    hours = [position for position, level in enumerate(levels) if part_named(level.name) == "hour"]
    if dated and hours and levels[dated[0]].dtype.kind == "M":
        used, periods = [dated[0], hours[0]], levels[dated[0]] + require("pandas").to_timedelta(levels[hours[0]], "h")
    elif dated:
        used, periods = dated[:1], levels[dated[0]]
    elif parts := _parts(levels, may_be_unnamed=True):
        used, periods = list(parts.values()), _combined(levels, parts)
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
        packed = values.dtype.kind in "iu" and part_named(values.name) != "" and values.min() > LAST_YEAR
        return not outside and packed and names_periods(values)
    return not (outside and _as_numbers(values).dtype.kind in "iu") and names_periods(values)


def with_period_index(frame: Frame, what: str, *, outside: bool, keep: Collection[str] = ()) -> Frame:
    """The frame with its periods as a plain index, and without the columns that hold them.

    Among `outside` values a column of numbers is a value, even a year, and so is a column named in `keep`.
    """
    if frame.index.nlevels > 1:
        frame = _unstacked(frame)
    suspects = [
        position
        for position, (name, kind) in enumerate(frame.dtypes.items())
        if (kind.kind not in "biuf" or part_named(name)) and str(name) not in keep
    ]
    if not suspects:
        return frame
    columns = [require("pandas").Index(frame.iloc[:, position], tupleize_cols=False) for position in suspects]
    # Beside a column of periods, an index of numbers is what is left of the row numbers, even if they look like years.
    indexed = (frame.index.dtype.kind not in "iu" or part_named(frame.index.name)) and names_periods(frame.index)
    dated = [at for at, column in enumerate(columns) if _holds_periods(column, outside=outside)]
    if outside and indexed:
        dated = [at for at in dated if columns[at].is_unique or columns[at].dtype.kind == "M"]
    parts = {} if outside else _parts(columns, may_be_unnamed=False)
    if not dated and not parts:
        return frame
    if indexed:
        periods, used = frame.index, []
    elif dated:
        finest = max(dated, key=lambda at: columns[at].nunique())
        periods, used = columns[finest], [finest]
    else:
        periods, used = _combined(columns, parts), list(parts.values())
    taken = {*dated, *parts.values()}
    if not (indexed or outside):
        within_a_year = [at for at, column in enumerate(columns) if part_named(column.name) in _WITHIN_A_YEAR]
        taken |= {at for at in within_a_year if _are_within(_as_numbers(columns[at]), 0, _MOST_IN_A_YEAR)}
    if spare := [str(columns[at].name) for at in sorted(taken.difference(used))]:
        warn(f"the rows of {what} are dated already, so its columns {spare!r:.200} are left out", DataWarning)
    kept = sorted(set(range(frame.shape[1])) - {suspects[at] for at in taken})
    return frame.iloc[:, kept].set_axis(periods)
