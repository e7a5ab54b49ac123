"""The distribution of all series in one period."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from brinar._checks import count_array, fraction, per_series, real_array, series_position, whole_number
from brinar._limits import MAX_JOINT_CELLS, MAX_SERIES, check_limit
from brinar._typing import Floats, Ints, Seed
from brinar._warn import warn
from brinar.chain.sources import Source
from brinar.data.placing import in_series_order
from brinar.errors import ParameterError, SimulationWarning, TruncationWarning

# Sums of a pmf are this far from exact, so a quantile at a jump of the cdf should not depend on them.
_ROUNDING = 1e-13
_FIRST_HEAD = 512
_MOST_KEPT = 2_000_000


class Distribution:
    """The probabilities of all series in one period, on 0..M[j] for series j, in the words of `scipy.stats`.

    `Process.stationary` gives one, and a `Forecast` has one for each step.

    Examples
    --------
    >>> process = brinar.Process(brinar.Binomial(0.5), brinar.Poisson(2))
    >>> process.forecast(1, given=0)[0].marginal(0)[:3].round(3)
    array([0.135, 0.271, 0.271])
    """

    def __init__(self, source: Source, step: int = 0) -> None:
        self._source, self._step = source, step
        self._heads: dict[tuple[int, bool], Floats] = {}

    def __repr__(self) -> str:
        how = f", simulated from {self.paths} paths, mc_error={self.mc_error:.2g}" if self.simulated else ""
        with np.printoptions(precision=4, threshold=6):
            return f"Distribution(mean={self.mean()}, M={self.M}, lost_mass={self.lost_mass:.2g}{how})"

    @property
    def names(self) -> tuple[str, ...]:
        """The series' names."""
        return self._source.names

    @property
    def M(self) -> Ints:
        """The largest count held for each series."""
        return self._source.bounds(self._step).copy()

    @property
    def lost_mass(self) -> float:
        """What truncation costs.

        A forecast's pmfs are not renormalised, and this bounds what is missing from any of them. A stationary pmf is
        normalised, and this estimates its distance from the true law in total variation.
        """
        return self._source.lost_mass(self._step)

    @property
    def paths(self) -> int:
        """The number of simulated paths behind this distribution, or 0 if it is exact."""
        return self._source.paths(self._step)

    @property
    def simulated(self) -> bool:
        """Whether it comes from simulated paths."""
        return self.paths > 0

    @property
    def mc_error(self) -> float:
        """A bound on the Monte Carlo standard error of each probability in a series' pmf.

        That of a cdf or a joint pmf is at most 0.5 / sqrt(paths), and that of a mean std() / sqrt(paths).
        """
        return self._source.mc_error(self._step)

    def mean(self) -> Floats:
        """The means, which do not depend on M.

        Returns
        -------
        ndarray of shape (K,)
            inf where one does not exist.
        """
        return self._source.means(self._step).copy()

    def cov(self) -> Floats:
        """The covariances, which do not depend on M.

        Returns
        -------
        ndarray of shape (K, K)
            inf where one does not exist.
        """
        return self._source.moments(self._step)[1].copy()

    def var(self) -> Floats:
        """The variances.

        Returns
        -------
        ndarray of shape (K,)
            inf where one does not exist.
        """
        return self._source.variances(self._step).copy()

    def std(self) -> Floats:
        """The standard deviations.

        Returns
        -------
        ndarray of shape (K,)
            inf where one does not exist.
        """
        return np.sqrt(self.var())

    def _bound(self, j: int) -> int:
        return int(self._source.bounds(self._step)[j])

    def _head(self, j: int, upto: float, quick: bool = False) -> Floats:
        """Series j's pmf up to `upto` at least, or up to M. Summaries seldom need the far tail."""
        upto, head = int(min(upto, self._bound(j))), self._heads.get((j, quick))
        if head is None or len(head) <= upto:
            head = (self._source.quick_pmf if quick else self._source.pmf)(self._step, j, upto)
            # Those of very many series would not fit in memory.
            if len(self.names) <= MAX_SERIES or len(head) * len(self.names) <= _MOST_KEPT:
                self._heads[j, quick] = head
        return head

    def _grow_head(self, j: int, is_enough: Callable[[Floats], object]) -> Floats:
        head = self._head(j, _FIRST_HEAD, quick=True)
        while len(head) <= self._bound(j) and not is_enough(head):
            head = self._head(j, 8 * len(head), quick=True)
        return head

    def marginal(self, j: int | str) -> Floats:
        """The pmf of one series.

        Parameters
        ----------
        j : int or str
            The series' position or name.

        Returns
        -------
        ndarray
            On 0..M[j].
        """
        position = series_position(j, self.names)
        return self._source.with_tiny_values(self._step, position, self._head(position, np.inf))

    def cdf(self, k: ArrayLike) -> Floats:
        """P(X <= k) for each series.

        Parameters
        ----------
        k : array_like
            Counts, for all series or with the series along the last axis.

        Returns
        -------
        ndarray of shape (..., K)
            Too low by `lost_mass` at most.
        """
        counts = real_array(in_series_order(k, self.names, "k"), "k")
        points = np.floor(per_series(counts, len(self.names), "k", ParameterError))
        if np.isnan(points).any():
            raise ParameterError("k must not be NaN")
        out = np.empty(points.shape)
        for j in range(len(self.names)):
            sums = np.append(0, np.cumsum(self._head(j, points[..., j].max(initial=0))))
            out[..., j] = sums[np.clip(points[..., j] + 1, 0, len(sums) - 1).astype(int)]
        return np.minimum(out, 1)

    def sf(self, k: ArrayLike) -> Floats:
        """P(X > k) for each series.

        Parameters
        ----------
        k : array_like
            Counts, for all series or with the series along the last axis.

        Returns
        -------
        ndarray of shape (..., K)
            Right to within `lost_mass`.
        """
        return 1 - self.cdf(k)

    def ppf(self, q: ArrayLike) -> Ints:
        """Quantiles of each series. One beyond the probability held raises an error that names the tol it needs.

        Parameters
        ----------
        q : array_like
            Probabilities from 0 up to, but not including, 1.

        Returns
        -------
        ndarray of shape (*q.shape, K)
            The smallest counts whose cdf reaches q.
        """
        shares = real_array(q, "q")
        if not ((shares >= 0) & (shares <= 1)).all():
            raise ParameterError(f"q must be from 0 to 1, not {q!r:.60}")
        highest = float(shares.max(initial=0))
        if highest == 1:
            raise ParameterError("the quantile at 1 is infinite, and no tol reaches it")
        self._check_paths(min(1 - highest, float(shares[shares > 0].min(initial=1))))
        out = np.empty((*shares.shape, len(self.names)), dtype=np.int64)
        for j in range(len(self.names)):
            out[..., j] = self._quantiles(j, shares, highest)
        return out

    def _remedy(self, j: int, tail: float, otherwise: str) -> str:
        if not self._source.outgrows_limit(self._step, j, tail):
            return f"it needs {otherwise}"
        limit = self._source.largest
        return f"it explodes, or has so heavy a tail, that it passes the limit of {limit:,}: no smaller tol can help"

    def _quantiles(self, j: int, shares: Floats, highest: float) -> Ints:
        sums = np.cumsum(self._grow_head(j, lambda head: head.sum() > highest + _ROUNDING))
        name, lost, tail = self.names[j], self._source.lost_by(self._step, j), 1 - highest
        held, needed = 1 - lost if self._source.normalised else sums[-1], f"tol={tail / 100:.1g} with M=None"
        if (
            highest > held
            or tail < 10 * _ROUNDING
            or (self.simulated and self._source.outgrows_limit(self._step, j, tail))
        ):
            raise ParameterError(
                f"the {highest:.15g} quantile of {name} lies beyond the probability held, {held:.12g}; "
                + self._remedy(j, tail, needed)
            )
        found = np.searchsorted(sums, shares - _ROUNDING * np.minimum(shares, 1 - shares))
        # Mass that was lost may belong below the quantile. Within 1% of the tail's probability, that is accepted.
        lowest = np.searchsorted(sums, shares - lost)
        highs = np.searchsorted(sums, shares + lost) if self._source.normalised else found
        # A simulated count above M is known to be there.
        if not self.simulated and (doubtful := (lowest < highs) & (lost > (1 - shares) / 100)).any():
            where = tuple(np.argwhere(doubtful)[-1])
            warn(
                f"truncation leaves the {shares[where]:.15g} quantile of {name} anywhere from {lowest[where]} to "
                f"{highs[where]}; {self._remedy(j, tail / 100, needed)}",
                TruncationWarning,
            )
        return found

    def _check_paths(self, tail: float) -> None:
        """A simulated quantile rests on the paths beyond it."""
        if self.simulated and tail * self.paths < 10:
            problem = f"only {tail * self.paths:.2g} of the {self.paths} simulated paths lie beyond this quantile"
            advice = f"it needs paths={100 / tail:.0f} or so"
            if tail * self.paths < 1 and tail < self._source.least_tail:
                raise ParameterError(f"{problem}; {advice}")
            warn(f"{problem}; {advice}", SimulationWarning)

    def median(self) -> Ints:
        """The medians.

        Returns
        -------
        ndarray of shape (K,)
            The smallest counts whose cdf reaches a half.
        """
        return self.ppf(0.5)

    def mode(self) -> Ints:
        """The modes.

        Returns
        -------
        ndarray of shape (K,)
            Each series' most likely count.
        """
        return np.array([self._mode(j) for j in range(len(self.names))])

    def _mode(self, j: int) -> int:
        head = self._grow_head(j, lambda head: 1 - head.sum() < head.max())
        name, bound, lost = self.names[j], self._bound(j), self._source.lost_by(self._step, j)
        if head.max() == 0 or (head.argmax() == bound and lost > head.max()):
            remedy = self._remedy(j, head.max(), "M=None and a small tol")
            raise ParameterError(f"the mode of {name} lies beyond M = {bound}; {remedy}")
        if lost > max(0.01, head.max() - np.delete(head, head.argmax()).max(initial=0)):
            warn(f"with {lost:.2g} of the mass lost, the mode of {name} is in doubt", TruncationWarning)
        return int(head.argmax())

    def interval(self, confidence: float = 0.95) -> tuple[Ints, Ints]:
        """An equal-tailed interval for each series.

        Parameters
        ----------
        confidence : float, default 0.95
            The least probability that it holds.

        Returns
        -------
        lower, upper : ndarray of shape (K,)
            Both ends are inside the interval.
        """
        tail = (1 - fraction(confidence, "confidence")) / 2
        lower, upper = self.ppf([tail, 1 - tail])
        return lower, upper

    def joint(self, upto: ArrayLike | None = None, *, series: Sequence[int | str] | None = None) -> Floats:
        """The joint pmf.

        Parameters
        ----------
        upto : int or array_like, optional
            The largest count wanted, for all series or for each; by default M.
        series : sequence of int or str, optional
            The series wanted; by default all.

        Returns
        -------
        ndarray
            With an axis for each series. It is 0 beyond M.
        """
        chosen = [series_position(j, self.names) for j in (range(len(self.names)) if series is None else series)]
        if not chosen or len(set(chosen)) < len(chosen):
            raise ParameterError(f"series must list different series, not {series!r}")
        bounds = self.M[chosen]
        wanted = bounds if upto is None else count_array(upto, len(chosen), "upto", limited=False).ravel()
        if len(wanted) != len(chosen):
            raise ParameterError(f"upto must be one count, or one for each of the {len(chosen)} series")
        cells = math.prod(float(top + 1) for top in wanted)
        check_limit(cells, MAX_JOINT_CELLS, "the number of cells in this joint pmf", "ask for less with joint(upto)")
        held = np.minimum(wanted, bounds).tolist()
        if len(chosen) == 1:
            window = self._head(chosen[0], held[0])[: held[0] + 1].copy()
        else:
            window = self._source.joint(self._step, chosen, held)
        return window if (wanted <= bounds).all() else np.pad(window, [(0, extra) for extra in wanted - held])

    def total(self) -> Floats:
        """The pmf of the sum of the series.

        Returns
        -------
        ndarray
            On 0..sum(M).
        """
        return self.marginal(0) if len(self.names) == 1 else self._source.total(self._step, range(len(self.names)))

    def sample(self, size: int = 1, rng: Seed = None) -> Ints:
        """Draw counts from the process itself, so that they are not truncated.

        Parameters
        ----------
        size : int, default 1
            How many to draw.
        rng : int or numpy.random.Generator, optional
            The seed or source of the random numbers.

        Returns
        -------
        ndarray of shape (size, K)
            Independent draws.
        """
        return self._source.sample(self._step + 1, whole_number(size, "size"), rng)[:, -1]
