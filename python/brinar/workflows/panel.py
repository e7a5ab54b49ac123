"""One model for each of many groups."""

import contextlib
import operator
import os
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from brinar._attempts import or_error
from brinar._checks import fraction, one_of, whole_number
from brinar._extras import require
from brinar._tables import html_table, records
from brinar._typing import Frame, TableLike
from brinar._warn import gathering, warn, without_repeats
from brinar.chain.forecast import checked_quantiles, forecast_columns
from brinar.data.long import listed
from brinar.data.periods import CALENDARS
from brinar.errors import ParameterError
from brinar.inference.cml import fixed_positions
from brinar.inference.estimators import METHODS, estimate
from brinar.inference.fit import Fit
from brinar.inference.model import Model, Results, problem_of
from brinar.inference.results import fit_of, parameter_columns
from brinar.terms.feedback import LINKS
from brinar.terms.registry import check_options
from brinar.terms.specification import L_RANGE, specify
from brinar.workflows.auto import choosing, request
from brinar.workflows.auto.request import Request
from brinar.workflows.checkpoint import Checkpoint, auto_fingerprint, fingerprint
from brinar.workflows.groups import Keys, each_own, only_needed, split_datasets, with_own_columns
from brinar.workflows.running import run_jobs

_OF_THE_FIT = ("llf", "aic", "bic", "nobs", "converged", "threshold")


class Panel(Mapping[Any, Results | Exception]):
    """What `fit_many` gives: a mapping from each group to its `Results`, or to the error that stopped it.

    Attributes
    ----------
    resumed : int
        How many fits were taken from a checkpoint.
    """

    def __init__(self, outcomes: dict[Any, Results | Exception], resumed: int, keys: Keys) -> None:
        self._outcomes, self.resumed, self._keys = outcomes, resumed, keys

    def __getitem__(self, group: Hashable) -> Results | Exception:
        return self._outcomes[group]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._outcomes)

    def __len__(self) -> int:
        return len(self._outcomes)

    def __repr__(self) -> str:
        return f"Panel({len(self.fits)} groups fitted, {len(self.errors)} failed)"

    def _repr_html_(self) -> str:
        return html_table(["failed group", "cause"], list(self.errors.items())[:20], repr(self))

    @property
    def fits(self) -> dict[Any, Results]:
        """The `Results` of the groups that were fitted."""
        return {group: each for group, each in self.items() if isinstance(each, Results)}

    @property
    def errors(self) -> dict[Any, Exception]:
        """The errors of the groups that were not."""
        return {group: error for group, error in self.items() if isinstance(error, Exception)}

    def to_frame(self) -> Frame:
        """The estimates as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each group and parameter. A failed group has one row, with its `error`.
        """
        rows: list[dict[str, Any]] = []
        for group, results in self.items():
            if isinstance(results, Exception):
                rows.append({"group": group, "error": str(results)})
                continue
            whole = {name: getattr(results, name) for name in _OF_THE_FIT}
            whole |= {"group": group, "warning": "; ".join(results.warnings), "error": ""}
            rows += [row | whole for row in records({"parameter": results.param_names} | parameter_columns(results))]
        header = ["group", "parameter", "estimate", "bse", "lower", "upper", "status", *_OF_THE_FIT, "warning", "error"]
        frame = require("pandas").DataFrame(rows, columns=header)
        return frame if frame["threshold"].notna().any() else frame.drop(columns="threshold")

    def forecast(
        self,
        steps: int,
        confidence: float = 0.95,
        *,
        quantiles: ArrayLike | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Frame:
        """Forecast every group.

        Parameters
        ----------
        steps : int
            How many periods ahead.
        confidence : float, default 0.95
            The probability that an interval holds.
        quantiles : array_like, optional
            Probabilities whose quantiles take the place of the summaries, as in `Forecast.to_frame`.
        n_jobs : int, optional
            The number of processes, as in joblib. It never changes a result.
        progress : bool, optional
            Whether to show a progress bar; by default only on a terminal.
        **options
            Further arguments of `Results.forecast`. Each group takes its own rows of an `exog` or `exposure` that has
            the group column, and its own column of an exposure that has one for each.

        Returns
        -------
        pandas.DataFrame
            A row for each group, period, series and any quantile. A failed group has one row, with its `error`.
        """
        own = each_own(options | {"steps": whole_number(steps, "steps")}, self, self._keys)
        if isinstance(rng := options.get("rng"), np.random.Generator | np.random.BitGenerator):
            # Processes would each draw from a copy, and one process from the original.
            seeds = np.random.default_rng(rng).integers(2**63, size=len(own)).tolist()
            own = {
                group: or_error(operator.or_, own[group], {"rng": seed}) for group, seed in zip(own, seeds, strict=True)
            }
        return forecast_groups(self, own, confidence, quantiles, n_jobs, progress)


def forecast_groups(
    panel: Panel,
    options: Mapping[Any, object],
    confidence: float,
    quantiles: ArrayLike | None,
    n_jobs: int | None,
    progress: bool | None,
) -> Frame:
    """`options` has each group's arguments of `Results.forecast`, or the error that kept them from being found."""
    shares = None if quantiles is None else checked_quantiles(quantiles)
    rows_of = partial(_forecast_rows, confidence=fraction(confidence, "confidence"), quantiles=shares)
    jobs = [(rows_of, panel[group], options[group]) for group in panel]
    made, rows = dict(run_jobs(_run_group, jobs, n_jobs, progress, "group")), []
    for i, group in enumerate(panel):
        own = [{"error": str(made[i])}] if isinstance(made[i], Exception) else made[i]
        rows += [{"group": group, **row} for row in own]
    counts = ["value"] if shares else ["median", "mode", "lower", "upper"]
    header = ["group", "period", "first_date", "last_date", "series", "quantile" if shares else "mean", *counts]
    header += ["lost_mass", "mc_error", "warning", "error"]
    frame = require("pandas").DataFrame(rows, columns=header)
    for column in ("warning", "error"):
        if count := frame["group"][frame[column].fillna("") != ""].nunique():
            warn(f"the forecasts of {count} of {len(jobs)} groups have something in the {column} column")
    unused = [column for column in ("first_date", "last_date", "mc_error") if frame[column].isna().all()]
    return frame.astype(dict.fromkeys(counts, "Int64")).drop(columns=unused)


def _forecast_rows(
    results: Results, options: dict[str, Any], confidence: float, quantiles: list[float] | None
) -> list[dict[str, Any]]:
    with gathering() as notes:
        forecast = results.forecast(**only_needed(options, fit_of(results).problem.spec))
        columns = forecast_columns(forecast, confidence, forecast.index, quantiles)
    return [row | {"warning": "; ".join(notes), "error": ""} for row in records(columns)]


def _run_group(job: tuple[Any, ...]) -> Any:
    return or_error(*job)


class _Plan(NamedTuple):
    key: Callable[[], str]  # in the checkpoint
    fit: Callable[[], Fit]


def _plan(auto: bool, method: str, fixed: Mapping[str, float] | None, group: tuple[TableLike, dict[str, Any]]) -> _Plan:
    data, options = group
    if auto:
        asked = Request.of(data, **options)
        return _Plan(partial(auto_fingerprint, asked), partial(choosing.choose, asked, 1))
    problem = problem_of(Model(data, **options))
    held = fixed_positions(problem.spec, fixed)
    return _Plan(partial(fingerprint, problem, method, held), partial(estimate, problem, method, held))


def check_shared_options(auto: bool, method: str, fixed: object, model_options: Mapping[str, Any]) -> None:
    """A wrong option is the caller's error, not every group's."""
    one_of(method, METHODS, "method")
    if auto:
        request.check_options(method, fixed, model_options)
    chosen: dict[str, Any] = {"thinning": "beta-nb", "innovation": "bvnb", "l": L_RANGE, **model_options}
    specify(chosen["thinning"], chosen["innovation"], 2, chosen["l"])
    check_options(chosen.keys() - {"thinning", "innovation", "l", "calendar", "gaps"})
    one_of(chosen.get("calendar"), (None, *CALENDARS), "calendar")
    one_of(chosen.get("feedback"), (None, *LINKS), "feedback")
    if fixed and method != "cml":
        raise ParameterError(f'fixed is for method="cml", not "{method}"')


def fit_groups(
    groups: Mapping[Any, tuple[TableLike, dict[str, Any]] | Exception],
    auto: bool,
    method: str,
    fixed: Mapping[str, float] | None,
    n_jobs: int | None,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
    keys: Keys,
) -> Panel:
    """Each group has its data and its own options, or the error that kept them from being read."""
    with without_repeats():
        outcomes: dict[Any, Any] = {name: or_error(_plan, auto, method, fixed, each) for name, each in groups.items()}
    plans = {name: plan for name, plan in outcomes.items() if isinstance(plan, _Plan)}
    with contextlib.nullcontext() if checkpoint is None else contextlib.closing(Checkpoint(checkpoint)) as finished:
        hashes = {name: plan.key() for name, plan in plans.items() if finished}
        outcomes |= {name: found for name, key in hashes.items() if finished and (found := finished.find(key))}
        waiting = [name for name in plans if isinstance(outcomes[name], _Plan)]
        for i, outcome in run_jobs(or_error, [plans[name].fit for name in waiting], n_jobs, progress, "group"):
            outcomes[waiting[i]] = outcome
            if finished and isinstance(outcome, Fit):
                finished.add(hashes[waiting[i]], outcome)
    made = {name: Results(outcome) if isinstance(outcome, Fit) else outcome for name, outcome in outcomes.items()}
    return Panel(made, len(plans) - len(waiting), keys)


def fit_many(
    datasets: Mapping[Any, TableLike] | TableLike,
    n_jobs: int | None = None,
    *,
    group: Hashable = None,
    period: Hashable | list[Hashable] = None,
    columns: Hashable | list[Hashable] = None,
    method: str = "cml",
    fixed: Mapping[str, float] | None = None,
    auto: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **model_options: Any,
) -> Panel:
    """Fit a model to each of many groups. A group that fails is reported, and the others go on.

    Parameters
    ----------
    datasets : mapping, data frame or Long
        Each group's data by its name, or one long table of pandas, polars or Arrow. Without `group`, each series of a
        `Long`, or of a table with the columns unique_id, ds and y, is a group.
    n_jobs : int, optional
        The number of processes: one, unless this or `joblib.parallel_config` says otherwise.
    group : str, optional
        The long table's column, or level of its index, that names the groups.
    period : str or list of str, optional
        Its column that holds the periods, or those that do so together. A column of dates or years needs no naming.
    columns : str or list of str, optional
        The columns of counts; by default all that have no other use.
    method : {"cml", "yw", "cls"}, default "cml"
        Conditional maximum likelihood, Yule-Walker or conditional least squares.
    fixed : mapping, optional
        Parameters to hold, by name, such as ``{"beta": 0.5}``.
    auto : bool, default False
        Whether `auto` chooses each group's model.
    checkpoint : str or path, optional
        Each fit is added to this file as it finishes. A later call takes from there those whose data and options are
        the same.
    progress : bool, optional
        Whether to show a progress bar; by default only on a terminal.
    **model_options
        Further arguments of `Model`, or of `auto`. `exog` and `exposure` may name columns of each group's data, and an
        exposure may have a column for each group.

    Returns
    -------
    Panel
        Each group's fit or error.

    Examples
    --------
    >>> counts = brinar.Process(brinar.BetaNB((3.2, 4.8), 8), brinar.BVNB((2, 4), 2)).simulate(200, rng=1)
    >>> brinar.fit_many({"early": counts[:100], "late": counts[100:]}, l=8)
    Panel(2 groups fitted, 0 failed)
    """
    check_shared_options(auto, method, fixed, model_options)
    keys, parts, counts = split_datasets(datasets, Keys(group, period), listed(columns), model_options)
    options = each_own(model_options, parts, keys)
    groups = {name: or_error(with_own_columns, data, options[name], counts) for name, data in parts.items()}
    panel = fit_groups(groups, auto, method, fixed, n_jobs, checkpoint, progress, keys)
    if errors := panel.errors:
        name, cause = next(iter(errors.items()))
        warn(f"{len(errors)} of {len(panel)} groups could not be fitted (see .errors), such as {name!r}: {cause}")
    if doubtful := sum(bool(results.warnings) for results in panel.fits.values()):
        warn(f"{doubtful} of {len(panel)} fits are on a bound or otherwise doubtful; see each one's .warnings")
    return panel
