"""The truncated transition matrix, its operator, and the stationary solver."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, stats

import brinar
from profiles import examples
from strategies import A1, DenseChain, make_process, make_thinning, marginal_matrix, processes

REFERENCE = json.loads((Path(__file__).parents[1] / "reference/forecasts.json").read_text())
small_bounds = st.tuples(st.integers(0, 9), st.integers(0, 13))


@given(processes(series=(2, 2), alpha=1), small_bounds, st.sampled_from([0, 1e-12, 1e-3]))
def test_matrix_and_operator_equal_the_dense_matrix(process, tops, drop):
    dense = DenseChain(process, tops).matrix()
    matrix, operator = process.transition_matrix(tops, drop=drop), process.transition_operator(tops)
    assert isinstance(matrix, sparse.csr_array)
    assert matrix.has_canonical_format
    assert (matrix.data >= drop).all()
    clear = np.abs(dense - drop) > 1e-14
    assert_allclose(matrix.toarray()[clear], np.where(dense >= drop, dense, 0)[clear], atol=1e-13)
    vector = np.random.default_rng(0).normal(size=len(dense))
    assert_allclose(operator @ vector, dense @ vector, atol=1e-12)
    assert_allclose(vector @ operator, vector @ dense, atol=1e-12)


def test_matrix_entries_are_the_kernels_probabilities():
    process = make_process("binomial", "bp", alpha=(0.9, 0.95), mu=(1, 1))
    matrix = process.transition_matrix((70, 120)).tocoo()
    chosen = np.random.default_rng(0).choice(matrix.nnz, 500)
    last, following = (np.column_stack(np.divmod(states[chosen], 121)) for states in (matrix.row, matrix.col))
    assert_allclose(matrix.data[chosen], process.pmf(following, given=last), rtol=1e-10)
    assert_allclose(matrix.sum(axis=1).reshape(71, 121)[:50, :90], 1, atol=1e-9)


def test_matrix_with_a_threshold():
    options = {"high": make_thinning("beta-nb", (0.8, 0.1), 12), "threshold": brinar.Threshold("max", 3)}
    process = make_process("beta-nb", "bp", **options)
    dense = DenseChain(process, (6, 8), np.indices((7, 9)).max(axis=0) > 3).matrix()
    assert_allclose(process.transition_matrix((6, 8)).toarray(), dense, atol=1e-12)
    assert_allclose(process.transition_operator((6, 8)) @ np.eye(63), dense, atol=1e-13)
    assert_allclose(process.transition_operator((6, 8)).T @ np.eye(63), dense.T, atol=1e-13)


def test_one_series_matrix_and_a_long_operator():
    process = brinar.Process(brinar.BetaNB(2, 3), brinar.NegBin(3, 0.5))
    assert_allclose(process.transition_matrix(80, drop=0).toarray(), marginal_matrix(process, 0, 80), atol=1e-13)
    dense, operator = marginal_matrix(process, 0, 2400), process.transition_operator(2400)
    vector = np.random.default_rng(0).random(2401)
    assert_allclose(operator @ vector, dense @ vector, atol=1e-10)
    assert_allclose(vector @ operator, vector @ dense, atol=1e-10)


@pytest.mark.parametrize("M", [300, 5000, 100_000, (3, 900_000)])
def test_a_matrix_too_large_points_to_the_operator(M):
    with pytest.raises(brinar.LimitError, match="transition_operator"):
        A1.transition_matrix(M)
    assert A1.transition_operator(M).shape[0] == np.prod(np.broadcast_to(M, 2) + 1)


def test_reference_stationary_law():
    law = A1.stationary()
    assert law.lost_mass <= 1e-6
    for j, case in enumerate(REFERENCE["stationary_marginals"]):
        assert_allclose(law.marginal(j)[:5], case["pmf_0_to_4"], atol=1e-6)
        assert law.sf(40)[j] == pytest.approx(case["sf_40"], abs=1e-6)
        assert law.ppf(0.999)[j] == case["ppf_999"]
    moments = REFERENCE["stationary_moments"]
    assert_allclose(law.mean(), moments["mean"])
    assert_allclose(law.cov().ravel(), [moments["var"][0], moments["cov"], moments["cov"], moments["var"][1]])


@given(processes(series=(2, 2), alpha=0.98), st.sampled_from([(4, 7), (25, 40), (140, 90), (50, 700)]))
@example(brinar.Process(brinar.Binomial((0.98, 0.98)), brinar.BP((1, 1), 1)), (4, 7))  # most of the mass leaks
def test_pi_p_is_proportional_to_pi(process, tops):
    law = process.stationary(tops)
    pmf = law.joint()
    assert pmf.min() >= 0
    assert pmf.sum() == pytest.approx(1, abs=1e-9)
    moved = DenseChain(process, tops).step(pmf)
    assert np.abs(moved / moved.sum() - pmf).sum() < 1e-9
    assert law.total().sum() == pytest.approx(1, abs=1e-9)
    moved = law.marginal(1) @ marginal_matrix(process, 1, tops[1])
    assert np.abs(moved / moved.sum() - law.marginal(1)).sum() < 1e-9


@pytest.mark.parametrize("alpha", [0.5, 0.99, 0.999])
def test_known_stationary_laws_as_alpha_nears_one(alpha):
    # Binomial thinning keeps the bivariate Poisson family.
    process = brinar.Process(brinar.Binomial((alpha, 0.9)), brinar.BP((0.5, 2), 0.4))
    law, means, common = process.stationary(), (0.5 / (1 - alpha), 20), 0.4 / (1 - 0.9 * alpha)
    a, b = np.arange(law.M[0] + 1)[:, None], np.arange(law.M[1] + 1)
    pmf = stats.poisson.pmf
    expected = sum(pmf(c, common) * pmf(a - c, means[0] - common) * pmf(b - c, means[1] - common) for c in range(40))
    assert np.abs(law.joint() - expected).sum() / 2 < 1e-6
    assert np.abs(law.marginal(0) - pmf(a[:, 0], means[0])).sum() / 2 < 1e-6


def test_a_slowly_mixing_geometric_law():
    # With no innovations, X + 1 geometric counts of mean alpha leave X geometric with mean alpha / (1 - alpha).
    law = brinar.Process(brinar.ModifiedNB(0.999), brinar.Poisson(0)).stationary()
    assert np.abs(law.marginal(0) - stats.nbinom.pmf(np.arange(law.M[0] + 1), 1, 0.001)).sum() / 2 < 1e-6


@pytest.mark.parametrize(("m", "l", "top"), [(4.8, 8, 40), (4.8, 8, 570), (1, 2, 300), (2.5, 3, 1000), (5.2, 5, 2000)])
@pytest.mark.parametrize("limit", [10**6, 100])
def test_lost_mass_estimates_the_distance_from_the_true_law(m, l, top, limit, monkeypatch):
    monkeypatch.setattr("brinar.chain.stationary.MAX_M", limit * top // 40)
    # With no innovations the stationary law is BetaNB(1, l + 1 - m, m), by conjugacy.
    law = brinar.Process(brinar.BetaNB(m, l), brinar.Poisson(0)).stationary(top)
    truth = stats.betanbinom.pmf(np.arange(top + 1), 1, l + 1 - m, m)
    distance = (np.abs(law.marginal(0) - truth).sum() + 1 - truth.sum()) / 2
    assert 0.7 * distance < law.lost_mass < 1.6 * distance


@examples(6)
@given(st.floats(0.2, 5), st.floats(2, 5.5), st.floats(0, 3))
def test_the_tails_slope_matches_tail_index(m, kappa, mu):
    # Truncation bends the tail by about (x / M)^kappa, so the slope is read well below M.
    process = brinar.Process(brinar.BetaNB(m, kappa + m - 1), brinar.NegBin(mu, 0.5))
    pmf = process.stationary(30_000).marginal(0)
    assert np.log2(pmf[2500] / pmf[5000]) - 1 == pytest.approx(process.tail_index[0], rel=0.03)


def test_an_infinite_mean_still_has_a_pmf(monkeypatch):
    monkeypatch.setattr("brinar.chain.truncation.MAX_M", 20_000)
    with pytest.warns(brinar.TruncationWarning, match="still missing"):
        law = brinar.Process(brinar.BetaNB(5.1, 5), brinar.Poisson(0)).stationary()
    assert law.mean()[0] == np.inf
    assert law.median()[0] == stats.betanbinom.median(1, 0.9, 5.1)


def test_a_bound_that_holds_nothing_is_refused():
    with pytest.raises(brinar.ParameterError, match="larger M"):
        brinar.Process(brinar.Binomial(0.5), brinar.Poisson(5000)).stationary(10)
