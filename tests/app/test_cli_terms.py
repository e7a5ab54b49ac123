"""--auto, --level and --exposure. Under INDEPENDENT a rate's estimate is its counts over its exposure, from row 1."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import brinar
from brinar.app.cli import main

INDEPENDENT = "--thinning binomial --innovation poisson --fixed alpha1=0"
MONTHS = pd.period_range("2020-01", periods=62, freq="M", name="month")
PEOPLE = pd.DataFrame({"pa": 100.0 + 5 * np.arange(62), "pz": 7.0, "pb": 80.5 - np.arange(62)}, MONTHS)
COUNTS = pd.DataFrame(np.random.default_rng(0).poisson(PEOPLE * [0.05, 0, 0.2]), MONTHS, ["a", "zero", "b"])[:60]
RATES = COUNTS[1:].sum().to_numpy() / PEOPLE[1:60].sum().to_numpy()
COMING = (RATES * PEOPLE[60:].to_numpy())[:, [0, 2]]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    COUNTS.join(PEOPLE).to_csv("wide.csv")
    PEOPLE[60:].drop(columns="pz").to_csv("future.csv")
    parts = [
        {"place": name, "n": COUNTS[name], "people": PEOPLE[own]} for name, own in zip(COUNTS, PEOPLE, strict=True)
    ]
    long = pd.concat(map(pd.DataFrame, parts))
    long.dropna().to_csv("long.csv")
    long[long["n"].isna()].drop(columns="n").to_csv("long_future.csv")

    def run(arguments, status=0):
        returned, captured = main(arguments.split()), capsys.readouterr()
        assert returned == status, captured.err
        return captured

    return run


def means(text):
    return pd.read_csv(io.StringIO(text))["mean"].dropna().to_numpy()


def test_each_series_takes_its_own_exposure_also_from_a_saved_fit(run):
    model = f"wide.csv --columns a b --exposure PA pb {INDEPENDENT} --fixed alpha2=0"
    fit = json.loads(run(f"fit {model} --json --save fit.json").out)
    assert [fit["params"]["mu1"], fit["params"]["mu2"]] == pytest.approx(RATES[[0, 2]], rel=1e-5)
    assert fit["exposure"] == ["pa", "pb"]
    PEOPLE[60:].set_axis(["x", "y", "z"], axis=1).to_csv("renamed.csv")
    for source in (f"{model} --future future.csv", "fit.json --future future.csv"):
        assert means(run(f"forecast {source} -o -").out) == pytest.approx(COMING.ravel(), rel=1e-5)
    renamed = run("forecast fit.json --future renamed.csv --exposure x z -o -")
    assert means(renamed.out) == pytest.approx(COMING.ravel(), rel=1e-5)
    again = pd.read_csv(io.StringIO(run("simulate fit.json --seed 1").out))
    assert list(again["pb"]) == list(PEOPLE["pb"][:60])
    assert again[["simulated_a", "simulated_b"]].sum().to_numpy() == pytest.approx(COUNTS[["a", "b"]].sum(), rel=0.15)


def test_without_a_future_the_last_exposure_carries_on_aloud(run):
    done = run(f"forecast wide.csv --columns a --exposure pa {INDEPENDENT} --steps 2 -o -")
    assert means(done.out) == pytest.approx(RATES[0] * PEOPLE["pa"].iloc[59], rel=1e-5)
    assert "last value of 'pa'" in done.err and "--future" in done.err


@pytest.mark.parametrize(
    ("flags", "future", "cause"),
    [
        ("--exposure pa pb pz", "", "3 for 2 series"),
        ("--exposure a", "", "in both --columns and"),
        ("--exposure month", "", "holds text"),
        ("--exposure pz --future f.csv", "pa\n1\n", "no column 'pz'"),
        ("--exposure pa pb --auto --future f.csv", "pa\n1\n", "no column 'pb'"),
        ("--exposure pa --future f.csv", "pa\n1\n0\n", "'pa' is 0 at step 2"),
        ("--exposure pa --future f.csv --steps 3", "pa\n1\n2\n", "no value of 'pa' for 2025-03"),
    ],
)
def test_a_bad_exposure_is_named(run, flags, future, cause):
    Path("f.csv").write_text(future)
    assert cause in run(f"forecast wide.csv --columns a b {flags}", status=2).err.splitlines()[-1]


def test_auto_says_what_each_series_got_and_forecasts_one_of_zeros_too(run):
    model = "wide.csv --auto --columns a zero b --exposure pa pz pb"
    done = run(f"fit {model} --save fit.json")
    assert "'zero' has no count above zero" in done.err and "no sign of drifting" in done.out
    fit = json.loads(run(f"fit {model} --json").out)
    assert [row["series"] for row in fit["selection"]] == ["a", "zero", "b"] and fit["left_out"] == []
    PEOPLE[60:].to_csv("all.csv")
    for source in (model, "fit.json"):
        done = run(f"forecast {source} --future all.csv --paths 4000 -o -")
        assert means(done.out) == pytest.approx((RATES * PEOPLE[60:].to_numpy()).ravel(), rel=0.25, abs=0.1)
        assert "chose a steady level" in done.err
    assert run("simulate fit.json").out.startswith("month,simulated_a,simulated_zero,simulated_b,pa,pz,pb\n")


def test_flags_have_the_names_of_their_options(run):
    model = "wide.csv --columns a b --innovation negbin --gaps own --holidays US --steps 1 --paths 500"
    done = run(f"forecast {model} --level weighted --estimation-error")
    assert "a weighted level" in done.out and "Simulated from step 1" in done.out
    assert "a level" in run("forecast --level wide.csv --columns a --steps 1").out
    assert "Simulated" not in run("forecast wide.csv --columns a --auto --steps 1 --no-estimation-error").out


def test_a_level_is_simulated_from_its_stationary_law_or_else_from_the_first_row(run):
    run("simulate --thinning binomial --alpha 0.2 --innovation poisson --mu 2 --delta 0.6 --rho 0.5 --seed 1 -o l.csv")
    fit = json.loads(run("fit l.csv --thinning binomial --innovation poisson --level --json --save fit.json").out)
    alpha, mu, delta, _ = fit["params"].values()
    assert alpha + delta == pytest.approx(0.8, abs=0.12)
    drawn = pd.read_csv(io.StringIO(run("simulate fit.json --rows 5000 --seed 1").out))
    assert drawn["simulated_1"].mean() == pytest.approx(mu / (1 - alpha - delta), rel=0.1)

    held = {"alpha1": 0.5, "delta1": 0.5, "rho1": 0.9, "mu1": 0}
    counts = [np.nan, *np.random.default_rng(0).poisson(400, 30)]
    brinar.Model(counts, "binomial", innovation="poisson", level=True).fit(fixed=held).save("walk.json")
    drawn = pd.read_csv(io.StringIO(run("simulate walk.json --seed 1").out), index_col=0)
    assert len(drawn) == 31 and drawn.to_numpy() == pytest.approx(400, abs=120)


@pytest.mark.parametrize(
    "source",
    [
        "long.csv --group place --exposure people --future long_future.csv",
        "wide.csv --group-size 1 --columns a zero b --exposure pa pz pb --future all.csv",
    ],
)
def test_each_group_of_a_panel_has_its_own_exposure_and_resumes(run, source):
    PEOPLE[60:].to_csv("all.csv")
    for resumed in (False, True):
        done = run(f"panel {source} {INDEPENDENT} -o e.csv --forecasts -")
        assert means(done.out) == pytest.approx(COMING.T.ravel(), rel=1e-5)
        assert "group zero failed" in done.err and ("2 of them taken from" in done.err) == resumed


def test_a_panels_future_must_tell_its_groups_apart(run):
    panel = f"panel long.csv --group place --exposure people {INDEPENDENT} --forecasts f.csv --future"
    Path("one.csv").write_text("people\n3\n")
    assert "needs a column 'place'" in run(f"{panel} one.csv", status=2).err
    Path("one.csv").write_text("place,people\na,3\n")
    run(f"{panel} one.csv")
    made = pd.read_csv("f.csv", index_col="group")
    assert made.loc["a", "mean"] == pytest.approx(3 * RATES[0], rel=1e-5) and "no rows" in made.loc["b", "error"]


def test_a_panel_says_what_auto_chose(run):
    panel = "panel wide.csv --columns zero b --group-size 2 --auto --season 12"
    done = run(panel)
    assert " level" in done.out and "'zero' has no count above zero" in done.out
    run(f"{panel} -o e.csv --forecasts f.csv --steps 1")
    assert pd.read_csv("e.csv")["chosen"].str.contains(" level").all()
    assert list(pd.read_csv("f.csv")["series"]) == ["zero", "b"]
