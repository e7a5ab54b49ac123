"""A specification with parameters, and the laws that it gives to each period. A `Process` holds one."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from brcore.chain.simulate import sample_paths
from brcore.likelihood.kernel import Likelihood
from brinar._checks import generator
from brinar._limits import MAX_SIMULATED_VALUES, check_limit
from brinar._typing import Floats, Ints, Seed, TableLike
from brinar.chain.given_means import log_probabilities_at
from brinar.data.placing import Rows
from brinar.errors import LimitError, ParameterError, UnsupportedError
from brinar.laws.thinnings import Thinning
from brinar.terms.base import Term
from brinar.terms.feedback import Feedback
from brinar.terms.level.term import LEVELS
from brinar.terms.outside import Outside
from brinar.terms.registry import offsets_given
from brinar.terms.specification import Specification


class Dynamics:
    """Parameters outside the domain raise a ParameterError. `thinnings` has the law of each regime."""

    def __init__(self, spec: Specification, params: Floats, names: tuple[str, ...]) -> None:
        self.spec, self.names, self.l = spec, names, spec.l_of(params)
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
        return Dynamics(spec, self.params, self.names) if added else self, spec.read_outside(given, Rows(rows))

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
        self,
        rows: int,
        paths: int,
        start: Ints,
        outside: Outside,
        rng: Seed,
        *,
        saturate: bool = False,
        discarded: int = 0,
    ) -> Ints:
        """Counts of shape (paths, rows, series) after `start` and so many `discarded` rows.

        `saturate` is for a forecast, which keeps the paths that explode, and reads one step of all paths at a time.
        """
        self.check_sample(rows, paths)
        if self.level and LEVELS not in outside:
            outside = Outside(outside | {LEVELS: (start / self.outside_scales(outside.rows(0)))[None]})
        laws = self.thinning.name, self.innovation.name, self.l, self.params
        bits, terms = generator(rng).bit_generator, self.spec.for_core(None, outside.rows(slice(rows)))
        try:
            return sample_paths(
                bits, *laws, start, paths, rows, discarded, terms, saturate=saturate, by_path=not saturate
            )
        except OverflowError as error:
            where = f"at row {error.args[0]}" if error.args[0] >= 0 else "before its first row"
            advice = '; feedback="log1p" is more stable' if Feedback("identity") in self.spec.terms else ""
            raise LimitError(f"the simulated series exploded {where}, passing 9e15{advice}") from None
