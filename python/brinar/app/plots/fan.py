"""The forecast fan."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from brinar._checks import fraction, whole_number
from brinar._typing import Floats, Ints
from brinar.app.plots import canvas
from brinar.app.plots.canvas import MODEL, Chosen
from brinar.chain.forecast import Forecast, is_numbered_by_step
from brinar.data.periods import Periods
from brinar.errors import DataError, ParameterError


def _positions(forecast: Forecast, periods: Periods) -> Ints:
    """Where the forecast's periods lie on the data's calendar. A process's forecast only counts its steps."""
    if is_numbered_by_step(forecast):
        return len(periods) - 1 + np.asarray(forecast.index)
    return periods.locate(forecast.index)


class Fans(NamedTuple):
    """A forecast's quantiles beside the past, with a column for each series."""

    index: Any  # the periods to draw
    future: Ints  # the forecast's places among them
    past: Floats | None
    medians: Ints
    bands: dict[float, tuple[Ints, Ints]]  # by their probability, the widest first

    @classmethod
    def of(cls, forecast: Forecast, shares: Sequence[float]) -> "Fans":
        # The mean may be infinite under a heavy tail, while quantiles never are.
        bands = {share: forecast.interval(share) for share in sorted(shares, reverse=True)}
        return cls(forecast.index, np.arange(len(forecast)), None, forecast.median(), bands)

    def after(self, positions: Ints, periods: Periods, counts: Floats, rows: int) -> "Fans":
        """With so many rows of the counts, among whose periods the forecast has these positions."""
        first, stop = max(int(positions.min()) - rows, 0), int(positions.max()) + 1
        return self._replace(index=periods.index(first, stop), future=positions - first, past=counts[first:stop])

    def draw(self, j: int, ax: Any) -> None:
        x = canvas.time_axis(ax, self.index)
        edges = canvas.cell_edges(x[self.future]) if len(self.future) > 1 else canvas.cell_edges(x)[-2:]
        if self.past is not None:
            canvas.trace(ax, x[: len(self.past)], self.past[:, j], label="observed")
        ax.stairs(self.medians[:, j], edges, baseline=None, color="#0b3a63", linewidth=1.8, label="median", zorder=3)
        for rank, (share, (lower, upper)) in enumerate(self.bands.items()):
            shade = canvas.tint(MODEL, 0.2 + 0.45 * rank / max(len(self.bands) - 1, 1))
            ax.stairs(upper[:, j], edges, baseline=lower[:, j], fill=True, color=shade, label=f"{100 * share:g}%")
        canvas.count_axis(ax, 0.15)


def forecast_fan(
    forecast: Forecast,
    data: Any = None,
    *,
    confidence: float | Sequence[float] = (0.5, 0.8, 0.95),
    history: int | None = None,
    series: Chosen = None,
    ax: Any = None,
) -> Any:
    """The median and intervals of each period to come, after the last rows of the data.

    Parameters
    ----------
    forecast : Forecast
        What to draw.
    data : array_like, data frame, Model or Results, optional
        The past. Any rows that it has in the forecast's periods are drawn too. It may hold further series.
    confidence : float or sequence of float, default (0.5, 0.8, 0.95)
        The probability of each band.
    history : int, optional
        How many past rows to draw; by default three times the steps, and at least 24.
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
    >>> counts = brinar.Process(brinar.BetaNB((3.2, 4.8), 8), brinar.BVNB((2, 4), 2)).simulate(200, rng=1)
    >>> res = brinar.Model(counts, l=8).fit()
    >>> len(brinar.plots.forecast_fan(res.forecast(12), res))
    2
    """
    names = canvas.checked(forecast, Forecast, "forecast_fan").names
    chosen = canvas.choose(series, names)
    fans = Fans.of(forecast, [fraction(share, "confidence") for share in np.atleast_1d(confidence).tolist()])
    if data is not None:
        counts = canvas.counts_of(data)
        by_name = set(names) <= set(counts.names)  # the data may hold series that auto left out
        if not by_name and len(counts.names) != len(names):
            raise DataError(f"the forecast has {len(names)} series, but the data has {len(counts.names)}")
        rows = max(3 * len(forecast), 24) if history is None else whole_number(history, "history", 0)
        places = {name: j for j, name in enumerate(counts.names)}
        past = counts.with_nan()[:, [places[name] for name in names] if by_name else slice(None)]
        fans = fans.after(_positions(forecast, counts.periods), counts.periods, past, rows)
    elif history is not None:
        raise ParameterError("history needs the data")
    axes = canvas.panels(ax, len(chosen), (8.0, 2.7))
    for panel, j in zip(axes, chosen, strict=True):
        fans.draw(j, panel)
        canvas.label(panel, canvas.short(names[j]), y="count")
    canvas.legend(axes[0])
    return canvas.returned(axes)
