"""`auto` on whole panels, beside multivariate `hhh4`: each series and their total, scored from joint sample paths.

    python bench/contest_panels.py

The split is that of contest.py. The series need BRINAR_DATA.
"""

import os
import sys
from collections import defaultdict

import numpy as np

import brinar
from contest import FAR, TABLES, TAIL, Entry, entries, rows_of

PATHS = 2000
ORIGINS = 40


def ranked_probability_scores(draws: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The mean distance of the draws from the count, less half that between two draws."""
    weights = (2 * np.arange(PATHS) + 1 - PATHS) / (PATHS * (PATHS - 1))
    return np.abs(draws - counts).mean(axis=0) - weights @ np.sort(draws, axis=0)


def scores(entry: Entry) -> dict[str, float]:
    res, found = brinar.auto(entry.counts[: entry.train_rows], entry.season), defaultdict(list)
    for origin in np.unique(np.linspace(entry.train_rows, len(entry.counts) - FAR, ORIGINS).round().astype(int)):
        known = res.append(entry.counts[entry.train_rows : origin]) if origin > entry.train_rows else res
        paths = known.forecast(FAR, paths=PATHS).sample(PATHS, rng=origin)
        for step, suffix in ((0, ""), (FAR - 1, str(FAR))):
            draws, counts = paths[:, step], entry.counts[origin + step]
            lower, upper = np.quantile(draws.sum(axis=1), [TAIL, 1 - TAIL])
            found["rps" + suffix].append(ranked_probability_scores(draws, counts).mean())
            found["total" + suffix].append(ranked_probability_scores(draws.sum(axis=1), counts.sum()))
            found["covered" + suffix].append(lower <= counts.sum() <= upper)
    return {key: float(np.mean(values)) for key, values in found.items()}


if __name__ == "__main__":
    if "BRINAR_DATA" not in os.environ:
        sys.exit(__doc__)
    ours, peers = {}, rows_of(TABLES / "panel_peers.csv")
    for entry in entries("panel_sets.csv"):
        ours[entry.name] = scores(entry)
        print(f"{entry.name:14}", *(f"{key} {value:8.3f}" for key, value in ours[entry.name].items()), flush=True)
    for key in ("rps", "rps6", "total", "total6"):
        ratios = [ours[row["name"]][key] / float(row[key]) for row in peers]
        print(f"{key} over hhh4's: {np.exp(np.mean(np.log(ratios))):.3f}, at worst {max(ratios):.2f}")
    for key in ("covered", "covered6"):
        shares = [each[key] for each in ours.values()]
        print(f"totals {key}: {np.mean(shares):.1%}, at worst {min(shares):.0%}")
