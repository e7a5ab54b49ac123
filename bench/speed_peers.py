"""The default fit beside the plain hhh4 model of R's surveillance package, which has no thinning to sum over."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import brinar
from harness import best_time, costs, real_data

SETS = {
    "Bellingen": ("bellingen_postcodes_1995_2018.csv", slice(None)),
    "influenza and meningococcus": ("germany_influenza_meningococcus.csv", slice(None)),
    "Sydney": ("sydney_2000_offences.csv", slice(None)),
    "seat belts": ("uk_seatbelts.csv", ["front", "rear"]),
    "Pittsburgh": ("pittsburgh_burglary.csv", slice(None)),
    "chickenpox": ("more/hungary_chickenpox_weekly.csv", slice(None)),
}


def has_hhh4() -> bool:
    probe = ["Rscript", "-e", "library(surveillance)"]
    return shutil.which("Rscript") is not None and subprocess.run(probe, capture_output=True).returncode == 0


def hhh4() -> None:
    if not has_hhh4():
        print("skipped, as R with the surveillance package is not installed")
        return
    for name, (file, columns) in SETS.items():
        if (data := real_data(file)) is None:
            continue
        with tempfile.TemporaryDirectory() as folder:
            data[columns].to_csv(path := Path(folder, "counts.csv"), index=False)
            theirs = subprocess.check_output(["Rscript", Path(__file__).with_name("hhh4.R"), path], text=True)
        ours = best_time(lambda counts=data[columns]: brinar.Model(counts).fit())
        converged, seconds = theirs.split()[-2:]
        costs(f"{name}, the default fit in fits of hhh4", ours, float(seconds))
        if converged != "TRUE":
            print("... where hhh4 did not converge")


SECTIONS = {"hhh4": hhh4}
