"""The choice among the ways to forecast."""

from typing import NamedTuple

from numpy.typing import ArrayLike

from brinar._checks import fraction, whole_number
from brinar._limits import MAX_STEPS, check_limit
from brinar._typing import Ints, Seed
from brinar.chain.dynamics import Dynamics
from brinar.chain.exact import ExactForecast
from brinar.chain.simulated import SimulatedForecast
from brinar.chain.sources import ChainSource, Sampling, Source
from brinar.chain.switching import SwitchingForecast
from brinar.chain.truncation import checked_bounds, warn_if_short, within_memory
from brinar.terms.base import Route
from brinar.terms.outside import Outside

_USUAL = Sampling()


class Origin(NamedTuple):
    """Where a forecast starts. `outside` has a row for every step from there, and `shown` are the steps wanted."""

    given: Ints
    outside: Outside
    shown: range


def checked_steps(steps: int) -> int:
    steps = whole_number(steps, "steps")
    check_limit(steps, MAX_STEPS, "the number of steps")
    return steps


def checked_sampling(paths: int | None, rng: Seed) -> Sampling:
    return Sampling(None if paths is None else whole_number(paths, "paths", 2), 0 if rng is None else rng)


def forecast_source(
    dynamics: Dynamics, origin: Origin, M: ArrayLike | None = None, tol: float = 1e-6, how: Sampling = _USUAL
) -> ChainSource | SimulatedForecast:
    """What computes the distribution of every step from the origin."""
    steps, tol, series = checked_steps(origin.shown.stop), fraction(tol, "tol"), len(dynamics.names)
    given, outside, tops = origin.given, origin.outside, None if M is None else checked_bounds(M, series)
    source: ChainSource | SimulatedForecast
    with within_memory():
        if how.draw or (steps > 1 and dynamics.spec.route == Route.SIMULATION):
            source = SimulatedForecast(dynamics, given, outside, steps, tops, tol, how)
        elif steps > 1 and dynamics.spec.route == Route.JOINTLY:
            source = SwitchingForecast(dynamics, given, outside, steps, tops, tol)
        else:
            source = ExactForecast(dynamics, given, outside, steps, tops, tol)
    if isinstance(source, ChainSource):
        source.how = how
    if M is None:
        warn_of_lost_mass(source, origin.shown, tol)
    return source


def warn_of_lost_mass(source: Source, steps: range, tol: float) -> None:
    worst = max(steps, key=source.lost_mass)
    warn_if_short(source.lost_mass(worst), tol, source.bounds(worst), simulated=source.paths(worst) > 0)
