"""A Metropolis sampler compiled by Numba, which calls brcore's C API with no Python in the loop."""

import ctypes
from ctypes import c_double, c_int, c_int64, c_void_p

import numba
import numpy as np
from numba.extending import get_cython_function_address

OK, BETA_NB, BVNB = 0, 0, 0


def c_function(name, result, *arguments):
    return ctypes.CFUNCTYPE(result, *arguments)(get_cython_function_address("brcore.api", name))


prepare = c_function("prepare", c_int, c_void_p, c_void_p, c_int64, c_int, c_int, c_int, c_double)
loglike = c_function("loglike", c_int, c_void_p, c_void_p, c_int, c_void_p)
free_data = c_function("free_data", None, c_void_p)


@numba.njit(nogil=True)
def _walk(data, start, step, draws, rng):
    chain, value = np.empty((draws, len(start))), np.empty(1)
    current, height = start, -np.inf
    for draw in range(draws):
        proposal = current + step @ rng.standard_normal(len(start))
        # The prior is flat on the domain, so any other status is a rejection.
        status = loglike(data, proposal.ctypes.data, len(start), value.ctypes.data)
        if status == OK and np.log(rng.random()) < value[0] - height:
            current, height = proposal, value[0]
        chain[draw] = current
    return chain


def sample(counts, l, start, covariance, draws, rng):
    """Draws of (m1, m2, mu1, mu2, beta), with proposals scaled from the estimates' covariance."""
    counts, data = np.ascontiguousarray(counts, dtype=np.int64), c_void_p()
    status = prepare(ctypes.byref(data), counts.ctypes.data, *counts.shape, BETA_NB, BVNB, l)
    if status != OK:
        raise ValueError(f"brcore status {status}")
    try:
        step = np.linalg.cholesky(covariance) * 2.38 / np.sqrt(len(start))
        return _walk(data.value, np.array(start, dtype=float), step, draws, rng)
    finally:
        free_data(data)
