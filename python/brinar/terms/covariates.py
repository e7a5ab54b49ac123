"""What multiplies the innovation means from outside, by exp(gamma @ columns): the user's columns, a season, a trend."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from brinar._limits import MAX_CELLS, check_limit
from brinar._typing import Floats, Ints, TableLike
from brinar.data.placing import Rows, place
from brinar.errors import DataError
from brinar.laws.thinnings import Thinning
from brinar.terms.base import Outside, Term
from brinar.terms.season import Season

# A column is constant if it varies by less than this share of its size. It is collinear if the others leave less than
# the next share of its spread, and they are named if their weight is above the last.
_CONSTANT, _COLLINEAR, _INVOLVED = 1e-13, 1e-6, 1e-5


@dataclass(frozen=True)
class Covariates(Term):
    """The columns are the `width` of exog, then the season's waves, then the row's position as the trend."""

    key = words = "covariates"
    argument = "exog"

    width: int = 0
    exog_names: tuple[str, ...] | None = None
    season: Season | None = None
    trend: bool = False

    @property
    def columns(self) -> list[str]:
        return list(self.exog_names or (f"exog{c + 1}" for c in range(self.width)))

    def causes(self, names: Sequence[str] = ()) -> list[str]:
        waves = [f"{wave.__name__}(2 pi t/{1 / frequency:.6g})" for wave, frequency in self._waves()]
        return self.columns + waves + (["trend"] if self.trend else [])

    def _waves(self) -> list[tuple[np.ufunc, float]]:
        return [] if self.season is None else self.season.waves()

    def parameter_names(self, symbol: str, series: int) -> list[str]:
        return [f"gamma{j + 1}_{c + 1}" for j in range(series) for c in range(len(self.causes()))]

    def read(self, given: TableLike | None, rows: Rows) -> Floats:
        check_limit(rows.count * len(self.causes()), MAX_CELLS, "the number of covariate values")
        time = np.arange(rows.start, rows.start + rows.count, dtype=float)
        columns = [place(given, "exog", rows, self.width, self.exog_names).values] if self.width else []
        columns += [wave(2 * np.pi * frequency * time) for wave, frequency in self._waves()]
        return np.column_stack([*columns, time] if self.trend else columns)

    def regressors(self, last: Ints, outside: Outside) -> Floats:
        return outside[self.argument]

    def for_core(self, last: Ints | None, outside: Outside) -> object:
        return outside[self.argument]

    def process_arguments(self, block: Floats, thinnings: Sequence[Thinning], outside: Outside) -> dict[str, Any]:
        return {"gamma": block.reshape(len(thinnings[0].alpha), -1)}

    def saved(self, outside: Outside) -> dict[str, Any]:
        exog = outside[self.argument][:, : self.width].T if self.width else None
        return {"season": self.season, "trend": self.trend, "exog": exog, "exog_names": self.exog_names}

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
