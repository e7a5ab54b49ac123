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
LOOPS = [{}, {"narrow": True}, {"portable": True}]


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


def may_overflow(arguments, params):
    """Whether a mean or a beta is above 1e100. The Hessian holds their cubes, which then leave the range of doubles."""
    last, _, _, innovation, _, terms = arguments
    series = np.shape(last)[1]
    sizes = np.cumsum([series, series, oracle.dependence_count(innovation, series), series])
    _, means, betas, gamma, _ = np.split(params, sizes)
    effects = np.maximum(terms["covariates"] * gamma, 0) if terms else 0
    return np.max(np.log(np.maximum(means, 1)) + effects) > np.log(1e100) or (betas > 1e100).any()


def check(problem, tolerance=1e-10, **route):
    """On a bound every route takes its derivatives at the same point inside it, so the steepest must agree too."""
    arguments, params = problem
    exact, fast = Likelihood(*arguments, **EXACT), Likelihood(*arguments, **route)
    assert_allclose(fast.loglikeobs(params), exact.loglikeobs(params), tolerance, tolerance, equal_nan=False)
    value, score, hessian = exact.derivatives(params)
    found, first_only = fast.derivatives(params), fast.derivatives(params, hessian=False)
    assert_allclose([found[0], first_only[0]], value, tolerance, tolerance, equal_nan=False)
    if value == -np.inf:
        assert all(np.isnan(each).all() for each in (score, hessian, found[1], found[2], first_only[1]))
        return
    in_range, finite = not may_overflow(arguments, params), np.isfinite(score)
    assert not in_range or (finite.all() and np.isfinite(hessian).all())
    # Either Hessian is a difference of squared slopes, whose parts are as large as the counts and rounded like them.
    # Parts stop shrinking at 1e-100, because products of smaller ones underflow.
    parts = (1 + np.max(arguments[:2]) / 300) / np.clip(params, 1, 1e100)
    curvature = np.nan_to_num(np.abs(hessian.diagonal()), nan=0, posinf=0)
    scale = np.hypot(np.sqrt(curvature + parts**2), score)
    for ours in (found[1], first_only[1]):
        assert_array_equal(ours[~finite], score[~finite])
        assert_allclose((ours[finite] - score[finite]) / scale[finite], 0, atol=1e-8)
    if in_range:
        assert_allclose((found[2] - hessian) / scale / scale[:, None], 0, atol=1e-6)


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
    check((arguments, np.array(params)), tolerance=1e-9, **route)


@pytest.mark.xfail(raises=AssertionError, strict=True, reason="an overflow makes NaN of derivatives that are in range")
@pytest.mark.parametrize(("mu", "beta"), [(1, 1e300), (1e300, 1e9)])
def test_derivatives_are_nan_only_where_the_value_is_minus_infinity(mu, beta):
    """`check` excuses these cases through `may_overflow`, which can go once they pass."""
    value, score, hessian = Likelihood([[1]], [[3]], "binomial", "negbin", **EXACT).derivatives([0.5, mu, beta])
    assert value == -np.inf or not (np.isnan(score).any() or np.isnan(hessian).any())


@examples(150)
@given(problems(["bvnb", "bvnb", "negbin"], [1, 2, 2, 3], (0.3, 40), rows=30), st.sampled_from(LOOPS), st.data())
def test_a_batch_has_the_exact_values_however_it_is_split(problem, loops, data):
    arguments, params = problem
    batch = params * np.random.default_rng(0).uniform(0.9, 1, (11, len(params)))
    for row in range(0, len(batch), 2):
        extreme = st.sampled_from([-1, np.nan, 0, 5e-324, 1e-100, 1e-20, 300, 1e9, 1e300])
        batch[row, data.draw(st.integers(0, len(params) - 1))] = data.draw(extreme)
    kernel = Likelihood(*arguments, **loops)
    values = kernel.loglike(batch)
    assert_allclose(values, Likelihood(*arguments, **EXACT).loglike(batch), rtol=1e-10, atol=1e-10)
    assert_array_equal(values, np.concatenate([kernel.loglike(part) for part in np.split(batch, [1, 4, 6])]))


@pytest.mark.parametrize("loops", LOOPS)
@pytest.mark.parametrize("thinning", oracle.THINNINGS)
@pytest.mark.parametrize("level", [0.5, 8, 150])
@pytest.mark.parametrize("regimes", [False, True])
def test_a_batch_is_within_rounding_of_single_calls(loops, thinning, level, regimes):
    rng, l = np.random.default_rng(0), 6
    counts = rng.poisson(level * rng.gamma(8, 1 / 8, (81, 2)))
    alphas = np.array([0.3, 0.5]) * (l if thinning == "beta-nb" else 1)
    params = np.concatenate([alphas, [0.7 * level, 0.4 * level, 0.2], alphas[::-1] if regimes else []])
    terms = {"regimes": np.arange(80) % 3 == 0} if regimes else {}
    kernel = Likelihood(counts[:-1], counts[1:], thinning, "bvnb", l, terms, **loops)
    batch = params * rng.uniform(0.5, 1.5, (19, len(params)))
    assert_allclose(kernel.loglike(batch), [*map(kernel.loglike, batch)], rtol=1e-13)


def test_a_weight_counts_a_transition_so_many_times():
    rng = np.random.default_rng(0)
    (last, following), times, params = rng.poisson(9, (2, 40, 2)), rng.integers(1, 4, 40), [2, 3, 5, 4, 0.3]
    weighted = Likelihood(last, following, "beta-nb", "bvnb", 6, weights=times)
    repeated = Likelihood(last.repeat(times, axis=0), following.repeat(times, axis=0), "beta-nb", "bvnb", 6)
    for ours, theirs in zip(weighted.derivatives(params), repeated.derivatives(params), strict=True):
        assert_allclose(ours, theirs, rtol=1e-11)
