"""Rerun Tables 1 to 3 of Fan and Wang's paper, and print them as Markdown beside the published figures."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import brinar
import harness  # noqa: F401

REFERENCE = Path(__file__).parent.parent / "tests" / "reference"
REPS, RERUN_REPS = 1000, 2000
# Two figures differ if they are further apart than this many Monte Carlo standard errors. With 600 figures, about one
# false mark in two runs is to be expected.
ERRORS = 3.3

SCENARIOS = {
    name: brinar.Process(brinar.BetaNB(m, 8), (brinar.BVNB if name[0] == "A" else brinar.BP)(mu, dependence))
    for name, m, mu, dependence in [
        ("A1", (3.2, 4.8), (2, 4), 2),
        ("A2", (3.2, 4.8), (3, 6), 3),
        ("A3", (1.6, 3.2), (2, 4), 1),
        ("A4", (1.6, 3.2), (3, 6), 2),
        ("B1", (3.2, 4.8), (2, 4), 1),
        ("B2", (3.2, 4.8), (3, 6), 2),
        ("B3", (1.6, 3.2), (2, 4), 1),
        ("B4", (1.6, 3.2), (3, 6), 2),
    ]
}


def errors_of(study: Any, method: str, name: str) -> Any:
    column = study.param_names.index(name)
    errors = study.estimates[method][:, column] - study.true[column]
    return errors[~np.isnan(errors)]


def differs(errors: Any, bias: float, sd: float, reps: int) -> str:
    """Which of another study's bias and SD differ from those of these errors."""
    spread, both = errors.std(ddof=1), np.sqrt(1 / len(errors) + 1 / reps)
    of_sd = ((errors - errors.mean()) ** 2).std() / (2 * spread)
    gaps = {"bias": (errors.mean() - bias) / spread, "SD": (spread - sd) / of_sd}
    return ", ".join(name for name, gap in gaps.items() if abs(gap) > ERRORS * both)


def row(*cells: object) -> None:
    print("| " + " | ".join(f"{cell:.4f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |")


def header(*names: str) -> None:
    row(*names)
    row(*["---"] * len(names))


def reason(scenario: str, method: str, name: str) -> str:
    if scenario == "A2":
        return "a"
    if scenario[0] == "B" and method == "cml":
        return "b"
    return "c" if method != "cml" and name in ("beta", "phi") else "d"


def tables_1_and_2() -> None:
    header(
        "scenario",
        "method",
        "parameter",
        "bias",
        "SD",
        "rerun bias",
        "rerun SD",
        "differs",
        "paper bias",
        "paper SD",
        "differs",
    )
    for seed, (scenario, rows) in enumerate(pd.read_csv(REFERENCE / "monte_carlo_n100.csv").groupby("scenario")):
        study = brinar.monte_carlo(SCENARIOS[scenario], 100, REPS, rng=seed)
        assert not any(study.failed.values()), study.failures
        for case in rows.itertuples():
            errors = errors_of(study, case.method, case.param)
            rerun = differs(errors, case.rerun_bias, case.rerun_sd, RERUN_REPS)
            paper = differs(errors, case.paper_bias, case.paper_sd, REPS)
            rerun += f" ({reason('A1', case.method, case.param)})" * bool(rerun)
            paper += f" ({reason(scenario, case.method, case.param)})" * bool(paper)
            ours = errors.mean(), errors.std(ddof=1)
            row(
                scenario,
                case.method,
                case.param,
                *ours,
                case.rerun_bias,
                case.rerun_sd,
                rerun,
                case.paper_bias,
                case.paper_sd,
                paper,
            )


def table_3() -> None:
    cls = "CLS bias", "SD", "positive", "paper bias", "SD", "positive", "differs"
    header("scenario", "n", "series", *cls, "CML bias", "SD", "paper bias", "SD", "differs")
    for seed, ((scenario, n), rows) in enumerate(pd.read_csv(REFERENCE / "variances.csv").groupby(["scenario", "n"])):
        study = brinar.monte_carlo(SCENARIOS[scenario], n, REPS, rng=100 + seed, methods=["cls", "cml"], variances=True)
        for case in rows.itertuples():
            two_step, implied = (errors_of(study, method, case.param) for method in ("cls", "cml"))
            positive = (two_step > -study.true[study.param_names.index(case.param)]).mean()
            pooled = (positive + case.cls_positive) / 2
            far = abs(positive - case.cls_positive) > ERRORS * np.sqrt(2 * pooled * (1 - pooled) / REPS)
            marks = ", ".join(
                filter(None, [differs(two_step, case.cls_bias, case.cls_sd, REPS), "positive" * int(far)])
            )
            first = (
                two_step.mean(),
                two_step.std(ddof=1),
                f"{positive:.3f}",
                case.cls_bias,
                case.cls_sd,
                f"{case.cls_positive:.3f}",
                marks,
            )
            marks = differs(implied, case.cml_bias, case.cml_sd, REPS)
            marks += f" ({'a' if (scenario, n) == ('A2', 100) else 'd'})" * bool(marks)
            row(
                scenario,
                n,
                case.param[-1],
                *first,
                implied.mean(),
                implied.std(ddof=1),
                case.cml_bias,
                case.cml_sd,
                marks,
            )


if __name__ == "__main__":
    print("### Tables 1 and 2: the estimators at n = 100\n")
    tables_1_and_2()
    print("\n### Table 3: the coefficients' variances\n")
    table_3()
