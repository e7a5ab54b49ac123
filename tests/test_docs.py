"""The examples in the README and the manual run and print what the pages show, and the pages' facts are current."""

import re
import warnings

import matplotlib.pyplot as plt
import pytest

import brinar
from brinar.inference import saved
from run_examples import DOCS, EXAMPLE, PAGES, PICTURE, agrees, own_pictures, renew, run

# The ordinary tests run without these, and skip the rest of a page from its first example that needs one.
OPTIONAL = re.compile(r"^(?:import|from) (arviz|jax|numpyro|pymc|sktime|statsforecast)\b", re.MULTILINE)
EXPECTED_WARNINGS = {
    "embedding.md": "1 of 21 groups could not be fitted|the forecasts of 1 of 21 groups have something in the error",
    "extensions.md": "the forecast of .* explodes far beyond the data.*identity feedback",
    "guide.md": "the fitted tail index is .* need one above 4",
}
TEXTS = {page: page.read_text(encoding="utf-8") for page in PAGES}
TUTORIALS = [page for page in PAGES if page.parent.name == "tutorials"]


@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLE.search(TEXTS[page])], ids=lambda page: page.name)
@pytest.mark.usefixtures("doubtful_panels")
def test_examples_run(page, tmp_path, monkeypatch, request):
    for name in set(re.findall(r"brinar convert (bocsar\S+)", TEXTS[page])):
        (tmp_path / name).symlink_to(request.getfixturevalue("data_dir") / name)
    if page.name in EXPECTED_WARNINGS:
        warnings.filterwarnings("ignore", EXPECTED_WARNINGS[page.name])
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in EXAMPLE.finditer(TEXTS[page]):
        for package in OPTIONAL.findall(example["code"]):
            pytest.importorskip(package)
        printed = run(example, names)
        if example["output"] is not None:
            assert agrees(example["output"], printed), f"run `make examples`, as this now prints\n{printed}"
        elif page in TUTORIALS:
            assert not printed, "a tutorial shows all that it prints"
    plt.close("all")
    assert [picture.name for picture in own_pictures(page) if not (tmp_path / picture.name).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", TEXTS[page]):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_output_belongs_to_an_example(page):
    outputs = [example for example in EXAMPLE.finditer(TEXTS[page]) if example["output"] is not None]
    assert len(outputs) == TEXTS[page].count("```output")


def test_every_picture_is_small_and_drawn_by_an_example():
    shown = {(page.parent / link).resolve() for page in PAGES for link in PICTURE.findall(TEXTS[page])}
    assert shown == {picture for page in PAGES for picture in own_pictures(page)} == set(DOCS.rglob("*.png"))
    assert max(picture.stat().st_size for picture in shown) < 50_000


@pytest.mark.parametrize(
    ("shown", "printed", "expected"),
    [
        ("men  2010 [1603 2555]", "men 2031 [ 1588 2570]", True),
        ("chance 0.07, loses 18.80%", "chance 0.08, loses 18.79%", True),
        ("7.9e-05 -0.00", "8.0e-05 0.00", True),
        ("men 2010", "men 2300", False),
        ("chance 0.07", "chance 0.10", False),
        ("7.9e-05", "7.9e-06", False),
        ("1979-01", "1979-02", False),
        ("Season passed", "Season failed", False),
        ("1.0", "nan", False),
        ("1 2", "1 2 3", False),
    ],
)
def test_only_small_changes_of_numbers_are_forgiven(shown, printed, expected):
    assert agrees(shown, printed) is expected


def test_a_stale_page_is_reported_and_then_renewed(tmp_path):
    page = tmp_path / "page.md"
    text = (
        "```python\nimport matplotlib.pyplot as plt\nx = 6\n```\n\nText.\n\n"
        '```python\nprint(7 * x)\nplt.savefig("empty.png")\n```\n\n```output\n{}\n```\n\n![Nothing](empty.png)\n'
    )
    page.write_text(text.format(24))
    assert renew(page, write=False) == ["42\n"]
    assert page.read_text() == text.format(24) and not (tmp_path / "empty.png").exists()
    renew(page, write=True)
    assert page.read_text() == text.format(42) and (tmp_path / "empty.png").exists()


def test_the_table_of_releases_has_this_one():
    header = (DOCS.parent / "brcore" / "include" / "brcore.h").read_text()
    api = re.search(r"#define BRCORE_API_VERSION (\d+)", header)[1]
    row = rf"^\| {re.escape(brinar.__version__)} \|[^|]*\| {api}\b[^|]*\|[^|]*\b{saved.VERSION} \|"
    assert re.search(row, TEXTS[DOCS / "upgrading.md"], re.MULTILINE)
