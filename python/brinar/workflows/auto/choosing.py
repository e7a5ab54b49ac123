"""`auto`: a forecasting model for each series, with nothing to choose."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from brinar._limits import MAX_SERIES
from brinar._progress import working
from brinar._typing import TableLike
from brinar.data.periods import Calendar
from brinar.inference.fit import Fit
from brinar.inference.model import Results
from brinar.inference.shrinkage.estimator import estimate_shrunk
from brinar.workflows.auto.request import Request
from brinar.workflows.running import run_jobs


def choose(request: Request, n_jobs: int | None = None) -> Fit:
    def in_order(work: Callable[[Any], Any], jobs: Sequence[Any]) -> list[Any]:
        made = dict(run_jobs(work, jobs, n_jobs, None if len(jobs) > MAX_SERIES else False, "series"))
        return [made[j] for j in range(len(jobs))]

    given = request.given
    return estimate_shrunk(
        given.changed(terms=(*given.terms, request.pattern)), request.counts, request.outside, in_order
    )


def auto(
    data: TableLike,
    season: object = "auto",
    exog: TableLike = None,
    exposure: TableLike = None,
    n_jobs: int | None = None,
    holidays: str | Iterable[Any] | None = None,
    *,
    calendar: Calendar = "open",
    **outside: TableLike,
) -> Results:
    """Fit a model for forecasting, in which each series has a level, seasons, calendar days and a slope.

    Each of these is shrunk towards no effect as far as the data leaves it in doubt. Every series is fitted on its own
    rows, and a few old shocks may be set aside. Up to 100,000 series share their priors, a common level and
    correlated shocks, as far as that helps them. The forecasts allow for the error in the estimates.

    Parameters
    ----------
    data : array_like, mapping, data frame or Long
        The counts, in any form that `Model` takes.
    season : "auto", float, list of float or None, default "auto"
        The periods to try, in rows: up to 20. "auto" takes them from the calendar, and tries none without one.
    exog : array_like, data frame, str or list of str, optional
        Covariates, as in `Model`. Columns of a long table may differ between the series.
    exposure : array_like, data frame or str, optional
        What multiplies the innovation means, as in `Model`.
    n_jobs : int, optional
        The number of processes among which the series are shared, as in joblib. It never changes a result.
    holidays : str or list of dates, optional
        A country or region, such as "US" or "DE-BY". Each holiday, and the days beside it, may have an effect.
    calendar : {"open", "full"} or None, default "open"
        Whether a time of the week that never has a count is no period, or a missing one, as in `Model`.
    **outside
        The values of any further term that is registered.

    Returns
    -------
    Results
        Its `selection` says what each series got and why, and names the periods that were set aside.

    Examples
    --------
    >>> drifting = brinar.Process(brinar.Binomial(0.1), brinar.Poisson(0.5), delta=0.85, rho=0.7)
    >>> res = brinar.auto(drifting.simulate(300, rng=1))
    >>> [row.model for row in res.selection.rows]
    ['a moving level']
    """
    request = Request.of(data, season, calendar, holidays, exog=exog, exposure=exposure, **outside)
    with working("choosing a model"):
        return Results(choose(request, n_jobs).warned())
