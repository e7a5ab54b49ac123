"""Fits of real series, in yardstick fits of `crime`. They need BRINAR_DATA."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import brinar
from harness import best_time, costs, real_data, yardstick_fit

# Each log-likelihood below is rounded to three decimals.
ROUNDING = 5e-4


@dataclass(frozen=True)
class Job:
    name: str
    file: str
    most: float
    llf: float | None  # the fit may not end below this; in any case it must converge
    columns: list[str] | None = None
    options: dict[str, Any] = field(default_factory=dict)


JOBS = (
    Job("Bellingen, season=12", "bellingen_postcodes_1995_2018.csv", 0.25, -1213.716, options={"season": 12}),
    Job(
        "influenza, season=52 and feedback",
        "germany_influenza_meningococcus.csv",
        3,
        -1881.113,
        options={"season": 52, "feedback": "log1p"},
    ),
    Job("Sydney, 4 series", "sydney_2000_offences.csv", 5, -5145.794),
    Job("seat belts, front and rear", "uk_seatbelts.csv", 4, -2178.951, columns=["front", "rear"]),
    Job("Pittsburgh, 36 series", "pittsburgh_burglary.csv", 12, -12838.756),
    Job("chickenpox, 20 series", "more/hungary_chickenpox_weekly.csv", 30, None),
)


def checked_fit(job: Job, data: Any) -> None:
    result = brinar.Model(data, **job.options).fit()
    assert result.converged, job.name
    assert job.llf is None or result.llf >= job.llf - ROUNDING, (job.name, result.llf)


def real() -> None:
    for job in JOBS:
        data = real_data(job.file)
        if data is not None:
            seconds = best_time(partial(checked_fit, job, data[job.columns] if job.columns else data))
            costs(f"{job.name}, in fits of crime", seconds, yardstick_fit("crime"), job.most)


SECTIONS = {"real": real}
