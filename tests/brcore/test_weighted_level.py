"""The weighted level, against a plain transcription of its definition."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import oracle
from brcore.chain.simulate import sample_paths
from brcore.likelihood.kernel import Likelihood
from brcore.likelihood.levels import level_weights_after, levels_after


class Case:
    """Counts with a gap and a row whose exposure is near 0."""

    def __init__(self, rows, series, width, window):
        rng = np.random.default_rng(rows)
        self.counts = rng.poisson(1.5, (rows, series)).astype(float)
        self.covariates, self.exposure = rng.normal(size=(rows, width)), rng.uniform(0.5, 2, (rows, series))
        self.counts[2, 0], self.exposure[5] = np.nan, 1e-3
        self.past = self.counts, self.covariates, self.exposure, window
        self.entered = np.array([t for t in range(1, rows) if t not in (2, 3)])
        self.last, self.following = self.counts[self.entered - 1].astype(int), self.counts[self.entered].astype(int)
        self.window, self.series, self.width = window, series, width

    def likelihood(self, thinning, innovation, name="weighted_level"):
        terms = {"covariates": self.covariates[self.entered], "exposure": self.exposure[self.entered]}
        terms[name] = (*self.past, self.entered)
        return Likelihood(self.last, self.following, thinning, innovation, 5, terms)

    def filtered(self, j, gamma, rho):
        """Series j's e, and its L and b after each row."""
        rows = zip(self.exposure[:, j].tolist(), self.covariates.tolist(), strict=True)
        scales = [size * mp.exp(mp.fdot(gamma, row)) for size, row in rows]
        counts = [None if np.isnan(count) else int(count) for count in self.counts[:, j]]
        return scales, oracle.weighted_levels(counts, scales, rho, self.window)

    def loglike(self, thinning, innovation, params):
        series, width = self.series, self.width
        sizes = [series, series, oracle.dependence_count(innovation, series), series * width, series]
        coefficients, mu, dependence, gamma, delta, rho = np.split(np.array(params, dtype=object), np.cumsum(sizes))
        common = dependence[0] if innovation == "bp" else 0
        filters = [self.filtered(j, gamma[j * width : (j + 1) * width], rho[j]) for j in range(series)]
        total = 0
        for t, x, y in zip(self.entered, self.last, self.following, strict=True):
            means = [
                common + e[t] * (mu[j] - common + delta[j] * after[t - 1][0]) for j, (e, after) in enumerate(filters)
            ]
            total += mp.log(oracle.transition(thinning, innovation, 5, [*coefficients, *means, *dependence], x, y))
        return total


@pytest.mark.parametrize(
    ("laws", "case", "params"),
    [
        (("beta-nb", "negbin"), Case(10, 1, 2, 7), [1.2, 0.7, 0.3, 0.4, -0.3, 0.5, 0.6]),
        (("binomial", "poisson"), Case(30, 1, 0, 30), [0.2, 0.7, 0.5, 0.9]),
        (("binomial", "bp"), Case(8, 2, 1, 8), [0.2, 0.3, 0.7, 0.9, 0.2, 0.4, -0.3, 0.5, 0.3, 0.6, 0.0]),
    ],
)
def test_the_value_and_its_derivatives_are_those_of_the_definition(laws, case, params):
    value, score, hessian = case.likelihood(*laws).derivatives(params)
    expected_score, expected_hessian = oracle.derivatives(lambda point: case.loglike(*laws, point), params)
    assert value == pytest.approx(float(case.loglike(*laws, params)), rel=1e-12)
    assert_allclose(score, expected_score, rtol=1e-9, atol=1e-11)
    assert_allclose(hessian, expected_hessian, rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("window", [1, 10, 40])
def test_the_levels_and_weights_after_each_row_are_the_definition(window):
    case, gamma, rho = Case(40, 2, 2, window), [[0.3, -0.2], [0.1, 0.5]], [0.8, 0.0]
    expected = np.array([case.filtered(j, gamma[j], rho[j])[1] for j in range(2)], dtype=float)
    assert_allclose(levels_after(*case.past, gamma, rho, weighted=True), expected[:, :, 0].T, rtol=1e-13)
    assert_allclose(level_weights_after(*case.past, gamma, rho), expected[:, :, 1].T, rtol=1e-13)


@pytest.mark.parametrize("window", [0, 30])
def test_with_a_constant_e_it_is_the_plain_level(window):
    case, params = Case(30, 1, 0, window), [1.2, 0.7, 0.3, 0.5, 0.6]
    case.exposure[:] = 7
    plain, weighted = (case.likelihood("beta-nb", "negbin", name) for name in ("level", "weighted_level"))
    for ours, theirs in zip(weighted.derivatives(params), plain.derivatives(params), strict=True):
        assert_allclose(ours, theirs, rtol=1e-11)


def test_a_covariate_far_from_zero_changes_only_mu():
    near, far = Case(30, 1, 1, 30), Case(30, 1, 1, 30)
    far.covariates += 2000
    value, _, hessian = near.likelihood("binomial", "poisson").derivatives([0.2, 2, 0.1, 0.4, 0.7])
    moved = far.likelihood("binomial", "poisson").derivatives([0.2, 2 * np.exp(-200), 0.1, 0.4, 0.7])
    assert moved[0] == pytest.approx(value, rel=1e-11)
    assert_allclose(moved[2][3:, 3:], hessian[3:, 3:], rtol=1e-10)


@given(st.lists(st.sampled_from([0, 1e-300, 1e-8, 0.5, 0.999, 800, 1e300]), min_size=5, max_size=5), st.booleans())
def test_extreme_parameters_never_give_nan(params, falling):
    laws, (gamma, delta) = params[:3], params[3:]
    likelihood = Case(12, 1, 1, 12).likelihood("beta-nb", "negbin")
    assert likelihood.loglike([*laws, -gamma if falling else gamma, delta, 0.5]) <= 0


def test_paths_follow_the_recursion():
    # At such counts the Poisson noise is a millionth, so a path is its mean.
    exposure, (mu, delta, rho), (level, b) = np.array([[1], [0.01], [3], [0.5]]), (1e13, 0.6, 0.7), (9e13, 2.0)
    terms = {"exposure": exposure, "weighted_level": ([level], [b])}
    path = sample_paths(np.random.PCG64(0), "binomial", "poisson", None, [0, mu, delta, rho], [0], 1, 4, 0, terms)
    a = level * b
    for count, e in zip(path[0, :, 0], exposure[:, 0], strict=True):
        assert count == pytest.approx(e * (mu + delta * a / b), rel=1e-5)
        a, b = rho * a + (1 - rho) * count, rho * b + (1 - rho) * e


@pytest.mark.parametrize("start", [None, [1.0], ([1], [0]), ([1], [np.nan]), ([-1], [1]), ([1], [1, 1]), ([1], None)])
def test_paths_refuse_a_bad_start(start):
    with pytest.raises((ValueError, TypeError)):
        sample_paths(
            np.random.PCG64(0), "binomial", "poisson", None, [0.5] * 4, [0], 1, 4, 0, {"weighted_level": start}
        )


def test_a_model_has_one_level():
    value = [[1], [2]], None, None, 2, [1]
    with pytest.raises(ValueError, match="not both"):
        Likelihood([[1]], [[2]], "binomial", "poisson", None, {"level": value, "weighted_level": value})
