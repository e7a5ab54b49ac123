"""`auto` on series whose true law is known."""

import numpy as np
import pandas as pd
import pytest

import brinar
from strategies import count_law

PATHS = 4000
WEEK = np.array([1.2, 1, 1, 1, 1.3, 0.7, 0.6])


def waves(rows, period):
    return np.sin(2 * np.pi * np.arange(rows) / period)


def months(rows):
    return pd.period_range("2015-01", periods=rows, freq="M")


def fitted(index, means, steps, **options):
    """To Poisson counts around all but the last means."""
    counts = np.random.default_rng(0).poisson(np.asarray(means, dtype=float)[:-steps])
    return brinar.auto(pd.Series(counts, index[:-steps], name="n"), **options)


def coming(res, steps, **options):
    return res.forecast(steps, paths=PATHS, **options).mean()[:, 0]


def assert_follows(res, means, share):
    """Within this share of each mean, or within one count."""
    np.testing.assert_allclose(coming(res, len(means)), means, rtol=share, atol=1)


def test_a_peak_in_one_month_comes_back():
    means = np.where(months(120).month == 12, 150, 20)
    assert_follows(fitted(months(120), means, 12), means[-12:], 0.15)


def test_three_years_of_months_show_a_season():
    means = 60 * np.exp(0.7 * waves(48, 12))
    assert_follows(fitted(months(48), means, 12), means[-12:], 0.2)


def test_a_season_may_fall_to_zero():
    means = np.where(months(72).month.isin([6, 7, 8]), 50, 0)
    res = fitted(months(72), means, 12)
    # Rare draws of the parameters give the default forecast a tail too heavy for any simulated mean to settle.
    for found in (coming(res, 12, estimation_error=False), res.forecast(12, paths=PATHS).median()[:, 0]):
        np.testing.assert_allclose(found, means[-12:], rtol=0.2, atol=1)
    assert (res.forecast(1, paths=PATHS)[0].marginal(0) > 0).all()


def test_one_visitor_on_a_closed_day_changes_little():
    days = pd.date_range("2024-01-01", periods=189)
    means = 50 * WEEK[days.day_of_week] * (days.day_of_week < 6)
    res = fitted(days, means, 8).append([2])
    assert_follows(res, means[-7:], 0.2)


def test_a_season_that_changes_is_taken_as_it_is_now():
    days = pd.date_range("2020-01-06", periods=1007)
    means = 200 * np.where(days.day_of_week > 4, np.linspace(1, 0.4, len(days)), 1)
    assert_follows(fitted(days, means, 7), means[-7:], 0.2)


@pytest.mark.parametrize(
    ("is_special", "factor", "kind"),
    [
        (lambda days: days.day == 1, 3, "1"),
        (lambda days: days.is_month_end, 2, "last of the month"),
        (lambda days: days.strftime("%m-%d") == "12-25", 0.1, "25 December"),
    ],
)
def test_calendar_days_are_found(is_special, factor, kind):
    days = pd.date_range("2020-01-01", "2024-01-03")
    means = 60 * WEEK[days.day_of_week] * np.where(is_special(days), factor, 1)
    res = fitted(days, means, 14)
    assert_follows(res, means[-14:], 0.25)
    assert "calendar days" in res.selection.rows[0].model
    assert kind in res.selection.rows[0].why or "first of the month" in res.selection.rows[0].why


def test_a_holiday_that_moves_needs_its_country():
    days = pd.date_range("2020-01-01", "2024-04-03")
    easter_mondays = pd.to_datetime(["2020-04-13", "2021-04-05", "2022-04-18", "2023-04-10", "2024-04-01"])
    means = np.where(days.isin(easter_mondays), 20, 100)
    assert_follows(fitted(days, means, 7, holidays="DE"), means[-7:], 0.3)
    assert_follows(fitted(days, means, 7, holidays=list(easter_mondays)), means[-7:], 0.3)
    assert coming(fitted(days, means, 7), 7).min() > 80


@pytest.mark.parametrize("means", [50 + 4 * np.arange(84), 500 * np.exp(-0.015 * np.arange(84))])
def test_a_steady_change_is_followed_but_fades(means):
    res = fitted(months(84), means, 12)
    assert_follows(res, means[-12:], 0.08)
    assert ("a rise" if means[1] > means[0] else "a fall") in res.selection.rows[0].model
    far = res.forecast(600, paths=100, estimation_error=False).mean()[:, 0]
    assert 0.2 < far[-1] / means[71] < 3


def test_a_level_that_wanders_does_not_creep_upward():
    rng = np.random.default_rng(0)
    counts = rng.poisson(40 * np.exp(rng.normal(0, 0.05, (120, 30)).cumsum(axis=0)))
    means = brinar.auto(counts).forecast(24, paths=500).mean()
    assert np.median(means[-1] / means[0]) == pytest.approx(1, abs=0.05)


def test_a_forecast_follows_a_change_of_level():
    counts = np.random.default_rng(0).poisson(np.repeat([60, 12], [120, 30]))
    np.testing.assert_allclose(coming(brinar.auto(counts), 12), 12, atol=4)


@pytest.mark.parametrize(("rows", "factor"), [(slice(27, 31), 0.1), (slice(40, 41), 10)])
def test_an_old_shock_is_set_aside_and_named(rows, factor):
    means = np.full(96, 200.0)
    means[rows] *= factor
    res = fitted(months(96), means, 12)
    assert res.selection.rows[0].set_aside == tuple(months(96)[rows].astype(str))
    assert str(months(96)[rows][0]) in res.selection.rows[0].why
    assert res.forecast(12, paths=PATHS).std().max() < 1.4 * np.sqrt(200)
    assert np.array_equal(res.model.data[rows, 0] > 1000, means[rows] > 1000)


@pytest.mark.parametrize("shocks", [[83], np.arange(5, 84, 9)])
def test_a_shock_that_is_recent_or_recurs_is_kept(shocks):
    means = np.full(85, 20.0)
    means[shocks] = 150
    assert fitted(months(85), means, 1).selection.rows[0].set_aside == ()


def test_counts_that_mostly_stay_get_the_binomial_thinning():
    beds = brinar.Process(brinar.Binomial(0.9), brinar.Poisson(5)).simulate(300, rng=0)
    res = brinar.auto(beds)
    assert res.model.thinning == "binomial"
    assert res.forecast(1, paths=PATHS).var()[0, 0] == pytest.approx(0.09 * beds[-1, 0] + 5, rel=0.3)
    assert brinar.auto(count_law(50, 0.1).rvs(300, random_state=0)).model.thinning == "beta-nb"


def test_noise_seldom_gets_a_pattern_and_no_warning():
    noise = count_law(5, 0.2).rvs((150, 30), random_state=0)
    res = brinar.auto(noise, season=12)
    assert [row.model for row in res.selection.rows].count("a steady level") >= 21
    assert res.warnings == res.at_bound == []
    assert np.abs(res.forecast(12, paths=PATHS).mean() - 5).mean() < 0.35


def test_short_series_are_covered_since_their_estimates_are_in_doubt():
    law = count_law(30, 0.05)
    lower, upper = brinar.auto(law.rvs((12, 100), random_state=0)).forecast(1, paths=PATHS).interval(0.9)
    assert np.mean(law.cdf(upper) - law.cdf(lower - 1)) >= 0.88


@pytest.mark.parametrize(
    ("index", "periods"),
    [
        (pd.period_range("2000Q1", periods=80, freq="Q"), [4]),
        (pd.date_range("2000-01-01", periods=80, freq="MS"), [12]),
        (pd.date_range("2000-01-01", periods=80, freq="2MS"), [6]),
        (pd.date_range("2000-01-03", periods=200, freq="7D"), [52.1786]),
        ([f"{2001 + week // 13}-{week % 13 + 1:02}" for week in range(80)], [13]),
        (pd.date_range("2000-01-01", periods=800), [7, 365.25]),
        (pd.bdate_range("2000-01-03", periods=200), [5]),
        (pd.period_range("2000-01-01", periods=700, freq="h"), [24, 168]),
        (pd.date_range("2000-01-01", periods=300, freq="6h"), [4, 28]),
        (pd.period_range("1900", periods=80, freq="Y"), []),
    ],
)
def test_the_periods_come_from_the_calendar(index, periods):
    logs = sum((0.6 * waves(len(index), period) for period in periods), np.zeros(len(index)))
    res = brinar.auto(pd.Series(np.random.default_rng(1).poisson(10 * np.exp(logs)), index, name="cases"))
    assert res.selection.rows[0].periods == pytest.approx(periods, rel=1e-5)


def test_a_season_is_tried_only_where_one_is_known():
    counts = pd.Series(np.random.default_rng(0).poisson(10 * np.exp(waves(120, 12))), months(120))
    assert brinar.auto(counts.to_numpy()).selection.rows[0].periods == ()
    assert brinar.auto(counts, season=None).selection.rows[0].periods == ()
    assert brinar.auto(counts.to_numpy(), season=[5, 12]).selection.rows[0].periods == (12,)


def test_growth_is_not_extrapolated_without_end():
    counts = np.random.default_rng(0).poisson(2 * np.exp(np.arange(100) / 20))
    with pytest.warns(brinar.FitWarning, match="explodes far beyond the data.*slope"):
        means = coming(brinar.auto(counts, season=12), 60)
    assert means[-1] < 2 * np.exp(159 / 20)


def test_one_series_gaps_cost_the_others_nothing():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.poisson(np.repeat([[15, 9], [35, 9]], [98, 2], axis=0)), months(100), ["north", "south"])
    ragged = data.assign(south=data["south"].mask((rng.random(100) < 0.3) | (np.arange(100) > 97)))
    together, alone = (coming(brinar.auto(each), 3) for each in (ragged, data["north"]))
    np.testing.assert_allclose(together, alone, rtol=0.05)


@pytest.mark.parametrize(
    ("counts", "cause", "least", "most"),
    [
        ([0] * 30, "no count above zero", 0, 0.3),
        ([np.nan] * 30, "no counts at all", 0, 2),
        ([np.nan] * 25 + [4, 6, 5, 7, 3], "fewer than 10 rows", 3.5, 7),
        ([np.nan] * 29 + [5], "fewer than 10 rows", 3, 9),
        ([5, 4, 6] * 5 + [np.nan] * 15, "no count for the last rows", 3.5, 7),
    ],
)
def test_no_series_is_left_out(counts, cause, least, most):
    data = pd.DataFrame({"odd": counts, "usual": np.random.default_rng(0).poisson(9, 30)}, months(30))
    with pytest.warns(brinar.FitWarning, match=f"^'odd' has {cause}") as caught:
        forecast = brinar.auto(data).forecast(2, paths=PATHS)
    assert len(caught) == 1 and forecast.names == ("odd", "usual")
    assert least < forecast.mean()[0, 0] < most and forecast.sf(2 * int(least))[0, 0] > 1e-3


def test_no_count_is_impossible_after_a_run_of_zeros_or_after_a_refit():
    counts = np.append(np.random.default_rng(0).poisson(30, 36), np.zeros(60))
    for res in (brinar.auto(counts), brinar.auto(counts[:40]).append(counts[40:], refit=True)):
        assert 1e-3 < res.forecast(1, paths=PATHS).sf(0)[0, 0] < 0.1


def test_each_series_has_its_own_covariates():
    rng, weeks = np.random.default_rng(0), pd.date_range("2023-01-02", periods=102, freq="7D")
    table = pd.DataFrame({"unique_id": np.repeat(["jam", "tea"], 102), "ds": np.tile(weeks, 2)})
    table["promo"] = (rng.random(204) < 0.2).astype(float)
    table.loc[[100, 101, 202, 203], "promo"] = [1, 0, 0, 1]
    table["y"] = rng.poisson(20 * np.where(table["unique_id"] == "tea", 3, 1) ** table["promo"])
    is_past = table["ds"] < weeks[100]
    res = brinar.auto(table[is_past], exog="promo")
    means = res.forecast(2, exog=table[~is_past].drop(columns="y"), paths=PATHS).mean()
    np.testing.assert_allclose(means, [[20, 20], [20, 60]], rtol=0.15)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: brinar.auto([1, 2] * 20, season="monthly"), "the periods to try"),
        (lambda: brinar.auto([1, 2] * 20, season=(12, 2)), "the periods to try"),
        (lambda: brinar.auto([1, 2] * 20, season={12: 2}), "chooses the harmonics itself"),
        (lambda: brinar.auto([1, 2] * 20, holidays="US"), "needs rows with dates"),
        (lambda: brinar.backtest([1, 2] * 20, auto=True, trend=True), "leave out trend"),
        (lambda: brinar.fit_many({"a": [1, 2] * 20}, auto=True, method="cls"), "leave out method"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize("seed", range(5))
def test_a_lockdown_is_set_aside_though_it_spoils_a_noisy_season(seed):
    rng, means = np.random.default_rng(seed), 80 * np.exp(0.4 * waves(72, 12))
    counts = rng.poisson(means * rng.gamma(100, 0.01, 72))
    counts[27:33] = 0
    res = brinar.auto(pd.Series(counts, months(72)))
    assert res.selection.rows[0].set_aside == tuple(months(72)[27:33].astype(str))
