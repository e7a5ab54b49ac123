"""`auto` on series whose true form is known."""

import numpy as np
import pandas as pd
import pytest

import brinar
from strategies import count_law


def waves(rows, period):
    return np.sin(2 * np.pi * np.arange(rows) / period)


def drifting(rng, rows, mean=20):
    return mean * np.exp(np.cumsum(rng.normal(0, 0.06, rows)))


def chosen(res):
    return {row.series: row.model for row in res.selection.rows if row.chosen}


@pytest.fixture(scope="module")
def mixed():
    rng, rows = np.random.default_rng(0), 240
    means = {"flat": np.full(rows, 8), "drifting": drifting(rng, rows), "seasonal": 10 * np.exp(waves(rows, 12))}
    frame = pd.DataFrame({name: rng.poisson(mean) for name, mean in means.items()})
    return frame.set_axis(pd.period_range("2000-01", periods=rows, freq="M"))


def test_each_series_gets_its_own_terms(mixed):
    res = brinar.auto(mixed[:-12])
    assert chosen(res) == {
        "flat": "no level and no season",
        "drifting": "a level and no season",
        "seasonal": "no level and season 12 with 1 harmonic",
        "all series": "independent innovations (negbin)",
    }
    held = ["gamma1_1", "gamma1_2", "gamma2_1", "gamma2_2", "delta1", "delta3", "rho1", "rho3"]
    for each in (res, res.append(mixed[-12:], refit=True)):
        table = each.to_frame()
        assert list(table.index[table["status"] == "fixed"]) == held
        assert (table.loc[held, "estimate"] == 0).all()
        assert table.loc["gamma3_1", "estimate"] == pytest.approx(1, abs=0.15)
        assert "Chosen: a level and no season (drifting)" in each.summary()
    model = brinar.Model(mixed[:-12], innovation="negbin", season=12, level=True)
    assert res.llf == pytest.approx(model.fit(fixed=dict.fromkeys(held, 0)).llf, abs=0.05)
    assert res.selection.to_frame()["why"].str.len().min() > 10


def test_noise_seldom_gets_a_term():
    noise = count_law(5, 0.2).rvs((150, 40), random_state=0)
    models = list(chosen(brinar.auto(noise, season=12)).values())
    assert models.count("no level and no season") >= 32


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
    assert [name for name in res.model.covariate_names if "sin" in name] == [f"sin(2 pi t/{p:g})" for p in periods]


def test_a_season_is_tried_only_where_one_is_known(mixed):
    assert not brinar.auto(mixed["seasonal"].to_numpy()).model.covariate_names
    assert not brinar.auto(mixed["seasonal"], season=None).model.covariate_names
    assert brinar.auto(mixed["seasonal"].to_numpy(), season=[5, 12]).model.covariate_names[0] == "sin(2 pi t/12)"


@pytest.mark.parametrize("counts", [[3, 9, 5, 12, 20, 17, 25, 31, 28, 40, 38, 50, 61, 55], np.eye(1, 200, 150)[0] * 4])
def test_short_and_sparse_series_keep_the_simplest_model(counts):
    res = brinar.auto(counts, season=4)
    assert res.param_names == ["m1", "mu1", "beta1", "l"]
    assert "not tried" in repr(res.selection)


def test_growth_is_not_extrapolated():
    counts = np.random.default_rng(0).poisson(2 * np.exp(np.arange(100) / 20))
    assert brinar.auto(counts, season=12).forecast(24, paths=2).mean().max() < 1.5 * counts.max()


def test_a_forecast_follows_a_change_of_level():
    counts = np.random.default_rng(0).poisson(np.repeat([60, 12], [120, 30]))
    np.testing.assert_allclose(brinar.auto(counts).forecast(12, paths=2).mean(), 12, atol=4)


@pytest.mark.parametrize(("innovation", "law"), [("bvnb", brinar.BVNB), ("negbin", brinar.NegBin)])
def test_the_total_is_not_overconfident(innovation, law):
    counts = brinar.Process(brinar.ModifiedNB([0.2] * 5), law([6, 8, 10, 12, 14], 0.15)).simulate(400, rng=0)
    res, held = brinar.auto(counts[:300]), []
    assert res.model.innovation == innovation
    for row in range(300, 400):
        held.append(0.025 < res.forecast(1)[0].total()[: counts[row].sum() + 1].sum() < 0.985)
        res = res.append(counts[row])
    assert np.mean(held) >= 0.9


def test_unusable_series_are_left_out_and_stay_out(mixed, tmp_path):
    frame = mixed.assign(none=0, late=mixed["flat"].where(np.arange(240) > 200))[["none", "flat", "late", "drifting"]]
    people = pd.DataFrame(np.tile([1.0, 2, 3, 4], (240, 1)), frame.index, frame.columns)
    with pytest.warns(brinar.FitWarning, match="^left out") as caught:
        res = brinar.auto(frame[:-2], exposure=people)
    assert [str(each.message) for each in caught[:2]] == [
        "left out 'none': it has no count above zero",
        "left out 'late': its gaps would cost the others most of their rows",
    ]
    res.save(tmp_path / "fit.json")
    loaded, kept = brinar.load(tmp_path / "fit.json"), ["flat", "drifting"]
    pd.testing.assert_frame_equal(loaded.selection.to_frame(), res.selection.to_frame())
    expected = brinar.auto(frame[kept][:-2], exposure=people[kept]).append(frame[kept][-2:], exposure=[2, 4])
    for rows, exposure in (
        (frame.iloc[-2:, ::-1], people),
        (frame[-2:].to_numpy(), [1, 2, 3, 4]),
        (frame[kept][-2:], [2, 4]),
    ):
        longer = loaded.append(rows, exposure=exposure)
        assert longer.model.names == tuple(kept)
        assert longer.llf == pytest.approx(expected.llf)


@pytest.mark.filterwarnings("ignore:left out 'none'")
def test_a_left_out_series_does_not_change_how_later_values_are_read(mixed):
    frame = mixed[["drifting"]].assign(none=0, flat=mixed["flat"])[:-3]
    with_it, without = (brinar.auto(each, exposure=100) for each in (frame, frame.drop(columns="none")))
    for exposure in ([100, 200, 400], pd.Series([100, 200, 400], mixed.index[-3:])):
        means = [each.forecast(3, exposure=exposure, paths=2).mean() for each in (with_it, without)]
        np.testing.assert_array_equal(*means)
    assert with_it.forecast(1, frame.iloc[-1], exposure=100).mean()[0] == pytest.approx(means[1][0])
    labelled = brinar.auto(frame, exposure={"D": 1, "N": 2, "F": 3})
    means = [
        labelled.forecast(1, exposure=each).mean() for each in ({"F": 3, "D": 1, "N": 0}, {"F": 3, "D": 1}, [1, 3])
    ]
    np.testing.assert_array_equal(means[:2], [means[2]] * 2)
    assert brinar.auto(frame[["flat", "none"]]).append(mixed["flat"][-3:-1]).nobs == len(frame) + 2


def test_no_count_is_impossible_after_a_run_of_zeros():
    counts = np.append(np.random.default_rng(0).poisson(30, 36), np.zeros(60))
    assert 1e-3 < brinar.auto(counts).forecast(1).sf(0)[0, 0] < 0.05


def test_covariates_are_kept_and_may_stand_for_the_season(mixed):
    res = brinar.auto(mixed["seasonal"], exog={"month": mixed.index.strftime("m%m")})
    assert len(res.model.covariate_names) == 11
    assert "say nothing that the covariates" in repr(res.selection)


def test_a_backtest_chooses_from_the_rows_before_its_start(mixed):
    later_season = pd.concat([mixed["flat"][:120], mixed["seasonal"][120:]]).rename("x").to_frame().assign(none=0)
    with pytest.warns(brinar.FitWarning, match="left out 'none'"):
        tested = brinar.backtest(later_season[:200], 120, auto=True, refit=False)
    plain = brinar.backtest(later_season[["x"]][:200], 120, innovation="negbin", refit=False)
    np.testing.assert_allclose(tested.model["log"], plain.model["log"], rtol=1e-3)
    again = brinar.backtest(mixed, -4, auto=True, season=12)
    np.testing.assert_allclose(again.model["mean"][-1], brinar.auto(mixed[:-1]).forecast(1).mean()[0], rtol=1e-3)


@pytest.mark.usefixtures("doubtful_panels")
@pytest.mark.filterwarnings("ignore:1 of 4 groups could not be fitted")
def test_a_panel_chooses_for_each_group_and_resumes(mixed, tmp_path):
    groups = {name: mixed[[name]] for name in mixed} | {"none": mixed[["flat"]] * 0}
    first, second = (brinar.fit_many(groups, auto=True, checkpoint=tmp_path / "kept") for _ in range(2))
    assert (first.resumed, second.resumed, list(second.errors)) == (0, 3, ["none"])
    assert chosen(second["drifting"]) == {"drifting": "a level and no season"}
    assert brinar.fit_many(groups, auto=True, season=None, checkpoint=tmp_path / "kept").resumed == 0


def test_workers_change_nothing(mixed):
    joblib = pytest.importorskip("joblib")
    with joblib.parallel_config(backend="threading"):
        np.testing.assert_array_equal(brinar.auto(mixed, n_jobs=2).params, brinar.auto(mixed).params)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: brinar.auto([0] * 30), "no series has a count above zero"),
        (lambda: brinar.auto([1, 2]), "too few rows"),
        (lambda: brinar.auto([1]), "too few rows"),
        (lambda: brinar.auto([1, 2] * 20, season="monthly"), "the periods to try"),
        (lambda: brinar.auto([1, 2] * 20, season=(12, 2)), "the periods to try"),
        (lambda: brinar.auto([1, 2] * 20, season={12: 2}), "chooses the harmonics itself"),
        (lambda: brinar.backtest([1, 2] * 20, auto=True, trend=True), "leave out trend"),
        (lambda: brinar.fit_many({"a": [1, 2] * 20}, auto=True, method="cls"), "leave out method"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
