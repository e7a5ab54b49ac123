"""`brinar panel`. Under INDEPENDENT a group's estimate and forecast are the mean of its counts after the first."""

import json
import shlex
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from brinar.app.cli import main

INDEPENDENT = shlex.split("--thinning binomial --innovation poisson --fixed alpha1=0")
MONTHS = pd.period_range("2020-01", periods=36, freq="M", name="month")


@pytest.fixture
def wide(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    counts = np.random.default_rng(0).poisson([2, 5, 0, 9], (36, 4))
    frame = pd.DataFrame(counts, index=MONTHS, columns=["north", "=south", "empty", "west"])
    frame.to_csv("wide.csv")
    frame.reset_index().melt("month", var_name="district", value_name="n").to_csv("long.csv", index=False)
    return frame


def check_outputs(wide):
    estimates, forecasts = (pd.read_csv(name, index_col="group") for name in ("e.csv", "f.csv"))
    means = wide[1:].mean().drop("empty").rename({"=south": "'=south"}).to_dict()
    assert estimates.query("parameter == 'mu1'")["estimate"].to_dict() == pytest.approx(means)
    assert forecasts.query("period == '2023-12'")["mean"].to_dict() == pytest.approx(means)
    assert "all zero" in estimates.loc["empty", "error"]


@pytest.mark.parametrize("source", ["long.csv --group district", "wide.csv --group-size 1"])
def test_a_failing_group_is_reported_and_the_others_go_on(wide, capsys, source):
    assert main(["panel", *source.split(), *INDEPENDENT, "-o", "e.csv", "--forecasts", "f.csv"]) == 0
    assert "group empty failed" in capsys.readouterr().err
    check_outputs(wide)


def test_two_jobs(wide):
    arguments = shlex.split("panel long.csv --group district -o e.csv --forecasts f.csv --jobs 2 --no-checkpoint")
    subprocess.run([sys.executable, "-m", "brinar", *arguments, *INDEPENDENT], check=True)
    check_outputs(wide)
    assert not list(Path().glob("*.checkpoint"))


def test_on_a_dask_cluster(wide):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", scheduler_port=0, dashboard_address=None
    ) as cluster:
        arguments = shlex.split("panel long.csv --group district -o e.csv --forecasts f.csv --scheduler")
        assert main([*arguments, cluster.scheduler_address, *INDEPENDENT]) == 0
        assert cluster.scheduler.n_tasks > 0
    check_outputs(wide)


def test_adjacent_columns_are_named_by_what_they_share(wide, capsys):
    wide.set_axis(["2450_theft", "2450_threat", "2451_theft", "2451_threat"], axis=1).to_csv("pairs.csv")
    assert main(shlex.split("panel pairs.csv --group-size 2 --json")) == 0
    done = json.loads(capsys.readouterr().out)
    assert (list(done["fits"]), list(done["errors"])) == (["2450"], ["2451"])
    assert main(shlex.split("panel wide.csv --group-size 2")) == 0
    assert "north + =south" in capsys.readouterr().out
    for size in (3, 4):  # no whole number of groups, and no group that can be fitted
        assert main(f"panel wide.csv --group-size {size}".split()) == 2


def test_a_killed_run_resumes_without_refitting(tmp_path, monkeypatch, capsys):
    from brinar.workflows import panel

    monkeypatch.chdir(tmp_path)
    groups, kept = 60, Path("e.csv.checkpoint")
    pd.DataFrame(np.random.default_rng(0).poisson(8, (100, 2 * groups))).add_prefix("s").to_csv("w.csv", index=False)
    arguments = shlex.split("panel w.csv --group-size 2 -o e.csv")
    with subprocess.Popen([sys.executable, "-m", "brinar", *arguments]) as process:
        while process.poll() is None and not (kept.exists() and kept.read_bytes().count(b"\n") > 3):
            time.sleep(0.002)
        process.kill()
    finished = kept.read_bytes().count(b"\n") - 1
    assert 3 <= finished < groups and not Path("e.csv").exists()

    fitted, estimate = [], panel.estimate
    monkeypatch.setattr(panel, "estimate", lambda *given: fitted.append(1) or estimate(*given))
    assert main(arguments) == 0
    assert len(fitted) == groups - finished and f"{finished} of them taken from" in capsys.readouterr().err
    assert main([*arguments[:-1], "whole.csv", "--no-checkpoint"]) == 0
    assert Path("e.csv").read_text() == Path("whole.csv").read_text()


def test_a_scheduler_that_stops_is_one_line(tmp_path):
    script = """
from distributed import LocalCluster
local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
cluster = LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **local)
print(cluster.scheduler_address, flush=True)
input()
"""
    kept = tmp_path / "e.csv.checkpoint"
    pd.DataFrame(np.random.default_rng(0).poisson(8, (100, 800))).add_prefix("s").to_csv(
        tmp_path / "w.csv", index=False
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as cluster:
        arguments = f"panel w.csv --group-size 2 -o e.csv --scheduler {cluster.stdout.readline()}".split()
        with subprocess.Popen([sys.executable, "-m", "brinar", *arguments], cwd=tmp_path, **pipes) as command:
            while command.poll() is None and not (kept.exists() and kept.read_bytes().count(b"\n") > 3):
                time.sleep(0.01)
            cluster.kill()
            said = command.communicate(timeout=120)[1]
    assert (command.returncode, said.count("\n")) == (2, 1), said
    assert "a rerun resumes" in said
