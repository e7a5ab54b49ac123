"""The report's tables."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from brinar.chain.forecast import Forecast
from brinar.inference.intervals import confidence_intervals
from brinar.inference.results import Results, fit_of
from brinar.inference.selection import Selection
from brinar.inference.summary import estimate_rows
from brinar.workflows.backtesting import Backtest


@dataclass(frozen=True)
class Table:
    """A row of one cell is a heading for those below it."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]] = field(default_factory=list)

    def is_numeric(self, column: int) -> bool:
        return any(isinstance(row[column], numbers.Real) for row in self.rows if len(row) > 1)


def forecast_tables(forecast: Forecast, labels: list[str], confidence: float) -> list[Table]:
    columns = forecast.median(), *forecast.interval(confidence), forecast.mean()
    return [
        Table(["Period", "Median", "From", "To", "Mean"], list(zip(labels, *(c[:, j] for c in columns), strict=True)))
        for j in range(len(forecast.names))
    ]


def data_table(fit: Results) -> Table:
    values = fit.model.data
    ends = (np.nanmin(values, axis=0).astype(int), np.nanmax(values, axis=0).astype(int))
    columns = np.nanmean(values, axis=0), *ends, (values == 0).sum(axis=0), np.isnan(values).sum(axis=0)
    header = ["Series", "Mean", "Lowest", "Highest", "Zeros", "Missing"]
    return Table(header, list(zip(fit.model.names, *columns, strict=True)))


def diagnostics_table(fit: Results) -> Table:
    found = fit.diagnostics()
    columns = found.mean, found.variance, found.ljung_box_pvalue, found.adf_pvalue
    header = ["Series", "Mean", "Variance", f"Ljung-Box p, {found.lags} lags", "ADF p"]
    return Table(header, list(zip(found.names, *columns, strict=True)))


def estimates_table(fit: Results) -> Table:
    rows = estimate_rows(fit_of(fit), confidence_intervals(fit_of(fit), 0.05))
    # Only auto fixes parameters here: those of the terms that a series does without.
    rows = [row for row in rows if row[0] not in fit_of(fit).fixed]
    return Table(["Parameter", "Estimate", "Standard error", "95% from", "To", "Note"], rows)


def backtest_table(chosen: Backtest, papers: Backtest | None) -> Table:
    """`papers` is of the paper's model, on the same series and periods."""
    scores = {"This model": chosen.scores()}
    if papers is not None:
        scores["The paper's"] = papers.scores()
    scores["Naive"] = chosen.scores("naive")
    rows: list[Sequence[object]] = []
    for j, name in enumerate(chosen.names):
        rows.append([name])
        rows += [(who, round(100 * own["coverage"][j]), own["mae"][j], own["rps"][j]) for who, own in scores.items()]
    return Table(["Forecaster", "In range, %", "Miss", "Score"], rows)


def comparison_table(fits: Mapping[str, Results]) -> Table:
    best = min(fit.aic for fit in fits.values())
    rows = [(name, fit.aic - best, fit.aic, fit.bic, fit.llf, fit.df_model) for name, fit in fits.items()]
    return Table(["Model", "AIC above best", "AIC", "BIC", "Log-likelihood", "Estimates"], rows)


def selection_table(selection: Selection) -> Table:
    rows = [(row.series, row.model, row.criterion, "chosen: " * row.chosen + row.why) for row in selection.rows]
    return Table(["Series", "Model", "Criterion", "Verdict"], rows)
