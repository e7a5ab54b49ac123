import html
import json
import re
import shlex
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from brinar.app.report_checks import Grade

import brinar
from brinar.app import report, report_checks
from brinar.app.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::brinar.FitWarning")

NAMES = ["<script>document.title='ran'</script>", "$a_b$ {{ 7 * 7 }} " + "x" * 70]
TITLE = "</title><img src=x onerror=alert(1)> & co"
POISSON = {"thinning": "binomial", "innovation": "poisson"}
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


@pytest.fixture
def no_charts(monkeypatch):
    monkeypatch.setattr(report, "chart", lambda draw: "data:,")


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    counts = brinar.Process(brinar.BetaNB((1, 2), 6), brinar.BVNB((2, 3), 0.3)).simulate(120, rng=0)
    return write_report(tmp_path_factory.mktemp("report"), monthly(counts, NAMES), "--title", TITLE)


def test_a_right_model_passes_and_the_page_leads_with_the_forecast(page):
    assert "passed every check" in section(page, "verdict") and "could not be" not in page
    order = re.findall(r'<section id="(\w+)"', page)
    assert order[:2] == ["verdict", "forecast"] and {"data", "comparison", "fit", "diagnostics", "backtest"} < {*order}
    assert "2010-01 to 2010-12" in section(page, "forecast")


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


def test_a_missed_season_fails_and_the_advice_mends_it(tmp_path, no_charts):
    frame = poisson(8 * np.exp(0.8 * np.sin(2 * np.pi * TIME / 12)))
    verdict = section(write_report(tmp_path, frame, "--thinning", "binomial"), "verdict")
    assert "Do not rely" in verdict and "--season 12" in verdict
    mended = write_report(tmp_path, frame, "--thinning", "binomial", "--season", "12")
    assert "passed every check" in section(mended, "verdict")


def test_a_trend_is_found():
    fit = brinar.Model(poisson(np.exp(1 + TIME / 200)), **POISSON).fit(fixed={"alpha1": 0})
    finding = report_checks.trend(fit)
    assert (finding.grade, finding.flags) == (Grade.FAILED, "--trend")


def test_ranges_that_are_too_narrow_are_found():
    fit = brinar.Model(poisson(np.random.default_rng(1).gamma(1, 20, 240)), **POISSON).fit()
    finding = report_checks.spread(fit)
    assert finding.grade == Grade.FAILED and "too narrow" in finding.text


def test_a_late_change_of_level_fails_the_backtest():
    result = brinar.backtest(poisson(np.where(TIME < 200, 5, 30)), -40, refit=False, **POISSON)
    assert report_checks.coverage(result).grade == report_checks.accuracy(result).grade == Grade.FAILED


def test_a_short_series_says_what_could_not_be_done(tmp_path):
    page = write_report(tmp_path, pd.DataFrame({"n": [3, 1, 4, 1, 5, 9, 2, 6, 5, 3]}))
    assert "Do not rely" in section(page, "verdict") and "needs 20 rows" in section(page, "backtest")
    assert "Step 12" in section(page, "forecast")


def test_a_forecast_that_fails_leaves_the_rest_of_the_page(tmp_path, no_charts):
    page = write_report(tmp_path, poisson(np.full(60, 4)), "--confidence", "0.99999999999999")
    assert "No forecast could be made" in section(page, "verdict") and "quantile" in section(page, "forecast")
    assert "binomial + poisson" in section(page, "comparison")


def test_what_is_left_out_is_said_on_the_page(tmp_path, no_charts):
    frame = poisson(np.full((60, 10), 3)).add_prefix("s").assign(never=0, rate=0.5)
    page = write_report(tmp_path, frame, "--thinning", "binomial", "--innovation", "poisson")
    assert "first 8 series only" in page and "s9" in section(page, "forecast")
    assert "no count above zero: 'never'" in html.unescape(page) and "'rate'" in section(page, "notes")


@pytest.mark.parametrize(
    ("rows", "series", "notice", "last"),
    [(50, 41, "vary independently", "s40"), (20, 21, "first 8 of 21", "s7"), (120, 101, "first 8 of 101", "s7")],
)
def test_very_many_series_are_cut_down_aloud(tmp_path, no_charts, rows, series, notice, last):
    frame = poisson(np.full((rows, series), 2)).add_prefix("s")
    page = write_report(tmp_path, frame, "--thinning", "binomial", "--backtest", "0")
    assert notice in page and re.findall(r"s\d+", section(page, "data"))[-1] == last


def test_influenza_needs_a_season(tmp_path, data_dir, no_charts):
    page = write_report(tmp_path, brinar.read_counts(data_dir / "germany_influenza_meningococcus.csv"))
    assert "--season 52" in section(page, "verdict") and "could not be" not in page


def test_the_report_gives_the_flags_that_repeat_its_forecast(tmp_path, capsys):
    process = brinar.Process(brinar.Binomial(0.8), brinar.Poisson(2))
    path, page = tmp_path / "counts.csv", tmp_path / "page.html"
    path.write_text("visits\n" + "\n".join(map(str, process.simulate(150, rng=1)[:, 0])))
    assert main(["report", str(path), "-o", str(page), "--backtest", "0"]) == 0
    assert "--thinning binomial --innovation" in capsys.readouterr().err
    assert "<code>--thinning binomial</code> <code>--innovation" in page.read_text()
    assert main(["report", str(path), "-o", str(tmp_path / "page.pdf")]) == 2
