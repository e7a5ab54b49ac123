"""Each fast sum against the sums that take every term, which test_kernel.py holds to the definition."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import oracle
from brcore.likelihood.kernel import Likelihood
from profiles import examples

EXACT = {"paired": False, "sampled": False}
SAMPLED = {"paired": False, "sampled": True}


def magnitudes(low, high, *edges):
    inside = st.floats(np.log(low), np.log(high)).map(np.exp)
    return st.one_of(inside, inside, inside, st.sampled_from(edges)) if edges else inside


@st.composite
def problems(draw, innovations, series, levels, rows=3):
    """Counts near the model's own or far from them, and parameters that may sit on a bound or a hair from it."""
    thinning, innovation = draw(st.sampled_from(oracle.THINNINGS)), draw(st.sampled_from(innovations))
    count, rng = draw(st.sampled_from(series)), np.random.default_rng(draw(st.integers(0, 999)))

    def many(strategy, size=count):
        return np.array(draw(st.lists(strategy, min_size=size, max_size=size)), dtype=float)

    level, scatter = many(magnitudes(*levels)), draw(st.sampled_from([0.05, 0.5, 3]))
    last, following = rng.poisson(level * np.exp(-scatter * rng.random((2, rows, count))))
    l = 1 + draw(magnitudes(0.05, 1000, 1e-9, 1e12))
    params = [
        many(magnitudes(0.02, 0.99, 0, 1e-12, 1)) * (l if thinning == "beta-nb" else 1),
        level * many(magnitudes(0.02, 3, 0, 1e-12)),
        many(magnitudes(1e-4, 30, 0, 1e-25, 1e-9, 5000, 1e6), oracle.dependence_count(innovation, count)),
    ]
    if innovation == "bp":
        params[2] = params[1].min() * many(magnitudes(0.1, 0.99, 0, 1e-12, 1), 1)
    terms = {}
    if draw(st.booleans()):
        terms["covariates"] = rng.normal(size=(rows, 1))
        params.append(many(st.floats(-1, 1)))
    if thinning == "beta-nb" and draw(st.booleans()):
        params, l = [*params, [l]], None
    return (last, following, thinning, innovation, l, terms), np.concatenate(params)


def check(problem, **route):
    arguments, params = problem
    exact, fast = Likelihood(*arguments, **EXACT), Likelihood(*arguments, **route)
    assert_allclose(fast.loglikeobs(params), exact.loglikeobs(params), rtol=1e-10, atol=1e-10)
    value, score, hessian = exact.derivatives(params)
    if not np.abs(hessian).max() < 1e20:  # slopes on a bound are saturated from there on
        return
    # Either Hessian is a difference of squared slopes, whose parts are as large as the counts and rounded like them.
    parts = (1 + np.max(arguments[:2]) / 300) / np.maximum(params, 1)
    scale = np.sqrt(np.abs(hessian.diagonal()) + score**2 + parts**2)
    found = fast.derivatives(params)
    assert found[0] == pytest.approx(value, rel=1e-10, abs=1e-10)
    for ours in (found[1], fast.derivatives(params, hessian=False)[1]):
        assert_allclose(ours / scale, score / scale, rtol=0, atol=1e-8)
    assert_allclose((found[2] - hessian) / np.outer(scale, scale), 0, atol=1e-6)


@examples(150)
@given(problems(["bvnb"], [2, 3, 5, 12], (0.3, 60)), st.booleans())
def test_the_mixture_of_many_series(problem, portable):
    check(problem, **SAMPLED, portable=portable)


@examples(100)
@given(problems(["bvnb"], [2], (100, 3000), rows=2), st.booleans())
def test_the_mixture_at_high_counts(problem, portable):
    check(problem, **SAMPLED, portable=portable)


@examples(150)
@given(problems(["bvnb", "negbin", "poisson"], [1, 1, 3], (1, 3000)), st.booleans())
def test_separate_series(problem, portable):
    check(problem, **SAMPLED, portable=portable)


@examples(80)
@given(problems(["bp"], [2, 3], (700, 3000), rows=1))
def test_strides_over_the_common_count(problem):
    check(problem, **SAMPLED)


@examples(200)
@given(problems(["bvnb", "negbin", "poisson"], [1, 2, 2, 3], (0.3, 600), rows=11), st.booleans())
def test_transitions_abreast_and_beside_those_too_high_for_it(problem, portable):
    check(problem, portable=portable)


@examples(200)
@given(problems(["bvnb"], [2], (60, 280), rows=9), st.booleans())
def test_the_recurrence_in_place_of_a_long_correlation(problem, portable):
    check(problem, portable=portable)


@pytest.mark.parametrize("count", [150, 435, 437, 1207, 1209, 3381, 10_720, 10_723, 36_760, 100_000])
@pytest.mark.parametrize("series", [1, 2])
def test_every_blend_of_strides(series, count):
    """Both laws are so broad that every innovation from 0 to the count matters."""
    counts = [[count, 3][:series]]
    arguments, params = (counts, counts, "beta-nb", "bvnb", 1.5), [*[0.7] * series, *np.divide(counts[0], 2), 1.3]
    assert Likelihood(*arguments, **SAMPLED).loglike(params) == pytest.approx(
        Likelihood(*arguments, **EXACT).loglike(params), rel=1e-10
    )


@pytest.mark.parametrize("beta", np.geomspace(0.002, 0.05, 12))
def test_an_outbreak_with_two_explanations(beta):
    """Either the survivors or the innovations are far above their mean, and the integrand has a peak for each."""
    arguments = [[10, 10, 10]], [[300, 280, 330]], "beta-nb", "bvnb", 30, {}
    check((arguments, np.array([6, 6, 6, 20, 20, 20, beta])), **SAMPLED)


@given(problems(["bvnb", "negbin", "poisson"], [1, 2, 4], (1, 300)), st.sampled_from([{}, SAMPLED]), st.data())
@examples(150)
def test_extreme_parameters(problem, route, data):
    arguments, params = problem
    extreme = st.sampled_from([5e-324, 1e-300, 1e-40, 1 - 1e-16, 1 + 1e-15, 700, 1e9, 1e150, 1e300])
    params = [data.draw(st.one_of(st.just(value), st.just(value), extreme)) for value in params]
    exact, fast = Likelihood(*arguments, **EXACT), Likelihood(*arguments, **route)
    assert_allclose(fast.loglikeobs(params), exact.loglikeobs(params), rtol=1e-9, atol=1e-9)
    assert fast.derivatives(params)[1].shape == (len(params),)


@examples(150)
@given(problems(["bvnb", "bvnb", "negbin"], [2, 2, 3], (0.3, 40), rows=30), st.booleans(), st.data())
def test_a_batch_has_the_exact_values_however_it_is_split(problem, portable, data):
    arguments, params = problem
    batch = params * np.random.default_rng(0).uniform(0.9, 1, (11, len(params)))
    for row in range(0, len(batch), 2):
        extreme = st.sampled_from([-1, np.nan, 0, 5e-324, 1e-100, 1e-20, 300, 1e9, 1e300])
        batch[row, data.draw(st.integers(0, len(params) - 1))] = data.draw(extreme)
    kernel = Likelihood(*arguments, portable=portable)
    values = kernel.loglike(batch)
    assert_allclose(values, Likelihood(*arguments, **EXACT).loglike(batch), rtol=1e-10, atol=1e-10)
    assert_array_equal(values, np.concatenate([kernel.loglike(part) for part in np.split(batch, [1, 4, 6])]))
