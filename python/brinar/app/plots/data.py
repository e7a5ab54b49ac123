"""The series themselves, and their correlations."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from brinar._checks import whole_number
from brinar._typing import Floats
from brinar.app.plots import canvas
from brinar.app.plots.canvas import GUIDE, MODEL, Chosen
from brinar.errors import DataError
from brinar.inference.checks.diagnostics import Correlations, correlations

_LAGS = 24


def _correlations(values: Floats, lags: int | None) -> Correlations:
    lags = max(min(_LAGS, len(values) // 3), 1) if lags is None else whole_number(lags, "lags")
    if lags >= len(values):
        raise DataError(f"{lags} lags need more than the {len(values)} rows that there are")
    # A series without any value has no correlations, like a constant one.
    return correlations(np.where(np.isnan(values).all(axis=0), 0, values), lags)


def _stems(ax: Any, lags: Any, heights: Floats, count: int) -> None:
    """The band holds 95% of the correlations of independent values."""
    bound = 1.96 / math.sqrt(max(count, 1))
    ax.axhspan(-bound, bound, color=MODEL, alpha=0.13, linewidth=0)
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    ax.vlines(lags, 0, heights, color=MODEL, linewidth=1.4)
    ax.plot(lags, heights, "o", color=MODEL, markersize=2.5)
    if np.isnan(heights).all():
        ax.text(0.5, 0.7, "undefined: no variation", transform=ax.transAxes, ha="center", color=GUIDE)
    ax.set_xlim(lags[0] - 1, lags[-1] + 1)
    ax.set_ylim(1.15 * np.nanmin([*heights, -1.5 * bound]), 1.15 * np.nanmax([*heights, 1.5 * bound]))
    canvas.whole_ticks(ax.xaxis)


def draw_correlogram(ax: Any, values: Floats, kind: str, lags: int | None, title: str = "") -> None:
    """`kind` is "acf" or "pacf". Lag 0 is always 1, and would only flatten the rest."""
    heights = getattr(_correlations(values[:, None], lags), kind)[0, 1:]
    _stems(ax, np.arange(1, len(heights) + 1), heights, int(np.isfinite(values).sum()))
    canvas.label(ax, title, "lag", kind.upper())


def sample_path(data: Any, *, series: Chosen = None, ax: Any = None) -> Any:
    """The counts over time.

    Parameters
    ----------
    data : array_like, data frame, Model or Results
        The counts.
    series : int, str or sequence of them, optional
        The series to draw, by position or name; by default the first eight.
    ax : Axes or array of Axes, optional
        One for each panel; by default a new figure is made.

    Returns
    -------
    Axes or ndarray of Axes
        The panels.

    Examples
    --------
    >>> brinar.plots.sample_path({"theft": [3, 1, 4, 1, 5]}).get_title()
    'theft'
    """
    counts = canvas.counts_of(data)
    chosen, values = canvas.choose(series, counts.names), counts.with_nan()
    axes = canvas.panels(ax, len(chosen), canvas.WIDE)
    for panel, j in zip(axes, chosen, strict=True):
        canvas.trace(panel, canvas.time_axis(panel, counts.periods.index()), values[:, j])
        canvas.count_axis(panel)
        canvas.label(panel, canvas.short(counts.names[j]), y="count")
    return canvas.returned(axes)


def _correlograms(data: Any, kind: str, lags: int | None, series: Chosen, ax: Any) -> Any:
    counts = canvas.counts_of(data)
    chosen, values = canvas.choose(series, counts.names), counts.with_nan()
    axes = canvas.small_panels(ax, len(chosen))
    for panel, j in zip(axes, chosen, strict=True):
        draw_correlogram(panel, values[:, j], kind, lags, canvas.short(counts.names[j]))
    return canvas.returned(axes)


def acf(data: Any, *, lags: int | None = None, series: Chosen = None, ax: Any = None) -> Any:
    """The autocorrelations from lag 1 on.

    Parameters
    ----------
    data : array_like, data frame, Model or Results
        The counts.
    lags : int, optional
        The largest lag; by default 24, or a third of the rows.
    series : int, str or sequence of them, optional
        The series to draw, by position or name; by default the first eight.
    ax : Axes or array of Axes, optional
        One for each panel; by default a new figure is made.

    Returns
    -------
    Axes or ndarray of Axes
        The panels.
    """
    return _correlograms(data, "acf", lags, series, ax)


def pacf(data: Any, *, lags: int | None = None, series: Chosen = None, ax: Any = None) -> Any:
    """The partial autocorrelations from lag 1 on.

    Parameters
    ----------
    data : array_like, data frame, Model or Results
        The counts.
    lags : int, optional
        The largest lag; by default 24, or a third of the rows.
    series : int, str or sequence of them, optional
        The series to draw, by position or name; by default the first eight.
    ax : Axes or array of Axes, optional
        One for each panel; by default a new figure is made.

    Returns
    -------
    Axes or ndarray of Axes
        The panels.
    """
    return _correlograms(data, "pacf", lags, series, ax)


def ccf(data: Any, *, lags: int | None = None, series: Sequence[int | str] = (0, 1), ax: Any = None) -> Any:
    """The correlation of the first series at t + lag with the second at t, for lags of both signs.

    Parameters
    ----------
    data : array_like, data frame, Model or Results
        The counts.
    lags : int, optional
        The largest lag; by default 24, or a third of the rows.
    series : pair of int or str, default (0, 1)
        The two series, by position or name.
    ax : Axes, optional
        Where to draw; by default a new figure is made.

    Returns
    -------
    Axes
        The panel.
    """
    counts = canvas.counts_of(data)
    pair = canvas.choose_pair(series, counts.names, "ccf")
    values = counts.with_nan()[:, pair]
    found = _correlations(values, lags).ccf
    (panel,), reach = canvas.small_panels(ax, 1), found.shape[-1] - 1
    heights = np.concatenate([found[1, 0, :0:-1], found[0, 1]])
    _stems(panel, np.arange(-reach, reach + 1), heights, int(np.isfinite(values).all(axis=1).sum()))
    first, second = (canvas.short(counts.names[j]) for j in pair)
    canvas.label(panel, f"{first} at t + lag,\n{second} at t", "lag", "CCF")
    return panel


def overview(data: Any, *, lags: int | None = None, series: Chosen = None, ax: Any = None) -> Any:
    """A row for each series with its path, ACF and PACF, then the CCFs of the first three series.

    Parameters
    ----------
    data : array_like, data frame, Model or Results
        The counts.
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
    counts = canvas.counts_of(data)
    chosen = canvas.choose(series, counts.names)
    pairs = list(itertools.combinations(chosen[:3], 2))
    axes = canvas.panels(ax, 3 * len(chosen) + len(pairs), (3.9, 2.4), 3, (2, 1, 1))
    for row, j in enumerate(chosen):
        sample_path(data, series=j, ax=axes[3 * row])
        for panel, kind in zip(axes[3 * row + 1 :], ("acf", "pacf"), strict=False):
            draw_correlogram(panel, counts.with_nan()[:, j], kind, lags)
    for panel, pair in zip(axes[3 * len(chosen) :], pairs, strict=True):
        ccf(data, lags=lags, series=pair, ax=panel)
    return axes
