"""Forecasts that allow for the error in the estimates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import brinar
from brinar.inference.draws import coordinates_of, drawn_parameters
from brinar.inference.results import fit_of
from strategies import A1

COUNTS = [3, 1, 4, 1, 5, 2, 2, 6, 5, 3, 0, 4]


@pytest.fixture(scope="module")
def poisson_fit():
    return brinar.Model(COUNTS, "binomial", innovation="poisson").fit(fixed={"alpha1": 0})


def test_every_step_mixes_the_laws_of_a_lognormal_mean(poisson_fit):
    total, (nodes, weights) = sum(COUNTS[1:]), np.polynomial.hermite_e.hermegauss(40)
    means = total / 11 * np.exp(nodes / np.sqrt(total))
    expected = weights @ stats.poisson.pmf(np.arange(10), means[:, None]) / weights.sum()
    forecast = poisson_fit.forecast(2, estimation_error=True)
    for step in forecast:
        assert step.simulated
        assert_allclose(step.marginal(0)[:10], expected, atol=6e-4)
    assert np.abs(stats.poisson.pmf(np.arange(10), total / 11) - expected).max() > 5e-3


def test_the_steps_of_a_path_share_their_parameters(poisson_fit):
    paths = poisson_fit.forecast(2, estimation_error=True).sample(200_000, rng=1)[..., 0]
    assert np.cov(paths.T)[0, 1] == pytest.approx(poisson_fit.bse[1] ** 2, rel=0.15)


def test_it_is_off_unless_asked_for_and_must_be_a_switch(poisson_fit):
    assert not poisson_fit.forecast(2).simulated
    with pytest.raises(brinar.ParameterError, match="estimation_error must be True or False"):
        poisson_fit.forecast(2, estimation_error="yes")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"thinning": "binomial", "innovation": "bp"},
        {"innovation": "negbin", "level": True, "season": 12},
        {"thinning": "modified-nb", "level": "weighted", "trend": True},
        {"l": 8, "threshold": brinar.Threshold("max", 9), "feedback": "log1p"},
    ],
)
def test_drawn_parameters_are_valid_and_centred(options):
    res = brinar.Model(A1.simulate(400, rng=2), **options).fit()
    drawn, free = drawn_parameters(fit_of(res), np.random.default_rng(0)), np.isfinite(res.bse)
    assert np.isfinite(res.model.loglike(drawn)).all()
    assert (np.abs(np.median(drawn, axis=0) - res.params)[free] < res.bse[free]).all()
    coordinates = coordinates_of(fit_of(res).problem)
    assert_allclose(coordinates.params(coordinates.point(res.params)), res.params, rtol=1e-6, atol=1e-8)
    wide, narrow = (res.forecast(2, paths=20_000, estimation_error=each) for each in (True, False))
    assert_allclose(wide.cdf(10), narrow.cdf(10), atol=0.03)


def test_simulated_pmfs_are_smooth_and_positive():
    process = brinar.Process(brinar.BetaNB(4, 20), brinar.NegBin(50, 0.01), delta=0.6, rho=0.8)
    modes = []
    for seed in range(4):
        pmf = process.forecast(3, [250], levels=[250], paths=20_000, rng=seed)[-1].marginal(0)
        body = pmf[pmf > 0.01 * pmf.max()]
        assert (pmf > 0).all() and np.count_nonzero(np.diff(np.sign(np.diff(body)))) == 1
        modes.append(pmf.argmax())
    assert np.ptp(modes) <= 4
