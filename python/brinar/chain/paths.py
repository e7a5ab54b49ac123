"""Distributions from sample paths, whatever drew them.

Given its path and that step's gamma variables, a count is Poisson, beside any binomial survivors. A step's pmf is the
average of those laws. Its far tails, which few paths reach, take their shape from whole exact steps instead.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from brcore.chain.mixing import mix_poissons
from brcore.chain.simulate import Paths
from brinar._limits import MAX_COUNT, MAX_HELD_VALUES, check_few_series, check_limit
from brinar._typing import Bools, Floats, Ints
from brinar._warn import warn
from brinar.chain.dynamics import Dynamics
from brinar.chain.given_means import one_series_logs
from brinar.chain.sources import Source, histogram, spread_of, warn_of_simulation
from brinar.errors import LimitError, TruncationWarning
from brinar.terms.outside import Outside

# The bound of a sum may be higher than that of a series.
MAX_SUM = 10_000_000
# Beyond so many counts, a forecast holds every path's Poisson laws, but only some whole paths.
_MOST_WHOLE_VALUES = 50_000_000
_FEW_WHOLE_PATHS = 16
# A share of the paths that is within this many standard errors of another may be above it.
_STANDARD_ERRORS = 3
# A Poisson count passes its mean by so many standard deviations, plus as many counts, about once in 1e12 times.
_REACH = 8
# In a far tail, one path stands for each of these stretches of the paths, ranked by the mean of their last step.
_STRATA = np.array([0, 1e-4, 2e-3, 0.03, 0.25, 0.75, 0.97, 0.998, 0.9999, 1])
# Their steps are computed at so many counts in each tail, and the logs are interpolated.
_KNOTS = 24


class Held(NamedTuple):
    """Paths, of which the counts and innovation means may be only the first few, and each step's highest counts."""

    paths: Paths
    highest: Ints


class LastStep(NamedTuple):
    """What series `j` of the `dynamics` sets out from, in each of some paths."""

    dynamics: Dynamics
    j: int
    last: Ints
    high: Bools
    means: Floats


def gathered(blocks: Iterator[Paths], count: int) -> Held:
    block = next(blocks)
    highest, (done, steps, series) = block.counts.max(axis=0), block.counts.shape
    if done == count:
        return Held(block, highest)
    check_limit(count * steps * series, MAX_HELD_VALUES, "the number of counts to simulate", "use fewer paths or steps")
    whole = count if count * steps * series <= _MOST_WHOLE_VALUES else min(_FEW_WHOLE_PATHS, count)

    def room(like: NDArray[Any] | None, paths: int) -> Any:
        # One step of one series is read from all paths at a time.
        return None if like is None else np.empty((steps, series, paths), like.dtype).transpose(2, 0, 1)

    paths, done = Paths(*map(room, block, (whole, count, count, whole))), 0
    following: Paths | None = block
    while following is not None:
        for into, values in zip(paths, following, strict=True):
            if into is not None and values is not None:
                into[done : done + len(values)] = values[: max(len(into) - done, 0)]
        highest, done = np.maximum(highest, following.counts.max(axis=0)), done + len(following.counts)
        following = next(blocks, None)
    return Held(paths, highest)


def _reach(means: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(means + _REACH * (np.sqrt(means) + 1))


def warn_of_large_sums(lost: float) -> None:
    warn(f"a probability of {lost:.2g} is missing, as those sums explode or pass {MAX_SUM:,}", TruncationWarning)


class PathsForecast(Source):
    """A subclass gives the `blocks`. A count that explodes lies beyond every M, so it is counted in the lost mass."""

    def __init__(self, names: tuple[str, ...], outside: Outside, steps: int, tops: Ints | None) -> None:
        super().__init__(names, outside)
        self.steps, self._given_tops, self._lost = steps, tops, dict[int, float]()

    def _exact(self, step: int, jointly: bool = False) -> Source | None:
        """Another source that needs no paths for this step's marginals, or `jointly` for its whole law."""
        return None

    def _last_step(self, step: int, j: int) -> LastStep | None:
        return None

    @cached_property
    def _held(self) -> Held:
        return gathered(self.blocks(self.steps), self.path_count(self.steps))

    @cached_property
    def _tops(self) -> Ints:
        if self._given_tops is not None:
            return self._given_tops
        highest, counts = self._held.highest.max(axis=0), self._held.paths.counts
        if highest.max() > self.largest and len(counts) == len(self._held.paths.poisson_means):
            highest = counts.max(axis=(0, 1), where=counts <= self.largest, initial=0)
        tops: Ints = np.minimum(highest + 2 * _REACH * (np.sqrt(highest) + 1), self.largest).astype(np.int64)
        return np.maximum(tops, first.bounds(0)) if (first := self._exact(0)) else tops

    def bounds(self, step: int) -> Ints:
        return exact.bounds(step) if (exact := self._exact(step)) else self._tops

    def paths(self, step: int) -> int:
        return 0 if self._exact(step) else self.path_count(self.steps)

    def mc_error(self, step: int) -> float:
        return spread_of(self._held.paths, step) / self.paths(step) ** 0.5 if self.paths(step) else 0.0

    def _laws(self, step: int, j: int | slice) -> tuple[NDArray[np.float32], Ints | None]:
        """The Poisson means, and what is kept beside them."""
        paths = self._held.paths
        return paths.poisson_means[:, step, j], None if paths.kept is None else paths.kept[:, step, j]

    def _whole_counts(self, step: int, what: str) -> Ints:
        check_few_series(len(self.names), what)
        if len(counts := self._held.paths.counts) < self.path_count(self.steps):
            raise LimitError(f"so many steps and paths leave no room for {what}; use fewer")
        return counts[:, step]

    @cached_property
    def _may_lose(self) -> Bools:
        """For each step and series."""
        paths = self._held.paths
        farthest = _reach(paths.poisson_means.max(axis=0)) + (0 if paths.kept is None else paths.kept.max(axis=0))
        return np.asarray(np.maximum(farthest, self._held.highest) > self._tops)

    def _share_beyond(self, step: int, series: Sequence[int]) -> float:
        """The larger of what the mixed laws miss, and of what a count of the paths does."""
        from scipy.special import pdtrc

        counts = self._held.paths.counts[:, step]
        within, drawn_beyond = np.ones(self.path_count(self.steps)), np.zeros(len(counts), dtype=bool)
        for j in series:
            means, kept = self._laws(step, j)
            room = np.broadcast_to(self._tops[j] if kept is None else self._tops[j] - kept, len(means))
            near = np.flatnonzero(_reach(means) > room)
            within[near] *= np.where(room[near] < 0, 0, 1 - pdtrc(np.maximum(room[near], 0), means[near].astype(float)))
            drawn_beyond |= counts[:, j] > self._tops[j]
        return float(max(np.mean(1 - within), drawn_beyond.sum() / len(within)))

    def lost_mass(self, step: int) -> float:
        if exact := self._exact(step):
            return exact.lost_mass(step)
        if step not in self._lost:
            self._lost[step] = self._share_beyond(step, np.flatnonzero(self._may_lose[step]).tolist())
        return self._lost[step]

    def lost_by(self, step: int, j: int) -> float:
        if exact := self._exact(step):
            return exact.lost_by(step, j)
        return self._share_beyond(step, [j]) if self._may_lose[step, j] else 0.0

    def outgrows_limit(self, step: int, j: int, share: float) -> bool:
        if exact := self._exact(step):
            return exact.outgrows_limit(step, j, share)
        if self._held.highest[step, j] <= self.largest:
            return False
        means, kept = self._laws(step, j)
        beyond = np.count_nonzero(means + (0 if kept is None else kept) > self.largest)
        return bool(beyond + _STANDARD_ERRORS * np.sqrt(beyond) > share * len(means))

    def means(self, step: int) -> Floats:
        if exact := self._exact(step):
            return exact.means(step)
        means, kept = self._laws(step, slice(None))
        return np.asarray(means.mean(axis=0, dtype=float) + (0 if kept is None else kept.mean(axis=0)))

    def variances(self, step: int) -> Floats:
        if exact := self._exact(step):
            return exact.variances(step)
        means, kept = self._laws(step, slice(None))
        with np.errstate(invalid="ignore"):
            between = (means if kept is None else means + kept).var(axis=0, dtype=float)
        return np.asarray(np.where(np.isnan(between), np.inf, between) + means.mean(axis=0, dtype=float))

    def moments(self, step: int) -> tuple[Floats, Floats]:
        if exact := self._exact(step, jointly=True):
            return exact.moments(step)
        counts, spreads = self._whole_counts(step, "the covariances"), np.sqrt(self.variances(step))
        with np.errstate(all="ignore"):
            correlations = np.nan_to_num(np.atleast_2d(np.corrcoef(counts, rowvar=False)))
            cov = np.where(correlations == 0, 0, correlations * np.outer(spreads, spreads))
        np.fill_diagonal(cov, self.variances(step))
        return self.means(step), cov

    def quick_pmf(self, step: int, j: int, upto: int) -> Floats:
        if exact := self._exact(step):
            return exact.pmf(step, j, upto)
        return mix_poissons(*self._laws(step, j), int(self._tops[j]))

    def pmf(self, step: int, j: int, upto: int) -> Floats:
        if exact := self._exact(step):
            return exact.pmf(step, j, upto)
        pmf, least = self.quick_pmf(step, j, upto), 1 / self.paths(step)
        # A far tail has less probability than one path. It keeps that probability, so that no quantile moves.
        tails = [np.flatnonzero(far) for far in (np.cumsum(pmf) < least, np.cumsum(pmf[::-1])[::-1] < least)]
        if (held := pmf.sum()) > 2 * least and (before := self._last_step(step, j)):
            for tail in (tail[tail <= MAX_COUNT] for tail in tails):
                if len(tail):
                    shape = _exact_steps(before, tail)
                    pmf[tail] = shape / shape.sum() * pmf[tail].sum() if pmf[tail].any() and shape.any() else shape
            # A tail that no path could reach has gained a little.
            pmf *= held / pmf.sum()
        return pmf[: upto + 1]

    def with_tiny_values(self, step: int, j: int, pmf: Floats) -> Floats:
        return exact.with_tiny_values(step, j, pmf) if (exact := self._exact(step)) else pmf.copy()

    def _warn_if_unexpected(self, step: int, what: str) -> None:
        if not self.paths(step):
            warn_of_simulation(what, self.path_count(self.steps))

    def joint(self, step: int, series: Sequence[int], upto: Sequence[int]) -> Floats:
        if exact := self._exact(step, jointly=True):
            return exact.joint(step, series, upto)
        counts = self._whole_counts(step, "a joint pmf")
        self._warn_if_unexpected(step, "the joint pmf")
        return histogram(counts[:, series], upto)

    def adds_exactly(self, step: int, series: Sequence[int]) -> bool:
        exact = self._exact(step, jointly=len(series) > 1)
        return exact is not None and exact.adds_exactly(step, series)

    def total(self, step: int, series: Sequence[int]) -> Floats:
        if exact := self._exact(step, jointly=len(series) > 1):
            return exact.total(step, series)
        self._warn_if_unexpected(step, "the total")
        top = min(int(self.bounds(step).sum()), MAX_SUM)
        if self.shares_counts:
            pmf = histogram(self._whole_counts(step, "the total").sum(axis=1, keepdims=True), [top])
        else:
            means, kept = self._laws(step, slice(None))
            pmf = mix_poissons(means.sum(axis=1, dtype=float), None if kept is None else kept.sum(axis=1), top)
        if top == MAX_SUM and 1 - pmf.sum() - self.lost_mass(step) >= 0.5 / self.path_count(self.steps):
            warn_of_large_sums(1 - pmf.sum())
        return pmf


def _exact_steps(before: LastStep, counts: Ints) -> Floats:
    """The average of exact last steps to these counts, from a few paths that stand for all."""
    dynamics, j, last, high, means = before
    edges = np.unique(np.round(_STRATA * len(means)).astype(int))
    ranks = (edges[:-1] + edges[1:]) // 2
    knots = np.unique(np.round(np.geomspace(counts[0] + 1, counts[-1] + 1, _KNOTS) - 1).astype(np.int64))
    chosen = np.argpartition(means + dynamics.thinning.alpha[j] * last, ranks)[ranks].repeat(len(knots))
    transitions = np.minimum(last[chosen], MAX_COUNT), np.tile(knots, len(ranks)), high[chosen]
    logs = one_series_logs(dynamics.thinnings, dynamics.innovation, j, *transitions, np.minimum(means[chosen], 1e300))
    mixed = np.logaddexp.reduce(logs.reshape(len(ranks), -1) + np.log(np.diff(edges) / len(means))[:, None], axis=0)
    return np.asarray(np.exp(np.interp(counts, knots, np.maximum(mixed, -1e4))))
