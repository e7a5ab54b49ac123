"""What the commands say of files that would give a poor forecast, or none."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import brinar
from brinar.app.cli import main
from brinar.workflows import panel
from strategies import A1

FAULTS = Path(__file__).parents[1] / "faults"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        returned, captured = main([*map(str, arguments)]), capsys.readouterr()
        assert returned == status, captured.err
        return captured

    return run


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("renamed_series.csv", ["'new name', 'old name'", "--columns"]),
        ("sparse_flag_column.csv", ["'provisional'", "--columns"]),
        ("many_series.csv", ["--columns", "--where", "brinar panel"]),
    ],
)
def test_a_refusal_names_the_way_out(run, name, words):
    said = run("forecast", FAULTS / name, status=2).err
    assert all(word in said for word in words), said
    assert "periods go in rows" not in said


def test_a_fit_to_a_handful_of_rows_names_the_column_that_cost_the_rest():
    data = pd.DataFrame(A1.simulate(200, rng=1), columns=["whole", "late"], dtype=float)
    data.iloc[:150, 1] = np.nan
    with pytest.warns(
        brinar.FitWarning, match="gaps in 'late' cost most of the rows: .* 199 transitions, and all together 49"
    ):
        brinar.Model(data, l=8).fit()


def test_a_forecast_that_heads_back_to_an_old_level_names_auto_and_since(run):
    done = run("forecast", FAULTS / "level_drop.csv")
    assert "--since 2020-01" in done.err and "--auto" in done.err and "--auto" not in done.out
    chosen = run("forecast", FAULTS / "level_drop.csv", "--auto", "--paths", 1000, "--json")
    assert "failed" not in chosen.err and json.loads(chosen.out)["forecast"][-1]["mean"] < 20
    recent = run("forecast", FAULTS / "level_drop.csv", "--since", "2020-01", "--json")
    assert "--since" not in recent.err
    assert 8 < json.loads(recent.out)["forecast"][-1]["mean"] < 13


@pytest.mark.parametrize("seed", range(3))
def test_a_steady_series_gets_no_such_warning(run, seed):
    run("simulate", "--m", 5, "--l", 7, "--mu", 3, "--beta", 1, "--seed", seed, "-o", "steady.csv")
    assert "failed" not in run("forecast", "steady.csv", "--tol", 1e-3).err


def test_a_text_covariate_goes_through_a_saved_fit(run):
    fitted = json.loads(
        run("fit", FAULTS / "text_covariate.csv", "--exog", "weather", "--save", "fit.json", "--json").out
    )
    assert fitted["covariates"] == ["weather=rain", "weather=snow"]
    res = brinar.load("fit.json")
    Path("future.csv").write_text("weather\nsnow\n")
    found = json.loads(run("forecast", "fit.json", "--future", "future.csv", "--json").out)["forecast"][0]["mean"]
    assert found == pytest.approx(res.process.conditional_mean(res.model.data[-1], exog=[0, 1])[0])
    Path("future.csv").write_text("weather\nhail\n")
    assert "'hail'" in run("forecast", "fit.json", "--future", "future.csv", status=2).err
    run("simulate", "fit.json", "-o", "again.csv")
    assert pd.read_csv("again.csv")["weather"].equals(pd.read_csv(FAULTS / "text_covariate.csv")["weather"])


def test_replications_have_a_limit(run):
    assert "limit of 100,000" in run("fit", FAULTS / "level_drop.csv", "--bootstrap", 10**9, status=2).err
    with pytest.raises(brinar.LimitError, match="reps"):
        brinar.Model(A1.simulate(200, rng=1), l=8).fit().bootstrap(100_001)


def test_a_tilde_is_the_home_folder_in_python_too(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    data = A1.simulate(200, rng=1)
    brinar.Model(data, l=8).fit().save("~/fit.json")
    assert brinar.load("~/fit.json").nobs == 200
    assert [brinar.fit_many({"a": data}, checkpoint="~/kept").resumed for _ in range(2)] == [0, 1]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fit.json", "kept"]


def test_a_killed_worker_is_one_line_that_says_a_rerun_resumes(run, monkeypatch):
    def die(*job):
        os.kill(os.getpid(), signal.SIGKILL)

    arguments = "panel", FAULTS / "many_series.csv", "--group-size", 2, "-o", "out.csv"
    with monkeypatch.context() as patch:
        patch.setattr(panel, "estimate", die)
        said = run(*arguments, "--jobs", 2, status=2).err
    assert said.count("\n") == 1
    assert "a rerun resumes from the fits in out.csv.checkpoint" in said
