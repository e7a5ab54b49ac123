"""Many series in one command: each with its own rows and outside values, their common level, and their sums."""

import io
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from brinar.app.cli import main
from brinar.app.report import page

WEEKS = pd.date_range("2023-01-02", periods=83, freq="7D")
MONTHS = pd.period_range("2019-01", periods=60, freq="M", name="month")
PROMO = "--auto --exog promo"
# With nothing carried over and every mean held, all counts are independent Poisson draws, and so are their sums.
POISSON = "wide.csv --thinning binomial --innovation poisson --steps 3 " + " ".join(
    f"--fixed alpha{j}=0 --fixed mu{j}={mu}" for j, mu in enumerate([2, 3, 7], 1)
)


def sales():
    """A promotion triples tea and does nothing for jam. The last three weeks are to come."""
    rng, promo = np.random.default_rng(0), np.arange(83) % 5 == 1
    tea = {"unique_id": "tea", "ds": WEEKS, "y": rng.poisson(np.where(promo, 60, 20)), "promo": promo.astype(int)}
    jam = {"unique_id": "jam", "ds": WEEKS, "y": rng.poisson(8, 83), "promo": np.roll(promo, 1).astype(int)}
    return pd.concat(map(pd.DataFrame, [tea, jam]), ignore_index=True)


def split(table):
    is_past = table["ds"] < WEEKS[80]
    table[is_past].to_csv("long.csv", index=False)
    # The order of the series in the future is not that of the data.
    table[~is_past].drop(columns="y").sort_values(["ds", table.columns[0]]).to_csv("future.csv", index=False)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    split(sales())
    counts = np.random.default_rng(0).poisson([2, 3, 7], (60, 3))
    pd.DataFrame(counts, MONTHS, ["North a", "North b", "south, far"]).to_csv("wide.csv")

    def run(arguments, status=0):
        returned, captured = main(shlex.split(arguments)), capsys.readouterr()
        assert returned == status, captured.err
        assert status == 0 or captured.err.count("\n") == 1
        return captured

    return run


def table(done, column="mean"):
    return pd.read_csv(io.StringIO(done.out), dtype={"series": str}).pivot_table(column, "period", "series")


def check_promotion(done, tea="tea", jam="jam"):
    means = table(done)
    assert list(means[tea]) == pytest.approx([20, 60, 20], rel=0.2)
    assert list(means[jam]) == pytest.approx([8, 8, 8], rel=0.25)


@pytest.mark.parametrize("model", [PROMO, "--exog promo --gaps own --innovation negbin"])
def test_each_series_has_its_own_promotion_also_in_a_saved_fit(run, model):
    assert json.loads(run(f"fit long.csv {model} --save fit.json --json").out)["covariates"] == ["promo"]
    for source in (f"long.csv {model}", "fit.json"):
        check_promotion(run(f"forecast {source} --future future.csv --paths 2000 -o -"))


@pytest.mark.parametrize(
    ("change", "names"),
    [
        (lambda t: t.assign(promo=t["promo"].map({0: "no", 1: "yes"})), ("tea", "jam")),
        (lambda t: t.assign(unique_id=t["unique_id"].map({"tea": 11, "jam": 7})), ("11", "7")),
        (
            lambda t: pd.concat([t.assign(shop="x"), t.assign(shop="z", y=t["y"] + 99)]),
            ("tea / x", "jam / x"),
        ),
        (lambda t: t.assign(returns=t["y"] // 4), ("tea / y", "jam / y")),
    ],
    ids=["text", "numbered series", "two labels", "two counts"],
)
def test_other_long_layouts(run, change, names):
    split(change(sales()))
    check_promotion(run(f"forecast long.csv {PROMO} --future future.csv --paths 2000 -o -"), *names)


def test_an_undated_future_takes_each_series_rows_in_order(run):
    pd.read_csv("future.csv").drop(columns="ds").to_csv("future.csv", index=False)
    check_promotion(run(f"forecast long.csv {PROMO} --future future.csv --paths 2000 -o -"))


def test_one_series_of_a_long_file_keeps_its_own_promotion_in_any_model(run):
    run("fit long.csv --columns tea --exog promo --save fit.json")
    assert list(table(run("forecast fit.json --future future.csv -o -"))["tea"]) == pytest.approx([20, 60, 20], rel=0.2)


def test_each_series_has_its_own_exposure_in_any_model(run):
    past = sales().assign(visitors=lambda t: np.where(t["unique_id"] == "tea", 1 + 2 * t["promo"], 4.0))
    split(past.drop(columns="promo"))
    model = "--exposure visitors --thinning binomial --innovation poisson --fixed alpha1=0 --fixed alpha2=0"
    sums = past[past["ds"].isin(WEEKS[1:80])].groupby("unique_id")[["y", "visitors"]].sum()
    rates = sums["y"] / sums["visitors"]
    assert json.loads(run(f"fit long.csv {model} --save fit.json --json").out)["exposure"] == ["visitors"]
    for source in (f"long.csv {model}", "fit.json"):
        means = table(run(f"forecast {source} --future future.csv -o -"))
        assert means.to_numpy() == pytest.approx(np.array([[4, 1], [4, 3], [4, 1]]) * rates.to_numpy(), rel=1e-4)
    assert "last value of 'visitors'" in run("forecast fit.json --steps 1").err


def test_the_report_and_a_panel_take_each_series_promotion(run, monkeypatch):
    monkeypatch.setattr(page, "chart", lambda draw: "data:,")
    html = run(f"report long.csv {PROMO} --future future.csv --paths 2000 --backtest 2 -o -").out
    medians = [int(row.split(">")[1].split("<")[0]) for row in html.split("<td>2024-07-22</td>")[1:]]
    assert medians == pytest.approx([60, 8], rel=0.25) and "This model" in html
    split(sales().assign(shop="x"))
    check_promotion(run(f"panel long.csv --group shop {PROMO} --future future.csv --paths 2000 -o e.csv --forecasts -"))


@pytest.mark.parametrize(
    ("flags", "future", "cause"),
    [
        (PROMO, "unique_id,promo\ntea,1\n", "no value of 'promo' in the rows of 'jam' for 2024-07-15"),
        (PROMO, "unique_id,promo\ntea,1\ntea,0\njam,1\n", "'jam' for 2024-07-22; add it, or set --steps 1"),
        (PROMO, "ds,promo\n2024-07-15,1\n2024-07-15,0\n", "a column must name them"),
        (PROMO, "unique_id,ds,promo\ntea,2024-07-15,1\ntea,2024-07-15,0\n", "the same period and series"),
        ("--exog promo", "promo\n1\n", "use auto"),
        ("--exog promo --threshold promo", "promo\n1\n", "'promo' differs between them"),
    ],
)
def test_faulty_outside_values_are_named(run, flags, future, cause):
    Path("f.csv").write_text(future)
    assert cause in run(f"forecast long.csv {flags} --future f.csv", status=2).err


def test_a_late_report_costs_the_other_series_nothing(run):
    counts = pd.DataFrame(np.random.default_rng(0).poisson(10, (60, 2)), MONTHS, ["north", "south"], dtype=float)
    counts["north"] += np.r_[np.zeros(50), 3 * np.arange(1, 11)]
    counts.iloc[-2:, 1] = np.nan
    counts.to_csv("late.csv")
    command = "forecast late.csv --auto --steps 1 --paths 2000 -o -"
    both, alone = run(command), run(f"{command} --columns north")
    assert table(both)["north"].item() == pytest.approx(table(alone)["north"].item(), rel=0.1)
    assert table(both)["north"].item() > 30


def test_new_stopped_and_tiny_series_are_all_forecast(run):
    counts = pd.DataFrame(np.random.default_rng(0).poisson([20, 10, 5], (60, 3)), MONTHS, ["old", "stopped", "new"])
    counts = counts.astype(float)
    counts.iloc[30:, 1] = counts.iloc[:55, 2] = np.nan
    counts.reset_index().melt("month").dropna().to_csv("ragged.csv", index=False)
    done = run("forecast ragged.csv --auto --steps 1 --paths 2000 -o -")
    assert table(done).iloc[0].to_dict() == pytest.approx({"old": 20, "stopped": 10, "new": 5}, rel=0.4)
    assert "'stopped' has no count for the last rows" in done.err
    Path("tiny.csv").write_text("units\n4\n6\n5\n3\n7\n")
    done = run("forecast tiny.csv --auto --steps 1 --paths 2000 -o -")
    assert table(done, "median")["units"].item() in (4, 5, 6) and "fewer than 10 rows" in done.err
    assert table(done, "upper")["units"].item() > stats.poisson.ppf(0.975, 5)


@pytest.mark.parametrize(
    ("flags", "means"),
    [
        ("--summed", {"total": [12, 12, 12]}),
        ("--cumulative-forecast", {"North a": [2, 4, 6], "North b": [3, 6, 9], "south, far": [7, 14, 21]}),
        ("--summed 'n=north*' --summed 'x=north A, \"south, far\"'", {"n": [5, 5, 5], "x": [9, 9, 9]}),
        ("--summed 'n=North a,North b' 'all=*' --cumulative-forecast", {"all": [12, 24, 36], "n": [5, 10, 15]}),
    ],
)
def test_sums_of_poisson_counts_are_poisson(run, flags, means):
    done, expected = run(f"forecast {POISSON} {flags} --paths 20000 -o -"), pd.DataFrame(means)
    assert list(table(done)) == list(means) and table(done).to_numpy() == pytest.approx(expected.to_numpy())
    assert table(done, "upper").to_numpy() == pytest.approx(stats.poisson.ppf(0.975, expected), abs=1)


def test_every_format_says_what_was_summed(run):
    command = f"forecast {POISSON} --summed 'n=north*' --cumulative-forecast --paths 500"
    made = json.loads(run(f"{command} --json").out)
    assert (made["series"], made["summed"], made["cumulative"]) == (["n"], {"n": ["North a", "North b"]}, True)
    assert [row["mean"] for row in made["forecast"]] == pytest.approx([5, 10, 15])
    text = run(command).out
    assert "n adds up 'North a', 'North b'" in text and "adds up the coming periods" in text and "15.0000" in text


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--summed north", "NAME=SERIES,SERIES"),
        ("--summed a=west", "names 'west', but the series are 'North a'"),
        ("--summed 'a=*' 'a=north*'", "two groups called 'a'"),
        ("--auto --common", "leave out --common"),
        ("--n-jobs 2", "needs --auto"),
        ("--auto --n-jobs 0", "not a number of processes"),
        ("-o out.ods", "name it .csv"),
    ],
)
def test_faulty_flags_are_named(run, flags, cause):
    assert cause in run(f"forecast wide.csv {flags}", status=2).err


def test_series_follow_their_common_level(run):
    level = np.r_[np.ones(50), np.full(10, 3)]
    counts = pd.DataFrame(np.random.default_rng(0).poisson(2 * level[:, None], (60, 6)), MONTHS).add_prefix("s")
    counts.to_csv("s.csv")
    command = "forecast s.csv --thinning binomial --innovation poisson --summed --steps 1 -o -"
    followed, plain = (table(run(f"{command} {flag}"))["total"].item() for flag in ("--common", ""))
    assert followed == pytest.approx(counts.iloc[-3:].sum(axis=1).mean(), rel=0.15) and plain < 0.8 * followed


def test_the_fit_gives_the_correlation_of_the_shocks(run):
    rng = np.random.default_rng(0)
    shocks = rng.gamma(3, 10, (200, 2))[:, [0, 0, 1]]
    pd.DataFrame(rng.poisson(shocks), columns=list("abc")).to_csv("s.csv", index=False)
    correlation = json.loads(run("fit s.csv --auto --json").out)["correlation"]
    assert np.array(correlation) == pytest.approx(np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1]]), abs=0.25)


def test_more_series_than_one_model_takes_are_fitted_saved_and_summed(run):
    counts = pd.DataFrame(np.random.default_rng(0).poisson(5, (12, 101)), MONTHS[:12]).add_prefix("s")
    counts.reset_index().melt("month").to_csv("many.csv", index=False)
    fit = json.loads(run("fit many.csv --auto --save fit.json --json").out)
    assert fit["series"] == list(counts) and "correlation" not in fit
    total = table(run("forecast fit.json --steps 1 --paths 1000 --summed -o -"))["total"].item()
    assert total == pytest.approx(505, rel=0.08)


def test_processes_change_no_result(run):
    alone, shared = (run(f"fit wide.csv --auto --json {jobs}").out for jobs in ("", "--n-jobs 2"))
    assert alone == shared
