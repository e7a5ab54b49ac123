"""Checks of what a forecast rests on, of where it goes, and of how past ones fared."""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

import numpy as np

from brinar._typing import Floats, Ints
from brinar._words import and_more
from brinar.chain.forecast import Forecast
from brinar.inference.checks.findings import (
    DOUBTFUL,
    FAILED,
    FEWEST_TRANSITIONS,
    PASSED,
    Advice,
    Finding,
    could_add_auto,
    graded,
    level_advice,
    named,
    significant,
)
from brinar.inference.checks.outlook import far_beyond, highest_counts, stale_levels, start_of_last_level
from brinar.inference.estimators import ENOUGH_FOR_EACH
from brinar.inference.fit import Fit

_MOST_LOST = 1e-3
_MOST_DESCRIBED = 3

# Ranges that fall short of their confidence by less than this are still of use.
_LARGE_SHORTFALL = 0.12


@runtime_checkable
class PastForecasts(Protocol):
    """What the checks need of a `Backtest`, which this package may not import."""

    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def steps(self) -> int: ...
    @property
    def confidence(self) -> float: ...
    @property
    def observed(self) -> Ints: ...
    @property
    def model(self) -> Mapping[str, Floats]: ...
    @property
    def naive(self) -> Mapping[str, Floats]: ...
    def scores(self) -> Mapping[str, Floats]: ...


def _independent_count(result: PastForecasts) -> int:
    """Forecasts several steps ahead overlap, so they say less than their number suggests."""
    return max(len(result.observed) // result.steps, 1)


def coverage(fit: Fit, result: PastForecasts) -> Finding:
    from scipy.special import bdtr

    count, held = _independent_count(result), result.scores()["coverage"]
    words = f"In the backtest, {held.mean():.0%} of the counts fell within their {100 * result.confidence:g}% range"
    # Ranges of whole numbers hold at least what they promise, so only too few is a fault.
    if not (flagged := significant(bdtr(np.round(held * count).astype(int), count, result.confidence))).any():
        return Finding(PASSED, f"{words}.")
    words += f"; too few did for {named(result.names, flagged)} (as few as {held[flagged].min():.0%})."
    periods, worst = fit.problem.counts.periods, result.names[held.argmin()]
    row = start_of_last_level(fit, worst) if periods.dated and worst in fit.problem.counts.names else None
    since = "PERIOD" if row is None else periods.labels(row, row + 1)[0]
    advice = Advice("If the level or the way of counting changed, use only the rows since then", f"--since {since}")
    return Finding(graded(held[flagged] < result.confidence - _LARGE_SHORTFALL), words, level_advice(fit) or advice)


def accuracy(fit: Fit, result: PastForecasts) -> Finding:
    from scipy.special import stdtr

    model, naive, freedom = result.model["rps"], result.naive["rps"], _independent_count(result) - 1
    ratio, excess = float(np.mean(model.mean(axis=0) / naive.mean(axis=0))), model - naive
    words = (
        f"In the backtest, the forecast errors were on average {abs(1 - ratio):.0%} "
        f"{'smaller' if ratio <= 1 else 'larger'} than those of repeating the last count"
    )
    flagged = significant(stdtr(freedom, -excess.mean(axis=0) / (excess.std(axis=0) + 1e-12) * np.sqrt(freedom)))
    if ratio <= 1 and not flagged.any():
        return Finding(PASSED, f"{words}.")
    words += f"; they were clearly larger for {named(result.names, flagged)}." if flagged.any() else "."
    alone = (
        Advice("Try each series alone", "--columns NAME")
        if len(result.names) > 1 and not fit.problem.separate
        else Advice()
    )
    return Finding(graded(ratio > 1.1), words, level_advice(fit) or alone)


def estimates(fit: Fit) -> Finding:
    fit.require_estimates("it")
    fit = fit.as_fitted()
    counts, transitions = fit.problem.counts, len(fit.problem.last)
    if not fit.converged:
        advice = Advice("Try fewer series", "--columns NAME ...") if fit.selection else Advice("Try a simpler model")
        return Finding(FAILED, "The search for the best estimates did not finish.", advice)
    if transitions < max(
        FEWEST_TRANSITIONS, 0 if fit.effective else ENOUGH_FOR_EACH * fit.estimated / len(counts.names)
    ):
        words = f"Only {transitions} steps from one period to the next support the estimates."
        return Finding(FAILED, words, Advice("Use a longer series"))
    if (short := np.array([len(part.last) < FEWEST_TRANSITIONS for part in fit.problem.parts])).any():
        return Finding(DOUBTFUL, f"The estimates for {named(counts.names, short)} rest on very few rows.")
    if (constant := np.nanstd(counts.with_nan(), axis=0) == 0).any():
        words = f"The model cannot describe {named(counts.names, constant)}, which never changes."
        # Under auto it has a simple forecast of its own, and costs the others nothing.
        return Finding(graded(fit.effective is None), words, Advice("Leave it out", "--columns NAME ..."))
    return Finding(PASSED, f"The estimates rest on {transitions:,} steps from one period to the next.")


def level(fit: Fit, forecast: Forecast) -> Finding:
    if not (stale := stale_levels(fit, forecast)):
        return Finding(PASSED, "The forecast does not head back to a level that the data has left.")
    words = "The level has changed: " + "; ".join(each.words for each in stale[:_MOST_DESCRIBED])
    words += and_more(len(stale) - _MOST_DESCRIBED, "; and likewise for")
    periods, row = fit.problem.counts.periods, stale[0].row
    follow = level_advice(fit)
    advice = f"{follow.words} with {follow.flags}, or fit" if follow else "Fit"
    advice += " the new level alone" if periods.dated else f" the new level alone, without the first {row} rows"
    flags = f"--since {periods.labels(row, row + 1)[0]}" if periods.dated else ""
    return Finding(FAILED, f"{words}.", Advice(advice, flags))


def stability(fit: Fit, forecast: Forecast) -> Finding:
    spec, names = fit.problem.spec, fit.problem.counts.names
    simpler = Advice("Try fewer steps" if fit.selection else "Try a simpler model, or fewer steps")
    if could_add_auto(fit):
        simpler = Advice("Try fewer steps, or let brinar choose the model", "--auto")
    if (lost := forecast.lost_mass.max()) > _MOST_LOST:
        words = f"The forecast leaves out up to {lost:.1%} of the probability, on counts too large to compute."
        return Finding(FAILED, words, simpler)
    if (wild := far_beyond(forecast.mean(), highest_counts(fit, forecast))).any():
        words = f"The forecast mean of {named(names, wild)} runs far beyond any count in the data."
        return Finding(FAILED, words, simpler)
    if (growing := spec.growth(fit.params).is_notable).any():
        words = f"The level and the season together make {named(names, growing)} grow with every cycle."
        return Finding(DOUBTFUL, words, simpler)
    # Only alpha counts here: alpha + delta = 1 is an ordinary fit, much like exponential smoothing.
    if (persistent := fit.dynamics.thinning.alpha >= 1 - 1e-9).any() and not spec.regimes:
        words = f"The model finds no level for {named(names, persistent)} to return to, so later periods are a guess."
        return Finding(DOUBTFUL, words)
    return Finding(PASSED, "The forecast stays on the scale of the data.")
