"""What the series share under `auto`: correlated shocks, priors, and a fit of any number of them."""

from dataclasses import replace
from functools import reduce

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import brinar
from brinar.inference.results import fit_of

PATHS = 20_000
TRUTH = np.array([[1, 0.7, -0.6, 0], [0.7, 1, -0.4, 0], [-0.6, -0.4, 1, 0], [0, 0, 0, 1]])


def cdf_error(forecast):
    return 0.5 / np.sqrt(forecast[-1].paths)


def shocked(correlation, rows, means=30, beta=0.2, seed=0):
    """Negative binomial counts, whose gamma variables a Gaussian copula joins."""
    rng = np.random.default_rng(seed)
    normals = rng.standard_normal((rows, len(correlation))) @ np.linalg.cholesky(correlation).T
    return rng.poisson(means * stats.gamma.ppf(stats.norm.cdf(normals), 1 / beta, scale=beta))


@pytest.fixture(scope="module")
def correlated():
    return brinar.auto(shocked(TRUTH, 600))


def test_positive_and_negative_correlations_are_recovered(correlated):
    assert_allclose(correlated.correlation, TRUTH, atol=0.12)
    assert np.linalg.eigvalsh(correlated.correlation).min() > -1e-12


def test_the_series_own_laws_are_recovered(correlated):
    step = correlated.forecast(1, paths=2000)[0]
    assert_allclose(step.mean(), 30, rtol=0.08)
    assert_allclose(step.var(), 30 + 0.2 * 30**2, rtol=0.2)


@pytest.mark.parametrize("estimation_error", [False, True])
def test_sums_spread_as_the_true_ones_do(correlated, estimation_error):
    truth = shocked(TRUTH, PATHS, seed=1)
    forecast = correlated.forecast(2, paths=PATHS, estimation_error=estimation_error)
    sums = forecast.summed({"alike": [0, 1], "opposed": [0, 2], "unrelated": [0, 3]})
    assert all(period.simulated for period in sums)
    assert_allclose(sums.std(), [(truth[:, :1] + truth[:, 1:]).std(axis=0)] * 2, rtol=0.1)
    assert_allclose(np.corrcoef(forecast.sample(PATHS, rng=0)[:, 0].T), np.corrcoef(truth.T), atol=0.1)


@pytest.mark.parametrize(("amplitude", "least", "most"), [(0, 0, 0.1), (0.3, 0.9, 1)])
def test_a_season_is_named_only_where_there_is_one(amplitude, least, most):
    means = 15 * np.exp(amplitude * np.sin(2 * np.pi * np.arange(110) / 52))[:, None].repeat(2, axis=1)
    fits = [brinar.auto(np.random.default_rng(seed).poisson(means), season=52) for seed in range(10)]
    assert least <= np.mean([bool(row.periods) for res in fits for row in res.selection.rows]) <= most


def test_independent_series_get_no_correlation():
    assert_array_equal(brinar.auto(shocked(np.eye(5), 200)).correlation, np.eye(5))


@pytest.mark.parametrize("beta", [0.2, 3])
def test_the_correlation_leaves_each_series_law_alone(beta):
    res = brinar.auto(shocked(TRUTH, 300, 8, beta))
    assert abs(res.correlation[0, 1]) > 0.3 and not any("common" in row.model for row in res.selection.rows)
    apart = type(res)(replace(fit_of(res), loadings=None))
    joined, alone = (each.forecast(3, paths=5 * PATHS, estimation_error=False) for each in (res, apart))
    assert res.llf == apart.llf == pytest.approx(res.model.loglike(res.params))
    points = np.array([0, 2, 5, 8, 12, 20, 40])[:, None]
    assert_allclose(joined[0].cdf(points), alone[0].cdf(points), atol=1e-12)
    assert_allclose(joined.cdf(points), alone.cdf(points), atol=4 * cdf_error(joined))
    # The first step's marginals are exact, so they also judge the correlated draws.
    drawn = joined[0].sample(5 * PATHS, rng=0)
    assert_allclose((drawn[:, None] <= points).mean(axis=0), alone[0].cdf(points), atol=3 * cdf_error(joined))


def test_joint_laws_say_that_they_are_simulated(correlated):
    step = correlated.forecast(1, paths=2000, estimation_error=False)[0]
    assert not step.simulated
    with pytest.warns(brinar.SimulationWarning, match="the total is simulated from 2,000 paths"):
        assert step.total().sum() == pytest.approx(1)
    with pytest.warns(brinar.SimulationWarning, match="the joint pmf is simulated"):
        assert step.joint(20, series=[0, 1]).sum() > 2 * step.joint(20, series=[0, 2]).sum()


def panel(series, rows, seed=0):
    """With a season, a level and shocks in common."""
    rng, periods = np.random.default_rng(seed), pd.period_range("2010-01", periods=rows, freq="M")
    logs = 0.5 * np.sin(2 * np.pi * np.arange(rows) / 12) + np.cumsum(rng.normal(0, 0.08, rows))
    means = np.exp(logs - logs.mean())[:, None] * rng.uniform(5, 30, series)
    counts = shocked(0.5 + 0.5 * np.eye(series), rows, means, 0.05, seed)
    return pd.DataFrame(counts, periods, [f"s{j}" for j in range(series)], dtype=float)


@pytest.fixture(scope="module")
def few():
    counts = panel(5, 96)
    counts.iloc[:30, 1] = counts.iloc[-1, 3] = np.nan
    return counts


@pytest.fixture(scope="module")
def res(few):
    res = brinar.auto(few)
    assert "the common level" in res.selection.rows[0].model and res.correlation[0, 1] > 0.2
    return res


def test_the_order_of_the_series_changes_nothing(few, res):
    order = [3, 0, 4, 2, 1]
    other = brinar.auto(few.iloc[:, order])
    assert other.llf == pytest.approx(res.llf, rel=1e-9)
    assert [row.model for row in other.selection.rows] == [res.selection.rows[j].model for j in order]
    assert_allclose(other.fittedvalues, res.fittedvalues[:, order], rtol=1e-6)
    assert_allclose(other.correlation, res.correlation[np.ix_(order, order)], atol=1e-6)
    first, second = (each.forecast(3, paths=2000) for each in (res, other))
    assert_allclose(second.mean(), first.mean()[:, order], rtol=1e-5)
    assert_array_equal(second.summed().interval(), first.summed().interval())


def test_a_long_table_gives_the_same_fit(few, res):
    long = few.rename_axis("ds").reset_index().melt("ds", var_name="unique_id", value_name="y").dropna()
    assert_array_equal(brinar.auto(long).params, res.params)


def assert_same(other, res):
    assert_array_equal(other.params, res.params)
    assert_array_equal(other.correlation, res.correlation)
    assert_array_equal(*(each.forecast(2, paths=500).mean() for each in (other, res)))
    assert other.selection.rows == res.selection.rows


def test_processes_change_no_result(few, res):
    assert_same(brinar.auto(few, n_jobs=2), res)


def test_a_dask_cluster_changes_no_result(few, res, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path), "silence_logs": 50}
    # Workers in this process start quickly, and over TCP the jobs are still pickled.
    options |= {"processes": False, "protocol": "tcp://"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            assert_same(brinar.auto(few), res)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0


def test_a_short_series_borrows_the_others_season():
    rng, rows = np.random.default_rng(0), 70
    means = 20 * np.where(np.arange(rows + 4) % 12 == 11, 3, 1)
    counts = pd.DataFrame(
        rng.poisson(means[:rows, None], (rows, 8)), pd.period_range("2010-01", periods=rows, freq="M")
    )
    counts = counts.astype(float)
    # The first series opened in January, and has not yet seen a December.
    counts.iloc[:60, 0] = np.nan
    assert_allclose(brinar.auto(counts).forecast(4, paths=2000).mean()[:, 0], means[rows:], rtol=0.25)
    assert brinar.auto(counts[[0]]).forecast(4, paths=2000).mean()[1, 0] < 30


@pytest.fixture(scope="module")
def many():
    counts = panel(104, 48)
    return counts, brinar.auto(counts)


def test_more_than_100_series_are_fitted_and_forecast(many):
    counts, res = many
    assert res.llf == pytest.approx(res.model.loglike(res.params)) and np.isfinite(res.bse).all()
    assert_allclose(np.nanvar(res.resid), 1, atol=0.15)
    forecast = res.forecast(2, paths=2000)
    assert_allclose(forecast.mean()[0] / forecast.mean()[0].sum(), counts.sum() / counts.sum().sum(), rtol=0.25)
    lower, upper = forecast.interval(0.8)
    draws = forecast.sample(2000, rng=1)
    assert_allclose(((lower <= draws) & (draws <= upper)).mean(axis=0), 0.85, atol=0.08)
    total = forecast.summed()
    assert_allclose(total.mean()[:, 0], forecast.mean().sum(axis=1))
    assert_allclose(total.std()[:, 0], draws.sum(axis=2).std(axis=0), rtol=0.1)
    # The shared shocks alone have a spread of 0.16, and the level's step one of 0.08.
    assert total.std()[0, 0] / total.mean()[0, 0] == pytest.approx(0.18, rel=0.35)


def test_what_is_quadratic_in_many_series_is_refused(many):
    res = many[1]
    forecast = res.forecast(1, paths=500)
    calls = res.cov_params, lambda: res.correlation, forecast.cov, lambda: forecast[0].joint(0)
    for call in (*calls, lambda: res.model.hessian(res.params)):
        with pytest.raises(brinar.LimitError, match="is 104, above the limit of 100"):
            call()


def test_paths_in_blocks_give_what_all_at_once_do(res, monkeypatch):
    whole = res.forecast(3, paths=PATHS)
    expected = whole.cdf(whole.median()[0]), whole.summed().cumulative().std()
    monkeypatch.setattr("brinar.chain.panel._BLOCK_VALUES", 10_000)
    monkeypatch.setattr("brinar.chain.paths._MOST_WHOLE_VALUES", 1000)
    pieces = res.forecast(3, paths=PATHS)
    assert_allclose(pieces.cdf(whole.median()[0]), expected[0], atol=6 * cdf_error(whole))
    assert_allclose(pieces.summed().cumulative().std(), expected[1], rtol=0.06)
    assert_allclose([period.marginal(0).sum() for period in pieces], 1)


def test_many_independent_series_add_up_exactly_and_keep_their_paths(monkeypatch):
    res = brinar.auto(np.random.default_rng(0).poisson(3, (20, 104)))
    monkeypatch.setattr("brinar.chain.sources._MOST_LEVEL_DRAWS", 1)
    monkeypatch.setattr("brinar.chain.panel._USUAL_VALUES", 1)
    forecast = res.forecast(2, estimation_error=False)
    total = forecast.summed()
    assert [period.paths for period in forecast] == [period.paths for period in total] == [0, 1000]
    expected = reduce(np.convolve, map(forecast[0].marginal, range(104)))
    assert_allclose(total[0].marginal(0), expected, atol=1e-14)


def test_a_constant_series_has_no_more_than_all_the_probability():
    step = brinar.auto(np.full(72, 7)).forecast(1, paths=2000)[0]
    assert step.marginal(0).sum() == pytest.approx(1, abs=1e-9) and step.marginal(0)[:10].all()


def test_rows_that_all_series_lack_are_steps_like_any_other(few):
    res, how = brinar.auto(few[:-1]), {"paths": 2000, "estimation_error": False}
    empty = res.append(np.full((3, 5), np.nan)).forecast(2, **how)
    ahead = res.forecast(5, **how)[3:]
    assert list(empty.index) == list(ahead.index)
    assert_allclose(empty.mean(), ahead.mean(), rtol=1e-9)
    assert_allclose(empty.cumulative().summed().std(), ahead.cumulative().summed().std(), rtol=1e-9)
