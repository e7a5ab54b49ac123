"""A thinning, an innovation and some terms, and the order of their parameters. Nothing else decides that order."""

from collections.abc import Mapping
from functools import lru_cache
from typing import TypeAlias, TypeVar

import numpy as np

from brinar._checks import default_names, one_of
from brinar._typing import Floats, Ints, TableLike
from brinar.data.placing import Rows
from brinar.errors import DataError, ParameterError
from brinar.laws.innovations import INNOVATIONS, Innovation
from brinar.laws.thinnings import THINNINGS, Thinning, checked_l
from brinar.terms.base import Outside, Route, Term

AnyTerm = TypeVar("AnyTerm", bound=Term)

L_RANGE = (2, 10_000)
Tail: TypeAlias = float | tuple[float, float] | None


class Specification:
    """The parameters are the coefficients, the means, the dependence, each term's block, and l if it is estimated.

    `l` is a number, the range to estimate it in, or None if the thinning has none.
    """

    def __init__(self, thinning: str, innovation: str, series: int, l: Tail, terms: tuple[Term, ...]) -> None:
        self.thinning, self.innovation = THINNINGS[thinning], INNOVATIONS[innovation]
        if series < self.innovation.fewest_series:
            raise ParameterError(f'the {innovation} innovation needs at least two series; for one, use "poisson"')
        self.label, self.series, self.terms = f"{thinning} + {innovation}", series, terms
        self.l = None if isinstance(l, tuple) else l
        self.l_range = l if isinstance(l, tuple) else None
        self.route = max((term.route(series) for term in terms), default=Route.EACH_SERIES)
        self.counts_choose_regime = any(term.counts_choose_regime for term in terms)
        self.is_linear = all(term.is_linear for term in terms)
        self.means_vary = any(term.moves_means for term in terms)
        self.largest_alpha = max((term.largest_alpha(self.thinning) for term in terms), default=1.0)
        symbol = self.thinning.fields[0]
        self.names: list[str] = []
        self.low = self._add([f"{symbol}{j + 1}" for j in range(series)])
        self.mu = self._add([f"mu{j + 1}" for j in range(series)])
        self.dependence = self._add(self.innovation.dependence_names(series))
        self.blocks = {term: self._add(term.parameter_names(symbol, series)) for term in terms}
        if self.l_range:
            self.names.append("l")
        positions = np.arange(len(self.names))
        self.regimes = [self.low, *(self.blocks[term] for term in terms if term.holds_coefficients)]
        self.coefficients = np.concatenate([positions[block] for block in self.regimes])
        # A row for each series and a column for each regressor.
        effects = [self.blocks[term] for term in terms if term.causes(default_names(series))]
        self.effects = np.hstack([positions[block].reshape(series, -1) for block in (slice(0), *effects)])

    def _add(self, names: list[str]) -> slice:
        self.names += names
        return slice(len(self.names) - len(names), len(self.names))

    def vector(self, thinning: Thinning, innovation: Innovation, blocks: Mapping[Term, Floats]) -> Floats:
        """The parameters of these laws and terms, with l fixed."""
        own = [blocks[term].ravel() for term in self.terms]
        return np.concatenate([thinning.coefficients, innovation.mu, innovation.dependence, *own])

    def l_of(self, params: Floats) -> float | None:
        return float(params[-1]) if self.l_range else self.l

    def idle(self, params: Floats) -> set[int]:
        """The positions of the parameters that have no effect at these values."""
        return {block.start + i for term, block in self.blocks.items() for i in term.idle(params[block])}

    def find(self, kind: type[AnyTerm]) -> AnyTerm | None:
        """For the code that exists for one kind of term alone, such as the search for a threshold."""
        return next((term for term in self.terms if isinstance(term, kind)), None)

    def changed(self, *, terms: tuple[Term, ...] | None = None, l: Tail = None) -> "Specification":
        laws = self.thinning.name, self.innovation.name
        return _shared(*laws, self.series, l or self.l_range or self.l, self.terms if terms is None else terms)

    def for_core(self, last: Ints | None, outside: Outside) -> dict[str, object]:
        """The terms as brcore takes them, in the order of their parameters."""
        return {term.key: term.for_core(last, outside) for term in self.terms}

    def read_outside(self, given: Mapping[str, TableLike | None], rows: Rows) -> Outside:
        """The outside values of these rows, from the arguments that the user has `given`."""
        needed = [term.argument for term in self.terms if term.columns]
        for argument, values in given.items():
            if values is None and argument in needed:
                raise DataError(f"this model needs {argument}, with a row for each of the {rows.given} new periods")
            if values is not None and argument not in needed:
                raise ParameterError(f"{argument} was given, but this model does not use it")
        terms = [term for term in self.terms if term.argument]
        return Outside({term.argument: term.read(given.get(term.argument), rows) for term in terms})


# Specifications never change, so models share them.
_shared = lru_cache(maxsize=128)(Specification)


def specify(thinning: str, innovation: str, series: int, l: object, terms: tuple[Term, ...] = ()) -> Specification:
    """The specification with these options, once they are checked."""
    one_of(thinning, THINNINGS, "thinning")
    one_of(innovation, INNOVATIONS, "innovation")
    if not THINNINGS[thinning].has_l:
        return _shared(thinning, innovation, series, None, terms)
    if not (isinstance(l, tuple | list | np.ndarray) and np.shape(l) == (2,)):
        return _shared(thinning, innovation, series, checked_l(l), terms)
    low, high = map(checked_l, l)
    if not low < high:
        raise ParameterError(f"the range of l must go from low to high, not {low, high}; a single number fixes l")
    return _shared(thinning, innovation, series, (low, high), terms)
