"""From the file and the flags to the data and the model's options."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from brinar._typing import Frame
from brinar.app.cli.model_flags import fit_options, model_options
from brinar.app.cli.outside import read_with_outside
from brinar.app.cli.paths import is_saved_fit, rereadable
from brinar.app.reading import read_from_arguments
from brinar.app.reading.options import find_one, listing, matching, quoted
from brinar.app.subsets import of_series
from brinar.data.periods import Periods
from brinar.data.tables import read_table
from brinar.errors import DataError, ParameterError
from brinar.inference.model import Model
from brinar.inference.results import Results
from brinar.terms.covariates import Covariates
from brinar.terms.threshold import RULES, Threshold
from brinar.workflows.auto.choosing import auto


@dataclass(frozen=True)
class Inputs:
    """`options` are those of `Model` or `auto`."""

    counts: Frame
    options: dict[str, Any]
    threshold_column: str | None = None  # if the threshold variable is not read from the counts
    exposure_columns: dict[str, str] = field(default_factory=dict)  # by series

    @property
    def periods(self) -> Periods:
        return Periods.of(self.counts.index, len(self.counts))[0]

    @property
    def covariates(self) -> Covariates | None:
        """The names and levels of the --exog columns."""
        exog = self.options.get("exog")
        return None if exog is None else Covariates.of(read_table(exog, "exog", outside=True), (), trend=False)

    def of_series(self, names: list[str]) -> "Inputs":
        columns = {name: self.exposure_columns[name] for name in names if self.exposure_columns}
        return Inputs(*of_series(self.counts, self.options, names), self.threshold_column, columns)

    def fit(self, flags: argparse.Namespace) -> Results:
        if flags.auto:
            return auto(self.counts, **self.options)
        return Model(self.counts, **self.options).fit(**fit_options(flags))


def refuse_saved_fit(path: str) -> None:
    if is_saved_fit(path):
        raise DataError("the file is JSON, not a table of counts; only forecast and simulate read a saved fit")


def series_named(wanted: str, names: list[str]) -> str:
    if found := matching(wanted, names):
        return names[found[0]]
    raise ParameterError(f"--threshold must be max, sum, a column or one of {listing(names)}, not {quoted(wanted)}")


def column_by_series(columns: Sequence[str], series: Sequence[str]) -> dict[str, str]:
    if len(columns) not in (1, len(series)):
        raise ParameterError(
            f"--exposure takes one column for all series, or one for each, but there are {len(columns)} "
            f"for {len(series)} series: {listing(series)}"
        )
    return {name: columns[j % len(columns)] for j, name in enumerate(series)}


def _exposure_table(outside: Frame, columns: dict[str, str]) -> Frame:
    """Under the file's names, by which a saved fit finds the coming values, if these tell the series apart."""
    titles = list(dict.fromkeys(columns.values()))
    if len(titles) == 1 or (len(titles) == len(columns) and not set(titles) & set(columns)):
        return outside[titles]
    return outside[list(columns.values())].set_axis(list(columns), axis=1)


def with_exposure(inputs: Inputs, outside: Frame, wanted: Sequence[str]) -> Inputs:
    titles = [outside.columns[find_one(name, list(outside), "column")] for name in wanted]
    for title in titles:
        if outside[title].dtype.kind != "f":
            raise DataError(f"--exposure needs numbers above 0, but the column {quoted(title)} holds text")
    columns = column_by_series(titles, list(inputs.counts))
    options = inputs.options | {"exposure": _exposure_table(outside, columns)}
    return Inputs(inputs.counts, options, inputs.threshold_column, columns)


def read_inputs(path: str, flags: argparse.Namespace) -> Inputs:
    options = model_options(flags)
    named = None if flags.threshold in RULES else flags.threshold
    with rereadable(path) as source:
        refuse_saved_fit(source)
        if flags.exog or flags.exposure or named is not None:
            counts, outside = read_with_outside(source, flags, named)
        else:
            counts, outside = read_from_arguments(source, flags), None
    if flags.exog:
        options["exog"] = outside.iloc[:, : len(flags.exog)]
    threshold_column = None
    if named is not None and (found := matching(named, list(outside))):
        threshold_column = outside.columns[found[0]]
        options["threshold"] = Threshold(outside[threshold_column].to_numpy(), flags.r)
    elif flags.threshold is not None:
        variable = flags.threshold if named is None else series_named(named, list(counts))
        options["threshold"] = Threshold(variable, flags.r)
    inputs = Inputs(counts, options, threshold_column)
    return with_exposure(inputs, outside, flags.exposure) if flags.exposure else inputs
