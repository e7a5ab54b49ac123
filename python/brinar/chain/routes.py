"""The choice among the ways to forecast."""

from typing import NamedTuple

from numpy.typing import ArrayLike

from brinar._checks import fraction, whole_number
from brinar._limits import MAX_STEPS, check_limit
from brinar._typing import Ints, Seed
from brinar.chain.dynamics import Dynamics
from brinar.chain.exact import ExactForecast
from brinar.chain.simulated import SimulatedForecast, default_paths
from brinar.chain.sources import Source
from brinar.chain.switching import SwitchingForecast
from brinar.chain.truncation import checked_bounds, warn_if_short, within_memory
from brinar.terms.base import Route
from brinar.terms.outside import Outside


class Origin(NamedTuple):
    """Where a forecast starts. `outside` has a row for every step from there, and `shown` are the steps wanted."""

    given: Ints
    outside: Outside
    shown: range


def checked_steps(steps: int) -> int:
    steps = whole_number(steps, "steps")
    check_limit(steps, MAX_STEPS, "the number of steps")
    return steps


def forecast_source(
    dynamics: Dynamics,
    origin: Origin,
    M: ArrayLike | None = None,
    tol: float = 1e-6,
    paths: int | None = None,
    rng: Seed = None,
) -> Source:
    """What computes the distribution of every step from the origin."""
    steps, tol, series = checked_steps(origin.shown.stop), fraction(tol, "tol"), len(dynamics.names)
    given, outside, tops = origin.given, origin.outside, None if M is None else checked_bounds(M, series)
    paths = default_paths(dynamics, steps) if paths is None else whole_number(paths, "paths", 2)
    source: Source
    with within_memory():
        if steps == 1 or dynamics.spec.route == Route.EACH_SERIES:
            source = ExactForecast(dynamics, given, outside, steps, tops, tol)
        elif dynamics.spec.route == Route.JOINTLY:
            source = SwitchingForecast(dynamics, given, outside, steps, tops, tol)
        else:
            first = ExactForecast(dynamics, given, outside.rows(slice(1)), 1, tops, tol)
            source = SimulatedForecast(first, outside, steps, tops, paths, 0 if rng is None else rng)
    if M is None:
        worst = max(origin.shown, key=source.lost_mass)
        warn_if_short(source.lost_mass(worst), tol, source.bounds(worst), simulated=source.paths(worst) > 0)
    return source
