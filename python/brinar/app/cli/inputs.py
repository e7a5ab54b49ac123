"""From the file and the flags to the data, the model's options and the future values."""

import argparse
from dataclasses import dataclass
from typing import Any

import numpy as np

from brinar._limits import MAX_STEPS, check_limit
from brinar._typing import Frame
from brinar.app.cli.flags import DEFAULT_STEPS, fit_options, model_options
from brinar.app.cli.outside import read_future, read_with_outside
from brinar.app.cli.paths import is_saved_fit, rereadable
from brinar.app.reading import read_from_arguments
from brinar.app.reading.options import listing, matching, quoted
from brinar.data.periods import Periods
from brinar.data.tables import read_table
from brinar.errors import DataError, ParameterError
from brinar.inference.model import Model
from brinar.inference.results import Results
from brinar.terms.covariates import Covariates
from brinar.terms.threshold import RULES, Threshold


@dataclass(frozen=True)
class Inputs:
    """`options` are `Model`'s. `threshold_column` is set if the threshold variable is not read from the counts."""

    counts: Frame
    options: dict[str, Any]
    threshold_column: str | None = None

    @property
    def covariates(self) -> Covariates | None:
        """The names and levels of the --exog columns."""
        exog = self.options.get("exog")
        return None if exog is None else Covariates.of(read_table(exog, "exog", outside=True), (), trend=False)

    def fit(self, flags: argparse.Namespace) -> Results:
        return Model(self.counts, **self.options).fit(**fit_options(flags))


def refuse_saved_fit(path: str) -> None:
    if is_saved_fit(path):
        raise DataError("the file is JSON, not a table of counts; only forecast and simulate read a saved fit")


def series_named(wanted: str, names: list[str]) -> str:
    if found := matching(wanted, names):
        return names[found[0]]
    raise ParameterError(f"--threshold must be max, sum, a column or one of {listing(names)}, not {quoted(wanted)}")


def read_inputs(path: str, flags: argparse.Namespace) -> Inputs:
    options = model_options(flags)
    named = None if flags.threshold in RULES else flags.threshold
    with rereadable(path) as source:
        refuse_saved_fit(source)
        if flags.exog or named is not None:
            counts, outside = read_with_outside(source, flags, named)
        else:
            counts, outside = read_from_arguments(source, flags), None
    if flags.exog:
        options["exog"] = outside.iloc[:, : len(flags.exog)]
    if named is not None and (found := matching(named, list(outside))):
        options["threshold"] = Threshold(outside.iloc[:, found[0]].to_numpy(), flags.r)
        return Inputs(counts, options, outside.columns[found[0]])
    if flags.threshold is not None:
        variable = flags.threshold if named is None else series_named(named, list(counts))
        options["threshold"] = Threshold(variable, flags.r)
    return Inputs(counts, options)


def _after(periods: Periods, future: Frame, dated: bool, path: str) -> Frame:
    """The rows of `future` that follow the data, with NaN for a period that it skips."""
    if not (dated and periods.dated):
        return future.reset_index(drop=True)
    try:
        ahead = periods.match(future.index) - len(periods)
    except DataError as error:
        raise DataError(f"in {path}, {error}") from None
    return future.set_axis(ahead).reindex(range(max(int(ahead.max()) + 1, 0)))


def forecast_options(
    flags: argparse.Namespace, periods: Periods, covariates: Covariates | None, threshold_column: str | None
) -> dict[str, Any]:
    """The arguments of `Results.forecast`, for data on these periods."""
    options = {"steps": flags.steps or DEFAULT_STEPS, "tol": flags.tol, "paths": flags.paths, "rng": flags.seed}
    check_limit(options["steps"], MAX_STEPS, "the number of steps")
    covariates = covariates or Covariates()
    exog_columns = covariates.columns
    text = [name for name, levels in zip(exog_columns, covariates.levels, strict=False) if levels]
    needed = list(dict.fromkeys([*exog_columns, *filter(None, [threshold_column])]))
    if not needed:
        if flags.future is not None:
            raise ParameterError("--future is only for a model with --exog or a --threshold column")
        return options
    if flags.future is None:
        raise ParameterError(f"the forecast needs the coming values of {listing(needed)}; give them with --future FILE")
    future = _after(periods, *read_future(flags.future, needed, flags, text), flags.future)
    options["steps"] = steps = flags.steps or max(len(future), 1)
    future = future.reindex(range(min(steps, len(future) + 1)))
    if (lacking := future.isna().to_numpy()).any():
        row, column = np.argwhere(lacking)[0].tolist()
        label = periods.labels(len(periods) + row, len(periods) + row + 1)[0] if periods.dated else f"step {row + 1}"
        advice = f"; add it, or set --steps {row}" if row else ""
        raise DataError(f"{flags.future} has no value of {quoted(needed[column])} for {label}{advice}")
    if exog_columns:
        options["exog"] = future[exog_columns].reset_index(drop=True)
    if threshold_column is not None:
        options["threshold_values"] = future[threshold_column].to_numpy()
    return options


def periods_of(counts: Frame) -> Periods:
    return Periods.of(counts.index, len(counts))[0]
