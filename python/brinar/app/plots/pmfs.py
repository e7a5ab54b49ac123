"""Probability mass functions. A panel covers the bulk of one, and says how much lies outside it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from brinar._checks import fraction, whole_number
from brinar._typing import Floats, Ints
from brinar.app.plots import canvas
from brinar.app.plots.canvas import ALERT, MODEL, OBSERVED, Chosen
from brinar.chain.distribution import Distribution
from brinar.chain.forecast import Forecast
from brinar.chain.process import Process
from brinar.errors import ParameterError
from brinar.inference.model import Results

# A pmf on more counts than these is drawn
_MOST_BARS = 50
# in about this many bins.
_BINS = 30
_SHOWN = 0.99
# No eye sees less than this.
_TOL = 1e-4
# A law without a variance gets this, since its bound would otherwise run into the millions.
_HEAVY_TOL = 2e-3


def _bulk(pmf: Floats, share: float = _SHOWN) -> Ints:
    """The counts that hold this share. They start at 0 unless that would leave much of the panel empty."""
    low, high = np.minimum(np.searchsorted(np.cumsum(pmf), [(1 - share) / 10, share + (1 - share) / 10]), len(pmf) - 1)
    return np.arange(0 if 3 * low < high else low, max(high, 4) + 1)


def _at(pmf: Floats, counts: Ints) -> Floats:
    return np.append(pmf, 0)[np.minimum(counts, len(pmf))]


def _percent(share: float) -> str:
    return f"{100 * max(share, 0):.2g}%" if share >= 1e-4 else "0%" if share < 1e-12 else "under 0.01%"


def _finish(ax: Any, name: str, outside: str, y: str = "probability") -> None:
    ax.set_ylim(0, 1.3 * ax.dataLim.ymax)
    canvas.whole_ticks(ax.xaxis)
    canvas.label(ax, canvas.short(name), f"count\n(not shown: {outside})", y)


def marginals(fit: Results | Process, *, series: Chosen = None, ax: Any = None) -> Any:
    """How often each count was observed, against its stationary probability.

    Parameters
    ----------
    fit : Results or Process
        A process has only the probabilities.
    series : int, str or sequence of them, optional
        The series to draw, by position or name; by default the first eight.
    ax : Axes or array of Axes, optional
        One for each panel; by default a new figure is made.

    Returns
    -------
    Axes or ndarray of Axes
        The panels.
    """
    process = fit if isinstance(fit, Process) else canvas.checked(fit, Results, "marginals").process
    chosen = canvas.choose(series, process.names)
    law = process.stationary(tol=_TOL if process.thinning.tail_index.min() > 2 else _HEAVY_TOL)
    axes = canvas.small_panels(ax, len(chosen))
    for panel, j in zip(axes, chosen, strict=True):
        pmf, shares = law.marginal(j), None
        if isinstance(fit, Results):
            values = fit.model.data[:, j]
            shares = np.bincount(values[~np.isnan(values)].astype(np.int64)) / np.isfinite(values).sum()
        counts = _bulk(pmf if shares is None else shares)
        width = 1 if len(counts) <= _MOST_BARS else math.ceil(len(counts) / _BINS)
        bins = counts[::width, None] + np.arange(width)
        heights = _at(pmf, bins).sum(axis=1)
        outside = _percent(1 - heights.sum())
        if shares is None:
            panel.bar(bins.mean(axis=1), heights, 0.85 * width, color=MODEL, label="stationary")
        else:
            observed = _at(shares, bins).sum(axis=1)
            panel.bar(bins.mean(axis=1), observed, 0.85 * width, color=canvas.tint(OBSERVED, 0.3), label="observed")
            panel.plot(bins.mean(axis=1), heights, "o-", color=MODEL, markersize=3, linewidth=1, label="stationary")
            outside = f"{_percent(1 - observed.sum())} of data, {outside} of model"
        _finish(panel, process.names[j], outside, "probability" if width == 1 else f"probability of {width} counts")
        # Under a heavy tail one bin holds most of the probability, and a linear scale shows no other.
        if width > 1 and heights.max() > 0.5:
            panel.set(ylim=(_TOL, 5), yscale="log")
    canvas.legend(axes[0], place="upper right")
    return canvas.returned(axes)


def _period(source: object, steps: int, options: dict[str, Any], plot: str) -> Distribution:
    steps = whole_number(steps, "steps")
    if isinstance(source, Results):
        return source.forecast(steps, **options)[-1]
    if given := [name for name, value in options.items() if value is not None]:
        raise ParameterError(f"{given[0]} is for a fit; a forecast is already made")
    periods = source if isinstance(source, Forecast) else [canvas.checked(source, Distribution, plot)]
    if steps > len(periods):
        raise ParameterError(f"steps is {steps}, but the forecast has only {len(periods)}")
    return periods[steps - 1]


def forecast_pmf(
    source: Results | Forecast | Distribution,
    *,
    steps: int = 1,
    confidence: float = 0.95,
    given: Any = None,
    exog: Any = None,
    threshold_values: Any = None,
    exposure: Any = None,
    series: Chosen = None,
    ax: Any = None,
) -> Any:
    """The probability of each count in a period to come, darker within the forecast interval.

    Given a fit, it also draws the confidence interval of each probability, from `Results.pmf_interval`.

    Parameters
    ----------
    source : Results, Forecast or Distribution
        A fit to forecast from, or a forecast already made.
    steps : int, default 1
        How many periods ahead.
    confidence : float, default 0.95
        The probability that an interval holds.
    given : array_like, optional
        Counts to take as a fit's last row.
    exog : array_like or data frame, optional
        The covariates, with a row for each new period, if the model has any of the user's.
    threshold_values : array_like or series, optional
        The threshold variable in each new period, if it is not read from the counts.
    exposure : array_like or data frame, optional
        A row for each new period or one for all, if the model has an exposure.
    series : int, str or sequence of them, optional
        The series to draw, by position or name; by default the first eight.
    ax : Axes or array of Axes, optional
        One for each panel; by default a new figure is made.

    Returns
    -------
    Axes or ndarray of Axes
        The panels.
    """
    options = {"given": given, "exog": exog, "threshold_values": threshold_values, "exposure": exposure}
    period, alpha = _period(source, steps, options, "forecast_pmf"), 1 - fraction(confidence, "confidence")
    chosen, (lower, upper) = canvas.choose(series, period.names), period.interval(confidence)
    axes, level = canvas.small_panels(ax, len(chosen)), f"{100 * confidence:g}%"
    for panel, j in zip(axes, chosen, strict=True):
        pmf = period.marginal(j)
        counts = _bulk(pmf, max(_SHOWN, 1 - alpha / 2))
        heights, inside = _at(pmf, counts), (lower[j] <= counts) & (counts <= upper[j])
        for shown, strength, text in ((heights, 0.25, None), (heights * inside, 0.7, f"{level} of outcomes")):
            color = canvas.tint(MODEL, strength)
            if len(counts) <= _MOST_BARS:
                panel.bar(counts, shown, 0.85, color=color, label=text)
            else:
                panel.stairs(shown, canvas.cell_edges(counts), fill=True, color=color, label=text)
        if isinstance(source, Results):
            marked = counts[:: math.ceil(len(counts) / _MOST_BARS)]
            _, low, high = source.pmf_interval(marked, steps, alpha=alpha, series=j, **options)
            panel.vlines(marked, low, high, color=OBSERVED, linewidth=1, label=f"{level} confidence")
        _finish(panel, period.names[j], _percent(1 - heights.sum()))
    canvas.legend(axes[0], place="upper right")
    return canvas.returned(axes)


def joint_pmf(
    source: Results | Forecast | Distribution,
    *,
    steps: int = 1,
    exposure: Any = None,
    series: Sequence[int | str] = (0, 1),
    ax: Any = None,
) -> Any:
    """The joint probabilities of two series as a heat map, with a cross at the most likely pair.

    Parameters
    ----------
    source : Results, Forecast or Distribution
        A fit to forecast from, or a forecast already made.
    steps : int, default 1
        How many periods ahead.
    exposure : array_like or data frame, optional
        A row for each new period or one for all, if the model has an exposure.
    series : pair of int or str, default (0, 1)
        The two series, by position or name.
    ax : Axes, optional
        Where to draw; by default a new figure is made.

    Returns
    -------
    Axes
        The panel.
    """
    period = _period(source, steps, {"exposure": exposure}, "joint_pmf")
    pair = canvas.choose_pair(series, period.names, "joint_pmf")
    across, up = (_bulk(period.marginal(j)) for j in pair)
    window = period.joint([across[-1], up[-1]], series=pair)[across[0] :, up[0] :]
    (panel,) = canvas.panels(ax, 1, (5.6, 4.4))
    extent = [end for counts in (across, up) for end in (counts[0] - 0.5, counts[-1] + 0.5)]
    image = panel.imshow(window.T, origin="lower", extent=extent, aspect="auto", cmap="Blues", vmin=0)
    panel.figure.colorbar(image, ax=panel, label="probability")
    peak = np.unravel_index(window.argmax(), window.shape)
    panel.plot(across[peak[0]], up[peak[1]], "x", color=ALERT, markeredgewidth=2)
    for axis in (panel.xaxis, panel.yaxis):
        canvas.whole_ticks(axis)
    title = f"joint probability (not shown: {_percent(1 - window.sum())})"
    canvas.label(panel, title, *(canvas.short(period.names[j]) for j in pair))
    return panel
