"""A specification with parameters, and the laws that it gives to each period. A `Process` holds one."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from brcore.chain.simulate import Paths, sample_paths
from brcore.likelihood.kernel import Likelihood
from brinar._checks import generator
from brinar._limits import MAX_SIMULATED_VALUES, check_limit
from brinar._typing import Floats, Ints, Seed, TableLike
from brinar._warn import warn
from brinar.chain.given_means import log_probabilities_at
from brinar.data.placing import Rows
from brinar.errors import LimitError, ParameterError, UnsupportedError
from brinar.laws.thinnings import Thinning
from brinar.terms.base import Term
from brinar.terms.common import COMMON_STATE
from brinar.terms.feedback import Feedback
from brinar.terms.level.term import LEVELS, WEIGHTS
from brinar.terms.outside import Outside
from brinar.terms.registry import offsets_given
from brinar.terms.specification import Specification


class Draws(NamedTuple):
    """Parameters that differ from path to path, in rows, and the state of any level that goes with each."""

    params: Floats
    state: dict[str, Floats]


def warn_of_held_level(what: str) -> None:
    warn(f"for {what}, the level is held at its last value, although it moves in this fit's forecasts")


class Dynamics:
    """Parameters outside the domain raise a ParameterError. `thinnings` has the law of each regime.

    `auto` gives a level even to a steady series. Its `last_levels` then stand in wherever a caller gives none.
    """

    def __init__(
        self, spec: Specification, params: Floats, names: tuple[str, ...], last_levels: Floats | None = None
    ) -> None:
        self.spec, self.names, self.l, self.last_levels = spec, names, spec.l_of(params), last_levels
        self.params = params[:-1] if spec.l_range else params
        self.thinnings = [spec.thinning.build(params[block], self.l) for block in spec.coefficient_sets]
        self.thinning = self.thinnings[0]
        self.innovation = spec.innovation.build(params[spec.mu], params[spec.dependence])
        if (infinite := ~np.isfinite(params)).any():
            raise ParameterError(f"{spec.names[infinite.argmax()]} must be finite")
        self.level = spec.level.at(params) if spec.level else None
        if self.level:
            self.level.check()

    @property
    def zeros(self) -> Ints:
        return np.zeros(len(self.names), dtype=np.int64)

    def arguments(self, outside: Outside) -> dict[str, Any]:
        """The keywords of the same `Process`."""
        arguments = {"thinning": self.thinning, "innovation": self.innovation, "names": self.names}
        for term, block in self.spec.blocks.items():
            arguments |= term.process_arguments(self.params[block], self.thinnings, outside)
        return arguments | ({"gamma": self.params[self.spec.gammas]} if self.spec.regressors else {})

    def under(self, given: Mapping[str, TableLike | None], rows: int) -> tuple["Dynamics", Outside]:
        """A process's dynamics with any offsets that a call gives it, and the outside values of so many rows."""
        spec = self.spec
        if added := [term for term in offsets_given(given, self.names) if term.value not in spec.values]:
            spec = spec.changed(terms=(*spec.terms, *added))
        dynamics = Dynamics(spec, self.params, self.names, self.last_levels) if added else self
        return dynamics, spec.read_outside(given, Rows(rows))

    def of_series(self, j: int) -> "Dynamics":
        """One of independent series."""
        params = np.append(self.params, self.l or 0)[self.spec.own_positions[j]]
        return Dynamics(self.spec.of_series(j), params, (self.names[j],))

    def with_level_held(self, levels: Floats, *, in_usual_period: bool = False) -> "Dynamics":
        """With no level, but its share in mu. A usual period also has no pattern and no common level."""
        spec, params = self.spec, self.params.copy()
        assert spec.level and self.level
        params[spec.mu] += self.level.delta * levels
        dropped = (spec.level.term, spec.pattern, spec.common) if in_usual_period else (spec.level.term,)
        held = spec.changed(terms=tuple(term for term in spec.terms if term not in dropped), l=self.l)
        return Dynamics(held, np.delete(params, spec.blocks[spec.level.term]), self.names)

    def settled(self, what: str) -> "Dynamics":
        """For what has no closed form with any term. It drops those that `auto` added, if there are no others."""
        if self.last_levels is None:
            return self
        if (held := self.with_level_held(self.last_levels, in_usual_period=True)).spec.terms:
            return self
        warn_of_held_level(what)
        return held

    def require_constant(self, what: str, advice: str = "use simulate or forecast") -> None:
        if self.spec.terms:
            terms = " and ".join(term.words for term in self.spec.terms)
            raise UnsupportedError(f"{what} has no closed form with {terms}; {advice}")

    def _scales(self, terms: Iterable[Term], last: Ints, outside: Outside) -> Floats:
        logs = sum(term.log_scales(self.params[self.spec.blocks[term]], last, outside) for term in terms)
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(logs))

    def outside_scales(self, outside: Outside) -> Floats:
        """What multiplies the own innovation means whatever the counts."""
        return self._scales(self.spec.outside_scalers, self.zeros, outside)

    def scaled_means(self, last: Ints, outside: Outside) -> Floats:
        """Each series' own innovation mean, but for any level. It broadcasts against `last`."""
        own = self.innovation.own
        if not self.spec.means_vary:
            return own
        with np.errstate(over="ignore"):
            return own * np.where(own > 0, self._scales(self.spec.terms, last, outside), 0)

    def own_means(self, last: Ints, outside: Outside) -> Floats:
        own = self.scaled_means(last, outside)
        if not self.level:
            return own
        with np.errstate(over="ignore"):
            return own + self.level.added(outside[LEVELS], self.outside_scales(outside))

    def first_weights(self, outside: Outside) -> Floats:
        """A weighted level's b before the first of these steps."""
        return np.asarray(
            outside[WEIGHTS][0] if WEIGHTS in outside else self.outside_scales(outside.rows(0)) + self.zeros
        )

    def innovation_means(self, last: Ints, outside: Outside) -> Floats:
        return self.innovation.means(self.own_means(last, outside))

    def thinning_at(self, outside: Outside) -> Thinning:
        """One period's, if the counts do not choose it."""
        return self.thinnings[int(self.spec.is_high(self.zeros, outside))]

    def contraction(self, thinning: Thinning) -> Floats:
        """Each series' rate of forgetting its start, under one of its thinnings."""
        rates = thinning.contraction()
        return self.level.contraction(thinning.alpha, rates) if self.level else rates

    def stationarity_condition(self, thinning: Thinning, j: int) -> str:
        if self.level and self.level.delta[j] > 0:
            return self.level.stationarity_condition(thinning.alpha, j)
        return thinning.stationarity_condition(j)

    def log_probabilities(self, last: Ints, following: Ints, outside: Outside) -> Floats:
        if self.level:
            # The kernel would work out the levels from a history, and these transitions have none.
            high, own = self.spec.is_high(last, outside), self.own_means(last, outside)
            return log_probabilities_at(self.thinnings, self.innovation, high, own, last, following)
        terms = self.spec.for_core(last, outside)
        kernel = Likelihood(last, following, self.thinning.name, self.innovation.name, self.l, terms)
        return np.minimum(kernel.loglikeobs(self.params), 0)

    def check_sample(self, rows: int, paths: int) -> None:
        check_limit(rows * paths * len(self.names), MAX_SIMULATED_VALUES, "the number of counts to simulate")

    def sample(
        self, rows: int, paths: int, start: Ints, outside: Outside, rng: Seed, draws: Draws | None = None, **how: Any
    ) -> Ints:
        """Counts of shape (paths, rows, series) after `start`. `how` has further keywords of `sample_paths`."""
        counts: Ints = self._run(rows, paths, start, outside, rng, draws, **how)
        return counts

    def forecast_paths(
        self, rows: int, paths: int, start: Ints, outside: Outside, rng: Seed, draws: Draws | None
    ) -> Paths:
        """A forecast keeps the paths that explode, and reads one step of all paths at a time."""
        made: Paths = self._run(rows, paths, start, outside, rng, draws, saturate=True, by_path=False, record=True)
        return made

    def _run(
        self, rows: int, paths: int, start: Ints, outside: Outside, rng: Seed, draws: Draws | None, **how: Any
    ) -> Any:
        self.check_sample(rows, paths)
        outside, params = outside.rows(slice(rows)), self.params
        l: float | Floats | None = self.l
        if self.level:
            outside[WEIGHTS] = self.first_weights(outside)[None]
            if LEVELS not in outside:
                outside[LEVELS] = (start / self.outside_scales(outside.rows(0)))[None]
        if draws:
            turns = np.arange(paths) % len(draws.params)
            outside.update({key: each[None, turns] for key, each in draws.state.items()})
            params, l = draws.params[turns, : len(params)], draws.params[turns, -1] if self.spec.l_range else l
        if self.spec.common and COMMON_STATE in outside:
            others = self.spec.offset_beside_common(outside)
            how["common"] = self.spec.common.for_simulation(outside[COMMON_STATE][0], others)
        bits, terms = generator(rng).bit_generator, self.spec.for_core(None, outside)
        try:
            return sample_paths(
                bits, self.thinning.name, self.innovation.name, l, params, start, paths, rows, terms=terms, **how
            )
        except OverflowError as error:
            where = f"at row {error.args[0]}" if error.args[0] >= 0 else "before its first row"
            advice = '; feedback="log1p" is more stable' if Feedback("identity") in self.spec.terms else ""
            raise LimitError(f"the simulated series exploded {where}, passing 9e15{advice}") from None
