"""The default fit beside the plain hhh4 model of R's surveillance, and `auto` beside statsforecast's AutoETS."""

import importlib.util
import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import brinar
from harness import best_time, costs, real_data, report

ROUNDS = 3


class Job(NamedTuple):
    file: str
    llf: float  # the highest maximum known
    columns: Any = slice(None)


SETS = {
    "Bellingen": Job("bellingen_postcodes_1995_2018.csv", -1214.807),
    "Pittsburgh": Job("pittsburgh_burglary.csv", -12838.756),
    "influenza and meningococcus": Job("germany_influenza_meningococcus.csv", -1960.839),
    "seat belts": Job("uk_seatbelts.csv", -2178.951, ["front", "rear"]),
    "influenza by district": Job("more/flu_south_germany_districts_weekly.csv", -5841.645),
    "Sydney": Job("sydney_2000_offences.csv", -5145.794),
    "chickenpox": Job("more/hungary_chickenpox_weekly.csv", -43171.040),
    "four infections": Job("nrw_4_infections.csv", -6582.410),
    "deaths": Job("more/eurostat_deaths_small_countries_weekly.csv", -4054.636, ["ME", "EE"]),
}


def has_hhh4() -> bool:
    probe = ["Rscript", "-e", "library(surveillance)"]
    return shutil.which("Rscript") is not None and subprocess.run(probe, capture_output=True).returncode == 0


def hhh4_seconds(counts: Any) -> float:
    with tempfile.TemporaryDirectory() as folder:
        counts.to_csv(path := Path(folder, "counts.csv"), index=False)
        return float(subprocess.check_output(["Rscript", Path(__file__).with_name("hhh4.R"), path]).split()[-1])


def hhh4() -> None:
    if not has_hhh4():
        print("skipped, as R with the surveillance package is not installed")
        return
    ratios = []
    for name, job in SETS.items():
        if (data := real_data(job.file)) is None:
            return
        counts = data[job.columns]
        assert brinar.Model(counts).fit().llf > job.llf - 0.01, name
        # They take turns, so that a drift in the machine's speed touches both alike.
        times = [(best_time(lambda c=counts: brinar.Model(c).fit()), hhh4_seconds(counts)) for _ in range(ROUNDS)]
        ours, theirs = map(min, zip(*times, strict=True))
        costs(f"{name}, the default fit in fits of hhh4", ours, theirs, 1.5)
        ratios.append(ours / theirs)
    report("... their geometric mean", statistics.geometric_mean(ratios), most=0.7)


def auto_ets() -> None:
    if importlib.util.find_spec("statsforecast") is None:
        print("skipped, as statsforecast is not installed")
        return
    if (data := real_data("public/hospital.csv")) is None:
        return
    from statsforecast.models import AutoETS

    def ours(table: Any) -> None:
        brinar.auto(table).forecast(12).ppf(np.arange(1, 10) / 10)

    def theirs(table: Any) -> None:
        for counts in table.to_numpy(float).T:
            AutoETS(12).forecast(counts.copy(), 12, level=[20, 40, 60, 80])

    times = []
    for run in (ours, theirs):
        run(data.iloc[:, :3])  # pays for imports
        start = time.perf_counter()
        run(data[:-12])
        times.append(time.perf_counter() - start)
    costs("hospital, auto with 12 steps of deciles, in AutoETS's time", *times, most=1 / 3)


SECTIONS = {"hhh4": hhh4, "ets": auto_ets}
