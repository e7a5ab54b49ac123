"""`brinar.auto` as a forecaster for sktime."""

from typing import Any, ClassVar, Self

import numpy as np

import brinar
from brinar._extras import require
from brinar.adapters._inputs import varying_columns

require("sktime", "sktime")

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from brinar.adapters._skpro import CountDistribution

__all__ = ["AutoBrinar"]


class AutoBrinar(BaseForecaster):
    """`brinar.auto` for one series or several together. `predict_proba` gives each period's pmf.

    Parameters
    ----------
    sp : "auto", float, list of float or None, default "auto"
        The lengths of the seasons to try, in rows. "auto" takes them from the index.
    holidays : str or list of dates, optional
        A country or region, such as "US" or "DE-BY", as in `brinar.auto`.
    round_counts : bool, default False
        Whether to round `y` to whole numbers. Otherwise a fraction is an error.

    Attributes
    ----------
    results_ : Results
        The fit.

    Examples
    --------
    >>> import pandas as pd
    >>> from brinar.adapters.sktime import AutoBrinar
    >>> forecaster = AutoBrinar().fit(pd.Series([3, 1, 4, 1, 5, 2] * 5), fh=[1, 2])
    >>> forecaster.predict_proba().pmf(0).shape
    (2, 1)
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "brinar developers",
        "maintainers": "brinar developers",
        "y_inner_mtype": "pd.DataFrame",
        "requires-fh-in-fit": False,
        "capability:multivariate": True,
        "capability:exogenous": True,
        "capability:non_contiguous_X": False,
        "capability:missing_values": True,
        "capability:insample": False,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
        "capability:update": True,
    }

    def __init__(self, sp: object = "auto", holidays: Any = None, round_counts: bool = False) -> None:
        self.sp, self.holidays, self.round_counts = sp, holidays, round_counts
        super().__init__()

    def _counts(self, y: Any) -> Any:
        # brinar would take a column with a name such as "month" for the periods.
        return (y.round() if self.round_counts else y).set_axis([f"series {name}" for name in y], axis=1)

    def _exog(self, X: Any) -> Any:
        return X[self._exog_names].add_prefix("covariate ") if self._exog_names and X is not None else None

    def _fit(self, y: Any, X: Any, fh: Any) -> Self:
        self._past, self._past_X = y, X
        self._exog_names = [X.columns[c] for c in varying_columns(X)]
        season = None if self.sp == 1 else self.sp
        # sktime counts every period of the index as a step, even one that never has a count.
        self.results_ = brinar.auto(self._counts(y), season, self._exog(X), holidays=self.holidays, calendar="full")
        return self

    def _update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        y = y.combine_first(self._past).loc[: y.index[-1], self._past.columns]
        X = self._past_X if X is None or self._past_X is None else X.combine_first(self._past_X).loc[: y.index[-1]]
        if update_params:
            return self._fit(y, X, None)
        self._past, self._past_X = y, X
        self.results_ = self.results_.apply(self._counts(y), exog=self._exog(X))
        return self

    def _steps(self, fh: Any, X: Any) -> tuple[list[brinar.Distribution], Any]:
        """The distribution of each period that is wanted, and those periods."""
        wanted, steps = fh.to_absolute_index(self.cutoff), int(max(fh.to_relative(self.cutoff)))
        coming = None if X is None else X[X.index > self.cutoff[0]].head(steps)
        forecast = self.results_.forecast(steps, exog=self._exog(coming))
        if (found := pd.Index(forecast.index).get_indexer(wanted)).min() < 0:
            raise brinar.DataError(f"{wanted[found.argmin()]} is not among the periods that follow those of y")
        return [forecast[step] for step in found], wanted

    def _predict(self, fh: Any, X: Any) -> Any:
        steps, index = self._steps(fh, X)
        return pd.DataFrame([step.mean() for step in steps], index, self._past.columns)

    def _predict_var(self, fh: Any, X: Any = None, cov: bool = False) -> Any:
        if cov:
            raise brinar.UnsupportedError("there are no covariances between periods here; use results_.forecast")
        steps, index = self._steps(fh, X)
        return pd.DataFrame([step.var() for step in steps], index, self._get_columns("predict_var"))

    def _predict_quantiles(self, fh: Any, X: Any, alpha: list[float]) -> Any:
        steps, index = self._steps(fh, X)
        columns = self._get_columns("predict_quantiles", alpha=alpha)
        return pd.DataFrame([step.ppf(alpha).T.ravel() for step in steps], index, columns, dtype=float)

    def _predict_proba(self, fh: Any, X: Any, marginal: bool = True) -> CountDistribution:
        if not marginal:
            raise brinar.UnsupportedError("these pmfs are marginal; for joint paths, use results_.forecast(...).sample")
        steps, index = self._steps(fh, X)
        pmfs = np.zeros((len(steps), self._past.shape[1], max(step.M.max() for step in steps) + 1))
        for row, step in zip(pmfs, steps, strict=True):
            for j, top in enumerate(step.M):
                row[j, : top + 1] = step.marginal(j)
        return CountDistribution(pmfs, index, self._get_columns("predict"))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """The settings for sktime's checks, whose series are not whole numbers."""
        return [{"round_counts": True}, {"sp": 4, "round_counts": True}]
