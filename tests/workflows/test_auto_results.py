"""What `auto`'s result offers, and `auto` inside the other workflows."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import brinar

PATHS = 4000


@pytest.fixture(scope="module")
def mixed():
    rng, rows = np.random.default_rng(0), 180
    means = {
        "flat": np.full(rows, 8),
        "drifting": 20 * np.exp(np.cumsum(rng.normal(0, 0.06, rows))),
        "seasonal": 10 * np.exp(np.sin(2 * np.pi * np.arange(rows) / 12)),
    }
    frame = pd.DataFrame({name: rng.poisson(mean) for name, mean in means.items()}, dtype=float)
    frame.iloc[[20, 70], 0] = np.nan
    return frame.set_axis(pd.period_range("2000-01", periods=rows, freq="M"))


@pytest.fixture(scope="module")
def res(mixed):
    return brinar.auto(mixed[:-12])


def test_the_selection_has_a_row_for_each_series(res):
    table = res.selection.to_frame()
    assert list(table) == ["series", "model", "llf", "parameters", "criterion", "chosen", "why"]
    assert list(table["model"][:2]) == ["a steady level", "a moving level"] and "season 12" in table["model"][2]
    assert table["llf"].sum() == pytest.approx(res.llf) and table["chosen"].all()
    assert "Chosen: a moving level (drifting)" in res.summary()


def test_the_likelihood_has_no_penalty_and_the_parameters_are_effective(res, mixed):
    assert res.llf == pytest.approx(res.model.loglike(res.params))
    assert np.nansum(res.model.loglikeobs(res.params)) == pytest.approx(res.llf)
    assert res.aic == 2 * res.df_model - 2 * res.llf
    flat, seasonal = (brinar.auto(mixed[name][:-12]).df_model for name in ("flat", "seasonal"))
    assert 1 <= flat <= 4 and flat + 2 <= seasonal <= 12
    # Together, the season is learnt once from the total, and each series learns how much of it it has.
    each = [row.parameters for row in res.selection.rows]
    assert flat <= each[0] <= flat + 1 and res.df_model >= sum(each) + 1


def test_intervals_and_the_bootstrap_surround_the_estimates(res):
    lower, upper = res.conf_int().T
    assert (lower > 0).all() and (lower < res.params).all() and (res.params < upper).all()
    assert_allclose(np.sqrt(res.cov_params().diagonal()), res.bse)
    assert res.bootstrap(3, rng=0).params.shape == (3, len(res.params))


def test_one_step_at_the_estimates_is_the_likelihoods(res, mixed):
    following = mixed.iloc[-12].to_numpy(dtype=int)
    logged = res.append(mixed[-12:-11]).llf - res.llf
    step = res.forecast(1, estimation_error=False)[0]
    assert not step.simulated
    assert sum(np.log(step.marginal(j)[count]) for j, count in enumerate(following)) == pytest.approx(logged)
    assert np.log(res.pmf_interval(following)[0]) == pytest.approx(logged)


def test_residuals_are_each_series_own(res):
    assert np.isnan(res.resid).sum(axis=0).tolist() == [4, 0, 0]
    assert_allclose(np.nanvar(res.resid, axis=0), 1, atol=0.25)
    assert res.checks(res.forecast(3, paths=PATHS)).outcome == "passed"


def test_a_refit_is_a_new_fit(res, mixed):
    assert_array_equal(res.append(mixed[-12:], refit=True).params, brinar.auto(mixed).params)


def test_saving_and_pickling_keep_the_forecast(res, mixed, tmp_path):
    longer = res.append(mixed[-12:-6])
    longer.save(tmp_path / "fit.json")
    for copy in (brinar.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(longer))):
        pd.testing.assert_frame_equal(*(each.forecast(3, paths=PATHS).to_frame() for each in (copy, longer)))
        assert copy.selection.rows == res.selection.rows and copy.aic == longer.aic


def test_a_fit_of_version_3_keeps_its_exact_forecast_and_its_series_left_out():
    old = brinar.load(Path(__file__).parents[1] / "saved" / "v3_auto.json")
    assert old.selection.left_out == ("none",)
    longer = old.append({"none": [0], "<b>": [4], "=théft": [20]})
    assert longer.model.data[-1].tolist() == [20, 4] and not longer.forecast(1).simulated
    with pytest.warns(brinar.FitWarning, match="left out 'none'"):
        assert longer.append([[21, 3, 0]], refit=True).param_names == old.param_names


def test_a_backtest_learns_from_the_rows_before_each_origin(mixed):
    changed = pd.concat([mixed["flat"][:120], 5 * mixed["seasonal"][120:]])
    same_past = [brinar.backtest(each[:122], 120, auto=True, paths=PATHS) for each in (changed, mixed["flat"])]
    assert same_past[0].model["mean"][0] == same_past[1].model["mean"][0]
    tested = brinar.backtest(mixed, -2, auto=True, refit=False, steps=2, paths=PATHS)
    assert_allclose(tested.model["mean"][0], brinar.auto(mixed[:-2]).forecast(2, paths=PATHS).mean()[1])


@pytest.mark.usefixtures("doubtful_panels")
def test_a_panel_fits_each_group_and_resumes(mixed, tmp_path):
    groups = {name: mixed[[name]] for name in mixed} | {"none": mixed[["flat"]] * 0}
    first, second = (brinar.fit_many(groups, auto=True, checkpoint=tmp_path / "kept") for _ in range(2))
    assert (first.resumed, second.resumed, list(second.errors)) == (0, 4, [])
    assert second["drifting"].selection.rows[0].model == "a moving level"
    assert brinar.fit_many(groups, auto=True, season=None, checkpoint=tmp_path / "kept").resumed == 0


def test_workers_change_nothing(mixed, res):
    joblib = pytest.importorskip("joblib")
    with joblib.parallel_config(backend="threading"):
        assert_array_equal(brinar.auto(mixed[:-12], n_jobs=2).params, res.params)
