"""Running every check that the inputs allow."""

from collections.abc import Callable
from functools import cache

import numpy as np

from brinar._attempts import attempt
from brinar._typing import Floats
from brinar.chain.forecast import Forecast
from brinar.errors import ParameterError
from brinar.inference.checks import forecasts, residuals
from brinar.inference.checks.findings import NOT_CHECKED, Check, Checks, Finding
from brinar.inference.checks.forecasts import PastForecasts
from brinar.inference.fit import Fit

NEED_A_BACKTEST = ("Ranges", "Accuracy")
NEED_A_FORECAST = ("Level", "Stability")


def not_checked(name: str, cause: object) -> Check:
    return Check(name, NOT_CHECKED, f"This could not be checked: {cause}.")


def _run(name: str, check: Callable[[], Finding]) -> Check:
    found = attempt(check)
    return not_checked(name, found.cause) if found.value is None else found.value.called(name)


def _require_inputs(fit: Fit, forecast: object, backtest: object) -> None:
    if not isinstance(forecast, Forecast | None):
        raise ParameterError(f"forecast must be what Results.forecast gives, not a {type(forecast).__name__}")
    if not (backtest is None or isinstance(backtest, PastForecasts)):
        raise ParameterError(f"backtest must be what brinar.backtest gives, not a {type(backtest).__name__}")
    if forecast is not None and tuple(forecast.names) != (names := fit.problem.counts.names):
        raise ParameterError(f"the forecast is of {', '.join(forecast.names):.200}, not of {', '.join(names):.200}")


def run_checks(
    fit: Fit, errors: Callable[[], Floats], forecast: Forecast | None, backtest: PastForecasts | None
) -> Checks:
    """`errors` gives the residuals. It is called within the checks, since an estimate outside the domain has none."""
    _require_inputs(fit, forecast, backtest)
    # The residuals of a series without a count above zero only trace its own forecasts.
    is_live = fit.problem.counts.values.any(axis=0)
    live_errors = cache(lambda: np.where(is_live, errors(), 0))
    checks: dict[str, Callable[[], Finding]] = {
        "Season": lambda: residuals.season(fit, live_errors()),
        "Trend": lambda: residuals.trend(fit, live_errors()),
        "Other patterns": lambda: residuals.memory(fit, live_errors()),
        "Spread": lambda: residuals.spread(fit),
        "Estimates": lambda: forecasts.estimates(fit),
    }
    if forecast is not None:
        checks["Level"] = lambda: forecasts.level(fit, forecast)
        checks["Stability"] = lambda: forecasts.stability(fit, forecast)
    if backtest is not None:
        checks["Ranges"] = lambda: forecasts.coverage(fit, backtest)
        checks["Accuracy"] = lambda: forecasts.accuracy(fit, backtest)
    return Checks(tuple(_run(name, check) for name, check in checks.items()))
