"""From the file and the flags to the data and the model's options."""

import argparse
from dataclasses import dataclass, replace
from typing import Any

from brinar._progress import working
from brinar._typing import Frame
from brinar._words import listing, quoted
from brinar.app.cli.console import warn_of
from brinar.app.cli.future import Needs
from brinar.app.cli.model_flags import columns_named, file_options, fit_options, model_options
from brinar.app.cli.outside import OutsideColumns
from brinar.app.cli.paths import is_saved_fit, rereadable
from brinar.app.reading import read_reals
from brinar.app.reading.options import matching
from brinar.app.reading.reals import Reals
from brinar.app.subsets import of_series
from brinar.data.periods import Periods
from brinar.errors import DataError, ParameterError
from brinar.inference.model import Model, Results
from brinar.terms.threshold import RULES, VARIABLE, Threshold
from brinar.workflows.auto.choosing import auto


@dataclass(frozen=True)
class Inputs:
    """`options` are those of `Model` or `auto`, and `outside` says from which columns any of them came."""

    counts: Frame
    options: dict[str, Any]
    outside: tuple[OutsideColumns, ...] = ()

    @classmethod
    def of(cls, read: Reals, flags: argparse.Namespace, options: dict[str, Any]) -> "Inputs":
        """From the counts and the `outside_wanted` beside them."""
        counts: Frame = read.counts
        found = tuple(OutsideColumns.among(read, *named, list(counts)) for named in columns_named(flags).items())
        return cls(counts, options | {each.value.keyword: each.taken_from(read) for each in found}, found)

    @property
    def needs(self) -> Needs:
        return Needs(Periods.of(self.counts.index, len(self.counts), self.options.get("calendar"))[0], self.outside)

    def of_series(self, names: list[str]) -> "Inputs":
        return Inputs(
            *of_series(self.counts, self.options, names), tuple(each.of_series(names) for each in self.outside)
        )

    def fit(self, flags: argparse.Namespace) -> Results:
        if flags.auto:
            return auto(self.counts, n_jobs=flags.n_jobs, **self.options)
        return Model(self.counts, **self.options).fit(**fit_options(flags))


def refuse_saved_fit(path: str) -> None:
    if is_saved_fit(path):
        raise DataError("the file is JSON, not a table of counts; only forecast and simulate read a saved fit")


def series_named(wanted: str, names: list[str]) -> str:
    if found := matching(wanted, names):
        return names[found[0]]
    raise ParameterError(f"--threshold must be max, sum, a column or one of {listing(names)}, not {quoted(wanted)}")


def outside_wanted(flags: argparse.Namespace) -> list[str]:
    """Each column that the flags name. One may serve several series or several flags, but not one model twice over."""
    wanted: list[str] = []
    for value, names in columns_named(flags).items():
        for position, name in enumerate(names):
            if not value.per_series and matching(name, names[:position]):
                raise ParameterError(f"{value.flag} names the same column twice")
            if not matching(name, wanted):
                wanted.append(name)
    return wanted


def read_inputs(path: str, flags: argparse.Namespace) -> Inputs:
    options, wanted = model_options(flags), outside_wanted(flags)
    named = None if flags.threshold in RULES else flags.threshold
    with rereadable(path) as source, working("reading the file"):
        refuse_saved_fit(source)
        read = read_reals(source, wanted, with_counts=True, threshold=named, **file_options(flags))
    warn_of(read.notes)
    inputs = Inputs.of(read, flags, options)
    if named is not None and (column := matching(named, read.titles)):
        if (title := read.titles[column[0]]) not in read.frame:
            raise DataError(f"all series share the column of --threshold, but {quoted(title)} differs between them")
        inputs.options["threshold"] = Threshold(read.frame[title].to_numpy(), flags.r)
        return replace(inputs, outside=(*inputs.outside, OutsideColumns(VARIABLE, [title])))
    if flags.threshold is not None:
        variable = flags.threshold if named is None else series_named(named, list(inputs.counts))
        inputs.options["threshold"] = Threshold(variable, flags.r)
    return inputs
