"""The log-probability of given counts some steps ahead, right however small it is."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from brinar._limits import MAX_COUNT, MAX_M
from brinar._typing import Floats, Ints
from brinar._warn import warn
from brinar.chain.distribution import Distribution
from brinar.chain.dynamics import Dynamics
from brinar.chain.given_means import one_series_logs
from brinar.chain.log_chain import last_step_logs
from brinar.chain.routes import Origin, forecast_source
from brinar.chain.simulated import SimulatedForecast
from brinar.chain.sources import ChainSource, Source
from brinar.errors import LimitError, TruncationWarning, UnsupportedError
from brinar.terms.base import Route
from brinar.terms.outside import Outside

LogProbability = Callable[[Dynamics], Floats]

# A forecast's own pmf serves if its lost mass could not change a probability by more than this share.
_TRUSTED = 1e-4
# Its chain resolves probabilities down to this share of the largest,
_RESOLVED = 1e-5
# and roughly down to this one.
_ROUGHLY_RESOLVED = 1e-9
# Bounds double until a log-probability moves by less than this.
_SETTLED = 1e-6
# A limit that stops them while it still moves by more than this gives a warning.
_NEARLY_SETTLED = 1e-3
# The most counts on which the chain in logs runs, for one series and for two.
_MOST_LOG_STATES = {1: 400_000, 2: 200_000}
_MOST_DOUBLED = {1: 50_000, 2: 200_000}


def marginal_log_probabilities(dynamics: Dynamics, last: Ints, following: Ints, outside: Outside) -> Floats:
    """Each series' own log-probability, from the kernel, so that it is finite however far out the count lies."""
    high = np.broadcast_to(dynamics.spec.is_high(last, outside), len(last))
    means = dynamics.innovation_means(last, outside)
    columns = [
        one_series_logs(dynamics.thinnings, dynamics.innovation, j, last[:, j], following[:, j], high, means[..., j])
        for j in range(last.shape[1])
    ]
    return np.stack(columns, axis=-1)


def _over_paths(source: SimulatedForecast, step: int, observed: Ints) -> Floats:
    """The exact last step, averaged over the simulated counts before it."""
    dynamics, out = source.dynamics, np.empty(len(observed))
    for j, count in enumerate(observed):
        (_, _, last, high, means), shares = source.distinct_last_steps(step, j)
        # A path beyond the kernel's largest count adds next to nothing, unless there is no other.
        near = last <= max(MAX_COUNT, last.min())
        own = np.minimum(last[near], MAX_COUNT)
        logs = one_series_logs(
            dynamics.thinnings, dynamics.innovation, j, own, np.full(len(own), count), high[near], means[near]
        )
        out[j] = np.logaddexp.reduce(logs + np.log(shares[near]))
    return out


def _smooth_probability(source: Source, step: int, j: int, count: int) -> float:
    """The far tails are dear, so they are worked out only for a count that lies in one."""
    pmf = source.quick_pmf(step, j, int(source.bounds(step)[j]))
    is_inner = min(pmf[: count + 1].sum(), pmf[count:].sum()) * source.paths(step) >= 1
    return float((pmf if is_inner else Distribution(source, step).marginal(j))[count])


def observed_log_probabilities(source: Source, step: int, origin: Origin, observed: Ints) -> Floats:
    """That of each series' count in the last step of a forecast already made."""
    if isinstance(source, SimulatedForecast) and source.paths(step) and not source.draw:
        return _over_paths(source, step, observed)
    if not isinstance(source, ChainSource):
        # Each path has a law of its own, so the smooth pmf stands for their average.
        with np.errstate(divide="ignore"):
            return np.log([_smooth_probability(source, step, j, count) for j, count in enumerate(observed)])
    dynamics = source.dynamics
    if step == 0:
        return marginal_log_probabilities(dynamics, origin.given[None], observed[None], origin.outside).ravel()
    return np.concatenate([_Chain(origin, [j], observed[None, [j]]).settle(source)[1] for j in range(len(observed))])


def log_probability_function(dynamics: Dynamics, counts: Ints, series: int | None, origin: Origin) -> LogProbability:
    """For all series' counts, or for one's, as a smooth function: nearby processes share the bounds that suit this."""
    given, outside, shown = origin
    shape, flat = counts.shape[:-1], counts.reshape(-1, counts.shape[-1])
    if shown[-1] == 0:
        last, following = (np.broadcast_to(rows, (len(flat), len(given))) for rows in (given, flat))
        repeated = outside.rows(np.zeros(len(flat), dtype=int))
        if series is None:
            return lambda other: other.log_probabilities(last, following, repeated).reshape(shape)
        return lambda other: marginal_log_probabilities(other, last, following, repeated)[:, series].reshape(shape)
    chosen = list(range(len(given))) if series is None else [series]
    apart = dynamics.innovation.independent and dynamics.spec.route == Route.EACH_SERIES
    if dynamics.spec.route == Route.SIMULATION or (len(chosen) > 2 and not apart):
        advice = "steps=1" if dynamics.spec.route == Route.SIMULATION else "one series, or steps=1"
        raise UnsupportedError(f"beyond one step this probability is simulated, so it has no interval; try {advice}")
    source = forecast_source(dynamics, origin)
    chains = (
        [_Chain(origin, [j], flat[:, [at]]) for at, j in enumerate(chosen)] if apart else [_Chain(origin, chosen, flat)]
    )
    factors = [chain.settle(source)[0] for chain in chains]
    return lambda other: np.sum([factor(other) for factor in factors], axis=0).reshape(shape)


class _Chain:
    """The probabilities of rows of `counts` of the `chosen` series, in the last step from an origin."""

    def __init__(self, origin: Origin, chosen: list[int], counts: Ints) -> None:
        self.origin, self.step, self.chosen, self.counts = origin, origin.shown[-1], chosen, counts
        self.upto = counts.max(axis=0, initial=0)

    def _read(self, source: Source) -> Floats:
        pmf = Distribution(source, self.step).joint(self.upto, series=self.chosen)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(pmf[tuple(self.counts.T)]))

    def _in_factors(self, tops: Ints, dynamics: Dynamics) -> Floats:
        return self._read(forecast_source(dynamics, self.origin, tops))

    def _in_logs(self, followed: list[int], tops: Ints, dynamics: Dynamics) -> Floats:
        bounds = {j: int(tops[j]) for j in followed}
        logs = last_step_logs(dynamics, self.origin, bounds, self.chosen, self.upto.tolist())
        return np.asarray(logs[tuple(self.counts.T)])

    def settle(self, source: ChainSource | SimulatedForecast) -> tuple[LogProbability, Floats]:
        """The cheapest way that is right for the source's process, and the log-probabilities that it gives."""
        dynamics, series = source.dynamics, len(source.names)
        followed = list(range(series)) if dynamics.spec.route == Route.JOINTLY else self.chosen
        wanted, tops = np.zeros((2, series), dtype=np.int64)
        wanted[self.chosen], tops[followed] = self.upto, source.bounds(self.step)[followed]
        logs = self._read(source)
        peak = math.prod(source.pmf(self.step, j, int(tops[j])).max() for j in self.chosen)
        share = np.exp(logs.min(initial=0)) / max(peak, 1e-300)
        if source.lost_mass(self.step) <= _TRUSTED * share:
            return partial(self._in_factors, tops), logs
        means = np.max([source.moments(step)[0] for step in range(self.step)], axis=0)
        reach = np.max([wanted, self.origin.given, np.fmin(means, _MOST_DOUBLED[1])], axis=0)
        start = (1.5 * reach + 30).astype(np.int64)
        states, most = math.prod(start[followed].tolist()), _MOST_LOG_STATES[len(followed)]
        if share >= (_RESOLVED if states <= most else _ROUGHLY_RESOLVED):
            return self._doubled(self._in_factors, dynamics, np.maximum(tops, wanted), lambda tops: tops.max() <= MAX_M)
        if states > most:
            raise LimitError(f"so small a probability needs a chain on {states:,} states, above the limit of {most:,}")
        room = _MOST_DOUBLED[len(followed)]
        return self._doubled(
            partial(self._in_logs, followed), dynamics, start, lambda tops: tops[followed].prod() <= room
        )

    @staticmethod
    def _doubled(
        compute: Callable[[Ints, Dynamics], Floats], dynamics: Dynamics, tops: Ints, fits: Callable[[Ints], bool]
    ) -> tuple[LogProbability, Floats]:
        """Paths that pass the bounds and come back matter the more, the smaller the probability."""
        logs, change = compute(tops, dynamics), np.inf
        while fits(2 * tops):
            wider = compute(2 * tops, dynamics)
            change = np.abs(np.subtract(wider, logs, out=np.zeros_like(logs), where=wider != logs)).max(initial=0)
            if change < _SETTLED:
                return partial(compute, tops), wider
            logs, tops = wider, 2 * tops
        if change > _NEARLY_SETTLED:
            warn(
                f"a small probability leaves out the paths beyond {tops.max():,}, so it may be too low",
                TruncationWarning,
            )
        return partial(compute, tops), logs
