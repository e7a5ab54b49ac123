"""`brinar.logpmf`, with parameters of its own in every row."""

import json
from pathlib import Path

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import brinar
import oracle
from brcore.likelihood.rows import log_probabilities
from profiles import examples


@pytest.mark.parametrize("thinning", oracle.THINNINGS)
@pytest.mark.parametrize(
    ("innovation", "series"), [*((name, 2) for name in oracle.INNOVATIONS), ("bvnb", 1), ("bvnb", 3)]
)
def test_values_and_gradients_are_those_of_the_defining_sum(thinning, innovation, series):
    rng, dependence = np.random.default_rng(series), oracle.dependence_count(innovation, series)
    ranges = (
        [(0.1, 0.9)] * series + [(1, 3)] * series + [(0.001, 0.9)] * dependence + [(2, 9)] * (thinning == "beta-nb")
    )
    params, (last, y) = rng.uniform(*np.transpose(ranges), (2, len(ranges))), rng.integers(0, 4, (2, 2, series))
    values, gradients = brinar.logpmf(y, last, params, thinning, innovation, gradient=True)
    for row in range(2):

        def exact(point, row=row):
            return mp.log(oracle.transition(thinning, innovation, None, point, last[row], y[row]))

        point, step = [*map(mp.mpf, params[row])], mp.mpf("1e-25")
        slopes = [(exact([*point[:i], at + step, *point[i + 1 :]]) - exact(point)) / step for i, at in enumerate(point)]
        assert values[row] == pytest.approx(float(exact(point)), rel=1e-12)
        assert_allclose(gradients[row], np.array(slopes, dtype=float), rtol=1e-10, atol=1e-12)
    assert_array_equal(brinar.logpmf(y, last, params, thinning, innovation), values)


SIZES = st.one_of(st.floats(0.01, 30), st.floats(-22, 22).map(lambda power: 10**power), st.just(0.0))
COUNTS = st.one_of(st.integers(0, 12), st.integers(0, 130))


@given(st.sampled_from(oracle.THINNINGS), st.sampled_from(["bvnb", "negbin", "poisson"]), st.integers(1, 4), st.data())
@examples(400)
def test_the_direct_sum_is_the_exact_one_at_any_parameters(thinning, innovation, series, data):
    count = 2 * series + oracle.dependence_count(innovation, series)
    params = np.array(data.draw(st.lists(SIZES, min_size=count, max_size=count)))
    if thinning == "binomial":
        params[:series] /= 1 + params[:series]
    if thinning == "beta-nb":
        params = np.append(params, 1 + data.draw(st.floats(0.01, 1e4)))
    last, y = ([data.draw(st.lists(COUNTS, min_size=series, max_size=series))] for _ in range(2))
    direct, exact = (log_probabilities(last, y, [params], thinning, innovation, None, True, direct=on) for on in (1, 0))
    assert_allclose(direct[0], exact[0], rtol=1e-10, atol=1e-10)
    # A slope counts by the change that it makes over its parameter's own size.
    scale, size = np.maximum(params, 1e-12), 1 + abs(np.nan_to_num(exact[0][0], neginf=0))
    assert_allclose(direct[1] * scale, exact[1] * scale, rtol=1e-7, atol=1e-9 * size)


def test_the_reference_transitions():
    for line in (Path(__file__).parents[1] / "reference" / "transitions.jsonl").read_text().splitlines():
        case = json.loads(line)
        l = case["l"] if case["thinning"] == "beta-nb" else None
        found = brinar.logpmf(case["y"], case["given"], case["params"], case["thinning"], case["innovation"], l)
        assert found == pytest.approx(case["logpmf"], rel=1e-10, abs=1e-10)


def test_leading_axes_broadcast():
    rng = np.random.default_rng(0)
    y, last, params = rng.poisson(3, (4, 1, 2)), rng.poisson(3, 2), rng.uniform(0.5, 2, (3, 5))
    values, gradients = brinar.logpmf(y, last.tolist(), params, l=8, gradient=True)
    assert (values.shape, gradients.shape) == ((4, 3), (4, 3, 5))
    for column, (m1, m2, mu1, mu2, beta) in enumerate(params):
        process = brinar.Process(brinar.BetaNB((m1, m2), 8), brinar.BVNB((mu1, mu2), beta))
        assert_allclose(values[:, column], process.logpmf(y[:, 0], last), rtol=1e-12)
    assert isinstance(brinar.logpmf(y[0, 0] * 1.0, last, params[0], l=8), float)
    assert brinar.logpmf([1, 2, 3], 2, [1, 2, 0.5, 8]).shape == (3,)
    assert brinar.logpmf(y[:0, 0], y[:0, 0], params[:0], l=8).shape == (0,)


def test_labels_are_matched():
    counts, params = pd.DataFrame({"a": [1, 7, 2], "b": [4, 0, 3]}), np.array([2, 3, 1, 4, 0.2])
    model = brinar.Model(counts, l=8)
    assert_allclose(brinar.logpmf(counts[1:], counts[["b", "a"]][:-1], params, l=8), model.loglikeobs(params))
    shuffled = pd.Series(params, model.param_names)[::-1]
    assert model.loglike(shuffled) == model.loglike(params)
    assert_array_equal(model.score(shuffled.to_frame().T), [model.score(params)])


def test_a_row_outside_the_domain_leaves_the_others():
    params = [[0.5, 2], [1.5, 2], [0.5, np.nan], [0.5, 0], [0, 2]]
    values, gradients = brinar.logpmf([1, 1, 1, 4, 0], 0, params, "binomial", "poisson", gradient=True)
    assert_allclose(values, [np.log(2) - 2, -np.inf, -np.inf, -np.inf, -2])
    assert_allclose(gradients, [[0, -0.5], *[[np.nan] * 2] * 3, [0, -1]], atol=1e-15)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1, 2], [1, 2], [1] * 5), "which is 6 values for two series, not 5"),
        (([1, 2, 3], [1, 2], [1, 1, 1, 1, 1, 5]), "y must have one value for each of the 2 series.*so it is for 2"),
        ((np.array([[1, -2]]), np.array([[1, 2]]), np.full((1, 6), 2.0)), "y must be non-negative whole numbers"),
        ((np.ma.array([1, 2], mask=[0, 1]), [1, 2], [2] * 6), "y must be non-negative whole numbers, but has nan"),
        (([1, 2], [1.5, 2], [2] * 6), "given must be non-negative whole numbers"),
        (([[1, 2]] * 3, [[1, 2]] * 2, [2] * 6), "do not broadcast"),
        (([1, 2], [1, 2], [2] * 5, "beta-nb", "bvnb", 1), "l must be a finite number above 1"),
        (([1, 2], [1, 2], [0.5] * 5, "binomial", "bvnb", 5), "has no l"),
        (([1, 2], [1, 2], [2] * 6, "beta"), "thinning must be one of"),
        (([1, 2], [1, 2], "x"), "params must be real numbers"),
        (([1, 200_000], [1, 2], [2] * 6), "above the limit"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        brinar.logpmf(*arguments)


def test_rows_with_a_missing_count_can_be_skipped():
    counts, params = np.array([[1, 2], [3, 0], [np.nan, 1], [2, 2], [0, 4]]), np.tile([3.2, 4.8, 2, 4, 2], (4, 1))
    params[1] = np.nan  # as from a covariate that is missing too
    values, gradients = brinar.logpmf(counts[1:], counts[:-1], params, l=8, gradient=True, missing="skip")
    first, last = (oracle.transition("beta-nb", "bvnb", 8, params[0], counts[t], counts[t + 1]) for t in (0, 3))
    assert_allclose(values, np.log([float(first), 1, 1, float(last)]))
    assert not gradients[1:3].any() and gradients[[0, 3]].all()
    assert_allclose(values.sum(), brinar.Model(counts, l=8).loglike(params[0]))
    assert_allclose(brinar.logpmf([0, np.nan], 0, [0.5, 2], "binomial", "poisson", missing="skip"), [-2, 0])
    with pytest.raises(brinar.DataError, match="has nan"):
        brinar.logpmf(counts[1:], counts[:-1], params, l=8)
    with pytest.raises(brinar.ParameterError, match="missing must be one of"):
        brinar.logpmf(counts[1:], counts[:-1], params, l=8, missing="drop")
