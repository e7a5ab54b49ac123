"""Counts that stand out from their forecasts at the same point of the calendar, time after time."""

from typing import NamedTuple

import numpy as np

from brinar._typing import Floats, Ints
from brinar.chain.moments import step_moments
from brinar.data.calendar_days import calendar_days, repeated_evidence
from brinar.inference.fit import Fit

# Among a thousand points of the calendar, chance takes one beyond so many standard errors about once in 150 times.
_TELLING = 4.5
# A spike matters if its counts lie so many standard deviations off, on average.
_LARGE = 1.25
# It is narrow if the periods beside it lie off by less than this share as much.
_NARROW = 0.25


class Spike(NamedTuple):
    series: int
    when: str
    is_high: bool
    cycle: float | None  # unless it is on a kind of day
    is_narrow: bool  # whether the periods beside it are far nearer to their forecasts


def _deviations(fit: Fit) -> Floats:
    """Errors on a scale on which a negative binomial count is near to normal, however small its mean."""
    means, variances = step_moments(fit.dynamics, fit.problem.last, fit.acting)
    with np.errstate(all="ignore"):
        root = np.sqrt(np.fmax((variances - means) / means**2, 1e-9))
        scaled = 2 / root * (np.arcsinh(root * np.sqrt(fit.problem.following)) - np.arcsinh(root * np.sqrt(means)))
    return fit.problem.by_row(scaled)


def worst_spike(fit: Fit, cycles: list[float]) -> Spike | None:
    periods, deviations = fit.problem.counts.periods, fit.side_by_side(_deviations)
    rows, spans = np.arange(1, len(periods)), periods.days(1)
    points: dict[tuple[str, float | None], Ints] = {
        (f"on {kind}", None): own for kind, own in calendar_days(periods, 1, len(periods)).items()
    }
    for length in (int(cycle) for cycle in cycles if cycle % 1 == 0):
        for last in rows[-length:].tolist():
            label = periods.labels(last, last + 1)[0]
            when = f"every {length} periods, most lately in {label if periods.dated else f'row {label}'}"
            points[when, length] = np.flatnonzero((rows - last) % length == 0)
    seen, occasions = np.isfinite(deviations), rows if spans is None else spans[0]
    deviations = np.where(seen, deviations, 0)
    deviations -= seen * deviations.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    found = {}
    for (when, cycle), own in points.items():
        averages = deviations[own].sum(axis=0) / np.maximum(seen[own].sum(axis=0), 1)
        for j in np.flatnonzero(np.abs(averages) > _LARGE).tolist():
            evidence = repeated_evidence(deviations[:, j], seen[:, j].astype(float), own, occasions)
            beside = max(deviations[:, j].take(own + side, mode="clip").mean() / averages[j] for side in (-1, 1))
            found[Spike(j, when, bool(averages[j] > 0), cycle, bool(beside < _NARROW))] = evidence
    worst = max(found, key=found.__getitem__, default=None)
    return worst if worst and found[worst] > _TELLING else None
