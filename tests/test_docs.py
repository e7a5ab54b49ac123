"""Every Python block, and every `brinar` line of a shell block, in the README and the manual runs."""

import re
import shlex
import warnings
from pathlib import Path

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest

from brinar.app.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)
EXPECTED_WARNINGS = {
    "embedding.md": "1 of 21 groups could not be fitted|the forecasts of 1 of 21 groups have something in the error",
    "extensions.md": "the forecast of .* explodes far beyond the data.*identity feedback",
    "guide.md": "the fitted tail index is .* need one above 4",
}


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
@pytest.mark.usefixtures("doubtful_panels")
def test_examples_run(page, tmp_path, monkeypatch, request):
    for name in set(re.findall(r"brinar convert (bocsar\S+)", page.read_text())):
        (tmp_path / name).symlink_to(request.getfixturevalue("data_dir") / name)
    if page.name in EXPECTED_WARNINGS:
        warnings.filterwarnings("ignore", EXPECTED_WARNINGS[page.name])
    mpl.use("agg")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            for sampler in re.findall(r"^import (jax|numpyro|pymc|statsforecast|sktime)\b", code, re.MULTILINE):
                pytest.importorskip(sampler)
            exec(compile(code, page.name, "exec"), names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if line.startswith("brinar "):
                assert not main(shlex.split(line, comments=True)[1:]), line
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
