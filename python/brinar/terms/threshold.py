"""Switching between two sets of thinning coefficients."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from brinar._checks import series_position
from brinar._typing import Bools, Floats, Ints, TableLike
from brinar.data.categories import as_numbers
from brinar.data.placing import Rows, place
from brinar.data.tables import Table, read_table
from brinar.errors import ParameterError, UnsupportedError
from brinar.laws.base import Frozen
from brinar.laws.thinnings import Thinning
from brinar.terms.base import Built, Route, Term
from brinar.terms.outside import Outside, OutsideValue

RULES = ("max", "sum")
VARIABLE = OutsideValue(
    "threshold_values", "--threshold", "two regimes, set by max, sum, a series or another column", is_single=True
)


class Threshold(Frozen):
    """The rule by which a second set of thinning coefficients applies: when `variable` exceeds `r`.

    Parameters
    ----------
    variable : str, int or array_like, default "max"
        "max" or "sum" of the last counts; one series' last count, by position or name; or values whose element t acts
        on the transition into row t.
    r : float, optional
        The threshold. A `Model` estimates it if it is not given.
    """

    fields = ("variable", "r")

    variable: str | int | Floats
    r: float | None
    _labelled: Table | None

    def __init__(self, variable: str | int | TableLike = "max", r: float | None = None) -> None:
        labelled = None
        if isinstance(variable, int | np.integer) and not isinstance(variable, bool):
            variable = int(variable)
        elif not isinstance(variable, str):
            labelled = _read_variable(variable)
            variable = labelled.values[:, 0].astype(float)
        if r is not None and not (isinstance(r, numbers.Real) and np.isfinite(float(r))):
            raise ParameterError(f"r must be a finite number or None, not {r!r}")
        self._set(variable=variable, r=None if r is None else float(r), _labelled=labelled)


def _read_variable(variable: TableLike) -> Table:
    table = (
        None
        if variable is None or np.isscalar(variable)
        else read_table(variable, "the threshold variable", outside=True)
    )
    if table is None or table.values.shape[1] != 1:
        raise ParameterError('the threshold variable must be "max", "sum", a series, or one number for each row')
    return _numbers(table, "the threshold variable")


def _numbers(table: Table, what: str) -> Table:
    values, given = table.values.astype(float), table.categories[0] if table.categories else None
    return replace(table, values=values if given is None else as_numbers(values, given, what), categories=())


@dataclass(frozen=True)
class Regimes(Term):
    """The high coefficients apply where a variable exceeds r, which is None until it is estimated."""

    key = "regimes"
    words = "a threshold"
    options = ("threshold",)
    value: ClassVar[OutsideValue | None] = VARIABLE
    moves_means = False

    r: float | None
    rule: str | int = "variable"

    @classmethod
    def from_options(cls, options: Mapping[str, Any], names: Sequence[str], rows: Rows) -> Built | None:
        if (threshold := options.get("threshold")) is None:
            return None
        if not isinstance(threshold, Threshold):
            raise ParameterError(f"threshold must be a brinar.Threshold, not {threshold!r}")
        return Built(_regimes_of(threshold, names), threshold._labelled)  # noqa: SLF001

    @classmethod
    def from_process(cls, keywords: Mapping[str, Any], names: Sequence[str]) -> tuple[Term, Floats] | None:
        low, high, threshold = keywords["thinning"], keywords["high"], keywords["threshold"]
        if threshold is None and high is None:
            return None
        if not isinstance(threshold, Threshold) or high is None:
            raise ParameterError("high and threshold go together: give a second thinning and a Threshold")
        if threshold.r is None:
            raise ParameterError("a process needs the threshold's r; only a Model can estimate it")
        is_alike = type(high) is type(low) and getattr(high, "l", 0) == getattr(low, "l", 0)
        if not is_alike or len(high.alpha) != len(names):
            raise ParameterError(
                f"high must be a {type(low).__name__} with as many series and, if it has one, the same l"
            )
        return _regimes_of(threshold, names), high.coefficients

    @classmethod
    def from_saved(cls, entries: dict[str, Any], names: Sequence[str], rows: Rows) -> Built | None:
        if (entry := entries.pop("threshold")) is None:
            return None
        return cls.from_options({"threshold": Threshold(entry["variable"], float(entry["r"]))}, names, rows)

    def variable(self, last: Ints, outside: Outside) -> Floats | Ints:
        raise NotImplementedError

    def public(self, outside: Outside) -> Threshold:
        raise NotImplementedError

    def parameter_names(self, symbol: str, series: int) -> list[str]:
        return [f"{symbol}{j + 1}_high" for j in range(series)]

    def meanings(self, names: Sequence[str]) -> list[str]:
        return list(names)

    def is_high(self, last: Ints, outside: Outside) -> Bools:
        if self.r is None:
            raise UnsupportedError("the likelihood needs the threshold's r: give it, or fit and use res.model")
        return self.variable(last, outside) > self.r

    def describe(self, names: Sequence[str]) -> str:
        return f"high regime when {names[self.rule] if isinstance(self.rule, int) else self.rule} > {self.r:g}"

    def process_arguments(self, block: Floats, thinnings: Sequence[Thinning], outside: Outside) -> dict[str, Any]:
        return {"high": thinnings[1], "threshold": self.public(outside)}

    def saved(self, outside: Outside) -> dict[str, Any]:
        return {"threshold": {"variable": self.public(outside).variable, "r": self.r}}


class CountRegimes(Regimes):
    """The variable is the largest last count, their sum, or that of the series at a position."""

    value = None
    is_linear = False

    def variable(self, last: Ints, outside: Outside) -> Ints:
        if isinstance(self.rule, int):
            return last[..., self.rule]
        return np.asarray(last.max(axis=-1) if self.rule == "max" else last.sum(axis=-1))

    def public(self, outside: Outside) -> Threshold:
        return Threshold(self.rule, self.r)

    def route(self, series: int) -> Route:
        return Route.JOINTLY if series <= 2 else Route.SIMULATION

    def for_core(self, last: Ints | None, outside: Outside) -> object:
        return (self.rule, self.r) if last is None else self.is_high(last, outside)


class OutsideRegimes(Regimes):
    """The user gives the variable for each period."""

    @property
    def columns(self) -> list[str]:
        return ["threshold_variable"]

    def read(self, given: TableLike | None, rows: Rows) -> Floats:
        what = "the threshold variable" if rows.start == 0 and rows.periods is not None else VARIABLE.keyword
        return _numbers(place(given, what, rows, 1), what).values

    def variable(self, last: Ints | None, outside: Outside) -> Floats:
        return outside[VARIABLE.keyword][..., 0]

    def public(self, outside: Outside) -> Threshold:
        return Threshold(self.variable(None, outside), self.r)

    def for_core(self, last: Ints | None, outside: Outside) -> object:
        return self.is_high(np.zeros(0, dtype=np.int64), outside)


def _regimes_of(threshold: Threshold, names: Sequence[str]) -> Regimes:
    variable = threshold.variable
    if not isinstance(variable, str | int):
        return OutsideRegimes(threshold.r)
    return CountRegimes(threshold.r, variable if variable in RULES else series_position(variable, names))
