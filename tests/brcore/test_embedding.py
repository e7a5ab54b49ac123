"""The C API, the examples built on it, and models shared among threads and processes."""

import copy
import ctypes
import gc
import importlib
import importlib.util
import multiprocessing
import pickle
import re
import shutil
import subprocess
import sys
import sysconfig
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

EXAMPLES = Path(__file__).parents[1] / "embedding"
SERIES = A1.simulate(300, rng=4)
TRUTH = np.array([3.2, 4.8, 2, 4, 2])
OK, OUTSIDE_DOMAIN, BAD_ARGUMENT, BAD_COUNT, MISSING = 0, 1, 2, 3, -2147483647

score = c_function("score", c_int, c_void_p, c_void_p, c_int, c_void_p, c_void_p)
parameter_count = c_function("parameter_count", c_int, c_void_p)
transition_logpmf = c_function(
    "transition_logpmf", c_int, *[c_void_p] * 2, *[c_int] * 3, c_double, c_void_p, c_int, c_void_p
)


def test_released_signatures_never_change():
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
        "hessian": "int (void const *, double const *, int, double *, double *, double *)",
        "loglike_batch": "int (void const *, double const *, int64_t, int, double *)",
        "score_batch": "int (void const *, double const *, int64_t, int, double *, double *)",
        "hessian_batch": "int (void const *, double const *, int64_t, int, double *, double *, double *)",
        "logpmf_rows": (
            "int (int64_t const *, int64_t const *, int64_t, int, int, int, double, double const *, int, double *, "
            "double *)"
        ),
    }
    for name, signature in released.items():
        assert f'"{signature}"' in repr(brcore.api.__pyx_capi__[name])
    assert c_function("api_version", c_int)() >= 2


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
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    subprocess.run([sys.executable, "setup.py", "-q", "build_ext", "--inplace"], cwd=tmp_path, check=True)
    monkeypatch.syspath_prepend(tmp_path)
    series = importlib.import_module("grid_search").Series(SERIES, 8)
    batches = TRUTH * np.random.default_rng(0).uniform(-0.1, 2, (8, 500, 5))
    values = [brinar.Model(SERIES, l=8).loglike(batch) for batch in batches]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(series.best, batches))
    assert_allclose(found, [(each.argmax(), each.max()) for each in values], rtol=1e-13)


def built(folder, name, compiler, *flags):
    """The C example as a module of this name, compiled with every warning as an error."""
    includes = [f"-I{each}" for each in (brcore.get_include(), sysconfig.get_path("include"))]
    path = folder / f"{name}{sysconfig.get_config_var('EXT_SUFFIX')}"
    options = ["-shared", "-fPIC", "-Wall", "-Wextra", "-Wno-missing-field-initializers", "-Werror", *flags]
    options += ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
    subprocess.run([compiler, *options, *includes, EXAMPLES / "plain_c.c", "-o", path], check=True)
    return importlib.util.module_from_spec(importlib.util.spec_from_file_location(name, path))


@pytest.mark.parametrize("compiler", [("cc", "-std=c99"), ("c++", "-x", "c++")], ids=["C", "C++"])
def test_the_plain_header_serves_a_model_with_any_terms(compiler, tmp_path):
    if shutil.which(compiler[0]) is None:
        pytest.skip(f"{compiler[0]} is not installed")
    module = built(tmp_path, "plain_c", *compiler)
    model = brinar.Model(SERIES, l=8, season=7, level=True, feedback="log1p", exposure=1 + np.arange(300) / 300)
    batch = np.random.default_rng(0).uniform(0.05, 0.5, (3, len(model.param_names)))
    expected, capsule = (*model.loglike_and_score(batch), model.hessian(batch)), model.capsule()
    del model
    gc.collect()
    found = [np.empty_like(each) for each in expected]
    assert module.evaluate(capsule, batch, *found) == OK
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-12)
    batch[1, 0] = -1
    assert module.evaluate(capsule, batch, *found) == OUTSIDE_DOMAIN
    assert (found[0][1], found[0][2]) == (-np.inf, pytest.approx(expected[0][2]))
    with pytest.raises(ValueError, match="PyCapsule"):
        module.evaluate(None, batch, *found)
    params, values, gradients = np.tile(TRUTH, (5, 1)), np.empty(5), np.empty((5, 5))
    assert module.rows(SERIES[1:6], SERIES[:5], params, 8, values, gradients) == OK
    assert_allclose(values, A1.logpmf(SERIES[1:6], SERIES[:5]), rtol=1e-12)
    assert_allclose(gradients.sum(axis=0), brinar.Model(SERIES[:6], l=8).score(TRUTH), rtol=1e-10)


def test_the_header_and_the_declarations_agree():
    root = Path(brcore.get_include(), "brcore")
    header, declared = ((root / name).read_text() for name in ("include/brcore.h", "api.pxd"))
    constants = dict(re.findall(r"^    ([A-Z_]+) = (-?\d+)", declared, re.MULTILINE))
    assert dict(re.findall(r"BRCORE_([A-Z_]+) (?:= )?\(?(-?\d+)", header)) == constants
    signatures = re.findall(r"static (\w+) \(\*brcore_(\w+)\)\((.*?)\);", header, re.DOTALL)
    theirs = re.findall(r"^cdef (\w+) (\w+)\((.*?)\)", declared, re.DOTALL | re.MULTILINE)
    in_c, in_cython = ({re.sub(r"\s|void$", "", "".join(each)) for each in found} for found in (signatures, theirs))
    assert in_c == in_cython
    assert {name for _, name, _ in signatures} == set(re.findall(r"FIND_\((\w+)\)", header)) - {"name"}


def test_freeing_a_capsules_data_leaves_it_alone():
    model, value = brinar.Model(SERIES, l=8), c_double()
    pointer = ctypes.PYFUNCTYPE(c_void_p, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", ctypes.pythonapi))
    data = pointer(capsule := model.capsule(), b"brcore.data")
    free_data(data)
    assert loglike(data, TRUTH.ctypes.data, 5, ctypes.byref(value)) == OK
    assert value.value == pytest.approx(A1.logpmf(SERIES[1:], SERIES[:-1]).sum())
    held = sys.getrefcount(kernel := model._problem.kernel)
    del capsule
    assert sys.getrefcount(kernel) == held - 1


@pytest.mark.parametrize("workers", [1, 3])
def test_a_batch_of_derivatives_is_each_vectors_own(workers):
    model, batch = brinar.Model(SERIES[:50], l=8), TRUTH * np.random.default_rng(0).uniform(-0.1, 2, (7, 5))
    values, scores = model.loglike_and_score(batch, workers)
    assert_allclose(values, model.loglike(batch), rtol=1e-13)
    assert np.isneginf(values).any()
    assert_array_equal(scores, [*map(model.score, batch)])
    assert_array_equal(model.score(batch, workers), scores)
    assert_array_equal(model.hessian(batch, workers), [*map(model.hessian, batch)])
    assert model.hessian(batch[:0], workers).shape == (0, 5, 5)
    with pytest.raises(brinar.ParameterError, match="must have 5 values"):
        model.score(batch[None], workers)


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
