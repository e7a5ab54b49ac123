"""Run the manual's examples, and write what they print and draw back into the manual.

    python docs/run_examples.py            rewrite every `output` block and picture
    python docs/run_examples.py --check    change nothing, and fail if an `output` block is stale

An `output` block holds what the `python` or `sh` block just above it prints. Of an `sh` block, only the `brinar`
commands are run. A picture is renewed if the page that shows it also saves a file of that name.
"""

import argparse
import contextlib
import io
import math
import re
import shlex
import sys
import tempfile
from decimal import Decimal
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import pandas as pd
from PIL import Image

from brinar.app import cli

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md")), *sorted(DOCS.glob("tutorials/*.md"))]

EXAMPLE = re.compile(
    r"^```(?P<language>python|sh)\n(?P<code>.*?)^```\n(?:\n```output\n(?P<output>.*?)^```)?", re.DOTALL | re.MULTILINE
)
PICTURE = re.compile(r"!\[[^\]]*\]\(([^)]+)\)")
NUMBER = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d+)?")

# Another processor may send a simulation down other paths, which moves its quantiles by a percent or two.
TOLERANCE = 0.05
# A palette of this size keeps the lines smooth, in a third of the bytes.
COLOURS = 128


def run(example: re.Match[str], names: dict[str, Any]) -> str:
    """What an example prints. `names` carries the variables from one example of a page to the next."""
    printed = io.StringIO()
    mpl.use("agg")
    # pandas would otherwise fit its tables to whatever terminal there is.
    with contextlib.redirect_stdout(printed), pd.option_context("display.width", 120, "display.max_columns", 20):
        if example["language"] == "python":
            exec(compile(example["code"], "<example>", "exec"), names)
        else:
            for line in example["code"].replace("\\\n", " ").splitlines():
                if line.startswith("brinar ") and cli.main(shlex.split(line, comments=True)[1:]):
                    raise RuntimeError(f"this command failed: {line}")
    return "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())


def _same_word(shown: str, printed: str) -> bool:
    if not (NUMBER.fullmatch(shown) and NUMBER.fullmatch(printed)):
        return shown == printed
    last_digit = 10.0 ** max(int(Decimal(number).as_tuple().exponent) for number in (shown, printed))
    return math.isclose(float(shown), float(printed), rel_tol=TOLERANCE, abs_tol=1.5 * last_digit)


def agrees(shown: str, printed: str) -> bool:
    """Whether two outputs have the same words, and numbers that differ by a few percent or in their last digit."""
    old, new = (re.findall(r"[^\s,;=%()\[\]]+", text) for text in (shown, printed))
    return len(old) == len(new) and all(map(_same_word, old, new))


def own_pictures(page: Path) -> list[Path]:
    """The pictures that a page both shows and saves."""
    text = page.read_text(encoding="utf-8")
    return [page.parent / link for link in PICTURE.findall(text) if f'savefig("{Path(link).name}"' in text]


def renew(page: Path, write: bool) -> list[str]:
    """Run a page in an empty folder, and return what it printed in place of each output that was stale."""
    stale: list[str] = []
    names: dict[str, Any] = {}

    def with_new_output(example: re.Match[str]) -> str:
        printed = run(example, names)
        if example["output"] is None:
            return example[0]
        if not agrees(example["output"], printed):
            stale.append(printed)
        return example.string[example.start() : example.start("output")] + printed + "```"

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = EXAMPLE.sub(with_new_output, page.read_text(encoding="utf-8"))
        plt.close("all")
        if write:
            page.write_text(text, encoding="utf-8")
            for picture in own_pictures(page):
                with Image.open(picture.name) as image:
                    image.convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(picture, optimize=True)
    return stale


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pages", nargs="*", type=Path, help="by default, all that have an output or a picture")
    parser.add_argument("--check", action="store_true", help="change nothing, and fail if an output is stale")
    arguments = parser.parse_args()
    with_results = (page for page in PAGES if own_pictures(page) or "\n```output\n" in page.read_text(encoding="utf-8"))
    failed = False
    for page in arguments.pages or with_results:
        stale = renew(page.resolve(), write=not arguments.check)
        if stale and arguments.check:
            failed = True
            print(f"{page.name} is stale; run `make examples`. It now prints:", *stale, sep="\n", file=sys.stderr)
        elif stale:
            print(f"{page.name} has changed by more than its last digits, so check that its text still holds.")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
