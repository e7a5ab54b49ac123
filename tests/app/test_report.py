import html
import json
import re
import shlex
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import brinar
from brinar.app.cli import main
from brinar.app.report import page as report
from brinar.inference.checks.findings import Check, Checks

NAMES = ["<script>document.title='ran'</script>", "$a_b$ {{ 7 * 7 }} " + "x" * 70]
TITLE = "</title><img src=x onerror=alert(1)> & co"
PAPERS_COUNTS = brinar.Process(brinar.BetaNB((1, 2), 6), brinar.BVNB((2, 3), 0.3)).simulate(120, rng=0)
TIME = np.arange(240)
CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


def monthly(counts, names=None):
    return pd.DataFrame(counts, pd.period_range("2000-01", periods=len(counts), freq="M", name="month"), names)


def poisson(means):
    return monthly(np.random.default_rng(0).poisson(means))


def write_report(folder, frame, *flags):
    frame.to_csv(folder / "counts.csv")
    assert main(["report", str(folder / "counts.csv"), "-o", str(folder / "report.html"), *flags]) == 0
    return (folder / "report.html").read_text(encoding="utf-8")


def section(page, name):
    markup = re.search(rf'<section id="{name}".*?</section>', page, re.DOTALL)[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def medians(page):
    return [int(median) for median in re.findall(r"\d{4}-\d\d (\d+) \d+ \d+ \d+\.", section(page, "forecast"))]


@pytest.fixture
def no_charts(monkeypatch):
    monkeypatch.setattr(report, "chart", lambda draw: "data:,")


@pytest.fixture
def one_horizon(monkeypatch):
    monkeypatch.setattr(report, "horizons", lambda steps: (1,))


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    return write_report(
        tmp_path_factory.mktemp("report"), monthly(PAPERS_COUNTS, NAMES), "--title", TITLE, "--backtest", "12"
    )


def test_a_right_model_passes_and_the_page_leads_with_the_forecast(page):
    assert "passed every check" in section(page, "verdict") and "could not be" not in page
    order = re.findall(r'<section id="(\w+)"', page)
    assert order[:2] == ["verdict", "forecast"] and {
        "choice",
        "data",
        "comparison",
        "fit",
        "diagnostics",
        "backtest",
    } < {*order}
    assert "2010-01 to 2010-12" in section(page, "forecast")


def test_the_papers_model_stands_beside_the_choice_at_both_horizons(page):
    backtest = section(page, "backtest")
    assert "One period ahead" in backtest and "6 periods ahead" in backtest
    assert backtest.count("This model") == backtest.count("The paper's") == 2 * len(NAMES)
    papers = brinar.Model(PAPERS_COUNTS).fit()
    assert f"{papers.aic:,.2f}" in section(page, "comparison")
    assert f"{NAMES[0]} has a " in section(page, "choice")
    assert "<code>--auto</code>" in page


def test_the_page_is_self_contained_and_users_text_is_text(page):
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^#][^"]*)"', page)} == {"data:"}
    assert "<script" not in page and "<img src=x" not in page
    assert all(name in section(page, "forecast") for name in NAMES)


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
@pytest.mark.unsanitized
def test_in_a_browser_wide_and_narrow(page, tmp_path):
    # Frames give widths below the browser's narrowest window, and let a script measure a page that forbids its own.
    frames = "".join(f'<iframe width="{width}" srcdoc="{html.escape(page)}"></iframe>' for width in (1280, 360))
    measure = """onload = () => document.body.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(
        ({contentDocument: page}) => ({
            title: page.title,
            overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
            drawn: [...page.images].filter(image => image.naturalWidth > 0 && image.width > 280).length,
            columns: new Set([...page.querySelectorAll("article")].map(card => card.offsetLeft)).size,
        })))"""
    (tmp_path / "frames.html").write_text(f'<meta charset="utf-8"><script>{measure}</script>{frames}', "utf-8")
    flags = shlex.split("--headless --no-sandbox --disable-gpu --disable-background-networking --dump-dom")
    command = [CHROMIUM, *flags, f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "frames.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert seen == [{"title": TITLE, "overflow": 0, "drawn": 10, "columns": columns} for columns in (2, 1)]


def test_a_missed_season_fails_and_the_advice_mends_it(tmp_path, no_charts, one_horizon):
    frame = poisson(8 * np.exp(0.8 * np.sin(2 * np.pi * TIME / 12)))
    verdict = section(write_report(tmp_path, frame, "--thinning", "binomial"), "verdict")
    assert "Do not rely" in verdict and "--season 12" in verdict
    mended = write_report(tmp_path, frame, "--thinning", "binomial", "--season", "12")
    assert "passed every check" in section(mended, "verdict")


def test_without_flags_it_follows_a_season_and_a_new_level(tmp_path, no_charts):
    means = np.where(TIME < 150, 24, 6) * np.exp(0.5 * np.sin(2 * np.pi * TIME / 12))
    page = write_report(tmp_path, poisson(means), "--paths", "2000", "--backtest", "8")
    assert "a moving level and season 12" in section(page, "choice")
    assert medians(page) == pytest.approx(means[-12:], abs=3.5)
    assert section(page, "backtest").count("Only the last 8 periods") == 2


@pytest.mark.parametrize(
    ("flags", "is_auto"),
    [("--exposure p", True), ("--season 12", False), ("--exog p", False), ("--auto --season 12 --exog p", True)],
)
def test_which_flags_leave_the_choice_to_auto(tmp_path, no_charts, flags, is_auto):
    frame = poisson(np.full(40, 3)).add_prefix("s").assign(p=np.linspace(1, 1.5, 40))
    (tmp_path / "future.csv").write_text("p\n1.5\n")
    future = ["--future", str(tmp_path / "future.csv")] if flags.endswith(" p") else []
    page = write_report(tmp_path, frame, "--backtest", "0", *future, *flags.split())
    assert ('id="choice"' in page, "binomial + poisson" in page) == (is_auto, not is_auto)


def test_series_that_are_new_or_have_stopped_are_on_the_page(tmp_path, one_horizon, monkeypatch):
    monkeypatch.setattr(report, "chart", lambda draw: draw(ax=Figure().subplots()) and "data:,")
    monkeypatch.setattr(report, "MOST_CHARTED", 1)
    frame = poisson(np.full((40, 3), 4)).set_axis(["new", "whole", "gappy"], axis=1).astype(float)
    frame.iloc[:34, [0, 2]] = [0, np.nan]
    frame = frame.assign(p=1.0, q=2.0, r=3.0)
    page = write_report(tmp_path, frame, "--steps", "1", "--exposure", "p", "q", "r")
    assert "'new', 'gappy' have fewer than 10 rows" in html.unescape(page) and "gappy" in section(page, "forecast")
    assert section(page, "backtest").count("This model") == 3


def test_a_short_series_says_what_could_not_be_done(tmp_path, no_charts):
    page = write_report(tmp_path, pd.DataFrame({"n": [3, 1, 4, 1, 5, 9, 2, 6, 5, 3]}))
    assert "Do not rely" in section(page, "verdict") and "needs 20 rows" in section(page, "backtest")
    assert "Step 12" in section(page, "forecast")


def test_a_forecast_that_fails_leaves_the_rest_of_the_page(tmp_path, no_charts):
    page = write_report(tmp_path, poisson(np.full(60, 4)), "--confidence", "0.99999999999999")
    assert "No forecast could be made" in section(page, "verdict") and "quantile" in section(page, "forecast")
    assert "The paper's" in section(page, "comparison")


def test_what_is_left_out_is_said_on_the_page(tmp_path, no_charts):
    frame = poisson(np.full((60, 10), 3)).add_prefix("s").assign(never=0, rate=0.5)
    page = write_report(tmp_path, frame, "--thinning", "binomial", "--innovation", "poisson", "--backtest", "0")
    assert "8 series that most need a look" in page and "s9" in section(page, "forecast")
    assert "no count above zero: 'never'" in html.unescape(page) and "'rate'" in section(page, "notes")


@pytest.mark.parametrize(
    ("rows", "series", "notice", "last"),
    [(42, 41, "vary independently", "s40"), (20, 21, "first 8 of 21", "s7"), (120, 101, "first 8 of 101", "s7")],
)
def test_very_many_series_are_cut_down_aloud(tmp_path, no_charts, rows, series, notice, last):
    frame = poisson(np.full((rows, series), 2)).add_prefix("s")
    page = write_report(tmp_path, frame, "--thinning", "binomial", "--backtest", "0")
    assert "passed every check" not in page or series == 41
    assert notice in page and re.findall(r"s\d+", section(page, "data"))[-1] == last


def test_a_page_of_many_series_shows_their_total_and_those_that_need_a_look(tmp_path, no_charts, one_horizon):
    frame = poisson(np.full((40, 101), 5)).add_prefix("s")
    frame["s70"], frame.iloc[-3:, 40] = poisson(np.full(40, 300))[0], 14
    frame["s9"] = np.resize([1, 1, 1, 12, 12], 40)
    page = write_report(tmp_path, frame, "--steps", "1", "--backtest", "2", "--paths", "1000")
    forecast = section(page, "forecast")
    assert int(re.search(r"total of all 101 series \S+ about (\d+)", forecast)[1]) == pytest.approx(800, abs=35)
    assert re.search(r"s40 2003-05: [^.]*\. Its latest counts were above", forecast)
    assert re.search(r"s9 2003-05: [^.]*\. Its errors are among the most related", forecast)
    assert re.search(r"s70 2003-05: about (29|30)\d", forecast) and "picked in turn from four rankings" in forecast
    assert len(re.findall(r"s\d+ \d+\.\d\d", section(page, "data"))) == 8
    assert "covers 100 of the 101 series" in section(page, "backtest")


@pytest.mark.parametrize(("most", "verdict"), [(9, "passed every check"), (8, "covers only some of the series")])
def test_only_a_page_of_all_series_passes_every_check(tmp_path, no_charts, one_horizon, monkeypatch, most, verdict):
    monkeypatch.setattr(report, "MAX_SERIES", most)
    monkeypatch.setattr(report, "_checks", lambda *_: Checks((Check("Ranges", "passed", "All is well."),)))
    page = write_report(tmp_path, poisson(np.full((20, 9), 5)), "--steps", "1", "--backtest", "0", "--paths", "500")
    assert verdict in section(page, "verdict") and ("passed every check" in page) == (most == 9)


def test_a_series_that_has_stopped_does_not_cost_the_others_their_backtest(tmp_path, no_charts, one_horizon):
    frame = poisson(np.full((40, 2), 4)).set_axis(["old", "live"], axis=1).astype(float)
    frame.iloc[20:, 0] = np.nan
    backtest = section(write_report(tmp_path, frame, "--steps", "1", "--paths", "500"), "backtest")
    assert "covers 1 of the 2 series" in backtest and "live This model" in backtest


def test_influenza_follows_its_season(tmp_path, data_dir, no_charts):
    counts = brinar.read_counts(data_dir / "germany_influenza_meningococcus.csv", "influenza")
    page = write_report(tmp_path, counts, "--backtest", "0", "--paths", "2000")
    # Every winter in the data peaks above 200, between weeks 5 and 13.
    assert "every 52 periods" in section(page, "choice") and max(medians(page)) > 100 > medians(page)[0]


def test_the_report_gives_the_flags_that_repeat_its_forecast(tmp_path, capsys, no_charts):
    process = brinar.Process(brinar.Binomial(0.8), brinar.Poisson(2))
    path, page = tmp_path / "counts.csv", tmp_path / "page.html"
    path.write_text("visits\n" + "\n".join(map(str, process.simulate(150, rng=1)[:, 0])))
    assert main(["report", str(path), "-o", str(page), "--backtest", "0", "--method", "cml"]) == 0
    assert "--thinning binomial --innovation" in capsys.readouterr().err
    assert "<code>--thinning binomial</code> <code>--innovation" in page.read_text()
    assert main(["report", str(path), "-o", str(tmp_path / "page.pdf")]) == 2
