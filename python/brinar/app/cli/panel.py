"""`brinar panel`."""

import argparse
import logging
import os
import re
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager
from typing import Any

from brinar._extras import require
from brinar._files import is_stream
from brinar._tables import text_table
from brinar._warn import gathering
from brinar.app.cli.console import print_json, say
from brinar.app.cli.fit import describe
from brinar.app.cli.flags import (
    add_file_argument,
    add_forecast_flags,
    add_json_flag,
    add_model_and_reader_flags,
    at_least,
    fit_options,
    model_options,
    new_command,
)
from brinar.app.cli.inputs import Inputs, forecast_options, periods_of, read_inputs, refuse_saved_fit, series_named
from brinar.app.cli.paths import check_outputs, check_text_format, rereadable
from brinar.app.reading import read_groups_from_arguments
from brinar.app.writing import write_csv
from brinar.errors import DataError, ParameterError
from brinar.terms.threshold import RULES, Threshold
from brinar.workflows.panel import Panel, fit_many

_FAILURES_SHOWN = 20


def add_command(commands: Any) -> argparse.ArgumentParser:
    parser = new_command(
        commands,
        "panel",
        "fit one model to each of many groups",
        "A group that fails is reported and the others go on. If it is stopped, run it again: finished fits are kept.",
        [
            "long.csv --group district -o estimates.csv --forecasts forecasts.csv",
            "wide.csv --group-size 2 --l 5 --jobs 4 -o estimates.csv",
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
    add("--jobs", type=int, metavar="N", help="how many processes; -1 for one on each core (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    parser.add_argument(
        "--progress", action=argparse.BooleanOptionalAction, help="show a progress bar (default: on a terminal)"
    )
    add_forecast_flags(parser)
    add_model_and_reader_flags(parser)
    return parser


def _shared_words(names: list[str]) -> str:
    """What the names start with, in whole words: "2453" for "2453_theft" and "2453_arson"."""
    if len(names) == 1:
        return names[0]
    shared = re.match(r"(.*[^\W_])[\W_]", os.path.commonprefix(names))  # noqa: RUF071 (these are no paths)
    return shared[1] if shared else ""


def _adjacent_groups(counts: Any, size: int) -> dict[str, Any]:
    if counts.shape[1] % size:
        raise DataError(f"the file's {counts.shape[1]:,} series cannot be cut into groups of {size}")
    parts = [counts.iloc[:, first : first + size] for first in range(0, counts.shape[1], size)]
    names = [_shared_words(list(part)) for part in parts]
    if "" in names or len(set(names)) < len(names):
        names = [" + ".join(part) for part in parts]
    return dict(zip(names, parts, strict=True))


def _read_wide(flags: argparse.Namespace) -> tuple[dict[str, Any], Inputs]:
    inputs = read_inputs(flags.file, flags)
    if flags.threshold not in (None, *RULES) and inputs.threshold_column is None:
        # Each group has its own names, so the series named stands for its place in a group.
        place = list(inputs.counts).index(inputs.options["threshold"].variable) % flags.group_size
        inputs.options["threshold"] = Threshold(place, flags.r)
    return _adjacent_groups(inputs.counts, flags.group_size), inputs


def _read_long(flags: argparse.Namespace) -> tuple[dict[str, Any], Inputs]:
    options = model_options(flags)
    if flags.exog:
        raise ParameterError("all groups share the same --exog, so it needs a wide file and --group-size, not --group")
    with rereadable(flags.file) as source:
        refuse_saved_fit(source)
        groups = read_groups_from_arguments(source, flags.group, flags)
    frames = [frame for frame in groups.values() if not isinstance(frame, Exception)]
    if not frames:
        raise DataError(f"no group could be read: {next(iter(groups.values()))}")
    if flags.threshold is not None:
        names = list(dict.fromkeys(name for frame in frames for name in frame))
        variable = flags.threshold if flags.threshold in RULES else series_named(flags.threshold, names)
        options["threshold"] = Threshold(variable, flags.r)
    return groups, Inputs(frames[0], options)


def _checkpoint(flags: argparse.Namespace) -> str | None:
    if flags.checkpoint is not None or flags.no_checkpoint:
        return None if flags.no_checkpoint else os.path.expanduser(flags.checkpoint)
    files = [os.path.expanduser(path) for path in (flags.output, flags.forecasts) if path not in (None, "-")]
    return next((f"{path}.checkpoint" for path in files if not is_stream(path)), None)


@contextmanager
def _workers(flags: argparse.Namespace) -> Iterator[int | None]:
    """The `n_jobs` to use, with joblib pointed at any cluster."""
    if flags.scheduler is None:
        yield flags.jobs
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
    if doubtful := sum(bool(fit.warnings) for fit in panel.fits.values()):
        say(f"warning: {doubtful:,} fits are on a bound or otherwise doubtful; the output says which")
    resumed = f", {panel.resumed:,} of them taken from {checkpoint}" if panel.resumed else ""
    say(f"fitted {len(panel.fits):,} of {len(panel):,} groups{resumed}")


def _table(panel: Panel) -> str:
    names = list(dict.fromkeys(name for fit in panel.fits.values() for name in fit.param_names))
    rows: list[list[object]] = []
    for group, fit in panel.items():
        if isinstance(fit, Exception):
            rows.append([group, *["-"] * (len(names) + 1), f"failed: {fit}"])
        else:
            values = dict(zip(fit.param_names, fit.params, strict=True))
            rows.append([group, fit.aic, *(values.get(name, "-") for name in names), "; ".join(fit.warnings)])
    return text_table(["group", "aic", *names, "note"], rows)


def _check_flags(flags: argparse.Namespace, checkpoint: str | None) -> None:
    if flags.forecasts is None and (flags.steps or flags.future or flags.paths):
        raise ParameterError("--steps, --future and --paths need --forecasts FILE")
    if [flags.json or flags.output is None, flags.output == "-", flags.forecasts == "-"].count(True) > 1:
        raise ParameterError("only one of the table, --json, -o - and --forecasts - can go to standard output")
    for path in (flags.output, flags.forecasts):
        check_text_format(path)
    check_outputs([flags.file, flags.future], [flags.output, flags.forecasts, checkpoint])


def run(flags: argparse.Namespace) -> None:
    checkpoint = _checkpoint(flags)
    _check_flags(flags, checkpoint)
    groups, inputs = _read_wide(flags) if flags.group is None else _read_long(flags)
    ahead = {}
    if flags.forecasts is not None:
        ahead = forecast_options(flags, periods_of(inputs.counts), inputs.covariates, inputs.threshold_column)
    with _resumable(checkpoint), _workers(flags) as jobs:
        # The library's summary points at Python attributes, so the command gives its own.
        with gathering():
            options = fit_options(flags) | inputs.options
            panel = fit_many(groups, jobs, checkpoint=checkpoint, progress=flags.progress, **options)
        _report_fits(panel, checkpoint)
        if flags.output is not None:
            write_csv(panel.to_frame().set_index("group"), flags.output)
        if flags.forecasts is not None:
            forecasts = panel.forecast(confidence=flags.confidence, n_jobs=jobs, progress=flags.progress, **ahead)
            write_csv(forecasts.set_index("group"), flags.forecasts)
    if flags.json:
        fits = {group: describe(fit) for group, fit in panel.fits.items()}
        errors = {group: str(error) for group, error in panel.errors.items()}
        print_json({"fits": fits, "errors": errors, "resumed": panel.resumed})
    elif flags.output is None:
        print(_table(panel))
