"""Forecasts of independent series, each from its own last count."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from brcore.chain.simulate import Paths
from brinar._checks import generator
from brinar._limits import check_few_series
from brinar._typing import Floats, Ints, Seed
from brinar.chain.sources import Source
from brinar.terms.outside import Outside


class SeparateForecast(Source):
    """Each of the `parts` is of one series, and first steps across the rows that it has `skipped`."""

    def __init__(self, coming: Outside, parts: Sequence[Source], skipped: Sequence[int]) -> None:
        super().__init__(tuple(part.names[0] for part in parts), coming)
        self.parts, self._skipped = parts, skipped
        self.least_tail = max(part.least_tail for part in parts)
        # These are asked for once for each series, and take a pass over all.
        self._bounds, self._paths, self._lost = dict[int, Ints](), dict[int, int](), dict[int, float]()

    def _each(self, step: int) -> list[tuple[Source, int]]:
        return [(part, skipped + step) for part, skipped in zip(self.parts, self._skipped, strict=True)]

    def bounds(self, step: int) -> Ints:
        if step not in self._bounds:
            self._bounds[step] = np.concatenate([part.bounds(own) for part, own in self._each(step)])
        return self._bounds[step]

    def paths(self, step: int) -> int:
        if step not in self._paths:
            self._paths[step] = min(filter(None, (part.paths(own) for part, own in self._each(step))), default=0)
        return self._paths[step]

    def mc_error(self, step: int) -> float:
        return max(part.mc_error(own) for part, own in self._each(step))

    def sample(self, steps: int, size: int, rng: Seed) -> Ints:
        stream = generator(rng)
        return np.dstack([part.sample(own, size, stream)[:, -steps:] for part, own in self._each(steps)])

    def path_count(self, steps: int) -> int:
        return min(part.path_count(own) for part, own in self._each(steps))

    def blocks(self, steps: int) -> Iterator[Paths]:
        count, each = self.path_count(steps), [next(part.blocks(own)) for part, own in self._each(steps)]

        def side_by_side(arrays: Sequence[Any]) -> Any:
            pairs = zip(arrays, self._skipped, strict=True)
            return None if arrays[0] is None else np.dstack([own[:count, at : at + steps] for own, at in pairs])

        yield Paths(*map(side_by_side, zip(*each, strict=True)))

    def lost_mass(self, step: int) -> float:
        if step not in self._lost:
            self._lost[step] = min(sum(part.lost_mass(own) for part, own in self._each(step)), 1)
        return self._lost[step]

    def lost_by(self, step: int, j: int) -> float:
        return self.parts[j].lost_mass(self._skipped[j] + step)

    def outgrows_limit(self, step: int, j: int, share: float) -> bool:
        return self.parts[j].outgrows_limit(self._skipped[j] + step, 0, share)

    def means(self, step: int) -> Floats:
        return np.concatenate([part.means(own) for part, own in self._each(step)])

    def variances(self, step: int) -> Floats:
        return np.concatenate([part.variances(own) for part, own in self._each(step)])

    def moments(self, step: int) -> tuple[Floats, Floats]:
        check_few_series(len(self.names), "the covariances")
        return self.means(step), np.diag(self.variances(step))

    def pmf(self, step: int, j: int, upto: int) -> Floats:
        return self.parts[j].pmf(self._skipped[j] + step, 0, upto)

    def quick_pmf(self, step: int, j: int, upto: int) -> Floats:
        return self.parts[j].quick_pmf(self._skipped[j] + step, 0, upto)

    def with_tiny_values(self, step: int, j: int, pmf: Floats) -> Floats:
        return self.parts[j].with_tiny_values(self._skipped[j] + step, 0, pmf)

    def are_independent(self, step: int) -> bool:
        return True
