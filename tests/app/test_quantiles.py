"""Tables of quantiles: from a forecast, from a panel and on the command line."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import brinar
from brinar.app.cli import main

SHARES = [0.9, 0.05, 0.5]
WEEKS = [f"2020-W{week:02}" for week in range(13, 53)]
COUNTS = pd.DataFrame(np.random.default_rng(0).poisson([4, 30], (40, 2)), pd.Index(WEEKS, name="iso_week"), ["=a", "b"])
# With no survivors, every step is Poisson with the mean of the rows after the first.
OPTIONS = {"thinning": "binomial", "innovation": "poisson", "fixed": {"alpha1": 0, "alpha2": 0}}
FLAGS = ["--thinning", "binomial", "--innovation", "poisson", "--fixed", "alpha1=0", "--fixed", "alpha2=0"]
FLAGS += ["--steps", "2", "--quantiles", *map(str, SHARES)]
VALUES = [stats.poisson.ppf(share, mean) for mean in COUNTS[1:].mean() for share in SHARES]
MONDAYS = [datetime.date.fromisocalendar(2020, 53, 1), datetime.date.fromisocalendar(2021, 1, 1)]


def check(table):
    assert list(table["period"]) == ["2020-W53"] * 6 + ["2021-W01"] * 6
    assert [name.lstrip("'") for name in table["series"]] == (["=a"] * 3 + ["b"] * 3) * 2
    assert list(table["quantile"]) == SHARES * 4 and list(table["value"]) == VALUES * 2
    first, last = (pd.to_datetime(table[name]) for name in ("first_date", "last_date"))
    assert list(first.dt.date[::6]) == MONDAYS and ((last - first).dt.days == 6).all()


def forecast_of(counts):
    return brinar.Model(counts, "binomial", innovation="poisson").fit(fixed=OPTIONS["fixed"]).forecast(2)


def test_a_forecast_and_a_panel():
    check(forecast_of(COUNTS).to_frame(quantiles=SHARES).reset_index())
    assert "first_date" not in forecast_of(COUNTS).to_frame()
    with pytest.warns(brinar.FitWarning, match="1 of 2 groups"):
        table = brinar.fit_many({"full": COUNTS, "empty": 0 * COUNTS}, **OPTIONS).forecast(2, quantiles=SHARES)
    check(table[:-1])
    assert "all zero" in table["error"].iloc[-1]


def test_the_dates_follow_the_calendar_through_slices_and_sums():
    # MMWR week 1 of 2021 ran from Sunday 3 January to Saturday 9 January.
    table = forecast_of(COUNTS.rename_axis("mmwr_week"))[1:].summed().to_frame(quantiles=0.5)
    assert list(table.iloc[0][["first_date", "last_date"]]) == [pd.Timestamp("2021-01-03"), pd.Timestamp("2021-01-09")]
    undated = forecast_of(COUNTS.to_numpy()).to_frame(quantiles=SHARES)
    assert list(undated) == ["series", "quantile", "value", "lost_mass"]


@pytest.mark.parametrize("quantiles", [[], [0.5, 1], [5, 95], [[0.5]], "median", [np.nan]])
def test_bad_quantiles_are_named(quantiles):
    with pytest.raises(brinar.ParameterError, match="quantiles must be"):
        forecast_of(COUNTS).to_frame(quantiles=quantiles)


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    COUNTS.to_csv("counts.csv")
    assert not main(["forecast", "counts.csv", *FLAGS, "-o", "out.csv", "--json"])
    check(pd.DataFrame(json.loads(capsys.readouterr().out)["forecast"]))
    assert not main(["panel", "counts.csv", "--group-size", "2", *FLAGS, "--forecasts", "panel.csv", "-o", "fits.csv"])
    for name in ("out.csv", "panel.csv"):
        check(pd.read_csv(name))
        assert ",2020-12-28,2021-01-03,'=a,0.9," in (tmp_path / name).read_text()
    assert not main(["forecast", "counts.csv", *FLAGS])
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["period", "first_date", "last_date", "series", "90%", "5%", "50%"] in lines
    assert ["2021-W01", "2021-01-04", "2021-01-10", "b", *(f"{value:.0f}" for value in VALUES[3:])] in lines
    assert main(["panel", "counts.csv", "--group-size", "2", "--quantiles", "0.5"]) == 2
    assert "--quantiles needs --forecasts" in capsys.readouterr().err
