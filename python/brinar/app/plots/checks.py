"""How well a fit describes its data, and how well it forecast."""

from typing import Any

import numpy as np

from brinar._typing import Floats
from brinar.app.plots import canvas
from brinar.app.plots.canvas import ALERT, GUIDE, MODEL, OBSERVED, Chosen
from brinar.app.plots.data import draw_correlogram
from brinar.inference.model import Results
from brinar.inference.results import fit_of
from brinar.workflows.backtesting import Backtest


def fitted(fit: Results, *, series: Chosen = None, ax: Any = None) -> Any:
    """The counts, and the mean that the fit gives each from the period before.

    Parameters
    ----------
    fit : Results
        The fit.
    series : int, str or sequence of them, optional
        The series to draw, by position or name; by default the first eight.
    ax : Axes or array of Axes, optional
        One for each panel; by default a new figure is made.

    Returns
    -------
    Axes or ndarray of Axes
        The panels.
    """
    model = canvas.checked(fit, Results, "fitted").model
    chosen, means = canvas.choose(series, model.names), fit.fittedvalues
    axes = canvas.panels(ax, len(chosen), canvas.WIDE)
    for panel, j in zip(axes, chosen, strict=True):
        x = canvas.time_axis(panel, model.index)
        canvas.trace(panel, x, model.data[:, j], GUIDE, label="observed")
        canvas.trace(panel, x[1:], means[:, j], MODEL, linewidth=1.2, label="one-step mean")
        canvas.count_axis(panel, 0.15)
        canvas.label(panel, canvas.short(model.names[j]), y="count")
    canvas.legend(axes[0])
    return canvas.returned(axes)


def residuals(fit: Results, *, lags: int | None = None, series: Chosen = None, ax: Any = None) -> Any:
    """A row for each series with its Pearson residuals, their ACF and their PACF.

    Parameters
    ----------
    fit : Results
        The fit.
    lags : int, optional
        The largest lag; by default 24, or a third of the rows.
    series : int, str or sequence of them, optional
        The series to draw, by position or name; by default the first eight.
    ax : Axes or array of Axes, optional
        One for each panel; by default a new figure is made.

    Returns
    -------
    ndarray of Axes
        The panels, in a flat array.
    """
    model = canvas.checked(fit, Results, "residuals").model
    chosen, values = canvas.choose(series, model.names), fit.resid
    values = np.where(np.isfinite(values), values, np.nan)
    axes = canvas.panels(ax, 3 * len(chosen), (3.9, 2.4), 3, (2, 1, 1))
    for (path, *others), j in zip(axes.reshape(-1, 3), chosen, strict=True):
        path.axhline(0, color=GUIDE, linewidth=0.8)
        canvas.trace(path, canvas.time_axis(path, model.index)[1:], values[:, j])
        canvas.label(path, canvas.short(model.names[j]), y="Pearson residual")
        for panel, kind in zip(others, ("acf", "pacf"), strict=True):
            draw_correlogram(panel, values[:, j], kind, lags)
    return axes


def draw_pit(ax: Any, heights: Floats, counts: int) -> None:
    """The histogram of so many counts, and the band that holds most bars if the model is right."""
    bins = len(heights)
    reach = 1.96 * np.sqrt((bins - 1) / max(counts, 1))
    ax.axhspan(max(1 - reach, 0), 1 + reach, color=GUIDE, alpha=0.2, linewidth=0)
    ax.bar((np.arange(bins) + 0.5) / bins, heights, 0.94 / bins, color=MODEL, alpha=0.75)
    ax.axhline(1, color=OBSERVED, linewidth=0.9, linestyle="--")
    ax.set(xlim=(0, 1), ylim=(0, 1.1 * max(heights.max(), 1 + reach)))


def pit(fit: Results, *, bins: int = 10, series: Chosen = None, ax: Any = None) -> Any:
    """The PIT histogram, with a band that holds about 95% of the bars of a model that is right.

    A U shape means that the forecasts are too narrow, and a hump that they are too wide.

    Parameters
    ----------
    fit : Results
        The fit.
    bins : int, default 10
        The number of bars.
    series : int, str or sequence of them, optional
        The series to draw, by position or name; by default the first eight.
    ax : Axes or array of Axes, optional
        One for each panel; by default a new figure is made.

    Returns
    -------
    Axes or ndarray of Axes
        The panels.
    """
    model = canvas.checked(fit, Results, "pit").model
    chosen, heights = canvas.choose(series, model.names), fit.pit(bins)
    axes = canvas.small_panels(ax, len(chosen))
    for panel, j in zip(axes, chosen, strict=True):
        draw_pit(panel, heights[j], len(fit_of(fit).problem.last))
        canvas.label(panel, canvas.short(model.names[j]), "PIT", "density")
    return canvas.returned(axes)


def backtest(result: Backtest, *, series: Chosen = None, ax: Any = None) -> Any:
    """Each forecast's median and interval, and the count that came.

    Parameters
    ----------
    result : Backtest
        From `brinar.backtest`.
    series : int, str or sequence of them, optional
        The series to draw, by position or name; by default the first eight.
    ax : Axes or array of Axes, optional
        One for each panel; by default a new figure is made.

    Returns
    -------
    Axes or ndarray of Axes
        The panels.
    """
    names = canvas.checked(result, Backtest, "backtest").names
    chosen = canvas.choose(series, names)
    axes = canvas.panels(ax, len(chosen), canvas.WIDE)
    for panel, j in zip(axes, chosen, strict=True):
        x, observed = canvas.time_axis(panel, result.index), result.observed[:, j]
        lower, median, upper = (result.model[name][:, j] for name in ("lower", "median", "upper"))
        # A bar for each forecast, since periods with missing counts have none.
        width = np.diff(x).min() if len(x) > 1 else 1
        panel.bar(x, upper - lower, width, lower, color=MODEL, alpha=0.2, label=f"{100 * result.confidence:g}%")
        panel.hlines(median, x - width / 2, x + width / 2, color=MODEL, label="median")
        missed = (observed < lower) | (observed > upper)
        panel.plot(x[~missed], observed[~missed], "o", color=OBSERVED, markersize=3, label="observed")
        panel.plot(x[missed], observed[missed], "D", color=ALERT, markersize=4, label="outside")
        canvas.count_axis(panel, 0.15)
        canvas.label(panel, canvas.short(names[j]), y="count")
    canvas.legend(axes[0])
    return canvas.returned(axes)
