"""Flags that several commands share, and the types of their values."""

import argparse
import math
import textwrap
from collections.abc import Callable
from typing import Any

from brinar.app.reading import add_reader_arguments
from brinar.errors import ParameterError
from brinar.inference.estimators import METHODS
from brinar.laws.innovations import INNOVATIONS
from brinar.laws.thinnings import THINNINGS
from brinar.terms.feedback import LINKS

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


def _number_or_range(text: str) -> float | tuple[float, float]:
    low, colon, high = text.partition(":")
    return (number(low), number(high)) if colon else number(text)


def _assignment(text: str) -> tuple[str, float]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name.strip(), number(value)


def add_file_argument(parser: argparse.ArgumentParser, also: str = "") -> None:
    parser.add_argument("file", metavar="FILE", help=f"a CSV, TSV or xlsx file of counts{also}; - for standard input")


def add_json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print strict JSON in place of the table")


def add_forecast_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the forecast").add_argument
    add("--steps", type=at_least(1), metavar="N", help="periods ahead (default: 12, or all those in --future)")
    add("--confidence", type=probability, default=0.95, metavar="P", help="of the intervals (default: 0.95)")
    add("--future", metavar="FILE", help="the coming values of the --exog and --threshold columns")
    add("--tol", type=probability, default=1e-6, metavar="P", help="the probability it may miss (default: 1e-6)")
    add("--paths", type=at_least(2), metavar="N", help="how many paths, where the forecast must be simulated")
    add("--seed", type=at_least(0), default=0, metavar="N", help="the seed of those paths (default: 0)")


def add_model_and_reader_flags(parser: argparse.ArgumentParser, *, ranking: bool = False) -> None:
    """With `ranking` the command compares models by AIC, so it takes only likelihood fits, with nothing fixed."""
    add = parser.add_argument_group("the model").add_argument
    thinning, innovation = (
        ("each", "bvnb and bp; for one series, negbin and poisson") if ranking else ("beta-nb", "bvnb")
    )
    add("--thinning", choices=THINNINGS, help=f"how counts carry over (default: {thinning})")
    add("--innovation", choices=INNOVATIONS, help=f"how new counts arrive (default: {innovation})")
    add("--l", type=_number_or_range, metavar="L|LOW:HIGH", help="fix beta-nb's l, or estimate it (default: 2:10000)")
    if ranking:
        add("--method", choices=["cml"], help="AIC needs maximum likelihood")
        parser.set_defaults(fixed=None)
    else:
        add("--method", choices=METHODS, help="maximum likelihood (the default), Yule-Walker or least squares")
        add("--fixed", action="append", type=_assignment, metavar="NAME=VALUE", help="hold a parameter; repeatable")
    add("--season", type=number, metavar="PERIOD", help="the rows in one cycle: 12 for months, 52 for weeks")
    add("--harmonics", type=at_least(1), metavar="N", help="waves in the season; more allow sharper peaks (default: 1)")
    add("--trend", action="store_const", const=True, help="let the level rise or fall steadily")
    add("--exog", nargs="+", action="extend", metavar="COLUMN", help="columns of real numbers that act on the level")
    add("--feedback", choices=LINKS, help="let every series' last count act on every level")
    add("--threshold", metavar="VARIABLE", help="two regimes, set by max, sum, a series or another column")
    add("--r", type=number, metavar="VALUE", help="the high regime is VARIABLE > VALUE (default: estimated)")
    add_reader_arguments(parser)


def model_and_reader_flags_given(flags: argparse.Namespace) -> list[str]:
    bare = argparse.ArgumentParser()
    add_model_and_reader_flags(bare)
    spelt = {("period", False): "no-period", ("dayfirst", False): "monthfirst"}
    return [
        "--" + spelt.get((name, getattr(flags, name) is not False), name.replace("_", "-"))
        for name, default in vars(bare.parse_args([])).items()
        if getattr(flags, name) is not default
    ]


def model_options(flags: argparse.Namespace) -> dict[str, Any]:
    """The options of `Model` that need nothing from the file."""
    for flag, needed in (("harmonics", "season"), ("r", "threshold")):
        if getattr(flags, flag) is not None and getattr(flags, needed) is None:
            raise ParameterError(f"--{flag} needs --{needed}")
    if flags.l is not None and flags.thinning and "l" not in THINNINGS[flags.thinning].fields:
        raise ParameterError(f"the {flags.thinning} thinning has no l, so leave out --l")
    options = {name: getattr(flags, name) for name in ("thinning", "innovation", "l", "trend", "feedback")}
    options["season"] = None if flags.season is None else (flags.season, flags.harmonics or 1)
    return {name: value for name, value in options.items() if value is not None}


def fit_options(flags: argparse.Namespace) -> dict[str, Any]:
    """The options of `Model.fit`."""
    fixed = dict(flags.fixed or ())
    if len(fixed) < len(flags.fixed or ()):
        raise ParameterError("--fixed names the same parameter twice")
    return {"method": flags.method or "cml", "fixed": fixed or None}
