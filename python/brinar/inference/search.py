"""The search for the highest maximum of a likelihood."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from brcore.search.newton import Climbs, Peak, do_moves, maximise
from brinar._typing import Bools, Floats
from brinar.inference.coordinates import Coordinates, plain_coordinates
from brinar.inference.neighbours import Neighbours
from brinar.inference.problem import Problem
from brinar.inference.scouts import Scouts, samples_of
from brinar.inference.starts import (
    FEW_SERIES,
    beside_fixed_effects,
    starting_values,
    typical_offset,
    variations,
    with_terms,
)

# The search looks beside its best peak so many times at most, and again only if the last look gained this much.
_MOST_MOVES = 3
_WORTH_ANOTHER_MOVE = 0.01
# Log-likelihoods this close are the same.
_TIE = 1e-6
# A mean between 0 and this lives on its effects, and a climb can stall there as if it had converged.
VANISHING = 1e-6


class Search:
    """Climbs of one problem's likelihood in its `coordinates`, with the parameters in `fixed` held."""

    def __init__(
        self, problem: Problem, fixed: Mapping[int, float], in_logs: Sequence[int] = (), workers: int = 1
    ) -> None:
        self.problem, self.fixed, self.workers, spec = problem, fixed, workers, problem.spec
        if fixed or spec.means_vary:
            scales = typical_offset(spec, problem.acting)
            self.coordinates = Coordinates(spec, fixed, self.regressors.mean(axis=0).tolist(), in_logs, scales)
        else:
            self.coordinates = plain_coordinates(spec)
        self._centres: dict[str, Floats] = {}
        self._climbs = Climbs()
        self._scouts: Scouts | None = None
        self._best: Peak | None = None
        if not spec.regressors or self.coordinates.fixes_a_mean:
            self._kernel, self._moves = problem.kernel, self.coordinates.moves
        else:
            # With a covariate far from 0, such as a year, mu can be 1e-200, so the search centres the covariates.
            self._centres = problem.centres()
            self._kernel = problem.kernel_with(self._centres)
            self._moves = self.coordinates.moves_without(spec.gammas)

    @cached_property
    def regressors(self) -> Floats:
        last = self.problem.last
        parts = [term.regressors(last, self.problem.acting) for term in self.problem.spec.effect_terms]
        return np.hstack([np.empty((len(last), 0)), *parts])

    def value_at(self, point: Floats) -> float:
        return float(self._kernel.loglike(do_moves(self._moves, point[None]))[0])

    def climb_within(self, points: Floats, lower: Floats, upper: Floats, tolerance: float = 1e-10) -> Peak | None:
        """From rows of coordinates, in a box of its own."""
        moves = self._moves, self.coordinates.moves
        return maximise(self._kernel, points, lower, upper, *moves, tolerance, workers=self.workers)

    def climb(self, *starts: Floats, beside: Peak | None = None) -> Peak | None:
        """From rows of parameters, and from a peak already found."""
        points = self.coordinates.of(np.vstack(starts))
        points = points if beside is None else np.vstack([beside.point, points])
        return self.climb_within(points, self.coordinates.lower, self.coordinates.upper)

    def standard_starts(self, round_: int) -> Floats:
        problem, spec = self.problem, self.problem.spec
        starts = starting_values(spec, problem.last, problem.following, round_)
        if spec.means_vary:
            starts = with_terms(spec, starts, problem.acting)
        if self.fixed and spec.effects.size:
            starts = beside_fixed_effects(spec, starts, self.fixed, self.regressors)
        return starts

    def is_free(self, point: Floats) -> Bools:
        return (point > self.coordinates.lower) & (point < self.coordinates.upper)

    def from_starts(self, starts: Floats) -> Peak | None:
        """The standard starts are tried only if these fail."""
        peak = self.climb(starts)
        if peak is None or not peak.converged:
            peak = self.climb(self.standard_starts(0), beside=peak)
        return None if peak is None else self._along_ridge(peak)

    def _explore(self, points: Floats, *, scouted: bool = True) -> Peak | None:
        """The best peak so far, after climbs from these rows of coordinates, which may be far from any."""
        if scouted and self._scouts and len(points):
            points = self._scouts.advance(points)
        if len(points):
            box, moves = (self.coordinates.lower, self.coordinates.upper), (self._moves, self.coordinates.moves)
            found = maximise(self._kernel, points, *box, *moves, earlier=self._climbs, workers=self.workers)
            self._best = found or self._best
        return self._best

    def _first_round(self, starts: Floats | None) -> Peak | None:
        problem, points = self.problem, self.coordinates.of(self.standard_starts(0))
        if not problem.is_split and (samples := samples_of(problem.last, problem.following)):
            kernels = [problem.kernel_with(self._centres, *sample) for sample in samples]
            self._scouts = Scouts(kernels, self.coordinates, self._moves, points[0], self.workers)
        if starts is not None:
            self._explore(self.coordinates.of(starts), scouted=False)
        return self._explore(points) or self._explore(points, scouted=False)

    def everywhere(self, starts: Floats | None) -> Peak | None:
        spec, peak = self.problem.spec, self._first_round(starts)
        is_few = spec.series <= FEW_SERIES
        if peak is None or not peak.converged:
            peak = self._explore(self.coordinates.of(self.standard_starts(1)), scouted=peak is not None)
        elif peak.maxima > 1 or np.count_nonzero(self.is_free(peak.point)) + len(self.fixed) < len(spec.names):
            # Only an interior maximum that every start reached is taken at its word. Among many series a few are always
            # on a bound, and starts that treat them all alike add nothing.
            if is_few:
                peak = self._explore(self.coordinates.of(self.standard_starts(1))) or peak
            peak = self._explore(self.coordinates.of(variations(spec, peak.params, len(self.problem.last))))
        if peak is None or not spec.means_vary:
            return peak
        neighbours = Neighbours(self.problem, self.coordinates, self.regressors)
        for _ in range(_MOST_MOVES):
            before = peak.llf
            for propose in (neighbours.with_other_levels, neighbours.with_strong_effects):
                peak = self._explore(propose(peak), scouted=False) or peak
            if peak.llf < before + _WORTH_ANOTHER_MOVE:
                break
        return self._along_ridge(peak)

    def _along_ridge(self, peak: Peak) -> Peak:
        """Follow a ridge on which a mean falls as its effects grow. It is straight in the log of the mean."""
        spec = self.problem.spec
        means = [i for i in range(spec.mu.start, spec.mu.stop) if i not in self.fixed and peak.point[i] > 0]
        if not (means and spec.effects.size) or (peak.converged and peak.point[means].min() > VANISHING):
            return peak
        found = Search(self.problem, self.fixed, means, self.workers).climb(peak.params)
        if found is None or found.llf < peak.llf - _TIE or (peak.converged and not found.converged):
            return peak
        point = found.point.copy()
        point[means] = np.exp(point[means])
        there = self.climb_within(point[None], point, point)
        return peak if there is None else there._replace(converged=found.converged)
