"""Old shocks: a few stretches, such as a lockdown or a typing slip, that stand apart from all else in a series."""

from typing import NamedTuple

import numpy as np

from brinar._typing import Bools, Floats

# Among fewer rows nothing stands apart.
_FEWEST_ROWS = 24
# It lasts for as long as the counts stay so many usual deviations off.
_UNUSUAL = 2.0
# It comes or goes by this share of its peak in one period. A wave that builds and ebbs could have been followed.
_ABRUPT = 0.4
_MOST_SHOCKS = 4
_LARGEST_SHARE = 0.22
# Until the counts have been usual again for as long as it lasted, or for so many rows, it may be a lasting change.
_ROWS_SINCE = 3
# The running median spans this share of the rows, so that a shock within the largest share cannot move it.
_WINDOW = 0.46
_LONGEST_WINDOW = 1001
# Rows in which the pattern is below this share of its average say little of the level.
_OPEN = 0.3


class Bar(NamedTuple):
    """What a shock's peak must pass."""

    extreme: float  # in usual deviations from the running median
    apart: float  # as a multiple of the worst that is kept. Outbreaks that recur leave no such gap.


# A shock spoils the pattern and the dispersion by which it is judged. So it is first suspected, and then judged by a
# fit without it.
SUSPECTED = Bar(3.0, 1.2)
PROVEN = Bar(5.5, 1.6)


def _deviations(counts: Floats, pattern: Floats, dispersion: float) -> Floats:
    """From the running median, on a scale on which all counts vary alike, in usual deviations."""
    from scipy.ndimage import median_filter

    telling = np.flatnonzero(pattern >= _OPEN * pattern.mean())
    window = min(int(_WINDOW * len(telling)) | 1, _LONGEST_WINDOW)
    medians = median_filter(counts[telling] / pattern[telling], window, mode="mirror")
    # Among sparse counts the median is 0, though a count of 1 or 2 is no surprise.
    least = min(counts.sum() / pattern.sum(), 1 / pattern.mean())
    usual = pattern * np.maximum(np.interp(np.arange(len(counts)), telling, medians), least)
    root = np.sqrt(max(dispersion, 1e-9))
    scaled = 2 / root * (np.arcsinh(root * np.sqrt(counts)) - np.arcsinh(root * np.sqrt(usual)))
    noise = np.sqrt(1 + dispersion * usual.mean())  # a Poisson count would deviate by 1 / noise
    return np.asarray(scaled / max(np.quantile(np.abs(scaled[telling]), 0.75) / 1.15, 1 / noise))


def old_shocks(counts: Floats, pattern: Floats, dispersion: float, bar: Bar) -> Bools:
    """Which rows to set aside. `pattern` is all that is known to multiply the level."""
    seen, aside = np.flatnonzero(~np.isnan(counts)), np.zeros(len(counts), dtype=bool)
    if len(seen) < _FEWEST_ROWS:
        return aside
    deviations = _deviations(counts[seen], pattern[seen], dispersion)
    sides = np.sign(deviations) * (np.abs(deviations) > _UNUSUAL)
    starts = np.flatnonzero(np.diff(sides, prepend=np.nan))
    peaks, ends = np.maximum.reduceat(np.abs(deviations), starts), np.append(starts[1:], len(seen))
    order = np.argsort(-peaks)[: _MOST_SHOCKS + 1]
    stands_apart = (peaks[order[:-1]] >= bar.extreme) & (peaks[order[:-1]] >= bar.apart * peaks[order[1:]])
    if stands_apart.any():
        for shock in order[: np.flatnonzero(stands_apart)[-1] + 1]:
            jumps = np.abs(np.diff(deviations[max(starts[shock] - 1, 0) : ends[shock] + 1]))
            aside[seen[starts[shock] : ends[shock]]] = jumps.max() >= _ABRUPT * peaks[shock]
    # A shock that is under way, or back, shows that the old ones were no accident.
    since = int(aside[seen[::-1]].argmax())
    is_over = since >= min(int(aside[seen[-since - _ROWS_SINCE :]].sum()), _ROWS_SINCE)
    return aside if is_over and aside.sum() <= _LARGEST_SHARE * len(seen) else np.zeros_like(aside)


def lone_shock(counts: Floats, exposure: Floats, dispersion: float) -> Bools:
    """A suspect that the seasons may have taken in. In two cycles or more, what came only once is no season."""
    found = old_shocks(counts, exposure, dispersion, Bar(SUSPECTED.extreme, PROVEN.apart))
    stretches = np.count_nonzero(np.diff(found[~np.isnan(counts)], prepend=False, append=False)) // 2
    return found if stretches == 1 else np.zeros_like(found)
