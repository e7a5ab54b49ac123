"""The C API, the examples built on it, and models shared among threads and processes."""

import copy
import ctypes
import importlib
import multiprocessing
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from ctypes import c_double, c_int, c_void_p
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import brcore.api
import brinar
import oracle
from embedding import metropolis
from embedding.metropolis import c_function, free_data, loglike, prepare
from strategies import A1

SERIES = A1.simulate(300, rng=4)
TRUTH = np.array([3.2, 4.8, 2, 4, 2])
OK, OUTSIDE_DOMAIN, BAD_ARGUMENT, BAD_COUNT, MISSING = 0, 1, 2, 3, -2147483647

score = c_function("score", c_int, c_void_p, c_void_p, c_int, c_void_p, c_void_p)
parameter_count = c_function("parameter_count", c_int, c_void_p)
transition_logpmf = c_function(
    "transition_logpmf", c_int, *[c_void_p] * 2, *[c_int] * 3, c_double, c_void_p, c_int, c_void_p
)


def test_version_1_signatures_never_change():
    # Cython refuses to import a function whose signature differs from the one that a caller was compiled with.
    released = {
        "api_version": "int (void)",
        "prepare": "int (void **, int64_t const *, int64_t, int, int, int, double)",
        "parameter_count": "int (void const *)",
        "loglike": "int (void const *, double const *, int, double *)",
        "score": "int (void const *, double const *, int, double *, double *)",
        "transition_logpmf": (
            "int (int64_t const *, int64_t const *, int, int, int, double, double const *, int, double *)"
        ),
        "free_data": "void (void *)",
    }
    for name, signature in released.items():
        assert f'"{signature}"' in repr(brcore.api.__pyx_capi__[name])
    assert c_function("api_version", c_int)() >= 1


@pytest.mark.parametrize("thinning", range(3))
@pytest.mark.parametrize("innovation", range(4))
def test_values_and_scores_match_the_defining_sum(thinning, innovation):
    laws = oracle.THINNINGS[thinning], oracle.INNOVATIONS[innovation], None
    params = np.array([0.3, 0.6, 2, 3, *[0.5] * oracle.dependence_count(laws[1], 2), *[7] * (thinning == 0)])
    counts, data = np.array([[1, 2], [3, 1], [MISSING, 0], [2, 2], [0, 3]]), c_void_p()
    value, gradient = c_double(), np.empty(len(params))

    def exact(point, rows=(0, 3)):
        return mp.fsum(mp.log(oracle.transition(*laws, point, *counts[t : t + 2])) for t in rows)

    assert prepare(ctypes.byref(data), counts.ctypes.data, 5, 2, thinning, innovation, np.nan) == OK
    assert parameter_count(data) == len(params)
    assert score(data, params.ctypes.data, len(params), ctypes.byref(value), gradient.ctypes.data) == OK
    free_data(data)
    assert value.value == pytest.approx(float(exact(params)), rel=1e-12)
    assert_allclose(gradient, oracle.derivatives(exact, params)[0], rtol=1e-10)
    pair, family = (counts[1].ctypes.data, counts[0].ctypes.data), (2, thinning, innovation, np.nan)
    assert transition_logpmf(*pair, *family, params.ctypes.data, len(params), ctypes.byref(value)) == OK
    assert value.value == pytest.approx(float(exact(params, [0])), rel=1e-12)


def test_status_codes():
    data, value, negative = c_void_p(), c_double(), -SERIES
    handle, out, counts = ctypes.byref(data), ctypes.byref(value), SERIES.ctypes.data
    assert prepare(handle, negative.ctypes.data, 300, 2, 0, 0, 8) == BAD_COUNT
    for bad in ((None, 300, 2, 0, 0, 8), (counts, 1, 2, 0, 0, 8), (counts, 300, 0, 0, 0, 8), (counts, 300, 2, 9, 0, 8)):
        assert (prepare(handle, *bad), data.value) == (BAD_ARGUMENT, None)
    assert prepare(handle, counts, 300, 2, 0, 0, 0.5) == loglike(None, TRUTH.ctypes.data, 5, out) == BAD_ARGUMENT
    assert prepare(handle, counts, 300, 2, 0, 0, 8) == OK
    assert loglike(data, TRUTH.ctypes.data, 4, out) == loglike(data, None, 5, out) == BAD_ARGUMENT
    outside = -TRUTH
    assert (loglike(data, outside.ctypes.data, 5, out), value.value) == (OUTSIDE_DOMAIN, -np.inf)
    free_data(data)
    free_data(None)


def test_the_cython_example_builds_and_serves_many_threads(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[1] / "embedding", tmp_path, dirs_exist_ok=True)
    subprocess.run([sys.executable, "setup.py", "-q", "build_ext", "--inplace"], cwd=tmp_path, check=True)
    monkeypatch.syspath_prepend(tmp_path)
    series = importlib.import_module("grid_search").Series(SERIES, 8)
    batches = TRUTH * np.random.default_rng(0).uniform(-0.1, 2, (8, 500, 5))
    values = [brinar.Model(SERIES, l=8).loglike(batch) for batch in batches]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(series.best, batches)) == [(each.argmax(), each.max()) for each in values]


def test_the_numba_sampler_finds_the_posterior():
    res = brinar.Model(SERIES, l=8).fit()
    chain = metropolis.sample(SERIES, 8, res.params, res.cov_params(), 30_000, np.random.default_rng(0))
    assert (np.abs(chain.mean(axis=0) - res.params) < 0.4 * res.bse).all()
    assert_allclose(chain.std(axis=0), res.bse, rtol=0.15)


def work(res):
    return res.model.loglike(np.tile(res.params, (9, 1)), workers=2), res.model.fit().params, res.forecast(2).median()


def assert_same_work(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        assert_array_equal(ours, theirs)


def test_results_pickle_copy_and_are_shared_among_threads(capfd):
    res = brinar.Model(SERIES, l=8, season=7, threshold=brinar.Threshold("max", 12)).fit()
    expected = work(res)
    for twin in (pickle.loads(pickle.dumps(res)), copy.copy(res), copy.deepcopy(res)):
        assert twin.process == res.process
        assert_same_work(work(twin), expected)
    fresh = copy.deepcopy(res)
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(work, [fresh] * 4):
            assert_same_work(found, expected)
    assert capfd.readouterr() == ("", "")


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system has no fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_used_model_survives_fork():
    res, context = brinar.Model(SERIES, l=8).fit(), multiprocessing.get_context("fork")
    expected, queue = work(res), context.Queue()
    child = context.Process(target=lambda: queue.put(work(res)))
    child.start()
    assert_same_work(queue.get(timeout=120), expected)
    child.join()
