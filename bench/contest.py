"""The forecasting contest: out-of-sample scores beside those of four peers, and the coverage of 95% intervals.

    python bench/contest.py [auto | default]

A model is chosen and fitted on the first three quarters of each set. It then sees the later rows, but is not refitted.
docs/auto.md describes the peers, whose scores are in contest_tables/peers.csv. The series need BRINAR_DATA.
"""

import csv
import os
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import brinar
import harness  # noqa: F401

TABLES = Path(__file__).with_name("contest_tables")
FAR, FAR_ROWS, TAIL = 6, 20, 0.025


class Entry(NamedTuple):
    name: str
    counts: np.ndarray
    season: float | None
    train_rows: int


class Outcome(NamedTuple):
    """Of one series' forecast."""

    log: float
    rps: float
    held: bool


def rows_of(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def entries(table: str = "sets.csv") -> Iterator[Entry]:
    for row in rows_of(TABLES / table):
        lines = rows_of(Path(os.environ["BRINAR_DATA"], row["file"]))
        counts = np.array([[int(line[column]) for column in row["columns"].split(";")] for line in lines])
        yield Entry(row["name"], counts, float(row["season"]) if row["season"] else None, int(row["train_rows"]))


def outcome(pmf: np.ndarray, count: int) -> Outcome:
    cdf, at = np.cumsum(pmf), min(count, len(pmf) - 1)
    lower, upper = np.searchsorted(cdf, [TAIL, 1 - TAIL])
    rps = ((cdf - (np.arange(len(pmf)) >= count)) ** 2).sum()
    return Outcome(-np.log(max(pmf[at], 1e-300)), rps, lower <= count <= upper)


def origins(entry: Entry, res: brinar.Results) -> Iterator[tuple[int, brinar.Results]]:
    """Each later row, with the fit that has seen all before it."""
    for row in range(entry.train_rows, len(entry.counts)):
        yield row, res
        res = res.append(entry.counts[row : row + 1])


def scores(entry: Entry, res: brinar.Results) -> dict[str, float]:
    """Each pmf is scored up to four times the series' largest count, plus 100."""
    tops, made = 4 * entry.counts.max(axis=0) + 100, defaultdict(list)
    far_rows = set(np.linspace(entry.train_rows + FAR - 1, len(entry.counts) - 1, FAR_ROWS).round())
    for row, known in origins(entry, res):
        for steps in (1, FAR) if row + FAR - 1 in far_rows else (1,):
            ahead, observed = known.forecast(steps, M=tops)[-1], entry.counts[row + steps - 1]
            made[steps] += [outcome(ahead.marginal(j), count) for j, count in enumerate(observed)]
    near, far = (Outcome(*np.mean(made[steps], axis=0)) for steps in (1, FAR))
    return {"log": near.log, "rps": near.rps, "rps6": far.rps, "held": near.held, "held6": far.held}


def print_standings(ours: dict[str, dict[str, float]]) -> None:
    peers = defaultdict(list)
    for row in rows_of(TABLES / "peers.csv"):
        peers[row["peer"]].append(row)
    for peer, rows in peers.items():
        wins = [ours[row["name"]]["log"] < float(row["log"]) for row in rows if row["log"]]
        near, far = (
            np.exp(np.mean([np.log(ours[r["name"]][key] / float(r[key])) for r in rows])) for key in ("rps", "rps6")
        )
        won = f"{sum(wins)} of {len(wins)} sets won on log score, " if wins else ""
        print(f"against {peer}: {won}RPS ratio {near:.3f}, and {far:.3f} six steps ahead")
    for key, steps in (("held", 1), ("held6", FAR)):
        held = [each[key] for each in ours.values()]
        spread = f"sets range from {min(held):.0%} to {max(held):.0%}"
        print(f"single series, {steps} ahead: {np.mean(held):.1%} in their interval; {spread}")


FITS = {"auto": lambda data, season: brinar.auto(data, season), "default": lambda data, _: brinar.Model(data).fit()}

if __name__ == "__main__":
    if "BRINAR_DATA" not in os.environ or not set(sys.argv[1:]) <= set(FITS):
        sys.exit(__doc__)
    fit, found = FITS[sys.argv[1] if sys.argv[1:] else "auto"], {}
    for entry in entries():
        found[entry.name] = scores(entry, fit(entry.counts[: entry.train_rows], entry.season))
        print(f"{entry.name:24}", *(f"{key} {value:8.3f}" for key, value in found[entry.name].items()), flush=True)
    print_standings(found)
