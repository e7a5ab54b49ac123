"""What the plots share: choosing series, laying out panels, the time axis, and users' text."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from brinar._checks import series_position
from brinar._extras import require
from brinar._limits import MAX_SEPARATE_SERIES
from brinar._tables import printable
from brinar._typing import Floats, Ints
from brinar._warn import gathering, warn
from brinar.data.counts import Counts
from brinar.errors import DataWarning, ParameterError
from brinar.inference.model import Model, Results, problem_of

T = TypeVar("T")
Chosen: TypeAlias = int | str | Sequence[int | str] | None

# These stay apart for colour-blind readers and in grey print.
OBSERVED = "#333333"
MODEL = "#1f6fb2"
ALERT = "#d55e00"
GUIDE = "#8c8c8c"
MOST_SERIES = 8
# The sizes of a panel, in inches.
WIDE = (8.0, 2.4)
SMALL = (3.8, 2.7)
_LONGEST_NAME = 44
# Months differ in length by less than this ratio.
_UNEVEN = 1.5
# Rarer long steps than one in so many, such as a change of the clocks, are too small to see.
_LONGEST_OPEN = 400


def checked(value: object, kind: type[T], plot: str) -> T:
    if not isinstance(value, kind):
        raise ParameterError(f"{plot} takes a {kind.__name__}, not a {type(value).__name__}")
    return value


def counts_of(data: Any) -> Counts:
    """Of a fit, a model, or anything that a model takes as data."""
    data = data.model if isinstance(data, Results) else data
    if isinstance(data, Model):
        return problem_of(data).counts
    with gathering():  # a plot shows how its data was read, and takes none of the options that the warnings name
        return Counts.parse(data, separate=True, most=MAX_SEPARATE_SERIES)[0]


def choose(series: Chosen, names: Sequence[str]) -> list[int]:
    if series is None:
        if len(names) > MOST_SERIES:
            warn(
                f"only the first {MOST_SERIES} of {len(names)} series are drawn; pick others with series=", DataWarning
            )
        return list(range(min(len(names), MOST_SERIES)))
    picks = [series] if isinstance(series, str | int | np.integer) else list(series)
    if not picks:
        raise ParameterError("series is empty; leave it out to draw them all")
    return [series_position(pick, names) for pick in picks]


def choose_pair(series: Sequence[int | str], names: Sequence[str], plot: str) -> list[int]:
    if len(names) < 2:
        raise ParameterError(f"{plot} needs two series, and there is only one")
    pair = choose(series, names)
    if len(pair) != 2 or pair[0] == pair[1]:
        raise ParameterError(f"{plot} needs two different series, not {series!r}")
    return pair


def panels(
    ax: Any, count: int, size: tuple[float, float], columns: int = 1, widths: Sequence[float] | None = None
) -> np.ndarray[Any, Any]:
    """`count` Axes in a flat array: the caller's, or those of a new figure with panels of this size in inches."""
    if ax is not None:
        axes = np.ravel(np.asarray(ax, dtype=object))
        if len(axes) != count:
            raise ParameterError(f"this plot has {count} panels, but ax has {len(axes)}; pick fewer with series=")
        return axes
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = require("matplotlib.pyplot").figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    grid = figure.add_gridspec(rows, columns, width_ratios=widths)
    axes = np.array([figure.add_subplot(grid[place]) for place in range(count)], dtype=object)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return axes


def small_panels(ax: Any, count: int) -> np.ndarray[Any, Any]:
    return panels(ax, count, SMALL if count > 1 else (5.6, 3.4), 2 if count == 4 else 3)


def returned(axes: np.ndarray[Any, Any]) -> Any:
    return axes[0] if len(axes) == 1 else axes


def short(name: str) -> str:
    """A name that fits a panel. Its middle goes, since names often differ only at one end."""
    name, half = printable(name), _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"


def label(ax: Any, title: str = "", x: str = "", y: str = "") -> None:
    """Users' text is never read as mathematics or TeX."""
    literal = {"parse_math": False, "usetex": False}
    ax.set_title(title, fontsize="medium", **literal)
    ax.set_xlabel(x, **literal)
    ax.set_ylabel(y, **literal)


def whole_ticks(axis: Any) -> None:
    axis.set_major_locator(require("matplotlib.ticker").MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def count_axis(ax: Any, headroom: float = 0.0) -> None:
    """An axis with this share free at the top for a legend. It starts at 0, unless all counts are far above."""
    low, high = ax.dataLim.ymin, max(ax.dataLim.ymax, 1)
    bottom = max(1.1 * low - 0.1 * high - 1, 0) if high >= low > high / 2 else 0
    height = (high - bottom) * (1.05 + headroom)
    ax.set_ylim(bottom - 0.02 * height, bottom + height)
    whole_ticks(ax.yaxis)


def legend(ax: Any, columns: int = 5, place: str = "upper left") -> None:
    spacing = {"handlelength": 1.2, "handletextpad": 0.4, "columnspacing": 0.9, "borderaxespad": 0.1}
    ax.legend(loc=place, ncols=columns, frameon=False, fontsize="small", **spacing)


def _after_closed_times(dates: NDArray[np.datetime64]) -> Ints:
    """The positions of the dates that follow a long step, if such steps recur as closed times do."""
    steps = np.diff(dates.astype(np.int64))
    long = np.flatnonzero(steps > _UNEVEN * steps[steps > 0].min(initial=steps.max(initial=0))) + 1
    return long if len(long) * _LONGEST_OPEN >= len(steps) else long[:0]


def time_axis(ax: Any, index: Any) -> Any:
    """Set up the horizontal axis for these periods, and return their coordinates: dates wherever they keep a step."""
    values = index.to_timestamp() if hasattr(index, "to_timestamp") else index
    values = np.asarray(values.tz_localize(None) if getattr(values, "tz", None) else values)
    if values.dtype.kind == "M" and len(reopenings := _after_closed_times(values)):
        # On a scale of time, nights and weekends would take most of the room, and seem to have counts.
        ticks = reopenings[:: math.ceil(len(reopenings) / 4)]
        ax.set_xticks(ticks, np.datetime_as_string(values[ticks], "D"))
        return np.arange(len(values))
    if values.dtype.kind == "M":
        dates = require("matplotlib.dates")
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        ax.xaxis.update_units(values)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return dates.date2num(values)
    if values.dtype.kind in "iuf":
        whole_ticks(ax.xaxis)
        ax.ticklabel_format(axis="x", useOffset=False)
        return values
    # Text such as 2007-W05 starts with its year.
    texts = values.astype(str)
    years = texts.astype("U4")
    ticks = np.flatnonzero(years[1:] != years[:-1]) + 1
    by_year = len(ticks) > 2
    ticks = ticks[:: math.ceil(len(ticks) / 7)] if by_year else np.arange(0, len(texts), math.ceil(len(texts) / 4))
    ax.set_xticks(ticks, (years if by_year else texts)[ticks])
    return np.arange(len(texts))


def trace(ax: Any, x: Any, y: Floats, color: str = OBSERVED, **style: Any) -> None:
    """A line that breaks at missing values, with a dot for each value that has no neighbour to be joined to."""
    present = np.pad(np.isfinite(y), 1)
    alone = present[1:-1] & ~present[:-2] & ~present[2:]
    dots = {"marker": "o", "markersize": 2.5, "markevery": alone.tolist()} if alone.any() else {}
    ax.plot(x, y, **{"color": color, "linewidth": 0.9} | dots | style)


def cell_edges(x: Any) -> Floats:
    """The edges of a cell around each coordinate, for drawing a period's value as a step."""
    half = np.diff(x) / 2 if len(x) > 1 else np.array([0.5])
    return np.concatenate([[x[0] - half[0]], x[:-1] + half[: len(x) - 1], [x[-1] + half[-1]]])


def tint(color: str, strength: float) -> tuple[float, ...]:
    """An opaque, paler colour, so that nested bands match their legend."""
    return tuple(1 - strength * (1 - part) for part in require("matplotlib.colors").to_rgb(color))
