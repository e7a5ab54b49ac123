"""A panel in which each group has its own exposure.

`fit_many` and `Panel.forecast` give every group the same options, so here they are called for one group at a time.
"""

import contextlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from brinar._extras import require
from brinar._typing import Frame
from brinar._warn import gathering, warn
from brinar.app.cli.inputs import Inputs
from brinar.errors import DataWarning
from brinar.inference.cml import fixed_positions
from brinar.inference.model import Model, problem_of
from brinar.inference.results import Results, fit_of
from brinar.workflows.checkpoint import Checkpoint, auto_fingerprint, fingerprint
from brinar.workflows.forms import Request
from brinar.workflows.panel import Panel, fit_many
from brinar.workflows.running import run_jobs


def _key(group: Inputs, auto: bool, method: str, fixed: Mapping[str, float] | None) -> str:
    if auto:
        return auto_fingerprint(Request.of(group.counts, **group.options))
    problem = problem_of(Model(group.counts, **group.options))
    return fingerprint(problem, method, fixed_positions(problem.spec, fixed))


def _fit(how: dict[str, Any], group: Inputs) -> Results | Exception:
    with gathering():
        return fit_many({0: group.counts}, 1, progress=False, **how, **group.options)[0]


def fit_each(
    groups: Mapping[str, Inputs | ValueError],
    n_jobs: int | None,
    checkpoint: str | None,
    progress: bool | None,
    **how: Any,
) -> Panel:
    """As `fit_many`, whose `auto`, `method` and `fixed` are in `how`."""
    outcomes: dict[str, Any] = dict(groups)
    keys = {}
    with contextlib.nullcontext() if checkpoint is None else contextlib.closing(Checkpoint(checkpoint)) as finished:
        for name, group in groups.items():
            if finished and isinstance(group, Inputs):
                with contextlib.suppress(ValueError):  # its fit will give the cause
                    keys[name] = _key(group, **how)
                    if fit := finished.find(keys[name]):
                        outcomes[name] = Results(fit)
        resumed = sum(isinstance(outcome, Results) for outcome in outcomes.values())
        names = [name for name, outcome in outcomes.items() if isinstance(outcome, Inputs)]
        for i, outcome in run_jobs(partial(_fit, how), [outcomes[name] for name in names], n_jobs, progress, "group"):
            outcomes[names[i]] = outcome
            if finished and isinstance(outcome, Results):
                finished.add(keys[names[i]], fit_of(outcome))
    return Panel(outcomes, resumed)


def _forecast(confidence: float, job: tuple[Panel, dict[str, Any]]) -> Frame:
    with gathering():
        return job[0].forecast(confidence=confidence, n_jobs=1, progress=False, **job[1])


def forecast_each(
    panel: Panel,
    options_for: Callable[[str, Results], dict[str, Any]],
    confidence: float,
    n_jobs: int | None,
    progress: bool | None,
) -> Frame:
    """As `Panel.forecast`. A group for which `options_for` raises has that error."""
    jobs = []
    with gathering() as notes:
        for name, fit in panel.items():
            options: dict[str, Any] = {"steps": 1}
            try:
                options = options_for(name, fit) if isinstance(fit, Results) else options
            except ValueError as error:
                fit = error.with_traceback(None)
            jobs.append((Panel({name: fit}), options))
    if notes:
        warn(notes[0] + ("; the same holds for other groups" if len(set(notes)) > 1 else ""), DataWarning)
    made = dict(run_jobs(partial(_forecast, confidence), jobs, n_jobs, progress, "group"))
    parts = [made[i] for i in range(len(jobs))]
    # A group that failed has empty columns, of no type.
    frame = require("pandas").concat([part.dropna(axis=1, how="all") for part in parts])
    frame = frame.reindex(columns=max((part.columns for part in parts), key=len))
    for column in ("warning", "error"):
        if count := frame["group"][frame[column].fillna("") != ""].nunique():
            warn(f"the forecasts of {count} of {len(panel)} groups have something in the {column} column")
    return frame
