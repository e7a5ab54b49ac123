"""From the flags and the --future file to the arguments of a forecast."""

import argparse
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from brinar._limits import MAX_STEPS, check_limit
from brinar._typing import Floats, Frame
from brinar._warn import warn
from brinar.app.cli.flags import DEFAULT_STEPS
from brinar.app.cli.inputs import Inputs
from brinar.app.cli.outside import read_future
from brinar.app.reading.options import listing, quoted
from brinar.app.reading.reals import Reals
from brinar.data.periods import Periods
from brinar.errors import DataError, DataWarning, ParameterError
from brinar.inference.results import Results, fit_of
from brinar.terms.covariates import Covariates
from brinar.terms.exposure import Exposure


@dataclass(frozen=True)
class Needs:
    """The outside columns of a model of data on these periods."""

    periods: Periods
    covariates: Covariates | None = None
    threshold_column: str | None = None
    exposure_columns: dict[str, str] = field(default_factory=dict)  # by series

    @classmethod
    def of(cls, inputs: Inputs) -> "Needs":
        return cls(inputs.periods, inputs.covariates, inputs.threshold_column, inputs.exposure_columns)

    @property
    def required(self) -> list[str]:
        """The columns for which the last value is no fair guess."""
        exog = self.covariates.columns if self.covariates else []
        return list(dict.fromkeys([*exog, *filter(None, [self.threshold_column])]))

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.required, *self.exposure_columns.values()]))


@dataclass(frozen=True)
class Future:
    """A forecast's arguments. The exposure waits for the fit, since auto may leave out a series."""

    options: dict[str, Any]
    needs: Needs
    values: Frame = None  # a row for each step, if there is a file at `path`
    path: str = ""

    def require(self, columns: list[str]) -> Frame:
        if absent := [name for name in columns if name not in self.values]:
            raise DataError(f"{self.path} has no column {quoted(absent[0])}")
        if (lacking := self.values[columns].isna().to_numpy()).any():
            periods, (row, column) = self.needs.periods, np.argwhere(lacking)[0].tolist()
            label = (
                periods.labels(len(periods) + row, len(periods) + row + 1)[0] if periods.dated else f"step {row + 1}"
            )
            advice = f"; add it, or set --steps {row}" if row else ""
            raise DataError(f"{self.path} has no value of {quoted(columns[column])} for {label}{advice}")
        return self.values[columns].reset_index(drop=True)

    def options_for(self, fit: Results) -> dict[str, Any]:
        """The arguments of `fit.forecast`."""
        if not self.needs.exposure_columns:
            return self.options
        columns = [self.needs.exposure_columns[name] for name in fit.model.names]
        if self.values is None:
            return self.options | {"exposure": _last_exposure(fit, columns)}
        values = self.require(columns).to_numpy()
        if (values <= 0).any():
            row, column = np.argwhere(values <= 0)[0].tolist()
            raise DataError(
                f"an exposure must be above 0, but in {self.path}, {quoted(columns[column])} is "
                f"{values[row, column]:g} at step {row + 1}"
            )
        return self.options | {"exposure": values}


def _last_exposure(fit: Results, columns: list[str]) -> Floats:
    last = [column[~np.isnan(column)][-1] for column in fit_of(fit).problem.outside[Exposure.argument].T]
    warn(
        f"the forecast keeps the exposure at the last value of {listing(list(dict.fromkeys(columns)), 4)}; "
        "give its coming values with --future FILE",
        DataWarning,
    )
    return np.array([last])


def _after(periods: Periods, future: Reals, path: str) -> Frame:
    """The rows of `future` that follow the data, with NaN for a period that it skips."""
    if not (future.dated and periods.dated):
        return future.frame.reset_index(drop=True)
    try:
        ahead = periods.match(future.frame.index) - len(periods)
    except DataError as error:
        raise DataError(f"in {path}, {error}") from None
    return future.frame.set_axis(ahead).reindex(range(max(int(ahead.max()) + 1, 0)))


def future_from(flags: argparse.Namespace, needs: Needs, found: Reals | None) -> Future:
    """`found` is what the --future file holds, if there is one."""
    options = {"steps": flags.steps or DEFAULT_STEPS, "tol": flags.tol, "paths": flags.paths, "rng": flags.seed}
    check_limit(options["steps"], MAX_STEPS, "the number of steps")
    if found is None:
        if needs.required:
            raise ParameterError(
                f"the forecast needs the coming values of {listing(needs.columns)}; give them with --future FILE"
            )
        return Future(options, needs)
    values = _after(needs.periods, found, flags.future)
    options["steps"] = steps = flags.steps or max(len(values), 1)
    future = Future(options, needs, values.reindex(range(min(steps, len(values) + 1))), flags.future)
    required = future.require(needs.required)
    if needs.covariates and needs.covariates.columns:
        options["exog"] = required[needs.covariates.columns]
    if needs.threshold_column is not None:
        options["threshold_values"] = required[needs.threshold_column].to_numpy()
    return future


def read_coming(flags: argparse.Namespace, needs: Needs, path: str | None = None) -> Reals | None:
    """The columns that are needed from the --future file, or from its copy at `path`."""
    if flags.future is None:
        return None
    if not needs.columns:
        raise ParameterError("--future is only for a model with --exog, --exposure or a --threshold column")
    covariates = needs.covariates or Covariates()
    text = [name for name, levels in zip(covariates.columns, covariates.levels, strict=False) if levels]
    optional = set(needs.columns) - set(needs.required) if flags.auto else set()
    return read_future(path or flags.future, needs.columns, flags, text, optional)


def read_future_for(flags: argparse.Namespace, needs: Needs) -> Future:
    return future_from(flags, needs, read_coming(flags, needs))
