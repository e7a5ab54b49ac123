"""A specification with parameters, and the laws that it gives to each period. A `Process` holds one."""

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
from brinar.terms.base import Outside
from brinar.terms.feedback import Feedback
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

    def scales(self, last: Ints, outside: Outside) -> Floats | float:
        """What the terms multiply the innovation means by."""
        if not self.spec.effects.size:
            return 1.0
        logs: Floats | float = 0.0
        for term, block in self.spec.blocks.items():
            if (regressors := term.regressors(last, outside)) is not None:
                logs = logs + regressors @ self.params[block].reshape(len(self.names), -1).T
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(logs))

    def laws_at(self, outside: Outside) -> tuple[Thinning, Floats | float]:
        """One period's thinning and scales, as far as they do not depend on the counts."""
        nothing = np.zeros(len(self.names), dtype=np.int64)
        return self.thinnings[int(self.is_high(nothing, outside))], self.scales(nothing, outside)

    def log_probabilities(self, last: Ints, following: Ints, outside: Outside) -> Floats:
        terms = self.spec.for_core(last, outside)
        kernel = Likelihood(last, following, self.thinning.name, self.innovation.name, self.l, terms)
        return np.minimum(kernel.loglikeobs(self.params), 0)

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
        """Counts of shape (paths, rows, series) after `start`, or after a burn-in, whose length may be known."""
        check_limit(rows * paths * len(self.names), MAX_SIMULATED_VALUES, "the number of counts to simulate")
        if discarded is None:
            discarded = burn_in(self, outside) if start is None else 0
        start = np.zeros(len(self.names), dtype=np.int64) if start is None else start
        laws = self.thinning.name, self.innovation.name, self.l, self.params
        bits, terms = generator(rng).bit_generator, self.spec.for_core(None, outside.rows(slice(rows)))
        try:
            return sample_paths(bits, *laws, start, paths, rows, discarded, terms, saturate=saturate)
        except OverflowError as error:
            where = f"at row {error.args[0]}" if error.args[0] >= 0 else "before its first row"
            advice = '; feedback="log1p" is more stable' if Feedback("identity") in self.spec.terms else ""
            raise LimitError(f"the simulated series exploded {where}, passing 9e15{advice}") from None
