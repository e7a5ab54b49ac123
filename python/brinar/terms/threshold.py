"""The rule that switches a process between two sets of thinning coefficients."""

import numbers
from typing import Any

import numpy as np

from brinar._checks import real_array
from brinar._typing import Floats, Ints
from brinar.errors import DataError, ParameterError
from brinar.laws.base import Frozen

RULES = ("max", "sum")


class Threshold(Frozen):
    """The high coefficients apply when `variable` exceeds `r`. A model estimates `r` if it is None.

    `variable` is "max" or "sum" of the last counts, one series' last count (by position or name), or an array whose
    element t acts on the transition into row t.
    """

    fields = ("variable", "r")

    variable: str | int | Floats
    r: float | None

    def __init__(self, variable: Any = "max", r: float | None = None) -> None:
        if isinstance(variable, int | np.integer) and not isinstance(variable, bool):
            variable = int(variable)
        elif not isinstance(variable, str):
            variable = real_array(variable, "the threshold variable", DataError)
            if variable.ndim != 1:
                raise ParameterError('the threshold variable must be "max", "sum", a series, or one value for each row')
        if r is not None and not (isinstance(r, numbers.Real) and np.isfinite(float(r))):
            raise ParameterError(f"r must be a finite number or None, not {r!r}")
        self._set(variable=variable, r=None if r is None else float(r))

    @property
    def _is_external(self) -> bool:
        return isinstance(self.variable, np.ndarray)

    def _level(self, last: Ints) -> Ints:
        """The variable's value after these counts, once a series is named by position."""
        if isinstance(self.variable, str):
            return np.asarray(last.max(axis=-1) if self.variable == "max" else last.sum(axis=-1))
        assert isinstance(self.variable, int)
        return last[..., self.variable]
