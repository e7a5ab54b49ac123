"""Which of many series most need a look."""

from collections.abc import Iterator

import numpy as np

from brinar._typing import Floats
from brinar.chain.forecast import Forecast
from brinar.inference.model import Results

# Enough to show a run of misses, and few enough that a fresh one still counts.
LATEST = 3
# As many as the check for other patterns looks at.
_LAGS = 12


def _latest_misses(errors: Floats) -> Floats:
    """The sum of the latest Pearson residuals, in standard errors."""
    latest = errors[-LATEST:]
    return np.asarray(np.nansum(latest, axis=0) / np.sqrt(np.maximum((~np.isnan(latest)).sum(axis=0), 1)))


def _patterns(errors: Floats) -> Floats:
    """The Box-Pierce statistic of the residuals, with their gaps at the mean."""
    known = ~np.isnan(errors)
    counts = known.sum(axis=0)
    centred = np.where(known, errors - np.nansum(errors, axis=0) / np.maximum(counts, 1), 0)
    products = np.array([(centred[lag:] * centred[:-lag]).sum(axis=0) for lag in range(1, _LAGS + 1)])
    return np.asarray(counts * ((products / np.maximum((centred**2).sum(axis=0), 1e-300)) ** 2).sum(axis=0))


def _changes(results: Results, means: Floats) -> Floats:
    """From as many periods before the forecast, in square roots, where small and large counts vary alike."""
    recent = results.model.data[-len(means) :]
    before = np.nansum(recent, axis=0) / np.maximum((~np.isnan(recent)).sum(axis=0), 1)
    return np.where(np.isnan(recent).all(axis=0), 0, np.sqrt(means.mean(axis=0)) - np.sqrt(before))


def _ranked(scores: Floats, words: str) -> Iterator[tuple[int, str]]:
    for j in np.argsort(-np.abs(scores), kind="stable").tolist():
        yield j, words.format("above" if scores[j] > 0 else "below")


def most_in_need(results: Results, forecast: Forecast | None, count: int) -> dict[int, str]:
    """The positions of so many series, each with why. The reasons take turns."""
    errors = results.resid
    rankings = [
        _ranked(_latest_misses(errors), "Its latest counts were {} what the model expected."),
        _ranked(_patterns(errors), "Its errors are among the most related over time."),
    ]
    if forecast is not None:
        means = forecast.mean()
        rankings.append(_ranked(_changes(results, means), "Its forecast is {} its recent counts."))
        rankings.append(_ranked(means.sum(axis=0), "Its forecast is among the largest."))
    picked: dict[int, str] = {}
    for turn in range(count):
        j, why = next(each for each in rankings[turn % len(rankings)] if each[0] not in picked)
        picked[j] = why
    return picked
