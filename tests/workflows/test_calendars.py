"""Open calendars from end to end: in models, workflows and commands."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import brinar
from brinar.app.cli import main
from brinar.errors import DataError, DataWarning, ParameterError

pytestmark = pytest.mark.filterwarnings("error::brinar.errors.DataWarning")

DAYS = pd.date_range("2024-01-01", "2024-03-31", name="date")
OPEN = DAYS[DAYS.day_of_week < 6]
HEAT = pd.Series(np.random.default_rng(0).normal(size=len(DAYS)).round(2), DAYS, name="heat")
COUNTS = brinar.Process(brinar.Binomial(0.4), brinar.Poisson(6)).simulate(len(OPEN), rng=1)[:, 0]
SALES = pd.Series(COUNTS, OPEN, name="sales")[:"2024-03-09"]
COMING = list(OPEN[len(SALES) :])
SIMPLE = {"thinning": "binomial", "innovation": "poisson"}
SIMPLE_FLAGS = ["--thinning", "binomial", "--innovation", "poisson"]


def said_once(call, *args, **options):
    with pytest.warns((DataWarning, brinar.FitWarning)) as caught:
        made = call(*args, **options)
    assert ["taken as closed" in str(each.message) for each in caught if each.category is DataWarning] == [True]
    return made


def test_transitions_run_from_one_open_day_to_the_next():
    res = said_once(brinar.Model, SALES, exog=HEAT, calendar="open", **SIMPLE).fit()
    undated = brinar.Model(SALES.to_numpy(), exog=HEAT[SALES.index].to_numpy(), **SIMPLE).fit()
    forecast = res.forecast(8, exog=HEAT)
    assert list(forecast.index) == COMING[:8]
    assert_allclose(forecast.mean(), undated.forecast(8, exog=HEAT[COMING[:8]].to_numpy()).mean())

    sunday = pd.Series([np.nan], DAYS[69:70], name="sales")
    assert res.append(sunday, exog=HEAT).nobs == res.nobs
    assert res.append(sunday.reindex(DAYS[69:72], fill_value=3), exog=HEAT).nobs == res.nobs + 2
    with pytest.raises(DataError, match="calendar='full'"):
        res.append(sunday.fillna(2), exog=HEAT)
    every_day = pd.concat([SALES.reindex(DAYS[:69]), sunday.fillna(2)])
    assert brinar.Model(every_day, calendar="full", **SIMPLE).data[-1, 0] == 2


def test_auto_is_open_by_default_and_finds_the_week():
    busy_saturdays = SALES + 30 * (SALES.index.day_of_week == 5)
    forecast = said_once(brinar.auto, busy_saturdays).forecast(6, paths=200, rng=1)
    assert list(forecast.index) == COMING[:6]
    assert forecast.mean().argmax() == 5


def test_workflows_take_the_calendar():
    tested = said_once(brinar.backtest, SALES, "2024-03-03", refit=False, auto=True)
    assert list(tested.index) == list(SALES.index[-6:])
    assert said_once(brinar.compare, SALES, calendar="open", thinning="binomial").best.nobs == len(SALES)
    panel = said_once(brinar.fit_many, {"a": SALES, "b": SALES[1:]}, calendar="open", **SIMPLE)
    assert [len(fit.model.data) for fit in panel.values()] == [len(SALES), len(SALES) - 1]
    assert len(brinar.fit_many({"a": SALES}, calendar="full", **SIMPLE)["a"].model.data) == 69
    with pytest.raises(ParameterError, match="calendar"):
        brinar.fit_many({"a": SALES}, calendar="shut")


def run(capsys, *words):
    assert main(list(map(str, words))) == 0
    return capsys.readouterr()


@pytest.mark.parametrize(
    ("flags", "said", "following"),
    [
        (["--auto"], "taken as closed", "2024-03-11"),
        (["--calendar", "open", *SIMPLE_FLAGS], "taken as closed", "2024-03-11"),
        (SIMPLE_FLAGS, "--calendar open", "2024-03-10"),
        (["--auto", "--calendar", "full"], "count as missing", "2024-03-10"),
    ],
)
def test_commands_say_once_how_they_read_the_calendar(flags, said, following, tmp_path, capsys):
    SALES.to_csv(tmp_path / "sales.csv")
    printed = run(capsys, "forecast", tmp_path / "sales.csv", "--steps", 1, "-o", "-", *flags)
    assert printed.err.count(said) == 1
    assert pd.read_csv(io.StringIO(printed.out))["period"][0] == following


def test_each_group_takes_its_own_days_from_the_future(tmp_path, capsys):
    pd.DataFrame({"shut": SALES, "open": pd.Series(COUNTS[:70], DAYS[:70]), "heat": HEAT[:70]}).to_csv(
        tmp_path / "a.csv"
    )
    HEAT[70:79].to_csv(tmp_path / "future.csv")
    flags = ["--group-size", 1, "--exog", "heat", "--calendar", "open", "--future", tmp_path / "future.csv"]
    printed = run(
        capsys, "panel", tmp_path / "a.csv", *flags, *SIMPLE_FLAGS, "-o", tmp_path / "b.csv", "--forecasts", "-"
    )
    expected = said_once(brinar.Model, SALES, exog=HEAT, calendar="open", **SIMPLE).fit().forecast(8, exog=HEAT)
    assert_allclose(pd.read_csv(io.StringIO(printed.out)).query("group == 'shut'")["mean"], expected.mean()[:, 0], 1e-5)


@pytest.mark.parametrize("flags", [[], SIMPLE_FLAGS])
def test_the_report_is_open_by_default(flags, tmp_path, capsys):
    SALES.to_csv(tmp_path / "sales.csv")
    printed = run(capsys, "report", tmp_path / "sales.csv", "-o", "-", "--steps", 1, "--backtest", 3, *flags)
    assert printed.out.count("taken as closed") == printed.err.count("taken as closed") == 1
    assert "2024-03-11" in printed.out
    assert "2024-03-10" not in printed.out
    assert ("--calendar open" in printed.err) == bool(flags)
