"""What acts on the innovation means from outside: the user's columns, seasons and a trend."""

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brinar._checks import whole_number
from brinar._limits import MAX_CELLS, MAX_PARAMETERS, check_limit
from brinar._typing import Floats, Ints
from brinar.chain.dynamics import outside_values
from brinar.data.counts import Table, in_order, place, read_table
from brinar.errors import DataError, ParameterError


def read_outside(values: Any, what: str, rows: int) -> Table:
    """A table with a row for each row of the data, finite or missing."""
    table = read_table(values, what, MAX_PARAMETERS)
    if len(table.values) != rows or not table.values.shape[1]:
        raise DataError(f"{what} must have a row for each of the data's {rows} rows, not shape {table.values.shape}")
    for row, column in np.argwhere(np.isinf(table.values))[:1].tolist():
        raise DataError(f"{what} must be finite, but is {table.values[row, column]} in {table.cell(row, column)}")
    return Table(table.values.astype(np.float64), table.names, table.index)


def on_periods(values: Any, index: Any, what: str) -> Any:
    """The rows of a data frame or series for these periods, if it is indexed by them. Others go by position."""
    own = getattr(values, "index", None) if hasattr(values, "reindex") else None
    if own is None or not hasattr(index, "isin") or own.equals(index):
        return values
    if own.is_unique and index.isin(own).all():
        return values.reindex(index)
    if own.dtype == index.dtype and own.dtype.kind not in "iu":
        raise DataError(f"{what} is indexed by period, but has no single row for {index[(~index.isin(own)).argmax()]}")
    return values


def parse_season(season: Any) -> tuple[float, int] | None:
    if season is None:
        return None
    period, harmonics = season if isinstance(season, tuple | list) and len(season) == 2 else (season, 1)
    if isinstance(period, bool) or not isinstance(period, numbers.Real) or not 2 <= float(period) < np.inf:
        raise ParameterError(f"season must be a period of at least 2, or (period, harmonics), not {season!r}")
    harmonics = whole_number(harmonics, "the number of harmonics")
    if 2 * harmonics > float(period):
        raise ParameterError(f"a season of {period} has at most {float(period) // 2:.0f} harmonics, not {harmonics}")
    check_limit(2 * harmonics, MAX_PARAMETERS, "the number of seasonal terms")
    return float(period), harmonics


@dataclass(frozen=True, slots=True)
class Covariates:
    """The columns are `exog`, then a sine and a cosine for each harmonic, then the row's position as the trend."""

    exog: Floats | None = None
    exog_names: tuple[str, ...] | None = None
    season: tuple[float, int] | None = None
    trend: bool = False

    def _waves(self) -> list[tuple[str, float]]:
        period, harmonics = self.season or (1, 0)
        # At half the period the sine is 0 in every row.
        return [(wave, k / period) for k in range(1, harmonics + 1) for wave in ("sin", "cos")[2 * k == period :]]

    @property
    def names(self) -> list[str]:
        own = [] if self.exog is None else self.exog_names or [f"exog{c + 1}" for c in range(self.exog.shape[1])]
        waves = [f"{wave}(2 pi t/{1 / frequency:.6g})" for wave, frequency in self._waves()]
        return [*own, *waves, *["trend"] * self.trend]

    def rows(self, start: int, stop: int) -> Floats | None:
        """The columns in these rows. `exog` must reach that far."""
        if self.exog is None and self.season is None and not self.trend:
            return None
        check_limit((stop - start) * len(self.names), MAX_CELLS, "the number of covariate values")
        time = np.arange(start, stop, dtype=float)
        waves = [getattr(np, wave)(2 * np.pi * frequency * time) for wave, frequency in self._waves()]
        return np.column_stack([*([] if self.exog is None else [self.exog[start:stop]]), *waves, *[time] * self.trend])

    def head(self, rows: int) -> "Covariates":
        return self if self.exog is None else replace(self, exog=self.exog[:rows])

    def extended(self, exog: Any, positions: Ints, *, complete: bool) -> "Covariates":
        """With `exog` for new rows, at these positions after the known ones."""
        rows = len(positions)
        if self.exog is None or exog is None:
            outside_values(exog, "exog", rows, 0 if self.exog is None else self.exog.shape[1])
            return self
        if np.ndim(exog) == 2 or hasattr(exog, "items"):
            exog = in_order(read_outside(exog, "exog", rows), self.exog_names, "exog") if np.ndim(exog) != 1 else exog
        values = outside_values(exog, "exog", rows, self.exog.shape[1], allow_missing=not complete)
        return replace(self, exog=np.vstack([self.exog, place(values, positions, int(positions.max()) + 1)]))


def check_not_collinear(regressors: Floats, names: list[str]) -> None:
    """Refuse a column that the others and a constant explain. The means are the constant."""
    spread = regressors.std(axis=0)
    for column in np.flatnonzero(spread <= 1e-13 * np.abs(regressors).max(axis=0)):
        raise DataError(f"the covariate {names[column]!r} is constant, so it is collinear with mu; leave it out")
    triangle: Any = np.linalg.qr((regressors - regressors.mean(axis=0)) / spread / np.sqrt(len(regressors)), mode="r")
    for column in np.flatnonzero(np.abs(triangle.diagonal()) < 1e-6):
        weights = np.linalg.solve(triangle[:column, :column], triangle[:column, column])
        others = ", ".join(repr(names[c]) for c in np.flatnonzero(np.abs(weights) > 1e-5))
        raise DataError(f"the covariate {names[column]!r} is collinear with {others}; leave one out")
