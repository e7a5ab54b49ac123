"""Fits with a level, an exposure or several seasons, and all that follows from them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import brinar
import oracle
from strategies import make_process

TRUTH = make_process("beta-nb", "bvnb", (0.2, 0.3), (1, 2), 0.1, 30, delta=(0.6, 0.5), rho=(0.8, 0.6))
COUNTS = TRUTH.simulate(160, rng=3)
MONTHS = pd.period_range("2001-01", periods=163, freq="M")
FRAME = pd.DataFrame(COUNTS, MONTHS[:160], ["north", "south"])
PEOPLE = pd.DataFrame(np.outer(1 + np.arange(163) / 300, [2e6, 5e4]), MONTHS, ["north", "south"])


@pytest.fixture(scope="module")
def res():
    return brinar.Model(FRAME, l=30, season=12, level=True, exposure=PEOPLE).fit()


def named(res, kind):
    return np.array([value for name, value in zip(res.param_names, res.params, strict=True) if name.startswith(kind)])


def scales(res, rows):
    angles = 2 * np.pi * np.arange(rows) / 12
    waves = np.column_stack([np.sin(angles), np.cos(angles)])
    return PEOPLE.to_numpy()[:rows] * np.exp(waves @ named(res, "gamma").reshape(2, 2).T)


def test_the_parameters_are_recovered_and_covered():
    true, held = np.array([6, 9, 1, 2, 0.1, 0.6, 0.5, 0.8, 0.6]), []
    fits = [brinar.Model(counts, l=30, level=True).fit() for counts in TRUTH.simulate(600, 25, rng=1)]
    for fit in fits:
        lower, upper = fit.conf_int().T
        held.append((lower <= true) & (true <= upper))
    estimates = np.array([fit.params for fit in fits])
    assert all(fit.converged for fit in fits)
    assert (np.abs(np.median(estimates, axis=0) - true) < estimates.std(axis=0)).all()
    assert np.mean(held) > 0.9
    assert np.mean(held, axis=0).min() >= 0.8


@pytest.mark.parametrize(
    ("options", "fixed"),
    [
        ({"l": 30}, {}),
        ({}, {}),
        ({}, {"m1": 2}),
        ({}, {"m1": 2, "l": 9}),
        ({"thinning": "binomial", "innovation": "bp"}, {"rho1": 0.5}),
        ({"thinning": "modified-nb", "innovation": "poisson", "feedback": "log1p"}, {}),
    ],
)
def test_no_constrained_optimiser_climbs_higher(options, fixed):
    drifting = COUNTS + np.arange(160)[:, None] // [8, 20]
    model = brinar.Model(drifting, level=True, **options)
    fit, names = model.fit(fixed=fixed), model.param_names
    deltas = [names.index("delta1"), names.index("delta2")]

    def room(params):
        l = params[-1] if "l" in names else options.get("l", 1)
        return 1 - params[:2] / l - params[deltas]

    limits = {"r": (0, 0.995), "z": (None, None), "l": (2, 1e4)}
    bounds = [(fixed[name],) * 2 if name in fixed else limits.get(name[0], (0, None)) for name in names]
    constraint = {"type": "ineq", "fun": room}
    found = optimize.minimize(lambda p: min(-model.loglike(p), 1e9), fit.params, bounds=bounds, constraints=constraint)
    assert fit.converged
    assert room(fit.params).min() >= -1e-12
    assert fit.llf == pytest.approx(model.loglike(fit.params), abs=1e-8)
    assert fit.llf > -found.fun - 1e-4


def test_a_level_without_weight_has_no_memory_to_estimate():
    table = brinar.Model([2, 9] * 30, l=30, level=True).fit().to_frame()
    assert table.loc[["delta1", "rho1"], "status"].tolist() == ["on a bound", "unidentified"]
    assert table.loc["rho1", ["lower", "upper"]].tolist() == [0, 0.995]


def test_a_threshold_goes_with_a_level():
    plain = brinar.Model(COUNTS, l=30, level=True).fit()
    fit = brinar.Model(COUNTS, l=30, level=True, threshold=brinar.Threshold("sum", 17)).fit()
    assert fit.llf >= plain.llf - 1e-6
    assert fit.forecast(3, paths=500).simulated
    assert 0 < fit.threshold_test(2, rng=0).pvalue <= 1


def test_the_levels_follow_their_recursion(res):
    e = scales(res, 160)
    expected = [oracle.levels(COUNTS[:, j].tolist(), e[:, j], rho) for j, rho in enumerate(named(res, "rho"))]
    np.testing.assert_allclose(res.levels, np.array(expected, dtype=float).T, rtol=1e-11)
    added = e[1:] * (named(res, "mu") + named(res, "delta") * res.levels[:-1])
    np.testing.assert_allclose(res.fittedvalues, res.params[:2] / 30 * (COUNTS[:-1] + 1) + added)
    assert brinar.Model(COUNTS, l=30).fit().levels is None


def test_the_process_gives_the_fits_own_probabilities(res):
    angles = 2 * np.pi * np.arange(1, 160) / 12
    outside = {"exog": np.column_stack([np.sin(angles), np.cos(angles)]), "levels": res.levels[:-1]}
    logs = res.process.logpmf(COUNTS[1:], COUNTS[:-1], exposure=PEOPLE.to_numpy()[1:160], **outside)
    np.testing.assert_allclose(logs, res.model.loglikeobs(res.params), rtol=1e-10)
    with pytest.raises(brinar.DataError, match="needs exposure"):
        res.process.logpmf(COUNTS[1:], COUNTS[:-1], **outside)


def test_the_units_of_an_exposure_change_only_mu(res):
    small = brinar.Model(FRAME, l=30, season=12, level=True, exposure=PEOPLE / 1e6).fit()
    factors = np.where(np.char.startswith(res.param_names, "mu"), 1e6, 1)
    np.testing.assert_allclose(small.params, res.params * factors, rtol=1e-4)
    np.testing.assert_allclose(small.bse, res.bse * factors, rtol=1e-3)


def test_an_exposure_is_a_covariate_with_an_effect_of_one():
    days = MONTHS[:160].days_in_month.to_numpy()
    exposed = brinar.Model(COUNTS, l=30, exposure=days).fit()
    logged = brinar.Model(COUNTS, l=30, exog=np.log(days)).fit(fixed={"gamma1_1": 1, "gamma2_1": 1})
    np.testing.assert_allclose(exposed.params, logged.params[:5], rtol=1e-4)
    ahead = exposed.forecast(2, exposure=[31, 28])
    assert not ahead.simulated
    np.testing.assert_allclose(ahead.cdf(8), logged.forecast(2, exog=np.log([31, 28])).cdf(8), rtol=1e-4)


def test_an_exposure_is_matched_by_its_labels(res):
    last = PEOPLE.iloc[160]
    expected = res.forecast(1, exposure=last.to_numpy()).mean()
    for exposure in (PEOPLE, PEOPLE.iloc[::-1, ::-1], last[::-1], dict(last[::-1]), [last.tolist()]):
        np.testing.assert_array_equal(res.forecast(1, exposure=exposure).mean(), expected)
    for exposure in (last.tolist(), last, [last.tolist()] * 2):
        np.testing.assert_array_equal(res.forecast(2, exposure=exposure, paths=2).mean()[:1], expected)


@pytest.mark.parametrize(
    ("exposure", "cause"),
    [
        (None, "needs exposure"),
        ([[1, -2]], "above 0, but has -2"),
        ([[1, np.nan]], "must be finite"),
        (np.ones((3, 3)), "one for each of the 2 series"),
        (np.ones((2, 2)), "a row for each period"),
        (PEOPLE.rename(columns={"south": "east"}), "must have the columns"),
        ({"north": 5}, "must have the columns"),
        ({"rain": 5, "sun": 5}, "must have the columns"),
        (1e200, "from 1e-100 to 1e100"),
        (PEOPLE.iloc[:162], "no single row for 2014-07"),
        (["a", "b", "c"], "not text"),
    ],
)
def test_a_bad_exposure_is_named(res, exposure, cause):
    with pytest.raises(brinar.DataError, match=cause):
        res.forecast(3, exposure=exposure)


@pytest.mark.parametrize("rows", [15, 100])
def test_no_forecast_changes_when_later_rows_do(rows, tmp_path):
    fit, other = brinar.Model(COUNTS[:rows], l=30, level=True).fit(), COUNTS.copy()
    other[rows + 3 :] *= 3
    longer, changed = fit.append(COUNTS[rows:]), fit.append(other[rows:])
    changed.save(tmp_path / "fit.json")
    for each in (changed, brinar.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(changed))):
        np.testing.assert_array_equal(each.levels[:rows], fit.levels)
        np.testing.assert_array_equal(each.fittedvalues[: rows + 3], longer.fittedvalues[: rows + 3])
        assert each.model.loglikeobs(each.params)[: rows - 1].sum() == pytest.approx(fit.llf)
    np.testing.assert_allclose(fit.forecast(1).mean()[0], longer.fittedvalues[rows - 1])
    tests = [brinar.backtest(each[: rows + 8], rows, steps=2, l=30, level=True) for each in (COUNTS, other)]
    np.testing.assert_array_equal(tests[0].model["upper"][:4], tests[1].model["upper"][:4])
    np.testing.assert_array_equal(tests[0].model["log"][:2], tests[1].model["log"][:2])


def test_a_refit_starts_its_level_from_all_rows():
    again = brinar.Model(COUNTS[:15], l=30, level=True).fit().append(COUNTS[15:40]).append(COUNTS[40:], refit=True)
    assert again.llf == pytest.approx(brinar.Model(COUNTS, l=30, level=True).fit().llf)


def test_a_forecast_steps_across_incomplete_rows():
    fit = brinar.Model(COUNTS, l=30, level=True).fit()
    gapped = fit.append([[np.nan, 50]])
    with pytest.warns(brinar.FitWarning, match="ignores the counts of the last 1 rows"):
        np.testing.assert_allclose(gapped.forecast(1, paths=2).mean(), fit.forecast(2, paths=2).mean()[1:])
    assert gapped.levels[-1, 0] == fit.levels[-1, 0]
    expected = fit.process.conditional_mean([3, 4], levels=gapped.levels[-1])
    np.testing.assert_allclose(gapped.forecast(1, [3, 4]).mean()[0], expected)


def test_a_forecast_says_which_counts_it_ignores():
    gapped = brinar.Model(FRAME, l=30, level=True).fit().append([[np.nan, 50]] * 3)
    with pytest.warns(brinar.FitWarning, match="last 3 rows, in which 'north' is missing"):
        gapped.forecast(1, paths=2)


def test_the_checks_allow_for_an_exposure():
    people = np.repeat([200, 100], 60)
    fit = brinar.Model(np.random.default_rng(0).poisson(0.2 * people), exposure=people).fit()
    for coming in (200, 2000):
        checks = fit.checks(fit.forecast(4, exposure=coming))
        assert checks["Level"].outcome == checks["Stability"].outcome == "passed"


def test_the_diagnostics_of_the_true_model_pass():
    fit = brinar.Model(TRUTH.simulate(1500, rng=5), l=30, level=True).fit()
    np.testing.assert_allclose(fit.resid.std(axis=0), 1, atol=0.08)
    np.testing.assert_allclose(fit.pit(5), 1, atol=0.15)
    assert fit.diagnostics().ljung_box_pvalue.min() > 0.01
    assert "memory of the level of series2" in fit.summary()


def test_a_bootstrap_spreads_about_the_estimates():
    exposure = np.resize([1, 1.3, 0.8], 400)
    counts = TRUTH.simulate(400, exposure=exposure, rng=0)
    res = brinar.Model(counts, l=30, level=True, exposure=np.where(np.arange(400) == 9, np.nan, exposure)).fit()
    again = res.bootstrap(30, rng=0)
    assert again.failed == 0
    assert (np.abs(np.median(again.params, axis=0) - res.params) < again.bse).all()


def test_a_count_that_no_path_reached_has_a_finite_score():
    fixed = {"alpha1": 0, "mu1": 1, "delta1": 0.5, "rho1": 0}
    options = {"thinning": "binomial", "innovation": "poisson", "level": True, "fixed": fixed}
    tested = brinar.backtest([1, 3, 2, 4, 1, 2, 2, 9], 6, steps=2, **options)
    counts = np.arange(60)
    expected = stats.poisson(2).pmf(counts) @ stats.poisson(1 + 0.5 * counts).pmf(9)
    assert tested.model["log"][0, 0] == pytest.approx(-np.log(expected), abs=0.05)


@pytest.mark.parametrize(("amplitude", "growth"), [(1, "1.23"), (2, "2.37")])
def test_growth_from_a_strong_season_is_said(amplitude, growth):
    fixed = {"alpha1": 0.5, "gamma1_1": amplitude, "gamma1_2": 0, "delta1": 0.5, "rho1": 0.8}
    with pytest.warns(brinar.FitWarning, match="will grow without end"):
        fit = brinar.Model(COUNTS[:, 0], "binomial", season=12, level=True).fit(fixed=fixed)
    assert any(f"multiply its mean by {growth} every 12 periods" in said for said in fit.warnings)


def test_several_seasons_share_no_frequency():
    model = brinar.Model(np.arange(400) % 7, season={24: 2, 168: 7})
    periods = [24, 12, 168, 84, 56, 42, 33.6, 28]
    assert model.covariate_names == [f"{wave}(2 pi t/{period:g})" for period in periods for wave in ("sin", "cos")]
    angles = 2 * np.pi * np.arange(400)[:, None] / np.repeat(periods, 2)
    by_hand = brinar.Model(np.arange(400) % 7, exog=np.where(np.arange(16) % 2, np.cos(angles), np.sin(angles)))
    params = [1, 2, 0.3, *np.linspace(-0.2, 0.2, 16), 9]
    assert model.loglike(params) == pytest.approx(by_hand.loglike(params))
    assert brinar.Model(COUNTS, season=[12, 2]).param_names == brinar.Model(COUNTS, season={12: 2}).param_names


def test_a_level_held_at_no_weight_costs_no_parameters():
    held = brinar.Model(COUNTS, l=30, level=True).fit(fixed={"delta1": 0, "delta2": 0})
    assert held.df_model == 5
    assert held.aic == pytest.approx(brinar.Model(COUNTS, l=30).fit().aic)
