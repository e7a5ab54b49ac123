"""Yule-Walker and conditional least squares, with sandwich standard errors.

Each quantity here is an array whose row 0 is the estimate and whose other rows are the influence of each transition on
it. The same linear steps then carry both, and a covariance is the mean product of influences over the sample size.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from brinar._typing import Floats
from brinar.chain.domain import check_in_domain
from brinar.errors import DataError, ParameterError, UnsupportedError
from brinar.inference.fit import Fit
from brinar.inference.problem import Problem
from brinar.laws.innovations import InnovationMoments


def _stack(value: Floats, influence: Floats) -> Floats:
    return np.concatenate([value[None], influence])


def _average(values: NDArray[Any]) -> Floats:
    return np.asarray(values.sum(axis=0) / len(values))


def _sum_over_pairs(values: Floats) -> Floats:
    return np.asarray((values.sum(axis=1) ** 2 - (values**2).sum(axis=1)) / 2)


def sandwich(quantity: Floats) -> Floats:
    return quantity[1:].T @ quantity[1:] / (len(quantity) - 1) ** 2


class FirstStep:
    """alpha and mu, from the regression of each count on the units that it was thinned from."""

    def __init__(self, problem: Problem, method: str) -> None:
        spec = problem.spec
        if spec.terms:
            raise UnsupportedError(f'"{method}" has no closed form with {spec.terms[0].words}; use "cml"')
        self.spec, self.method = spec, method
        self.units, following = problem.last + float(spec.thinning.shift), problem.following.astype(float)
        mean_units, mean = _average(self.units), _average(following)
        self.centred = self.units - mean_units
        spread = _average(self.centred**2)
        if (spread == 0).any():
            name = problem.counts.names[spread.argmin()]
            raise DataError(f'the series {name!r} is constant, so "{method}" cannot estimate its thinning')
        if method == "cls":
            alpha = _average(self.centred * following) / spread
        else:
            counts = problem.counts
            rows = counts.values if counts.missing is None else counts.values[counts.complete()]
            centre = _average(rows)
            self.lag_zero = (rows - centre).T @ (rows - centre) / len(rows)
            alpha = _average((problem.last - centre) * (following - centre)) / self.lag_zero.diagonal()
        mu = mean - alpha * mean_units
        self.residuals = following - alpha * self.units - mu
        self.alpha = _stack(alpha, self.centred * self.residuals / spread)
        self.mu = _stack(mu, self.residuals - mean_units * self.alpha[1:])

    def covariance_sum(self) -> Floats:
        """The innovations' covariances, summed over pairs of series."""
        alpha = self.alpha[0]
        if self.method == "cls":
            products = _sum_over_pairs(self.residuals)
            return _stack(_average(products), products - _average(products))
        cross = self.lag_zero - np.diag(self.lag_zero.diagonal())
        survivors = alpha * self.centred
        products = _sum_over_pairs(survivors + self.residuals) - _sum_over_pairs(survivors)
        value = np.asarray((cross.sum() - alpha @ cross @ alpha) / 2)
        return _stack(value, products - _average(products) - self.alpha[1:] @ (cross @ alpha))

    def _offspring(self) -> tuple[Floats, Floats]:
        """The variance of one unit's offspring, and its derivative in alpha."""
        alpha, sign = self.alpha[0], self.spec.thinning.offspring_sign
        return alpha * (1 + sign * alpha), 1 + 2 * sign * alpha

    def _project(self, weights: Floats | float, fitted: Floats | float) -> Floats:
        """The weighted mean of the squared residuals less the offspring variance, with the first step's error."""
        offspring, slope = self._offspring()
        excess = self.residuals**2 - offspring * self.units
        by_alpha = _average(weights * (2 * self.residuals + slope) * self.units)
        by_mu = _average(weights * 2 * self.residuals)
        value = _average(weights * excess)
        noise = weights * (excess - fitted)
        return _stack(value, noise - _average(noise) - by_alpha * self.alpha[1:] - by_mu * self.mu[1:])

    def variances(self) -> tuple[Floats, Floats]:
        """The coefficients' and the innovations' variances, by a second regression on the squared residuals."""
        if not self.spec.thinning.has_l:
            return np.zeros_like(self.alpha), self._project(1.0, 0.0)
        regressor = self.units * (self.units + 1)
        centred = regressor - _average(regressor)
        for_slope = centred / _average(centred**2)
        for_intercept = 1 - _average(regressor) * for_slope
        fitted = self._project(for_slope, 0.0)[0] * regressor + self._project(for_intercept, 0.0)[0]
        return self._project(for_slope, fitted), self._project(for_intercept, fitted)

    def inverse_l(self) -> Floats:
        """Each coefficient's variance over alpha (1 + alpha) estimates 1/(l - 1)."""
        offspring, slope = self._offspring()
        ratios = self.variances()[0] / offspring
        ratios[1:] -= ratios[0] * slope / offspring * self.alpha[1:]
        return np.asarray(ratios.mean(axis=1))

    def estimate_l(self, low: float, high: float) -> Floats:
        """On a bound l has no influence."""
        inverse = self.inverse_l()
        l = 1 + 1 / inverse[0] if inverse[0] > 0 else np.inf
        return _stack(
            np.clip(l, low, high), -((l - 1) ** 2) * inverse[1:] if low < l < high else np.zeros(len(self.units))
        )

    def innovation_variances(self, l: Floats | None) -> Floats:
        """The mean squared residual less the mean variance of the thinning."""
        if l is None:
            return self._project(1.0, 0.0)
        offspring, slope = self._offspring()
        random_part = self.units * (self.units + 1) / (l[0] - 1)
        average = _average(random_part)
        variances = self._project(1.0, offspring * random_part)
        variances[0] -= offspring * average
        variances[1:] -= average * (slope * self.alpha[1:] - offspring * l[1:, None] / (l[0] - 1))
        return variances


def fit_moments(problem: Problem, method: str) -> Fit:
    spec, notes = problem.spec, []
    with np.errstate(all="ignore"):
        first = FirstStep(problem, method)
        coefficients, l = first.alpha, None
        if spec.thinning.has_l:
            l = (
                first.estimate_l(*spec.l_range)
                if spec.l_range
                else _stack(np.array(spec.l), np.zeros(len(first.units)))
            )
            coefficients = first.alpha * l[0]
            coefficients[1:] += first.alpha[0] * l[1:, None]
        moments = InnovationMoments(first.mu, first.innovation_variances(l), first.covariance_sum())
        parts = [coefficients, first.mu, spec.innovation.match_moments(moments)]
        quantity = np.hstack([*parts, l[:, None]] if l is not None and spec.l_range else parts)
        params, cov = quantity[0].copy(), sandwich(quantity)
    at_bound = ("l",) if spec.l_range and params[-1] in spec.l_range else ()
    if at_bound:
        cov[-1] = cov[:, -1] = np.nan
    undefined = ~np.isfinite(params)
    cov[undefined] = cov[:, undefined] = np.nan
    try:
        check_in_domain(spec, params, "the estimate")
    except ParameterError as error:
        notes.append(f'{error}. It is reported as computed; method="cml" keeps within the domain')
    if (first.alpha[0] >= 1).any():
        notes.append("a series has alpha of 1 or more, so it has no stationary mean, which this estimator assumes")
    elif l is not None and (index := l[0] + 1 - coefficients[0].max()) <= 4:
        notes.append(f"the fitted tail index is {index:.3g}, but these standard errors need one above 4")
    unidentified = tuple(name for name, flag in zip(spec.names, undefined, strict=True) if flag)
    llf = problem.kernel.loglike(params)
    return Fit(problem, method, params, cov, llf, at_bound=at_bound, unidentified=unidentified, notes=tuple(notes))
