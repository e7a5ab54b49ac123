"""The new counts of each period, which carry all dependence between the series.

Each series' own innovation is negative binomial, with variance mu + beta * mu^2, or Poisson where beta is 0.
"""

from collections.abc import Sequence
from functools import reduce
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from brcore.chain.convolution import add_band
from brcore.chain.marginal import spread
from brcore.laws.bands import negative_binomial_band
from brinar._limits import MAX_JOINT_CELLS, check_limit
from brinar._typing import Band, Floats
from brinar.errors import ParameterError
from brinar.laws.base import Frozen, series_values, single_value

# A joint table stops where a series' remaining probability is below this.
TABLE_TAIL = 1e-18


class InnovationMoments(NamedTuple):
    """Estimates along the first axis: the value itself, then any perturbations of it to be carried along."""

    means: Floats
    variances: Floats
    covariance_sum: Floats  # over pairs of series


class Innovation(Frozen):
    """The base of the innovations. Its parameters are the means, then those of the dependence."""

    name: ClassVar[str]
    fields: ClassVar[tuple[str, ...]] = ("mu",)
    independent: ClassVar[bool] = True
    fewest_series: ClassVar[int] = 1
    # Whether the dependence parameter is a part of every mean.
    is_common: ClassVar[bool] = False

    mu: Floats

    def __init__(self, mu: ArrayLike) -> None:
        self._set(mu=series_values(mu, "mu"))

    @classmethod
    def dependence_names(cls, series: int) -> list[str]:
        return list(cls.fields[1:])

    @classmethod
    def build(cls, mu: Floats, dependence: Floats) -> Self:
        return cls(**dict(zip(cls.fields, (mu, dependence), strict=False)))

    @classmethod
    def match_moments(cls, moments: InnovationMoments) -> Floats:
        """The dependence parameters with these moments, and their perturbations to first order."""
        return moments.means[:, :0]

    @classmethod
    def start_dependence(cls, means: Floats, excess: Floats) -> Floats:
        """Starting values for each row of means, given a guess at each series' (variance - mean) / mean^2."""
        return means[:, :0]

    @property
    def dependence(self) -> Floats:
        return np.atleast_1d(getattr(self, self.fields[1])) if len(self.fields) > 1 else np.empty(0)

    @property
    def betas(self) -> Floats:
        return np.zeros_like(self.mu)

    @property
    def frailty_covariance(self) -> Floats:
        """That of the gamma variables which multiply the means."""
        return np.diag(self.betas)

    @property
    def own(self) -> Floats:
        """The part of each mean that is the series' own, and that terms move."""
        return self.mu

    def means(self, own: Floats) -> Floats:
        return own

    def variances(self, own: Floats) -> Floats:
        means = self.means(own)
        return means + self.betas * means * np.where(self.betas > 0, means, 0)

    def covariance(self, own: Floats) -> Floats:
        means = self.means(own)
        diagonal = np.eye(len(self.mu), dtype=bool)
        return np.where(diagonal, self.variances(own)[..., None], self._cross_covariance(means))

    def _cross_covariance(self, means: Floats) -> Floats | float:
        return 0.0

    def mean(self) -> Floats:
        """The innovations' means.

        Returns
        -------
        ndarray of shape (K,)
            One for each series.
        """
        return self.mu.copy()

    def cov(self) -> Floats:
        """The innovations' covariances.

        Returns
        -------
        ndarray of shape (K, K)
            With the variances on the diagonal.
        """
        return self.covariance(self.own)

    def with_own(self, own: Floats) -> Self:
        return self.build(self.means(own), self.dependence)

    def subset(self, series: Sequence[int]) -> Self:
        return self.build(self.mu[list(series)], self.dependence)

    def band(self, j: int, top: int) -> Band:
        """Series j's own pmf up to `top`."""
        return _band(self.mu[j], self.betas[j], top)

    def total(self, top: int) -> Floats:
        """The pmf of the sum over the series, on 0..top."""
        return reduce(add_band, [self.band(j, top) for j in range(len(self.mu))], np.eye(1, top + 1)[0])

    def table(self, tops: Sequence[int], tail: float = TABLE_TAIL) -> Floats:
        """The joint pmf of two series from (0, 0), as far as it matters within the bounds."""
        ends = []
        for j, top in enumerate(tops):
            first, values = self.band(j, top)
            ends.append(max(first + int(np.count_nonzero(np.cumsum(values[::-1]) > tail)), 1))
        check_limit(ends[0] * ends[1], MAX_JOINT_CELLS, "the number of likely pairs of innovations")
        return self._joint(*ends)

    def shared_total(self, tops: Sequence[int], tail: float = TABLE_TAIL) -> tuple[Floats, float, float] | None:
        """If each unit of two series' total picks its series independently: that total's pmf, and the two chances."""
        return None

    def _joint(self, rows: int, columns: int) -> Floats:
        return np.outer(spread(self.band(0, rows - 1), rows), spread(self.band(1, columns - 1), columns))


def _band(mean: float, beta: float, top: int) -> Band:
    first, values = negative_binomial_band(mean, beta, top)
    return first, values[0].copy()


def _excess_variance(means: Floats, variances: Floats) -> Floats:
    """(variance - mean) / mean^2, with its perturbations."""
    mean, variance = means[0], variances[0]
    excess: Floats = (variances - means) / mean**2
    excess[1:] -= 2 * (variance - mean) / mean**3 * means[1:]
    return excess


class BVNB(Innovation):
    """Poisson counts of means mu * G, with one gamma variable G of mean 1 and variance beta for all series.

    Parameters
    ----------
    mu : array_like
        Each series' mean, at least 0.
    beta : float
        At least 0.

    Examples
    --------
    >>> brinar.BVNB((2, 4), beta=0.5).cov()
    array([[ 4.,  4.],
           [ 4., 12.]])
    """

    name = "bvnb"
    fields = ("mu", "beta")
    independent = False

    beta: float

    def __init__(self, mu: ArrayLike, beta: float) -> None:
        self._set(mu=series_values(mu, "mu"), beta=single_value(beta, "beta"))

    @classmethod
    def match_moments(cls, moments: InnovationMoments) -> Floats:
        means, variances, covariance_sum = moments
        if means.shape[1] == 1:
            return _excess_variance(means, variances)
        others = means[0].sum() - means[0]
        products = means[0] @ others / 2
        beta = covariance_sum / products
        beta[1:] -= beta[0] / products * (means[1:] @ others)
        return np.asarray(beta[:, None])

    @classmethod
    def start_dependence(cls, means: Floats, excess: Floats) -> Floats:
        return np.asarray(excess.max(axis=1, keepdims=True))

    @property
    def betas(self) -> Floats:
        return np.full_like(self.mu, self.beta)

    @property
    def frailty_covariance(self) -> Floats:
        return np.full((len(self.mu),) * 2, self.beta)

    def _cross_covariance(self, means: Floats) -> Floats:
        return self.beta * means[..., None] * means[..., None, :]

    def total(self, top: int) -> Floats:
        return spread(_band(self.mu.sum(), self.beta, top), top + 1)

    def shared_total(self, tops: Sequence[int], tail: float = TABLE_TAIL) -> tuple[Floats, float, float] | None:
        first, second = self.mu.tolist()
        mean = first + second
        if not 0 < mean < np.inf:
            return None
        totals = self.total(sum(tops))
        # It reaches as far as a table's far corner would, so that the tails keep as many digits.
        return totals[: 2 * np.count_nonzero(np.cumsum(totals[::-1]) > tail) + 1], first / mean, second / mean

    def _joint(self, rows: int, columns: int) -> Floats:
        # Given the first count, G is gamma again, so the second is negative binomial again.
        growth = 1 + self.beta * np.arange(rows)
        means = self.mu[1] * growth / (1 + self.beta * self.mu[0])
        given_first = spread(negative_binomial_band(means, self.beta / growth, columns - 1), columns)
        return spread(self.band(0, rows - 1), rows)[:, None] * given_first


class BP(Innovation):
    """Poisson counts of means mu - phi, plus one Poisson count of mean phi for all series.

    Parameters
    ----------
    mu : array_like
        The mean of each of two or more series.
    phi : float
        The covariance of any two, from 0 to the smallest mean.
    """

    name = "bp"
    fields = ("mu", "phi")
    independent = False
    fewest_series = 2
    is_common = True

    phi: float

    def __init__(self, mu: ArrayLike, phi: float) -> None:
        self._set(mu=series_values(mu, "mu"), phi=single_value(phi, "phi"))
        if len(self.mu) < self.fewest_series:
            raise ParameterError("the bp innovation needs at least two series; for one, use Poisson")
        if self.phi > self.mu.min():
            raise ParameterError(f"phi must not exceed the smallest mu, {self.mu.min():.6g}, but is {self.phi:.6g}")

    @classmethod
    def match_moments(cls, moments: InnovationMoments) -> Floats:
        series = moments.means.shape[1]
        return np.asarray(moments.covariance_sum[:, None] / (series * (series - 1) / 2))

    @classmethod
    def start_dependence(cls, means: Floats, excess: Floats) -> Floats:
        largest = excess.max(axis=1, keepdims=True)
        return np.asarray(largest / (1 + largest) * means.min(axis=1, keepdims=True))

    @property
    def own(self) -> Floats:
        return self.mu - self.phi

    def means(self, own: Floats) -> Floats:
        return self.phi + own

    def _cross_covariance(self, means: Floats) -> float:
        return self.phi

    def total(self, top: int) -> Floats:
        series = len(self.mu)
        common = np.zeros(top + 1)
        common[::series] = spread(_band(self.phi, 0, top // series), top // series + 1)
        return add_band(common, _band((self.mu - self.phi).sum(), 0, top))

    def _joint(self, rows: int, columns: int) -> Floats:
        first, weights = _band(self.phi, 0, min(rows, columns) - 1)
        common = first + np.arange(len(weights))[:, None]
        # A negative index lands in the zeros after each pmf.
        left, right = (
            spread(_band(mean - self.phi, 0, count - 1), 2 * count)[np.arange(count) - common]
            for mean, count in zip(self.mu, (rows, columns), strict=True)
        )
        return np.asarray((left.T * weights) @ right)


class NegBin(Innovation):
    """Independent negative binomial counts, each with variance mu + beta * mu^2.

    Parameters
    ----------
    mu : array_like
        Each series' mean, at least 0.
    beta : float or array_like
        For all series or for each, at least 0.
    """

    name = "negbin"
    fields = ("mu", "beta")

    beta: Floats

    def __init__(self, mu: ArrayLike, beta: ArrayLike) -> None:
        means, betas = series_values(mu, "mu"), series_values(beta, "beta")
        if len(betas) != len(means) and np.ndim(beta):
            raise ParameterError(f"beta must have one value for each of the {len(means)} series, not {len(betas)}")
        self._set(mu=means, beta=np.resize(betas, len(means)))

    @classmethod
    def dependence_names(cls, series: int) -> list[str]:
        return [f"beta{j + 1}" for j in range(series)]

    @classmethod
    def match_moments(cls, moments: InnovationMoments) -> Floats:
        return _excess_variance(moments.means, moments.variances)

    @classmethod
    def start_dependence(cls, means: Floats, excess: Floats) -> Floats:
        return excess

    @property
    def betas(self) -> Floats:
        return self.beta

    def subset(self, series: Sequence[int]) -> Self:
        return self.build(self.mu[list(series)], self.beta[list(series)])


class Poisson(Innovation):
    """Independent Poisson counts.

    Parameters
    ----------
    mu : array_like
        Each series' mean, at least 0.
    """

    name = "poisson"


INNOVATIONS: dict[str, type[Innovation]] = {law.name: law for law in (BVNB, BP, NegBin, Poisson)}
