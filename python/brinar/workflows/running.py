"""Running many small jobs, in this process or through joblib, with a progress bar."""

import numbers
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from brinar._extras import require
from brinar._progress import with_progress
from brinar.errors import ParameterError

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

# Jobs take a millisecond or so each, so they travel in bundles.
_LARGEST_BUNDLE = 32


def _run_bundle(work: Callable[[Job], Outcome], start: int, jobs: Sequence[Job]) -> tuple[int, list[Outcome]]:
    return start, [work(job) for job in jobs]


def _outcomes(work: Callable[[Job], Outcome], jobs: Sequence[Job], n_jobs: int | None) -> Iterator[tuple[int, Outcome]]:
    # A program that has not imported joblib cannot have configured it.
    if n_jobs in (None, 1) and "joblib" not in sys.modules:
        yield from enumerate(map(work, jobs))
        return
    joblib = require("joblib")
    workers = joblib.effective_n_jobs(n_jobs)
    size = 1 if workers == 1 else min(max(len(jobs) // (8 * workers), 1), _LARGEST_BUNDLE)
    bundles = (joblib.delayed(_run_bundle)(work, at, jobs[at : at + size]) for at in range(0, len(jobs), size))
    backend = joblib.parallel.get_active_backend()[0]
    streams = backend.supports_return_generator
    for start, outcomes in joblib.Parallel(n_jobs, return_as="generator_unordered" if streams else "list")(bundles):
        yield from enumerate(outcomes, start)


def run_jobs(
    work: Callable[[Job], Outcome], jobs: Sequence[Job], n_jobs: int | None, progress: bool | None, unit: str
) -> Iterable[tuple[int, Outcome]]:
    """Each job's position and outcome, as they finish."""
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise ParameterError(f"n_jobs must be a number of processes, or -1 for all cores, not {n_jobs!r}")
    return with_progress(_outcomes(work, jobs, n_jobs and int(n_jobs)), len(jobs), progress, unit)
