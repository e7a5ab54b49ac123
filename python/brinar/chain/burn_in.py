"""How long a simulation must run before it has forgotten where it started."""

import numpy as np

from brinar._limits import check_limit
from brinar._typing import Bools, Floats, Ints, Seed
from brinar._warn import warn
from brinar.chain.dynamics import Dynamics
from brinar.errors import ParameterError
from brinar.terms.base import Route
from brinar.terms.outside import Outside

_MAX_BURN_IN = 100_000_000
# A burn-in shrinks the start's influence by exp(-_FORGETTING).
_FORGETTING = 32
# It has this many more rows where the series interact.
_INTERACTING_BURN_IN = 1000
# So many trial paths start from low, and as many from high.
_TRIAL_PATHS = 6
# They agree if their shares of time in the high regime have a smaller standard deviation than this,
_AGREED = 0.1
# and their means vary by no more than this share of the variance within a path.
_BETWEEN_PATHS = 0.1
# They may grow to this many times the plain burn-in.
_LONGEST_TRIAL = 64
_HIGHEST_START = 1e12


def _possible_regimes(dynamics: Dynamics, outside: Outside) -> Bools:
    """For each regime and series, whether it can apply while that series is very large."""
    series = len(dynamics.names)
    alone = np.eye(series, dtype=np.int64) * 2**53
    first = outside.rows(0)
    if not dynamics.spec.counts_choose_regime:
        high = np.broadcast_to(dynamics.spec.is_high(alone, first), series)
        return np.array([~high, high][: len(dynamics.thinnings)])
    return np.array([~dynamics.spec.is_high(alone, first), np.ones(series, dtype=bool)])


def _require_contraction(dynamics: Dynamics, outside: Outside) -> None:
    """No term can make a series stationary if it fails to shrink in every regime that its large counts can be in."""
    growing = np.array([(dynamics.contraction(law) >= 1) | (law.tail_index <= 0) for law in dynamics.thinnings])
    possible = _possible_regimes(dynamics, outside)
    if (unbounded := (growing | ~possible).all(axis=0)).any():
        j = int(unbounded.argmax())
        regime = int(possible[:, j].argmax())
        where = f", in the {('low', 'high')[regime]} regime; give start" if len(possible) > 1 else ""
        condition = dynamics.stationarity_condition(dynamics.thinnings[regime], j)
        raise ParameterError(f"the process has no stationary law: {condition} ({dynamics.names[j]}){where}")


def checked_stationary(dynamics: Dynamics, what: str) -> Dynamics:
    dynamics = dynamics.settled(what)
    dynamics.require_constant(what)
    _require_contraction(dynamics, Outside())
    return dynamics


def _high_start(dynamics: Dynamics) -> Floats:
    """About where the high regime alone would settle, but surely within it."""
    high, regimes = dynamics.thinnings[1], dynamics.spec.regimes
    mean = (high.mean(0) + dynamics.innovation.mu) / np.maximum(1 - high.alpha, 0.01)
    return np.clip(mean, min(regimes.r + 1 if regimes and regimes.r else 1, _HIGHEST_START), _HIGHEST_START)


def _regimes_mix(dynamics: Dynamics, outside: Outside, rows: int) -> bool:
    """Whether paths this long, from low and from high, agree on their time in the high regime and on their mean."""
    repeated, shares, moments = outside.rows(np.zeros(rows, dtype=np.int64)), [], []
    for seed, start in enumerate((np.zeros(len(dynamics.names)), np.ceil(_high_start(dynamics)))):
        for path in range(_TRIAL_PATHS):
            drawn = dynamics.sample(rows, 1, start.astype(np.int64), repeated, [seed, path])[0]
            shares.append(dynamics.spec.is_high(drawn, repeated).mean())
            late = np.log1p(drawn[rows // 2 :])
            moments.append([late.mean(axis=0), late.var(axis=0)])
    means, variances = np.swapaxes(moments, 0, 1)
    return bool(
        np.std(shares) < _AGREED and (means.var(axis=0) <= _BETWEEN_PATHS * variances.mean(axis=0) + 1e-12).all()
    )


def burn_in(dynamics: Dynamics, outside: Outside) -> int:
    """For paths from zero, with the first row of `outside` repeated."""
    _require_contraction(dynamics, outside)
    rates = np.array([*map(dynamics.contraction, dynamics.thinnings)])
    rows = 1 + int(_FORGETTING / -np.log(rates[rates < 1].max(initial=1e-20)))
    if dynamics.spec.route > Route.EACH_SERIES:
        rows += _INTERACTING_BURN_IN
    check_limit(rows, _MAX_BURN_IN, "the burn-in that a stationary start needs", "give start")
    if not dynamics.spec.counts_choose_regime:
        return rows
    # Each regime may hold a path for far longer than its own thinning remembers.
    longest = min(_LONGEST_TRIAL * rows, _MAX_BURN_IN // len(dynamics.names))
    while not _regimes_mix(dynamics, outside, rows):
        if 4 * rows > longest:
            warn(
                f"the chain mixes too slowly between its regimes: after {rows:,} rows its paths still depend on where "
                "they started, so these are not from the stationary law; give start"
            )
            break
        rows *= 4
    return rows


def sample_from(dynamics: Dynamics, rows: int, paths: int, start: Ints | None, outside: Outside, rng: Seed) -> Ints:
    """Counts of shape (paths, rows, series) after `start`, or without one after a burn-in."""
    if start is not None:
        return dynamics.sample(rows, paths, start, outside, rng)
    dynamics.check_sample(rows, paths)
    return dynamics.sample(rows, paths, dynamics.zeros, outside, rng, burn_in=burn_in(dynamics, outside))
