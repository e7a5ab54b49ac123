"""`brinar simulate`."""

import argparse
from typing import Any

import numpy as np

from brinar._extras import require
from brinar._typing import Frame, Ints
from brinar.app.cli.console import say
from brinar.app.cli.flags import at_least, new_command, number
from brinar.app.cli.paths import check_outputs, check_text_format, load_fit, rereadable
from brinar.app.writing import write_csv
from brinar.chain.burn_in import sample_from
from brinar.chain.process import Process
from brinar.errors import DataError, ParameterError
from brinar.inference.fit import Fit
from brinar.inference.model import Results
from brinar.inference.problem import Problem, typical_in_gaps
from brinar.inference.results import fit_of
from brinar.laws.innovations import INNOVATIONS
from brinar.laws.thinnings import THINNINGS, Thinning
from brinar.terms.outside import Outside

# The estimates published with the model, for 336 months of two offences.
_PUBLISHED: dict[str, Any] = {"m": [0.6784, 0.9409], "l": 5.0, "mu": [2.4402, 1.8959], "beta": [0.1949]}
_ROWS = 336
_FIRST_MONTH = "1995-01"
_MOST_MONTHS = 2400  # more rows are numbered, as their years would be no real ones
_PARAMETERS = ("m", "alpha", "l", "mu", "beta", "phi")
_OF_A_LEVEL = ("delta", "rho")
# A level that forgets more slowly than this has no start of its own to settle into.
_STABLE = 0.9999


def add_command(commands: Any) -> argparse.ArgumentParser:
    parser = new_command(
        commands,
        "simulate",
        "draw counts from a model, as CSV",
        "The model is a saved fit, or given by flags. By default it has the estimates published in the model's paper.",
        [
            "--seed 1 -o counts.csv",
            "--m 3.2 4.8 --l 8 --mu 2 4 --beta 2 --rows 100",
            "--thinning binomial --alpha 0.5 --innovation poisson --mu 3",
            "--mu 0.5 0.4 --delta 0.8 0.7 --rho 0.8 0.8",
            "fit.json --seed 2",
        ],
    )
    add = parser.add_argument
    add("file", nargs="?", metavar="FIT", help="a fit from brinar fit --save, to draw another history of its data")
    add("-o", "--output", default="-", metavar="FILE", help="where to write (default: standard output)")
    add("--rows", type=at_least(1), metavar="N", help="how many periods (default: 336, or as many as the fit has)")
    add("--seed", type=at_least(0), metavar="N", help="the same seed gives the same counts (default: a new one)")
    add = parser.add_argument_group("the model, unless a fit is given").add_argument
    add("--thinning", choices=THINNINGS, help="how counts carry over (default: beta-nb)")
    add("--innovation", choices=INNOVATIONS, help="how new counts arrive (default: bvnb)")
    add("--m", nargs="+", type=number, metavar="X", help="beta-nb's m for each series (default: 0.6784 0.9409)")
    add("--l", type=number, metavar="X", help="beta-nb's l (default: 5)")
    add("--alpha", nargs="+", type=number, metavar="X", help="the other thinnings' coefficient for each series")
    add("--mu", nargs="+", type=number, metavar="X", help="each series' innovation mean (default: 2.4402 1.8959)")
    add("--beta", nargs="+", type=number, metavar="X", help="one for bvnb (default: 0.1949); one a series for negbin")
    add("--phi", type=number, metavar="X", help="bp's covariance")
    add("--delta", nargs="+", type=number, metavar="X", help="the weight of each series' level (default: no level)")
    add("--rho", nargs="+", type=number, metavar="X", help="the memory of each series' level, from 0 to below 1")
    return parser


def _process(flags: argparse.Namespace) -> Process:
    laws = THINNINGS[flags.thinning or "beta-nb"], INNOVATIONS[flags.innovation or "bvnb"]
    label, fields = " + ".join(law.name for law in laws), laws[0].fields + laws[1].fields
    given = {name: getattr(flags, name) for name in _PARAMETERS if getattr(flags, name) is not None}
    values = _PUBLISHED | given
    if extra := [name for name in given if name not in fields]:
        raise ParameterError(f"{label} has no {extra[0]}; it takes --{', --'.join(fields)}")
    if lacking := [name for name in fields if name not in values]:
        raise ParameterError(f"{label} needs --{lacking[0]}")
    series = len(values["mu"])
    if len(values[fields[0]]) != series:
        raise ParameterError(f"--{fields[0]} and --mu need as many values as each other, one for each series")
    if len(values["beta"]) == 1:
        values["beta"] = values["beta"] * series if laws[1].name == "negbin" else values["beta"][0]
    thinning, innovation = (law(*(values[name] for name in law.fields)) for law in laws)
    if (flags.delta or flags.rho) and not len(flags.delta or ()) == len(flags.rho or ()) == series:
        raise ParameterError(f"a level needs --delta and --rho, each with a value for each of the {series} series")
    if flags.delta and isinstance(thinning, Thinning) and (thinning.alpha + flags.delta).max() >= 1:
        raise ParameterError("each series' alpha (or m / l) and --delta must add up to less than 1")
    names = [f"simulated_{j + 1}" for j in range(series)]
    return Process(thinning, innovation, names=names, delta=flags.delta, rho=flags.rho)  # type: ignore[arg-type]


def _from_parameters(process: Process, rows: int, seed: int) -> Frame:
    pandas, counts = require("pandas"), process.simulate(rows, rng=seed)
    index = pandas.RangeIndex(1, rows + 1, name="period")
    if rows <= _MOST_MONTHS:
        index = pandas.period_range(_FIRST_MONTH, periods=rows, freq="M", name="month")
    return pandas.DataFrame(counts, index=index, columns=process.names)


def _sample(fit: Fit, rows: int, rng: np.random.Generator) -> Ints:
    """With the outside values of the data, and beyond it those that carry on by themselves."""
    problem, dynamics, counts = fit.problem, fit.dynamics, fit.problem.counts
    outside = problem.outside
    if rows > len(counts):
        outside = outside.followed_by(problem.spec.read_outside({}, counts.rows_after(np.arange(rows - len(counts)))))
    if problem.separate:
        outside = Outside({keyword: typical_in_gaps(values) for keyword, values in outside.items()})
    if fit.levels is None or all(dynamics.contraction(law).max() < _STABLE for law in dynamics.thinnings):
        return np.asarray(sample_from(dynamics, rows, 1, None, outside, rng)[0])
    first = int(counts.complete().argmax())
    return np.asarray(dynamics.sample(rows, 1, counts.values[first], fit.after_row(first, outside, rows), rng)[0])


def _supplied(problem: Problem) -> dict[str, Any]:
    """The columns that the user gave, with those that differ between the series under their names."""
    columns: dict[str, Any] = {}
    for value, term in reversed(problem.spec.values.items()):
        if (values := problem.outside[value.keyword]).ndim == 2:
            columns |= term.supplied(values)
            continue
        for name, own in zip(problem.counts.names, values.swapaxes(0, 1), strict=True):
            columns |= {f"{name} / {title}": column for title, column in term.supplied(own).items()}
    return columns


def _from_fit(results: Results, rows: int | None, seed: int) -> Frame:
    """Counts on the data's own periods, with its seasons, trend and outside columns."""
    pandas, problem, rng = require("pandas"), fit_of(results).problem, np.random.default_rng(seed)
    rows, names, periods = rows or len(problem.counts), problem.counts.names, problem.counts.periods
    columns = {name: values[:rows] for name, values in _supplied(problem).items()}
    if columns and rows > len(periods):
        raise ParameterError(f"the fit knows {', '.join(columns)} for only {len(periods)} rows, so lower --rows")
    if not problem.separate and any(np.isnan(values[:rows]).any() for values in problem.outside.values()):
        raise DataError(f"the fit lacks {' or '.join(columns)} in some rows, so they cannot be simulated")
    counts = np.hstack([_sample(part, rows, rng) for part in fit_of(results).parts])
    if not all(name.startswith("simulated_") for name in names):
        names = tuple(f"simulated_{name}" for name in names)
    index = pandas.Index(periods.index(0, rows))
    return pandas.DataFrame(counts, index, names).join(pandas.DataFrame(columns, index), rsuffix="_exposure")


def run(flags: argparse.Namespace) -> None:
    check_text_format(flags.output)
    check_outputs([flags.file], [flags.output])
    seed = int(np.random.default_rng().integers(10**9)) if flags.seed is None else flags.seed
    given = [
        f"--{name}"
        for name in ("thinning", "innovation", *_PARAMETERS, *_OF_A_LEVEL)
        if getattr(flags, name) is not None
    ]
    if flags.file is None:
        process = _process(flags)
        frame = _from_parameters(process, flags.rows or _ROWS, seed)
        origin = f"{process.thinning!r} and {process.innovation!r}" if given else "the paper's published estimates"
        origin += ", with a level," if flags.delta else ""
    elif given:
        raise ParameterError(f"a saved fit holds its own model, so leave out {', '.join(given)}")
    else:
        with rereadable(flags.file) as source:
            frame = _from_fit(load_fit(source, flags.file), flags.rows, seed)
        origin = "the saved fit"
    write_csv(frame, flags.output)
    where = "" if flags.output == "-" else f" to {flags.output}"
    say(f"wrote {len(frame):,} rows{where}: not real data, but simulated from {origin} with --seed {seed}")
