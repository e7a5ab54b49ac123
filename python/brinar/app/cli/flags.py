"""Flags that several commands share, and the types of their values."""

import argparse
import math
import textwrap
from collections.abc import Callable
from typing import Any

from brinar.errors import ParameterError

DEFAULT_STEPS = 12


def new_command(commands: Any, name: str, summary: str, details: str, examples: list[str]) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=summary,
        usage=f"brinar {name} {'[FIT]' if name == 'simulate' else 'FILE'} [flags]",
        prog=f"brinar {name}",
        description=textwrap.fill(f"{summary[0].upper()}{summary[1:]}. {details}", 78),
        epilog="\n  ".join(["examples:", *(f"brinar {name} {example}" for example in examples)]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    return parser


def number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number")


def at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
        return int(text)

    return whole_number


def probability(text: str) -> float:
    if not 0 < number(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not between 0 and 1")
    return float(text)


def add_file_argument(parser: argparse.ArgumentParser, also: str = "") -> None:
    parser.add_argument(
        "file", metavar="FILE", help=f"a CSV, TSV, xlsx, xls or ods file of counts{also}; - for standard input"
    )


def add_json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print strict JSON in place of the table")


def _processes(text: str) -> int:
    if not text.removeprefix("-").isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of processes, or -1 for one on each core")
    return int(text)


def add_jobs_flag(add: Callable[..., object], among: str = "the series of --auto") -> None:
    words = f"how many processes share {among}; -1 for one on each core (default: 1)"
    add("--n-jobs", "--jobs", type=_processes, metavar="N", help=words)


def check_jobs(flags: argparse.Namespace) -> None:
    if flags.n_jobs is not None and not flags.auto:
        raise ParameterError("--n-jobs shares the series that --auto fits, so it needs --auto and a data file")


def add_forecast_flags(parser: argparse.ArgumentParser, *, quantiles: bool = False) -> None:
    add = parser.add_argument_group("the forecast").add_argument
    add("--steps", type=at_least(1), metavar="N", help="periods ahead (default: 12, or all those in --future)")
    add("--confidence", type=probability, default=0.95, metavar="P", help="of the intervals (default: 0.95)")
    if quantiles:
        words = "give these quantiles, in place of the mean, median, mode and interval"
        add("--quantiles", nargs="+", action="extend", type=probability, metavar="P", help=words)
    add("--future", metavar="FILE", help="the coming values of the --exog, --exposure and --threshold columns")
    add("--tol", type=probability, default=1e-6, metavar="P", help="the probability it may miss (default: 1e-6)")
    add("--paths", type=at_least(2), metavar="N", help="how many paths, where the forecast must be simulated")
    add("--seed", type=at_least(0), default=0, metavar="N", help="the seed of those paths (default: 0)")
    add(
        "--estimation-error",
        action=argparse.BooleanOptionalAction,
        help="allow for the error in the estimates (default: only with --auto)",
    )
