"""Checks of a fit's Pearson residuals."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from brinar._checks import whole_number
from brinar._extras import require
from brinar._tables import Tabular
from brinar._typing import Floats
from brinar.errors import DataError


@dataclass(frozen=True, repr=False, eq=False)
class Correlations:
    """`acf` and `pacf` are (K, lags + 1). `ccf[i, j, k]` is the correlation of series i at t + k with series j at t."""

    acf: Floats
    pacf: Floats
    ccf: Floats


def correlations(values: Floats, lags: int) -> Correlations:
    """Of columns that may hold NaN. A missing value adds nothing to any product, so gaps are not bridged."""
    tools = require("statsmodels.tsa.stattools")
    centred = np.nan_to_num(values - np.nanmean(values, axis=0)).T
    series, varies = len(centred), np.flatnonzero(centred.std(axis=1) > 1e-12)
    ccf, pacf = np.full((series, series, lags + 1), np.nan), np.full((series, lags + 1), np.nan)
    for i in varies:
        for j in varies:
            ccf[i, j] = tools.ccf(centred[i], centred[j], adjusted=False, nlags=lags + 1)
        with np.errstate(all="ignore"):
            pacf[i] = tools.levinson_durbin(ccf[i, i], lags, isacov=True)[2]
    return Correlations(ccf.diagonal().T.copy(), pacf, ccf)


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics(Correlations, Tabular):
    """Checks of the Pearson residuals, which have mean 0, variance 1 and no autocorrelation if the model is right.

    Attributes
    ----------
    names : tuple of str
        The series' names.
    lags, count : int
        The largest lag, and the number of residuals of each series.
    mean, variance : ndarray of shape (K,)
        Of the residuals.
    acf, pacf : ndarray of shape (K, lags + 1)
        Their autocorrelations and partial autocorrelations.
    ccf : ndarray of shape (K, K, lags + 1)
        ``ccf[i, j, k]`` is the correlation of series i at t + k with series j at t.
    ljung_box, ljung_box_pvalue : ndarray of shape (K,)
        A small p-value is evidence of autocorrelation.
    adf, adf_pvalue : ndarray of shape (K,)
        A small p-value is evidence against a unit root.
    """

    names: tuple[str, ...]
    lags: int
    count: int
    mean: Floats
    variance: Floats
    ljung_box: Floats
    ljung_box_pvalue: Floats
    adf: Floats
    adf_pvalue: Floats

    def _table(self) -> tuple[list[str], list[tuple[Any, ...]]]:
        columns = ["mean", "variance", "ljung_box", "ljung_box_pvalue", "adf", "adf_pvalue"]
        return ["series", *columns], list(zip(self.names, *(getattr(self, name) for name in columns), strict=True))

    def _caption(self) -> list[str]:
        return [f"Pearson residuals of {self.count} transitions, with Ljung-Box at {self.lags} lags"]


def _unit_root_test(values: Floats) -> tuple[float, float]:
    if len(values) < 10 or not values.std() > 1e-12:
        return np.nan, np.nan
    tools = require("statsmodels.tsa.stattools")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = tools.adfuller(values, maxlag=min(int(12 * (len(values) / 100) ** 0.25), len(values) // 2 - 2, 24))
    # Residuals that repeat exactly make the regression singular, and its statistic meaningless.
    singular = any(not issubclass(each.category, FutureWarning | DeprecationWarning) for each in caught)
    return (np.nan, np.nan) if singular else (float(found[0]), float(found[1]))


def diagnose(residuals: Floats, names: tuple[str, ...], lags: int | None) -> Diagnostics:
    present = residuals[~np.isnan(residuals).any(axis=1)]
    count = len(present)
    lags = max(min(12, count // 3), 1) if lags is None else whole_number(lags, "lags")
    if lags >= count:
        raise DataError(f"{lags} lags need more than the {count} residuals that there are")
    if not np.isfinite(present).all():
        raise DataError("a count is impossible under the fit, so its residual is infinite")
    found = correlations(residuals, lags)
    box = np.array([require("statsmodels.tsa.stattools").q_stat(row[1:], count)[:2] for row in found.acf])[..., -1]
    unit_root = np.array([_unit_root_test(column) for column in present.T])
    moments = present.mean(axis=0), present.var(axis=0, ddof=1)
    return Diagnostics(found.acf, found.pacf, found.ccf, names, lags, count, *moments, *box.T, *unit_root.T)
