"""The flags that describe a model, and the options that they stand for."""

import argparse
from collections.abc import Sequence
from typing import Any, NamedTuple

from brinar._words import in_a_row
from brinar.app.cli.flags import at_least, number
from brinar.app.reading import add_reader_arguments, reader_keywords
from brinar.data.periods import Calendar
from brinar.errors import ParameterError
from brinar.inference.estimators import METHODS
from brinar.inference.problem import GAPS
from brinar.laws.innovations import INNOVATIONS
from brinar.laws.thinnings import THINNINGS
from brinar.terms.feedback import LINKS
from brinar.terms.outside import OutsideValue
from brinar.terms.registry import column_options
from brinar.terms.threshold import VARIABLE

# If --level took an optional word, it would take a file's name that follows it for that word.
_WEIGHTED_LEVEL = "--level=weighted"


def with_level_joined(arguments: Sequence[str]) -> list[str]:
    """With `--level weighted` as the one flag that it is."""
    joined: list[str] = []
    for argument in arguments:
        if argument == "weighted" and joined[-1:] == ["--level"]:
            joined[-1] = _WEIGHTED_LEVEL
        else:
            joined.append(argument)
    return joined


class _SeasonFlag(NamedTuple):
    period: float
    harmonics: int | None


def _season(text: str) -> _SeasonFlag:
    period, colon, harmonics = text.partition(":")
    return _SeasonFlag(number(period), at_least(1)(harmonics) if colon else None)


def _number_or_range(text: str) -> float | tuple[float, float]:
    low, colon, high = text.partition(":")
    return (number(low), number(high)) if colon else number(text)


def _assignment(text: str) -> tuple[str, float]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name.strip(), number(value)


def columns_named(flags: argparse.Namespace) -> dict[OutsideValue, list[str]]:
    """The columns that the flags give for each kind of outside value."""
    return {value: names for value in column_options() if (names := getattr(flags, _attribute(value)))}


def _attribute(value: OutsideValue) -> str:
    return value.flag.removeprefix("--").replace("-", "_")


def _flags_beside_auto() -> list[str]:
    return ["--season", *(value.flag for value in column_options()), "--holidays"]


def _add_model_flags(parser: argparse.ArgumentParser, ranking: bool = False, auto: bool = True) -> None:
    add = parser.add_argument_group("the model").add_argument
    switch: dict[str, Any] = {"action": "store_const", "const": True}
    if auto:
        add(
            "--auto",
            **switch,
            help=f"learn each series' level, seasons and slope; goes with {in_a_row(_flags_beside_auto())}",
        )
    else:
        parser.set_defaults(auto=None)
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
    add("--level", **switch, help="let each series follow a smoothed level of its own past counts")
    add(
        _WEIGHTED_LEVEL,
        dest="level",
        action="store_const",
        const="weighted",
        help="the same, but safe where a season or an exposure falls near 0",
    )
    add("--common", **switch, help="let the series follow a level that they share, each as far as that helps it")
    add("--gaps", choices=GAPS, help="use only complete rows (the default), or with negbin each series' own")
    add("--holidays", nargs="+", metavar="COUNTRY|DATE", help="a country or region such as US or DE-BY, or dates")
    add(
        "--season",
        action="append",
        type=_season,
        metavar="PERIOD[:N]",
        help="the rows in one cycle, such as 12 for months, and its harmonics; repeatable",
    )
    add("--harmonics", type=at_least(1), metavar="N", help="waves in a season; more allow sharper peaks (default: 1)")
    add("--trend", **switch, help="let new counts rise or fall steadily, without end")
    for value in column_options():
        add(value.flag, nargs="+", action="extend", metavar="COLUMN", help=value.help)
    add("--feedback", choices=LINKS, help="let every series' last count act on the new counts of all")
    add(VARIABLE.flag, metavar="VARIABLE", help=VARIABLE.help)
    add("--r", type=number, metavar="VALUE", help="the high regime is VARIABLE > VALUE (default: estimated)")


def add_model_and_reader_flags(parser: argparse.ArgumentParser, *, ranking: bool = False, auto: bool = True) -> None:
    """With `ranking` the command compares models by AIC, so it takes only likelihood fits, with nothing fixed."""
    _add_model_flags(parser, ranking, auto)
    add_reader_arguments(parser)


def flags_given(flags: argparse.Namespace, *, reader: bool = False) -> list[str]:
    """The model flags that the user gave, and with `reader` those that say how a file is read."""
    bare = argparse.ArgumentParser()
    (add_model_and_reader_flags if reader else _add_model_flags)(bare)
    spelt = {("period", False): "no-period", ("dayfirst", False): "monthfirst"}
    return [
        "--" + spelt.get((name, getattr(flags, name) is not False), name.replace("_", "-"))
        for name, default in vars(bare.parse_args([])).items()
        if getattr(flags, name) is not default
    ]


def _holidays(flags: argparse.Namespace) -> dict[str, Any]:
    if flags.holidays is None:
        return {}
    return {"holidays": flags.holidays[0] if len(flags.holidays) == 1 else flags.holidays}


def _auto_options(flags: argparse.Namespace) -> dict[str, Any]:
    allowed = _flags_beside_auto()
    if refused := [flag for flag in flags_given(flags) if flag not in ("--auto", *allowed)]:
        raise ParameterError(
            f"--auto chooses the model, so leave out {', '.join(refused)}; it goes with {in_a_row(allowed)}"
        )
    for period, harmonics in flags.season or ():
        if harmonics is not None:
            raise ParameterError(f"--auto chooses the harmonics, so give --season {period:g}, without :{harmonics}")
        if period < 2:
            raise ParameterError(f"--season must be at least 2, not {period:g}")
    return {"season": [period for period, _ in flags.season]} if flags.season else {}


def model_options(flags: argparse.Namespace) -> dict[str, Any]:
    """The options of `Model`, or of `auto`, that need nothing from the file."""
    if flags.auto:
        return _auto_options(flags) | {"calendar": _calendar(flags)} | _holidays(flags)
    for flag, needed in (("harmonics", "season"), ("r", "threshold")):
        if getattr(flags, flag) is not None and getattr(flags, needed) is None:
            raise ParameterError(f"--{flag} needs --{needed}")
    if flags.harmonics and all(season.harmonics for season in flags.season):
        raise ParameterError("every --season gives its own harmonics, so leave out --harmonics")
    if flags.l is not None and flags.thinning and "l" not in THINNINGS[flags.thinning].fields:
        raise ParameterError(f"the {flags.thinning} thinning has no l, so leave out --l")
    named_alike = ("thinning", "innovation", "l", "trend", "feedback", "level", "common", "gaps")
    options = {name: getattr(flags, name) for name in named_alike}
    # The last mention of a period counts, so that a check's advice can be added to the end of a command.
    options["season"] = {period: own or flags.harmonics or 1 for period, own in flags.season or ()} or None
    options["calendar"] = flags.calendar
    return {name: value for name, value in options.items() if value is not None} | _holidays(flags)


def file_options(flags: argparse.Namespace) -> dict[str, Any]:
    """The options of `read_counts`, with the calendar that the model will have."""
    return reader_keywords(flags) | {"calendar": _calendar(flags)}


def _calendar(flags: argparse.Namespace) -> Calendar:
    return flags.calendar or ("open" if flags.auto else None)


def fit_options(flags: argparse.Namespace) -> dict[str, Any]:
    """The options of `Model.fit`."""
    fixed = dict(flags.fixed or ())
    if len(fixed) < len(flags.fixed or ()):
        raise ParameterError("--fixed names the same parameter twice")
    return {"method": flags.method or "cml", "fixed": fixed or None}
