"""`brinar.sample`, against the oracle's transition probabilities."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import brinar
import oracle

SIZE = 40_000


@pytest.mark.parametrize("thinning", oracle.THINNINGS)
@pytest.mark.parametrize("innovation", oracle.INNOVATIONS)
def test_each_row_has_its_own_law(thinning, innovation):
    given, dependence = [[0, 2], [3, 1]], [0.4] * oracle.dependence_count(innovation, 2)
    tails = [[2], [6]] if thinning == "beta-nb" else [[], []]
    params = [[0.7, 0.2, 0.5, 1, *dependence, *tails[0]], [0.1, 0.9, 1.5, 0.6, *dependence, *tails[1]]]
    drawn = brinar.sample(given, np.broadcast_to(params, (SIZE, *np.shape(params))), thinning, innovation, rng=0)
    for row, y in itertools.product(range(2), itertools.product(range(3), repeat=2)):
        expected = float(oracle.transition(thinning, innovation, None, params[row], given[row], y))
        assert_allclose((drawn[:, row] == y).all(axis=1).mean(), expected, atol=4.5 * np.sqrt(expected / SIZE) + 1e-9)


def test_the_result_is_shaped_like_the_last_counts():
    keep = [1, 0], "binomial", "poisson"
    for given in (4, [4, 7], [[4], [7]], [[4, 7], [1, 2]], np.empty(0)):
        assert_array_equal(brinar.sample(given, *keep), np.array(given, dtype=int), strict=True)
    named = {"mu2": 0, "mu1": 0, "alpha2": 1, "alpha1": 0}
    assert_array_equal(brinar.sample([[4, 7]], named, "binomial", "poisson"), [[0, 7]])


def test_a_fixed_l_is_the_last_parameter_left_out():
    given = np.arange(50)
    assert_array_equal(brinar.sample(given, [3, 2, 0.5], l=8, rng=1), brinar.sample(given, [3, 2, 0.5, 8], rng=1))


@pytest.mark.parametrize(
    ("given", "params", "error", "words"),
    [
        ([1, 1], [[0.5, 0.5, 1, 1, 0], [0.5, 1.5, 1, 1, 0]], brinar.ParameterError, "alpha2 must be from 0 to 1"),
        ([1, 1], [[0, 0, 1, 1, 0], [0, 0, 2, 2, 3], [0, 0, 9, 9, 4]], brinar.ParameterError, "phi"),
        ([1, 1], [0.5, 0.5, np.nan, 1, 0], brinar.ParameterError, "mu1"),
        ([1, -1], [0.5, 0.5, 1, 1, 0], brinar.DataError, "given must be non-negative"),
        (np.ones((3, 2)), np.ones((2, 5)), brinar.DataError, "do not broadcast"),
        ([1, 1], [0, 0, 1e30, 1, 0], brinar.LimitError, "too large"),
    ],
)
def test_bad_input_is_named(given, params, error, words):
    with pytest.raises(error, match=words):
        brinar.sample(given, params, "binomial", "bp")
