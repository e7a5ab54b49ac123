"""Every series' last count acting on every innovation mean, which is multiplied by exp(zeta @ link(last counts))."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from brinar._checks import one_of
from brinar._typing import Floats, Ints
from brinar.data.placing import Rows
from brinar.errors import ParameterError
from brinar.laws.thinnings import Thinning
from brinar.terms.base import Built, Route, Term
from brinar.terms.effects import Effects, checked_effects
from brinar.terms.outside import Outside

LINKS = ("identity", "log1p")


@dataclass(frozen=True)
class Feedback(Effects):
    key = words = "feedback"
    symbol = "zeta"
    options = ("feedback",)
    is_linear = False

    link: str

    def __post_init__(self) -> None:
        one_of(self.link, (None, *LINKS), "feedback")

    @classmethod
    def from_options(cls, options: Mapping[str, Any], names: Sequence[str], rows: Rows) -> Built | None:
        return None if options.get("feedback") is None else Built(cls(options["feedback"]))

    @classmethod
    def from_process(cls, keywords: Mapping[str, Any], names: Sequence[str]) -> tuple[Term, Floats] | None:
        link, zeta = keywords["feedback"], keywords["zeta"]
        if (link is None) != (zeta is None):
            raise ParameterError("feedback and zeta go together: give both or neither")
        return None if link is None else (cls(link), checked_effects(zeta, "zeta", len(names), len(names)))

    @classmethod
    def from_saved(cls, entries: dict[str, Any], names: Sequence[str], rows: Rows) -> Built | None:
        return cls.from_options({"feedback": entries.pop("feedback")}, names, rows)

    def saved(self, outside: Outside) -> dict[str, Any]:
        return {"feedback": self.link}

    def process_arguments(self, block: Floats, thinnings: Sequence[Thinning], outside: Outside) -> dict[str, Any]:
        return {"feedback": self.link, "zeta": block.reshape(len(thinnings[0].alpha), -1)}

    def describe(self, names: Sequence[str]) -> str:
        return f"{self.link} feedback"

    def route(self, series: int) -> Route:
        return Route.SIMULATION

    def for_core(self, last: Ints | None, outside: Outside) -> str:
        return self.link

    def causes(self, names: Sequence[str] = ()) -> list[str]:
        return list(names)

    def regressors(self, last: Ints, outside: Outside) -> Floats:
        return np.log1p(last) if self.link == "log1p" else last.astype(float)

    def runaway(self, effects: Floats, j: int, names: Sequence[str], past: Outside, coming: Outside) -> str:
        if effects.max() <= 0:
            return ""
        i, advice = int(effects.argmax()), '; "log1p" is more stable' if self.link == "identity" else ""
        effect = f"zeta{j + 1}_{i + 1} = {effects[i]:.3g}"
        return f"{self.link} feedback lets high counts of {names[i]!r} raise it ({effect}{advice})"

    def mean_tails(self, block: Floats, power: Floats, radius: Floats) -> tuple[Floats, Floats]:
        # exp(zeta X) has a power tail of index radius / zeta, and (1 + X)^zeta one of power / zeta.
        zeta, exponential = block.reshape(len(power), -1), self.link == "identity"
        indices = np.where(zeta > 0, (radius if exponential else power) / zeta, np.inf)
        return indices.min(axis=1), np.where(exponential & (zeta > 0).any(axis=1), 0, np.inf)
