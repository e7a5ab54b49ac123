"""`brinar report`."""

import argparse
import sys
import warnings
from pathlib import Path
from typing import Any

from brinar._files import write_atomically
from brinar.app.cli.console import say
from brinar.app.cli.flags import (
    add_file_argument,
    add_forecast_flags,
    add_jobs_flag,
    at_least,
    check_jobs,
    new_command,
)
from brinar.app.cli.future import read_future_for
from brinar.app.cli.inputs import read_inputs
from brinar.app.cli.model_flags import add_model_and_reader_flags, flags_given
from brinar.app.cli.paths import check_outputs
from brinar.app.report.page import build_report
from brinar.errors import ParameterError
from brinar.terms.registry import column_options


def add_command(commands: Any) -> argparse.ArgumentParser:
    parser = new_command(
        commands,
        "report",
        "write the forecast, its charts and its checks as one web page",
        "It fits as --auto does, backtests it, and says in plain words how far to trust it. With a model flag "
        "other than --exposure or --holidays, and no --auto, it takes the best by AIC of the models that the flags "
        "allow.",
        ["counts.csv -o report.html", 'counts.xlsx --columns theft --title "Theft" -o theft.html'],
    )
    add_file_argument(parser)
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE", help="the HTML file to write; - for standard output")
    add("--title", metavar="TEXT", help="the page's heading (default: from the file's name)")
    add("--backtest", type=at_least(0), metavar="N", help="periods to test on; 0 for none (default: a quarter, to 48)")
    add_jobs_flag(add)
    add_forecast_flags(parser)
    add_model_and_reader_flags(parser, ranking=True)
    return parser


def run(flags: argparse.Namespace) -> None:
    check_outputs([flags.file, flags.future], [flags.output])
    if flags.output.lower().endswith((".pdf", ".docx", ".xlsx", ".xls", ".ods", ".csv")):
        raise ParameterError(f"the report is a web page, which will not open as {flags.output}; name it .html")
    # An exposure and holidays say what the counts are, not which model is wanted.
    of_the_data = {"--holidays", *(value.flag for value in column_options() if value.per_series)}
    flags.auto = flags.auto or set(flags_given(flags)) <= of_the_data
    check_jobs(flags)
    flags.calendar = flags.calendar or "open"
    # Whoever gets the page should also learn what was left out of the file.
    with warnings.catch_warnings(record=True) as caught:
        inputs = read_inputs(flags.file, flags)
        future = read_future_for(flags, inputs.needs)
    notes = [str(warning.message) for warning in caught]
    for note in notes:
        say(f"warning: {note}")
    title = flags.title or ("Forecast" if flags.file == "-" else f"Forecast of {Path(flags.file).name}")
    report = build_report(
        inputs.counts,
        title,
        inputs.options,
        future.options_for,
        auto=flags.auto,
        confidence=flags.confidence,
        n_jobs=flags.n_jobs,
        origins=flags.backtest,
        file_notes=notes,
        progress=say,
    )
    if flags.output == "-":
        sys.stdout.buffer.write(report.html.encode())
    else:
        write_atomically(flags.output, report.html.encode())
    say(f"for these numbers from brinar forecast, add {report.model_flags}")
    advice = f"; try adding {report.advised_flags}" if report.advised_flags else ""
    say(f"{report.verdict}{advice}" + ("" if flags.output == "-" else f"; see {flags.output}"))
