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
    def series(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.outside for name in each.series))

    @property
    def text(self) -> list[str]:
        return [title for each in self.outside for title in each.text]


@dataclass(frozen=True)
class Future:
    """A forecast's `options`, and what its outside values are taken from once there is a fit."""

    options: dict[str, Any]
    needs: Needs
    values: Reals | None = None  # a row for each step, if there is a file at `path`
    path: str = ""
    remade: "Callable[[Needs], Future] | None" = None  # from the same file

    def _refuse_gaps(self, table: Frame, what: Callable[[str], str]) -> None:
        """`what` describes a column of the table."""
        if (lacking := table.isna().to_numpy()).any():
            periods, (row, column) = self.needs.periods, np.argwhere(lacking)[0].tolist()
            label = (
                periods.labels(len(periods) + row, len(periods) + row + 1)[0] if periods.dated else f"step {row + 1}"
            )
            advice = f"; add it, or set --steps {row}" if row else ""
            raise DataError(f"{self.path} has no value of {what(table.columns[column])} for {label}{advice}")

    def require(self, values: Reals, columns: OutsideColumns) -> TableLike:
        """A frame with a column for each of the titles, or each series' own such frame."""
        titles = columns.distinct
        differing = [title for title in titles if title not in values.frame]
        if not (differing or (columns.is_own and values.own)):
            self._refuse_gaps(values.frame[titles], quoted)
            return values.frame[list(columns.titles)]
        if differing and columns.value.per_series and len(titles) > 1:
            raise DataError(f"the series share {quoted(differing[0])} in the data, but not in {self.path}")
        for title in titles:
            own = values.own[title].reindex(columns=list(columns.series))
            self._refuse_gaps(own, partial("{} in the rows of {!r:.60}".format, quoted(title)))
        return own.set_axis(list(columns.titles), axis=1) if columns.value.per_series else columns.by_series(values)

    def _coming(self, problem: Problem, columns: OutsideColumns) -> TableLike:
        if self.values is None:
            return np.repeat(_last_values(problem, columns), self.options["steps"], axis=0)
        table, term = self.require(self.values, columns), problem.spec.values[columns.value]
        if term in problem.spec.offsets and (faulty := (factors := np.asarray(table)) <= 0).any():
            row, column = np.argwhere(faulty)[0].tolist()
            raise DataError(
                f"{term.words} must be above 0, but in {self.path}, {quoted(columns.titles[column])} is "
                f"{factors[row, column]:g} at step {row + 1}"
            )
        return np.asarray(table) if columns.value.per_series else table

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
    keyword, titles = columns.value.keyword, columns.distinct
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


def _after(periods: Periods, future: Reals, path: str) -> Reals:
    """The rows of `future` that follow the data, with NaN for a period that it skips."""
    if not (future.dated and periods.dated):
        return future.with_rows(lambda frame: frame.reset_index(drop=True))
    with _within(path):
        ahead = periods.place(future.frame.index) - len(periods)
    steps = range(max(int(ahead.max()) + 1, 0))
    return future.with_rows(lambda frame: frame.set_axis(ahead)[ahead >= 0].reindex(steps))


def future_from(flags: argparse.Namespace, needs: Needs, found: Reals | None) -> Future:
    """`found` is what the --future file holds, if there is one."""
    options = {"steps": flags.steps or DEFAULT_STEPS, "tol": flags.tol, "paths": flags.paths, "rng": flags.seed}
    options["estimation_error"] = flags.estimation_error
    check_limit(options["steps"], MAX_STEPS, "the number of steps")
    if found is None:
        if not all(each.value.keeps_last for each in needs.outside):
            raise ParameterError(
                f"the forecast needs the coming values of {listing(needs.titles)}; give them with --future FILE"
            )
        return Future(options, needs)
    values = _after(needs.periods, found, flags.future)
    options["steps"] = steps = flags.steps or max(len(values.frame), 1)
    values = values.with_rows(lambda frame: frame.reindex(range(min(steps, len(frame) + 1))))
    future = Future(options, needs, values, flags.future, partial(future_from, flags, found=found))
    # A fault is better found before the fit than after it.
    for columns in needs.outside:
        # But where each series has a column, a gap in it stops only that series' group of a panel.
        if columns.is_own or not columns.value.per_series:
            future.require(values, columns)
    return future


def _spelling(flags: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(flags, name) for name in ("dayfirst", "date_format", "thousands", "missing", "weeks")}


def read_coming(flags: argparse.Namespace, needs: Needs, path: str | None = None) -> Reals | None:
    """The columns that are needed from the --future file, or from its copy at `path`."""
    if flags.future is None:
        return None
    if not needs.outside:
        raise ParameterError("--future is only for a model with --exog, --exposure or a --threshold column")
    how = {"threshold": flags.threshold, "text": needs.text, "known_series": needs.series} | _spelling(flags)
    with _within(flags.future):
        found = read_reals(path or flags.future, needs.titles, **how)
    warn_of(found.notes, f"in {flags.future}, ")
    return found


def read_coming_by_group(flags: argparse.Namespace, needs: Needs, path: str) -> dict[str, Reals | ValueError] | None:
    """None if the --future file, whose copy is at `path`, has no --group column."""
    notes: list[str] = []
    with _within(flags.future):
        how = {"text": needs.text, "known_series": needs.series} | _spelling(flags)
        found = read_reals_by_group(path, flags.group, needs.titles, notes, **how)
    if found is not None:
        warn_of(notes, f"in {flags.future}, ")
    return found


def read_future_for(flags: argparse.Namespace, needs: Needs) -> Future:
    return future_from(flags, needs, read_coming(flags, needs))
