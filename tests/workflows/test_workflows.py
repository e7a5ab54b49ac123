"""compare, backtest and monte_carlo."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import brinar
from strategies import A1, make_process

FRAME = pd.DataFrame(A1.simulate(120, rng=9), pd.period_range("2000-01", periods=120, freq="M"), ["a", "b"])


def test_compare_ranks_as_the_reference_does(data_dir):
    cases = [
        json.loads(line) for line in (Path(__file__).parents[1] / "reference/fits.jsonl").read_text().splitlines()
    ][:6]
    cases.sort(key=lambda case: -case["llf"])
    found = brinar.compare(pd.read_csv(data_dir / cases[0]["file"], index_col=0), l=5)
    assert list(found) == [f"{case['thinning']} + {case['innovation']}" for case in cases]
    assert_allclose(found.to_frame()["aic"], [10 - 2 * case["llf"] for case in cases], atol=1e-4)


def test_compare_takes_a_list_and_reports_failures():
    models = [("binomial", "poisson"), {"l": 8}, {"l": 8}, {"threshold": brinar.Threshold("max", 900)}]
    with pytest.warns(brinar.FitWarning, match="could not be fitted.*high regime"):
        found = brinar.compare(FRAME, models)
    assert list(found) == ["beta-nb + bvnb, l=8", "beta-nb + bvnb, l=8 #2", "binomial + poisson"]
    assert found.best.llf == brinar.Model(FRAME, l=8).fit().llf
    assert len(found.errors) == 1
    assert len(brinar.compare(FRAME["a"])) == 6
    with pytest.raises(brinar.ParameterError, match="different transitions"):
        brinar.compare(FRAME, [{}, {"exog": np.where(np.arange(120) == 9, np.nan, np.arange(120))}])


@pytest.mark.parametrize("steps", [1, 3])
def test_backtest_uses_only_the_past(steps):
    found = brinar.backtest(FRAME, start="2009-01", steps=steps, l=8, confidence=0.8)
    assert found.index.equals(FRAME.index[107 + steps :])
    for row, origin in enumerate(range(108, 121 - steps)):
        made, observed = brinar.Model(FRAME[:origin], l=8).fit().forecast(steps)[-1], FRAME.iloc[origin + steps - 1]
        assert_allclose(found.model["mean"][row], made.mean())
        assert_array_equal([found.model["lower"][row], found.model["upper"][row]], made.interval(0.8))
        pmf = made.marginal("b")
        assert found.model["log"][row, 1] == pytest.approx(-np.log(pmf[observed["b"]]))
        rps = ((np.cumsum(pmf) - (np.arange(len(pmf)) >= observed["b"])) ** 2).sum()
        assert found.model["rps"][row, 1] == pytest.approx(rps)
    assert_allclose(found.naive["mean"], FRAME[107:-steps] + 0.5)
    inside = (found.model["lower"] <= found.observed) & (found.observed <= found.model["upper"])
    assert_allclose(found.to_frame()["coverage"][::2], inside.mean(axis=0))


def test_the_naive_forecast_is_a_negative_binomial_around_the_last_count():
    found, counts = brinar.backtest(FRAME["b"], start=-1, refit=False), FRAME["b"].to_numpy()
    means = counts[:-2] + 0.5
    beta = ((counts[1:-1] - means) ** 2 - means).sum() / (means**2).sum()
    law = stats.nbinom(1 / beta, 1 / (1 + beta * (counts[-2] + 0.5)))
    assert found.naive["log"][0, 0] == pytest.approx(-law.logpmf(counts[-1]))
    assert (found.naive["lower"][0, 0], found.naive["upper"][0, 0]) == law.interval(0.95)


def test_a_true_model_beats_the_naive_forecast_and_covers():
    data = make_process("beta-nb", "bvnb", gamma=[[0.5], [0.5]])
    exog = np.random.default_rng(0).normal(size=500)
    found = brinar.backtest(data.simulate(500, rng=1, exog=exog), start=300, refit=100, exog=exog)
    assert (found.scores()["rps"] < found.scores("naive")["rps"]).all()
    assert (found.scores()["coverage"] > 0.92).all()


def test_backtest_reports_origins_that_fail():
    data = np.append(np.zeros(12, dtype=int), FRAME["a"][:20] + 1)
    with pytest.warns(brinar.FitWarning, match="at 3 of 22 origins.*all zero"):
        assert len(brinar.backtest(data, start=10, l=8).observed) == 19
    with pytest.raises(brinar.ParameterError, match="start must"):
        brinar.backtest(data, start=40)


def test_monte_carlo_is_the_same_for_any_number_of_jobs():
    one, two = (brinar.monte_carlo(A1, 60, 24, rng=3, n_jobs=n_jobs) for n_jobs in (1, 2))
    pd.testing.assert_frame_equal(one.to_frame(), two.to_frame(), check_exact=True)
    assert not one.to_frame().equals(brinar.monte_carlo(A1, 60, 24, rng=4).to_frame())


def test_monte_carlo_matches_the_independent_rerun():
    table = pd.read_csv(Path(__file__).parents[1] / "reference/monte_carlo_n100.csv").query("scenario == 'A3'")
    found = brinar.monte_carlo(brinar.Process(brinar.BetaNB((1.6, 3.2), 8), brinar.BVNB((2, 4), 1)), 100, 500, rng=0)
    for row in table.query("method == 'cml' or param != 'beta'").itertuples():
        ours = found.to_frame().loc[row.method, row.param]
        error = row.rerun_sd * np.sqrt(1 / 500 + 1 / 2000)
        assert ours["bias"] == pytest.approx(row.rerun_bias, abs=3.5 * error)
        assert ours["sd"] == pytest.approx(row.rerun_sd, abs=3.5 * error)


def test_failed_replications_are_counted_and_never_averaged(capsys):
    process = brinar.Process(brinar.Binomial(0.2), brinar.Poisson(0.04))
    with pytest.warns(brinar.FitWarning, match="replications failed.*all zero"):
        found = brinar.monte_carlo(process, 30, 100, rng=0, methods=["cml"], progress=True)
    assert "100/100" in capsys.readouterr().err
    estimates = found.estimates["cml"]
    assert found.failed["cml"] == np.isnan(estimates[:, 0]).sum() > 10
    assert_allclose(found.statistics("cml")["bias"], np.nanmean(estimates, axis=0) - [0.2, 0.04])
    assert_allclose(found.statistics("cml")["sd"], np.nanstd(estimates, axis=0, ddof=1))


def test_a_backtest_carries_an_estimated_threshold_to_later_origins():
    counts = brinar.Process(brinar.Binomial(0.5), brinar.Poisson(4)).simulate(80, rng=3)
    options = {"thinning": "binomial", "innovation": "poisson", "threshold": brinar.Threshold("max")}
    first = brinar.Model(counts[:-3], **options).fit()
    expected = [first.process.conditional_mean(last) for last in counts[-4:-1]]
    np.testing.assert_allclose(brinar.backtest(counts, -3, refit=False, **options).model["mean"], expected)
