"""`brinar fit`."""

import argparse
from typing import Any

from brinar._limits import MAX_REPS, MAX_SERIES, check_limit
from brinar.app.cli.console import print_json, say
from brinar.app.cli.flags import add_file_argument, add_jobs_flag, add_json_flag, at_least, check_jobs, new_command
from brinar.app.cli.inputs import read_inputs
from brinar.app.cli.model_flags import add_model_and_reader_flags
from brinar.app.cli.outside import own_columns
from brinar.app.cli.paths import check_outputs
from brinar.errors import ParameterError
from brinar.inference.model import Results
from brinar.inference.results import fit_of
from brinar.terms.feedback import Feedback


def add_command(commands: Any) -> argparse.ArgumentParser:
    parser = new_command(
        commands,
        "fit",
        "estimate a model, with standard errors",
        "All series in the file are fitted together, unless --columns picks some.",
        [
            "counts.csv",
            "counts.csv --auto --save fit.json",
            "counts.csv --columns theft arson --l 5 --json",
            "counts.csv --level --season 12:2 --exposure population",
            "counts.csv --threshold max --threshold-test 199",
        ],
    )
    add_file_argument(parser)
    add_json_flag(parser)
    add = parser.add_argument
    add("--save", metavar="FILE", help="write the fit, for brinar forecast and brinar simulate")
    add("--bootstrap", type=at_least(2), metavar="REPS", help="add intervals from refitting simulated series")
    add(
        "--threshold-test",
        type=at_least(2),
        nargs="?",
        const=199,
        metavar="REPS",
        help="a bootstrap test against no threshold (default: 199 replications)",
    )
    add("--seed", type=at_least(0), default=0, metavar="N", help="the seed of both bootstraps (default: 0)")
    add_jobs_flag(add)
    add_model_and_reader_flags(parser)
    return parser


def _optional_entries(results: Results) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    if results.levels is not None:
        entries["levels"] = dict(zip(results.model.names, results.levels[-1], strict=True))
    offsets = [term for term in fit_of(results).problem.spec.offsets if term.columns]
    entries |= {term.value.keyword: own_columns(term) or term.columns for term in offsets}
    if results.selection is not None:
        entries |= {
            "selection": [row._asdict() for row in results.selection.rows],
            "left_out": results.selection.left_out,
        }
    if len(results.model.names) <= MAX_SERIES and (correlation := results.correlation) is not None:
        entries["correlation"] = correlation
    return entries


def describe(results: Results) -> dict[str, Any]:
    """A fit as `--json` gives it."""
    model, names, spec = results.model, results.param_names, fit_of(results).problem.spec
    return {
        "series": model.names,
        "thinning": model.thinning,
        "innovation": model.innovation,
        "l": spec.l_of(results.params),
        "covariates": model.covariate_names,
        "feedback": getattr(spec.find(Feedback), "link", None),
        "threshold": results.threshold,
        "method": results.method,
        "params": dict(zip(names, results.params, strict=True)),
        "bse": dict(zip(names, results.bse, strict=True)),
        "conf_int": dict(zip(names, results.conf_int(), strict=True)),
        **{name: getattr(results, name) for name in ("llf", "aic", "bic", "nobs", "converged", "at_bound", "warnings")},
        **_optional_entries(results),
    }


def run(flags: argparse.Namespace) -> None:
    if flags.threshold_test and flags.threshold is None:
        raise ParameterError("--threshold-test needs --threshold")
    if flags.save == "-":
        raise ParameterError("--save needs the name of a file")
    check_limit(max(flags.bootstrap or 0, flags.threshold_test or 0), MAX_REPS, "the number of replications")
    check_jobs(flags)
    check_outputs([flags.file], [flags.save])
    results = read_inputs(flags.file, flags).fit(flags)
    if flags.save is not None:
        results.save(flags.save)
        say(f"saved the fit to {flags.save}")
    document: dict[str, Any] = {}
    text = []
    if flags.bootstrap:
        say(f"refitting {flags.bootstrap} simulated series for the bootstrap")
        drawn = results.bootstrap(flags.bootstrap, flags.seed)
        document["bootstrap"] = {
            "reps": len(drawn.params),
            "failed": drawn.failed,
            "bse": dict(zip(results.param_names, drawn.bse, strict=True)),
            "conf_int": dict(zip(results.param_names, drawn.conf_int(), strict=True)),
        }
        text.append(f"Bootstrap with 95% intervals: {drawn!r}")
    if flags.threshold_test:
        say(f"refitting {flags.threshold_test} simulated series for the threshold test")
        test = results.threshold_test(flags.threshold_test, flags.seed)
        reps, failed = len(test.simulated), sum(test.failures.values())
        document["threshold_test"] = {
            "statistic": test.statistic,
            "pvalue": test.pvalue,
            "reps": reps,
            "failed": failed,
        }
        text.append(
            f"Test against no threshold: likelihood ratio {test.statistic:.3f}, p = {test.pvalue:.3g} "
            f"({reps} replications, {failed} failed)"
        )
    if flags.json:
        print_json(describe(results) | document)
    else:
        chosen = [] if results.selection is None else [f"What --auto gave each series:\n{results.selection!r}"]
        print(results.summary(), *chosen, *text, sep="\n\n")
