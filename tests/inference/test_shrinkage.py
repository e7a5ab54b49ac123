"""The regression beside a drifting level, against the same Gaussian model written with dense matrices."""

import numpy as np
from numpy.testing import assert_allclose

from brinar.inference.shrinkage import features
from brinar.inference.shrinkage.regression import Regression, _pass

ROWS, DRIFT, DISPERSION = 40, 0.01, 0.05


def dense_solution(design, variances, weights, working):
    """The effects and the level that best fit `working`, under their priors."""
    whole, steps = np.hstack([design, np.eye(ROWS)]), np.diff(np.eye(ROWS), axis=0)
    precision = whole.T @ (weights[:, None] * whole)
    width = design.shape[1]
    precision[:width, :width] += np.diag(1 / variances)
    precision[width:, width:] += steps.T @ steps / DRIFT
    return np.split(np.linalg.solve(precision, whole.T @ (weights * working)), [width])


def test_a_pass_is_one_step_of_penalised_least_squares():
    times = np.arange(ROWS)
    counts = np.random.default_rng(0).poisson(20 * np.exp(0.4 * np.sin(times * np.pi / 2) + times / 80)).astype(float)
    counts[7] = np.nan
    design, prior, _ = features.joined([features.slopes(ROWS), features.season(4, np.array([1]), times)])
    means, offset, nothing = np.full(ROWS, 25.0), np.linspace(0, 0.2, ROWS), np.empty(0)
    start = Regression(nothing, np.log(means), prior.sizes, DRIFT, DISPERSION, nothing, 0, nothing, nothing, nothing)
    made, _ = _pass(counts, offset, design, prior, start)

    weights = np.where(np.isnan(counts), 0, 1 / (1 / means + DISPERSION))
    working, variances = np.log(means) - offset + np.nan_to_num(counts / means - 1), prior.sizes @ prior.loadings
    effects, level = dense_solution(design, variances, weights, working)
    assert_allclose(made.effects, effects, atol=1e-10)
    assert_allclose(made.log_means, offset + design @ effects + level)
    without = [dense_solution(design, variances, weights * (times != row), working)[0] for row in times]
    assert_allclose(made.hindsight, design * (effects - without), atol=1e-10)


def test_a_harmonic_that_two_cycles_share_belongs_to_the_shorter():
    found = features.harmonics([28, 4], 100)
    assert found[4].tolist() == [1, 2]
    assert found[28].tolist() == [k for k in range(1, 15) if k % 7]
    assert list(features.harmonics([28, 4], 41)) == [4]
