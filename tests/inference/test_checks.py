import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import brinar
from brinar.inference.checks.residuals import _explained
from brinar.terms.covariates import Covariates

POISSON = {"thinning": "binomial", "innovation": "poisson"}
TIME = np.arange(240)
ALWAYS = ["Season", "Trend", "Other patterns", "Spread", "Estimates"]
DRIFTING = np.exp(1 + TIME / 100)


def wave(period, time=TIME):
    return np.sin(2 * np.pi * time / period)


def poisson(means, freq="M"):
    counts = np.random.default_rng(0).poisson(means)
    return pd.DataFrame(counts, pd.period_range("2000-01", periods=len(counts), freq=freq))


def independent(data, **options):
    return brinar.Model(data, **POISSON, **options).fit(fixed={"alpha1": 0})


def test_a_right_model_passes_and_checks_without_their_input_are_skipped():
    data = brinar.Process(brinar.BetaNB((1, 2), 6), brinar.BVNB((2, 3), 0.3)).simulate(150, rng=0)
    fit = brinar.Model(data).fit()
    assert [check.name for check in fit.checks()] == ALWAYS
    checks = fit.checks(fit.forecast(3), brinar.backtest(data, refit=False))
    assert [check.name for check in checks] == [*ALWAYS, "Level", "Stability", "Ranges", "Accuracy"]
    assert {(check.outcome, check.advice) for check in checks} == {("passed", "")} and checks.outcome == "passed"
    assert checks["Trend"] is checks[1] and "Ranges" in checks and len(checks) == 9
    assert str(checks).splitlines()[0].split() == ["name", "outcome", "words", "advice"]
    assert checks.to_frame().loc["Spread", "outcome"] == "passed"


def test_wrong_inputs_are_named():
    fit = independent(poisson(np.full(40, 3)))
    other = independent(poisson(np.full(40, 3)).add_prefix("other"))
    for arguments, cause in [
        ((12,), "forecast must"),
        ((None, True), "backtest must"),
        ((other.forecast(1),), "other"),
    ]:
        with pytest.raises(brinar.ParameterError, match=cause):
            fit.checks(*arguments)


def test_what_the_data_does_not_allow_is_not_checked():
    checks = brinar.Model([3, 1, 4, 1, 5, 9, 2, 6, 5, 3]).fit().checks()
    assert [check.outcome for check in checks] == ["not checked"] * 4 + ["failed"]
    with pytest.warns(brinar.FitWarning, match="outside the domain: alpha1"):
        outside_the_domain = brinar.Model([0, 9] * 30, **POISSON).fit("cls")
    assert "outside the domain" in outside_the_domain.checks()["Trend"].words


def test_the_f_test_is_that_of_a_regression():
    residuals = np.random.default_rng(0).normal(TIME / 600)
    residuals[[5, 90]] = np.nan
    known = ~np.isnan(residuals)
    line = stats.linregress(TIME[known], residuals[known])
    assert _explained(residuals, Covariates(trend=True)) == pytest.approx((line.pvalue, line.rvalue**2))


def test_memory_is_found_where_statsmodels_finds_it():
    verdicts = set()
    for seed in range(12):
        fit = independent(brinar.Process(brinar.Binomial(0.25), brinar.Poisson(3)).simulate(200, rng=seed))
        verdicts.add((fit.checks()["Other patterns"].outcome != "passed", fit.diagnostics().ljung_box_pvalue[0] < 0.01))
    assert verdicts == {(True, True), (False, False)}


@pytest.mark.parametrize(
    ("season", "flags"),
    [(None, "--season 7"), (7, "--season 365.25"), ({7: 1, 365: 1}, "--season 7:2"), ({7: 2, 365: 1}, "")],
)
def test_each_season_of_daily_data_is_found_in_turn(season, flags):
    days = np.arange(900)
    data = poisson(9 * np.exp(0.5 * wave(7, days) + 0.15 * wave(3.5, days) + 0.4 * wave(365, days)), "D")
    assert independent(data, season=season).checks()["Season"].flags == flags


def test_a_season_fixed_at_zero_for_one_series_is_missing_for_it():
    data = poisson(8 * np.exp(np.column_stack([0.6 * wave(12), 0.6 * wave(12)])))
    held = dict.fromkeys(["alpha1", "alpha2", "gamma2_1", "gamma2_2", "gamma2_3", "gamma2_4"], 0)
    check = (
        brinar.Model(data.set_axis(["a", "b"], axis=1), **POISSON, season=(12, 2)).fit(fixed=held).checks()["Season"]
    )
    assert (check.outcome, check.flags) == ("failed", "--season 12") and check.words.endswith("in 'b'.")


def test_advice_for_auto_holds_only_flags_that_auto_takes():
    # Undated, so auto tries no season; and steadier than any of its laws.
    counts = np.round(20 + 10 * wave(12)).astype(int)
    checks = brinar.auto(np.column_stack([counts, np.full(240, 5) + TIME % 2])).checks()
    assert checks["Season"].flags == "--auto --season 12" and checks["Spread"].outcome == "failed"
    flags = {word for check in checks for word in check.advice.split() if word.startswith("--")}
    assert flags <= {"--auto", "--season", "--exog", "--columns", "--since"}


def test_drift_gets_a_level_and_never_a_trend():
    data = poisson(DRIFTING)
    assert brinar.Model(data).fit().checks()["Other patterns"].flags == "--auto"
    check = independent(data).checks()["Trend"]
    assert (check.outcome, check.flags) == ("failed", "--level")
    no_use = brinar.Model(data, **POISSON, level=True).fit(fixed={"alpha1": 0, "delta1": 0.1, "rho1": 0.5})
    assert no_use.checks()["Trend"].flags == "--since PERIOD"


def test_a_level_with_no_stationary_law_is_an_ordinary_fit():
    held = {"alpha1": 0.25, "delta1": 0.75, "rho1": 0.8, "mu1": 0.05}
    process = brinar.Process(brinar.Binomial(0.25), brinar.Poisson(0.05), delta=0.75, rho=0.8)
    counts = process.simulate(200, start=[30], levels=[30], rng=0)
    fit = brinar.Model(counts, **POISSON, level=True).fit(fixed=held)
    assert fit.checks(fit.forecast(6, paths=200)).outcome == "passed"


@pytest.mark.parametrize("scale", [20, 20_000])
def test_ranges_that_are_too_narrow_are_found(scale):
    check = independent(poisson(scale * np.random.default_rng(1).gamma(2, 0.5, 60))).checks()["Spread"]
    assert (check.outcome, check.flags) == ("failed", "--innovation negbin") and "too narrow" in check.words


def test_a_late_change_of_level_fails_the_forecast_and_the_backtest():
    data = poisson(np.where(TIME < 204, 5, 30))
    fit = independent(data)
    checks = fit.checks(fit.forecast(4), brinar.backtest(data, -36, refit=False, **POISSON))
    assert {checks[name].outcome for name in ("Level", "Ranges", "Accuracy")} == {"failed"}
    assert "--level" in checks["Level"].advice and checks["Level"].flags == "--since 2017-01"


def test_a_seasonal_peak_is_not_a_return_to_an_old_level():
    data = poisson(np.where(TIME < 120, 60, 10) * np.exp(0.9 * wave(12)))
    fit = brinar.Model(data, **POISSON, season=12, level=True).fit()
    assert fit.checks(fit.forecast(4, paths=200))["Level"].outcome == "passed"


def test_a_forecast_that_runs_away_fails():
    fit = independent(poisson(DRIFTING), trend=True)
    with pytest.warns(brinar.FitWarning, match="explodes far beyond the data"):
        assert fit.checks(fit.forecast(200))["Stability"].outcome == "failed"


def test_the_checks_need_no_extra():
    script = """
import sys
sys.modules.update(dict.fromkeys(["pandas", "statsmodels", "matplotlib", "scipy.stats", "brinar.app"]))
import brinar
res = brinar.Model(brinar.Process(brinar.Binomial(0.5), brinar.Poisson(3)).simulate(150, rng=0), "binomial").fit()
print(res.checks(res.forecast(2)).outcome)
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "passed\n"


@pytest.mark.parametrize(
    ("freq", "is_spike", "when"),
    [
        ("M", lambda index: index.month == 12, "every 12 periods, most lately in 2019-12"),
        ("D", lambda index: index.day == 1, "the month"),
    ],
)
def test_a_calendar_spike_that_is_ignored_fails_and_auto_mends_it(freq, is_spike, when):
    data = poisson(np.where(is_spike(pd.period_range("2000-01", periods=240, freq=freq)), 120, 20), freq)
    check = brinar.Model(data).fit().checks()["Season"]
    assert (check.outcome, check.flags) == ("failed", "--auto") and when in check.words
    assert brinar.auto(data).checks()["Season"].outcome == "passed"
