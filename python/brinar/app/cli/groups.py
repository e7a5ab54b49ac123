"""Cutting a file into the groups of a panel, and finding each group's coming values."""

import argparse
import os
import re
from dataclasses import replace
from typing import NamedTuple

from brinar._typing import Frame
from brinar.app.cli.future import Future, Needs, future_from, read_coming
from brinar.app.cli.inputs import Inputs, read_inputs, refuse_saved_fit, series_named, with_exposure
from brinar.app.cli.model_flags import model_options
from brinar.app.cli.outside import read_future_by_group, read_groups_with_exposure
from brinar.app.cli.paths import rereadable
from brinar.app.reading import read_groups_from_arguments
from brinar.app.reading.options import quoted
from brinar.app.reading.reals import Reals
from brinar.errors import DataError, ParameterError
from brinar.terms.threshold import RULES, Threshold


class Groups(NamedTuple):
    each: dict[str, Inputs | ValueError]  # their options differ only in the exposure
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
    if flags.threshold not in (None, *RULES) and inputs.threshold_column is None:
        # Each group has its own names, so the series named stands for its place in a group.
        place = list(inputs.counts).index(inputs.options["threshold"].variable) % flags.group_size
        inputs.options["threshold"] = Threshold(place, flags.r)
    parts = _adjacent_groups(inputs.counts, flags.group_size)
    return Groups({name: inputs.of_series(list(part)) for name, part in parts.items()}, inputs)


def _long_with_exposure(path: str, flags: argparse.Namespace) -> dict[str, Inputs | ValueError]:
    groups: dict[str, Inputs | ValueError] = {}
    for name, found in read_groups_with_exposure(path, flags).items():
        try:
            if isinstance(found, ValueError):
                raise found
            groups[name] = with_exposure(Inputs(found.counts, {}), found.frame, flags.exposure)
        except ValueError as error:
            groups[name] = error.with_traceback(None)
    return groups


def _read_long(flags: argparse.Namespace) -> Groups:
    options = model_options(flags)
    if flags.exog:
        raise ParameterError("all groups share the same --exog, so it needs a wide file and --group-size, not --group")
    with rereadable(flags.file) as source:
        refuse_saved_fit(source)
        if flags.exposure:
            groups = _long_with_exposure(source, flags)
        else:
            frames = read_groups_from_arguments(source, flags.group, flags)
            groups = {name: each if isinstance(each, ValueError) else Inputs(each, {}) for name, each in frames.items()}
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


def _own_future(flags: argparse.Namespace, needs: Needs, found: Reals | ValueError | None) -> Future | ValueError:
    if found is None:
        return DataError(f"{flags.future} has no rows for this group")
    try:
        return found if isinstance(found, ValueError) else future_from(flags, needs, found)
    except ValueError as error:
        return error.with_traceback(None)


def read_futures(flags: argparse.Namespace, groups: Groups) -> dict[str, Future | ValueError]:
    """The --future file has each group's rows if it has the --group column. Otherwise all groups share it."""
    needs, read = Needs.of(groups.whole), {name: each for name, each in groups.each.items() if isinstance(each, Inputs)}
    if not (flags.group and flags.exposure and flags.future):
        shared = future_from(flags, needs, read_coming(flags, needs))
        return {
            name: replace(shared, needs=replace(needs, exposure_columns=inputs.exposure_columns))
            for name, inputs in read.items()
        }
    with rereadable(flags.future) as source:
        own = read_future_by_group(source, needs.columns, flags)
        common = read_coming(flags, needs, source) if own is None else None
    exposure = groups.whole.options["exposure"]
    if own is None and not all(inputs.options["exposure"].equals(exposure) for inputs in read.values()):
        raise DataError(f"the groups have different exposures, so {flags.future} needs a column {quoted(flags.group)}")
    return {name: _own_future(flags, Needs.of(inputs), (own or {}).get(name, common)) for name, inputs in read.items()}
