"""Saved fits. The files in saved/ were written by earlier releases: they must keep opening, and are never rewritten."""

import hashlib
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import brinar
from profiles import examples
from strategies import A1

FIXTURES = sorted((Path(__file__).parents[1] / "saved").glob("v*.json"))


def kinds_of_fit():
    counts, noise = A1.simulate(60, rng=3), np.random.default_rng(0).normal(size=(60, 2)).round(3)
    monthly = pd.DataFrame(counts, pd.period_range("2001-01", periods=60, freq="M"), ["=théft", "<b>"], dtype=float)
    monthly.iloc[[7, 59], 0] = np.nan
    weekly = pd.Series(counts[:, 0], [f"{2001 + week // 52}-W{week % 52 + 1:02}" for week in range(60)], name="flu")
    daily = pd.DataFrame(np.column_stack([counts, counts[::-1, 0]]), pd.date_range("2020-01-01", periods=60))
    outside = {"exog": pd.DataFrame({"rain": noise[:, 0]}), "threshold": brinar.Threshold(noise[:, 1], 0)}
    people = {"=pop": 1e5 + 300 * np.arange(60), "pop b": np.where(np.arange(60) == 9, np.nan, 7.0)}
    levelled = brinar.Model(monthly[:18], l=8, level=True, season={4: 1, 12: 1}).fit().append(monthly[18:])
    hours = pd.date_range("2024-03-04 09:00", periods=60, freq=pd.offsets.BusinessHour(end="12:00"), tz="Europe/Berlin")
    days = pd.bdate_range("2024-10-01", periods=60, freq="C", holidays=["2024-10-03", "2024-12-25", "2024-12-26"])
    opened = pd.date_range("2023-08-01", "2023-12-20")
    sales = np.random.default_rng(0).poisson(np.where(opened.day == 1, 90, 20 + 3 * opened.day_of_week))
    shop = pd.Series(np.where(opened == "2023-10-10", 600, sales), opened, name="sales")
    rng = np.random.default_rng(0)
    together = rng.poisson(30 * np.exp(rng.normal(0, 0.2, (60, 1)).cumsum(axis=0) + rng.normal(0, 0.1, (60, 3))))
    return {
        "auto_together": brinar.auto(together),
        "common": brinar.Model(together, "binomial", innovation="negbin", common=True).fit(),
        "office_hours": brinar.Model(pd.DataFrame(counts, hours), l=8).fit(),
        "holidays": brinar.Model(pd.DataFrame(counts, days), l=8).fit(),
        "level_appended": levelled,
        "exposure": brinar.Model(monthly, l=8, level=True, exposure=people).fit(),
        "auto": brinar.auto(monthly.assign(none=0) + np.outer(np.arange(60) // 3, [1, 0, 0])),
        "auto_days": brinar.auto(shop[:-3], holidays="US").append(shop[-3:]),
        "own_gaps": brinar.Model(monthly, innovation="negbin", gaps="own", level="weighted", holidays="US").fit(),
        "applied": brinar.Model(monthly[:40], l=8, season=12, trend=True).fit().apply(monthly[29:]),
        "given": brinar.Model(counts, l=8).at([3.2, 4.8, 2, 4, 2]),
        "plain": brinar.Model(counts).fit(),
        "missing_fixed": brinar.Model(monthly, innovation="bp", l=5).fit(fixed={"phi": 0.5}),
        "weekly_cls": brinar.Model(weekly, thinning="modified-nb", innovation="negbin").fit("cls"),
        "three_appended": brinar.Model(daily[:50], thinning="binomial", innovation="poisson").fit().append(daily[50:]),
        "threshold": brinar.Model(counts, l=8, threshold=brinar.Threshold(1)).fit(),
        "categories": brinar.Model(
            monthly, l=8, exog={"sky": ["sun", None, "=fog", "wet"] * 15, "rain": noise[:, 0]}
        ).fit(),
        "durations": brinar.Model(pd.Series(counts[:, 0], pd.timedelta_range("0h", periods=60, freq="6h"))).fit(),
        "everything": brinar.Model(counts, l=8, season=(12, 2), trend=True, feedback="log1p", **outside).fit(),
    }


def outside_for(res, rows):
    if "an exposure" in res.summary():
        return {"exposure": {"pop b": 7, "=pop": 1.2e5}}
    if "sky=sun" in res.model.covariate_names:
        return {"exog": {"rain": np.ones(rows), "sky": ["wet"] * rows}}
    return {"exog": np.ones(rows), "threshold_values": np.ones(rows)} if "rain" in res.model.covariate_names else {}


@pytest.mark.filterwarnings("ignore:'none' has no count above zero", "ignore:the last row of")
def test_every_kind_of_fit_round_trips(tmp_path):
    for res in kinds_of_fit().values():
        res.save(tmp_path / "fit.json")
        json.loads((tmp_path / "fit.json").read_text(), parse_constant=pytest.fail)
        loaded = brinar.load(tmp_path / "fit.json")
        assert isinstance(loaded.model, brinar.Model)
        assert loaded.summary() == res.summary()
        assert_array_equal(loaded.cov_params(), res.cov_params())
        assert_array_equal(loaded.resid, res.resid)
        row, refit = [2] * len(res.model.names), res.method != "given"
        pair = [
            each.append([row], refit, **outside_for(res, 1)).forecast(2, **outside_for(res, 2))
            for each in (loaded, res)
        ]
        pd.testing.assert_frame_equal(pair[0].to_frame(), pair[1].to_frame())


@pytest.mark.parametrize(
    ("name", "following"),
    [
        ("v4_office_hours.json", ["2024-04-01 09:00:00+02:00", "2024-04-01 10:00:00+02:00"]),
        ("v4_holidays.json", ["2024-12-27", "2024-12-30"]),
    ],
)
def test_saved_timetables_carry_on(name, following):
    assert list(brinar.load(FIXTURES[0].with_name(name)).forecast(2).index.astype(str)) == following


@pytest.mark.parametrize(
    ("name", "means"),
    [
        ("v4_auto.json", [22.3, 16.54, 0]),
        ("v4_auto_days.json", [37.06]),
        ("v4_auto_together.json", [68.07, 67.53, 63.01]),
        ("v4_common.json", [63.01, 64.91, 62.55]),
    ],
)
def test_what_was_learnt_carries_on_as_in_the_release_that_saved_it(name, means):
    forecast = brinar.load(FIXTURES[0].with_name(name)).forecast(3, estimation_error=False)
    assert_allclose(forecast.mean()[-1], means, rtol=0.01, atol=0.01)


def test_there_are_fixtures():
    assert len(FIXTURES) >= 8
    assert {json.loads(path.read_text())["version"] for path in FIXTURES} == {1, 2, 3, 4, 5}


@pytest.mark.filterwarnings("ignore:'none' has no count above zero")
def test_a_fit_is_written_in_the_lowest_version_that_holds_it(tmp_path):
    later = {"categories": 2, "durations": 2, "level_appended": 3, "exposure": 3}
    later |= dict.fromkeys(["auto", "auto_days", "auto_together", "common", "own_gaps", "office_hours", "holidays"], 4)
    later |= {"given": 5, "applied": 5}
    for name, res in kinds_of_fit().items():
        res.save(tmp_path / "fit.json")
        assert json.loads((tmp_path / "fit.json").read_text())["version"] == later.get(name, 1)


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.name)
@pytest.mark.filterwarnings("ignore:the forecast ignores the counts of the last")
def test_fixtures_open_whole(path):
    res, written = brinar.load(path), json.loads(path.read_text())
    assert_array_equal(res.params, written["estimate"]["params"])
    cov, series = np.array(written["estimate"]["cov"], dtype=float), len(res.model.names)
    if cov.ndim == 3:  # a block for each series, of which the last row and column are l's
        own = [np.arange(j, len(res.params) - 1, series) for j in range(series)]
        assert_array_equal([res.cov_params()[np.ix_(at, at)] for at in own], cov[:, :-1, :-1])
    else:
        assert_array_equal(res.cov_params(), cov if cov.size else np.nan)  # given parameters have none
    assert_array_equal(res.model.data.T, np.array(written["model"]["counts"], dtype=float))
    # The likelihood depends on every option, so this shows that each still means what it did.
    assert_allclose(res.model.loglike(res.params), written["estimate"]["llf"], rtol=1e-10)
    assert len(res.forecast(1, **outside_for(res, 1)).index) == 1


def test_damaged_newer_and_foreign_files_are_named(tmp_path):
    text, path = FIXTURES[0].read_text(), tmp_path / "fit.json"
    cases = {
        "damaged": text[:-40],
        "checksum": text.replace('"converged": true', '"converged": false'),
        "upgrade brinar": text.replace('"version": 1', '"version": 999'),
        "not a saved brinar fit": "[" * 100_000,
    }
    for cause, content in cases.items():
        path.write_text(content)
        with pytest.raises(brinar.DataError, match=cause):
            brinar.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "fit.json"
    path.write_text("old")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        brinar.load(FIXTURES[0]).save(path)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("fit.json", "old")]


JUNK = st.sampled_from(
    [None, True, -1, 0, 2.5, 1e308, 10**400, "", "max", [], {}, [[]], [1], [[1, 2]], [None, "a"], {"r": 1}]
)


@examples(400)
@given(st.sampled_from(FIXTURES), st.data())
@pytest.mark.filterwarnings("ignore:the forecast ignores the counts of the last")
def test_a_mutated_file_gives_a_result_or_a_value_error(tmp_path_factory, fixture, data):
    saved = json.loads(fixture.read_text())
    node, key = saved, data.draw(st.sampled_from(["model", "estimate"]))
    while node[key] and isinstance(node[key], dict | list) and (node is saved or data.draw(st.booleans())):
        node = node[key]
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
    if data.draw(st.integers(0, 9)):
        node[key] = data.draw(JUNK)
    else:
        del node[key]
    # With the checksum mended, the checks behind it are what is tested.
    content = {part: saved[part] for part in ("estimate", "model")}
    saved["sha256"] = hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
    path = tmp_path_factory.getbasetemp() / "mutated.json"
    path.write_text(json.dumps(saved))
    try:
        res = brinar.load(path)
        outcome = res.summary(), res.forecast(1, M=30, **outside_for(res, 1)).mean()
    except ValueError as error:
        outcome = str(error)
    assert outcome
