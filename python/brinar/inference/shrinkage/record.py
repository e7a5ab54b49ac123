"""What each series got, in words, and what its user should be told."""

import math

import numpy as np

from brinar._typing import Bools
from brinar._words import and_more, in_a_row, listing
from brinar.data.periods import Periods
from brinar.inference.problem import Problem
from brinar.inference.selection import Candidate
from brinar.inference.shrinkage.learning import FEWEST_ROWS, Learnt

_MOST_NAMED = 4
# A series has stopped if it lacks the last rows for longer than this share of those that it has,
_STOPPED_SHARE = 0.1
# and for more rows than a late report would explain.
_LATE_ROWS = 4
_SIMPLE = "so the forecast is a wide and simple one"


def _stretches(periods: Periods, aside: Bools) -> list[str]:
    edges = np.flatnonzero(np.diff(aside, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [
        " to ".join(dict.fromkeys(periods.labels(row, row + 1)[0] for row in (first, stop - 1)))
        for first, stop in edges
    ]


def record_of(problem: Problem, learnt: Learnt, kappa: float, llf: float, used: float) -> Candidate:
    """Of a problem with one series."""
    shape, periods = learnt.shape, problem.counts.periods
    got = ["a moving level" if learnt.drifts else "a steady level"]
    why = ["its mean drifts from period to period" if learnt.drifts else "its mean shows no sign of drifting"]
    if kappa:
        got.append("the common level")
        why.append(f"it follows the level of all series, to the power {kappa:.2f}")
    for cycle, season in sorted(learnt.seasons.items()):
        factors = np.exp(season.seasons(np.arange(math.ceil(cycle))))
        least, greatest = factors.min() / factors.mean(), factors.max() / factors.mean()
        got.append(f"season {cycle:g}")
        why.append(f"every {cycle:.4g} periods it runs from {least:.2f} to {greatest:.2f} times its average")
    if learnt.has_slope:
        change = "a rise" if shape.slope > 0 else "a fall"
        got.append(change)
        why.append(f"it shows {change} of {100 * abs(shape.slope):.2g}% a period")
    if days := sorted(shape.days.items(), key=lambda day: -abs(day[1])):
        got.append("calendar days")
        named = [f"{np.exp(effect):.2f} on {kind}" for kind, effect in days[:_MOST_NAMED]]
        why.append(f"it is multiplied by {'; '.join(named)}{and_more(len(days) - _MOST_NAMED, '; and likewise on')}")
    if stretches := _stretches(periods, learnt.aside):
        rows = "" if periods.dated else "the rows "
        why.append(f"the fit set aside {rows}{in_a_row(stretches)}, which stood far from all the rest")
    aside = tuple(periods.labels(row, row + 1)[0] for row in np.flatnonzero(learnt.aside).tolist())
    numbers = llf, max(round(used), 1), 2 * used - 2 * llf
    return Candidate(
        problem.counts.names[0],
        in_a_row(got),
        *numbers,
        True,
        "; ".join(why),
        True,
        tuple(sorted(learnt.seasons)),
        aside,
    )


def _doubt(part: Problem) -> str:
    seen = np.flatnonzero(part.counts.complete())
    if not len(seen):
        return "no counts at all, so the forecast has nothing to go on"
    if not part.counts.values.any():
        return f"no count above zero, {_SIMPLE}"
    if len(part.last) < FEWEST_ROWS - 1:
        return f"fewer than {FEWEST_ROWS} rows that follow one another, {_SIMPLE}"
    if len(part.counts) - 1 - seen[-1] > max(_STOPPED_SHARE * len(seen), _LATE_ROWS):
        return "no count for the last rows, so the forecast rests on older ones"
    return ""


def doubts_about(problem: Problem) -> tuple[str, ...]:
    groups: dict[str, list[str]] = {}
    for part in problem.parts:
        groups.setdefault(_doubt(part), []).append(part.counts.names[0])
    return tuple(
        f"{listing(names)} {'has' if len(names) == 1 else 'have'} {doubt}" for doubt, names in groups.items() if doubt
    )
