"""Rerun Tables 1 to 3 of Fan and Wang's paper, and print them as CSV beside the published figures.

    python bench/paper_tables.py > docs/results/paper_tables.csv

docs/simulation-study.md explains the columns.
"""

import csv
import sys
from collections.abc import Iterator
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

COLUMNS = ["table", "scenario", "n", "method", "parameter", "bias", "sd", "positive"]
COLUMNS += ["rerun_bias", "rerun_sd", "rerun_differs", "rerun_reason"]
COLUMNS += ["paper_bias", "paper_sd", "paper_positive", "paper_differs", "paper_reason"]

Row = dict[str, object]


def errors_of(study: Any, method: str, name: str) -> Any:
    column = study.param_names.index(name)
    errors = study.estimates[method][:, column] - study.true[column]
    return errors[~np.isnan(errors)]


def differs(errors: Any, bias: float, sd: float, reps: int) -> list[str]:
    """Which of another study's bias and SD differ from those of these errors."""
    spread, both = errors.std(ddof=1), np.sqrt(1 / len(errors) + 1 / reps)
    of_sd = ((errors - errors.mean()) ** 2).std() / (2 * spread)
    gaps = {"bias": (errors.mean() - bias) / spread, "sd": (spread - sd) / of_sd}
    return [name for name, gap in gaps.items() if abs(gap) > ERRORS * both]


def shares_differ(ours: float, theirs: float) -> bool:
    pooled = (ours + theirs) / 2
    return bool(abs(ours - theirs) > ERRORS * np.sqrt(2 * pooled * (1 - pooled) / REPS))


def reason(source: str, scenario: str, n: int, method: str, name: str) -> str:
    """The letter under which the manual explains a difference from the paper or the rerun."""
    if source == "paper" and (scenario, n) == ("A2", 100):
        return "a"
    if source == "paper" and scenario.startswith("B") and method == "cml":
        return "b"
    return "c" if method != "cml" and name in ("beta", "phi") else "d"


def own_figures(table: int, key: tuple[str, int, str, str], errors: Any) -> Row:
    named: Row = dict(zip(("scenario", "n", "method", "parameter"), key, strict=True))
    return {"table": table, **named, "bias": errors.mean(), "sd": errors.std(ddof=1)}


def other_figures(source: str, key: tuple[str, int, str, str], bias: float, sd: float, different: list[str]) -> Row:
    why = reason(source, *key) if different else ""
    figures = {"bias": bias, "sd": sd, "differs": " ".join(different), "reason": why}
    return {f"{source}_{name}": value for name, value in figures.items()}


def tables_1_and_2() -> Iterator[Row]:
    for seed, (scenario, rows) in enumerate(pd.read_csv(REFERENCE / "monte_carlo_n100.csv").groupby("scenario")):
        study = brinar.monte_carlo(SCENARIOS[scenario], 100, REPS, rng=seed)
        assert not any(study.failed.values()), study.failures
        for case in rows.itertuples():
            key, errors = (scenario, 100, case.method, case.param), errors_of(study, case.method, case.param)
            rerun, paper = (case.rerun_bias, case.rerun_sd), (case.paper_bias, case.paper_sd)
            yield (
                own_figures(1 if scenario.startswith("A") else 2, key, errors)
                | other_figures("rerun", key, *rerun, differs(errors, *rerun, RERUN_REPS))
                | other_figures("paper", key, *paper, differs(errors, *paper, REPS))
            )


def table_3() -> Iterator[Row]:
    for seed, ((scenario, n), rows) in enumerate(pd.read_csv(REFERENCE / "variances.csv").groupby(["scenario", "n"])):
        study = brinar.monte_carlo(SCENARIOS[scenario], n, REPS, rng=100 + seed, methods=["cls", "cml"], variances=True)
        for case in rows.itertuples():
            for method, paper in {"cls": (case.cls_bias, case.cls_sd), "cml": (case.cml_bias, case.cml_sd)}.items():
                key, errors = (scenario, n, method, case.param), errors_of(study, method, case.param)
                row, different = own_figures(3, key, errors), differs(errors, *paper, REPS)
                if method == "cls":
                    positive = (errors > -study.true[study.param_names.index(case.param)]).mean()
                    row |= {"positive": positive, "paper_positive": case.cls_positive}
                    if shares_differ(positive, case.cls_positive):
                        different.append("positive")
                yield row | other_figures("paper", key, *paper, different)


if __name__ == "__main__":
    writer = csv.DictWriter(sys.stdout, COLUMNS, lineterminator="\n")
    writer.writeheader()
    for row in (*tables_1_and_2(), *table_3()):
        writer.writerow({name: f"{cell:.4f}" if isinstance(cell, float) else cell for name, cell in row.items()})
