"""Running every check that the inputs allow."""

from collections.abc import Callable
from functools import cache

from brinar._typing import Floats
from brinar.chain.forecast import Forecast
from brinar.errors import ParameterError
from brinar.inference import forecast_checks, residual_checks
from brinar.inference.check import NOT_CHECKED, Check, Checks, Finding
from brinar.inference.fit import Fit
from brinar.inference.forecast_checks import PastForecasts

NEED_A_BACKTEST, NEED_A_FORECAST = ("Ranges", "Accuracy"), ("Level", "Stability")


def not_checked(name: str, cause: object) -> Check:
    return Check(name, NOT_CHECKED, f"This could not be checked: {cause}.")


def _attempt(name: str, check: Callable[[], Finding]) -> Check:
    try:
        return check().called(name)
    except (ValueError, ArithmeticError, MemoryError) as error:
        return not_checked(name, str(error) or "there is not enough memory")


def _require_inputs(fit: Fit, forecast: object, backtest: object) -> None:
    if not isinstance(forecast, Forecast | None):
        raise ParameterError(f"forecast must be what Results.forecast gives, not a {type(forecast).__name__}")
    if not (backtest is None or isinstance(backtest, PastForecasts)):
        raise ParameterError(f"backtest must be what brinar.backtest gives, not a {type(backtest).__name__}")
    if forecast is not None and tuple(forecast.names) != (names := fit.problem.counts.names):
        raise ParameterError(f"the forecast is of {', '.join(forecast.names):.200}, not of {', '.join(names):.200}")


def run_checks(
    fit: Fit, residuals: Callable[[], Floats], forecast: Forecast | None, backtest: PastForecasts | None
) -> Checks:
    """`residuals` is called within the checks, since an estimate outside the domain has none."""
    _require_inputs(fit, forecast, backtest)
    residuals = cache(residuals)
    checks: dict[str, Callable[[], Finding]] = {
        "Season": lambda: residual_checks.season(fit, residuals()),
        "Trend": lambda: residual_checks.trend(fit, residuals()),
        "Other patterns": lambda: residual_checks.memory(fit, residuals()),
        "Spread": lambda: residual_checks.spread(fit),
        "Estimates": lambda: forecast_checks.estimates(fit),
    }
    if forecast is not None:
        checks["Level"] = lambda: forecast_checks.level(fit, forecast)
        checks["Stability"] = lambda: forecast_checks.stability(fit, forecast)
    if backtest is not None:
        checks["Ranges"] = lambda: forecast_checks.coverage(fit, backtest)
        checks["Accuracy"] = lambda: forecast_checks.accuracy(fit, backtest)
    return Checks(tuple(_attempt(name, check) for name, check in checks.items()))
