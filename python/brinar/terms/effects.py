"""Terms that multiply each innovation mean by exp(effects @ regressors), with a row of effects for each series."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from brinar._checks import real_array
from brinar._typing import Floats, Ints
from brinar.errors import DataError, ParameterError
from brinar.terms.base import Term
from brinar.terms.outside import Outside, OutsideValue

# A column is constant if it varies by less than this share of its size.
_CONSTANT = 1e-13
# It is collinear if the others leave less than this share of its spread.
_COLLINEAR = 1e-6
# The error names those of the others whose weight is above this.
_INVOLVED = 1e-5


class Effects(Term):
    symbol: ClassVar[str]

    def causes(self, names: Sequence[str] = ()) -> list[str]:
        """A name for each regressor, given those of the series."""
        return self.columns

    def regressors(self, last: Ints, outside: Outside) -> Floats:
        raise NotImplementedError

    def runaway(self, effects: Floats, j: int, names: Sequence[str], past: Outside, coming: Outside) -> str:
        """How these effects could drive series j far beyond the data, if they could."""
        return ""

    def mean_tails(self, block: Floats, power: Floats, radius: Floats) -> tuple[Floats | float, Floats | float]:
        """The tails of its factor in the means, given those of the counts, as in `Thinning.tails_after`."""
        return np.inf, np.inf

    def parameter_names(self, symbol: str, series: int) -> list[str]:
        width = len(self.causes([""] * series))
        return [f"{self.symbol}{j + 1}_{c + 1}" for j in range(series) for c in range(width)]

    def meanings(self, names: Sequence[str]) -> list[str]:
        return [f"{cause} on {name}" for name in names for cause in self.causes(names)]

    def log_scales(self, block: Floats, last: Ints, outside: Outside) -> Floats:
        return self.regressors(last, outside) @ block.reshape(last.shape[-1], -1).T


class Regressors(Effects):
    """The regressors are outside values. brcore takes those of all such terms side by side."""

    key = "covariates"
    value: ClassVar[OutsideValue]

    def regressors(self, last: Ints | None, outside: Outside) -> Floats:
        return outside[self.value.keyword]

    for_core = regressors

    def check_known(self, past: Outside, coming: Outside) -> None:
        """Refuse coming rows of which the past ones could not teach the effect."""


def checked_effects(values: ArrayLike, name: str, series: int, columns: int | None) -> Floats:
    array = real_array(values, name)
    if series == 1 and array.ndim < 2:
        array = array.reshape(1, -1)
    if array.ndim != 2 or array.shape != (series, columns or array.shape[1]) or not array.size:
        raise ParameterError(f"{name} must have shape ({series}, {columns or 'covariates'}), not {array.shape}")
    return array


def constant_error(name: str) -> DataError:
    return DataError(f"the covariate {name!r} is constant, so it is collinear with mu; leave it out")


def check_not_collinear(design: Floats, names: Sequence[str]) -> None:
    """Refuse a column that the others and a constant explain. The means are the constant."""
    if len(design) <= len(names):
        return  # a fit refuses so few rows by name
    spread = design.std(axis=0)
    if (constant := spread <= _CONSTANT * np.abs(design).max(axis=0)).any():
        raise constant_error(names[int(constant.argmax())])
    triangle = np.asarray(np.linalg.qr((design - design.mean(axis=0)) / spread / np.sqrt(len(design)), mode="r"))
    if (explained := np.abs(triangle.diagonal()) < _COLLINEAR).any():
        column = int(explained.argmax())
        weights = np.linalg.solve(triangle[:column, :column], triangle[:column, column])
        others = ", ".join(repr(names[c]) for c in np.flatnonzero(np.abs(weights) > _INVOLVED).tolist())
        raise DataError(f"the covariate {names[column]!r} is collinear with {others}; leave one out")
