"""The level as a term of a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from brinar._checks import real_array, whole_number
from brinar._typing import Floats, Ints
from brinar.data.placing import Rows
from brinar.errors import ParameterError
from brinar.laws.thinnings import Thinning
from brinar.terms.base import Built, Route, Term, is_switched_on
from brinar.terms.outside import Outside

# Among the outside values, the L that goes with the last counts. Over several steps only its first row is read.
LEVELS = "levels"


def with_levels(outside: Outside, levels: Floats, steps: int) -> Outside:
    return Outside(outside | {LEVELS: np.broadcast_to(levels, (steps, *levels.shape))})


class Past(NamedTuple):
    """All rows of the data, whether or not a transition uses them. The first L comes from those before `window`."""

    counts: Floats
    design: Floats | None
    offset: Floats | None
    window: int

    def for_likelihood(self, entered: Ints) -> tuple[object, ...]:
        """What brcore needs for the transitions that enter these rows."""
        design = self.design
        if design is not None:
            # e[t] * L[t - 1] is the same wherever the covariates have their 0. With that in the data, e stays in range.
            design = design - design[np.isfinite(design).all(axis=1).argmax()]
        return self.counts, design, self.offset, self.window, entered


@dataclass(frozen=True)
class Level(Term):
    """`window` is how many rows the fit saw, once there are more."""

    key = "level"
    words = "a level"
    options = ("level",)

    window: int | None = None

    @classmethod
    def from_options(cls, options: Mapping[str, Any], names: Sequence[str], rows: Rows) -> Built | None:
        return Built(cls()) if is_switched_on(options, "level") else None

    @classmethod
    def from_process(cls, keywords: Mapping[str, Any], names: Sequence[str]) -> tuple[Term, Floats] | None:
        if (keywords["delta"] is None) != (keywords["rho"] is None):
            raise ParameterError("delta and rho go together: give both or neither")
        if keywords["delta"] is None:
            return None
        return cls(), np.concatenate([_for_each(keywords[name], name, len(names)) for name in ("delta", "rho")])

    @classmethod
    def from_saved(cls, entries: dict[str, Any], names: Sequence[str], rows: Rows) -> Built | None:
        if (entry := entries.pop("level", None)) is None:
            return None
        return Built(cls(None if entry["window"] is None else whole_number(entry["window"], "the window")))

    def saved(self, outside: Outside) -> dict[str, Any]:
        return {"level": {"window": self.window}}

    def process_arguments(self, block: Floats, thinnings: Sequence[Thinning], outside: Outside) -> dict[str, Any]:
        delta, rho = block.reshape(2, -1)
        return {"delta": delta, "rho": rho}

    def parameter_names(self, symbol: str, series: int) -> list[str]:
        return [f"{name}{j + 1}" for name in ("delta", "rho") for j in range(series)]

    def meanings(self, names: Sequence[str]) -> list[str]:
        return [f"{what} of the level of {name}" for what in ("weight", "memory") for name in names]

    def route(self, series: int) -> Route:
        return Route.SIMULATION

    def for_core(self, last: Ints | None, outside: Outside) -> Floats:
        return np.asarray(outside[LEVELS][0])


def _for_each(values: ArrayLike, name: str, series: int) -> Floats:
    array = real_array(values, name)
    if array.shape not in ((), (series,)):
        raise ParameterError(f"{name} must be one value, or one for each of the {series} series, not {values!r:.60}")
    return np.broadcast_to(array, series)
