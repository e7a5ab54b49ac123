"""A specification with parameters, and the laws that it gives to each period. A `Process` holds one."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from brcore.chain.simulate import sample_paths
from brcore.likelihood.kernel import Likelihood
from brinar._checks import generator
from brinar._limits import MAX_SIMULATED_VALUES, check_limit
from brinar._typing import Bools, Floats, Ints, Seed
from brinar.chain.burn_in import burn_in, require_contraction
from brinar.errors import LimitError, ParameterError, UnsupportedError
from brinar.laws.thinnings import Thinning
from brinar.terms.base import Outside, Term
from brinar.terms.feedback import Feedback
from brinar.terms.level import LEVELS, Level
from brinar.terms.specification import Specification


class Dynamics:
    """Parameters outside the domain raise a ParameterError. `thinnings` has the law of each regime."""

    def __init__(self, spec: Specification, params: Floats, names: tuple[str, ...]) -> None:
        self.spec, self.names, self.l = spec, names, spec.l_of(params)
        self.params = params[:-1] if spec.l_range else params
        self.thinnings = [spec.thinning.build(params[block], self.l) for block in spec.regimes]
        self.thinning = self.thinnings[0]
        self.innovation = spec.innovation.build(params[spec.mu], params[spec.dependence])
        if (infinite := ~np.isfinite(params)).any():
            raise ParameterError(f"{spec.names[infinite.argmax()]} must be finite")
        for term, block in spec.blocks.items():
            term.check(params[block])

    @property
    def _zeros(self) -> Ints:
        return np.zeros(len(self.names), dtype=np.int64)

    def arguments(self, outside: Outside) -> dict[str, Any]:
        """The keywords of the same `Process`."""
        arguments = {"thinning": self.thinning, "innovation": self.innovation, "names": self.names}
        for term, block in self.spec.blocks.items():
            arguments |= term.process_arguments(self.params[block], self.thinnings, outside)
        return arguments

    def require_constant(self, what: str, advice: str = "use simulate or forecast") -> None:
        if self.spec.terms:
            terms = " and ".join(term.words for term in self.spec.terms)
            raise UnsupportedError(f"{what} has no closed form with {terms}; {advice}")

    def require_stationary(self, what: str) -> None:
        self.require_constant(what)
        require_contraction(self, Outside())

    def is_high(self, last: Ints, outside: Outside) -> Bools:
        """Whether the second thinning applies. It broadcasts against the leading axes of `last`."""
        return np.asarray(sum(term.is_high(last, outside) for term in self.spec.terms), dtype=bool)

    def _scales(self, terms: Iterable[Term], last: Ints, outside: Outside) -> Floats:
        logs = sum(term.log_scales(self.params[self.spec.blocks[term]], last, outside) for term in terms)
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(logs))

    def outside_scales(self, outside: Outside) -> Floats:
        """What multiplies the own innovation means whatever the counts."""
        return self._scales((term for term in self.spec.terms if term.acts_from_outside), self._zeros, outside)

    def own_means(self, last: Ints, outside: Outside) -> Floats:
        """Each series' own innovation mean under the terms. It broadcasts against `last`."""
        own = self.innovation.own
        if not self.spec.means_vary:
            return own
        with np.errstate(over="ignore"):
            own = own * np.where(own > 0, self._scales(self.spec.terms, last, outside), 0)
            for term, block in self.spec.blocks.items():
                if term.adds_to_means:
                    own = own + term.added(self.params[block], self.outside_scales(outside), outside)
        return np.asarray(own)

    def innovation_means(self, last: Ints, outside: Outside) -> Floats:
        return self.innovation.means(self.own_means(last, outside))

    def laws_at(self, outside: Outside) -> tuple[Thinning, Floats]:
        """One period's thinning and own means, as far as they do not depend on the counts."""
        return self.thinnings[int(self.is_high(self._zeros, outside))], self.own_means(self._zeros, outside)

    def contraction(self, thinning: Thinning) -> Floats:
        """Each series' rate of forgetting its start, under one of its thinnings."""
        rates = thinning.contraction()
        for term, block in self.spec.blocks.items():
            rates = term.contraction(self.params[block], thinning, rates)
        return rates

    def stationarity_condition(self, thinning: Thinning, j: int) -> str:
        said = (
            term.stationarity_condition(self.params[block], thinning, j) for term, block in self.spec.blocks.items()
        )
        return next(filter(None, said), thinning.stationarity_condition(j))

    def log_probabilities(self, last: Ints, following: Ints, outside: Outside) -> Floats:
        if any(term.adds_to_means for term in self.spec.terms):
            return self._log_probabilities_at(self.own_means(last, outside), last, following, outside)
        terms = self.spec.for_core(last, outside)
        kernel = Likelihood(last, following, self.thinning.name, self.innovation.name, self.l, terms)
        return np.minimum(kernel.loglikeobs(self.params), 0)

    def _log_probabilities_at(self, own: Floats, last: Ints, following: Ints, outside: Outside) -> Floats:
        """The own means enter as an exposure on means of 1, or as means of 0."""
        laws, out = (self.thinning.name, self.innovation.name, self.l), np.empty(len(last))
        low, *others = (law.coefficients for law in self.thinnings)
        high = np.broadcast_to(self.is_high(last, outside), len(last))
        for positive in np.unique(own > 0, axis=0):
            rows = ((own > 0) == positive).all(axis=1)
            terms = {"regimes": high[rows]} if others else {}
            terms["exposure"] = np.where(positive, np.minimum(own[rows], np.finfo(float).max), 1)
            params = np.concatenate([low, self.innovation.means(1.0 * positive), self.innovation.dependence, *others])
            out[rows] = Likelihood(last[rows], following[rows], *laws, terms).loglikeobs(params)
        return np.minimum(out, 0)

    def sample(
        self,
        rows: int,
        paths: int,
        start: Ints | None,
        outside: Outside,
        rng: Seed,
        *,
        saturate: bool = False,
        discarded: int | None = None,
    ) -> Ints:
        """Counts of shape (paths, rows, series) after `start`, or after a burn-in, whose length may be known.

        `saturate` is for a forecast, which keeps the paths that explode, and reads one step of all paths at a time.
        """
        check_limit(rows * paths * len(self.names), MAX_SIMULATED_VALUES, "the number of counts to simulate")
        if discarded is None:
            discarded = burn_in(self, outside) if start is None else 0
        start = self._zeros if start is None else start
        if self.spec.find(Level) and LEVELS not in outside:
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
