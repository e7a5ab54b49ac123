"""`auto` on the count sets of the GIFT-Eval benchmark, with that benchmark's split, horizons and loss.

    python bench/contest_public.py

The series and the published scores must be in BRINAR_DATA/public.
"""

import math
import os
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import brinar
import harness  # noqa: F401

DECILES = np.arange(1, 10) / 10
MOST_WINDOWS = 20


class Task(NamedTuple):
    frequency: str
    steps: int
    holidays: str | None = None


TASKS = {
    "hospital": Task("M", 12),
    "car_parts": Task("M", 12),
    "pasta_sales_daily": Task("D", 30, "IT"),
    "pasta_sales_weekly": Task("W-WED", 8),
    "us_births_daily": Task("D", 30, "US"),
    "us_births_weekly": Task("W-TUE", 8, "US"),
}


def weighted_quantile_loss(data: pd.DataFrame, task: Task) -> float:
    """Over windows that cover the last tenth of the rows, with a new fit for each."""
    windows, loss = min(MOST_WINDOWS, math.ceil(0.1 * len(data) / task.steps)), 0.0
    first, shares = len(data) - windows * task.steps, DECILES[:, None, None]
    for origin in range(first, len(data), task.steps):
        forecast = brinar.auto(data[:origin], holidays=task.holidays).forecast(task.steps)
        misses = data[origin : origin + task.steps].to_numpy(float) - np.array([*map(forecast.ppf, DECILES)])
        loss += 2 * np.nansum(np.maximum(shares * misses, (shares - 1) * misses)) / len(DECILES)
    return loss / np.nansum(data[first:].to_numpy(float))


if __name__ == "__main__":
    if "BRINAR_DATA" not in os.environ:
        sys.exit(__doc__)
    folder = Path(os.environ["BRINAR_DATA"], "public")
    published = pd.read_csv(folder / "gift_eval_scores.csv", index_col=0)
    for name, task in TASKS.items():
        data, others = pd.read_csv(folder / f"{name}.csv", index_col=0), published[name]
        loss = weighted_quantile_loss(data.set_axis(pd.PeriodIndex(data.index, freq=task.frequency)), task)
        place = f"rank {1 + (others < loss).sum()} of {len(others) + 1}"
        print(f"{name:20}{loss:.4f}, {place}; median {others.median():.4f}, best {others.min():.4f}", flush=True)
