"""Every series' last count acting on every innovation mean, which is multiplied by exp(zeta @ link(last counts))."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from brinar._checks import one_of
from brinar._typing import Floats, Ints
from brinar.laws.thinnings import Thinning
from brinar.terms.base import Outside, Route, Term

LINKS = ("identity", "log1p")


@dataclass(frozen=True)
class Feedback(Term):
    key = words = "feedback"
    is_linear, moves_means = False, True

    link: str

    def __post_init__(self) -> None:
        one_of(self.link, (None, *LINKS), "feedback")

    def parameter_names(self, symbol: str, series: int) -> list[str]:
        return [f"zeta{j + 1}_{i + 1}" for j in range(series) for i in range(series)]

    def route(self, series: int) -> Route:
        return Route.SIMULATION

    def regressors(self, last: Ints, outside: Outside) -> Floats:
        return np.log1p(last) if self.link == "log1p" else last.astype(float)

    def causes(self, names: Sequence[str]) -> list[str]:
        return list(names)

    def runaway(self, block: Floats, j: int, names: Sequence[str], past: Outside, coming: Outside) -> str:
        zeta = block.reshape(len(names), -1)[j]
        if zeta.max() <= 0:
            return ""
        i, advice = int(zeta.argmax()), '; "log1p" is more stable' if self.link == "identity" else ""
        effect = f"zeta{j + 1}_{i + 1} = {zeta[i]:.3g}"
        return f"{self.link} feedback lets high counts of {names[i]!r} raise it ({effect}{advice})"

    def mean_tails(self, block: Floats, power: Floats, radius: Floats) -> tuple[Floats, Floats]:
        # exp(zeta X) has a power tail of index radius / zeta, and (1 + X)^zeta one of power / zeta.
        zeta, exponential = block.reshape(len(power), -1), self.link == "identity"
        indices = np.where(zeta > 0, (radius if exponential else power) / zeta, np.inf)
        return indices.min(axis=1), np.where(exponential & (zeta > 0).any(axis=1), 0, np.inf)

    def for_core(self, last: Ints | None, outside: Outside) -> object:
        return self.link

    def process_arguments(self, block: Floats, thinnings: Sequence[Thinning], outside: Outside) -> dict[str, Any]:
        return {"feedback": self.link, "zeta": block.reshape(len(thinnings[0].alpha), -1)}

    def describe(self, names: Sequence[str]) -> str:
        return f"{self.link} feedback"

    def saved(self, outside: Outside) -> dict[str, Any]:
        return {"feedback": self.link}
