"""The level that all series have in common, which is plain in their total long before it is in any one of them.

    counted[t] = the sum of weight * X[t], over the series that have a count in that row
    due[t]     = the sum of weight * rate * offset[t], over the same series
    A[t + 1]   = ((counted, smoothed) / (due, smoothed)) ** delta

Series j's means are multiplied by A[t] ** kappa[j]. A is known from earlier rows, so to the likelihood it is an offset.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from brcore.likelihood.levels import level_weights_after, levels_after
from brinar._typing import Floats, TableLike
from brinar.data.placing import Rows
from brinar.errors import ParameterError
from brinar.terms.base import Built, Route, is_switched_on
from brinar.terms.offsets import Offset
from brinar.terms.outside import Outside, OutsideValue

# Among the outside values, (A[t] / A[t + 1]) ** kappa. A series' own level takes in its count times this, which is the
# count without the surprise that all series shared. That surprise would otherwise count twice, and feed on itself.
RESTATED = "restated"
# The smoothed counted and due, from which a simulation sets out. Over several steps only its first row is read.
COMMON_STATE = "common_state"
# It is added to both, so that A stays near 1 where few counts are due.
PRIOR_COUNT = 0.5


class Pooling(NamedTuple):
    """How the series make up one."""

    weights: Floats
    rates: Floats  # each series' mean count for a unit of its offset

    def totals(self, counts: Floats, offsets: Floats) -> tuple[Floats, Floats]:
        """`counted` and `due`, which are NaN in a row that says nothing."""
        seen = ~np.isnan(counts + offsets)
        due = np.where(seen, offsets, 0) @ (self.weights * self.rates)
        return np.where(due > 0, np.where(seen, counts, 0) @ self.weights, np.nan), np.where(due > 0, due, np.nan)


def smoothed(counted: Floats, due: Floats, rho: float, window: int) -> Floats:
    """Both, side by side, before each row and after the last. The first are means over the first rows."""
    past, gamma = (np.append(np.nan, counted)[:, None], None, np.append(1, due)[:, None], window + 1), np.empty((1, 0))
    levels, weights = levels_after(*past, gamma, [rho], True), level_weights_after(*past, gamma, [rho])
    return np.hstack([levels * weights, weights])


def ratios(states: Floats) -> Floats:
    return (states[..., :1] + PRIOR_COUNT) / (states[..., 1:] + PRIOR_COUNT)


class Shared(NamedTuple):
    """What is learnt of a common level."""

    pooling: Pooling
    kappas: Floats
    rho: float
    delta: float
    rows: int  # from which it was learnt

    def levels(self, states: Floats) -> Floats:
        return ratios(states) ** self.delta

    def factors(self, states: Floats) -> Floats:
        return self.levels(states) ** self.kappas


class CommonFactor(Offset):
    """The common level as one series alone sees it."""

    words = "a common level"
    options = ("common",)
    value = OutsideValue("common", per_series=True)

    @property
    def columns(self) -> list[str]:
        return []

    def read(self, given: TableLike | None, rows: Rows) -> Floats:
        """These only hold the place of the factors, which follow from the counts."""
        return np.ones((rows.count, len(self.series)))


# It holds arrays, so two are the same only if they are one object.
@dataclass(frozen=True, eq=False)
class Common(CommonFactor):
    is_linear = False
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    shared: Shared | None = field(default=None, repr=False)  # until it has been learnt

    @classmethod
    def from_options(cls, options: Mapping[str, Any], names: Sequence[str], rows: Rows) -> Built | None:
        if not is_switched_on(options, "common"):
            return None
        if len(names) < 2:
            raise ParameterError("common needs at least two series; for one, use level")
        return Built(cls(tuple(names)))

    @classmethod
    def from_saved(cls, entries: dict[str, Any], names: Sequence[str], rows: Rows) -> Built | None:
        if (entry := entries.pop("common", None)) is None:
            return None
        weights, rates, kappas = columns = np.array([entry[key] for key in ("weights", "rates", "kappas")], dtype=float)
        rho, delta = float(entry["rho"]), float(entry["delta"])
        is_valid = 0 <= rho < 1 and 0 <= delta <= 1 and ((columns >= 0) & (columns < 1e150)).all()
        if not is_valid or kappas.shape != (len(names),) or kappas.max() > 1:
            raise ValueError("the common level is impossible")
        rows_seen = min(max(int(entry["rows"]), 1), rows.count)
        return Built(cls(tuple(names), shared=Shared(Pooling(weights, rates), kappas, rho, delta, rows_seen)))

    def saved(self, outside: Outside) -> dict[str, Any]:
        assert self.shared is not None
        entry = self.shared._asdict()
        return {"common": entry.pop("pooling")._asdict() | entry}

    def describe(self, names: Sequence[str]) -> str:
        assert self.shared is not None
        least, most = self.shared.kappas.min(), self.shared.kappas.max()
        return f"{self.words} (to powers from {least:.2f} to {most:.2f})" if most else f"{self.words} (of no use here)"

    @property
    def estimated(self) -> int:
        """How many numbers were learnt: rho, delta and each power."""
        return 2 + int(np.count_nonzero(self.shared.kappas)) if self.shared and self.shared.kappas.any() else 0

    def of_series(self, chosen: Sequence[int]) -> Any:
        return CommonFactor(tuple(self.series[j] for j in chosen))

    def route(self, series: int) -> Route:
        return Route.SIMULATION

    def states(self, counts: Floats, offsets: Floats) -> Floats:
        """Before each row and after the last. `offsets` are all others than this one."""
        assert self.shared is not None
        return smoothed(*self.shared.pooling.totals(counts, offsets), self.shared.rho, self.shared.rows)

    def for_simulation(self, state: Floats, offsets: Floats, order: Any = slice(None)) -> list[Any] | None:
        """What brcore needs for steps with these other `offsets`, with the series in this `order`."""
        assert self.shared is not None
        (weights, rates), kappas, rho, delta, _ = self.shared
        due = offsets[:, order] @ (weights * rates)[order]
        return [kappas[order], weights[order], due, rho, delta, PRIOR_COUNT, *state] if kappas.any() else None
