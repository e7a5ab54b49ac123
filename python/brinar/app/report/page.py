"""One self-contained HTML page with a forecast, how far to trust it, and the model behind it."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import resources
from typing import Any

import numpy as np

import brinar
from brinar._attempts import Attempt, attempt
from brinar._extras import require
from brinar._limits import MAX_SERIES
from brinar._tables import printable
from brinar._typing import Frame
from brinar._warn import gathering, warn
from brinar.app import plots
from brinar.app.plots.data import draw_correlogram
from brinar.app.reading.options import listing
from brinar.app.report import tables
from brinar.app.report.backtests import MOST_LINKED, Backtester, Tested, horizons, papers_options
from brinar.app.report.charts import chart
from brinar.app.report.choice import choices
from brinar.app.subsets import of_series
from brinar.chain.forecast import Forecast
from brinar.errors import DataError, DataWarning
from brinar.inference.checks.findings import DOUBTFUL, FAILED, NOT_CHECKED, PASSED, Check, Checks
from brinar.inference.checks.running import NEED_A_BACKTEST, NEED_A_FORECAST, not_checked
from brinar.inference.model import Model
from brinar.inference.results import Results, fit_of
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


def _beside_the_papers(fit: Results, counts: Frame, options: Mapping[str, Any]) -> tables.Table:
    counts, options = of_series(counts, options, fit.model.names)
    with gathering():  # its doubts are not of this page's forecast
        papers = Model(counts, **papers_options(counts, options)).fit()
    label = "The paper's" if papers.converged else "The paper's (not converged)"
    return tables.comparison_table({"This model": fit, label: papers})


def _checks(fit: Results, forecast: Attempt[Forecast], tested: Attempt[Backtest]) -> Checks:
    """With a row also for each check whose input could not be computed."""
    lacking = [(NEED_A_FORECAST, forecast.cause), (NEED_A_BACKTEST, tested.cause)]
    unchecked = [not_checked(name, cause) for names, cause in lacking if cause for name in names]
    return Checks((*fit.checks(forecast.value, tested.value), *unchecked))


def _softened(check: Check) -> Check:
    return check._replace(outcome=DOUBTFUL) if check.name in NEED_A_BACKTEST and check.outcome == FAILED else check


def _backtest_table(tested: Tested) -> tables.Table:
    return tables.backtest_table(tested.chosen, tested.papers.value if tested.papers else None)


def _charts(
    fit: Results, forecast: Attempt[Forecast], tested: Attempt[Backtest], confidence: float
) -> dict[str, list[Attempt[str]]]:
    # A fan shows a whole season of the past, so that a missed one can be seen.
    fan = partial(plots.forecast_fan, data=fit, confidence=sorted({0.5, confidence}), history=60)
    names = fit.model.names

    def correlogram(fit: Results, series: str, ax: Any) -> None:
        draw_correlogram(ax, fit.resid[:, names.index(series)], "acf", None)

    sources: dict[str, tuple[Attempt[Any], Callable[..., object]]] = {
        "fan": (forecast, fan),
        "backtest": (tested, plots.backtest),
        "data": (Attempt(fit), plots.fitted),
        "pit": (Attempt(fit), plots.pit),
        "acf": (Attempt(fit), correlogram),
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
    names, notices = _usable_series(counts)
    counts, model_options = of_series(counts, model_options, names)
    if not auto and len(names) > MOST_LINKED and "innovation" not in model_options:
        model_options["innovation"] = "negbin"
        notices.append(
            f"With more than {MOST_LINKED} series, only models in which they vary independently are compared. "
            "--innovation bvnb links them, but takes far longer."
        )
    for notice in notices:
        warn(notice, DataWarning)
    with gathering() as notes:
        progress(f"{'choosing a model for' if auto else 'comparing models of'} {len(names)} series")
        if auto:
            fit = choosing.auto(counts, **model_options)
            comparison = attempt(partial(_beside_the_papers, fit, counts, model_options))
            model_flags = ["--auto"]
        else:
            ranking = compare(counts, **model_options)
            fit, comparison = ranking.best, Attempt(tables.comparison_table(ranking))
            fit_of(fit).warned()
            model_flags = [f"--thinning {fit.model.thinning}", f"--innovation {fit.model.innovation}"]
        coming = forecast_options(fit)
        progress("forecasting and backtesting")
        forecast = attempt(lambda: fit.forecast(**coming))
        backtester = Backtester(counts, model_options, fit, origins, confidence)
        backtests = {steps: attempt(partial(backtester.ahead, steps)) for steps in horizons(coming["steps"])}
        one_step = backtests[1].then(lambda tested: tested.chosen)
        progress("checking and drawing")
        checks, charts = _checks(fit, forecast, one_step), _charts(fit, forecast, one_step, confidence)
        diagnostics = attempt(partial(tables.diagnostics_table, fit))
    periods = fit_of(fit).problem.counts.periods
    labels = periods.labels(len(periods), len(periods) + coming["steps"])
    labels = labels if periods.dated else [f"Step {step + 1}" for step in range(len(labels))]
    forecast_tables = forecast.then(lambda made: tables.forecast_tables(made, labels, confidence))
    # A backtest that fails may have judged another model than the page's, and can then only raise a doubt.
    is_in_doubt = auto and any(checks[name].outcome in (FAILED, DOUBTFUL) for name in NEED_A_BACKTEST)
    if earlier_choices := attempt(backtester.earlier_choices).value if is_in_doubt else None:
        checks = Checks(tuple(map(_softened, checks)))
    verdict = "No forecast could be made" if forecast_tables.cause else _VERDICTS[checks.outcome]
    faults = [check for outcome in (FAILED, DOUBTFUL) for check in checks if check.outcome == outcome]
    for note in (notes := list(dict.fromkeys(notes))):
        warn(note)
    left_out = left_out_words(fit.selection)
    html = _render(
        model_flags=model_flags,
        title=title,
        verdict=verdict,
        outcome=FAILED if forecast_tables.cause else checks.outcome,
        checks=checks,
        faults=faults,
        earlier_choices=earlier_choices,
        notices=[*notices, *(f"{words[0].upper()}{words[1:]}." for words in left_out)],
        notes=[note for note in (*file_notes, *notes) if note not in left_out],
        names=fit.model.names,
        rows=len(periods),
        span=[periods.labels(0, 1)[0], periods.labels(len(periods) - 1)[0]] if periods.dated else None,
        level=f"{100 * confidence:g}%",
        labels=labels,
        forecast=forecast,
        forecast_tables=forecast_tables,
        charts=charts,
        backtests=backtests,
        refit=backtester.refit,
        backtest_tables={steps: tested.then(_backtest_table) for steps, tested in backtests.items()},
        data_table=tables.data_table(fit),
        diagnostics=diagnostics,
        comparison=comparison,
        choices=fit.selection and choices(fit, fit.selection),
        selection=fit.selection and tables.selection_table(fit.selection),
        model=fit.model,
        has_level=fit.levels is not None,
        has_exposure="exposure" in model_options,
        description=describe_model(fit_of(fit)),
        estimates=tables.estimates_table(fit),
    )
    return Report(html, verdict, " ".join(model_flags), next((check.flags for check in faults if check.flags), ""))
