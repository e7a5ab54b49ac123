"""The columns from which a pattern is made, in groups that are shrunk together."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from brinar._typing import Floats, Ints
from brinar.inference.shrinkage.regression import Prior

# A season needs so many cycles of data, or it could not be told from a drifting level.
FEWEST_CYCLES = 1.5
# A cycle that is no whole number of rows, such as the year in days, has no sharp peaks that always fall alike.
_MOST_SMOOTH_HARMONICS = 26
# The rows times the square of the waves stay below this, to bound the time that a pass takes.
_MOST_WORK = 3e8
# The variance of harmonic k is a mixture of k to these powers: sharp, rounded and smooth seasons.
_DECAYS = np.array([0.0, -2.0, -4.0])
# So many of a season's first harmonics may change over time,
_CHANGING_HARMONICS = 3
# in up to so many stretches,
_MOST_STRETCHES = 10
# each of at least so many cycles.
_CYCLES_IN_A_STRETCH = 3
_FIRST_SIZE = 0.02
# A group grows only if its effects are 1 + doubt times as large as chance would make them, in variance.
_DOUBT_OF_A_SEASON = 0.5
_DOUBT_OF_A_CHANGE = 1.0
_DOUBT_OF_A_SLOPE = 10.0
_DOUBT_OF_A_BEND = 3.0
# The slope may have changed at these ages, as shares of the rows.
_BENDS = np.array([0.2, 0.35, 0.5, 0.65, 0.8])
_DOUBT_OF_A_DAY = 4.0
_DOUBT_OF_A_SHARE = 2.0


class Features(NamedTuple):
    """Columns, with a row of `loadings` for each variance that they share."""

    columns: Floats
    loadings: Floats
    doubt: float
    size: float = _FIRST_SIZE


def joined(groups: Sequence[Features]) -> tuple[Floats, Prior, list[slice]]:
    """The design, its prior, and where each group's columns lie."""
    each = [len(group.loadings) for group in groups]
    sizes, doubts = (np.repeat([getattr(group, name) for group in groups], each) for name in ("size", "doubt"))
    ends = np.cumsum([0, *(group.columns.shape[1] for group in groups)]).tolist()
    places, loadings = list(map(slice, ends[:-1], ends[1:])), np.zeros((len(sizes), ends[-1]))
    # SciPy's block_diag would take a tenth of a short series' whole regression.
    for group, place, stop in zip(groups, places, np.cumsum(each).tolist(), strict=True):
        loadings[stop - len(group.loadings) : stop, place] = group.loadings
    return np.hstack([group.columns for group in groups]), Prior(loadings, sizes, doubts), places


def _smooth_harmonics(cycle: float) -> float:
    """Waves of under three rows would learn a peak in one week of the year by heart, and put it in the wrong week."""
    return min(_MOST_SMOOTH_HARMONICS, max(cycle / 3, 1))


def harmonics(cycles: Sequence[float], rows: int) -> dict[float, Ints]:
    """Those of each cycle that the rows can show. A week's seventh is a day's first, and belongs to the day."""
    usable, found, taken = sorted(cycle for cycle in cycles if rows >= FEWEST_CYCLES * cycle), {}, set[float]()
    for cycle in usable:
        most = math.sqrt(_MOST_WORK / rows) / 2 if cycle % 1 == 0 else _smooth_harmonics(cycle)
        orders = [k for k in range(1, int(min(cycle / 2, most)) + 1) if round(k / cycle, 10) not in taken]
        taken |= {round(k / cycle, 10) for k in orders}
        if orders:
            found[cycle] = np.array(orders)
    return found


def _waves(cycle: float, orders: Ints, times: Floats) -> Floats:
    """The cosines, then the sines."""
    angles = 2 * np.pi * np.outer(times, orders / cycle)
    return np.hstack([np.cos(angles), np.sin(angles)])


def season(cycle: float, orders: Ints, times: Floats) -> Features:
    return Features(_waves(cycle, orders, times), np.tile(orders, 2) ** _DECAYS[:, None], _DOUBT_OF_A_SEASON)


def changes(cycle: float, orders: Ints, times: Floats) -> Features:
    """How far the first harmonics were from their last values, as a random walk back from the end."""
    stretches = min(int(len(times) / cycle / _CYCLES_IN_A_STRETCH), _MOST_STRETCHES)
    ages = stretches * np.linspace(1, 0, len(times))
    ramps = np.clip(ages[:, None] - np.arange(stretches), 0, 1)
    waves = _waves(cycle, orders[:_CHANGING_HARMONICS], times)
    columns = (ramps[:, :, None] * waves[:, None]).reshape(len(times), -1)
    return Features(columns, np.ones((1, columns.shape[1])), _DOUBT_OF_A_CHANGE, _FIRST_SIZE / 10)


def slopes(rows: int) -> Features:
    """Change by equal shares, up or down by equal amounts, or only of late.

    Each is 0 at the last row, and rises there by 1 / rows.
    """
    ages = np.arange(rows - 1, -1, -1) / rows
    columns = np.column_stack([-ages, 1.2 * np.log1p(-ages / 1.2), -np.log1p(3 * ages) / 3, -np.minimum(ages, 0.5)])
    return Features(columns, np.eye(4), _DOUBT_OF_A_SLOPE, 1.0)


def bends(rows: int) -> Features:
    """How far earlier slopes were from the last one, as a random walk back from the end."""
    ages = np.arange(rows - 1, -1, -1) / rows
    return Features(np.maximum(ages[:, None] - _BENDS, 0), np.ones((1, len(_BENDS))), _DOUBT_OF_A_BEND, 1.0)


def days(rows: int, chosen: Sequence[Ints]) -> Features:
    columns = np.zeros((rows, len(chosen)))
    for column, own in enumerate(chosen):
        columns[own, column] = 1
    return Features(columns, np.eye(len(chosen)), _DOUBT_OF_A_DAY, 1.0)


def shared(logs: Floats) -> Features:
    """How much more of the total's pattern a series has than the total itself."""
    return Features(logs[:, None], np.eye(1), _DOUBT_OF_A_SHARE, 0.25)


def covariates(design: Floats) -> Features:
    """The user's own are here only so that the pattern does not take their effect, which is estimated later."""
    columns = design - design.mean(axis=0)
    return Features(columns / np.maximum(columns.std(axis=0), 1e-300), np.eye(design.shape[1]), 0.0, 1.0)
