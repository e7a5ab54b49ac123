"""Forecasts of sums: over groups of series, or over the steps so far."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brcore.chain.simulate import SATURATED, Paths
from brinar._checks import series_position
from brinar._limits import MAX_SERIES
from brinar._typing import Floats, Ints, Seed
from brinar.chain.paths import MAX_SUM, PathsForecast
from brinar.chain.sources import Source
from brinar.errors import LimitError, ParameterError


def _position(member: object, by_name: Mapping[str, int], names: Sequence[str]) -> int:
    if isinstance(member, str) and member in by_name:
        return by_name[member]
    position = series_position(member, names)
    # Shops and products often have numbers for names.
    if by_name.get(str(member), position) != position:
        raise ParameterError(
            f"{member} is the name of one series and the position of another, {names[position]!r}; "
            f"give the names as text, such as '{member}'"
        )
    return position


def group_positions(groups: object, names: Sequence[str]) -> dict[str, list[int]]:
    if not isinstance(groups, Mapping) or not groups:
        raise ParameterError(f'groups must name each sum\'s series, as in {{"north": ["a", "b"]}}, not {groups!r:.60}')
    by_name, found = {name: j for j, name in enumerate(names)}, {}
    for group, given in groups.items():
        members = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        own = [_position(member, by_name, names) for member in members]
        if not own or len(set(own)) < len(own) or str(group) in found:
            raise ParameterError(f"the group {group!r:.60} must have a name of its own, and list different series")
        found[str(group)] = own
    return found


def _as_counts(sums: Floats) -> Ints:
    """Sums are taken as real numbers, since those of counts that have exploded would overflow."""
    return np.minimum(sums, SATURATED).astype(np.int64)


class _Sums(PathsForecast):
    """Its steps are these `chosen` ones of the `source`."""

    largest = MAX_SUM
    mc_error = Source.mc_error

    def __init__(self, source: Source, chosen: Sequence[int], names: tuple[str, ...]) -> None:
        # A count is Poisson given the steps before it, but not given those after it.
        if chosen[0] > chosen[-1]:
            raise ParameterError("sums need a forecast's steps in the order of time, so reverse them afterwards")
        super().__init__(names, source.outside.rows(np.array(chosen)), len(chosen), None)
        self.source, self.chosen, self._reached = source, list(chosen), max(chosen) + 1

    def _add(self, values: NDArray[Any]) -> Floats:
        """Of an array whose last axes are the steps and the source's series."""
        raise NotImplementedError

    def _add_block(self, block: Paths) -> Paths:
        raise NotImplementedError

    def path_count(self, steps: int) -> int:
        return self.source.path_count(self._reached)

    def blocks(self, steps: int) -> Iterator[Paths]:
        for block in self.source.blocks(self._reached):
            chosen: list[Any] = [None if each is None else each[:, self.chosen] for each in block]
            yield self._add_block(Paths(*chosen))

    def sample(self, steps: int, size: int, rng: Seed) -> Ints:
        return _as_counts(self._add(self.source.sample(self._reached, size, rng)[:, self.chosen]))[:, :steps]

    @cached_property
    def _means(self) -> Floats:
        return self._add(np.array([self.source.means(step) for step in self.chosen]))

    def means(self, step: int) -> Floats:
        return np.asarray(self._means[step])

    @cached_property
    def _is_unbounded(self) -> NDArray[np.bool_]:
        return np.isinf(self._add(np.array([self.source.variances(step) for step in self.chosen])))

    def variances(self, step: int) -> Floats:
        return np.where(self._is_unbounded[step], np.inf, super().variances(step))


class _ExactGroups(Source):
    """The marginals of sums that need no paths."""

    def __init__(self, sums: "GroupSums") -> None:
        super().__init__(sums.names, sums.outside)
        self._source, self._chosen, self._groups = sums.source, sums.chosen, sums.groups
        self._pmfs, self._bounds = dict[tuple[int, int], Floats](), dict[int, Ints]()

    def bounds(self, step: int) -> Ints:
        if step not in self._bounds:
            tops = self._source.bounds(self._chosen[step])
            self._bounds[step] = np.array([tops[members].sum() for members in self._groups])
        return self._bounds[step]

    def lost_mass(self, step: int) -> float:
        return self._source.lost_mass(self._chosen[step])

    def variances(self, step: int) -> Floats:
        # Among so many series that they have no covariance matrix, only independent ones add up exactly.
        variances = self._source.variances(self._chosen[step])
        return np.array([variances[members].sum() for members in self._groups])

    def pmf(self, step: int, j: int, upto: int) -> Floats:
        if (step, j) not in self._pmfs:
            self._pmfs[step, j] = self._source.total(self._chosen[step], self._groups[j])
        return self._pmfs[step, j][: upto + 1]


class GroupSums(_Sums):
    """Each group is the positions of some series. They may overlap."""

    def __init__(self, source: Source, chosen: Sequence[int], groups: Mapping[str, list[int]]) -> None:
        super().__init__(source, chosen, tuple(groups))
        self.groups = list(groups.values())
        self._members, self._starts = np.concatenate(self.groups), np.cumsum([0, *map(len, self.groups[:-1])])
        self.shares_counts = source.shares_counts or len(set(self._members)) < len(self._members)
        self._exact_groups = _ExactGroups(self)
        self._is_exact = [
            all(source.adds_exactly(own, members) for members in self.groups)
            and self._exact_groups.bounds(step).max() <= MAX_SUM
            for step, own in enumerate(chosen)
        ]

    def _exact(self, step: int, jointly: bool = False) -> Source | None:
        return self._exact_groups if self._is_exact[step] and not jointly else None

    def _add(self, values: NDArray[Any]) -> Floats:
        return np.add.reduceat(values[..., self._members], self._starts, axis=-1, dtype=float)

    def _add_block(self, block: Paths) -> Paths:
        counts = _as_counts(self._add(block.counts))
        if self.source.shares_counts:
            return Paths(counts, counts, np.zeros(counts.shape, np.float32), np.zeros(counts.shape))
        kept = None if block.kept is None else _as_counts(self._add(block.kept))
        means = self._add(block.poisson_means)
        return Paths(counts, kept, means.clip(max=SATURATED).astype(np.float32), means)

    def moments(self, step: int) -> tuple[Floats, Floats]:
        if len(self.source.names) > MAX_SERIES or len(self.names) > MAX_SERIES:
            return super().moments(step)
        return self.means(step), self._add(self._add(self.source.moments(self.chosen[step])[1]).T)

    def variances(self, step: int) -> Floats:
        try:
            cov = self.source.moments(self.chosen[step])[1]
        except LimitError:
            # The series or their paths are too many for covariances, which the sums' own paths do not need.
            return super().variances(step)
        return np.array([cov[np.ix_(members, members)].sum() for members in self.groups])


class RunningSums(_Sums):
    """A step's sum is what the earlier ones brought, which is kept, and its own Poisson count."""

    def __init__(self, source: Source, chosen: Sequence[int]) -> None:
        super().__init__(source, chosen, source.names)
        self.shares_counts = source.shares_counts

    def _exact(self, step: int, jointly: bool = False) -> Source | None:
        return self.source if step == self.chosen[0] == 0 and not self.source.paths(0) else None

    def _add(self, values: NDArray[Any]) -> Floats:
        return np.cumsum(values, axis=-2, dtype=float)

    def _add_block(self, block: Paths) -> Paths:
        sums = self._add(block.counts)
        kept = sums - block.counts + (0 if block.kept is None else block.kept)
        return block._replace(counts=_as_counts(sums), kept=_as_counts(kept))
