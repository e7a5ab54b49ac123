"""Holidays as a term of a `Model`."""

import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import brinar

DAYS = pd.date_range("2023-01-01", "2023-12-23")
# Bavaria's, from its law on holidays.
FIXED = ["01-01", "01-06", "05-01", "10-03", "11-01", "12-25", "12-26"]
MOVING = ["04-07", "04-10", "05-18", "05-29", "06-08"]
BAVARIAN = pd.to_datetime([f"2023-{day}" for day in FIXED + MOVING])
COUNTS = pd.Series(np.random.default_rng(0).poisson(np.where(DAYS.isin(BAVARIAN), 10, 40)), DAYS)


def independent(counts, **options):
    return brinar.Model(counts, "binomial", innovation="poisson", **options).fit(fixed={"alpha1": 0})


@pytest.mark.parametrize("holidays", ["DE-BY", "de-by", list(BAVARIAN), BAVARIAN.strftime("%Y-%m-%d").tolist()])
def test_holidays_have_their_own_mean(holidays):
    usual, free = COUNTS[1:].groupby(DAYS[1:].isin(BAVARIAN)).mean()
    assert_allclose(independent(COUNTS, holidays=holidays).forecast(4).mean()[:, 0], [usual, free, free, usual], 1e-5)


def test_a_longer_period_has_its_share_of_holidays():
    weeks = COUNTS[1:-6].resample("W-SUN").sum().to_period()
    shares = pd.Series(DAYS.isin(BAVARIAN), DAYS)[1:-6].resample("W-SUN").mean().to_numpy()
    assert independent(weeks, holidays="DE-BY").llf == pytest.approx(independent(weeks, exog=shares).llf)


def test_a_saved_fit_needs_no_package(tmp_path, monkeypatch):
    res = independent(COUNTS, holidays="DE-BY")
    res.save(tmp_path / "fit.json")
    monkeypatch.setitem(sys.modules, "holidays", None)
    assert_allclose(brinar.load(tmp_path / "fit.json").forecast(4).mean(), res.forecast(4).mean())
    with pytest.raises(ImportError, match="holidays is needed"):
        independent(COUNTS, holidays="DE-BY")


@pytest.mark.parametrize("holidays", ["XX", "DE-XX", ["soon"], [], 7])
def test_what_is_no_country_and_no_dates_is_named(holidays):
    with pytest.raises(brinar.ParameterError, match="holidays must be a country"):
        brinar.Model(COUNTS, holidays=holidays)
