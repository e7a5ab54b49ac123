"""Fits and Hessians of real series. They need BRINAR_DATA."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

import brinar
import yardstick
from contest import entries
from harness import best_time, costs, real_data, report, yardstick_fit

# Each log-likelihood below is rounded to three decimals.
ROUNDING = 5e-4


class Job(NamedTuple):
    file: str
    options: dict[str, Any]
    llf: float  # the fit may not end below this
    most: float


JOBS = {
    "Bellingen, season=12": Job("bellingen_postcodes_1995_2018.csv", {"season": 12}, -1213.716, 0.25),
    "influenza, season=52 and feedback": Job(
        "germany_influenza_meningococcus.csv", {"season": 52, "feedback": "log1p"}, -1881.113, 3
    ),
}


def checked_fit(job: Job, data: Any) -> None:
    result = brinar.Model(data, **job.options).fit()
    assert result.converged and result.llf >= job.llf - ROUNDING, (job.file, result.llf)


def real() -> None:
    for name, job in JOBS.items():
        if (data := real_data(job.file)) is not None:
            seconds = best_time(partial(checked_fit, job, data))
            costs(f"{name}, in fits of crime", seconds, yardstick_fit("crime"), job.most)


def cliffs() -> None:
    """A Hessian's cost at the default fit, for the two largest and the two smallest series of each set."""
    if real_data("campy.csv") is None:
        return
    ratios = {}
    for name, counts, *_ in entries():
        by_size = np.argsort(counts.mean(axis=0))
        for pair in {(*by_size[:2],), (*by_size[-2:],)} if len(by_size) > 1 else ():
            res = brinar.Model(counts[:, pair]).fit()
            calls = (partial(call, res.params) for call in (res.model.hessian, res.model.loglike))
            hessian, value = (yardstick.best_time(call, 0.05) for call in calls)
            ratios[f"{name}, series {pair[0]} and {pair[1]}"] = hessian / value
    worst = max(ratios, key=ratios.__getitem__)
    report(f"a Hessian in log-likelihoods, the median of {len(ratios)} pairs", float(np.median([*ratios.values()])))
    report("... and the most", ratios[worst], worst, most=25)


SECTIONS = {"real": real, "cliffs": cliffs}
