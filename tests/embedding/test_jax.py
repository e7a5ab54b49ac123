"""`brinar.jax`, against the same sum written in jax.numpy and differentiated by JAX."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import brinar
from strategies import A1

jax = pytest.importorskip("jax")
jnp, gammaln = jax.numpy, jax.scipy.special.gammaln

COUNTS = np.minimum(A1.simulate(12, rng=1), 15)
PARAMS = np.array([3.2, 4.8, 2, 4, 2, 8]) * np.random.default_rng(0).uniform(0.7, 1.3, (3, 11, 6))


@pytest.fixture(autouse=True)
def doubles():
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", before)


def literal(y, x, params):
    m, mu, beta, l, z = params[:2, None], params[2:4, None], params[4], params[5], jnp.arange(16)
    k, x = jnp.maximum(y[:, None] - z, 0), x[:, None]
    choose = gammaln(x + k + 1) - gammaln(x + 1) - gammaln(k + 1)
    survivors = choose + gammaln(m + k) + gammaln(l + x + 2) - gammaln(m + k + l + x + 2)
    survivors += gammaln(m + l + 1) - gammaln(m) - gammaln(l + 1)
    own = jnp.where(z <= y[:, None], survivors + z * jnp.log(mu / (1 / beta + mu.sum())) - gammaln(z + 1), -jnp.inf)
    shared = gammaln(1 / beta + z[:, None] + z) - gammaln(1 / beta) - jnp.log1p(beta * mu.sum()) / beta
    return jax.scipy.special.logsumexp(own[0][:, None] + own[1] + shared)


def expected(params):
    return jax.vmap(literal)(COUNTS[1:], COUNTS[:-1], jnp.broadcast_to(params, (11, 6))) @ jnp.arange(11.0)


def test_logpmf_under_jit_grad_and_vmap():
    def ours(params, y=COUNTS[1:]):
        return brinar.jax.logpmf(y, COUNTS[:-1], params) @ jnp.arange(11.0)

    for params in (PARAMS, PARAMS[:, 0]):
        found, wanted = (jax.jit(jax.vmap(jax.value_and_grad(each)))(params) for each in (ours, expected))
        assert_allclose(found[0], wanted[0], rtol=1e-12)
        assert_allclose(found[1], wanted[1], rtol=1e-9, atol=1e-12)
    assert_allclose(ours(PARAMS[2, 0]), wanted[0][2], rtol=1e-12)
    assert_allclose(jax.jacfwd(ours)(PARAMS[2, 0]), wanted[1][2], rtol=1e-9)
    for y in (COUNTS[1:], COUNTS[1:].astype(np.int32), COUNTS[1:] * 1.0):
        traced = jax.jit(jax.vmap(jax.grad(ours), (None, 0)))(PARAMS[2, 0], np.stack([y, y]))
        assert_allclose(traced, [wanted[1][2]] * 2, rtol=1e-9)


def test_loglike_is_differentiable_twice():
    ours = brinar.jax.loglike(brinar.Model(COUNTS))

    def total(params):
        return jax.vmap(literal, (0, 0, None))(COUNTS[1:], COUNTS[:-1], params).sum()

    for transform in (lambda f: f, jax.grad, jax.hessian):
        found, wanted = (jax.jit(jax.vmap(transform(each)))(PARAMS[0]) for each in (ours, total))
        assert_allclose(found, wanted, rtol=1e-8, atol=1e-11)
    assert ours(PARAMS).shape == (3, 11)
    assert ours(-PARAMS[0, 0]) == -np.inf


def test_an_impossible_row_does_not_spoil_a_masked_gradient():
    def masked(mean):
        logs = brinar.jax.logpmf([0, 0], [0, 0], jnp.array([[0.5, mean], [0.5, -mean]]), "binomial", "poisson")
        return jnp.where(jnp.isfinite(logs), logs, 0).sum()

    assert jax.grad(masked)(2.0) == pytest.approx(-1)


def test_a_derivative_that_is_not_there_is_refused():
    with pytest.raises(brinar.UnsupportedError, match="only once"):
        jax.hessian(lambda params: brinar.jax.logpmf(3, 2, params, "binomial", "poisson"))(np.array([0.5, 2]))
    with pytest.raises(brinar.UnsupportedError, match="only twice"):
        jax.jacfwd(jax.hessian(brinar.jax.loglike(brinar.Model(COUNTS))))(PARAMS[0, 0])


def test_bad_input_is_named():
    with pytest.raises(brinar.DataError, match="non-negative whole numbers"):
        brinar.jax.logpmf([1, -1], [1, 1], PARAMS[0, 0])
    with pytest.raises(brinar.ParameterError, match="to trace it"):
        jax.jit(lambda l: brinar.jax.logpmf([1, 1], [1, 1], PARAMS[0, 0, :5], l=l))(8.0)
    with pytest.raises(brinar.ParameterError, match="must have 6 values"):
        brinar.jax.loglike(brinar.Model(COUNTS))(np.ones(5))
    jax.config.update("jax_enable_x64", False)
    with pytest.raises(brinar.ParameterError, match="needs 64-bit mode"):
        brinar.jax.logpmf([1, 1], [1, 1], PARAMS[0, 0])


def test_rows_with_a_missing_count_can_be_skipped():
    def total(mean, y):
        return brinar.jax.logpmf(y, 0, jnp.array([0.5, mean]), "binomial", "poisson", missing="skip").sum()

    for function in (jax.value_and_grad(total), jax.jit(jax.value_and_grad(total))):
        assert_allclose(function(2.0, np.array([1, np.nan, 0])), [np.log(2) - 4, 1 / 2 - 2])


def test_each_key_gives_a_sample_of_its_own():
    def draw(key):
        return brinar.jax.sample(key, np.full(4000, 10), [0.5, 2], "binomial", "poisson")

    keys = jax.random.split(jax.random.key(0), 2)
    drawn = jax.vmap(draw)(keys)
    assert (drawn[1] == draw(keys[1])).all() and (drawn[0] != drawn[1]).any()
    assert_allclose([drawn.mean(), drawn.var()], [7, 4.5], rtol=0.05)


def sharded_gradients():
    jax.config.update("jax_enable_x64", True)
    mesh, rows, whole = jax.sharding.Mesh(jax.devices(), "i"), jax.P("i"), jax.P()
    assert mesh.size == 2
    y, x, params = COUNTS[1:11], COUNTS[:10], PARAMS[0, :2]
    wanted = jax.vmap(jax.grad(lambda p: jax.vmap(literal, (0, 0, None))(y, x, p).sum()))(params)
    by_rows = jax.shard_map(brinar.jax.logpmf, mesh=mesh, in_specs=(rows, rows, whole), out_specs=rows)
    assert_allclose(jax.grad(lambda p: by_rows(y, x, p).sum())(params[0]), wanted[0], rtol=1e-9)
    by_params = jax.shard_map(brinar.jax.loglike(brinar.Model(COUNTS[:11])), mesh=mesh, in_specs=rows, out_specs=rows)
    assert_allclose(jax.grad(lambda p: by_params(p).sum())(params), wanted, rtol=1e-9)


@pytest.mark.skipif(not hasattr(jax, "P"), reason="this JAX has only an experimental shard_map")
def test_gradients_add_up_over_devices():
    # The number of devices is settled when JAX starts.
    script = f"import runpy; runpy.run_path({__file__!r})['sharded_gradients']()"
    flags = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[1], env=flags, check=True)
