"""The error in the estimates, as parameters that are drawn around them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from brinar._typing import Floats
from brinar.chain.dynamics import Draws
from brinar.inference.fit import Fit
from brinar.inference.problem import Problem, typical_in_gaps
from brinar.inference.unbounded import Unbounded
from brinar.terms.level.draws import state_after

# The paths take so many draws in turn. They come in opposite pairs, so their own error is far below that of the paths.
_DRAWS = 256
# An estimate near its bound would have a huge error in a log or a logit, most of which lies beyond that bound.
_WIDEST = 2.0
# A panel works out a draw's level from these last rows. Earlier ones would hardly change it, at any fitted memory.
LEVEL_ROWS = 800


def coordinates_of(problem: Problem) -> Unbounded:
    columns = [term.regressors(problem.last, problem.acting) for term in problem.spec.effect_terms]
    regressors = np.hstack([np.empty((len(problem.last), 0)), *columns])
    if not len(regressors):
        regressors = np.zeros((1, problem.spec.effects.shape[1]))
    spec, spreads = problem.spec, regressors.std(axis=0)
    offsets = typical_in_gaps(spec.offset(problem.outside)).mean(axis=0) if spec.offsets else np.ones(1)
    return Unbounded(spec, regressors.mean(axis=0), np.where(spreads > 0, spreads, 1), offsets)


def _stratified_normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Along the first axis their sizes are spread evenly, so that a few draws have nearly the right variance."""
    from scipy.special import ndtri

    strata = rng.random(shape).argsort(axis=0)
    return np.asarray(ndtri((strata + 1 - rng.random(shape)) / (2 * shape[0])) * rng.choice([-1, 1], shape))


class Spread(NamedTuple):
    """A normal law in unbounded coordinates, with the fit's covariance. What has no standard error stays as it is."""

    coordinates: Unbounded
    point: Floats
    root: Floats  # of the covariance
    fixed: Floats  # NaN for a parameter that is not

    @classmethod
    def of(cls, fit: Fit) -> "Spread":
        coordinates, spec = coordinates_of(fit.problem), fit.problem.spec
        point, free = coordinates.point(fit.params), np.flatnonzero(fit.errors > 0)
        errors, root = fit.errors[free], np.zeros((len(point), len(point)))
        # With mu on its bound, it is still mu's coordinate that moves alpha.
        moved = np.union1d(free, np.arange(spec.mu.start, spec.mu.stop))
        inverse = np.linalg.pinv(coordinates.jacobian(point)[np.ix_(free, moved)] / errors[:, None], rcond=1e-14)
        values, vectors = np.linalg.eigh(fit.whole_cov[np.ix_(free, free)] / np.outer(errors, errors))
        root[np.ix_(moved, free)] = inverse @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        narrowed = _WIDEST / np.maximum(np.linalg.norm(root, axis=1), _WIDEST)
        narrowed[spec.effects] = 1
        return cls(
            coordinates, point, root * narrowed[:, None], np.where(np.isin(spec.names, fit.fixed), fit.params, np.nan)
        )

    @classmethod
    def stacked(cls, each: Sequence["Spread"]) -> "Spread":
        """Of separate series, along an axis before that of the parameters."""
        coordinates, *arrays = zip(*each, strict=True)
        specs, centres, spreads, offsets = zip(*coordinates, strict=True)
        together = Unbounded(specs[0], np.array(centres)[:, None], np.array(spreads)[:, None], np.array(offsets))
        return cls(together, *map(np.array, arrays))

    def draw(self, rng: np.random.Generator, count: int, loadings: Floats | None = None) -> Floats:
        """In opposite pairs, so `count` must be even. Stacked series err together as their shocks do."""
        spec, normal = self.coordinates.spec, _stratified_normals(rng, (count // 2, *self.point.shape))
        if loadings is not None and loadings.size:
            shared = _stratified_normals(rng, (len(normal), loadings.shape[1], normal.shape[2]))
            normal = loadings @ shared + np.sqrt(np.maximum(1 - (loadings**2).sum(axis=1, keepdims=True), 0)) * normal
        moves = np.einsum("...ij,d...j->d...i", self.root, normal)
        params = self.coordinates.params(
            self.point + np.stack([moves, -moves], axis=1).reshape(count, *self.point.shape)
        )
        params = np.where(np.isnan(self.fixed), params, self.fixed)
        if spec.innovation.is_common:
            params[..., spec.mu] = np.maximum(params[..., spec.mu], params[..., spec.dependence])
        return params


def drawn_parameters(fit: Fit, rng: np.random.Generator, count: int = _DRAWS) -> Floats:
    return Spread.of(fit).draw(rng, count)


def draws_after(fit: Fit, row: int, rng: np.random.Generator) -> Draws:
    """With the level that each draw would have reached after this row. The user's own come in a random order."""
    spec, params = fit.problem.spec, drawn_parameters(fit, rng) if fit.draws is None else rng.permutation(fit.draws)
    if not (level := spec.level):
        return Draws(params, {})
    past = fit.problem.past(level.term)
    each = [
        state_after(past, j, row, params[:, spec.gammas[j]], params[:, level.rhos[j]], level.term.weighted)
        for j in range(spec.series)
    ]
    return Draws(params, {key: np.column_stack([state[key] for state in each]) for key in each[0]})
