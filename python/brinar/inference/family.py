"""A family of processes: its parameters' names and order, and the process that a vector of them stands for."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from brinar._checks import one_of
from brinar._limits import MAX_PARAMETERS, check_limit
from brinar._typing import Floats
from brinar.chain.dynamics import FEEDBACKS
from brinar.chain.process import Process
from brinar.errors import ParameterError
from brinar.laws.innovations import INNOVATIONS
from brinar.laws.thinnings import THINNINGS, checked_l
from brinar.terms.threshold import Threshold

L_RANGE = (2, 10_000)


class Family:
    """`l` is a number, the range to estimate it in, or None if the thinning has none."""

    def __init__(
        self,
        thinning: str,
        innovation: str,
        series: int,
        l: float | tuple[float, float] | None,
        regimes: int,
        feedback: str | None,
        covariates: int,
    ) -> None:
        self.thinning, self.innovation = THINNINGS[thinning], INNOVATIONS[innovation]
        if series < self.innovation._fewest_series:
            raise ParameterError(f'the {innovation} innovation needs at least two series; for one, use "poisson"')
        self.series, self.regimes, self.feedback, self.covariates = series, regimes, feedback, covariates
        self.l = None if isinstance(l, tuple) else l
        self.l_range = l if isinstance(l, tuple) else None
        fed_back = series if feedback else 0
        check_limit(series * (3 + fed_back + covariates), MAX_PARAMETERS, "the number of parameters")
        numbers, symbol = range(1, series + 1), self.thinning.fields[0]
        self.names: list[str] = []
        self.low = self._add([f"{symbol}{j}" for j in numbers])
        self.mu = self._add([f"mu{j}" for j in numbers])
        self.dependence = self._add(self.innovation._dependence_names(series))
        self.high = self._add([f"{symbol}{j}_high" for j in numbers] * (regimes - 1))
        self.zeta = self._add([f"zeta{j}_{i + 1}" for j in numbers for i in range(fed_back)])
        self.gamma = self._add([f"gamma{j}_{c + 1}" for j in numbers for c in range(covariates)])
        self._add(["l"] * (self.l_range is not None))
        self.coefficients = np.r_[self.low, self.high].astype(int)
        # A row for each series: its zetas, then its gammas.
        self.effects = np.hstack([np.r_[part].astype(int).reshape(series, -1) for part in (self.zeta, self.gamma)])

    def _add(self, names: list[str]) -> slice:
        self.names += names
        return slice(len(self.names) - len(names), len(self.names))

    @property
    def label(self) -> str:
        return f"{self.thinning.name} + {self.innovation.name}"

    def l_of(self, params: Floats) -> float | None:
        return float(params[-1]) if self.l_range else self.l

    def process(self, params: Floats, threshold: Threshold | None, names: Sequence[str]) -> Process:
        l = self.l_of(params)
        return Process(
            self.thinning._build(params[self.low], l),
            self.innovation._build(params[self.mu], params[self.dependence]),
            self.thinning._build(params[self.high], l) if self.regimes == 2 else None,
            threshold=threshold,
            feedback=self.feedback,
            zeta=params[self.zeta].reshape(self.series, -1) if self.feedback else None,
            gamma=params[self.gamma].reshape(self.series, -1) if self.covariates else None,
            names=names,
        )


_shared_family = lru_cache(maxsize=64)(Family)


def family_of(
    thinning: str, innovation: str, series: int, l: Any, regimes: int, feedback: str | None, covariates: int
) -> Family:
    """The family with these options, once they are checked. Families are never changed, so models share them."""
    one_of(thinning, THINNINGS, "thinning")
    one_of(innovation, INNOVATIONS, "innovation")
    one_of(feedback, FEEDBACKS, "feedback")
    if not THINNINGS[thinning]._has_l:
        l = None
    elif isinstance(l, tuple | list | np.ndarray) and np.shape(l) == (2,):
        l = checked_l(l[0]), checked_l(l[1])
        if not l[0] < l[1]:
            raise ParameterError(f"the range of l must go from low to high, not {l}; a single number fixes l")
    else:
        l = checked_l(l)
    return _shared_family(thinning, innovation, series, l, regimes, feedback, covariates)
