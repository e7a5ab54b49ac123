"""One series' pattern: its seasons, calendar days and slope."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from brinar._typing import Bools, Floats, Ints
from brinar.data.calendar_days import ANY_HOLIDAY, repeated_evidence
from brinar.inference.shrinkage import features
from brinar.inference.shrinkage.regression import Regression, regress
from brinar.inference.shrinkage.shocks import PROVEN, SUSPECTED, lone_shock, old_shocks
from brinar.terms.pattern import LARGEST_LOG, Shape

# Fewer rows, or fewer counts above zero, show no pattern.
FEWEST_ROWS = 10
FEWEST_POSITIVE = 3
# Earlier rows than these last ones add time, and little else. They are at least three of the longest cycle.
_MOST_ROWS = 10_000
# Leading zeros came before a launch if they last so many times as long as any later wait for a count,
_LAUNCH_RATIO = 3
# and if the later mean would have put so many counts in them.
_MISSED_COUNTS = 100
# A kind of day is tried if it stands out by so many standard errors. There are about a thousand kinds.
_TELLING = 3.3
_MOST_DAYS = 60
# Days are looked for again, as large ones hide the small.
_ROUNDS = 3
# An effect on the log of the mean that no forecast would show.
_NEGLIGIBLE = 1e-4
# The record names a season whose shrunk effects add up to more squared standard errors than noise would often give,
_NOTICEABLE_SEASON = 4.0
# and a drift or a slope that amounts to more of a parameter.
_NOTICEABLE_DRIFT = 2.5
_NOTICEABLE_SLOPE = 0.3
# It names the total's terms for a series that has more than this share of them.
_NOTICEABLE_SHARE = 0.4


class Candidates(NamedTuple):
    """What all series may follow."""

    cycles: Sequence[float]
    kinds: Mapping[str, Ints]  # the rows of each kind of day
    times: Floats  # each row's place in the cycles
    occasions: Ints  # a number that the rows of one day share
    total: "Learnt | None" = None  # the pattern of all series together


class Learnt(NamedTuple):
    shape: Shape
    values: Floats  # in each row, as if that row had not been seen
    hindsight: Floats  # what seeing it adds to the log of that
    aside: Bools
    seasons: dict[float, Shape]  # each that counts, alone
    used: float  # how many parameters all this amounts to
    drifts: bool
    has_slope: bool


class _Learner:
    """Of the rows from `first` on."""

    def __init__(self, counts: Floats, offset: Floats, design: Floats, calendar: Candidates, first: int) -> None:
        # Without its hindsight, the total's pattern would give away each row's error to a large negative share.
        total = (
            np.zeros(len(counts))
            if calendar.total is None
            else np.log(calendar.total.values) + calendar.total.hindsight
        )
        self.total = total[: len(counts)]
        self.counts, self.offset = counts[first:].copy(), (offset + self.total)[first:]
        self.first, self.calendar = first, calendar
        self.times = calendar.times[first : len(counts)]
        self.harmonics = features.harmonics(calendar.cycles, len(self.times))
        self.groups = [
            features.covariates(design[first:]),
            features.slopes(len(self.times)),
            features.shared(self.total[first:]),
            features.bends(len(self.times)),
        ]
        for build in (features.season, features.changes):
            self.groups += [build(cycle, orders, self.times) for cycle, orders in self.harmonics.items()]
        self.kinds = {name: rows[rows >= first] - first for name, rows in calendar.kinds.items()}
        self.days = [ANY_HOLIDAY] if ANY_HOLIDAY in self.kinds else []

    def fit(self, start: Regression | None = None) -> Regression:
        days = features.days(len(self.times), [self.kinds[name] for name in self.days])
        self.design, prior, self.places = features.joined([*self.groups, days])
        return regress(self.counts, self.offset, self.design, prior, start)

    def add_days(self, regression: Regression) -> bool:
        """Those that stand out, the plainest first. Each takes its share of the errors from those that overlap it."""
        scores, information = regression.scores.copy(), regression.information
        occasions = self.calendar.occasions[self.first :]

        def rough(rows: Ints) -> float:
            return abs(float(scores[rows].sum())) / math.sqrt(information[rows].sum() + 1e-300)

        before = len(self.days)
        sizes = {name: rough(rows) for name, rows in self.kinds.items() if name not in self.days}
        for name in sorted((name for name in sizes if sizes[name] > _TELLING), key=lambda name: -sizes[name]):
            rows = self.kinds[name]
            if len(self.days) < _MOST_DAYS and repeated_evidence(scores, information, rows, occasions) > _TELLING:
                self.days.append(name)
                scores[rows] -= information[rows] * scores[rows].sum() / information[rows].sum()
        return len(self.days) > before

    def fit_with_days(self) -> Regression:
        regression = self.fit()
        for _ in range(_ROUNDS):
            if not self.add_days(regression):
                break
            regression = self.fit(regression)
        return regression

    def shape(self, effects: Floats) -> tuple[Shape, dict[float, Shape]]:
        """The whole, and each season alone."""
        seasons = {
            cycle: Shape(waves=np.column_stack([orders / cycle, *effects[place].reshape(2, -1)]))
            for (cycle, orders), place in zip(self.harmonics.items(), self.places[4:], strict=False)
        }
        waves = np.vstack([Shape().waves, *(each.waves for each in seasons.values())])
        days = dict(zip(self.days, effects[self.places[-1]].tolist(), strict=True))
        days = {name: effect for name, effect in days.items() if abs(effect) > _NEGLIGIBLE}
        slope = float(effects[self.places[1]].sum() / len(self.times))
        return Shape(0.0, waves[np.hypot(waves[:, 1], waves[:, 2]) > _NEGLIGIBLE], days, slope), seasons


def _launch(counts: Floats) -> int:
    """The first row with a count, or the first above zero if the zeros before it are like nothing that came later."""
    seen = np.flatnonzero(~np.isnan(counts))
    if len(positive := np.flatnonzero(counts[seen])) < FEWEST_POSITIVE:
        return 0
    zeros, later = positive[0], counts[seen[positive[0] :]]
    longest_later = np.diff(positive, append=len(seen)).max()
    is_launch = zeros > _LAUNCH_RATIO * longest_later and zeros * later.mean() > _MISSED_COUNTS
    return int(seen[zeros if is_launch and (len(later) >= FEWEST_ROWS or later.all()) else 0])


def learn(counts: Floats, offset: Floats, design: Floats, calendar: Candidates) -> Learnt:
    """`offset` is the log of any exposure, and `design` has the user's covariates. Only `counts` may hold NaN."""
    rows, seen = len(counts), np.flatnonzero(~np.isnan(counts))
    aside = np.zeros(rows, dtype=bool)
    start = _launch(counts)
    aside[:start], seen = ~np.isnan(counts[:start]), seen[seen >= start]
    most = max(_MOST_ROWS, 3 * int(max((cycle for cycle in calendar.cycles if cycle < rows), default=0)))
    if len(seen) < FEWEST_ROWS or np.count_nonzero(counts[seen[seen > seen[-1] - most]]) < FEWEST_POSITIVE:
        alone = Learnt(Shape(), np.ones(rows), np.zeros(rows), aside, {}, 0.0, False, False)
        return alone if calendar.total is None else calendar.total._replace(aside=aside, used=0.0, drifts=False)
    first, stop = max(start, int(seen[-1]) + 1 - most), int(seen[-1]) + 1
    until_stop = calendar._replace(kinds={name: own[own < stop] for name, own in calendar.kinds.items()})
    own, aside_of_own = counts[first:stop], aside[first:stop]
    learner = _Learner(counts[:stop], offset[:stop], design[:stop], until_stop, first)
    regression = learner.fit_with_days()
    for bar in (SUSPECTED, PROVEN):
        factors = np.exp((learner.offset + learner.design @ regression.effects).clip(-700, 700))
        found = old_shocks(own, factors, regression.dispersion, bar)
        if bar is SUSPECTED and not found.any() and len(own) >= 2 * max(learner.harmonics, default=math.inf):
            found = lone_shock(own, np.exp(offset[first:stop]), regression.dispersion)
        found &= np.count_nonzero(np.nan_to_num(own[~found])) >= FEWEST_POSITIVE
        if (found == aside_of_own).all():
            break
        aside_of_own[:], learner.counts = found, np.where(found, np.nan, own)
        regression = learner.fit_with_days()
    return _summed_up(learner, regression, calendar.kinds, aside)


def _summed_up(learner: _Learner, regression: Regression, kinds: Mapping[str, Ints], aside: Bools) -> Learnt:
    (given, slopes, shared, bends, *_), first, stop = learner.places, learner.first, len(learner.total)
    shape, each = learner.shape(regression.effects)
    bars = dict.fromkeys(each, _NOTICEABLE_SEASON)

    def size(season: Shape) -> float:
        return float(regression.information @ season.seasons(learner.times) ** 2)

    has_slope = bool(regression.used[slopes].sum() >= _NOTICEABLE_SLOPE)
    # The covariates' effects are estimated later. The level must follow the bends, since more of them may come.
    kept = np.ones(len(regression.effects))
    kept[given] = kept[bends] = 0
    hindsight = np.zeros(len(aside))
    hindsight[first:stop] = regression.hindsight @ kept
    if total := learner.calendar.total:
        share = 1 + float(regression.effects[shared][0])
        shape = shape.plus(total.shape, share)
        hindsight[first:stop] += np.clip(share, 0, 1) * total.hindsight[first:stop]
        has_slope |= share > _NOTICEABLE_SHARE and total.has_slope and shape.slope * total.shape.slope > 0
        for cycle, theirs in total.seasons.items():
            each[cycle] = each.get(cycle, Shape()).plus(theirs, share)
            bars[cycle] = min(_NOTICEABLE_SEASON, _NOTICEABLE_SHARE**2 * size(theirs))
    seasons = {cycle: season for cycle, season in each.items() if size(season) >= bars[cycle]}
    shape = shape._replace(seen_rows=stop - first, last_row=stop - 1)
    logs = shape.logs(learner.calendar.times, kinds)
    own = learner.design @ (kept * regression.effects)
    logs[first:stop] = own + learner.total[first:] - hindsight[first:stop]
    # The pattern averages 1 over the latest cycle, so that the level is in the units of the counts.
    latest = shape.logs(np.arange(stop - math.ceil(max(learner.harmonics, default=1)), stop), {})
    scale = float(np.log(len(latest)) - np.logaddexp.reduce(latest))
    values, used = np.exp((logs + scale).clip(-LARGEST_LOG, LARGEST_LOG)), float(regression.used @ kept)
    drifts = regression.level_used >= _NOTICEABLE_DRIFT
    return Learnt(
        shape._replace(constant=shape.constant + scale), values, hindsight, aside, seasons, used, drifts, has_slope
    )
