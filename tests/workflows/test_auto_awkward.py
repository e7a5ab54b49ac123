"""`auto` on series that break a smooth story: lumps, launches, plateaus, slips and changes of the clocks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import brinar
from brinar.app.cli import main

SEEDS = range(4)


def dated(counts, freq="M"):
    return pd.DataFrame(counts, pd.period_range("2015-01", periods=len(counts), freq=freq).rename("period"))


def drawn(means, seed=0):
    return np.random.default_rng(seed).poisson(means)


@pytest.mark.parametrize("seed", SEEDS)
def test_rare_large_orders_keep_their_mean(seed):
    orders = (np.random.default_rng(seed).random(150) < 0.1) * drawn(np.full(150, 100))
    assert_allclose(brinar.auto(orders).forecast(4, paths=4000).mean(), orders.mean(), rtol=0.6)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_promotion_seen_once_counts_once(seed):
    promotion = (np.arange(100) == 55).astype(float)
    counts = drawn(10 * 5**promotion, seed)
    forecast = brinar.auto(dated(counts, "W"), exog=promotion).forecast(1, exog=[1], paths=4000)
    assert_allclose(forecast.mean(), counts[55], rtol=0.3)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_zeros_before_a_launch_are_no_season(seed):
    res = brinar.auto(dated(drawn(np.where(np.arange(80) < 60, 0, 50), seed), "W"))
    assert len(res.selection.rows[0].set_aside) == 60
    assert_allclose(res.forecast(16, paths=2000).mean(), 50, rtol=0.15)


def test_a_rise_that_has_ended_is_not_carried_on():
    fits = [brinar.auto(dated(drawn(np.minimum(10 + 10 * np.arange(32), 200), seed))) for seed in range(9)]
    assert_allclose(np.median([res.forecast(12, paths=1000).mean()[-1] for res in fits]), 200, rtol=0.12)


def test_a_slip_is_over_once_the_next_count_is_usual():
    counts = drawn(np.full(60, 20))
    counts[-2] = 2000
    res = brinar.auto(dated(counts))
    assert res.selection.rows[0].set_aside == ("2019-11",)
    assert_allclose(res.forecast(6, paths=2000).mean(), 20, rtol=0.15)


@pytest.mark.parametrize(("mean", "last", "series"), [(20, 2000, 1), (500, 40, 1), (3, 0, 40)])
@pytest.mark.filterwarnings("ignore:the forecast of .* explodes")
def test_an_odd_last_row_is_named_and_the_advice_mends_it(mean, last, series, tmp_path, capsys):
    data = dated(drawn(np.full((60, series), mean))).add_prefix("shop ")
    data.iloc[-1] = last
    with pytest.warns(brinar.FitWarning, match="the last row of .* is far from .* --leave-out 2019-12 2019-12"):
        brinar.auto(data).forecast(1, paths=500)
    data.to_csv(tmp_path / "in.csv")
    flags = ["--auto", "--leave-out", "2019-12", "2019-12", "--steps", "1", "-o", str(tmp_path / "out.csv")]
    assert main(["forecast", str(tmp_path / "in.csv"), *flags]) == 0
    assert "is far from" not in capsys.readouterr().err
    assert_allclose(pd.read_csv(tmp_path / "out.csv")["mean"].mean(), mean, rtol=0.1)


@pytest.mark.parametrize("last_day", ["2023-03-25", "2023-04-20"])
def test_a_daily_peak_follows_the_local_clock(last_day):
    hours = pd.date_range("2023-03-01", f"{last_day} 23:00", freq="h", tz="Europe/Berlin")
    forecast = brinar.auto(pd.Series(drawn(np.where(hours.hour == 8, 100, 5)), hours)).forecast(12, paths=500)
    assert_allclose(forecast.mean()[:, 0], np.where(forecast.index.hour == 8, 100, 5), rtol=0.35)


def test_a_constant_series_has_no_slope():
    assert brinar.auto(dated(np.full(60, 7))).selection.rows[0].model == "a steady level"


def test_dead_and_empty_series_are_named_for_what_they_are():
    counts = drawn(np.where(np.arange(60) % 12 == 11, 40, 20)[:, None].repeat(5, axis=1)).astype(float)
    counts[:, 0] = 0
    with pytest.warns(brinar.FitWarning, match="'0' has no count above zero"):
        checks = brinar.auto(dated(counts)).checks()
    assert [check.name for check in checks if check.outcome != "passed"] == ["Estimates"]
    assert checks.outcome == "doubtful"
    counts[:, 0] = np.nan
    with pytest.warns(brinar.FitWarning, match="'0' has no counts at all"):
        brinar.auto(dated(counts))


@pytest.mark.parametrize("series", [1, 2])
def test_what_needs_a_process_without_a_level_holds_that_level(series):
    res, truth = brinar.auto(drawn(np.full((400, series), 6))), stats.poisson(6)
    process, usual = res.process, [6] * series
    assert_allclose(process.logpmf(usual, usual), series * truth.logpmf(6), atol=0.2)
    assert_allclose(process.forecast(2, usual, paths=500).mean(), 6, rtol=0.1)
    for call, expected in [
        (process.mean, 6),
        (lambda: process.stationary().cdf(6), truth.cdf(6)),
        (lambda: process.transition_matrix(25)[[0]].sum(), 1),
        (lambda: res.variances().innovation, 6),
        (lambda: res.pmf_interval(6, 3, series=0)[0], truth.pmf(6)),
        (lambda: res.pmf_interval(usual, 2)[0], truth.pmf(6) ** series),
    ]:
        with pytest.warns(brinar.FitWarning, match="the level is held at its last value"):
            assert_allclose(call(), expected, rtol=0.15)
    with pytest.warns(brinar.SimulationWarning, match="paths lie beyond this quantile"):
        far = res.forecast(1).ppf(1 - 1e-6)
    # The thinning's tail is heavier than a Poisson one, and so many rows cannot rule that out.
    assert (far >= truth.ppf(1 - 1e-5)).all() and (far < 10 * truth.mean()).all()


@pytest.mark.parametrize(("week", "mean", "rows"), [(47, 400, 200), (32, 0, 236), (52, 10, 256)])
def test_a_week_that_stands_out_every_year_is_learnt(week, mean, rows):
    weeks = pd.date_range("2018-01-01", periods=rows + 8, freq="W-MON")
    means = np.where(weeks.isocalendar().week == week, mean, 80)
    res = brinar.auto(pd.Series(drawn(means), weeks)[:rows])
    assert mean in means[rows:] and not res.selection.rows[0].set_aside
    assert_allclose(res.forecast(8, paths=1000).mean()[:, 0], means[rows:], rtol=0.15, atol=5)


def test_the_first_monday_of_the_month_is_learnt():
    days = pd.date_range("2018-01-01", periods=740)
    means = np.where((days.day <= 7) & (days.day_of_week == 0), 120, 40)
    forecast = brinar.auto(pd.Series(drawn(means), days)[:730]).forecast(10, paths=1000)
    assert_allclose(forecast.mean()[:, 0], means[730:], rtol=0.12)


@pytest.mark.parametrize(("freq", "rows", "last", "mean"), [("D", 1286, "2020-07-19", 0), ("MS", 84, "2021-05-01", 16)])
def test_a_long_closure_is_set_aside_and_is_no_season(freq, rows, last, mean):
    dates = pd.date_range("2018-01-01", periods=rows, freq=freq)
    closed = (dates >= "2020-03-20") & (dates <= last)
    res = brinar.auto(pd.Series(drawn(np.where(closed, mean, 80)), dates))
    assert len(res.selection.rows[0].set_aside) == pytest.approx(closed.sum(), abs=1)
    assert_allclose(res.forecast(12, paths=1000).mean(), 80, rtol=0.1)


def test_one_large_series_that_shuts_does_not_take_the_others_with_it():
    level = 40 * np.exp(np.random.default_rng(0).normal(0, 0.05, 120).cumsum())
    counts = drawn(np.outer(level, [1, 1, 1, 1, 1, 10]))
    counts[-3:, 5] = 0
    assert_allclose(brinar.auto(counts).forecast(12, paths=1000).mean()[-1, :5].mean(), level[-1], rtol=0.25)
