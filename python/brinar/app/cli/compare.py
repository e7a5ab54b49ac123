"""`brinar compare`."""

import argparse
from typing import Any

from brinar.app.cli.console import print_json
from brinar.app.cli.fit import describe
from brinar.app.cli.flags import add_file_argument, add_json_flag, new_command
from brinar.app.cli.inputs import read_inputs
from brinar.app.cli.model_flags import add_model_and_reader_flags
from brinar.errors import ParameterError
from brinar.workflows.comparison import compare


def add_command(commands: Any) -> argparse.ArgumentParser:
    parser = new_command(
        commands,
        "compare",
        "rank several models by AIC",
        "The best comes first. A model within about 2 of it in AIC fits as well.",
        ["counts.csv", "counts.csv --l 5 --season 12 --json", "counts.csv --models beta-nb+negbin binomial+poisson"],
    )
    add_file_argument(parser)
    add_json_flag(parser)
    parser.add_argument(
        "--models", nargs="+", action="extend", type=_pair, metavar="THINNING+INNOVATION", help="the models to rank"
    )
    add_model_and_reader_flags(parser, ranking=True, auto=False)
    return parser


def _pair(text: str) -> tuple[str, str]:
    thinning, plus, innovation = text.partition("+")
    if not plus:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form THINNING+INNOVATION, such as beta-nb+bvnb")
    return thinning.strip(), innovation.strip()


def run(flags: argparse.Namespace) -> None:
    if flags.models and (flags.thinning or flags.innovation):
        raise ParameterError("--models names each thinning and innovation, so leave out --thinning and --innovation")
    inputs = read_inputs(flags.file, flags)
    ranking = compare(inputs.counts, flags.models, **inputs.options)
    if flags.json:
        models = [
            {"model": name, "delta_aic": results.aic - ranking.best.aic} | describe(results)
            for name, results in ranking.items()
        ]
        print_json({"models": models, "errors": {name: str(error) for name, error in ranking.errors.items()}})
    else:
        print(ranking)
