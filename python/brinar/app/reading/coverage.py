"""Whether a list of events covers its first and its last period.

The gap between the last event and the end of its period is compared with like stretches before it, so that nights,
weekends and quiet seasons are not taken for the end of the list. The first period is judged with time reversed.
"""

from typing import NamedTuple

import numpy as np

from brinar._typing import Index, Ints
from brinar.app.reading.options import option
from brinar.data.periods.indexes import DAY
from brinar.data.periods.timetable import WEEK

_STRETCHES = 8  # few enough to be recent
_STRETCHES_TO_TRUST = 3  # with fewer, the mean rate of events may raise a doubt too
_DOUBTFUL = 4  # events expected in the gap; by chance it is then empty once in 50 times
_PLAIN = 7  # and once in 1,000
_STEADY = 2  # the mean over the standard deviation; events that come in bursts fall below it, and often leave gaps


class Events(NamedTuple):
    """Distinct times in order, in microseconds. Each stands for `rows` events, within the `tick` that follows it."""

    times: Ints
    rows: Ints
    tick: int
    edges: Ints  # the start of each period, and the end of the last

    def reversed(self) -> "Events":
        return Events(-self.times[::-1] - self.tick, self.rows[::-1], self.tick, -self.edges[::-1])

    def between(self, limits: Ints) -> Ints:
        """The number of events from each limit to the next, along the first axis."""
        return np.diff(np.append(0, np.cumsum(self.rows))[np.searchsorted(self.times, limits)], axis=0)


def _like_stretches(events: Events, last: Ints) -> list[Ints]:
    """Earlier limits like the last period's start, last event and end: at that time of the week, and of the period."""
    start, seen, end = last
    stops, starts = events.edges[-2:0:-1][:_STRETCHES], events.edges[-3::-1][:_STRETCHES]
    by_period = np.array([starts, np.clip(starts + seen - start, stops - (end - seen), stops), stops])
    by_period = by_period[:, by_period[1] < stops]  # February has no stretch like the last days of other months
    by_week = last[:, None] - WEEK * np.arange(1, _STRETCHES + 1)
    by_period, by_week = (limits[:, limits[1] >= events.times[0]] for limits in (by_period, by_week))
    if end - seen >= WEEK or not by_week.size:
        return [by_period] if by_period.size else []
    return [by_week, by_period] if end - start > WEEK and by_period.size else [by_week]


def _judge_end(events: Events) -> tuple[bool, bool]:
    """Whether the events may stop before the last period does, and whether they plainly do."""
    last = np.array([events.edges[-2], events.times[-1] + events.tick, events.edges[-1]])
    if last[1] >= last[2]:
        return False, False
    at_mean_rate = events.rows.sum() * float(last[2] - last[1]) / (last[1] - events.times[0])
    own, doubts, proofs = events.between(last)[0], [], []
    for limits in _like_stretches(events, last):
        before, after = events.between(limits)
        # Where the period began quietly, as at the edge of an outbreak, less is expected of the rest of it.
        expected = after.mean() * min((own + 1) / (before.mean() + 1), 1)
        is_steady = any(each.mean() >= _STEADY * each.std() for each in (after, after / (before + 1)))
        proofs.append(expected >= _PLAIN and after[0] >= _DOUBTFUL and is_steady)
        doubts.append(max(after.mean(), at_mean_rate if len(after) < _STRETCHES_TO_TRUST else 0) >= _DOUBTFUL)
    return (all(doubts), all(proofs)) if proofs else (at_mean_rate >= _DOUBTFUL, False)


def covered_rows(events: Events, index: Index, kept: slice, notes: list[str]) -> slice:
    """`kept`, without a first or last period that the events plainly do not cover."""
    starts = _judge_end(events.reversed()) if kept.start == 0 else (False, False)
    ends = _judge_end(events) if kept.stop == len(index) else (False, False)
    covered = slice(kept.start + int(starts[1]), kept.stop - int(ends[1]))
    labels = index[:2].append(index[-2:]).astype(str)
    has_others = covered.start < covered.stop
    for (is_doubtful, is_plain), verb, row, bound in ((starts, "start", 0, "since"), (ends, "end", -1, "until")):
        time = np.datetime64(int(events.times[row]), "us").astype("M8[D]" if events.tick >= DAY else "M8[m]")
        fault = f"the rows {verb} on {str(time).replace('T', ' at ')}, part of the way through {labels[row]}"
        if is_plain and has_others:
            notes.append(f"{fault}, so that period was left out; to keep it, set {option('partial', 'keep')}")
        elif is_doubtful and kept.stop - kept.start > 1:
            neighbour = labels[1] if row == 0 else labels[-2]
            notes.append(f"{fault}, so its count may be too low; leave it out with {option(bound, neighbour)}")
        elif is_doubtful:
            notes.append(f"{fault}, so its count may be too low")
    return covered if has_others else kept
