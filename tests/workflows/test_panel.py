"""fit_many: serial, on processes, on a Dask cluster, and from a checkpoint."""

import os
import shutil
import signal
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from numpy.testing import assert_array_equal

import brinar
from strategies import A1

# Two of GROUPS are meant to fail.
pytestmark = pytest.mark.filterwarnings("ignore:2 of 42 groups could not be fitted")

GROUPS = {f"g{seed}": A1.simulate(80, rng=seed) for seed in range(40)} | {"zeros": np.zeros((80, 2)), "bad": [[1, -1]]}


@pytest.fixture(scope="module")
def serial():
    return brinar.fit_many(GROUPS, l=8)


def assert_same(panel, expected):
    pd.testing.assert_frame_equal(panel.to_frame(), expected.to_frame(), check_exact=True)


def test_a_failing_group_is_reported_and_the_others_go_on(serial):
    with pytest.warns(brinar.FitWarning, match="2 of 42 groups could not be fitted"):
        brinar.fit_many(GROUPS, l=8)
    assert list(serial) == list(GROUPS)
    assert_array_equal(serial["g3"].params, brinar.Model(GROUPS["g3"], l=8).fit().params)
    assert "all zero" in str(serial["zeros"])
    assert isinstance(serial["bad"], brinar.DataError)
    assert serial.to_frame().shape[0] == 40 * 5 + 2
    with pytest.warns(brinar.FitWarning, match="2 of 42 groups have something in the error column"):
        forecasts = serial.forecast(2).set_index("group")
    assert_array_equal(forecasts.loc["g3", "median"], serial["g3"].forecast(2).median().ravel())
    assert "negative" in forecasts.loc["bad", "error"]


def test_a_wrong_option_is_raised_once():
    with pytest.raises(brinar.ParameterError, match="thinning"):
        brinar.fit_many(GROUPS, thinning="other")
    with pytest.raises(TypeError, match="thining"):
        brinar.fit_many(GROUPS, thining="binomial")


def test_a_long_table(serial):
    months = pd.period_range("2001-01", periods=80, freq="M")
    parts = [pd.DataFrame(GROUPS[name], columns=["a", "b"]).assign(area=name, month=months) for name in ("g1", "g2")]
    table = pd.concat(parts).sort_values("month").reset_index(drop=True)
    for panel in (
        brinar.fit_many(table, group="area", period="month", l=8),
        brinar.fit_many(table.drop(columns="month"), group="area", l=8),
    ):
        assert_array_equal(panel["g2"].params, serial["g2"].params)
    with pytest.raises(brinar.DataError, match="no column 'region'"):
        brinar.fit_many(table, group="region")


def test_processes_give_the_same_results(serial):
    assert_same(brinar.fit_many(GROUPS, n_jobs=2, l=8), serial)


def test_a_checkpoint_is_resumed_only_for_the_same_data_and_options(serial, tmp_path):
    path = tmp_path / "fits"
    brinar.fit_many(GROUPS, l=8, checkpoint=path)
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(lines[:11]) + lines[11][:50])
    resumed = brinar.fit_many(GROUPS, l=8, checkpoint=path)
    assert resumed.resumed == 10
    assert_same(resumed, serial)
    assert brinar.fit_many(GROUPS | {"g0": GROUPS["g0"][1:]}, l=8, checkpoint=path).resumed == 39
    assert brinar.fit_many(GROUPS, l=7, checkpoint=path).resumed == 0
    path.write_text("my notes")
    with pytest.raises(brinar.DataError, match="not a brinar checkpoint"):
        brinar.fit_many(GROUPS, checkpoint=path)
    assert path.read_text() == "my notes"


def tasks_run(dask_worker):
    return dask_worker.state.executed_count


def test_a_dask_cluster_gives_the_same_results_also_when_a_worker_dies(serial, tmp_path):
    marker = tmp_path / "killed"

    class DiesOnce(WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing":
                try:
                    marker.touch(exist_ok=False)
                except FileExistsError:
                    return
                os.kill(os.getpid(), signal.SIGKILL)

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path), "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            assert_same(brinar.fit_many(GROUPS, l=8), serial)
            assert sum(client.run(tasks_run).values()) > 0
            client.register_plugin(DiesOnce())
            assert_same(brinar.fit_many(GROUPS, l=8), serial)
        assert marker.exists()


@pytest.mark.usefixtures("doubtful_panels")
def test_a_version_1_checkpoint_is_reused(tmp_path):
    path, t = shutil.copy(Path(__file__).parents[1] / "saved/v1.checkpoint", tmp_path), np.arange(40)
    data = pd.DataFrame({"a": t * 7 % 11, "b": t * t % 13}, pd.period_range("2001-01", periods=40, freq="M"))
    groups = {"dated": data.drop(data.index[5]), "plain": data.to_numpy()}
    assert brinar.fit_many(groups, checkpoint=path, l=5).resumed == 2
    terms = {"season": 4, "trend": True, "feedback": "log1p", "exog": {"w": t % 3 / 4}}
    terms["threshold"] = brinar.Threshold(t % 2, 0)
    assert brinar.fit_many({"dated": data}, checkpoint=path, l=5, fixed={"beta": 0.5}, **terms).resumed == 1
