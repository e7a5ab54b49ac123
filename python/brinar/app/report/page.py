"""One self-contained HTML page with a forecast, how far to trust it, and the model behind it."""

import numbers
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

import brinar
from brinar._attempts import Attempt, attempt
from brinar._extras import require
from brinar._limits import MAX_SERIES
from brinar._tables import printable
from brinar._typing import Floats, Frame
from brinar._warn import gathering, warn, without_repeats
from brinar._words import listing
from brinar.app import plots
from brinar.app.plots import canvas
from brinar.app.plots.checks import draw_pit
from brinar.app.plots.data import draw_correlogram
from brinar.app.plots.fan import Fans
from brinar.app.report import focus, tables
from brinar.app.report.backtests import MOST_LINKED, Backtester, Tested, horizons, papers_options, testable
from brinar.app.report.charts import chart
from brinar.app.subsets import of_series
from brinar.chain.forecast import Forecast
from brinar.data.periods import Periods
from brinar.errors import DataError, DataWarning
from brinar.inference.checks.findings import DOUBTFUL, FAILED, NOT_CHECKED, PASSED, Checks
from brinar.inference.checks.residuals import ranks_in_forecasts
from brinar.inference.checks.running import NEED_A_BACKTEST, NEED_A_FORECAST, not_checked
from brinar.inference.model import Model, Results
from brinar.inference.results import fit_of
from brinar.inference.scoring import pit_histogram
from brinar.inference.summary import describe_model
from brinar.workflows.auto import choosing
from brinar.workflows.backtesting import Backtest
from brinar.workflows.comparison import compare

MOST_CHARTED = 8
_PAST_ROWS = 60
_BARS = 10
_VERDICTS = {
    PASSED: "The forecast passed every check",
    NOT_CHECKED: "The forecast could be checked only in part",
    DOUBTFUL: "Use this forecast with care",
    FAILED: "Do not rely on this forecast as it stands",
}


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


def _usable_series(counts: Frame, auto: bool) -> tuple[list[str], list[str]]:
    """The series that one model can take, and what to say of the others."""
    if auto:
        return list(counts), []
    empty = list(counts.columns[~(counts > 0).any()])
    if not (names := list(counts.columns.drop(empty))):
        raise DataError("every series is all zero or empty, so there is nothing to forecast")
    notices = [f"Left out, having no count above zero: {listing(empty)}."] if empty else []
    if len(names) > max(min(MAX_SERIES, len(counts)), MOST_CHARTED):
        why = f"one model takes at most {MAX_SERIES}"
        if len(names) <= MAX_SERIES:
            why = f"{len(counts)} rows cannot support one model of them all"
        notices.append(
            f"This report covers only the first {MOST_CHARTED} of {len(names):,} series, since {why}. "
            "Pick others with --columns, or report on them all with --auto."
        )
        names = names[:MOST_CHARTED]
    return names, notices


def _beside_the_papers(results: Results, counts: Frame, options: Mapping[str, Any]) -> tables.PageTable:
    with gathering():  # its doubts are not of this page's forecast
        papers = Model(counts, **papers_options(counts, options)).fit()
    if not np.array_equal(np.isnan(results.fittedvalues), np.isnan(papers.fittedvalues)):
        raise DataError("the paper's model is fitted to other rows, so AIC cannot compare the two")
    label = "The paper's" if papers.converged else "The paper's (not converged)"
    return tables.comparison_table({"This model": results, label: papers})


def _checks(results: Results, forecast: Attempt[Forecast], tested: Attempt[Backtest]) -> Checks:
    """With a row also for each check whose input could not be computed."""
    lacking = [(NEED_A_FORECAST, forecast.cause), (NEED_A_BACKTEST, tested.cause)]
    unchecked = [not_checked(name, cause) for names, cause in lacking if cause for name in names]
    return Checks((*results.checks(forecast.value, tested.value), *unchecked))


def _backtest_table(tested: Tested) -> tables.PageTable:
    return tables.backtest_table(tested.chosen, tested.papers.value if tested.papers else None)


def _fans(forecast: Forecast, periods: Periods, past: Floats, confidence: float) -> Fans:
    # A fan shows a whole season of the past, so that a missed one can be seen.
    fans = Fans.of(forecast, [0.5, confidence])
    return fans.after(len(periods) + np.arange(len(forecast)), periods, past, max(_PAST_ROWS, 2 * len(forecast)))


def _fan(j: int, fans: Fans) -> str:
    def draw(ax: Any) -> None:
        fans.draw(j, ax)
        canvas.label(ax, y="count")
        canvas.legend(ax)

    return chart(draw)


def _correlogram(results: Results, series: str, ax: Any) -> None:
    draw_correlogram(ax, results.resid[:, results.model.names.index(series)], "acf", None)


def _pit(results: Results, series: str, ax: Any) -> None:
    """From the draws on which the check of the spread rests, as the exact PIT takes minutes at large counts."""
    below, upto = (each[:, [results.model.names.index(series)]] for each in ranks_in_forecasts(fit_of(results)))
    if not len(below):
        raise DataError("no count follows another")
    draw_pit(ax, pit_histogram(below, upto, _BARS)[0], len(below))
    canvas.label(ax, x="PIT", y="density")


def _charts(
    results: Results, forecast: Attempt[Forecast], tested: Attempt[Backtest], confidence: float, charted: list[int]
) -> dict[str, dict[str, Attempt[str]]]:
    """Those of each kind, by the name of their series."""
    fit, names = fit_of(results), results.model.names
    fans = forecast.then(lambda made: _fans(made, fit.problem.counts.periods, results.model.data, confidence))
    # What is drawn of one series need not be worked out for all.
    own = {names[j]: Attempt(Results(fit.parts[j]) if fit.problem.is_split else results) for j in charted}
    in_backtest = tested.value.names if tested.value else ()
    backtested = sorted(in_backtest, key=lambda name: name not in own)[:MOST_CHARTED]

    def draw(plot: Callable[..., object], name: str, source: Any) -> str:
        return chart(partial(plot, source, series=name))

    def each(plot: Callable[..., object], sources: Mapping[str, Attempt[Any]]) -> dict[str, Attempt[str]]:
        return {name: source.then(partial(draw, plot, name)) for name, source in sources.items()}

    return {
        "fan": {names[j]: fans.then(partial(_fan, j)) for j in charted},
        "backtest": each(plots.backtest, dict.fromkeys(backtested, tested)),
        "data": each(plots.fitted, own),
        "pit": each(_pit, own),
        "acf": each(_correlogram, own),
    }


def _render(**content: Any) -> str:
    jinja = require("jinja2")
    environment = jinja.Environment(
        autoescape=True, undefined=jinja.StrictUndefined, finalize=_shown, trim_blocks=True, lstrip_blocks=True
    )
    source = resources.files("brinar.app.report").joinpath("page.html").read_text(encoding="utf-8")
    return str(environment.from_string(source).render(version=brinar.__version__, **content))


class _Chosen(NamedTuple):
    results: Results
    comparison: Attempt[tables.PageTable]
    flags: list[str]  # with which the other commands choose the same model


def _choose(counts: Frame, options: Mapping[str, Any], auto: bool, n_jobs: int | None) -> _Chosen:
    if auto:
        results = choosing.auto(counts, n_jobs=n_jobs, **options)
        return _Chosen(results, attempt(partial(_beside_the_papers, results, counts, options)), ["--auto"])
    ranking = compare(counts, **options)
    fit_of(ranking.best).warned()
    flags = [f"--thinning {ranking.best.model.thinning}", f"--innovation {ranking.best.model.innovation}"]
    if options.get("calendar") == "open" and fit_of(ranking.best).problem.counts.periods.has_closed_times:
        flags.append("--calendar open")
    return _Chosen(ranking.best, Attempt(tables.comparison_table(ranking)), flags)


def _model_section(chosen: _Chosen, shown: list[int]) -> dict[str, Any]:
    results, periods = chosen.results, fit_of(chosen.results).problem.counts.periods
    selection, is_whole = results.selection, len(shown) == len(results.model.names)
    return {
        "model_flags": chosen.flags,
        "comparison": chosen.comparison,
        "model": results.model,
        "names": results.model.names,
        "rows": len(periods),
        "span": [periods.labels(0, 1)[0], periods.labels(len(periods) - 1)[0]] if periods.dated else None,
        "data_table": tables.data_table(results, shown),
        "diagnostics": attempt(partial(tables.diagnostics_table, results, shown)),
        "choices": [selection.rows[j] for j in shown] if selection else (),
        "all_choices": Counter(row.model for row in selection.rows).most_common() if selection and not is_whole else (),
        "has_common": fit_of(results).problem.spec.common is not None,
        "is_correlated": fit_of(results).loadings is not None,
        "has_level": results.levels is not None,
        "has_exposure": any(term.columns for term in fit_of(results).problem.spec.offsets),
        "description": describe_model(fit_of(results)),
        "estimates": tables.estimates_table(results) if is_whole else None,
    }


class _Total(NamedTuple):
    table: tables.PageTable
    fan: Attempt[str]
    has_gaps: bool


def _total(results: Results, labels: list[str], confidence: float, forecast: Forecast) -> _Total:
    total, gaps = forecast.summed(), np.isnan(counts := results.model.data)
    past = np.where(gaps.all(axis=1), np.nan, np.nansum(counts, axis=1))[:, None]
    fans = attempt(lambda: _fans(total, fit_of(results).problem.counts.periods, past, confidence))
    (table,) = tables.forecast_tables(total, labels, confidence, [0]).values()
    return _Total(table, fans.then(partial(_fan, 0)), bool((gaps.any(axis=1) & ~gaps.all(axis=1)).any()))


def _forecast_section(results: Results, coming: Mapping[str, Any], confidence: float) -> dict[str, Any]:
    """It also settles which series are `charted`, and which are `shown` at least in the tables."""
    forecast, periods = attempt(lambda: results.forecast(**coming)), fit_of(results).problem.counts.periods
    labels = periods.labels(len(periods), len(periods) + coming["steps"])
    labels = labels if periods.dated else [f"Step {step + 1}" for step in range(len(labels))]
    names = results.model.names
    every, is_many = list(range(len(names))), len(names) > MOST_CHARTED
    picked = focus.most_in_need(results, forecast.value, MOST_CHARTED) if is_many else {}
    shown = every if len(names) <= MAX_SERIES else list(picked)
    return {
        "forecast": forecast,
        "forecast_tables": forecast.then(lambda made: tables.forecast_tables(made, labels, confidence, shown)),
        "total": forecast.then(partial(_total, results, labels, confidence)) if is_many else None,
        "charted": list(picked) or every,
        "shown": shown,
        "reasons": {names[j]: why for j, why in picked.items()},
        "latest": focus.LATEST,
        "labels": labels,
        "confidence": f"{100 * confidence:g}%",
    }


def _backtest_section(backtester: Backtester, steps: int) -> dict[str, Any]:
    backtests = {ahead: attempt(partial(backtester.ahead, ahead)) for ahead in horizons(steps)}
    made = {ahead: tested.then(_backtest_table) for ahead, tested in backtests.items()}
    return {"backtests": backtests, "backtest_tables": made, "refit": backtester.refit}


def _verdict_section(checks: Checks, has_forecast: bool, is_whole: bool) -> dict[str, Any]:
    outcome, verdict = checks.outcome, _VERDICTS[checks.outcome]
    if outcome == PASSED and not is_whole:
        outcome, verdict = NOT_CHECKED, "No check found a fault, but this page covers only some of the series"
    return {
        "verdict": verdict if has_forecast else "No forecast could be made",
        "outcome": outcome if has_forecast else FAILED,
        "checks": checks,
        "faults": [check for outcome in (FAILED, DOUBTFUL) for check in checks if check.outcome == outcome],
    }


def _within_reach(counts: Frame, options: Mapping[str, Any], auto: bool) -> tuple[Frame, dict[str, Any], list[str]]:
    """The series and options that one page can take, and what to say of the rest."""
    names, notices = _usable_series(counts, auto)
    counts, kept = of_series(counts, options, names)
    if not auto and len(names) > MOST_LINKED and "innovation" not in kept:
        kept["innovation"] = "negbin"
        notices.append(
            f"With more than {MOST_LINKED} series, only models in which they vary independently are compared. "
            "--innovation bvnb links them, but takes far longer."
        )
    for notice in notices:
        warn(notice, DataWarning)
    return counts, kept, notices


def build_report(
    counts: Frame,
    title: str,
    model_options: Mapping[str, Any],
    forecast_options: Callable[[Results], Mapping[str, Any]],
    *,
    auto: bool,
    confidence: float = 0.95,
    origins: int | None = None,
    n_jobs: int | None = None,
    file_notes: Sequence[str] = (),
    progress: Callable[[str], object] = lambda _: None,
) -> Report:
    """Describe the model that `auto` chooses, or else the best by AIC. Only a failure to fit any model is an error."""
    for module in ("jinja2", "matplotlib", "statsmodels"):
        require(module)
    given = counts.shape[1]
    counts, model_options, notices = _within_reach(counts, model_options, auto)
    with gathering() as notes, without_repeats(file_notes):
        progress(f"{'choosing a model for' if auto else 'comparing models of'} {counts.shape[1]:,} series")
        chosen = _choose(counts, model_options, auto, n_jobs)
        results, coming = chosen.results, forecast_options(chosen.results)
        progress("forecasting and backtesting")
        tested = testable(counts, origins) if auto else list(counts)
        backtester = Backtester(*of_series(counts, model_options, tested), results, origins, confidence)
        page = _forecast_section(results, coming, confidence) | _backtest_section(backtester, coming["steps"])
        progress("checking and drawing")
        one_step = page["backtests"][1].then(lambda each: each.chosen)
        checks, is_whole = _checks(results, page["forecast"], one_step), len(page["shown"]) == len(tested) == given
        page |= _verdict_section(checks, not page["forecast_tables"].cause, is_whole)
        page |= _model_section(chosen, page["shown"])
        page["charts"] = _charts(results, page["forecast"], one_step, confidence, page["charted"])
    for note in (notes := list(dict.fromkeys(notes))):
        warn(note)
    notes = [*file_notes, *notes]
    advised = next((check.flags for check in page["faults"] if check.flags), "")
    return Report(
        _render(title=title, notices=notices, notes=notes, **page), page["verdict"], " ".join(chosen.flags), advised
    )
