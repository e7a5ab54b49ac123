"""A thinning, an innovation and some terms, and the order of their parameters. Nothing else decides that order."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, TypeAlias, TypeVar

import numpy as np

from brinar._checks import one_of
from brinar._limits import MAX_SERIES
from brinar._typing import Bools, Floats, Ints, TableLike
from brinar.data.placing import Rows
from brinar.errors import DataError, ParameterError
from brinar.laws.innovations import INNOVATIONS, Innovation
from brinar.laws.thinnings import THINNINGS, Thinning, checked_l
from brinar.terms.base import Route, Term
from brinar.terms.common import Common
from brinar.terms.covariates import Covariates
from brinar.terms.effects import Effects, Regressors
from brinar.terms.level.growth import Growth, seasonal_growth
from brinar.terms.level.search import LevelParameters
from brinar.terms.level.term import Level
from brinar.terms.offsets import Offset
from brinar.terms.outside import Outside
from brinar.terms.pattern import Pattern
from brinar.terms.registry import check_keywords, outside_values
from brinar.terms.threshold import CountRegimes, Regimes

AnyTerm = TypeVar("AnyTerm", bound=Term)

# How brcore takes several terms of one kind.
_JOINS: dict[str, Callable[[list[Floats]], Any]] = {Regressors.key: np.hstack, Offset.key: math.prod}
L_RANGE = (2, 10_000)
Tail: TypeAlias = float | tuple[float, float] | None


class Specification:
    """The parameters are the coefficients, the means, the dependence, each term's block, and l if it is estimated.

    `l` is a number, the range to estimate it in, or None if the thinning has none. `blocks` has the positions of each
    term's parameters, and `values` the term that reads each kind of outside value.
    """

    def __init__(self, thinning: str, innovation: str, series: int, l: Tail, terms: tuple[Term, ...]) -> None:
        self.thinning, self.innovation = THINNINGS[thinning], INNOVATIONS[innovation]
        if series < self.innovation.fewest_series:
            raise ParameterError(f'the {innovation} innovation needs at least two series; for one, use "poisson"')
        self.label, self.series, self.terms = f"{thinning} + {innovation}", series, terms
        self.l = None if isinstance(l, tuple) else l
        self.l_range = l if isinstance(l, tuple) else None
        self.values = {term.value: term for term in terms if term.value}
        self.route = max((term.route(series) for term in terms), default=Route.EACH_SERIES)
        self.is_linear = all(term.is_linear for term in terms)
        self.means_vary = any(term.moves_means for term in terms)
        self._groups = {term.key: [other for other in terms if other.key == term.key] for term in terms}
        self._lay_out()
        self._sort_terms()

    def _lay_out(self) -> None:
        symbol, series = self.thinning.fields[0], self.series
        self.names: list[str] = []
        self.low = self._add([f"{symbol}{j + 1}" for j in range(series)])
        self.mu = self._add([f"mu{j + 1}" for j in range(series)])
        self.dependence = self._add(self.innovation.dependence_names(series))
        self.blocks: dict[Term, Ints] = {}
        for group in self._groups.values():
            # To brcore, terms of one kind are one term, which has a row of parameters for each series.
            own = [np.reshape(term.parameter_names(symbol, series), (series, -1)) for term in group]
            whole = self._add(np.hstack(own).ravel().tolist())
            rows = np.arange(whole.start, whole.stop).reshape(series, -1)
            parts = np.hsplit(rows, np.cumsum([each.shape[1] for each in own[:-1]], dtype=int))
            self.blocks |= {term: part.ravel() for term, part in zip(group, parts, strict=True)}
        if self.l_range:
            self.names.append("l")

    def _sort_terms(self) -> None:
        """By the part that they play. All other code asks these attributes, and need not know a term's class."""
        self.regimes, self.covariates = self.find(Regimes), self.find(Covariates) or Covariates()
        self.counts_choose_regime = isinstance(self.regimes, CountRegimes)
        self.largest_alpha = self.thinning.largest_alpha if self.regimes else 1.0
        self.coefficient_sets = [np.arange(self.series), *([self.blocks[self.regimes]] if self.regimes else [])]
        self.coefficients = np.concatenate(self.coefficient_sets)
        self.effect_terms = [term for term in self.terms if isinstance(term, Effects)]
        self.regressors = [term for term in self.terms if isinstance(term, Regressors)]
        self.offsets = [term for term in self.terms if isinstance(term, Offset)]
        # These scale the means whatever the counts, and so any level too.
        self.outside_scalers: list[Regressors | Offset] = [*self.regressors, *self.offsets]
        self.effects, self.gammas = self._by_series(self.effect_terms), self._by_series(self.regressors)
        self.pattern, self.common = self.find(Pattern), self.find(Common)
        level = self.find(Level)
        self.level = LevelParameters(level, *self.blocks[level].reshape(2, -1)) if level else None

    def _by_series(self, terms: Sequence[Term]) -> Ints:
        """The positions of these terms' parameters, in a row for each series."""
        blocks = [np.empty(0, dtype=np.int64), *(self.blocks[term] for term in terms)]
        return np.hstack([block.reshape(self.series, -1) for block in blocks])

    def _add(self, names: list[str]) -> slice:
        self.names += names
        return slice(len(self.names) - len(names), len(self.names))

    def vector(self, thinning: Thinning, innovation: Innovation, blocks: Mapping[Term, Floats]) -> Floats:
        """The parameters of these laws and terms, with l fixed."""
        own = [blocks[term].ravel() for term in self.terms]
        return np.concatenate([thinning.coefficients, innovation.mu, innovation.dependence, *own])

    def l_of(self, params: Floats) -> float | None:
        return float(params[-1]) if self.l_range else self.l

    def alphas(self, params: Floats) -> Floats:
        """Those of the low regime, for one vector of parameters or for rows of them."""
        return params[..., self.low] / (params[..., -1:] if self.l_range else self.l or 1)

    def upper_bounds(self) -> Floats:
        """How far a likelihood fit searches in the terms' parameters."""
        upper = np.full(len(self.names), np.inf)
        if self.level:
            self.level.set_largest(upper)
        return upper

    def idle(self, params: Floats) -> set[int]:
        """The positions of the parameters that have no effect at these values."""
        return set(self.level.idle(params)) if self.level else set()

    def count_free(self, fixed: Mapping[int, float]) -> int:
        """How many parameters are estimated beside these. One that they leave without effect is not."""
        if not fixed:
            return len(self.names)
        held = np.full(len(self.names), np.nan)
        held[list(fixed)] = list(fixed.values())
        return len(self.names) - len(fixed.keys() | self.idle(held))

    def growth(self, params: Floats) -> Growth:
        """What a level does to a seasonal series over its longest season, with any threshold in its low regime."""
        covariates = self.covariates
        if not (self.level and covariates.seasons):
            return Growth(np.zeros(self.series), 1)
        gamma = params[self._by_series([covariates])[:, covariates.seasonal_columns]]
        return seasonal_growth(self.level.at(params), self.alphas(params), covariates.cycle() @ gamma.T)

    @property
    def covariate_names(self) -> list[str]:
        return [cause for term in self.regressors for cause in term.causes()]

    @property
    def cycles(self) -> list[float]:
        """The lengths of the seasons that the terms follow, or were free to."""
        return [*(season.period for season in self.covariates.seasons), *(self.pattern.cycles if self.pattern else ())]

    @cached_property
    def own_positions(self) -> Ints:
        """For independent series, a row with the positions of each one's parameters, and of l."""
        positions = np.arange(len(self.names))
        blocks = [positions[self.mu], positions[self.dependence], *self.coefficient_sets]
        blocks += [*self.gammas.T, *((self.level.deltas, self.level.rhos) if self.level else ())]
        blocks += [np.full(self.series, positions[-1])] if self.l_range else []
        return np.sort(np.column_stack([block for block in blocks if len(block)]), axis=1)

    def of_series(self, j: int) -> "Specification":
        """That of one independent series alone."""
        terms = tuple(term.of_series([j]) for term in self.terms)
        return Specification(self.thinning.name, self.innovation.name, 1, self.l_range or self.l, terms)

    def find(self, kind: type[AnyTerm]) -> AnyTerm | None:
        return next((term for term in self.terms if isinstance(term, kind)), None)

    def changed(self, *, terms: tuple[Term, ...] | None = None, l: Tail = None) -> "Specification":
        laws = self.thinning.name, self.innovation.name
        return _made(*laws, self.series, l or self.l_range or self.l, self.terms if terms is None else terms)

    def fitted_on(self, rows: int | None) -> "Specification":
        """For estimates that come from only the first rows of the data, or with None from all."""
        if not self.level:
            return self
        level = self.level.term
        return self.changed(terms=tuple(replace(level, window=rows) if term == level else term for term in self.terms))

    def is_high(self, last: Ints, outside: Outside) -> Bools:
        """Whether the second thinning applies. It broadcasts against the leading axes of `last`."""
        return np.asarray(self.regimes.is_high(last, outside) if self.regimes else False)

    def _joined(self, key: str, last: Ints | None, outside: Outside) -> Any:
        parts = [term.for_core(last, outside) for term in self._groups[key]]
        return _JOINS[key](parts) if len(parts) > 1 else parts[0]

    def design(self, outside: Outside) -> Floats:
        """The regressors that `gammas` multiply. There must be some."""
        return np.asarray(self._joined(Regressors.key, None, outside))

    def offset(self, outside: Outside) -> Floats:
        """The product of the offsets. There must be some."""
        return np.asarray(self._joined(Offset.key, None, outside))

    def offset_beside_common(self, outside: Outside) -> Floats:
        """There must be a common level."""
        factors = [term.for_core(None, outside) for term in self.offsets if term is not self.common]
        return math.prod(factors, start=np.ones(outside[Common.value.keyword].shape))

    def for_core(self, last: Ints | None, outside: Outside, **ready: object) -> dict[str, object]:
        """The terms as brcore takes them, in the order of their parameters. Some may be `ready` as they are."""
        return {key: ready[key] if key in ready else self._joined(key, last, outside) for key in self._groups}

    def read_outside(self, given: Mapping[str, TableLike | None], rows: Rows) -> Outside:
        """The outside values of these rows, from the arguments that the user has `given`."""
        check_keywords(given, outside_values())
        needed = [value.keyword for value, term in self.values.items() if term.columns]
        for keyword in sorted(outside_values()):
            if given.get(keyword) is None and keyword in needed:
                raise DataError(f"this model needs {keyword}, with a row for each of the {rows.given} new periods")
            if given.get(keyword) is not None and keyword not in needed:
                raise ParameterError(f"{keyword} was given, but this model does not use it")
        return self.read_all(given, rows)

    def read_all(self, given: Mapping[str, TableLike | None], rows: Rows) -> Outside:
        return Outside(
            {value.keyword: term.read(given.get(value.keyword), rows) for value, term in self.values.items()}
        )


# Specifications never change, so models share them.
_shared = lru_cache(maxsize=128)(Specification)


def _made(thinning: str, innovation: str, series: int, l: Tail, terms: tuple[Term, ...]) -> Specification:
    """Those of very many series are too large to keep."""
    return (_shared if series <= MAX_SERIES else Specification)(thinning, innovation, series, l, terms)


def specify(thinning: str, innovation: str, series: int, l: object, terms: tuple[Term, ...] = ()) -> Specification:
    """The specification with these options, once they are checked."""
    one_of(thinning, THINNINGS, "thinning")
    one_of(innovation, INNOVATIONS, "innovation")
    if not THINNINGS[thinning].has_l:
        return _made(thinning, innovation, series, None, terms)
    if not (isinstance(l, tuple | list | np.ndarray) and np.shape(l) == (2,)):
        return _made(thinning, innovation, series, checked_l(l), terms)
    low, high = map(checked_l, l)
    if not low < high:
        raise ParameterError(f"the range of l must go from low to high, not {low, high}; a single number fixes l")
    return _made(thinning, innovation, series, (low, high), terms)
