"""Likelihoods of one series each, joined into one."""

import ctypes
import gc
from concurrent.futures import ThreadPoolExecutor
from ctypes import c_char_p, c_double, c_int, c_void_p, py_object

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import oracle
from brcore.likelihood.kernel import Likelihood, joined
from brcore.search import newton
from embedding.metropolis import c_function, free_data

NO_MOVES = np.empty((0, 4))
OK, OUTSIDE_DOMAIN = 0, 1


def one(thinning="beta-nb", innovation="negbin", l=5, terms=None, series=1):
    return Likelihood([[1] * series], [[2] * series], thinning, innovation, l, terms)


def of_columns(counts, *laws):
    """The ordinary likelihood of some series, and the same joined from its columns."""
    parts = [Likelihood(column[:-1, None], column[1:, None], *laws) for column in counts.T]
    return Likelihood(counts[:-1], counts[1:], *laws), joined(parts)


def test_parts_with_data_of_their_own_add_up_to_the_definition():
    rng = np.random.default_rng(0)
    data = [(*rng.poisson(2, (2, rows, 1)), rng.normal(size=(rows, 1))) for rows in (4, 0, 3)]
    whole = joined(Likelihood(x, y, "beta-nb", "negbin", None, {"covariates": w}) for x, y, w in data)
    gc.collect()
    params = [*rng.uniform(0.3, 1, 12), 6]

    def each(point):
        return [
            mp.log(oracle.transition("beta-nb", "negbin", None, [*point[j:12:3], point[12]], x, y, covariates=w))
            for j, part in enumerate(data)
            for x, y, w in zip(*part, strict=True)
        ]

    value, score, hessian = whole.derivatives(params)
    expected_score, expected_hessian = oracle.derivatives(lambda point: mp.fsum(each(point)), params)
    assert_allclose(whole.loglikeobs(params), np.array(each(params), dtype=float), rtol=1e-12)
    assert value == pytest.approx(float(mp.fsum(each(params))), rel=1e-12)
    assert_allclose(score, expected_score, rtol=1e-9, atol=1e-11)
    assert_allclose(hessian, expected_hessian, rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("laws", [("beta-nb", "negbin", None), ("beta-nb", "poisson", 4), ("binomial", "negbin", None)])
@pytest.mark.parametrize(
    "order",
    [(), ("regimes", "covariates", "exposure", "level"), ("weighted_level", "exposure", "covariates", "regimes")],
)
def test_the_parameters_are_those_of_the_ordinary_model(laws, order):
    rng = np.random.default_rng(1)
    counts, covariates, exposure = rng.poisson(3, (40, 3)), rng.normal(size=(40, 2)), rng.uniform(0.5, 2, (40, 3))

    def likelihood(columns):
        level = counts[:, columns], covariates, exposure[:, columns], 40, np.arange(1, 40)
        terms = {"regimes": counts[:-1, 0] > 3, "covariates": covariates[1:], "exposure": exposure[1:, columns]}
        terms |= {"level": level, "weighted_level": level}
        return Likelihood(counts[:-1, columns], counts[1:, columns], *laws, {name: terms[name] for name in order})

    ordinary, whole = likelihood([0, 1, 2]), joined([likelihood([j]) for j in range(3)])
    assert whole.size == ordinary.size
    batch = rng.uniform(0.1, 0.6, (3, whole.size))
    if laws == ("beta-nb", "negbin", None):
        batch[:, -1] = 6
    batch[1, 1], batch[2, 2] = 0, -1  # on a bound, and outside the domain
    assert_allclose(whole.loglike(batch), ordinary.loglike(batch), rtol=1e-12)
    for ours, theirs in zip(whole.derivatives(batch), ordinary.derivatives(batch), strict=True):
        assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)
    assert_allclose(whole.derivatives(batch, hessian=False)[1], ordinary.derivatives(batch)[1], rtol=1e-9, atol=1e-9)
    for params in batch:
        assert_allclose(whole.loglikeobs(params).reshape(3, -1).sum(axis=0), ordinary.loglikeobs(params), rtol=1e-11)


def test_the_search_reaches_the_ordinary_peak_from_several_threads():
    ordinary, whole = of_columns(np.random.default_rng(2).negative_binomial(3, 0.4, (80, 2)), "modified-nb", "negbin")
    box = [[0.3, 0.3, 2, 2, 0.5, 0.5], [0.1, 0.6, 4, 1, 1, 0.1]], [0] * 6, [1, 1, 50, 50, 50, 50], NO_MOVES
    expected = newton.maximise(ordinary, *box)
    with ThreadPoolExecutor(3) as pool:
        peaks = list(pool.map(lambda _: newton.maximise(whole, *box, earlier=newton.Climbs()), range(6)))
    for peak in peaks:
        assert peak.converged
        assert_array_equal(peak.params, peaks[0].params)
    assert_allclose(peaks[0].params, expected.params, atol=1e-6)
    assert newton.scout(whole, *box, 1e-3, newton.Climbs())[0].max() == pytest.approx(expected.llf, abs=1e-2)


def test_the_c_api_takes_its_capsule():
    ordinary, whole = of_columns(np.random.default_rng(3).poisson(3, (20, 2)), "binomial", "poisson")
    capsule = whole.capsule()
    del whole
    data = ctypes.PYFUNCTYPE(c_void_p, py_object, c_char_p)(("PyCapsule_GetPointer", ctypes.pythonapi))(
        capsule, b"brcore.data"
    )
    free_data(data)
    hessian = c_function("hessian", c_int, c_void_p, c_void_p, c_int, c_void_p, c_void_p, c_void_p)
    params, value, first, second = np.array([0.2, 0.4, 2, 1]), c_double(), np.empty(4), np.empty((4, 4))
    arguments = data, params.ctypes.data, 4, ctypes.byref(value), first.ctypes.data, second.ctypes.data
    assert c_function("parameter_count", c_int, c_void_p)(data) == 4
    assert hessian(*arguments) == OK
    for ours, theirs in zip((value.value, first, second), ordinary.derivatives(params), strict=True):
        assert_allclose(ours, theirs, rtol=1e-11, atol=1e-11)
    params[1] = 2
    assert (hessian(*arguments), value.value) == (OUTSIDE_DOMAIN, -np.inf)


def test_a_batch_can_be_stopped():
    _, whole = of_columns(np.random.default_rng(4).poisson(60, (200, 2)), "binomial", "poisson")
    with pytest.raises(KeyboardInterrupt):
        whole.loglike(np.full((200_001, 4), 0.5), np.array([True]))


LEVEL = [[1], [2]], None, None, 2, [1]


@pytest.mark.parametrize(
    "parts",
    [
        [],
        [one()] * 101,
        [one(series=2)],
        [joined([one()])],
        [one(innovation="bvnb")],
        [one(terms={"feedback": "log1p"})],
        [one(), one(l=6)],
        [one(), one(l=None)],
        [one("binomial"), one("modified-nb")],
        [one(), one(innovation="poisson")],
        [one(), one(terms={"exposure": [[2]]})],
        [one(terms={"covariates": [[1]]}), one(terms={"covariates": [[1, 2]]})],
        [one(terms={"level": LEVEL}), one(terms={"weighted_level": LEVEL})],
        [one(terms={"level": LEVEL, "regimes": [True]}), one(terms={"regimes": [True], "level": LEVEL})],
        [one(terms={"covariates": np.ones((1, 300))})] * 100,
    ],
)
def test_parts_that_do_not_fit_together_are_refused(parts):
    with pytest.raises(ValueError, match=r"part|parameters"):
        joined(parts)


@pytest.mark.parametrize("parts", [None, 3, "x", [None], [one(), 1]])
def test_only_likelihoods_are_joined(parts):
    with pytest.raises(TypeError):
        joined(parts)
