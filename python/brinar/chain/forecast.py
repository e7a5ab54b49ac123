"""The distributions of the periods to come."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from brinar._checks import fraction, real_array, whole_number
from brinar._extras import require
from brinar._progress import working
from brinar._tables import html_table
from brinar._typing import Floats, Frame, Ints, Labels, Seed
from brinar.chain.distribution import Distribution
from brinar.chain.paths import warn_of_large_sums
from brinar.chain.sources import Source
from brinar.chain.sums import GroupSums, RunningSums, group_positions
from brinar.errors import ParameterError
from brinar.terms.outside import Outside

_MOST_ROWS_SHOWN = 200


class Forecast(Sequence[Distribution]):
    """A sequence with a `Distribution` for each period to come, ``forecast[0]`` being one step ahead.

    `Process.forecast` and `Results.forecast` give one. Its methods stack those of its steps.

    Examples
    --------
    >>> process = brinar.Process(brinar.Binomial(0.5), brinar.Poisson(2))
    >>> lower, upper = process.forecast(2, given=10).interval(0.9)
    >>> lower.ravel(), upper.ravel()
    (array([4, 2]), array([11,  9]))
    """

    def __init__(
        self,
        source: Source,
        steps: Sequence[int],
        index: Callable[[], Labels] | None = None,
        week_dates: NDArray[np.datetime64] | None = None,
    ) -> None:
        self._source, self._steps, self._index, self._week_dates = source, steps, index, week_dates
        self._periods = [Distribution(source, step) for step in steps]

    def __len__(self) -> int:
        return len(self._periods)

    @overload
    def __getitem__(self, position: int) -> Distribution: ...
    @overload
    def __getitem__(self, position: slice) -> "Forecast": ...
    def __getitem__(self, position: int | slice) -> "Distribution | Forecast":
        if isinstance(position, slice):
            if not self._steps[position]:
                raise IndexError("a forecast's slice must hold at least one step")
            dates = None if self._week_dates is None else self._week_dates[:, position]
            return Forecast(self._source, self._steps[position], self.index[position].copy, dates)
        return self._periods[position]

    def __repr__(self) -> str:
        how = f", simulated with mc_error={self.mc_error.max():.2g}" if self.simulated else ""
        return (
            f"Forecast({len(self)} steps, {len(self.names)} series, lost_mass={self.lost_mass.max(initial=0):.2g}{how})"
        )

    def _repr_html_(self) -> str | None:
        try:
            columns = forecast_columns(self, 0.95, np.asarray(self.index))
        except ParameterError:
            return None
        return html_table(list(columns), list(zip(*columns.values(), strict=True))[:_MOST_ROWS_SHOWN], repr(self))

    @property
    def index(self) -> Labels:  # type: ignore[override]
        """The future periods: the data's own kind of index, or the steps counted from 1."""
        return np.array(self._steps) + 1 if self._index is None else self._index()

    @property
    def names(self) -> tuple[str, ...]:
        """The series' names."""
        return self._source.names

    @property
    def M(self) -> Ints:
        """The largest count held for each series in any step."""
        return np.asarray(self._stack(lambda period: period.M).max(axis=0))

    @property
    def lost_mass(self) -> Floats:
        """For each step, a bound on the probability missing from any of its pmfs."""
        return np.array([period.lost_mass for period in self])

    @property
    def simulated(self) -> bool:
        """Whether any step comes from simulated paths."""
        return any(period.simulated for period in self)

    @property
    def mc_error(self) -> Floats:
        """For each step, a bound on the Monte Carlo standard error of each count's probability; 0 if it is exact."""
        return np.array([period.mc_error for period in self])

    def _stack(self, summary: Callable[[Distribution], Any]) -> np.ndarray[Any, Any]:
        with working("forecasting"):
            return np.array([summary(period) for period in self])

    def mean(self) -> Floats:
        """The means, which do not depend on M.

        Returns
        -------
        ndarray of shape (steps, K)
            inf where one does not exist.
        """
        return self._stack(Distribution.mean)

    def cov(self) -> Floats:
        """The covariances, which do not depend on M.

        Returns
        -------
        ndarray of shape (steps, K, K)
            inf where one does not exist.
        """
        return self._stack(Distribution.cov)

    def var(self) -> Floats:
        """The variances.

        Returns
        -------
        ndarray of shape (steps, K)
            inf where one does not exist.
        """
        return self._stack(Distribution.var)

    def std(self) -> Floats:
        """The standard deviations.

        Returns
        -------
        ndarray of shape (steps, K)
            inf where one does not exist.
        """
        return self._stack(Distribution.std)

    def median(self) -> Ints:
        """The medians.

        Returns
        -------
        ndarray of shape (steps, K)
            The smallest counts whose cdf reaches a half.
        """
        return self._stack(Distribution.median)

    def mode(self) -> Ints:
        """The modes.

        Returns
        -------
        ndarray of shape (steps, K)
            Each series' most likely count.
        """
        return self._stack(Distribution.mode)

    def cdf(self, k: ArrayLike) -> Floats:
        """P(X <= k) for each series.

        Parameters
        ----------
        k : array_like
            Counts, for all series or with the series along the last axis.

        Returns
        -------
        ndarray of shape (steps, ..., K)
            Too low by `lost_mass` at most.
        """
        return self._stack(lambda period: period.cdf(k))

    def sf(self, k: ArrayLike) -> Floats:
        """P(X > k) for each series.

        Parameters
        ----------
        k : array_like
            Counts, for all series or with the series along the last axis.

        Returns
        -------
        ndarray of shape (steps, ..., K)
            Right to within `lost_mass`.
        """
        return self._stack(lambda period: period.sf(k))

    def ppf(self, q: ArrayLike) -> Ints:
        """Quantiles of each series. One beyond the probability held raises an error that names the tol it needs.

        Parameters
        ----------
        q : array_like
            Probabilities from 0 up to, but not including, 1.

        Returns
        -------
        ndarray of shape (steps, *q.shape, K)
            The smallest counts whose cdf reaches q.
        """
        return self._stack(lambda period: period.ppf(q))

    def interval(self, confidence: float = 0.95) -> tuple[Ints, Ints]:
        """An equal-tailed interval for each series.

        Parameters
        ----------
        confidence : float, default 0.95
            The least probability that it holds.

        Returns
        -------
        lower, upper : ndarray of shape (steps, K)
            Both ends are inside the interval.
        """
        ends = self._stack(lambda period: period.interval(confidence))
        return ends[:, 0], ends[:, 1]

    def sample(self, size: int = 1, rng: Seed = None) -> Ints:
        """Draw future paths from the process itself, so that they are not truncated.

        Parameters
        ----------
        size : int, default 1
            How many to draw.
        rng : int or numpy.random.Generator, optional
            The seed or source of the random numbers.

        Returns
        -------
        ndarray of shape (size, steps, K)
            Independent paths.
        """
        return self._source.sample(max(self._steps) + 1, whole_number(size, "size"), rng)[:, list(self._steps)]

    def summed(self, groups: Mapping[str, Iterable[int | str]] | None = None) -> "Forecast":
        """The forecast of the series' total, or of the sums of some groups.

        The sums come from the joint law, so their means add up. One that has no exact pmf is simulated, and says so.

        Parameters
        ----------
        groups : mapping, optional
            For each sum's name, the names or positions of its series. Groups may overlap. By default there is one,
            called "total", of all series.

        Returns
        -------
        Forecast
            With a series for each group.

        Examples
        --------
        >>> process = brinar.Process(brinar.Binomial((0.5, 0.5)), brinar.Poisson((2, 3)))
        >>> process.forecast(2, given=(10, 0)).summed().mean().ravel()
        array([10., 10.])
        """
        positions = {"total": list(range(len(self.names)))} if groups is None else group_positions(groups, self.names)
        return self._of_sums(GroupSums(self._source, self._steps, positions))

    def cumulative(self) -> "Forecast":
        """The forecast of each series' running sum over the steps, such as the demand over a lead time.

        Returns
        -------
        Forecast
            Its step h is the sum of the first h steps. Steps after the first are simulated, and say so.

        Examples
        --------
        >>> brinar.Process(brinar.Binomial(0.5), brinar.Poisson(2)).forecast(2, given=8).cumulative().mean().ravel()
        array([ 6., 11.])
        """
        return self._of_sums(RunningSums(self._source, self._steps))

    def _of_sums(self, sums: Source) -> "Forecast":
        with working("adding up"):
            worst = max(range(len(self)), key=sums.lost_mass)
        if sums.paths(worst) and sums.lost_mass(worst) * sums.paths(worst) >= 1:
            warn_of_large_sums(sums.lost_mass(worst))
        return Forecast(sums, range(len(self)), self.index.copy, self._week_dates)

    def to_frame(self, confidence: float = 0.95, *, quantiles: ArrayLike | None = None) -> Frame:
        """The forecast as a table.

        Parameters
        ----------
        confidence : float, default 0.95
            The probability that an interval holds.
        quantiles : array_like, optional
            Probabilities between 0 and 1, whose quantiles take the place of the summaries.

        Returns
        -------
        pandas.DataFrame
            The mean, median, mode, interval and lost mass, with a row for each period and series. With `quantiles` it
            has a row for each of those too, with the columns "quantile" and "value", and numbered weeks come with their
            "first_date" and "last_date".

        Examples
        --------
        >>> forecast = brinar.Process(brinar.Binomial(0.5), brinar.Poisson(2)).forecast(1, given=10)
        >>> forecast.to_frame(quantiles=[0.05, 0.95])["value"].tolist()
        [4, 11]
        """
        pandas, columns = require("pandas"), forecast_columns(self, confidence, range(len(self)), quantiles)
        index = pandas.Index(self.index).take(columns.pop("period")).rename("period")
        return pandas.DataFrame(columns, index)


def checked_quantiles(quantiles: ArrayLike) -> list[float]:
    shares = np.atleast_1d(real_array(quantiles, "quantiles"))
    if shares.ndim > 1 or not shares.size:
        raise ParameterError(f"quantiles must be a list of probabilities, not {quantiles!r:.60}")
    return [fraction(share, "each of the quantiles") for share in shares.tolist()]


def forecast_columns(
    forecast: Forecast, confidence: float, periods: Iterable[object], quantiles: ArrayLike | None = None
) -> dict[str, Any]:
    """The columns of a table with a row for each period and series, and for each of any quantiles."""
    dates: dict[str, Any] = {}
    if quantiles is None:
        lower, upper = forecast.interval(confidence)
        cells = {"mean": forecast.mean(), "median": forecast.median(), "mode": forecast.mode()}
        cells |= {"lower": lower, "upper": upper}
        series = list(forecast.names)
    else:
        shares = checked_quantiles(quantiles)
        values = forecast.ppf(shares).swapaxes(1, 2)
        cells = {"quantile": np.broadcast_to(shares, values.shape), "value": values}
        series = [name for name in forecast.names for _ in shares]
        if (ends := forecast._week_dates) is not None:  # noqa: SLF001
            dates = {"first_date": ends[0], "last_date": ends[1]}
    errors = {"lost_mass": forecast.lost_mass} | ({"mc_error": forecast.mc_error} if forecast.simulated else {})
    return (
        {"period": [period for period in periods for _ in series]}
        | {name: np.repeat(values, len(series)) for name, values in dates.items()}
        | {"series": series * len(forecast)}
        | {name: values.ravel() for name, values in cells.items()}
        | {name: np.repeat(values, len(series)) for name, values in errors.items()}
    )


def outside_of(forecast: Forecast) -> Outside:
    return forecast._source.outside.rows(np.array(forecast._steps))  # noqa: SLF001


def is_numbered_by_step(forecast: Forecast) -> bool:
    """Whether the index only counts the steps, as that of a process's forecast does."""
    return np.array_equal(forecast.index, np.add(forecast._steps, 1))  # noqa: SLF001
