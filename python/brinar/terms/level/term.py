"""The level as a term of a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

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
# The b that goes with a weighted level's L. Where it is not given, it is the first step's e.
WEIGHTS = "level_weights"


def with_state(outside: Outside, state: Mapping[str, Floats], steps: int) -> Outside:
    """With a level's state, which is its L and any b."""
    return Outside(outside | {key: np.broadcast_to(each, (steps, *each.shape)) for key, each in state.items()})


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
    weighted: ClassVar[bool] = False

    window: int | None = None

    @classmethod
    def from_options(cls, options: Mapping[str, Any], names: Sequence[str], rows: Rows) -> Built | None:
        if isinstance(given := options.get("level"), str):
            if given != "weighted":
                raise ParameterError(f'level must be True or False, or "weighted", not {given!r:.60}')
            return Built(WeightedLevel())
        return Built(cls()) if is_switched_on(options, "level") else None

    @classmethod
    def from_process(cls, keywords: Mapping[str, Any], names: Sequence[str]) -> tuple[Term, Floats] | None:
        if (keywords["delta"] is None) != (keywords["rho"] is None):
            raise ParameterError("delta and rho go together: give both or neither")
        weighted = is_switched_on(keywords, "weighted")
        if keywords["delta"] is None:
            if weighted:
                raise ParameterError("weighted is for a level, so it needs delta and rho")
            return None
        return WeightedLevel() if weighted else cls(), np.concatenate(
            [_for_each(keywords[name], name, len(names)) for name in ("delta", "rho")]
        )

    @classmethod
    def from_saved(cls, entries: dict[str, Any], names: Sequence[str], rows: Rows) -> Built | None:
        kind = WeightedLevel if WeightedLevel.key in entries else cls
        if (entry := entries.pop(kind.key, None)) is None:
            return None
        return Built(kind(None if entry["window"] is None else whole_number(entry["window"], "the window")))

    def saved(self, outside: Outside) -> dict[str, Any]:
        return {self.key: {"window": self.window}}

    def process_arguments(self, block: Floats, thinnings: Sequence[Thinning], outside: Outside) -> dict[str, Any]:
        delta, rho = block.reshape(2, -1)
        return {"delta": delta, "rho": rho} | ({"weighted": True} if self.weighted else {})

    def parameter_names(self, symbol: str, series: int) -> list[str]:
        return [f"{name}{j + 1}" for name in ("delta", "rho") for j in range(series)]

    def meanings(self, names: Sequence[str]) -> list[str]:
        return [f"{what} of the level of {name}" for what in ("weight", "memory") for name in names]

    def route(self, series: int) -> Route:
        return Route.SIMULATION

    def for_core(self, last: Ints | None, outside: Outside) -> Any:
        return outside[LEVELS][0]


class WeightedLevel(Level):
    key = "weighted_level"
    words = "a weighted level"
    weighted = True

    def for_core(self, last: Ints | None, outside: Outside) -> Any:
        return outside[LEVELS][0], outside[WEIGHTS][0]


def _for_each(values: ArrayLike, name: str, series: int) -> Floats:
    array = real_array(values, name)
    if array.shape not in ((), (series,)):
        raise ParameterError(f"{name} must be one value, or one for each of the {series} series, not {values!r:.60}")
    return np.broadcast_to(array, series)
