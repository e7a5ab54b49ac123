"""`brinar panel`."""

import argparse
import logging
import os
from collections.abc import Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager
from typing import Any

from brinar._attempts import or_error
from brinar._extras import require
from brinar._files import is_stream
from brinar._tables import text_table
from brinar._typing import Frame
from brinar._warn import gathering, warn
from brinar.app.cli.console import print_json, say
from brinar.app.cli.fit import describe
from brinar.app.cli.flags import (
    add_file_argument,
    add_forecast_flags,
    add_jobs_flag,
    add_json_flag,
    at_least,
    new_command,
)
from brinar.app.cli.future import Future
from brinar.app.cli.groups import Groups, read_futures, read_panel
from brinar.app.cli.inputs import Inputs
from brinar.app.cli.model_flags import add_model_and_reader_flags, fit_options
from brinar.app.cli.paths import check_outputs, check_text_format
from brinar.app.writing import write_csv
from brinar.errors import DataError, DataWarning, ParameterError
from brinar.inference.model import Results
from brinar.inference.selection import chosen_words
from brinar.workflows.groups import Keys
from brinar.workflows.panel import Panel, check_shared_options, fit_groups, forecast_groups

_FAILURES_SHOWN = 20


def add_command(commands: Any) -> argparse.ArgumentParser:
    parser = new_command(
        commands,
        "panel",
        "fit one model to each of many groups",
        "A group that fails is reported and the others go on. If it is stopped, run it again: finished fits are kept.",
        [
            "long.csv --group district --auto -o estimates.csv --forecasts forecasts.csv",
            "wide.csv --group-size 2 --l 5 --n-jobs 4 -o estimates.csv",
            "long.csv --group district -o estimates.csv --scheduler tcp://127.0.0.1:8786",
        ],
    )
    add_file_argument(parser)
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--group", metavar="COLUMN", help="the column whose labels name the groups")
    add("--group-size", type=at_least(1), metavar="N", help="cut the series into groups of N adjacent ones")
    add_json_flag(parser)
    parser.add_argument("-o", "--output", metavar="FILE", help="write the estimates as CSV in place of the table")
    parser.add_argument("--forecasts", metavar="FILE", help="also forecast each group, and write that as CSV")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--checkpoint", metavar="FILE", help="where finished fits are kept (default: the output's name + .checkpoint)")
    add("--no-checkpoint", action="store_true", help="keep no fits, and use none that were kept")
    add = parser.add_mutually_exclusive_group().add_argument
    add_jobs_flag(add, "the groups")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    parser.add_argument(
        "--progress", action=argparse.BooleanOptionalAction, help="show a progress bar (default: on a terminal)"
    )
    add_forecast_flags(parser, quantiles=True)
    add_model_and_reader_flags(parser)
    return parser


def _checkpoint(flags: argparse.Namespace) -> str | None:
    if flags.checkpoint is not None or flags.no_checkpoint:
        return None if flags.no_checkpoint else os.path.expanduser(flags.checkpoint)
    files = [os.path.expanduser(path) for path in (flags.output, flags.forecasts) if path not in (None, "-")]
    return next((f"{path}.checkpoint" for path in files if not is_stream(path)), None)


@contextmanager
def _workers(flags: argparse.Namespace) -> Iterator[int | None]:
    """The `n_jobs` to use, with joblib pointed at any cluster."""
    if flags.scheduler is None:
        yield flags.n_jobs
        return
    distributed, joblib = require("distributed", "cluster"), require("joblib", "cluster")
    # Dask logs a traceback for each attempt to reach a scheduler that has gone. The error that follows says it all.
    for name in ("distributed", "tornado", "asyncio"):
        for logger in (name, *(known for known in logging.root.manager.loggerDict if known.startswith(f"{name}."))):
            logging.getLogger(logger).setLevel(logging.CRITICAL + 1)
    with distributed.Client(flags.scheduler) as client, joblib.parallel_config(backend="dask"):
        if not client.nthreads():
            say("waiting for the cluster to have a worker")
            client.wait_for_workers(1)
        if sum(client.nthreads().values()) == 1:
            say("warning: the cluster has only one thread, so joblib runs the fits in this process")
        yield -1


@contextmanager
def _resumable(checkpoint: str | None) -> Iterator[None]:
    """Turn the loss of a worker or of the scheduler into one line."""
    try:
        yield
    except Exception as error:
        of_the_cluster = type(error).__module__.partition(".")[0] in ("distributed", "tornado")
        if not (of_the_cluster or isinstance(error, BrokenExecutor | CancelledError)):
            raise
        advice = "with -o FILE or --checkpoint FILE, a rerun resumes"
        if checkpoint is not None:
            advice = f"a rerun resumes from the fits in {checkpoint}"
        raise OSError(f"a worker was killed or the scheduler stopped ({type(error).__name__}); {advice}") from None


def _report_fits(panel: Panel, checkpoint: str | None) -> None:
    failures = list(panel.errors.items())
    if not panel.fits:
        raise DataError(f"no group could be fitted; {failures[0][0]}: {failures[0][1]}")
    for group, error in failures[:_FAILURES_SHOWN]:
        say(f"warning: group {group} failed: {error}")
    if len(failures) > _FAILURES_SHOWN:
        say(f"warning: {len(failures) - _FAILURES_SHOWN:,} more groups failed; the output gives each cause")
    if doubtful := sum(bool(results.warnings) for results in panel.fits.values()):
        say(f"warning: {doubtful:,} fits are on a bound or otherwise doubtful; the output says which")
    resumed = f", {panel.resumed:,} of them taken from {checkpoint}" if panel.resumed else ""
    say(f"fitted {len(panel.fits):,} of {len(panel):,} groups{resumed}")


def _chosen(results: Results | Exception) -> str:
    return "; ".join(chosen_words(results.selection)) if isinstance(results, Results) and results.selection else ""


def _table(panel: Panel, auto: bool) -> str:
    """Under --auto each group has its own parameters, which would not line up, so its choice is shown instead."""
    cells = {
        group: {"chosen": _chosen(results)} if auto else dict(zip(results.param_names, results.params, strict=True))
        for group, results in panel.fits.items()
    }
    names = list(dict.fromkeys(name for own in cells.values() for name in own))
    rows = [
        [group, *["-"] * (len(names) + 1), f"failed: {results}"]
        if isinstance(results, Exception)
        else [group, results.aic, *(cells[group].get(name, "-") for name in names), "; ".join(results.warnings)]
        for group, results in panel.items()
    ]
    return text_table(["group", "aic", *names, "note"], rows)


def _check_flags(flags: argparse.Namespace, checkpoint: str | None) -> None:
    if flags.forecasts is None and (flags.steps or flags.future or flags.paths):
        raise ParameterError("--steps, --future and --paths need --forecasts FILE")
    if flags.forecasts is None and flags.quantiles:
        raise ParameterError("--quantiles needs --forecasts FILE")
    if [flags.json or flags.output is None, flags.output == "-", flags.forecasts == "-"].count(True) > 1:
        raise ParameterError("only one of the table, --json, -o - and --forecasts - can go to standard output")
    for path in (flags.output, flags.forecasts):
        check_text_format(path)
    check_outputs([flags.file, flags.future], [flags.output, flags.forecasts, checkpoint])


def _fit(flags: argparse.Namespace, groups: Groups, jobs: int | None, checkpoint: str | None) -> Panel:
    how: dict[str, Any] = {"auto": bool(flags.auto), **fit_options(flags)}
    check_shared_options(**how, model_options=groups.whole.options)
    own = {
        name: (each.counts, each.options) if isinstance(each, Inputs) else each for name, each in groups.each.items()
    }
    return fit_groups(own, **how, n_jobs=jobs, checkpoint=checkpoint, progress=flags.progress, keys=Keys())


def _forecast(flags: argparse.Namespace, panel: Panel, futures: Mapping[str, object], jobs: int | None) -> Frame:
    with gathering() as notes:
        coming = {group: or_error(Future.options_for, futures.get(group), each) for group, each in panel.items()}
    if notes:
        warn(notes[0] + ("; the same holds for other groups" if len(set(notes)) > 1 else ""), DataWarning)
    return forecast_groups(panel, coming, flags.confidence, flags.quantiles, jobs, flags.progress)


def run(flags: argparse.Namespace) -> None:
    checkpoint = _checkpoint(flags)
    _check_flags(flags, checkpoint)
    groups = read_panel(flags)
    futures = {} if flags.forecasts is None else read_futures(flags, groups)
    with _resumable(checkpoint), _workers(flags) as jobs:
        panel = _fit(flags, groups, jobs, checkpoint)
        _report_fits(panel, checkpoint)
        if flags.output is not None:
            estimates = panel.to_frame().set_index("group")
            if flags.auto:
                estimates["chosen"] = estimates.index.map({group: _chosen(results) for group, results in panel.items()})
            write_csv(estimates, flags.output)
        if flags.forecasts is not None:
            write_csv(_forecast(flags, panel, futures, jobs).set_index("group"), flags.forecasts)
    if flags.json:
        fits = {group: describe(results) for group, results in panel.fits.items()}
        errors = {group: str(error) for group, error in panel.errors.items()}
        print_json({"fits": fits, "errors": errors, "resumed": panel.resumed})
    elif flags.output is None:
        print(_table(panel, flags.auto))
