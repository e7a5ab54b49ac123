"""`brinar forecast`."""

import argparse
from typing import Any

import numpy as np

from brinar._extras import require
from brinar._tables import printable, records, text_table
from brinar._warn import warn
from brinar.app.cli.console import print_json, say
from brinar.app.cli.fit import describe
from brinar.app.cli.flags import (
    add_file_argument,
    add_forecast_flags,
    add_jobs_flag,
    add_json_flag,
    check_jobs,
    new_command,
)
from brinar.app.cli.future import Future, Needs, read_future_for
from brinar.app.cli.inputs import read_inputs
from brinar.app.cli.model_flags import add_model_and_reader_flags, columns_named, flags_given
from brinar.app.cli.outside import OutsideColumns, own_columns
from brinar.app.cli.paths import check_outputs, check_text_format, is_saved_fit, load_fit, rereadable
from brinar.app.cli.sums import Sums, add_sum_flags
from brinar.app.writing import write_csv
from brinar.chain.forecast import Forecast, forecast_columns
from brinar.errors import ParameterError
from brinar.inference.checks.findings import FAILED
from brinar.inference.model import Results
from brinar.inference.results import fit_of
from brinar.inference.selection import chosen_words
from brinar.inference.summary import describe_model
from brinar.terms.specification import Specification
from brinar.terms.threshold import VARIABLE

# These also say how the --future file is spelt.
_FUTURE_FLAGS = {"--dayfirst", "--monthfirst", "--date-format", "--thousands", "--missing"}


def add_command(commands: Any) -> argparse.ArgumentParser:
    parser = new_command(
        commands,
        "forecast",
        "forecast the periods after the data",
        "For each period and series it gives the mean, the median, the most likely count and an interval. "
        "It warns of each check that the model fails.",
        [
            "counts.csv --auto",
            "counts.csv --season 12 --steps 24 -o forecast.csv",
            "counts.csv --auto --summed north=a,b south=c,d --cumulative-forecast",
            "counts.csv --auto --quantiles 0.05 0.5 0.95 -o quantiles.csv",
            "fit.json --confidence 0.8 --json",
            "counts.csv --exog temperature --future weather.csv",
        ],
    )
    add_file_argument(parser, ", or a fit from brinar fit --save")
    add_json_flag(parser)
    parser.add_argument("-o", "--output", metavar="FILE", help="write CSV in place of the table; - for standard output")
    add_jobs_flag(parser.add_argument)
    add_forecast_flags(parser, quantiles=True)
    add_sum_flags(parser)
    add_model_and_reader_flags(parser)
    return parser


def _refuse_model_flags(spec: Specification, flags: argparse.Namespace) -> None:
    # A saved fit holds a threshold column's values, but not its name.
    useful = {VARIABLE.flag} if VARIABLE in spec.values else set()
    if flags.future:
        useful |= _FUTURE_FLAGS | {value.flag for value in spec.values if value.per_series and value.flag}
    if ignored := [flag for flag in flags_given(flags, reader=True) if flag not in useful]:
        hint = "; for running sums of the forecast, use --cumulative-forecast" if flags.cumulative else ""
        raise ParameterError(
            f"a saved fit holds its own data and model, so leave out {', '.join(ignored)}, or give the data file{hint}"
        )
    if VARIABLE in spec.values and flags.threshold is None:
        raise ParameterError(
            "this fit's threshold is a column; give its coming values: --future FILE --threshold COLUMN"
        )


def _saved_fit_future(results: Results, flags: argparse.Namespace) -> Future:
    problem, named, needed = fit_of(results).problem, columns_named(flags) | {VARIABLE: [flags.threshold]}, []
    _refuse_model_flags(problem.spec, flags)
    for value, term in problem.spec.values.items():
        if term.columns:
            own = own_columns(term)
            titles, series = named.get(value, own or term.columns), problem.counts.names
            # A flag may also name a column for each series that a fit of format version 3 left out.
            if results.selection and len(titles) == len(results.selection.names):
                series = results.selection.names
            supplied = {} if value.per_series else term.supplied(problem.parts[0].outside[value.keyword])
            text = [title for title, column in supplied.items() if not isinstance(column, np.ndarray)]
            columns = OutsideColumns.of(value, titles, series, text, bool(own) and len(titles) == len(own))
            needed.append(columns.of_series(problem.counts.names))
    return read_future_for(flags, Needs(problem.counts.periods, needed))


def _warn_of_failed_checks(results: Results, forecast: Forecast, is_saved: bool) -> None:
    for check in results.checks(forecast):
        if check.outcome == FAILED:
            where = " (with the data file, not the saved fit)" if is_saved and check.flags else ""
            warn(f"the check {check.name!r} failed. {check.words} {check.advice}{where}".rstrip())


def _fit_and_forecast(flags: argparse.Namespace) -> tuple[Results, Forecast, Sums]:
    with rereadable(flags.file) as source:
        if is_saved := is_saved_fit(source):
            results = load_fit(source, flags.file)
            future = _saved_fit_future(results, flags)
            sums = Sums.asked(flags, results.model.names)
            fit_of(results).warned()
        else:
            inputs = read_inputs(source, flags)
            future = read_future_for(flags, inputs.needs)
            sums = Sums.asked(flags, list(inputs.counts))
            results = inputs.fit(flags)
    forecast = results.forecast(**future.options_for(results))
    _warn_of_failed_checks(results, forecast, is_saved)
    return results, sums.of(forecast), sums


def _shown(columns: dict[str, Any], flags: argparse.Namespace) -> list[tuple[str, Any]]:
    """The table's columns with their titles. It has a row for each period and series, and a column for a quantile."""
    if flags.quantiles:
        count = len(flags.quantiles)
        keys = [name for name in ("period", "first_date", "last_date", "series") if name in columns]
        quantiles = [(f"{100 * share:.6g}%", columns["value"][i::count]) for i, share in enumerate(flags.quantiles)]
        return [*((name, columns[name][::count]) for name in keys), *quantiles]
    tail = 50 * (1 - flags.confidence)
    titles = ["period", "series", "mean", "median", "mode", f"{tail:.6g}%", f"{100 - tail:.6g}%"]
    return list(zip(titles, columns.values(), strict=False))


def _table(results: Results, forecast: Forecast, sums: Sums, shown: list[tuple[str, Any]]) -> str:
    header, columns = zip(*shown, strict=True)
    rows = list(zip(*columns, strict=True))
    by_series = [row for j in range(len(forecast.names)) for row in rows[j :: len(forecast.names)]]
    notes = [f"Lost mass: at most {forecast.lost_mass.max():.2g} of the probability is missing from any period."]
    if forecast.simulated:
        first = next(step for step, period in enumerate(forecast) if period.simulated)
        notes.append(
            f"Simulated from step {first + 1} on, with {forecast[first].paths:,} paths: "
            f"the Monte Carlo error of a count's probability is at most {forecast.mc_error.max():.2g}."
        )
    model, data, _method, *chosen = describe_model(fit_of(results))
    above = map(printable, [model, data, *chosen, *sums.words()])
    return "\n".join([*above, "", text_table(header, by_series), "", *notes])


def run(flags: argparse.Namespace) -> None:
    if flags.json and flags.output == "-":
        raise ParameterError("--json and -o - cannot share standard output")
    check_jobs(flags)
    check_text_format(flags.output)
    check_outputs([flags.file, flags.future], [flags.output])
    results, forecast, sums = _fit_and_forecast(flags)
    periods = fit_of(results).problem.counts.periods
    labels = periods.labels(len(periods), len(periods) + len(forecast))
    columns = forecast_columns(forecast, flags.confidence, labels, flags.quantiles)
    columns |= {name: columns[name].astype(str).tolist() for name in ("first_date", "last_date") if name in columns}
    if flags.output is not None:
        for words in chosen_words(results.selection) if results.selection else ():
            say(f"chose {words}")
        write_csv(require("pandas").DataFrame(columns).set_index("period"), flags.output)
        if flags.output != "-":
            say(f"wrote the forecast for {labels[0]} to {labels[-1]} to {flags.output}")
    if flags.json:
        print_json(
            {
                "periods": labels,
                "series": forecast.names,
                "summed": sums.groups or None,
                "cumulative": sums.is_running,
                **({"quantiles": flags.quantiles} if flags.quantiles else {"confidence": flags.confidence}),
                "lost_mass": forecast.lost_mass.max(),
                "simulated": forecast.simulated,
                "mc_error": forecast.mc_error.max(),
                "forecast": records(columns),
                "fit": describe(results),
            }
        )
    elif flags.output is None:
        print(_table(results, forecast, sums, _shown(columns, flags)))
