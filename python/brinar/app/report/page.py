"""One self-contained HTML page with a forecast, how far to trust it, and the model behind it."""

import numbers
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
from brinar._typing import Frame
from brinar._warn import gathering, warn, without_repeats
from brinar._words import listing
from brinar.app import plots
from brinar.app.plots.data import draw_correlogram
from brinar.app.report import tables
from brinar.app.report.backtests import MOST_LINKED, Backtester, Tested, horizons, papers_options
from brinar.app.report.charts import chart
from brinar.app.report.choice import choices
from brinar.app.subsets import of_series
from brinar.chain.forecast import Forecast
from brinar.errors import DataError, DataWarning
from brinar.inference.checks.findings import DOUBTFUL, FAILED, NOT_CHECKED, PASSED, Check, Checks
from brinar.inference.checks.running import NEED_A_BACKTEST, NEED_A_FORECAST, not_checked
from brinar.inference.model import Model, Results
from brinar.inference.results import fit_of
from brinar.inference.selection import left_out_words
from brinar.inference.summary import describe_model
from brinar.workflows.auto import choosing
from brinar.workflows.backtesting import Backtest
from brinar.workflows.comparison import compare

MOST_CHARTED = 8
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


def _usable_series(counts: Frame) -> tuple[list[str], list[str]]:
    """The series that one model can take, and what to say of the others."""
    empty = [name for name in counts if not (counts[name] > 0).any()]
    if not (names := [name for name in counts if name not in empty]):
        raise DataError("every series is all zero or empty, so there is nothing to forecast")
    notices = [f"Left out, having no count above zero: {listing(empty)}."] if empty else []
    if len(names) > max(min(MAX_SERIES, len(counts)), MOST_CHARTED):
        why = f"one model takes at most {MAX_SERIES}"
        if len(names) <= MAX_SERIES:
            why = f"{len(counts)} rows cannot support one model of them all"
        notices.append(
            f"This report covers only the first {MOST_CHARTED} of {len(names):,} series, since {why}. "
            "Pick others with --columns, or forecast them all with brinar panel."
        )
        names = names[:MOST_CHARTED]
    return names, notices


def _beside_the_papers(results: Results, counts: Frame, options: Mapping[str, Any]) -> tables.PageTable:
    counts, options = of_series(counts, options, results.model.names)
    with gathering():  # its doubts are not of this page's forecast
        papers = Model(counts, **papers_options(counts, options)).fit()
    label = "The paper's" if papers.converged else "The paper's (not converged)"
    return tables.comparison_table({"This model": results, label: papers})


def _checks(results: Results, forecast: Attempt[Forecast], tested: Attempt[Backtest]) -> Checks:
    """With a row also for each check whose input could not be computed."""
    lacking = [(NEED_A_FORECAST, forecast.cause), (NEED_A_BACKTEST, tested.cause)]
    unchecked = [not_checked(name, cause) for names, cause in lacking if cause for name in names]
    return Checks((*results.checks(forecast.value, tested.value), *unchecked))


def _softened(check: Check) -> Check:
    return check._replace(outcome=DOUBTFUL) if check.name in NEED_A_BACKTEST and check.outcome == FAILED else check


def _backtest_table(tested: Tested) -> tables.PageTable:
    return tables.backtest_table(tested.chosen, tested.papers.value if tested.papers else None)


def _charts(
    results: Results, forecast: Attempt[Forecast], tested: Attempt[Backtest], confidence: float
) -> dict[str, list[Attempt[str]]]:
    # A fan shows a whole season of the past, so that a missed one can be seen.
    fan = partial(plots.forecast_fan, data=results, confidence=sorted({0.5, confidence}), history=60)
    names = results.model.names

    def correlogram(results: Results, series: str, ax: Any) -> None:
        draw_correlogram(ax, results.resid[:, names.index(series)], "acf", None)

    sources: dict[str, tuple[Attempt[Any], Callable[..., object]]] = {
        "fan": (forecast, fan),
        "backtest": (tested, plots.backtest),
        "data": (Attempt(results), plots.fitted),
        "pit": (Attempt(results), plots.pit),
        "acf": (Attempt(results), correlogram),
    }

    def draw(plot: Callable[..., object], name: str, source: Any) -> str:
        if isinstance(source, Backtest) and name not in source.names:
            raise DataError("the rows before the backtest are too few to fit this series")
        return chart(partial(plot, source, series=name))

    return {
        kind: [source.then(partial(draw, plot, name)) for name in names[:MOST_CHARTED]]
        for kind, (source, plot) in sources.items()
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


def _choose(counts: Frame, options: Mapping[str, Any], auto: bool) -> _Chosen:
    if auto:
        results = choosing.auto(counts, **options)
        return _Chosen(results, attempt(partial(_beside_the_papers, results, counts, options)), ["--auto"])
    ranking = compare(counts, **options)
    fit_of(ranking.best).warned()
    flags = [f"--thinning {ranking.best.model.thinning}", f"--innovation {ranking.best.model.innovation}"]
    if options.get("calendar") == "open" and fit_of(ranking.best).problem.counts.periods.has_closed_times:
        flags.append("--calendar open")
    return _Chosen(ranking.best, Attempt(tables.comparison_table(ranking)), flags)


def _model_section(chosen: _Chosen) -> dict[str, Any]:
    results, periods = chosen.results, fit_of(chosen.results).problem.counts.periods
    return {
        "model_flags": chosen.flags,
        "comparison": chosen.comparison,
        "model": results.model,
        "names": results.model.names,
        "rows": len(periods),
        "span": [periods.labels(0, 1)[0], periods.labels(len(periods) - 1)[0]] if periods.dated else None,
        "data_table": tables.data_table(results),
        "diagnostics": attempt(partial(tables.diagnostics_table, results)),
        "choices": results.selection and choices(results, results.selection),
        "selection": results.selection and tables.selection_table(results.selection),
        "has_level": results.levels is not None,
        "has_exposure": bool(fit_of(results).problem.spec.offsets),
        "description": describe_model(fit_of(results)),
        "estimates": tables.estimates_table(results),
    }


def _forecast_section(results: Results, coming: Mapping[str, Any], confidence: float) -> dict[str, Any]:
    forecast, periods = attempt(lambda: results.forecast(**coming)), fit_of(results).problem.counts.periods
    labels = periods.labels(len(periods), len(periods) + coming["steps"])
    labels = labels if periods.dated else [f"Step {step + 1}" for step in range(len(labels))]
    made = forecast.then(lambda each: tables.forecast_tables(each, labels, confidence))
    return {"forecast": forecast, "forecast_tables": made, "labels": labels, "confidence": f"{100 * confidence:g}%"}


def _backtest_section(backtester: Backtester, steps: int) -> dict[str, Any]:
    backtests = {ahead: attempt(partial(backtester.ahead, ahead)) for ahead in horizons(steps)}
    made = {ahead: tested.then(_backtest_table) for ahead, tested in backtests.items()}
    return {"backtests": backtests, "backtest_tables": made, "refit": backtester.refit}


def _verdict_section(checks: Checks, backtester: Backtester, has_forecast: bool) -> dict[str, Any]:
    # A backtest that fails may have judged another model than the page's, and can then only raise a doubt.
    earlier_choices = None
    if backtester.results.selection and any(checks[name].outcome in (FAILED, DOUBTFUL) for name in NEED_A_BACKTEST):
        earlier_choices = attempt(backtester.earlier_choices).value
    if earlier_choices:
        checks = Checks(tuple(map(_softened, checks)))
    return {
        "verdict": _VERDICTS[checks.outcome] if has_forecast else "No forecast could be made",
        "outcome": checks.outcome if has_forecast else FAILED,
        "checks": checks,
        "faults": [check for outcome in (FAILED, DOUBTFUL) for check in checks if check.outcome == outcome],
        "earlier_choices": earlier_choices,
    }


def _within_reach(counts: Frame, options: Mapping[str, Any], auto: bool) -> tuple[Frame, dict[str, Any], list[str]]:
    """The series and options that one page can take, and what to say of the rest."""
    names, notices = _usable_series(counts)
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
    file_notes: Sequence[str] = (),
    progress: Callable[[str], object] = lambda _: None,
) -> Report:
    """Describe the model that `auto` chooses, or else the best by AIC. Only a failure to fit any model is an error."""
    for module in ("jinja2", "matplotlib", "statsmodels"):
        require(module)
    counts, model_options, notices = _within_reach(counts, model_options, auto)
    with gathering() as notes, without_repeats(file_notes):
        progress(f"{'choosing a model for' if auto else 'comparing models of'} {counts.shape[1]} series")
        chosen = _choose(counts, model_options, auto)
        results, coming = chosen.results, forecast_options(chosen.results)
        progress("forecasting and backtesting")
        backtester = Backtester(counts, model_options, results, origins, confidence)
        page = _forecast_section(results, coming, confidence) | _backtest_section(backtester, coming["steps"])
        progress("checking and drawing")
        one_step = page["backtests"][1].then(lambda tested: tested.chosen)
        page |= _verdict_section(
            _checks(results, page["forecast"], one_step), backtester, not page["forecast_tables"].cause
        )
        page |= _model_section(chosen) | {"charts": _charts(results, page["forecast"], one_step, confidence)}
    for note in (notes := list(dict.fromkeys(notes))):
        warn(note)
    left_out = left_out_words(results.selection)
    notices += [f"{words[0].upper()}{words[1:]}." for words in left_out]
    notes = [note for note in (*file_notes, *notes) if note not in left_out]
    advised = next((check.flags for check in page["faults"] if check.flags), "")
    return Report(
        _render(title=title, notices=notices, notes=notes, **page), page["verdict"], " ".join(chosen.flags), advised
    )
