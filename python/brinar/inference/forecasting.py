"""From a fit to what computes its forecasts."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from brinar._checks import fraction, generator
from brinar._limits import MAX_SERIES
from brinar._typing import Floats, Ints
from brinar.chain.dynamics import Dynamics, warn_of_held_level
from brinar.chain.panel import PanelForecast
from brinar.chain.probabilities import LogProbability, log_probability_function, observed_log_probabilities
from brinar.chain.routes import Origin, forecast_source, warn_of_lost_mass
from brinar.chain.separate import SeparateForecast
from brinar.chain.sources import Sampling, Source
from brinar.chain.truncation import checked_bounds
from brinar.errors import UnsupportedError
from brinar.inference.draws import draws_after
from brinar.inference.fit import Fit
from brinar.inference.panels import panel_of
from brinar.inference.problem import typical_in_gaps
from brinar.terms.level.term import LEVELS
from brinar.terms.outside import Outside

# Separate series share the tolerance, but rounding allows none of them less than this.
_LEAST_TOL = 1e-11


def _laws_of(parts: Sequence[Fit], j: int) -> Dynamics:
    return parts[j].dynamics


class Outset(NamedTuple):
    """Where each part of a fit starts, and the outside values of the steps that are wanted."""

    fit: Fit
    origins: list[Origin]
    coming: Outside

    @classmethod
    def of(cls, fit: Fit, steps: int, coming: Outside, given: Ints | None = None) -> "Outset":
        problem = fit.problem
        if not problem.is_split:
            return cls(fit, [fit.origin(steps, coming, given)], coming)
        coming, values = problem.with_common_after(len(problem.counts) - 1, coming), problem.spec.values
        declared = Outside({value.keyword: coming[value.keyword] for value in values})
        origins = [
            part.origin(steps, declared.of_series(j, values), None if given is None else given[[j]])
            for j, part in enumerate(fit.parts)
        ]
        return cls(fit, origins, coming)

    def source(
        self, M: ArrayLike | None, tol: float, how: Sampling, estimation_error: bool | None = None
    ) -> tuple[Source, range]:
        """One for all series, and which of its steps are wanted."""
        fit, spec, steps = self.fit, self.fit.problem.spec, len(self.origins[0].shown)
        tops, tol = None if M is None else checked_bounds(M, spec.series), fraction(tol, "tol")
        is_drawn = fit.effective is not None if estimation_error is None else estimation_error
        if is_drawn and fit.draws is None:
            fit.require_estimates("estimation_error")
        is_tied = bool(spec.common) or fit.loadings is not None
        # Very many series would leave each other too few paths, unless those are drawn in blocks.
        if not fit.problem.separate or spec.regimes or not (is_drawn or is_tied or spec.series > MAX_SERIES):
            return self._by_parts(self.origins, tops, tol, how, is_drawn)
        first = None
        if not is_drawn and not any(origin.shown.start for origin in self.origins):
            one_step = [
                origin._replace(outside=origin.outside.rows(slice(1)), shown=range(1)) for origin in self.origins
            ]
            first = self._by_parts(one_step, tops, tol, how, False)[0]
        # The series move together through any last rows that they all lack, so those are steps too.
        empty = min(origin.shown.start for origin in self.origins) if is_tied else 0
        coming, shown = self._coming_after(empty), range(empty, empty + steps)
        panel, laws = panel_of(fit, self.origins, coming, is_drawn, empty), partial(_laws_of, fit.parts)
        source = PanelForecast(panel, laws, fit.problem.counts.names, coming, shown.stop, tops, how, first)
        if M is None and steps > (first is not None):
            warn_of_lost_mass(source, shown[first is not None :], tol)
        return source, shown

    def _coming_after(self, rows: int) -> Outside:
        """The outside values of so many last rows, and then of the steps."""
        coming, past = self.coming.rows(np.arange(-rows, len(self.origins[0].shown)).clip(0)), self.fit.problem.outside
        for keyword in coming.keys() & past.keys() if rows else ():
            coming[keyword][:rows] = typical_in_gaps(past[keyword])[-rows:]
        return coming

    def _by_parts(
        self, origins: list[Origin], tops: Ints | None, tol: float, how: Sampling, is_drawn: bool
    ) -> tuple[Source, range]:
        parts, count, sources = self.fit.parts, len(origins), []
        # Each series has a stream of its own, so that the length of one's paths does not change the next one's.
        seeds = [how.rng] if count == 1 else generator(how.rng).integers(2**63, size=count).tolist()
        for j, (part, origin, seed) in enumerate(zip(parts, origins, seeds, strict=True)):
            last_row = len(part.problem.counts) - 1 - origin.shown.start
            own = Sampling(how.paths, seed, partial(draws_after, part, last_row) if is_drawn else None, count)
            top = tops if tops is None or count == 1 else tops[j]
            sources.append(forecast_source(part.dynamics, origin, top, max(tol / count, min(tol, _LEAST_TOL)), own))
        if count == 1:
            return sources[0], origins[0].shown
        skipped = [origin.shown.start for origin in origins]
        return SeparateForecast(self.coming, sources, skipped), range(len(origins[0].shown))

    def observed_logs(self, source: Source, step: int, observed: Ints) -> Floats:
        """The log-probability of each series' count in the last step, which is this one of the source's."""
        if not isinstance(source, SeparateForecast):
            return observed_log_probabilities(source, step, self.origins[0], observed)
        each = zip(source.parts, self.origins, observed[:, None], strict=True)
        return np.concatenate(
            [observed_log_probabilities(part, own.shown[-1], own, count) for part, own, count in each]
        )

    def _of_part(self, j: int, counts: Ints, series: int | None) -> LogProbability:
        dynamics, origin = self.fit.parts[j].dynamics, self.origins[j]
        if self.fit.effective is None or not origin.shown[-1]:
            return log_probability_function(dynamics, counts, series, origin)
        levels = origin.outside[LEVELS][0]
        function = log_probability_function(dynamics.with_level_held(levels), counts, series, origin)
        return lambda laws: function(laws.with_level_held(levels))

    def log_probability(self, counts: Ints, series: int | None) -> tuple[Fit, LogProbability]:
        """That of all series' counts, or of one's, in the last step, as a function of the parameters of that fit."""
        fit = self.fit
        if fit.problem.is_split and fit.problem.spec.common and len(self.origins[0].shown) > 1:
            raise UnsupportedError("beyond one step this probability is simulated, so it has no interval; try steps=1")
        if fit.effective is not None and any(origin.shown[-1] for origin in self.origins):
            warn_of_held_level("a probability's interval beyond one step")
        if len(self.origins) == 1:
            return fit, self._of_part(0, counts, series)
        if series is not None:
            return fit.parts[series], self._of_part(series, counts, None)
        factors = [self._of_part(j, counts[..., [j]], None) for j in range(len(self.origins))]
        return fit, lambda laws: np.sum([factor(laws.of_series(j)) for j, factor in enumerate(factors)], axis=0)
