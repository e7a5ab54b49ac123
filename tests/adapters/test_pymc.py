"""`Transitions` in PyMC, against the oracle and a conjugate posterior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import brinar
import oracle

pm, az = pytest.importorskip("pymc"), pytest.importorskip("arviz")

import pytensor
import pytensor.tensor as pt

from brinar.adapters.pymc import Transitions

pytestmark = pytest.mark.filterwarnings("error:.*(pullback|L_op)")
COUNTS = np.array([[1, 2], [3, 0], [2, 2], [0, 4]])
PARAMS = np.array([3.2, 4.8, 2, 4, 2])
SINGLE = np.random.default_rng(0).poisson(4, 41)


@pytest.mark.parametrize("mode", [None, "JAX"])
def test_values_and_gradients(mode):
    scales, params = np.array([[1], [0.5], [1.5]]), pt.vector(shape=(5,))
    logs = pm.logp(Transitions.dist(COUNTS[:-1], scales * params, l=8), COUNTS[1:])
    values, gradient = pytensor.function([params], [logs, pt.grad(logs[1], params)], mode=mode)(PARAMS)

    def expected(point, t=1):
        return oracle.mp.log(
            oracle.transition("beta-nb", "bvnb", 8, scales[t, 0] * np.array(point), *COUNTS[t : t + 2])
        )

    assert_allclose(values, [float(expected(PARAMS, t)) for t in range(3)], rtol=1e-12)
    assert_allclose(gradient, oracle.derivatives(expected, PARAMS)[0], rtol=1e-9)


@pytest.mark.parametrize("sampler", ["pymc", "numpyro"])
def test_a_posterior_with_its_predictions_and_loo(sampler):
    # Every count survives, so the new ones are Poisson, and their mean has a gamma posterior.
    totals, posterior = SINGLE.cumsum(), stats.gamma(2 + SINGLE[1:].sum(), scale=1 / 41)
    with pm.Model(coords={"t": range(40)}):
        params = pt.stack([1.0, pm.Gamma("mu1", 2, 1)])
        Transitions("y", totals[:-1], params, "binomial", "poisson", observed=totals[1:], dims="t")
        trace = pm.sample(300, tune=200, chains=2, cores=1, nuts_sampler=sampler, random_seed=0, progressbar=False)
        pm.compute_log_likelihood(trace, progressbar=False)
        drawn = pm.sample_posterior_predictive(trace, random_seed=0, progressbar=False).posterior_predictive["y"]
    means = trace.posterior["mu1"].to_numpy()
    assert_allclose([means.mean(), means.std()], [posterior.mean(), posterior.std()], atol=0.07)
    assert_allclose(trace.log_likelihood["y"], stats.poisson.logpmf(SINGLE[1:], means[..., None]))
    new = drawn.to_numpy() - totals[:-1]
    assert new.shape == (2, 300, 40) and new.min() == 0
    assert_allclose([new.mean(), new.var()], [means.mean(), means.mean() + means.var()], rtol=0.04)
    left_out = stats.nbinom.logpmf(SINGLE[1:], 2 + SINGLE[1:].sum() - SINGLE[1:], 40 / 41).sum()
    loo = az.loo(trace)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(left_out, abs=0.4)

    trace.posterior["alpha1"] = 0 * trace.posterior["mu1"]
    forecast = brinar.Model(SINGLE, "binomial", innovation="poisson").forecast(trace, 1)
    assert_allclose(forecast[0].marginal(0)[:9], stats.poisson.pmf(range(9), means.reshape(-1, 1)).mean(0), atol=1e-3)


def test_a_row_of_several_series_is_one_event():
    with pm.Model(coords={"t": range(3), "series": ["a", "b"]}) as model:
        given = pm.Data("given", COUNTS[:-1], dims=("t", "series"))
        params = pt.concatenate([pt.ones(2), pm.Uniform("mu", 0, 1e-9, dims="series")])
        y = Transitions("y", given, params, "binomial", "poisson", observed=COUNTS[1:], dims=("t", "series"))
    assert model.compile_logp([y], sum=False)(model.initial_point())[0].shape == (3,)
    assert (pm.draw(y, 2, random_seed=0) == COUNTS[:-1]).all()


def test_bad_input_is_named():
    with pm.Model():
        for bad in (np.nan, 0.5):
            with pytest.raises(brinar.DataError, match="y must be non-negative whole numbers"):
                Transitions("y", COUNTS[:-1], PARAMS, l=8, observed=COUNTS[1:] + bad)
        with pytest.raises(brinar.DataError, match="must have 2 series along its last axis"):
            Transitions("y", COUNTS[:-1, 0], PARAMS, l=8)
        with pytest.raises(brinar.DataError, match="cannot match columns by their names"):
            Transitions("y", {"a": [1], "b": [2]}, PARAMS, l=8)
