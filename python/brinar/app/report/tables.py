"""The report's tables."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from brinar.chain.forecast import Forecast
from brinar.inference.checks.diagnostics import diagnose
from brinar.inference.intervals import confidence_intervals
from brinar.inference.model import Results
from brinar.inference.results import fit_of
from brinar.inference.summary import estimate_rows
from brinar.workflows.backtesting import Backtest


@dataclass(frozen=True)
class PageTable:
    """A row of one cell is a heading for those below it."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]] = field(default_factory=list)

    def is_numeric(self, column: int) -> bool:
        return any(isinstance(row[column], numbers.Real) for row in self.rows if len(row) > 1)


def forecast_tables(
    forecast: Forecast, labels: list[str], confidence: float, shown: Sequence[int]
) -> dict[str, PageTable]:
    columns = forecast.median(), *forecast.interval(confidence), forecast.mean()
    header = ["Period", "Median", "From", "To", "Mean"]
    return {
        forecast.names[j]: PageTable(header, list(zip(labels, *(c[:, j] for c in columns), strict=True))) for j in shown
    }


def data_table(results: Results, shown: list[int]) -> PageTable:
    values = results.model.data[:, shown]
    known = np.where(np.isnan(values).all(axis=0), 0, values)
    ends = (np.nanmin(known, axis=0).astype(int), np.nanmax(known, axis=0).astype(int))
    columns = np.nanmean(known, axis=0), *ends, (values == 0).sum(axis=0), np.isnan(values).sum(axis=0)
    header = ["Series", "Mean", "Lowest", "Highest", "Zeros", "Missing"]
    return PageTable(header, list(zip((results.model.names[j] for j in shown), *columns, strict=True)))


def diagnostics_table(results: Results, shown: list[int]) -> PageTable:
    found = diagnose(results.resid[:, shown], tuple(results.model.names[j] for j in shown), None)
    columns = found.mean, found.variance, found.ljung_box_pvalue, found.adf_pvalue
    header = ["Series", "Mean", "Variance", f"Ljung-Box p, {found.lags} lags", "ADF p"]
    return PageTable(header, list(zip(found.names, *columns, strict=True)))


def estimates_table(results: Results) -> PageTable:
    rows = estimate_rows(fit_of(results), confidence_intervals(fit_of(results), 0.05))
    return PageTable(["Parameter", "Estimate", "Standard error", "95% from", "To", "Note"], rows)


def backtest_table(chosen: Backtest, papers: Backtest | None) -> PageTable:
    """`papers` is of the paper's model, on the same series and periods."""
    scores = {"This model": chosen.scores()}
    if papers is not None:
        scores["The paper's"] = papers.scores()
    scores["Naive"] = chosen.scores("naive")
    rows: list[Sequence[object]] = []
    for j, name in enumerate(chosen.names):
        rows.append([name])
        rows += [(who, round(100 * own["coverage"][j]), own["mae"][j], own["rps"][j]) for who, own in scores.items()]
    return PageTable(["Forecaster", "In range, %", "Miss", "Score"], rows)


def comparison_table(fits: Mapping[str, Results]) -> PageTable:
    best = min(results.aic for results in fits.values())
    rows = [
        (name, results.aic - best, results.aic, results.bic, results.llf, results.df_model)
        for name, results in fits.items()
    ]
    return PageTable(["Model", "AIC above best", "AIC", "BIC", "Log-likelihood", "Estimates"], rows)
