"""How long a simulation must run before it has forgotten where it started."""

from typing import TYPE_CHECKING

import numpy as np

from brinar._limits import check_limit
from brinar._typing import Bools, Floats
from brinar._warn import warn
from brinar.errors import ParameterError
from brinar.terms.base import Outside, Route
from brinar.terms.threshold import Regimes

if TYPE_CHECKING:
    from brinar.chain.dynamics import Dynamics

_MAX_BURN_IN = 100_000_000
# A burn-in shrinks the start's influence by exp(-_FORGETTING), and is longer where the series interact.
_FORGETTING, _INTERACTING_BURN_IN = 32, 1000
# Trial paths agree if their shares of time in the high regime have a smaller standard deviation than this. They may
# grow to this many times the plain burn-in.
_TRIAL_PATHS, _AGREED, _LONGEST_TRIAL = 6, 0.1, 64
# Their levels agree if they vary by no more than this share of the variance within a path.
_BETWEEN_PATHS = 0.1
_HIGHEST_START = 1e12


def _possible_regimes(process: "Dynamics", outside: Outside) -> Bools:
    """For each regime and series, whether it can apply while that series is very large."""
    series = len(process.names)
    alone = np.eye(series, dtype=np.int64) * 2**53
    first = outside.rows(0)
    if not process.spec.counts_choose_regime:
        high = np.broadcast_to(process.is_high(alone, first), series)
        return np.array([~high, high][: len(process.thinnings)])
    return np.array([~process.is_high(alone, first), np.ones(series, dtype=bool)])


def require_contraction(process: "Dynamics", outside: Outside) -> None:
    """No term can make a series stationary if it fails to shrink in every regime that its large counts can be in."""
    growing = np.array([(process.contraction(law) >= 1) | (law.tail_index <= 0) for law in process.thinnings])
    possible = _possible_regimes(process, outside)
    if (unbounded := (growing | ~possible).all(axis=0)).any():
        j = int(unbounded.argmax())
        regime = int(possible[:, j].argmax())
        where = f", in the {('low', 'high')[regime]} regime; give start" if len(possible) > 1 else ""
        condition = process.stationarity_condition(process.thinnings[regime], j)
        raise ParameterError(f"the process has no stationary law: {condition} ({process.names[j]}){where}")


def _high_start(process: "Dynamics") -> Floats:
    """About where the high regime alone would settle, but surely within it."""
    high, regimes = process.thinnings[1], process.spec.find(Regimes)
    level = (high.mean(0) + process.innovation.mu) / np.maximum(1 - high.alpha, 0.01)
    return np.clip(level, min(regimes.r + 1 if regimes and regimes.r else 1, _HIGHEST_START), _HIGHEST_START)


def _regimes_mix(process: "Dynamics", outside: Outside, rows: int) -> bool:
    """Whether paths this long, from low and from high, agree on their time in the high regime and on their level."""
    repeated, shares, levels = outside.rows(np.zeros(rows, dtype=np.int64)), [], []
    for seed, start in enumerate((np.zeros(len(process.names)), np.ceil(_high_start(process)))):
        for path in range(_TRIAL_PATHS):
            drawn = process.sample(rows, 1, start.astype(np.int64), repeated, [seed, path])[0]
            shares.append(process.is_high(drawn, repeated).mean())
            late = np.log1p(drawn[rows // 2 :])
            levels.append([late.mean(axis=0), late.var(axis=0)])
    means, variances = np.swapaxes(levels, 0, 1)
    return bool(
        np.std(shares) < _AGREED and (means.var(axis=0) <= _BETWEEN_PATHS * variances.mean(axis=0) + 1e-12).all()
    )


def burn_in(process: "Dynamics", outside: Outside) -> int:
    """For paths from zero, with the first row of `outside` repeated."""
    require_contraction(process, outside)
    rates = np.array([*map(process.contraction, process.thinnings)])
    rows = 1 + int(_FORGETTING / -np.log(rates[rates < 1].max(initial=1e-20)))
    if process.spec.route > Route.EACH_SERIES:
        rows += _INTERACTING_BURN_IN
    check_limit(rows, _MAX_BURN_IN, "the burn-in that a stationary start needs", "give start")
    if not process.spec.counts_choose_regime:
        return rows
    # Each regime may hold a path for far longer than its own thinning remembers.
    longest = min(_LONGEST_TRIAL * rows, _MAX_BURN_IN // len(process.names))
    while not _regimes_mix(process, outside, rows):
        if 4 * rows > longest:
            warn(
                f"the chain mixes too slowly between its regimes: after {rows:,} rows its paths still depend on where "
                "they started, so these are not from the stationary law; give start"
            )
            break
        rows *= 4
    return rows
