"""Forecasts against dense chains."""

import itertools
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

import brinar
import oracle
from strategies import A1, DenseChain, make_process, make_thinning, marginal_matrix, processes, survivor_matrix

REFERENCE = json.loads((Path(__file__).parents[1] / "reference/forecasts.json").read_text())


def diagonal_sums(pmf):
    return np.bincount(np.indices(pmf.shape).sum(axis=0).ravel(), pmf.ravel())


def test_reference_forecasts():
    for case in REFERENCE["truncated"]:
        pmf = A1.forecast(case["steps"], given=case["given"], M=case["M"])[-1].joint()
        assert (pmf.sum(), pmf[2, 5]) == pytest.approx((case["total"], case["pmf_at_2_5"]), abs=1e-10)


@given(processes(series=(2, 2), alpha=1), st.sampled_from([(6, 9), (30, 70), (150, 60), (40, 700)]), st.integers(1, 4))
def test_every_route_equals_the_dense_chain(process, tops, steps):
    expected = DenseChain(process, tops).forecast((5, 2), steps)
    found = process.forecast(steps, given=(5, 2), M=tops)[-1]
    assert_allclose(found.joint(), expected, atol=1e-11)
    assert_allclose(found.joint((4, 800))[:, : tops[1] + 1], expected[:5], atol=1e-11)
    assert_allclose(found.joint(3, series=(1, 0)), expected[:4, :4].T, atol=1e-11)
    assert np.abs(found.total() - diagonal_sums(expected)).sum() <= found.lost_mass + 1e-10
    for j, last in enumerate((5, 2)):
        alone = np.linalg.matrix_power(marginal_matrix(process, j, tops[j]), steps)[last]
        assert_allclose(found.marginal(j), alone, atol=1e-11)


@pytest.mark.parametrize(
    ("thinning", "innovation", "l"),
    [
        ("beta-nb", "bvnb", 2),
        ("beta-nb", "bp", 60),
        ("beta-nb", "bvnb", 1e4),
        ("modified-nb", "bp", 0),
        ("binomial", "bvnb", 0),
    ],
)
def test_high_counts_near_the_bound_equal_the_dense_chain(thinning, innovation, l):
    process = make_process(thinning, innovation, alpha=(0.6, 0.85), mu=(200, 90), strength=0.05, l=l)
    expected = DenseChain(process, (640, 720)).forecast((480, 600), 3)
    found = process.forecast(3, given=(480, 600), M=(640, 720))[-1]
    assert np.abs(found.joint() - expected).sum() < 1e-8
    assert 1 - expected.sum() <= found.lost_mass


@given(processes(alpha=1, l=(1.5, 40)), st.integers(0, 60), st.one_of(st.none(), st.integers(0, 700)))
def test_no_negative_probability_and_no_mass_unaccounted(process, x, M):
    tol = 1e-4 if M is None else 1e-6
    for period in process.forecast(3, given=x, M=M, tol=tol)[::2]:
        joint = [period.joint()] if np.prod(period.M + 1) < 1e6 else []
        for pmf in (period.marginal(0), period.total(), *joint):
            assert pmf.min() >= 0
            assert pmf.sum() + period.lost_mass >= 1
            assert pmf.sum() <= 1 + 1e-10
        assert M is not None or period.lost_mass <= tol


@given(processes(series=(2, 2), alpha=0.6, l=(20, 60)), st.integers(1, 5))
def test_exact_moments_match_the_pmf(process, steps):
    period = process.forecast(steps, given=(9, 1), M=300)[-1]
    pmf, counts = period.joint(), np.indices((301, 301)).reshape(2, -1)
    assert_allclose(counts @ pmf.ravel(), period.mean(), atol=1e-6)
    assert_allclose(np.cov(counts, aweights=pmf.ravel(), ddof=0), period.cov(), atol=1e-4)
    assert_allclose(process.conditional_cov([[9, 1], [0, 0]], steps=steps)[0], period.cov())


@given(processes(l=(6, 40)))
def test_forecasts_tend_to_the_stationary_law(process):
    far, settled = process.forecast(70, given=30)[-1], process.stationary()
    assert_allclose(far.joint(25), settled.joint(25), atol=2e-6)
    assert_allclose(far.mean(), settled.mean(), atol=1e-8)


def test_summaries_match_a_known_law():
    # With Poisson innovations and no survivors at the start, every step is Poisson.
    forecast = brinar.Process(brinar.Binomial((0.5, 0.9)), brinar.Poisson((3.3, 900))).forecast(4, given=0, tol=1e-9)
    means = np.array([3.3, 900]) * np.cumsum(np.array([0.5, 0.9]) ** np.arange(4)[:, None], axis=0)
    law = stats.poisson(means)
    assert_allclose(forecast.mean(), means)
    assert_allclose(forecast.std(), law.std())
    assert_array_equal(forecast.median(), law.median())
    assert_array_equal(forecast.mode()[1:, 0], np.floor(means)[1:, 0])
    assert_array_equal(forecast.interval(0.9), law.interval(0.9))
    assert_array_equal(forecast.ppf([0.01, 0.999999])[:, 1], law.ppf(0.999999))
    assert_allclose(forecast.cdf([4, 1700]), law.cdf([4, 1700]), atol=1e-9)
    assert_allclose(forecast.sf(-1), 1)
    total = forecast[2].total()
    assert_allclose(total, stats.poisson.pmf(np.arange(len(total)), means[2].sum()), atol=1e-9)
    assert_allclose(forecast.sample(4000, rng=1).mean(axis=0), means, rtol=0.03)
    assert forecast[1:].index.tolist() == [2, 3, 4]
    assert forecast.to_frame().shape == (8, 7)
    assert_array_equal(pickle.loads(pickle.dumps(forecast)).median(), law.median())


def test_sf_is_within_one_percent_in_a_heavy_tail():
    process = brinar.Process(brinar.BetaNB(0.6, 2), brinar.NegBin(2, 0.3))
    matrix = marginal_matrix(process, 0, 2500)
    truth = 1 - np.cumsum(matrix[4] @ matrix @ matrix)
    counts = np.flatnonzero(truth > 100 * 1e-5)
    assert_allclose(process.forecast(3, given=4, tol=1e-5)[-1].sf(counts)[:, 0], truth[counts], rtol=0.01)


def test_a_huge_bound_agrees_with_a_modest_one():
    found = A1.forecast(10, given=(12, 18), M=100_000)[-1]
    modest = REFERENCE["truncated"][-1]
    # The paths that the modest bound lost add to the cell, and none of them is more likely to end there than 2%.
    assert 0 < found.joint(199)[2, 5] - modest["pmf_at_2_5"] < 0.02 * (1 - modest["total"])
    assert found.lost_mass < 1e-10
    with pytest.raises(brinar.LimitError, match=r"joint\(upto\)"):
        found.joint()


def test_a_start_above_the_bound_is_stepped_from():
    for top in (30, 700):
        rows = [survivor_matrix(A1.thinning, j, top, last)[0] for j, last in enumerate((900, 3))]
        chain = DenseChain(A1, (top, top))
        first = signal.convolve(np.outer(*rows), chain.table)[: top + 1, : top + 1]
        assert_allclose(A1.forecast(2, given=(900, 3), M=top)[-1].joint(), chain.step(first), atol=1e-12)


def test_a_quantile_beyond_the_mass_held_names_the_tol_needed():
    with pytest.raises(brinar.ParameterError, match=r"needs tol=0\.001"):
        A1.forecast(10, given=(12, 18), M=(20, 400))[-1].ppf(0.9)
    with pytest.raises(brinar.ParameterError, match="tol=1e-11"):
        A1.forecast(2, given=3)[-1].ppf(1 - 1e-9)


def test_a_quantile_that_truncation_leaves_open_is_warned_of():
    truth = np.searchsorted(np.cumsum(np.linalg.matrix_power(marginal_matrix(A1, 1, 600), 10)[18]), 0.8)
    with pytest.warns(brinar.TruncationWarning, match="0.8 quantile of series. anywhere from") as caught:
        A1.forecast(10, given=(12, 18), M=(400, 40))[-1].ppf(0.8)
    lowest, highest = map(int, re.search(r"from (\d+) to (\d+)", str(caught[-1].message)).groups())
    assert lowest <= truth <= highest
    with pytest.raises(brinar.ParameterError, match="mode of series1 lies beyond M"):
        brinar.Process(brinar.Binomial(0.5), brinar.Poisson(10)).stationary(12).mode()


def test_a_simulated_quantile_needs_paths_beyond_it():
    period = make_process("binomial", "bp", feedback="log1p", zeta=np.zeros((2, 2))).forecast(2, given=3, paths=500)[1]
    with pytest.raises(brinar.ParameterError, match="needs paths="):
        period.ppf(0.9999)
    with pytest.warns(brinar.SimulationWarning, match="only 5 of the 500"):
        period.ppf(0.99)


def test_a_limit_on_m_is_never_silent(monkeypatch):
    monkeypatch.setattr("brinar.chain.truncation.MAX_M", 500)
    with pytest.warns(brinar.TruncationWarning, match="still missing"):
        forecast = brinar.Process(brinar.BetaNB(1.5, 1.5), brinar.Poisson(3)).forecast(6, given=3)
    assert forecast.lost_mass[-1] == pytest.approx(1 - forecast[-1].marginal(0).sum(), abs=1e-9)


@pytest.mark.parametrize(
    "options", [{"steps": 0}, {"steps": 1.5}, {"steps": 10**9}, {"M": -1}, {"M": 10**9}, {"M": (1, 2, 3)}, {"tol": 0}]
)
def test_bad_options_are_named(options):
    with pytest.raises((brinar.ParameterError, brinar.LimitError), match=next(iter(options))):
        A1.forecast(**{"steps": 2, "given": 1} | options)


RULES = {"max": np.maximum, "sum": np.add, 1: lambda _, second: second}


@pytest.mark.parametrize(
    ("thinning", "variable", "tops"), list(itertools.product(oracle.THINNINGS, RULES, [(45, 60), (130, 650)]))
)
def test_threshold_forecasts_equal_the_dense_chain(thinning, variable, tops):
    options = {"high": make_thinning(thinning, (0.6, 0.2), 12), "threshold": brinar.Threshold(variable, 6.5)}
    process = make_process(thinning, "bvnb", alpha=(0.2, 0.8), **options)
    counts = np.indices(np.add(tops, 1))
    expected = DenseChain(process, tops, RULES[variable](*counts) > 6.5).forecast((3, 7), 4)
    found = process.forecast(4, given=(3, 7), M=tops)[-1]
    assert not found.simulated
    assert_allclose(found.joint(), expected, atol=1e-11)
    assert 1 - expected.sum() <= found.lost_mass + 1e-14
    assert np.abs(found.marginal(1) - expected.sum(axis=0)).sum() <= found.lost_mass + 1e-10
    if tops[0] > 100:
        assert_allclose(found.mean(), (counts * expected).sum(axis=(1, 2)), rtol=1e-4)
        weights = np.maximum(expected.ravel(), 0)
        assert_allclose(found.cov(), np.cov(counts.reshape(2, -1), aweights=weights, ddof=0), rtol=2e-3)
        assert process.forecast(4, given=(3, 7)).lost_mass.max() <= 1e-6


@pytest.mark.parametrize("M", [None, 10])
def test_threshold_moments_keep_the_other_series_tail(M):
    # The deciding series is independent over time, so the other's coefficient is a fresh mixture at every step.
    laws = {"high": brinar.BetaNB((0, 0.2), 2), "threshold": brinar.Threshold(0, 3)}
    process = brinar.Process(brinar.BetaNB((0, 1.2), 2), brinar.Poisson((2, 3)), **laws)
    alpha, shares, mean, square = np.array([0.6, 0.1]), np.array([1, 0]), 4, 16
    s = alpha * (1 + alpha)
    for _ in range(4):
        survivors = shares @ alpha * (mean + 1)
        squares = shares @ ((alpha**2 + s) * (square + 2 * mean + 1) + 2 * s * (mean + 1))
        mean, square = survivors + 3, squares + 6 * survivors + 12
        shares = np.array([stats.poisson.cdf(3, 2), stats.poisson.sf(3, 2)])
    found = process.forecast(4, given=(3, 4), M=M)[-1]
    assert_allclose([found.mean(), found.var()], [[2, mean], [2, square - mean**2]], rtol=1e-7)


def test_threshold_moments_do_not_depend_on_m():
    options = {"high": make_thinning("binomial", (0.1, 0.9), 0), "threshold": brinar.Threshold("sum", 12)}
    process, counts = make_process("binomial", "bp", alpha=(0.8, 0.2), **options), np.indices((70, 70))
    expected = DenseChain(process, (69, 69), counts.sum(axis=0) > 12).forecast((3, 7), 5)
    assert_allclose(process.forecast(5, given=(3, 7), M=4).mean()[-1], (counts * expected).sum(axis=(1, 2)), rtol=1e-5)


@pytest.mark.parametrize("top", [60, 900])
def test_one_series_with_a_threshold(top):
    laws = [brinar.Process(brinar.BetaNB(m, 6), brinar.NegBin(2, 0.4)) for m in (7, 2)]
    process = brinar.Process(laws[0].thinning, laws[0].innovation, laws[1].thinning, threshold=brinar.Threshold(0, 4))
    low, high = (marginal_matrix(law, 0, top) for law in laws)
    expected = np.linalg.matrix_power(np.where(np.arange(top + 1)[:, None] > 4, high, low), 3)[2]
    assert_allclose(process.forecast(3, given=2, M=top)[-1].joint(), expected, atol=1e-11)


@pytest.mark.parametrize(("innovation", "tops"), list(itertools.product(["bvnb", "bp"], [(40, 50), (60, 640)])))
def test_covariates_and_an_outside_threshold_are_exact(innovation, tops):
    gamma, exog, levels = np.array([[0.4], [-0.6]]), [0.5, -1, 0.5], [0, 1, 0]
    high, base = make_thinning("beta-nb", (0.7, 0.1), 12), make_process("beta-nb", innovation)
    process = make_process("beta-nb", innovation, gamma=gamma, high=high, threshold=brinar.Threshold(levels, 0.5))
    pmf, common = np.eye(1, np.prod(np.add(tops, 1)))[0].reshape(np.add(tops, 1)), getattr(base.innovation, "phi", 0)
    for value, level in zip(exog, levels, strict=True):
        means = common + (base.innovation.mu - common) * np.exp(gamma[:, 0] * value)
        law = brinar.BP(means, common) if common else brinar.BVNB(means, 0.5)
        pmf = DenseChain(brinar.Process(high if level else base.thinning, law), tops).step(pmf)
    found = process.forecast(3, given=0, M=tops, exog=exog, threshold_values=levels)[-1]
    assert_allclose(found.joint(), pmf, atol=1e-11)
    assert_allclose(found.mean(), (np.indices(pmf.shape) * pmf).sum(axis=(1, 2)), rtol=1e-3)
    with pytest.raises(brinar.DataError, match="needs exog"):
        process.forecast(3, given=0, threshold_values=levels)


@pytest.mark.parametrize("innovation", oracle.INNOVATIONS)
def test_three_series(innovation):
    process = make_process("binomial", innovation, alpha=(0.2, 0.5, 0.4), mu=(0.5, 0.6, 0.4), strength=0.2)
    first, second = process.forecast(2, given=(1, 2, 0), M=16)
    params = [*process.thinning.alpha, *process.innovation.mu, *process.innovation.dependence]
    exact = oracle.transition("binomial", innovation, None, params, (1, 2, 0), (2, 1, 3))
    assert first.joint()[2, 1, 3] == pytest.approx(float(exact), rel=1e-10)
    assert_allclose(first.total(), diagonal_sums(first.joint()), atol=1e-9)
    states = np.moveaxis(np.indices((9, 9, 9)), 0, -1)
    two_steps = (first.joint(8) * process.pmf((1, 1, 0), given=states)).sum()
    if innovation in ("poisson", "negbin"):
        assert second.joint(2)[1, 1, 0] == pytest.approx(two_steps, abs=1e-7)
    else:
        with pytest.warns(brinar.SimulationWarning, match="Monte Carlo"):
            assert second.joint(2)[1, 1, 0] == pytest.approx(two_steps, abs=3e-3)
    assert_allclose(second.joint(series=(0, 2)).sum(axis=0), second.marginal(2), atol=1e-9)


def test_feedback_is_exact_for_one_step_and_simulated_after():
    process = make_process("modified-nb", "bvnb", feedback="log1p", zeta=[[0.2, -0.2], [0.3, 0]])
    forecast = process.forecast(2, given=(4, 1))
    states = np.moveaxis(np.indices((60, 70)), 0, -1)
    first = process.pmf(states, given=(4, 1))
    assert_allclose(forecast[0].joint((20, 20)), first[:21, :21], atol=1e-13)
    assert [period.simulated for period in forecast] == [False, True]
    assert "simulated" in repr(forecast)
    exact = (first * process.pmf((3, 4), given=states)).sum()
    assert forecast[1].joint(5)[3, 4] == pytest.approx(exact, abs=forecast[1].mc_error)
    assert_allclose(forecast[1].mean(), np.tensordot(first, process.conditional_mean(states), 2), rtol=0.01)
    assert_array_equal(forecast.mean(), process.forecast(2, given=(4, 1)).mean())
    for call in (process.mean, process.stationary, lambda: process.conditional_mean(1, steps=2)):
        with pytest.raises(brinar.UnsupportedError, match="no closed form"):
            call()


@pytest.mark.filterwarnings("ignore::brinar.TruncationWarning")
@pytest.mark.parametrize(("thinning", "finite_steps"), [("beta-nb", 1), ("modified-nb", 2), ("binomial", 2)])
def test_identity_feedback_makes_the_mean_infinite(thinning, finite_steps):
    process = make_process(thinning, "negbin", feedback="identity", zeta=[[0.01, 0], [0, -0.1]])
    forecast = process.forecast(4, given=2, paths=2000)
    assert_array_equal(np.isfinite(forecast.mean()), [[step < finite_steps, True] for step in range(4)])
    assert (forecast.median() < 10).all()


@pytest.mark.parametrize("series", [2, 3])
def test_the_first_total_of_a_long_forecast_is_that_of_the_definition(series):
    process = brinar.Process(brinar.BetaNB([1.3] * series, 2), brinar.BVNB([4] * series, 0.1))
    first = process.forecast(6, given=[12] * series)[0]
    expected = stats.nbinom.pmf(np.arange(200), 10, 10 / (10 + 4 * series))
    for _ in range(series):
        expected = np.convolve(expected, stats.betanbinom.pmf(np.arange(200), 13, 3, 1.3))[:200]
    total = first.total()
    assert len(total) == first.M.sum() + 1
    assert_allclose(total[:200], expected, atol=1e-12)
    assert 0 <= 1 - total.sum() <= first.lost_mass <= 1e-6
