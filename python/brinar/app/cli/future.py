"""From the flags and the --future file to the arguments of a forecast."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from brinar._limits import MAX_STEPS, check_limit
from brinar._typing import Floats, Frame, TableLike
from brinar._warn import warn
from brinar._words import listing, quoted
from brinar.app.cli.console import warn_of
from brinar.app.cli.flags import DEFAULT_STEPS
from brinar.app.cli.outside import OutsideColumns
from brinar.app.reading.reals import Reals, read_reals, read_reals_by_group
from brinar.data.periods import Periods
from brinar.errors import DataError, DataWarning, ParameterError
from brinar.inference.model import Results
from brinar.inference.problem import Problem
from brinar.inference.results import fit_of


class Needs(NamedTuple):
    """The outside columns of a model of data on these periods."""

    periods: Periods
    outside: Sequence[OutsideColumns]

    @property
    def titles(self) -> list[str]:
        return list(dict.fromkeys(title for each in self.outside for title in each.titles))

    @property
    def shared(self) -> list[str]:
        """Those that are needed whichever series are fitted, since auto may leave some out."""
        return list(dict.fromkeys(title for each in self.outside if not each.series for title in each.titles))

    @property
    def text(self) -> list[str]:
        return [title for each in self.outside for title in each.text]


@dataclass(frozen=True)
class Future:
    """A forecast's `options`, and what its outside values are taken from once there is a fit."""

    options: dict[str, Any]
    needs: Needs
    values: Frame = None  # a row for each step, if there is a file at `path`
    path: str = ""
    remade: "Callable[[Needs], Future] | None" = None  # from the same file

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

    def _coming(self, problem: Problem, columns: OutsideColumns) -> TableLike:
        if self.values is None:
            return np.repeat(_last_values(problem, columns), self.options["steps"], axis=0)
        table, term = self.require(list(columns.titles)), problem.spec.values[columns.value]
        if term in problem.spec.offsets and (faulty := table.to_numpy() <= 0).any():
            row, column = np.argwhere(faulty)[0].tolist()
            raise DataError(
                f"{term.words} must be above 0, but in {self.path}, {quoted(columns.titles[column])} is "
                f"{table.iat[row, column]:g} at step {row + 1}"
            )
        return table.to_numpy() if columns.series else table

    def options_for(self, results: Results) -> dict[str, Any]:
        """The arguments of `results.forecast`."""
        problem, names = fit_of(results).problem, results.model.names
        if self.remade and problem.counts.periods != self.needs.periods:
            # Some of a file's series may be closed at times when others are open.
            return self.remade(self.needs._replace(periods=problem.counts.periods)).options_for(results)
        return self.options | {
            each.value.keyword: self._coming(problem, each.of_series(names)) for each in self.needs.outside
        }


def _last_values(problem: Problem, columns: OutsideColumns) -> Floats:
    keyword, titles = columns.value.keyword, list(dict.fromkeys(columns.titles))
    warn(
        f"the forecast keeps the {keyword} at the last value of {listing(titles, 4)}; "
        "give its coming values with --future FILE",
        DataWarning,
    )
    return np.array([[column[~np.isnan(column)][-1] for column in problem.outside[keyword].T]])


@contextmanager
def _within(path: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"in {path}, {error}") from None


def _after(periods: Periods, future: Reals, path: str) -> Frame:
    """The rows of `future` that follow the data, with NaN for a period that it skips."""
    if not (future.dated and periods.dated):
        return future.frame.reset_index(drop=True)
    with _within(path):
        ahead = periods.place(future.frame.index) - len(periods)
    return future.frame.set_axis(ahead)[ahead >= 0].reindex(range(max(int(ahead.max()) + 1, 0)))


def future_from(flags: argparse.Namespace, needs: Needs, found: Reals | None) -> Future:
    """`found` is what the --future file holds, if there is one."""
    options = {"steps": flags.steps or DEFAULT_STEPS, "tol": flags.tol, "paths": flags.paths, "rng": flags.seed}
    check_limit(options["steps"], MAX_STEPS, "the number of steps")
    if found is None:
        if not all(each.value.keeps_last for each in needs.outside):
            raise ParameterError(
                f"the forecast needs the coming values of {listing(needs.titles)}; give them with --future FILE"
            )
        return Future(options, needs)
    values = _after(needs.periods, found, flags.future)
    options["steps"] = steps = flags.steps or max(len(values), 1)
    values = values.reindex(range(min(steps, len(values) + 1)))
    future = Future(options, needs, values, flags.future, partial(future_from, flags, found=found))
    future.require(needs.shared)
    return future


def _spelling(flags: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(flags, name) for name in ("dayfirst", "date_format", "thousands", "missing", "weeks")}


def read_coming(flags: argparse.Namespace, needs: Needs, path: str | None = None) -> Reals | None:
    """The columns that are needed from the --future file, or from its copy at `path`."""
    if flags.future is None:
        return None
    if not needs.outside:
        raise ParameterError("--future is only for a model with --exog, --exposure or a --threshold column")
    optional = set(needs.titles) - set(needs.shared) if flags.auto else set()
    how = {"threshold": flags.threshold, "text": needs.text, "optional": optional} | _spelling(flags)
    with _within(flags.future):
        found = read_reals(path or flags.future, needs.titles, **how)
    warn_of(found.notes, f"in {flags.future}, ")
    return found


def read_coming_by_group(flags: argparse.Namespace, needs: Needs, path: str) -> dict[str, Reals | ValueError] | None:
    """None if the --future file, whose copy is at `path`, has no --group column."""
    notes: list[str] = []
    with _within(flags.future):
        found = read_reals_by_group(path, flags.group, needs.titles, notes, text=needs.text, **_spelling(flags))
    if found is not None:
        warn_of(notes, f"in {flags.future}, ")
    return found


def read_future_for(flags: argparse.Namespace, needs: Needs) -> Future:
    return future_from(flags, needs, read_coming(flags, needs))
