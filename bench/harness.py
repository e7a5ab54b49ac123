"""Timing and reporting shared by the benchmarks. Import it first: it holds BLAS to one thread."""

import os

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

import functools  # noqa: E402
import json  # noqa: E402
import subprocess  # noqa: E402
import sys  # noqa: E402
import time  # noqa: E402
import warnings  # noqa: E402
from collections.abc import Callable  # noqa: E402
from pathlib import Path  # noqa: E402
from typing import Any  # noqa: E402

import numpy as np  # noqa: E402

import brinar  # noqa: E402
import yardstick  # noqa: E402

warnings.simplefilter("ignore", brinar.FitWarning)

A1 = brinar.Process(brinar.BetaNB((3.2, 4.8), 8), brinar.BVNB((2, 4), 2))
workload = functools.cache(yardstick.workload)


def batch_around(params: Any, size: int) -> Any:
    return params * np.random.default_rng(0).uniform(0.9, 1.1, (size, len(params)))


def best_time(call: Callable[[], object], budget: float = 0.5) -> float:
    """The yardstick's own measure, after one call that pays for imports."""
    start = time.perf_counter()
    call()
    first = time.perf_counter() - start
    return first if first > 10 * budget else min(first, yardstick.best_time(call, budget))


def best_times(*calls: Callable[[], object]) -> list[float]:
    """The best time of each call. They take turns, so that a drift in the machine's speed touches all alike."""
    return [*np.min([[yardstick.best_time(call, 0.08) for call in calls] for _ in range(8)], axis=0)]


@functools.cache
def yardstick_fit(name: str) -> float:
    data, _, l = workload(name)
    return best_time(lambda: yardstick.fit(data, l), 1)


@functools.cache
def yardstick_forecast(M: int) -> float:
    return best_time(lambda: yardstick.forecast(np.array(yardstick.WORKLOADS["a1"][0]), 8, (12, 18), 10, M))


def duration(seconds: float) -> str:
    unit, scale = next((pair for pair in (("s", 1), ("ms", 1e-3), ("us", 1e-6)) if seconds >= pair[1]), ("ns", 1e-9))
    return f"{seconds / scale:.3g} {unit}"


def report(what: str, ratio: float, detail: str = "", *, least: float | None = None, most: float | None = None) -> None:
    target = f">= {least:g}" if least else f"<= {most:.3g}" if most else ""
    missed = (least is not None and ratio < least) or (most is not None and ratio > most)
    print(f"{what:64}{ratio:9.3g}  {target:8}{'MISSED' if missed else '':7}{detail}", flush=True)


def faster(what: str, baseline: float, ours: float, least: float | None = None) -> None:
    report(f"{what}: times faster", baseline / ours, f"{duration(ours)} against {duration(baseline)}", least=least)


def costs(what: str, ours: float, unit: float, most: float | None = None) -> None:
    report(what, ours / unit, f"{duration(ours)} against {duration(unit)}", most=most)


def real_data(name: str) -> Any:
    """A series from the folder BRINAR_DATA, or None."""
    if "BRINAR_DATA" not in os.environ:
        print(f"skipped, as BRINAR_DATA is not set: {name}")
        return None
    return brinar.read_counts(Path(os.environ["BRINAR_DATA"], name))


def in_fresh_process(setup: str, call: str) -> tuple[float, float]:
    """The seconds that a call takes, and the peak bytes of the whole process that makes it."""
    script = f"""
import json, time
from harness import *
{setup}
start = time.perf_counter()
{call}
seconds = time.perf_counter() - start
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps([seconds, 1024 * int(peak.split()[1])]))
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parent, capture_output=True, check=True)
    seconds, peak = json.loads(done.stdout)
    return seconds, peak
