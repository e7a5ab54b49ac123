"""This build beside an earlier one, whose Python is named by BRINAR_BEFORE. The targets are for commit d8d2762."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial

import brinar
from harness import batch_around, best_time, faster, real_data, workload

ROUNDS = 3
BATCH_TARGETS = {"crime": 1.5, "a1": 1.5, "high": 1.3}
FIT_TARGET = 1.5
FORECAST_TARGET = 8
WITH_A_LEVEL = {
    "Bellingen": "bellingen_postcodes_1995_2018.csv",
    "influenza": "germany_influenza_meningococcus.csv",
    "Sydney": "sydney_2000_offences.csv",
}


def jobs() -> Iterator[tuple[str, Callable[[], object], float]]:
    for name, target in BATCH_TARGETS.items():
        data, params, l = workload(name)
        yield f"{name}, a batch", partial(brinar.Model(data, l=l).loglike, batch_around(params, 200)), target
        yield f"{name}, a whole fit", lambda data=data, l=l: brinar.Model(data, l=l).fit().bse, FIT_TARGET
    for name, file in WITH_A_LEVEL.items() if "BRINAR_DATA" in os.environ else ():
        res = brinar.Model(real_data(file), level=True).fit()
        yield (
            f"{name}, intervals of 12 steps with a level",
            lambda res=res: res.forecast(12).interval(),
            FORECAST_TARGET,
        )


def timed_by(python: str) -> dict[str, list[float]]:
    return dict(json.loads(subprocess.check_output([python, __file__])))


def before() -> None:
    if "BRINAR_BEFORE" not in os.environ:
        print("skipped, as BRINAR_BEFORE is not set")
        return
    # The builds take turns, so that a drift in the machine's speed touches both alike.
    rounds = [(timed_by(os.environ["BRINAR_BEFORE"]), timed_by(sys.executable)) for _ in range(ROUNDS)]
    for name, (_, target) in rounds[0][1].items():
        theirs, ours = (min(times[name][0] for times in build) for build in zip(*rounds, strict=True))
        faster(name, theirs, ours, target)


SECTIONS = {"before": before}

if __name__ == "__main__":
    print(json.dumps({name: (best_time(call, 0.2), target) for name, call, target in jobs()}))
