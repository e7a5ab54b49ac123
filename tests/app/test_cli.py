"""The commands that fit, forecast and simulate, run in this process."""

import io
import json
import math
import shlex
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import brinar
from brinar.app.cli import main

# With nothing carried over, the counts are independent Poisson draws, whose fit and forecast are known.
INDEPENDENT = ["--thinning", "binomial", "--innovation", "poisson", "--fixed", "alpha1=0"]
COUNTS = [4, 2, 5, 3, 7, 1, 4, 6, 2, 3, 5, 4, 8, 3, 2, 6, 4, 5, 1, 3, 4, 7, 2, 5]
MEAN = np.mean(COUNTS[1:])


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    months = pd.period_range("2020-01", periods=len(COUNTS), freq="M", name="month")
    pd.DataFrame({"n": COUNTS}, index=months).to_csv("one.csv")

    def run(*arguments, status=0):
        returned = main([*map(str, arguments)])
        captured = capsys.readouterr()
        assert returned == status, captured.err
        return captured

    return run


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_fit_gives_the_poisson_estimate(run):
    fit = strict_json(run("fit", "one.csv", *INDEPENDENT, "--json").out)
    llf = stats.poisson.logpmf(COUNTS[1:], MEAN).sum()
    assert fit["params"] == pytest.approx({"alpha1": 0, "mu1": MEAN})
    assert fit["bse"] == {"alpha1": None, "mu1": pytest.approx(math.sqrt(MEAN / 23), rel=1e-5)}
    assert [fit["llf"], fit["aic"], fit["bic"]] == pytest.approx([llf, 2 - 2 * llf, math.log(24) - 2 * llf])
    assert fit["nobs"] == 24
    assert f"Log-likelihood {llf:.3f}" in run("fit", "one.csv", *INDEPENDENT).out


def test_forecast_gives_the_poisson_law_for_the_next_twelve_months(run):
    months = [f"2022-{month:02}" for month in range(1, 13)]
    made = strict_json(run("forecast", "one.csv", *INDEPENDENT, "--confidence", 0.8, "--json", "-o", "f.csv").out)
    for rows in (pd.DataFrame(made["forecast"]), pd.read_csv("f.csv")):
        assert list(rows["period"]) == months
        assert rows["mean"].to_numpy() == pytest.approx(MEAN)
        assert (rows[["lower", "median", "upper"]] == stats.poisson.ppf([0.1, 0.5, 0.9], MEAN)).all(axis=None)
    table = run("forecast", "one.csv").out
    assert all(word in table for word in [*months, "Lost mass", "97.5%"])


def test_a_saved_fit_is_told_by_content_and_refuses_model_flags(run, monkeypatch, tmp_path):
    run("fit", "one.csv", "--season", 12, "--save", "fit.csv")
    expected = run("forecast", "one.csv", "--season", 12).out
    assert run("forecast", "fit.csv").out == expected
    for name, flags in (("fit.csv", []), ("one.csv", ["--season", 12])):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO((tmp_path / name).read_bytes())))
        assert run("forecast", "-", *flags).out == expected
    for flags in (
        ["--l", 5],
        ["--method", "cml"],
        ["--auto"],
        ["--level"],
        ["--columns", "n"],
        ["--no-period"],
        ["--r", 0],
    ):
        assert f"leave out {flags[0]}," in run("forecast", "fit.csv", *flags, status=2).err
    assert "saved fit" in run("fit", "fit.csv", status=2).err
    (tmp_path / "cut.json").write_bytes((tmp_path / "fit.csv").read_bytes()[:200])
    assert "cut.json is damaged" in run("forecast", "cut.json", status=2).err


def test_a_simulated_forecast_says_so(run):
    run("simulate", "--seed", 1, "--rows", 80, "-o", "two.csv")
    arguments = "forecast", "two.csv", "--l", 5, "--feedback", "log1p", "--steps", 2, "--paths", 2500
    assert "2,500 paths" in run(*arguments).out
    assert strict_json(run(*arguments, "--json").out)["mc_error"] == pytest.approx(0.5 / 50)


def test_seasons_are_repeatable_and_the_last_mention_counts(run):
    def waves(flags):
        names = strict_json(run("fit", "one.csv", *INDEPENDENT, *flags.split(), "--json").out)["covariates"]
        return [name.removeprefix("cos(2 pi t/")[:-1] for name in names if name.startswith("cos")]

    for flags in ("--season 12 --harmonics 2", "--season 12:2", "--season 12 --season 12:2"):
        assert waves(flags) == ["12", "6"]
    assert waves("--season 5:1 --season 12 --harmonics 2") == ["5", "12", "6"]


def test_l_is_fixed_or_estimated_in_a_range(run):
    fixed, ranged = (strict_json(run("fit", "one.csv", "--l", l, "--json").out) for l in ("5", "3:4"))
    assert fixed["l"] == 5 and "l" not in fixed["params"]
    assert 3 <= ranged["params"]["l"] <= 4


@pytest.fixture
def weather(run):
    """Counts whose mean differs between rows with x = -0.5 and x = 1.125, newest first, and three future rows."""
    months = pd.period_range("2020-01", periods=27, freq="M", name="month")
    x = np.resize([-0.5, 1.125], 27)
    pd.DataFrame({"X": x[:24], "n": COUNTS}, index=months[:24])[::-1].to_csv("weather.csv")
    pd.DataFrame({"x": x}, index=months)[22:].to_csv("future.csv")
    return np.mean(COUNTS[2::2]), np.mean(COUNTS[1::2])


def test_exog_is_read_from_the_file_and_matched_by_period(run, weather):
    low, high = weather
    done = run("fit", "weather.csv", *INDEPENDENT, "--exog", "x", "--json", "--save", "fit.json")
    fit = strict_json(done.out)
    assert fit["series"] == ["n"] and "warning" not in done.err
    assert fit["params"]["gamma1_1"] == pytest.approx(math.log(high / low) / 1.625, rel=1e-5)
    for source in (["fit.json"], ["weather.csv", *INDEPENDENT, "--exog", "x"]):
        made = strict_json(run("forecast", *source, "--future", "future.csv", "--json").out)
        assert [row["mean"] for row in made["forecast"]] == pytest.approx([low, high, low], rel=1e-5)
    assert "--future" in run("forecast", "fit.json", status=2).err
    assert "for 2022-04" in run("forecast", "fit.json", "--future", "future.csv", "--steps", 4, status=2).err
    again = pd.read_csv(io.StringIO(run("simulate", "fit.json").out))
    assert list(again) == ["month", "simulated_n", "X"] and list(again["X"][:2]) == [-0.5, 1.125]


def test_exog_that_is_no_number_is_named(run, tmp_path):
    (tmp_path / "bad.csv").write_text("n,x\n1,0.5\n2,warm\n3,0.1\n4,2\n")
    assert "line 3, column 'x': 'warm'" in run("fit", "bad.csv", "--exog", "x", status=2).err
    (tmp_path / "bad.csv").write_text("n,x\n1,\n2,\n3,\n4,\n")
    assert "'x' is empty" in run("fit", "bad.csv", "--exog", "x", status=2).err


def test_threshold_variables(run):
    rng, counts = np.random.default_rng(0), [5]
    level = rng.normal(size=300).round(2)
    for value in level[1:]:
        counts.append(rng.binomial(counts[-1], 0.8 if value > 0 else 0.1) + rng.poisson(4))
    pd.DataFrame({"n": counts, "level": level}).to_csv("t.csv", index=False)
    pd.DataFrame({"level": [1.5, -1.5]}).to_csv("next.csv", index=False)
    model = "t.csv", "--thinning", "binomial", "--innovation", "poisson", "--threshold"
    fit = strict_json(run("fit", *model, "level", "--r", 0, "--threshold-test", 19, "--json", "--save", "f").out)
    assert [fit["params"][name] for name in ("alpha1", "alpha1_high")] == pytest.approx([0.1, 0.8], abs=0.07)
    assert fit["threshold_test"]["pvalue"] == pytest.approx(1 / 20)
    made = strict_json(run("forecast", "f", "--future", "next.csv", "--threshold", "level", "--json").out)
    assert made["forecast"][0]["mean"] == pytest.approx(
        fit["params"]["alpha1_high"] * counts[-1] + fit["params"]["mu1"]
    )
    for variable, shown in (("N", "n"), ("max", "max"), ("sum", "sum")):
        assert f"when {shown} > 7" in run("fit", *model, variable, "--r", 7).out


def test_bootstrap_is_near_the_poisson_standard_error(run):
    fit = strict_json(run("fit", "one.csv", *INDEPENDENT, "--bootstrap", 200, "--json").out)
    assert fit["bootstrap"]["bse"]["mu1"] == pytest.approx(math.sqrt(MEAN / 23), rel=0.2)


def test_simulate_is_seeded_labelled_and_follows_the_published_estimates(run):
    done = run("simulate", "--seed", 1)
    assert done.out == run("simulate", "--seed", 1).out != run("simulate", "--seed", 2).out
    assert done.out.startswith("month,simulated_1,simulated_2\n") and done.out.count("\n") == 337
    assert "simulated" in done.err
    long = pd.read_csv(io.StringIO(run("simulate", "--seed", 1, "--rows", 50_000).out), index_col=0)
    alpha, mu = np.array([0.6784, 0.9409]) / 5, np.array([2.4402, 1.8959])
    assert long.mean().to_numpy() == pytest.approx((alpha + mu) / (1 - alpha), rel=0.02)
    unseeded = run("simulate")
    assert run("simulate", "--seed", unseeded.err.split()[-1]).out == unseeded.out


def test_simulate_from_given_parameters(run):
    model = shlex.split("--thinning binomial --alpha 0.5 0 0.75 --innovation negbin --mu 3 1 2 --beta 0.1")
    drawn = pd.read_csv(io.StringIO(run("simulate", *model, "--rows", 20_000, "--seed", 0).out), index_col=0)
    assert drawn.mean().to_numpy() == pytest.approx([6, 1, 8], rel=0.03)


def test_compare_ranks_the_models_listed(run):
    ranked = strict_json(run("compare", "one.csv", "--models", "beta-nb+negbin", "binomial+poisson", "--json").out)
    # The counts are no more dispersed than Poisson's, so the two further parameters cannot pay.
    assert [model["model"] for model in ranked["models"]] == ["binomial + poisson", "beta-nb + negbin"]
    assert len(run("compare", "one.csv").out.splitlines()) == 7


def test_users_text_stays_text(run, tmp_path):
    (tmp_path / "names.csv").write_text('"=1+1","a\x1b[2Jb"\n' + "".join(f"{n},{9 - n}\n" for n in COUNTS))
    for command in ("fit", "forecast"):
        shown = run(command, "names.csv")
        assert "\x1b" not in shown.out + shown.err and r"a\x1b[2Jb" in shown.out
    assert ",'=1+1," in run("forecast", "names.csv", "-o", "-").out
    assert ",'=1+1," in run("convert", "names.csv").out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("fit absent.csv", "absent.csv: No such file"),
        ("fit .", "directory"),
        ("fit one.csv --columns m", "no series 'm'"),
        ("fit one.csv --l x", "not a number"),
        ("fit one.csv --l 9:3", "low to high"),
        ("fit one.csv --l 5 --thinning binomial", "has no l"),
        ("fit one.csv --fixed nu=1", "cannot fix 'nu'"),
        ("fit one.csv --fixed mu1=1 --fixed mu1=2", "twice"),
        ("fit one.csv --harmonics 2", "needs --season"),
        ("fit one.csv --season 12:2 --harmonics 2", "leave out --harmonics"),
        ("fit one.csv --season 12:0", "at least 1"),
        ("fit one.csv --auto --level --trend --method cml", "leave out --method, --level, --trend;"),
        ("forecast one.csv --auto --season 12 --harmonics 2", "leave out --harmonics;"),
        ("panel one.csv --group-size 1 --auto --season 12:2", "give --season 12,"),
        ("panel one.csv --group-size 1 --auto --season 1", "at least 2"),
        ("compare one.csv --auto", "unrecognized"),
        ("fit one.csv --exposure people", "no column 'people'"),
        ("simulate --delta 0.5 0.5", "--rho"),
        ("simulate --delta 0.9 0.5 --rho 0.5 0.5", "less than 1"),
        ("fit one.csv --r 2", "needs --threshold"),
        ("fit one.csv --threshold-test", "needs --threshold"),
        ("fit one.csv --threshold nothing", "max, sum"),
        ("fit one.csv --thin binomial", "unrecognized"),
        ("fit one.csv --save absent/fit.json", "no such folder"),
        ("forecast one.csv --steps 0", "at least 1"),
        ("forecast one.csv --steps 99999999", "limit"),
        ("forecast one.csv --future one.csv", "only for a model with --exog"),
        ("convert one.csv -o one.xlsx", "CSV"),
        ("simulate --thinning binomial", "needs --alpha"),
        ("simulate --phi 1", "has no phi"),
        ("simulate --m 1", "as many"),
        ("simulate --m 9 9", "no stationary law"),
        ("simulate one.csv", "not a saved"),
        ("guess", "invalid choice"),
    ],
)
def test_bad_input_is_one_line(run, arguments, cause):
    done = run(*arguments.split(), status=2)
    assert done.out == "" and done.err.count("\n") == 1
    assert done.err.startswith("brinar: error: ") and cause in done.err


@pytest.mark.parametrize(
    "arguments",
    [
        "fit one.csv --save",
        "forecast one.csv -o",
        "forecast other.csv --future one.csv -o",
        "report one.csv -o",
        "convert one.csv -o",
        "simulate one.csv -o",
        "panel one.csv --group-size 1 -o",
        "panel one.csv --group-size 1 --forecasts",
        "panel one.csv --group-size 1 --checkpoint",
    ],
)
def test_no_command_overwrites_its_input(run, tmp_path, arguments):
    before = (tmp_path / "one.csv").read_bytes()
    (tmp_path / "link.csv").symlink_to("one.csv")
    for name in ("./one.csv", "link.csv"):
        assert "will not be overwritten" in run(*arguments.split(), name, status=2).err
    assert (tmp_path / "one.csv").read_bytes() == before


def test_help_and_version(run):
    assert run("--version").out == f"brinar {brinar.__version__}\n"
    for command in ("fit", "forecast", "compare", "report", "simulate", "panel", "convert"):
        assert command in run().out
        assert f"examples:\n  brinar {command} " in run(command, "--help").out


def test_bellingen(run, data_dir):
    path = data_dir / "bellingen_postcodes_1995_2018.csv"
    assert "Log-likelihood -1221.113" in run("fit", path, "--l", 5).out
    table = run("forecast", path).out
    assert all(table.count(f"2019-{month:02}") == 2 for month in range(1, 13))


def test_convert_turns_the_publishers_layout_into_the_bellingen_file(run, data_dir):
    offences = "Domestic violence related assault", "Possession and/or use of cannabis"
    choice = "--series", "Subcategory", "--sum-rows", "--columns", *offences, "--names", "dv_assault", "cannabis"
    converted = run("convert", data_dir / "bocsar_postcode_wide_excerpt.csv", *choice).out
    assert converted == (data_dir / "bellingen_postcodes_1995_2018.csv").read_text()
