"""`Transitions` in NumPyro, against the oracle and a conjugate posterior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import oracle

numpyro, az = pytest.importorskip("numpyro"), pytest.importorskip("arviz")

import jax
import jax.numpy as jnp

from brinar.adapters.numpyro import Transitions

COUNTS = np.array([[1, 2], [3, 0], [2, 2], [0, 4]])
PARAMS = np.array([3.2, 4.8, 2, 4, 2]) * [[1], [0.5], [1.5]]
SINGLE = np.random.default_rng(0).poisson(4, 41)


@pytest.fixture(autouse=True)
def doubles():
    jax.config.update("jax_enable_x64", True)


def test_a_row_of_several_series_is_one_event():
    law = Transitions(COUNTS[:-1], PARAMS, l=8)
    expected = [float(oracle.transition("beta-nb", "bvnb", 8, PARAMS[t], *COUNTS[t : t + 2])) for t in range(3)]
    assert (law.batch_shape, law.event_shape) == ((3,), (2,))
    assert_allclose(np.exp(jax.jit(lambda law: law.log_prob(COUNTS[1:]))(law)), expected, rtol=1e-12)
    drawn = law.expand((2, 3)).sample(jax.random.key(0), (50_000,))
    assert_allclose((drawn == COUNTS[1:]).all(axis=-1).mean(axis=(0, 1)), expected, atol=2e-3)


@pytest.mark.parametrize("parallel", [False, True])
def test_a_posterior_with_its_predictions_and_loo(parallel):
    # Every count survives, so the new ones are Poisson, and their mean has a gamma posterior.
    totals, posterior = SINGLE.cumsum(), stats.gamma(2 + SINGLE[1:].sum(), scale=1 / 41)

    def model(y=None):
        params = jnp.stack([1.0, numpyro.sample("mu", numpyro.distributions.Gamma(2, 1))])
        with numpyro.plate("t", 40):
            numpyro.sample("y", Transitions(totals[:-1], params, "binomial", "poisson"), obs=y)

    sampler = numpyro.infer.MCMC(numpyro.infer.NUTS(model), num_warmup=200, num_samples=600, progress_bar=False)
    sampler.run(jax.random.key(0), totals[1:])
    draws = sampler.get_samples()
    means = np.asarray(draws["mu"])
    assert_allclose([means.mean(), means.std()], [posterior.mean(), posterior.std()], atol=0.07)
    logs = numpyro.infer.log_likelihood(model, draws, totals[1:], parallel=parallel)["y"]
    assert_allclose(logs, stats.poisson.logpmf(SINGLE[1:], means[:, None]))
    new = numpyro.infer.Predictive(model, draws, parallel=parallel)(jax.random.key(1))["y"] - totals[:-1]
    assert new.shape == (600, 40) and new.min() == 0
    assert_allclose([new.mean(), new.var(axis=0).mean()], [means.mean(), means.mean() + means.var()], rtol=0.04)
    left_out = stats.nbinom.logpmf(SINGLE[1:], 2 + SINGLE[1:].sum() - SINGLE[1:], 40 / 41).sum()
    loo = az.loo(az.from_numpyro(sampler, log_likelihood=True))
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(left_out, abs=0.4)
