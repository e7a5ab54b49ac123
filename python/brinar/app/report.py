"""One self-contained HTML page with a forecast, how far to trust it, and the model behind it."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib import resources
from typing import Any, Generic, TypeVar

import numpy as np

import brinar
from brinar._extras import require
from brinar._limits import MAX_SERIES
from brinar._tables import printable
from brinar._typing import Frame
from brinar._warn import gathering, warn
from brinar.app import plots
from brinar.app import report_checks as checks
from brinar.app.plots.data import draw_correlogram
from brinar.app.reading.options import listing
from brinar.app.report_charts import chart
from brinar.app.report_checks import Finding, Grade
from brinar.chain.forecast import Forecast
from brinar.errors import DataError, DataWarning
from brinar.inference.intervals import confidence_intervals
from brinar.inference.results import Results, fit_of
from brinar.inference.summary import describe_model, estimate_rows
from brinar.workflows.backtesting import Backtest, backtest
from brinar.workflows.comparison import compare

T = TypeVar("T")

MOST_CHARTED = 8
_MOST_LINKED = 40
_MOST_ORIGINS, _FEWEST_ORIGINS, _REFIT_EVERY = 48, 5, 12
# The cost of a fit grows with the squares of the row totals. Above this a backtest fits only once.
_QUICK_FIT = 5e6


@dataclass(frozen=True)
class Attempt(Generic[T]):
    """A part of the page, or why it could not be computed."""

    value: T | None = None
    cause: str = ""

    def then(self, step: Callable[[T], Any]) -> "Attempt[Any]":
        value = self.value
        return self if value is None else attempt(lambda: step(value))


def attempt(compute: Callable[[], T]) -> Attempt[T]:
    try:
        return Attempt(compute())
    except (ValueError, ArithmeticError, MemoryError) as error:
        return Attempt(cause=str(error) or "there is not enough memory")


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[object]] = field(default_factory=list)

    def is_numeric(self, column: int) -> bool:
        return any(isinstance(row[column], numbers.Real) for row in self.rows)


@dataclass(frozen=True)
class Report:
    html: str
    verdict: str
    model_flags: str  # those that choose the model that the page describes
    advised_flags: str


def _shown(value: object) -> object:
    """Whatever the template prints. Jinja2 escapes it afterwards."""
    if isinstance(value, numbers.Integral):
        return f"{int(value):,}"
    if isinstance(value, numbers.Real):
        number = float(value)
        if not np.isfinite(number):
            return "-" if np.isnan(number) else "infinite"
        return f"{number:,.2f}" if number == 0 or 0.1 <= abs(number) < 1e9 else f"{number:.2g}"
    # Markup, which the template's own macros return, is a subclass.
    return printable(value) if type(value) is str else value


def _usable_series(counts: Frame) -> tuple[Frame, list[str]]:
    """The series that one model can take, and what to say of the others."""
    empty = [name for name in counts if not (counts[name] > 0).any()]
    if len(empty) == counts.shape[1]:
        raise DataError("every series is all zero or empty, so there is nothing to forecast")
    counts = counts.drop(columns=empty)
    notices = [f"Left out, having no count above zero: {listing(empty)}."] if empty else []
    if counts.shape[1] > max(min(MAX_SERIES, len(counts)), MOST_CHARTED):
        why = f"one model takes at most {MAX_SERIES}"
        if counts.shape[1] <= MAX_SERIES:
            why = f"{len(counts)} rows cannot support one model of them all"
        notices.append(
            f"This report covers only the first {MOST_CHARTED} of {counts.shape[1]:,} series, since {why}. "
            "Pick others with --columns, or forecast them all with brinar panel."
        )
        counts = counts.iloc[:, :MOST_CHARTED]
    return counts, notices


def _backtest(
    counts: Frame, fit: Results, options: Mapping[str, Any], origins: int | None, confidence: float
) -> tuple[Backtest, int | bool]:
    rows = len(fit.model.data)
    if origins == 0:
        raise DataError("the backtest was turned off")
    if origins is None and rows // 4 < _FEWEST_ORIGINS:
        raise DataError(f"a backtest needs {4 * _FEWEST_ORIGINS} rows, and there are {rows}")
    origins = origins or min(rows // 4, _MOST_ORIGINS)
    if origins > rows - 2:
        raise DataError(f"{rows} rows are too few for a backtest of {origins}")
    quick = np.nansum(fit.model.data.sum(axis=1) ** 2) < _QUICK_FIT and fit.df_model <= 12 and fit.threshold is None
    refit = _REFIT_EVERY if quick else False
    chosen = {**options, "thinning": fit.model.thinning, "innovation": fit.model.innovation}
    return backtest(counts, -origins, refit=refit, confidence=confidence, **chosen), refit


def _forecast_tables(forecast: Forecast, labels: list[str], confidence: float) -> list[Table]:
    columns = forecast.median(), *forecast.interval(confidence), forecast.mean()
    return [
        Table(["Period", "Median", "From", "To", "Mean"], list(zip(labels, *(c[:, j] for c in columns), strict=True)))
        for j in range(len(forecast.names))
    ]


def _data_table(fit: Results) -> Table:
    values = fit.model.data
    ends = (np.nanmin(values, axis=0).astype(int), np.nanmax(values, axis=0).astype(int))
    columns = np.nanmean(values, axis=0), *ends, (values == 0).sum(axis=0), np.isnan(values).sum(axis=0)
    header = ["Series", "Mean", "Lowest", "Highest", "Zeros", "Missing"]
    return Table(header, list(zip(fit.model.names, *columns, strict=True)))


def _backtest_table(result: Backtest) -> Table:
    model, naive = result.scores(), result.scores("naive")
    columns = 100 * model["coverage"], model["mae"], naive["mae"], model["rps"], naive["rps"]
    header = ["Series", "In range, %", "Miss", "Naive miss", "Score", "Naive score"]
    return Table(header, [(name, round(held), *rest) for name, held, *rest in zip(result.names, *columns, strict=True)])


def _diagnostics_table(fit: Results) -> Table:
    found = fit.diagnostics()
    columns = found.mean, found.variance, found.ljung_box_pvalue, found.adf_pvalue
    header = ["Series", "Mean", "Variance", f"Ljung-Box p, {found.lags} lags", "ADF p"]
    return Table(header, list(zip(found.names, *columns, strict=True)))


def _estimates_table(fit: Results) -> Table:
    rows = estimate_rows(fit_of(fit), confidence_intervals(fit_of(fit), 0.05))
    return Table(["Parameter", "Estimate", "Standard error", "95% from", "To", "Note"], rows)


def _findings(fit: Results, forecast: Attempt[Forecast], tested: Attempt[Backtest]) -> dict[str, Finding]:
    attempts: dict[str, Attempt[Finding]] = {
        "Season": attempt(partial(checks.season, fit)),
        "Trend": attempt(partial(checks.trend, fit)),
        "Other patterns": attempt(partial(checks.memory, fit)),
        "Spread": attempt(partial(checks.spread, fit)),
        "Ranges": tested.then(checks.coverage),
        "Accuracy": tested.then(checks.accuracy),
        "Estimates": attempt(partial(checks.estimates, fit)),
        "Stability": forecast.then(partial(checks.stability, fit)),
    }
    return {
        name: made.value or Finding(Grade.UNKNOWN, f"This could not be checked: {made.cause}.")
        for name, made in attempts.items()
    }


def _charts(
    fit: Results, forecast: Attempt[Forecast], tested: Attempt[Backtest], confidence: float
) -> dict[str, list[Attempt[str]]]:
    # A fan shows a whole season of the past, so that a missed one can be seen.
    fan = partial(plots.forecast_fan, data=fit, confidence=sorted({0.5, confidence}), history=60)
    sources: dict[str, tuple[Attempt[Any], Callable[..., object]]] = {
        "fan": (forecast, fan),
        "backtest": (tested, plots.backtest),
        "data": (Attempt(fit), plots.fitted),
        "pit": (Attempt(fit), plots.pit),
        "acf": (Attempt(fit), lambda fit, series, ax: draw_correlogram(ax, fit.resid[:, series], "acf", None)),
    }

    def draw(plot: Callable[..., object], j: int, source: Any) -> str:
        return chart(partial(plot, source, series=j))

    charted = range(min(len(fit.model.names), MOST_CHARTED))
    return {kind: [source.then(partial(draw, plot, j)) for j in charted] for kind, (source, plot) in sources.items()}


_VERDICTS = {
    Grade.PASSED: "The forecast passed every check",
    Grade.UNKNOWN: "The forecast could be checked only in part",
    Grade.DOUBTFUL: "Use this forecast with care",
    Grade.FAILED: "Do not rely on this forecast as it stands",
}


def _render(**content: Any) -> str:
    jinja = require("jinja2")
    environment = jinja.Environment(
        autoescape=True, undefined=jinja.StrictUndefined, finalize=_shown, trim_blocks=True, lstrip_blocks=True
    )
    source = resources.files("brinar.app").joinpath("report.html").read_text(encoding="utf-8")
    return str(environment.from_string(source).render(version=brinar.__version__, **content))


def build_report(
    counts: Frame,
    title: str,
    model_options: Mapping[str, Any],
    forecast_options: Mapping[str, Any],
    *,
    confidence: float = 0.95,
    origins: int | None = None,
    file_notes: Sequence[str] = (),
    progress: Callable[[str], object] = lambda _: None,
) -> Report:
    """Compare models on a data frame of counts, and describe the best. Only a failure to fit any model is an error."""
    for module in ("jinja2", "matplotlib", "statsmodels"):
        require(module)
    counts, notices = _usable_series(counts)
    if counts.shape[1] > _MOST_LINKED and "innovation" not in model_options:
        model_options = {**model_options, "innovation": "negbin"}
        notices.append(
            f"With more than {_MOST_LINKED} series, only models in which they vary independently are compared. "
            "--innovation bvnb links them, but takes far longer."
        )
    for notice in notices:
        warn(notice, DataWarning)
    with gathering() as notes:
        progress(f"comparing models of {counts.shape[1]} series")
        ranking = compare(counts, **model_options)
        fit = ranking.best
        periods = fit_of(fit).warned().problem.counts.periods
        progress("forecasting and backtesting")
        forecast = attempt(lambda: fit.forecast(**forecast_options))
        backtested = attempt(lambda: _backtest(counts, fit, model_options, origins, confidence))
        tested = backtested.then(lambda both: both[0])
        progress("checking and drawing")
        findings, charts = _findings(fit, forecast, tested), _charts(fit, forecast, tested, confidence)
        diagnostics = attempt(partial(_diagnostics_table, fit))
    labels = periods.labels(len(periods), len(periods) + forecast_options["steps"])
    labels = labels if periods.dated else [f"Step {step + 1}" for step in range(len(labels))]
    tables = forecast.then(lambda made: _forecast_tables(made, labels, confidence))
    grade = Grade.FAILED if tables.cause else max(finding.grade for finding in findings.values())
    verdict = "No forecast could be made" if tables.cause else _VERDICTS[grade]
    for note in (notes := list(dict.fromkeys(notes))):
        warn(note)
    models = [(name, each.aic - fit.aic, each.aic, each.bic, each.llf, each.df_model) for name, each in ranking.items()]
    model_flags = [f"--thinning {fit.model.thinning}", f"--innovation {fit.model.innovation}"]
    html = _render(
        model_flags=model_flags,
        title=title,
        verdict=verdict,
        grade=grade,
        findings=findings,
        notices=notices,
        notes=[*file_notes, *notes],
        names=fit.model.names,
        rows=len(periods),
        span=[periods.labels(0, 1)[0], periods.labels(len(periods) - 1)[0]] if periods.dated else None,
        level=f"{100 * confidence:g}%",
        labels=labels,
        forecast=forecast,
        forecast_tables=tables,
        charts=charts,
        backtest=tested,
        refit=backtested.value and backtested.value[1],
        backtest_table=tested.then(_backtest_table),
        data_table=_data_table(fit),
        diagnostics=diagnostics,
        comparison=Table(["Model", "AIC above best", "AIC", "BIC", "Log-likelihood", "Estimates"], models),
        model=fit.model,
        description=describe_model(fit_of(fit)),
        estimates=_estimates_table(fit),
    )
    advised = dict.fromkeys(finding.flags for finding in findings.values() if finding.flags)
    return Report(html, verdict, " ".join(model_flags), next(iter(advised), ""))
