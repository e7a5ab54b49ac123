"""The report's checks of a fit, each with its finding in plain words and what to try."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from brinar._extras import require
from brinar._typing import Bools, Floats, Index
from brinar.app.reading.options import listing
from brinar.chain.forecast import Forecast
from brinar.data.placing import Rows
from brinar.errors import DataError
from brinar.inference.outlook import far_beyond, stale_levels
from brinar.inference.results import Results, fit_of
from brinar.terms.covariates import Covariates
from brinar.terms.feedback import Feedback
from brinar.terms.season import Season
from brinar.workflows.backtesting import Backtest

# Shared among the series. It is strict because there are many tests, and a right model should pass them all.
LEVEL = 0.01
# A pattern that explains this share of the errors' variance matters in practice, not only to a test.
_LARGE_SHARE = 0.1
_FEWEST_TRANSITIONS = 30
_CYCLES_BY_DAYS = {(0.04, 0.05): 24, (1, 1): 7, (7, 7): 52, (28, 31): 12, (89, 92): 4}
_USUAL_CYCLES = (12, 52, 7, 4)


class Grade(IntEnum):
    PASSED = 0
    UNKNOWN = 1
    DOUBTFUL = 2
    FAILED = 3


@dataclass(frozen=True)
class Finding:
    grade: Grade
    text: str
    advice: str = ""
    flags: str = ""


def _graded(large: Bools | bool) -> Grade:
    return Grade.FAILED if np.any(large) else Grade.DOUBTFUL


def _flagged(pvalues: Floats) -> Bools:
    return pvalues < LEVEL / len(pvalues)


def _named(names: Sequence[str], chosen: Bools) -> str:
    return listing([name for name, flagged in zip(names, chosen, strict=True) if flagged], 4)


def _covariates(fit: Results) -> Covariates:
    return fit_of(fit).problem.spec.find(Covariates) or Covariates()


def _testable_residuals(fit: Results) -> Floats:
    if (transitions := len(fit_of(fit).problem.last)) < _FEWEST_TRANSITIONS:
        raise DataError(f"{transitions} steps from one period to the next are too few; it takes {_FEWEST_TRANSITIONS}")
    return fit.resid


def _explained(fit: Results, covariates: Covariates) -> tuple[Floats, Floats]:
    """For each series, the p-value and the share of variance of a regression of its residuals on these columns."""
    residuals, found = _testable_residuals(fit), []
    design = np.column_stack([np.ones(len(residuals)), covariates.read(None, Rows(len(residuals), start=1))])
    for column in residuals.T:
        known = np.isfinite(column)
        if not column[known].std() > 1e-9:
            found.append((1.0, 0.0))
            continue
        regression = require("statsmodels.regression.linear_model").OLS(column[known], design[known]).fit()
        found.append((regression.f_pvalue, regression.rsquared))
    pvalues, shares = np.transpose(found)
    return pvalues, shares


def _cycles(fit: Results) -> Sequence[float]:
    """The lengths of season that these periods may have."""
    if fitted := _covariates(fit).seasons:
        return [fitted[0].period]
    if not fit_of(fit).problem.counts.periods.dated:
        return _USUAL_CYCLES
    index: Index = fit.model.index
    index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
    if index.dtype.kind == "M":
        days = float(np.median(np.diff(index.values) / np.timedelta64(1, "D")))
        if days == 1 and index.dayofweek.max() < 5:
            return [5]
        return [cycle for (low, high), cycle in _CYCLES_BY_DAYS.items() if low <= days <= high]
    in_a_year = int(np.unique(np.asarray(index).astype("U4"), return_counts=True)[1].max())
    return [min(in_a_year, 52)] if in_a_year > 1 else []


def season(fit: Results) -> Finding:
    cycles = _cycles(fit)
    if not cycles:
        return Finding(Grade.PASSED, "These periods have no usual season, so none was looked for.")
    if not (cycles := [cycle for cycle in cycles if len(fit.resid) >= 2 * cycle]):
        raise DataError("the data covers fewer than two seasonal cycles")
    fitted = (_covariates(fit).seasons or [(0, 0)])[0][1]
    tried = [(cycle, waves) for waves in (fitted + 1, fitted + 2) for cycle in cycles if 2 * waves <= cycle]
    for cycle, waves in tried:
        pvalues, shares = _explained(fit, Covariates(seasons=(Season(cycle, waves),)))
        if (flagged := _flagged(pvalues * len(cycles))).any():
            text = f"The model misses a pattern every {cycle:g} periods in {_named(fit.model.names, flagged)}."
            advice = "Let the season have sharper peaks" if fitted else "Add the season"
            flags = f"--season {cycle:g}" + (f" --harmonics {waves}" if waves > 1 else "")
            return Finding(_graded(shares[flagged] > _LARGE_SHARE), text, advice, flags)
    return Finding(Grade.PASSED, "No seasonal pattern is left in the model's errors.")


def trend(fit: Results) -> Finding:
    pvalues, shares = _explained(fit, Covariates(trend=True))
    if not (flagged := _flagged(pvalues)).any():
        return Finding(Grade.PASSED, "The model's errors do not drift up or down over time.")
    text = f"The level of {_named(fit.model.names, flagged)} drifts over time in a way that the model does not follow."
    advice = ("Use only the more recent rows",) if _covariates(fit).trend else ("Add a trend", "--trend")
    return Finding(_graded(shares[flagged] > _LARGE_SHARE), text, *advice)


def memory(fit: Results) -> Finding:
    _testable_residuals(fit)
    found = fit.diagnostics()
    if not (flagged := _flagged(found.ljung_box_pvalue)).any():
        return Finding(Grade.PASSED, "The model's errors are unrelated from one period to the next.")
    text = f"The errors for {_named(found.names, flagged)} are related over time, so the model misses some pattern."
    advice = ["If a season or a trend is not the cause, let the last counts act on the level", "--feedback log1p"]
    large = found.acf[flagged, 1:] ** 2 > _LARGE_SHARE
    return Finding(_graded(large), text, *([] if fit_of(fit).problem.spec.find(Feedback) else advice))


def spread(fit: Results) -> Finding:
    _testable_residuals(fit)
    heights = fit.pit(10)
    statistics = len(fit_of(fit).problem.last) * ((heights - 1) ** 2).mean(axis=1)
    if not (flagged := _flagged(require("scipy.special").chdtrc(9, statistics))).any():
        return Finding(Grade.PASSED, "High and low counts come about as often as the model expects.")
    ends = heights[flagged][:, [0, -1]].mean()
    fault = "too narrow" if ends > 1.2 else "too wide" if ends < 0.8 else "of the wrong shape"
    text = f"The ranges that the model gives for {_named(fit.model.names, flagged)} are {fault}."
    advice = ["Give each series its own spread", "--innovation negbin"]
    shared = len(heights) > 1 and fit.model.innovation != "negbin"
    return Finding(_graded(np.abs(heights[flagged] - 1).mean(axis=1) > 0.35), text, *(advice if shared else []))


def coverage(result: Backtest) -> Finding:
    count, held = len(result.observed), result.scores()["coverage"]
    text = f"In the backtest, {held.mean():.0%} of the counts fell within their {100 * result.confidence:g}% range"
    # Ranges of whole numbers hold at least what they promise, so only too few is a fault.
    pvalues = require("scipy.special").bdtr(np.round(held * count).astype(int), count, result.confidence)
    if not (flagged := _flagged(pvalues)).any():
        return Finding(Grade.PASSED, f"{text}.")
    text += f"; too few did for {_named(result.names, flagged)} (as few as {held[flagged].min():.0%})."
    return Finding(Grade.FAILED, text, "Check whether the level or the way of counting changed recently")


def accuracy(result: Backtest) -> Finding:
    model, naive = result.model["rps"], result.naive["rps"]
    ratio, excess = float(np.mean(model.mean(axis=0) / naive.mean(axis=0))), model - naive
    text = (
        f"In the backtest, the forecast errors were on average {abs(1 - ratio):.0%} "
        f"{'smaller' if ratio <= 1 else 'larger'} than those of repeating the last count"
    )
    scores = excess.mean(axis=0) / (excess.std(axis=0) + 1e-12) * np.sqrt(len(excess) - 1)
    flagged = _flagged(require("scipy.special").stdtr(len(excess) - 1, -scores))
    if ratio <= 1 and not flagged.any():
        return Finding(Grade.PASSED, f"{text}.")
    text += f"; they were clearly larger for {_named(result.names, flagged)}." if flagged.any() else "."
    advice = ("Try each series alone", "--columns NAME") if len(result.names) > 1 else ()
    return Finding(_graded(ratio > 1.1), text, *advice)


def estimates(fit: Results) -> Finding:
    transitions = len(fit_of(fit).problem.last)
    if not fit.converged:
        return Finding(Grade.FAILED, "The search for the best estimates did not finish.", "Try a simpler model")
    if transitions < max(_FEWEST_TRANSITIONS, 5 * fit.df_model / len(fit.model.names)):
        text = f"Only {transitions} steps from one period to the next support {fit.df_model} estimates."
        return Finding(Grade.FAILED, text, "Use a longer series")
    if (constant := np.nanstd(fit.model.data, axis=0) == 0).any():
        text = f"The model cannot describe {_named(fit.model.names, constant)}, which never changes."
        return Finding(Grade.FAILED, text, "Leave it out", "--columns NAME ...")
    return Finding(Grade.PASSED, f"The estimates rest on {transitions:,} steps from one period to the next.")


def stability(fit: Results, forecast: Forecast) -> Finding:
    names, highest = fit.model.names, np.nanmax(fit.model.data, axis=0)
    if (lost := forecast.lost_mass.max()) > 1e-3:
        text = f"The forecast leaves out up to {lost:.1%} of the probability, on counts too large to compute."
        return Finding(Grade.FAILED, text, "Try a simpler model, or fewer steps")
    if (wild := far_beyond(forecast.mean(), highest)).any():
        text = f"The forecast mean of {_named(names, wild)} runs far beyond any count in the data."
        return Finding(Grade.FAILED, text, "Try a simpler model, or fewer steps")
    if stale := stale_levels(fit_of(fit), forecast):
        return Finding(Grade.FAILED, f"The level has changed: {stale[0]}.")
    if (persistent := fit.process.thinning.alpha >= 1 - 1e-9).any() and fit.threshold is None:
        text = f"The model finds no level for {_named(names, persistent)} to return to, so later periods are a guess."
        return Finding(Grade.DOUBTFUL, text)
    return Finding(Grade.PASSED, "The forecast stays on the scale of the data.")
