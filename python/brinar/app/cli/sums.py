"""The flags that turn a forecast of each series and period into one of their sums."""

import argparse
import csv
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from brinar._words import listing, quoted
from brinar.app.reading.options import folded
from brinar.chain.forecast import Forecast
from brinar.errors import ParameterError


def _group(text: str) -> tuple[str, list[str]]:
    name, _, listed = text.partition("=")
    members = [member.strip() for member in next(csv.reader([" ".join(listed.splitlines())], skipinitialspace=True))]
    if not (name.strip() and members and all(members)):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=SERIES,SERIES")
    return name.strip(), members


def add_sum_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sums").add_argument
    add(
        "--summed",
        nargs="*",
        action="extend",
        type=_group,
        metavar="NAME=SERIES,SERIES",
        help="forecast the total of all series, or the sum of each group that is named; * in a series is any text",
    )
    # --cumulative alone says that the file holds running totals.
    add("--cumulative-forecast", action="store_true", help="forecast the running sums over the coming periods")


class Sums(NamedTuple):
    groups: dict[str, list[str]]  # empty if the series stay apart
    is_running: bool

    @classmethod
    def asked(cls, flags: argparse.Namespace, names: Sequence[str]) -> "Sums":
        groups = {"total": list(names)} if flags.summed == [] else {}
        known = set(names)
        spellings: dict[str, list[str]] = {}
        for name in names:
            spellings.setdefault(folded(name), []).append(name)
        for group, wanted in flags.summed or ():
            if group in groups:
                raise ParameterError(f"--summed has two groups called {quoted(group)}")
            found = ([each] if each in known else _series_like(each, spellings) for each in wanted)
            groups[group] = list(dict.fromkeys(name for each in found for name in each))
        return cls(groups, flags.cumulative_forecast)

    def of(self, forecast: Forecast) -> Forecast:
        forecast = forecast.summed(self.groups) if self.groups else forecast
        return forecast.cumulative() if self.is_running else forecast

    def words(self) -> list[str]:
        lines = [f"Sum: {group} adds up {listing(members)}" for group, members in self.groups.items()]
        return [*lines, "Sum: each row adds up the coming periods, up to its own"] if self.is_running else lines


def _series_like(wanted: str, spellings: dict[str, list[str]]) -> list[str]:
    """Apart from letter case and spacing, and with * for any text."""
    if (loose := folded(wanted)) in spellings:
        return spellings[loose]
    pattern = loose.replace("[", "[[]").replace("?", "[?]")
    if found := [name for spelling, names in spellings.items() if fnmatchcase(spelling, pattern) for name in names]:
        return found
    every = [name for names in spellings.values() for name in names]
    raise ParameterError(f"--summed names {quoted(wanted)}, but the series are {listing(every)}")
