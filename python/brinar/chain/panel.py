"""The joint forecast of any number of separate series, which a common level and correlated shocks may tie together."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from brcore.chain.panel import panel_paths
from brcore.chain.simulate import Paths
from brinar._checks import generator
from brinar._limits import MAX_SIMULATED_VALUES, check_limit
from brinar._progress import PATIENCE, with_progress
from brinar._typing import Floats, Ints, Seed
from brinar.chain.dynamics import Dynamics
from brinar.chain.paths import Held, LastStep, PathsForecast, gathered
from brinar.chain.sources import MOST_LEVEL_PATHS, Sampling, Source, enough_paths
from brinar.terms.outside import Outside

# By default a forecast simulates about so many counts, but at least so many paths.
_USUAL_VALUES = 8_000_000
_FEWEST_PATHS = 1000
# Its means come from the paths, so a heavy tail needs more of them.
_MEAN_ERROR = 0.02
# A block has about so many counts, but at least so many paths.
_BLOCK_VALUES = 1_000_000
_BLOCK_PATHS = 8
# Each draw of the parameters must first find its levels, so it serves from 3 to 16 paths: as few as keep the draws
# times the series below the last. Paths that share a draw err together.
_FEWEST_SERVED, _MOST_SERVED, _USUAL_DRAWN = 3, 16, 20_000
_FEWEST_DRAWS, _MOST_DRAWS = 64, 4096


class Panel(NamedTuple):
    """The arguments of brcore's `panel_paths`, with the series sorted by name, so that their order changes no draw."""

    order: Ints
    thinning: str
    draw: Callable[[np.random.Generator, int], Floats]  # so many pairs of parameters, or else the estimates
    weighted: bool
    starts: Floats
    past: Sequence[Floats]
    coming: Sequence[Floats]
    loadings: Floats
    common: Sequence[Any] | None

    def blocks(self, steps: int, paths: int, rng: np.random.Generator) -> Iterator[Paths]:
        size, back = max(_BLOCK_VALUES // (steps * len(self.order)), _BLOCK_PATHS), np.argsort(self.order)
        wanted = np.clip(_USUAL_DRAWN / len(self.order), paths / _MOST_SERVED, paths / _FEWEST_SERVED)
        firsts, draws = range(0, paths, size), np.clip(wanted, min(paths, _FEWEST_DRAWS), _MOST_DRAWS)
        for first in with_progress(firsts, len(firsts), None if len(firsts) > 1 else False, "block", PATIENCE):
            count = min(size, paths - first)
            params = self.draw(rng, max(round(draws * count / paths / 2), 1))
            made = panel_paths(rng.bit_generator, self.thinning, params, *self[3:], count, steps)
            in_order: list[Any] = [None if each is None else each[..., back] for each in made]
            yield Paths(*in_order)


class PanelForecast(PathsForecast):
    """`first` has any exact marginals of the first step. `laws` gives one series' laws at the estimates."""

    least_tail = 0.0

    def __init__(
        self,
        panel: Panel,
        laws: Callable[[int], Dynamics],
        names: tuple[str, ...],
        coming: Outside,
        steps: int,
        tops: Ints | None,
        how: Sampling,
        first: Source | None,
    ) -> None:
        super().__init__(names, coming, steps, tops)
        self._panel, self._laws_of, self._first = panel, laws, first
        self._given_count, self._seed = how.paths, int(generator(how.rng).integers(2**63))
        self._latest: Held | None = None

    def _blocks(self, count: int) -> Iterator[Paths]:
        return self._panel.blocks(self.steps, count, np.random.default_rng(self._seed))

    def _gathered(self, count: int) -> Held:
        if self._latest is None or len(self._latest.paths.poisson_means) != count:
            self._latest = gathered(self._blocks(count), count)
        return self._latest

    @cached_property
    def _count(self) -> int:
        most = min(MOST_LEVEL_PATHS, max(_USUAL_VALUES // (self.steps * len(self.names)), _FEWEST_PATHS))
        return self._given_count or enough_paths(lambda count: self._gathered(count).paths, most, _MEAN_ERROR)

    @cached_property
    def _held(self) -> Held:
        return self._gathered(self._count)

    def _exact(self, step: int, jointly: bool = False) -> Source | None:
        return None if step or (jointly and self._panel.loadings.any()) else self._first

    def path_count(self, steps: int) -> int:
        return self._count

    def blocks(self, steps: int) -> Iterator[Paths]:
        return self._blocks(self._count)

    def sample(self, steps: int, size: int, rng: Seed) -> Ints:
        check_limit(self.steps * size * len(self.names), MAX_SIMULATED_VALUES, "the number of counts to simulate")
        stream = generator(rng)
        counts = np.concatenate([block.counts[:, :steps] for block in self._panel.blocks(self.steps, size, stream)])
        # Neighbouring paths have the same parameters.
        return counts[stream.permutation(size)]

    def _last_step(self, step: int, j: int) -> LastStep:
        paths, start = self._held.paths, self._panel.starts[np.flatnonzero(self._panel.order == j)[0], 0]
        last = paths.counts[:, step - 1, j] if step else np.full(len(paths.counts), int(start))
        return LastStep(self._laws_of(j), 0, last, np.zeros(len(last), bool), paths.innovation_means[:, step, j])
