"""The search for the highest maximum of a likelihood."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from brcore.search.newton import Climbs, Peak, do_moves, maximise
from brinar._typing import Bools, Floats
from brinar.inference.coordinates import Coordinates, plain_coordinates
from brinar.inference.problem import Problem
from brinar.inference.scouts import Scouts, sample_of
from brinar.inference.starts import (
    STRENGTHS,
    beside_fixed_effects,
    starting_values,
    strong_effects,
    typical_offset,
    variations,
    with_terms,
)

_FEW_SERIES = 8
# Log-likelihoods this close are the same.
_TIE = 1e-6
# A mean between 0 and this lives on its effects, and a climb can stall there as if it had converged.
VANISHING = 1e-6


class Search:
    """Climbs of one problem's likelihood in its `coordinates`, with the parameters in `fixed` held."""

    def __init__(self, problem: Problem, fixed: Mapping[int, float], in_logs: Sequence[int] = ()) -> None:
        self.problem, self.fixed, spec = problem, fixed, problem.spec
        if fixed or spec.means_vary:
            scales = typical_offset(spec, problem.acting)
            self.coordinates = Coordinates(spec, fixed, self.regressors.mean(axis=0).tolist(), in_logs, scales)
        else:
            self.coordinates = plain_coordinates(spec)
        self._centres: dict[str, Floats] = {}
        self._climbs = Climbs()
        self._scouts: Scouts | None = None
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
        return maximise(self._kernel, points, lower, upper, self._moves, self.coordinates.moves, tolerance)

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

    def _explore(self, points: Floats, near: int = 0) -> Peak | None:
        """From rows of coordinates that may be far from any peak, but for the first `near`."""
        box = self.coordinates.lower, self.coordinates.upper
        moves = self._moves, self.coordinates.moves
        return maximise(self._kernel, points, *box, *moves, earlier=self._climbs, near=near)

    def _beside(self, peak: Peak, points: Floats) -> Peak:
        """The best of a peak and of the climbs from more rows of coordinates."""
        if self._scouts is not None:
            points = self._scouts.advance(points)
        return (self._explore(np.vstack([peak.point, points]), near=1) or peak) if len(points) else peak

    def _first_round(self, starts: Floats | None) -> Peak | None:
        standard = self.standard_starts(0)
        points = self.coordinates.of(standard if starts is None else np.vstack([starts, standard]))
        chosen = None if self.problem.is_split else sample_of(self.problem.last, self.problem.following)
        if chosen is not None:
            # Up to the first standard one, the starts are about as near a peak as a sample could bring them.
            first, sample = len(points) - len(standard), self.problem.kernel_with(self._centres, chosen)
            self._scouts = Scouts(sample, self.coordinates, self._moves, points[first])
            points = np.vstack([points[: first + 1], self._scouts.advance(points[first + 1 :])])
        return self._explore(points)

    def everywhere(self, starts: Floats | None) -> Peak | None:
        spec, peak = self.problem.spec, self._first_round(starts)
        if peak is None:
            peak = self.climb(self.standard_starts(1))
        elif not peak.converged:
            peak = self._beside(peak, self.coordinates.of(self.standard_starts(1)))
        elif peak.maxima > 1 or np.count_nonzero(self.is_free(peak.point)) + len(self.fixed) < len(spec.names):
            # Only an interior maximum that every start reached is taken at its word. Among many series a few are always
            # on a bound, and starts that treat them all alike add nothing.
            more = [self.standard_starts(1)] if spec.series <= _FEW_SERIES else []
            more.append(variations(spec, peak.params, len(self.problem.last)))
            peak = self._beside(peak, self.coordinates.of(np.vstack(more)))
        if peak is None or not spec.effects.size:
            return peak
        means = self.problem.following.mean(axis=0)
        if spec.series <= _FEW_SERIES:
            for strength in STRENGTHS:
                peak = self._beside(peak, strong_effects(spec, peak, self.regressors, means, strength))
        return self._along_ridge(peak)

    def _along_ridge(self, peak: Peak) -> Peak:
        """Follow a ridge on which a mean falls as its effects grow. It is straight in the log of the mean."""
        spec = self.problem.spec
        means = [i for i in range(spec.mu.start, spec.mu.stop) if i not in self.fixed and peak.point[i] > 0]
        if not (means and spec.effects.size) or (peak.converged and peak.point[means].min() > VANISHING):
            return peak
        found = Search(self.problem, self.fixed, means).climb(peak.params)
        if found is None or found.llf < peak.llf - _TIE or (peak.converged and not found.converged):
            return peak
        point = found.point.copy()
        point[means] = np.exp(point[means])
        there = self.climb_within(point[None], point, point)
        return peak if there is None else there._replace(converged=found.converged)
