"""Rows with their own parameters against JAX, forecasts from draws, calls from C, and the instruction sets."""

import ctypes
import importlib.util
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np

import brcore.api
import brinar
from brcore.likelihood.kernel import Likelihood
from brcore.support.loops import instruction_set
from harness import batch_around, best_times, costs, faster, workload
from speed_likelihood import TARGETS

BATCH = 200


def in_jax(data: np.ndarray, l: float) -> Callable[[np.ndarray], Any]:
    """Each row's log-probability and gradient, by the double sum on a grid as large as the largest counts."""
    import jax
    import jax.numpy as jnp
    from jax.scipy.special import gammaln, logsumexp

    jax.config.update("jax_enable_x64", True)
    first, second = (np.arange(top + 1) for top in data[1:].max(axis=0))

    def terms(z: np.ndarray, y: Any, x: Any, m: Any, log_rate: Any) -> Any:
        k = jnp.maximum(y - z, 0)
        logs = gammaln(x + k + 1) - gammaln(k + 1) + gammaln(m + k) - gammaln(m + k + l + x + 2) - gammaln(z + 1)
        logs += gammaln(l + x + 2) - gammaln(x + 1) + gammaln(m + l + 1) - gammaln(m) - gammaln(l + 1)
        return jnp.where(z <= y, logs + z * log_rate, -jnp.inf)

    def row(params: Any, y: Any, x: Any) -> Any:
        size, mean = 1 / params[4], params[2] + params[3]
        own = [
            terms(z, y[j], x[j], params[j], jnp.log(params[2 + j] / (size + mean)))
            for j, z in enumerate((first, second))
        ]
        shared = gammaln(size + np.arange(len(first) + len(second))) - gammaln(size) - size * jnp.log1p(mean / size)
        return logsumexp(own[0][:, None] + own[1] + shared[first[:, None] + second])

    compiled, counts = jax.jit(jax.vmap(jax.value_and_grad(row))), (jnp.asarray(data[1:]), jnp.asarray(data[:-1]))
    return lambda params: jax.block_until_ready(compiled(params, *counts))


def rows() -> None:
    if importlib.util.find_spec("jax") is None:
        print("skipped, as JAX is not installed")
        return
    import jax

    for name in ("crime", "a1"):
        data, params, l = workload(name)
        each, baseline = batch_around(params, len(data) - 1), in_jax(data, l)
        ours = partial(brinar.logpmf, data[1:], data[:-1], each, l=l, gradient=True)
        for found, expected in zip(ours(), baseline(each), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-9)
        inside = jax.jit(
            jax.value_and_grad(lambda p, data=data, l=l: brinar.jax.logpmf(data[1:], data[:-1], p, l=l).sum())
        )
        theirs, plain, called_back = best_times(
            partial(baseline, each), ours, lambda inside=inside, each=each: jax.block_until_ready(inside(each))
        )
        faster(f"{name}, logpmf and its gradient, against jax.numpy", theirs, plain, 20)
        faster(f"{name}, the same through brinar.jax", theirs, called_back)


def posterior() -> None:
    process = brinar.Process(brinar.BetaNB((1.6, 2.4), 8), brinar.BVNB((1, 2), 0.3), delta=0.5, rho=0.8)
    data = process.simulate(400, rng=1)
    for words, options in (("a level", {}), ("a level and a season", {"season": 12})):
        res = brinar.Model(data, l=8, level=True, **options).fit()
        draws = res.params * np.random.default_rng(0).uniform(0.9, 1.1, (1000, len(res.params)))
        mixed, ordinary = best_times(
            lambda res=res, draws=draws: res.model.forecast(draws, 12).interval(),
            lambda res=res: res.forecast(12).interval(),
        )
        costs(f"{words}, 1,000 draws in ordinary forecasts", mixed, ordinary, 1.5)


def _pointer(capsule: object) -> int:
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    find = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return find(capsule, name(capsule))


def from_c() -> None:
    address, number = ctypes.c_size_t, ctypes.c_int
    signatures = {
        "loglike": (address, address, number, address),
        "loglike_batch": (address, address, ctypes.c_int64, number, address),
    }
    single, batched = (
        ctypes.CFUNCTYPE(number, *arguments)(_pointer(brcore.api.__pyx_capi__[name]))
        for name, arguments in signatures.items()
    )

    @numba.njit
    def compiled_loop(data: int, batch: np.ndarray, values: np.ndarray) -> None:
        for i in range(len(batch)):
            single(data, batch[i].ctypes.data, batch.shape[1], values[i:].ctypes.data)

    for name in TARGETS:
        data, params, l = workload(name)
        model, batch, values = brinar.Model(data, l=l), batch_around(params, BATCH), np.empty(BATCH)
        capsule, vectors = model.capsule(), list(batch)
        times = best_times(
            partial(compiled_loop, _pointer(capsule), batch, values),
            lambda model=model, vectors=vectors: [*map(model.loglike, vectors)],
            partial(batched, _pointer(capsule), batch.ctypes.data, BATCH, len(params), values.ctypes.data),
            partial(model.loglike, batch),
        )
        assert np.array_equal(values, model.loglike(batch))
        costs(f"{name}, a call from C in calls from Python", times[0] / BATCH, times[1] / BATCH, 1)
        costs(f"{name}, a batch from C in batches from Python", times[2], times[3], 1)


def portable() -> None:
    for name in TARGETS:
        data, params, l = workload(name)
        angles = 2 * np.pi * np.arange(1, len(data)) / 12
        season = {"covariates": np.column_stack([np.sin(angles), np.cos(angles)])}
        for words, terms, vector in (("", None, params), (" with a season", season, np.append(params, [0.1] * 4))):
            kernels = [
                Likelihood(data[:-1], data[1:], "beta-nb", "bvnb", l, terms, portable=on) for on in (True, False)
            ]
            times = best_times(
                *(partial(call, vector) for each in kernels for call in (each.loglike, each.derivatives))
            )
            costs(f"{name}{words}, portable over fastest: loglike", times[0], times[2], 2.5)
            costs(f"{name}{words}, portable over fastest: Hessian", times[1], times[3], 2.5)


def avx512() -> None:
    if instruction_set() != "avx512":
        print("skipped, as this processor has no AVX-512")
        return
    for name in TARGETS:
        data, params, l = workload(name)
        kernels = (Likelihood(data[:-1], data[1:], "beta-nb", "bvnb", l, narrow=on) for on in (True, False))
        narrow, wide = best_times(*(partial(each.loglike, batch_around(params, BATCH)) for each in kernels))
        faster(f"{name}, a batch in AVX-512 against AVX2", narrow, wide, 1.2)


SECTIONS = {"logpmf": rows, "posterior": posterior, "c": from_c, "portable": portable, "avx512": avx512}
