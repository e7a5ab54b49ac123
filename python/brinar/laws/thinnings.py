"""How a series' last count x turns into survivors.

With e = x + shift, every thinning has mean alpha * e and variance s * e^2 + (s + c) * e, where s is the variance of
the coefficient and c that of one unit's offspring.
"""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from brcore.laws.bands import SurvivorLaw
from brinar._typing import Floats
from brinar.errors import ParameterError
from brinar.laws.base import Frozen, series_values, single_value


class Thinning(Frozen):
    """The base of the thinnings."""

    name: ClassVar[str]
    fields: ClassVar[tuple[str, ...]] = ("alpha",)
    shift: ClassVar[int] = 1
    has_l: ClassVar[bool] = False
    largest_alpha: ClassVar[float] = np.inf
    # The offspring variance is alpha * (1 + sign * alpha).
    offspring_sign: ClassVar[int] = 1

    alpha: Floats

    def __init__(self, alpha: ArrayLike) -> None:
        self._set(alpha=series_values(alpha, "alpha", self.largest_alpha))

    @classmethod
    def build(cls, coefficients: Floats, l: float | None) -> Self:
        return cls(coefficients)

    @property
    def coefficients(self) -> Floats:
        return self.alpha

    @property
    def coefficient_variance(self) -> Floats:
        """The variance of each series' thinning coefficient."""
        return np.zeros_like(self.alpha)

    @property
    def tail_index(self) -> Floats:
        """For each series, the kappa in the stationary law's P(X > x) ~ x^-kappa."""
        return np.full_like(self.alpha, np.inf)

    def mean(self, x: ArrayLike) -> Floats:
        """The survivors' mean.

        Parameters
        ----------
        x : array_like
            The last counts, with the series along the last axis.

        Returns
        -------
        ndarray
            Shaped like `x`.
        """
        return np.asarray(self.alpha * (np.asarray(x, dtype=float) + self.shift))

    def var(self, x: ArrayLike) -> Floats:
        """The survivors' variance.

        Parameters
        ----------
        x : array_like
            The last counts, with the series along the last axis.

        Returns
        -------
        ndarray
            Shaped like `x`.
        """
        units = np.asarray(x, dtype=float) + self.shift
        offspring = self.alpha * (1 + self.offspring_sign * self.alpha)
        return np.asarray((self.coefficient_variance * (units + 1) + offspring) * units)

    def survivors(self, j: int) -> SurvivorLaw:
        return SurvivorLaw(self.name, self.coefficients[j], getattr(self, "l", 0.0))

    def contraction(self) -> Floats:
        """Each series' rate of forgetting its start. It is below 1 exactly when a stationary law exists."""
        return self.alpha

    def stationarity_condition(self, j: int) -> str:
        return f"alpha{j + 1} = {self.alpha[j]:.6g} is not below 1"

    def tails_after(self, power: Floats, radius: Floats) -> tuple[Floats, Floats]:
        """The survivors' tails from the last counts': moments exist below `power`, and E exp(sX) below `radius`."""
        raise NotImplementedError


class BetaNB(Thinning):
    """Fan and Wang's thinning: x + 1 geometric counts, whose mean is drawn from BetaPrime(m, l + 1) each period.

    Parameters
    ----------
    m : array_like
        For each series, at least 0.
    l : float
        Above 1. The smaller it is, the heavier the tails.

    Attributes
    ----------
    alpha : ndarray
        m / l, the mean of each series' coefficient.

    Examples
    --------
    >>> brinar.BetaNB((2, 4), l=8).alpha
    array([0.25, 0.5 ])
    """

    name = "beta-nb"
    fields = ("m", "l")
    has_l = True

    m: Floats
    l: float

    def __init__(self, m: ArrayLike, l: float) -> None:
        m, l = series_values(m, "m"), checked_l(l)
        self._set(m=m, l=l, alpha=m / l)

    @classmethod
    def build(cls, coefficients: Floats, l: float | None) -> Self:
        assert l is not None
        return cls(coefficients, l)

    @property
    def coefficients(self) -> Floats:
        return self.m

    @property
    def coefficient_variance(self) -> Floats:
        return self.alpha * (1 + self.alpha) / (self.l - 1)

    @property
    def tail_index(self) -> Floats:
        return np.where(self.m > 0, self.l + 1 - self.m, np.inf)

    def contraction(self) -> Floats:
        from scipy.special import poch

        # E[coefficient^p] at its smallest over p <= 1: it is 1 at p = 0 and p = kappa, and symmetric between.
        power = np.clip(self.tail_index / 2, 0, 1)
        return np.asarray(poch(self.m, power) / poch(self.l + 1 - power, power))

    def stationarity_condition(self, j: int) -> str:
        return f"m{j + 1} = {self.m[j]:.6g} is not below l + 1 = {self.l + 1:.6g}"

    def tails_after(self, power: Floats, radius: Floats) -> tuple[Floats, Floats]:
        return np.where(self.m > 0, np.minimum(power, self.l + 1), np.inf), np.where(self.m > 0, 0, np.inf)


class ModifiedNB(Thinning):
    """The modified negative binomial thinning: x + 1 geometric counts of mean alpha.

    Parameters
    ----------
    alpha : array_like
        For each series, at least 0.
    """

    name = "modified-nb"

    def tails_after(self, power: Floats, radius: Floats) -> tuple[Floats, Floats]:
        alive = self.alpha > 0
        return np.where(alive, power, np.inf), np.where(alive, np.log1p(-np.expm1(-radius) / self.alpha), np.inf)


class Binomial(Thinning):
    """Binomial thinning: each of x counts survives with probability alpha.

    Parameters
    ----------
    alpha : array_like
        For each series, from 0 to 1.
    """

    name = "binomial"
    shift = 0
    largest_alpha = 1.0
    offspring_sign = -1

    def tails_after(self, power: Floats, radius: Floats) -> tuple[Floats, Floats]:
        alive = self.alpha > 0
        return np.where(alive, power, np.inf), np.where(alive, np.log1p(np.expm1(radius) / self.alpha), np.inf)


THINNINGS: dict[str, type[Thinning]] = {law.name: law for law in (BetaNB, ModifiedNB, Binomial)}


def checked_l(l: object) -> float:
    try:
        value = single_value(l, "l")
    except ParameterError:
        value = 0
    if value <= 1:
        raise ParameterError(f"l must be a finite number above 1, not {l!r:.60}")
    return value
