"""`brinar.auto` as a model for StatsForecast, and through it for hierarchicalforecast and darts."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

import brinar
from brinar._extras import require
from brinar.adapters._inputs import varying_columns

require("statsforecast", "statsforecast")

from statsforecast.models import _TS  # darts takes only its subclasses

__all__ = ["AutoBrinar"]

Columns = dict[str, NDArray[np.float64]]
Levels = Sequence[float] | None


def _with_intervals(name: str, centre: NDArray[Any], quantiles: Any, level: Levels) -> Columns:
    """StatsForecast's columns, in its order. `quantiles` gives a column for each of some probabilities."""
    levels, prefix = sorted(level or ()), "" if name == "mean" else f"{name}-"
    shares = {f"{prefix}lo-{each}": 0.5 - each / 200 for each in reversed(levels)}
    shares |= {f"{prefix}hi-{each}": 0.5 + each / 200 for each in levels}
    ends = quantiles(list(shares.values())).T.astype(float) if shares else ()
    return {name: centre} | dict(zip(shares, ends, strict=True))


class AutoBrinar(_TS):
    """`brinar.auto` for one series at a time. Its intervals are quantiles of the counts' own distribution.

    The methods are those of StatsForecast's own models, and take the same arguments.

    Parameters
    ----------
    season_length : float or list of float, optional
        The lengths of the seasons to try, in rows. StatsForecast hands over no dates, so by default there are none.
    alias : str, default "AutoBrinar"
        The name of its columns.

    Attributes
    ----------
    model_ : Results
        The fit.
    """

    uses_exog = True

    def __init__(self, season_length: float | list[float] | None = None, alias: str = "AutoBrinar") -> None:
        self.season_length, self.alias = season_length, alias
        self.prediction_intervals = None  # StatsForecast looks here for conformal ones

    def _exog(self, X: ArrayLike | None) -> NDArray[Any] | None:
        return np.asarray(X)[:, self._columns] if self._columns and X is not None else None

    def _forecast(self, h: int, X: ArrayLike | None) -> brinar.Forecast:
        return self.model_.forecast(h, exog=self._exog(X))

    def fit(self, y: ArrayLike, X: ArrayLike | None = None) -> Self:
        """Fit the counts `y`, with any covariates `X`."""
        self._columns = varying_columns(X)
        season = None if self.season_length == 1 else self.season_length
        self.model_: brinar.Results = brinar.auto(y, season, self._exog(X))
        return self

    def predict(self, h: int, X: ArrayLike | None = None, level: Levels = None) -> Columns:
        """The means of the next `h` periods, and an interval for each `level`, in percent."""
        forecast = self._forecast(h, X)
        return _with_intervals("mean", forecast.mean()[:, 0], lambda shares: forecast.ppf(shares)[..., 0], level)

    def predict_in_sample(self, level: Levels = None) -> Columns:
        """The one-step means. As in StatsForecast's own models their intervals are normal, here cut off at 0."""
        from scipy.special import ndtri

        fitted = np.append(np.nan, self.model_.fittedvalues)
        errors = self.model_.model.data[:, 0] - fitted
        spread = np.sqrt(np.nansum(errors**2) / max(np.isfinite(errors).sum(), 1))
        return _with_intervals(
            "fitted", fitted, lambda shares: (fitted[:, None] + spread * ndtri(shares)).clip(0), level
        )

    def _outputs(self, h: int, X_future: ArrayLike | None, level: Levels, fitted: bool) -> Columns:
        return self.predict(h, X_future, level) | (self.predict_in_sample(level) if fitted else {})

    def forecast(
        self,
        y: ArrayLike,
        h: int,
        X: ArrayLike | None = None,
        X_future: ArrayLike | None = None,
        level: Levels = None,
        fitted: bool = False,
    ) -> Columns:
        """Fit and predict, and keep nothing."""
        model: AutoBrinar = self.new().fit(y, X)
        return model._outputs(h, X_future, level, fitted)

    def forward(
        self,
        y: ArrayLike,
        h: int,
        X: ArrayLike | None = None,
        X_future: ArrayLike | None = None,
        level: Levels = None,
        fitted: bool = False,
    ) -> Columns:
        """Predict from other counts with the same estimates.

        Without dates, the place of `y` in a season is known only if it starts as the fitted counts do. Any other
        series is fitted anew.
        """
        old, new = self.model_.model.data[:, 0], np.asarray(y)
        if not np.array_equal(old[: len(new)], new[: len(old)], equal_nan=True):
            return self.forecast(y, h, X, X_future, level, fitted)
        model: AutoBrinar = self.new()
        model.model_ = self.model_.apply(y, exog=self._exog(X))
        return model._outputs(h, X_future, level, fitted)

    def simulate(
        self,
        h: int,
        n_paths: int,
        y: ArrayLike | None = None,
        X: ArrayLike | None = None,
        X_future: ArrayLike | None = None,
        seed: int | None = None,
        error_distribution: str = "normal",
        error_params: object = None,
    ) -> NDArray[np.float64]:
        """Paths of counts, of shape (n_paths, h). They follow the model's own law, so the last two are not used."""
        model: AutoBrinar = self if y is None else self.new().fit(y, X)
        return model._forecast(h, X_future).sample(n_paths, seed)[..., 0].astype(float)
