"""Cutting a file into the groups of a panel, and finding each group's coming values."""

import argparse
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from brinar._attempts import or_error
from brinar._typing import Frame
from brinar._words import quoted
from brinar.app.cli.console import warn_of
from brinar.app.cli.future import Future, future_from, read_coming, read_coming_by_group
from brinar.app.cli.inputs import Inputs, outside_wanted, read_inputs, refuse_saved_fit, series_named
from brinar.app.cli.model_flags import file_options, model_options
from brinar.app.cli.paths import rereadable
from brinar.app.reading.reals import read_reals_by_group
from brinar.data.long import BySeries
from brinar.errors import DataError
from brinar.terms.threshold import RULES, VARIABLE, Threshold


class Groups(NamedTuple):
    each: dict[str, Inputs | Exception]  # their options differ only in the outside values
    whole: Inputs  # a wide file's, or else the first group's


def _shared_words(names: list[str]) -> str:
    """What the names start with, in whole words: "2453" for "2453_theft" and "2453_arson"."""
    if len(names) == 1:
        return names[0]
    shared = re.match(r"(.*[^\W_])[\W_]", os.path.commonprefix(names))  # noqa: RUF071 (these are no paths)
    return shared[1] if shared else ""


def _adjacent_groups(counts: Frame, size: int) -> dict[str, Frame]:
    if counts.shape[1] % size:
        raise DataError(f"the file's {counts.shape[1]:,} series cannot be cut into groups of {size}")
    parts = [counts.iloc[:, first : first + size] for first in range(0, counts.shape[1], size)]
    names = [_shared_words(list(part)) for part in parts]
    if "" in names or len(set(names)) < len(names):
        names = [" + ".join(part) for part in parts]
    return dict(zip(names, parts, strict=True))


def _read_wide(flags: argparse.Namespace) -> Groups:
    inputs = read_inputs(flags.file, flags)
    if flags.threshold not in (None, *RULES) and all(each.value != VARIABLE for each in inputs.outside):
        # Each group has its own names, so the series named stands for its place in a group.
        place = list(inputs.counts).index(inputs.options["threshold"].variable) % flags.group_size
        inputs.options["threshold"] = Threshold(place, flags.r)
    parts = _adjacent_groups(inputs.counts, flags.group_size)
    return Groups({name: inputs.of_series(list(part)) for name, part in parts.items()}, inputs)


def _read_long(flags: argparse.Namespace) -> Groups:
    options, wanted = model_options(flags), outside_wanted(flags)
    notes: list[str] = []
    with rereadable(flags.file) as source:
        refuse_saved_fit(source)
        found = read_reals_by_group(source, flags.group, wanted, notes, with_counts=True, **file_options(flags))
    warn_of(notes)
    groups = {name: or_error(Inputs.of, each, flags, {}) for name, each in (found or {}).items()}
    read = [inputs for inputs in groups.values() if isinstance(inputs, Inputs)]
    if not read:
        raise DataError(f"no group could be read: {next(iter(groups.values()))}")
    if flags.threshold is not None:
        names = list(dict.fromkeys(name for inputs in read for name in inputs.counts))
        variable = flags.threshold if flags.threshold in RULES else series_named(flags.threshold, names)
        options["threshold"] = Threshold(variable, flags.r)
    for inputs in read:
        inputs.options.update(options)
    return Groups(groups, read[0])


def read_panel(flags: argparse.Namespace) -> Groups:
    return _read_wide(flags) if flags.group is None else _read_long(flags)


def _require_alike(flags: argparse.Namespace, groups: list[Inputs]) -> None:
    """Groups can share one future only if they had the same past."""
    for value in (each.value for each in groups[0].outside):
        first, *others = (inputs.options[value.keyword] for inputs in groups)
        if not all(not isinstance(first, BySeries) and first.equals(other) for other in others):
            raise DataError(
                f"the groups differ in {value.flag}, so {flags.future} needs a column {quoted(flags.group)}"
            )


def read_futures(flags: argparse.Namespace, groups: Groups) -> dict[str, Future | Exception]:
    """The --future file has each group's rows if it has the --group column. Otherwise all groups share it."""
    needs, read = groups.whole.needs, {name: each for name, each in groups.each.items() if isinstance(each, Inputs)}
    if not (flags.group and needs.outside and flags.future):
        shared = future_from(flags, needs, read_coming(flags, needs))
        return {name: replace(shared, needs=needs._replace(outside=inputs.outside)) for name, inputs in read.items()}
    with rereadable(flags.future) as source:
        own: Mapping[str, object] | None = read_coming_by_group(
            flags, needs._replace(outside=[each for inputs in read.values() for each in inputs.outside]), source
        )
        if own is None:
            own = dict.fromkeys(read, read_coming(flags, needs, source))
            _require_alike(flags, list(read.values()))
    lacking = DataError(f"{flags.future} has no rows for this group")
    return {name: or_error(future_from, flags, inputs.needs, own.get(name, lacking)) for name, inputs in read.items()}
