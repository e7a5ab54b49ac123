"""What multiplies the innovation means from outside, by exp(gamma @ columns): the user's columns, seasons, a trend."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from brinar._limits import MAX_CELLS, check_limit
from brinar._typing import Floats, Ints, TableLike
from brinar.data.categories import as_numbers, categories, indicators
from brinar.data.placing import Rows, place
from brinar.data.tables import Levels, Table
from brinar.errors import DataError
from brinar.laws.thinnings import Thinning
from brinar.terms.base import Outside, Term
from brinar.terms.season import Season, distinct_waves

# A column is constant if it varies by less than this share of its size. It is collinear if the others leave less than
# the next share of its spread, and they are named if their weight is above the last.
_CONSTANT, _COLLINEAR, _INVOLVED = 1e-13, 1e-6, 1e-5


@dataclass(frozen=True)
class Covariates(Term):
    """The columns are the `width` of exog, then the seasons' waves, then the row's position as the trend.

    A column of exog that has `levels` stands for an indicator of each level but the first.
    """

    key = words = "covariates"
    argument = "exog"
    moves_means = acts_from_outside = True

    width: int = 0
    exog_names: tuple[str, ...] | None = None
    seasons: tuple[Season, ...] = ()
    trend: bool = False
    levels: Levels = ()
    known_as: tuple[str, ...] = ()  # names that exog may have, in any order, though it need not

    @classmethod
    def of(cls, exog: Table, seasons: tuple[Season, ...], trend: bool) -> "Covariates":
        """For exog on the data's rows. A level of the first row alone acts on no transition, so it is dropped."""
        levels = tuple(
            None if known is None else tuple(known[int(code)] for code in np.unique(codes[1:]) if not np.isnan(code))
            for known, codes in zip(exog.levels, exog.values.T, strict=False)
        )
        term = cls(exog.values.shape[1], exog.names, seasons, trend, levels)
        for name, known in zip(term.columns, levels, strict=False):
            if known is not None and len(known) < 2:
                raise DataError(f"the covariate {name!r} is constant, so it is collinear with mu; leave it out")
        return term

    @property
    def columns(self) -> list[str]:
        return list(self.exog_names or (f"exog{c + 1}" for c in range(self.width)))

    def _columns_with_levels(self) -> list[tuple[str, tuple[str, ...] | None]]:
        return list(zip(self.columns, self.levels or [None] * self.width, strict=True))

    def causes(self, names: Sequence[str] = ()) -> list[str]:
        causes = []
        for name, levels in self._columns_with_levels():
            causes += [name] if levels is None else [f"{name}={level}" for level in levels[1:]]
        causes += [f"{wave.__name__}(2 pi t/{1 / frequency:.6g})" for wave, frequency in self._waves()]
        return [*causes, "trend"] if self.trend else causes

    def _waves(self) -> list[tuple[np.ufunc, float]]:
        return distinct_waves(self.seasons)

    @property
    def seasonal_columns(self) -> slice:
        stop = len(self.causes()) - self.trend
        return slice(stop - len(self._waves()), stop)

    def parameter_names(self, symbol: str, series: int) -> list[str]:
        return [f"gamma{j + 1}_{c + 1}" for j in range(series) for c in range(len(self.causes()))]

    def read(self, given: TableLike | None, rows: Rows) -> Floats:
        check_limit(rows.count * len(self.causes()), MAX_CELLS, "the number of covariate values")
        time = np.arange(rows.start, rows.start + rows.count, dtype=float)
        columns = (
            self._exog_columns(place(given, "exog", rows, self.width, self.exog_names), rows) if self.width else []
        )
        columns += [wave(2 * np.pi * frequency * time) for wave, frequency in self._waves()]
        return np.column_stack([*columns, time] if self.trend else columns)

    def for_process(self) -> "Covariates":
        return Covariates(len(self.causes()), known_as=tuple(self.causes()))

    def _exog_columns(self, table: Table, rows: Rows) -> list[Floats]:
        if table.names is not None and set(table.names) == set(self.known_as):
            table = table.in_order(self.known_as, "exog")
        columns = []
        for position, (name, levels) in enumerate(self._columns_with_levels()):
            values, given = table.values[:, position], table.levels[position] if table.levels else None
            if levels is None:
                columns.append(values if given is None else as_numbers(values, given, f"the covariate {name!r}"))
            else:
                columns.append(indicators(values, given, levels, name, first_unused=rows.start == 0))
        return columns

    def supplied(self, outside: Outside) -> dict[str, TableLike]:
        supplied: dict[str, TableLike] = {}
        design, start = outside[self.argument], 0
        for name, levels in self._columns_with_levels():
            stop = start + (1 if levels is None else len(levels) - 1)
            supplied[name] = design[:, start] if levels is None else categories(design[:, start:stop], levels)
            start = stop
        return supplied

    def runaway(self, block: Floats, j: int, names: Sequence[str], past: Outside, coming: Outside) -> str:
        gamma = block.reshape(len(names), -1)[j]
        # How much more each column adds to the log of the mean than it did on average in the data.
        gains = (coming[self.argument] * gamma).max(axis=0) - (past[self.argument] * gamma).mean(axis=0)
        c = int(gains.argmax())
        if gains[c] < np.log(2):
            return ""
        if self.trend and c == len(gamma) - 1:
            return f"its trend multiplies the innovation mean by {np.exp(gamma[c]):.4g} in every period, without end"
        return f"the covariate {self.causes()[c]!r} multiplies its innovation mean by {np.exp(min(gains[c], 700)):.3g}"

    def regressors(self, last: Ints, outside: Outside) -> Floats:
        return outside[self.argument]

    def for_core(self, last: Ints | None, outside: Outside) -> object:
        return outside[self.argument]

    def process_arguments(self, block: Floats, thinnings: Sequence[Thinning], outside: Outside) -> dict[str, Any]:
        return {"gamma": block.reshape(len(thinnings[0].alpha), -1)}

    def saved(self, outside: Outside) -> dict[str, Any]:
        exog = list(self.supplied(outside).values()) or None
        season = self.seasons[0] if len(self.seasons) == 1 else None
        entries: dict[str, Any] = {"season": season, "trend": self.trend, "exog": exog, "exog_names": self.exog_names}
        entries |= {"seasons": self.seasons} if len(self.seasons) > 1 else {}
        return entries | ({"exog_levels": self.levels} if self.levels else {})

    def check_known(self, past: Outside, coming: Outside) -> None:
        """Refuse coming rows with a category that the past rows did not have, so that its effect is unknown."""
        before, after = self.supplied(past), self.supplied(coming)
        for name, levels in self._columns_with_levels():
            if levels is not None and (new := set(after[name]) - set(before[name]) - {None}):
                raise DataError(
                    f"the covariate {name!r} is {min(new)!r:.60}, which the rows that were fitted never are"
                )

    def check_not_collinear(self, design: Floats) -> None:
        """Refuse a column that the others and a constant explain. The means are the constant."""
        names, spread = self.causes(), design.std(axis=0)
        if len(design) <= len(names):
            return  # a fit refuses so few rows by name
        if (constant := spread <= _CONSTANT * np.abs(design).max(axis=0)).any():
            name = names[constant.argmax()]
            raise DataError(f"the covariate {name!r} is constant, so it is collinear with mu; leave it out")
        triangle = np.asarray(np.linalg.qr((design - design.mean(axis=0)) / spread / np.sqrt(len(design)), mode="r"))
        if (explained := np.abs(triangle.diagonal()) < _COLLINEAR).any():
            column = int(explained.argmax())
            weights = np.linalg.solve(triangle[:column, :column], triangle[:column, column])
            others = ", ".join(repr(names[c]) for c in np.flatnonzero(np.abs(weights) > _INVOLVED))
            raise DataError(f"the covariate {names[column]!r} is collinear with {others}; leave one out")
