"""`Results.apply`: the same parameters on other data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import brinar
import oracle
from strategies import A1

MONTHS = pd.period_range("2001-01", periods=90, freq="M")
DATA = pd.DataFrame(A1.simulate(90, rng=3), MONTHS, ["b", "a"])
PEOPLE = pd.DataFrame(np.random.default_rng(0).uniform(0.5, 2, (90, 2)), MONTHS, ["b", "a"])


@pytest.fixture(scope="module")
def seasonal():
    return brinar.Model(DATA[20:80], l=8, season=12, trend=True, level=True, exposure=PEOPLE).fit(fixed={"rho1": 0.5})


def expected_llf(res, rows, times):
    exog = [[np.sin(t * np.pi / 6), np.cos(t * np.pi / 6), t] for t in times]
    named = dict(zip(res.param_names, res.params, strict=True)) | {"l": 8}
    counts, exposure = DATA.to_numpy()[rows].tolist(), PEOPLE.to_numpy()[rows].tolist()
    return float(oracle.loglike_with_level("beta-nb", "bvnb", named, counts, exog, exposure))


@pytest.mark.parametrize("first", [3, 81])
def test_seasons_and_trends_keep_their_dates(seasonal, first, tmp_path):
    rows = np.arange(first, first + 6)
    seasonal.apply(DATA.iloc[rows[::-1], ::-1], exposure=PEOPLE).save(tmp_path / "fit.json")
    res = brinar.load(tmp_path / "fit.json")
    assert res.llf == pytest.approx(res.model.loglike(seasonal.params))
    assert res.llf == pytest.approx(expected_llf(seasonal, rows, rows - 20))
    assert res.forecast(1, exposure=PEOPLE).index[0] == MONTHS[first + 6]
    longer = res.append(DATA.iloc[[first + 6]], exposure=PEOPLE)
    assert_allclose(longer.fittedvalues[-1], res.forecast(1, exposure=PEOPLE).mean()[0])


def test_rows_without_dates_go_by_position(seasonal):
    res = seasonal.apply(DATA.to_numpy()[:6], exposure=PEOPLE.to_numpy()[:6])
    assert res.llf == pytest.approx(expected_llf(seasonal, slice(6), range(6)))
    assert list(res.forecast(1, exposure=1).index) == [6] and res.model.names == ("b", "a")


def test_the_errors_are_those_of_the_fit(tmp_path):
    fit = brinar.Model(DATA[:70]).fit()
    fit.apply(DATA[70:]).apply(DATA[80:]).save(tmp_path / "fit.json")
    res = brinar.load(tmp_path / "fit.json")
    assert res.nobs == 10 and "on 70 rows of other data" in res.summary()
    pd.testing.assert_frame_equal(res.to_frame(), fit.to_frame())
    assert_array_equal(res.bootstrap(3, rng=1).params, fit.bootstrap(3, rng=1).params)
    assert "other data" not in fit.apply(DATA[10:89]).append(DATA[89:], refit=True).summary()


def test_what_auto_learnt_keeps_its_dates(tmp_path):
    days, rng = pd.date_range("2023-01-02", periods=200), np.random.default_rng(0)
    means = (10 + 8 * days.day_of_week.to_numpy()) * np.exp(rng.normal(0, 0.08, 200).cumsum())
    shops = pd.DataFrame(rng.poisson(means[:, None], (200, 3)), days, ["c", "a", "b"])
    fit = brinar.auto(shops[:150])
    whole = fit.append(shops[150:])
    assert_allclose(fit.apply(shops).fittedvalues, whole.fittedvalues)
    fit.apply(shops[103:].melt(ignore_index=False).reset_index().set_axis(["ds", "unique_id", "y"], axis=1)).save(
        tmp_path / "fit.json"
    )
    late = brinar.load(tmp_path / "fit.json")
    # The levels have long forgotten where they started.
    assert_allclose(late.fittedvalues[-10:], whole.fittedvalues[-10:], rtol=0.02)
    assert_allclose(*(each.forecast(7, paths=4000).mean() for each in (late, whole)), rtol=0.03)


@pytest.mark.parametrize(
    "periods",
    [
        pd.bdate_range("2024-01-01", periods=70),
        range(1950, 2020),
        [f"{2022 + t // 52}-W{t % 52 + 1:02}" for t in range(70)],
    ],
)
def test_a_few_rows_take_the_calendar_of_the_fit(periods):
    fit = brinar.Model(DATA[:60].set_axis(periods[:60]), l=8).fit()
    res = fit.apply(DATA[63:65].set_axis(periods[63:65]))
    assert list(res.forecast(2).index) == list(periods[65:67])


def test_data_that_does_not_match_is_refused(seasonal):
    with pytest.raises(brinar.DataError, match=r"the new data must have the columns \['b', 'a'\]"):
        seasonal.apply(DATA.rename(columns={"a": "c"}), exposure=PEOPLE)
    with pytest.raises(brinar.DataError, match="needs exposure"):
        seasonal.apply(DATA)
    with pytest.raises(brinar.DataError, match="2001-01-02"):
        seasonal.apply(DATA.set_axis(pd.date_range("2001-01-01", periods=90)), exposure=1)
    with pytest.warns(brinar.FitWarning, match="the new data is impossible"):
        brinar.Model([3, 2, 1], "binomial", innovation="poisson").at([0.5, 0]).apply([1, 2])
