"""What multiplies the innovation means from outside, by exp(gamma @ columns): the user's columns, seasons, a trend."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self, cast

import numpy as np

from brinar._extras import require
from brinar._limits import MAX_CELLS, check_limit
from brinar._typing import Floats, TableLike
from brinar.data.categories import as_numbers, from_indicators, indicators
from brinar.data.long import BySeries, by_series
from brinar.data.periods import Periods
from brinar.data.placing import Rows, place
from brinar.data.tables import Categories, Table, read_table
from brinar.errors import DataError
from brinar.terms.base import Built, Term, is_switched_on
from brinar.terms.effects import Regressors, checked_effects, constant_error
from brinar.terms.outside import Outside, OutsideValue
from brinar.terms.season import Season, distinct_waves, parse_seasons

# Of a longer season only so many rows are followed.
_LONGEST_CYCLE = 10_000


@dataclass(frozen=True)
class Covariates(Regressors):
    """The columns are the `width` of exog, then the seasons' waves, then the row's position as the trend.

    A column of exog that has `categories` stands for an indicator of each but the first.
    """

    words = "covariates"
    symbol = "gamma"
    options = ("exog", "season", "trend")
    value = OutsideValue("exog", "--exog", "columns of real numbers or text that act on new counts")

    width: int = 0
    exog_names: tuple[str, ...] | None = None
    seasons: tuple[Season, ...] = ()
    trend: bool = False
    categories: Categories = ()
    known_as: tuple[str, ...] = ()  # names that exog may have, in any order, though it need not
    own: tuple[str, ...] = ()  # the series, if each has values of its own
    first_row: int = 0  # where the data starts, among the rows on which the seasons and the trend were fitted

    @classmethod
    def from_options(cls, options: Mapping[str, Any], names: Sequence[str], rows: Rows) -> Built | None:
        seasons, trend = parse_seasons(options.get("season")), is_switched_on(options, "trend")
        if options.get("exog") is None:
            return Built(cls(seasons=seasons, trend=trend)) if seasons or trend else None
        given, own = options["exog"], tuple[str, ...]()
        if not (parts := by_series(given, rows.series, (), "exog")):
            exog = place(given, "exog", rows)
        elif (merged := _merged(parts)) is not None:
            exog = place(merged, "exog", rows)
        else:
            exog, own = _all_series(parts, rows), rows.series
        # A category of the first row alone acts on no transition, so it is dropped.
        categories = tuple(
            None if known is None else tuple(known[int(code)] for code in np.unique(codes[1:]) if not np.isnan(code))
            for known, codes in zip(exog.categories, exog.values.T, strict=False)
        )
        term = cls(exog.values.shape[1], exog.names, seasons, trend, categories, own=own)
        for name, known in term._columns_with_categories():
            if known is not None and len(known) < 2:
                raise constant_error(name)
        return Built(term, given)

    @classmethod
    def from_process(cls, keywords: Mapping[str, Any], names: Sequence[str]) -> tuple[Term, Floats] | None:
        if keywords["gamma"] is None:
            return None
        gamma = checked_effects(keywords["gamma"], "gamma", len(names), None)
        return cls(gamma.shape[1]), gamma

    @classmethod
    def from_saved(cls, entries: dict[str, Any], names: Sequence[str], rows: Rows) -> Built | None:
        season, trend, exog, exog_names = map(entries.pop, ("season", "trend", "exog", "exog_names"))
        if "seasons" in entries:
            season = dict(entries.pop("seasons"))
        first_row = int(entries.pop("first_row", 0))
        if own := entries.pop("own_exog", None):
            categories = entries.pop("exog_levels", None)
            tables = [_saved_exog(columns, exog_names, categories) for columns in own]
            term = cls(len(exog_names), tables[0].names, parse_seasons(season), trend is True, tables[0].categories)
            term = replace(term, own=tuple(names), first_row=first_row)
            return Built(term, BySeries(zip(names, tables, strict=True)))
        if exog is not None:
            exog = _saved_exog(exog, exog_names, entries.pop("exog_levels", None))
        built = cls.from_options({"season": season, "trend": trend, "exog": exog}, names, rows)
        return built and Built(replace(cast(Self, built.term), first_row=first_row), built.values)

    def saved(self, outside: Outside) -> dict[str, Any]:
        exog = None if self.own else list(self.supplied(outside["exog"]).values()) or None
        season = self.seasons[0] if len(self.seasons) == 1 else None
        entries: dict[str, Any] = {"season": season, "trend": self.trend, "exog": exog, "exog_names": self.exog_names}
        entries |= {"seasons": self.seasons} if len(self.seasons) > 1 else {}
        entries |= {"first_row": self.first_row} if self.first_row else {}
        if self.own:
            entries["own_exog"] = [list(self.supplied(each).values()) for each in outside["exog"].swapaxes(0, 1)]
        return entries | ({"exog_levels": self.categories} if self.categories else {})

    def describe(self, names: Sequence[str]) -> str:
        return ""

    @property
    def columns(self) -> list[str]:
        return list(self.exog_names or (f"exog{c + 1}" for c in range(self.width)))

    def _columns_with_categories(self) -> list[tuple[str, tuple[str, ...] | None]]:
        return list(zip(self.columns, self.categories or [None] * self.width, strict=True))

    def causes(self, names: Sequence[str] = ()) -> list[str]:
        causes = []
        for name, known in self._columns_with_categories():
            causes += [name] if known is None else [f"{name}={category}" for category in known[1:]]
        causes += [f"{wave.__name__}(2 pi t/{1 / frequency:.6g})" for wave, frequency in distinct_waves(self.seasons)]
        return [*causes, "trend"] if self.trend else causes

    @property
    def seasonal_columns(self) -> slice:
        stop = len(self.causes()) - self.trend
        return slice(stop - len(distinct_waves(self.seasons)), stop)

    def cycle(self) -> Floats:
        """The waves over one cycle of the longest season."""
        rows = min(math.ceil(max(season.period for season in self.seasons) - 0.5), _LONGEST_CYCLE)
        return Covariates(seasons=self.seasons).read(None, Rows(rows))

    def of_series(self, chosen: Sequence[int]) -> Self:
        return replace(self, own=tuple(self.own[j] for j in chosen) if self.own and len(chosen) > 1 else ())

    def starting_at(self, first: int, periods: Periods) -> Self:
        return replace(self, first_row=self.first_row + first)

    def read(self, given: TableLike | None, rows: Rows) -> Floats:
        parts = by_series(given, self.own or rows.series, self.columns, "exog") if self.width else None
        if self.own:
            # A table that is not long serves every series.
            return np.stack([self._design(parts[name] if parts else given, rows) for name in self.own], axis=1)
        if parts and (given := _merged(parts)) is None:
            raise DataError("the series shared their covariates in the fit, so they must share them now")
        return self._design(given, rows)

    def _design(self, given: TableLike | None, rows: Rows) -> Floats:
        check_limit(rows.count * len(self.causes()), MAX_CELLS, "the number of covariate values")
        time = self.first_row + np.arange(rows.start, rows.start + rows.count, dtype=float)
        columns = self._exog_columns(given, rows) if self.width else []
        columns += [wave(2 * np.pi * frequency * time) for wave, frequency in distinct_waves(self.seasons)]
        return np.column_stack([*columns, time] if self.trend else columns)

    def _exog_columns(self, exog: TableLike, rows: Rows) -> list[Floats]:
        table = place(exog, "exog", rows, self.width, self.exog_names)
        if table.names is not None and set(table.names) == set(self.known_as):
            table = table.in_order(self.known_as, "exog")
        columns = []
        for position, (name, known) in enumerate(self._columns_with_categories()):
            values, given = table.values[:, position], table.categories[position] if table.categories else None
            if known is None:
                columns.append(values if given is None else as_numbers(values, given, f"the covariate {name!r}"))
            else:
                columns.append(indicators(values, given, known, name, first_unused=rows.start == 0))
        return columns

    def supplied(self, values: Floats) -> dict[str, TableLike]:
        supplied: dict[str, TableLike] = {}
        start = 0
        for name, known in self._columns_with_categories():
            stop = start + (1 if known is None else len(known) - 1)
            supplied[name] = values[:, start] if known is None else from_indicators(values[:, start:stop], known)
            start = stop
        return supplied

    def runaway(self, effects: Floats, j: int, names: Sequence[str], past: Outside, coming: Outside) -> str:
        # How much more each column adds to the log of the mean than it did on average in the data.
        gains = (coming["exog"] * effects).max(axis=0) - (past["exog"] * effects).mean(axis=0)
        c = int(gains.argmax())
        if gains[c] < np.log(2):
            return ""
        if self.trend and c == len(effects) - 1:
            return f"its trend multiplies the innovation mean by {np.exp(effects[c]):.4g} in every period, without end"
        return f"the covariate {self.causes()[c]!r} multiplies its innovation mean by {np.exp(min(gains[c], 700)):.3g}"

    def check_known(self, past: Outside, coming: Outside) -> None:
        before, after = self.supplied(past["exog"]), self.supplied(coming["exog"])
        for name, known in self._columns_with_categories():
            if known is not None and (new := set(after[name]) - set(before[name]) - {None}):
                raise DataError(
                    f"the covariate {name!r} is {min(new)!r:.60}, which the rows that were fitted never are"
                )


def _merged(parts: BySeries) -> TableLike:
    """One table for all series, unless two of them differ in some period."""
    whole = reduce(lambda first, second: first.combine_first(second), parts.values())
    if all((part.isna() | (part == whole.loc[part.index, part.columns])).all(axis=None) for part in parts.values()):
        return whole[next(iter(parts.values())).columns]
    return None


def _all_series(parts: BySeries, rows: Rows) -> Table:
    """Their rows one after another, but for each one's first, so that all have the same categories."""
    later = [part.iloc[1:] if rows.positions is None else part[rows.positions > 0] for part in parts.values()]
    return read_table(require("pandas").concat([later[0][:1], *later], ignore_index=True), "exog", outside=True)


def _saved_exog(columns: list[list[Any]], names: list[str] | None, categories: list[list[str] | None] | None) -> Table:
    known = tuple(None if each is None else tuple(map(str, each)) for each in categories or [None] * len(columns))
    if names is not None and len(set(map(str, names))) != len(columns):
        raise ValueError("exog does not match its names")
    values = [
        column if each is None else [None if text is None else each.index(text) for text in column]
        for column, each in zip(columns, known, strict=True)
    ]
    array = np.array(values, dtype=float).reshape(len(columns), -1).T
    return Table(array, None if names is None else tuple(map(str, names)), None, known if categories else ())
