"""Choosing one series' level and seasons, from quick fits of that series alone.

Seasons gain harmonics one at a time, beside a level, while that lowers a criterion. Then the level must earn its place.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from brinar._typing import Floats
from brinar.errors import DataError
from brinar.inference.estimators import ENOUGH_FOR_EACH
from brinar.inference.problem import Problem
from brinar.inference.search import Search
from brinar.inference.selection import NOT_TRIED, Candidate
from brinar.inference.starts import with_terms
from brinar.terms.covariates import Covariates
from brinar.workflows.auto.forms import Form, in_form

# The criterion is -2 llf plus these. A level costs what two parameters do in AIC: delta, without which rho does
# nothing, and the first L. A season's first harmonic must pass a 5% test, and each further wave costs as in BIC.
_LEVEL_COST, _FIRST_WAVE_COST = 4.0, 3.0
# One harmonic needs this many cycles of data, and more harmonics the second, or they would trace a single outbreak.
_CYCLES_FOR_ONE, _CYCLES_FOR_MORE = 1.5, 2
# A level, and each harmonic, needs this many counts above zero.
_COUNTS_FOR_A_TERM = 10
# Harmonics are tried up to this one, or until so many in a row have not helped.
_MOST_HARMONICS, _PATIENCE = 8, 2
_GAIN_LEFT = 0.01
# The survivors' share of the mean, and l. With a level the starts differ in rho too.
_STARTS = np.array([(0.2, 20), (0.6, 8)])


class Trial(NamedTuple):
    form: Form
    params: dict[str, float]  # by name, but each gamma by what it multiplies
    llf: float
    criterion: float
    fault: str  # why it cannot be chosen, whatever its criterion


class SeriesChoice(NamedTuple):
    chosen: Trial
    rows: list[Candidate]


def gamma_key(cause: str) -> str:
    return f"gamma of {cause}"


def _parameter_keys(problem: Problem) -> list[str]:
    """Names for the parameters of one series that do not change with its form."""
    spec = problem.spec
    gammas = dict(zip(spec.gammas[0].tolist(), map(gamma_key, spec.covariate_names), strict=True))
    return [gammas.get(i, name) for i, name in enumerate(spec.names)]


def _fresh_starts(problem: Problem) -> Floats:
    (shares, l), mean = _STARTS.T, max(float(problem.following.mean()), 1e-3)
    alpha, starts = shares * mean / (mean + 1), np.zeros((len(l), len(problem.spec.names)))
    # Differences measure the spread about a level that drifts.
    excess = (np.mean((problem.following - problem.last) ** 2) / 2 - mean) / mean**2
    starts[:, 0], starts[:, 1], starts[:, 2] = alpha * l, (1 - shares) * mean, np.clip(excess / 2, 0.01, 3)
    starts[:, -1] = l
    return with_terms(problem.spec, starts, problem.acting)


class _Chooser:
    def __init__(self, base: Problem, most_waves: int) -> None:
        self.base, self.most_waves = base, most_waves
        self.trials: dict[Form, Trial] = {}
        self.untried: dict[Form, str] = {}

    def _cost(self, form: Form) -> float:
        waves = len(Covariates(seasons=form.seasons).causes())
        first = sum(1 if period == 2 else 2 for period, _ in form.seasons)
        return _LEVEL_COST * form.level + _FIRST_WAVE_COST * first + math.log(len(self.base.last)) * (waves - first)

    def _why_not(self, form: Form) -> str:
        """What the data lacks for this form."""
        transitions, positive = len(self.base.last), np.count_nonzero(self.base.following)
        waves = len(Covariates(seasons=form.seasons).causes())
        for period, harmonics in form.seasons:
            if transitions + 1 < (cycles := _CYCLES_FOR_ONE if harmonics == 1 else _CYCLES_FOR_MORE) * period:
                return f"it needs {cycles:g} cycles of data"
        if positive < (needed := _COUNTS_FOR_A_TERM * (form.level + sum(count for _, count in form.seasons))):
            return f"it needs {needed} counts above zero, and there are {positive}"
        parameters = len(self.base.spec.names) + 2 * form.level + waves
        if form != Form() and transitions < ENOUGH_FOR_EACH * parameters:
            return f"{transitions} transitions are too few for {parameters} parameters"
        return "so many series cannot all have as many parameters" if waves > self.most_waves else ""

    def try_form(self, form: Form, beside: Trial | None = None) -> None:
        if form in self.trials:
            return
        if why := self._why_not(form):
            self.untried[form] = why
            return
        try:
            problem = in_form(self.base, form, "negbin").checked()
        except DataError:
            self.untried[form] = "its waves say nothing that the covariates, or fewer waves, do not"
            return
        keys, starts = _parameter_keys(problem), _fresh_starts(problem)
        if beside is not None:
            warm = np.array([beside.params.get(key, 0) for key in keys])
            if not form.level and beside.form.level:
                warm[1] = starts[0, 1]
            # A further harmonic changes the rest little, but a new season may change what the level has to do.
            is_near = (beside.form.level, len(beside.form.seasons)) == (form.level, len(form.seasons))
            starts = warm[None] if is_near else np.vstack([warm, starts])
        search = Search(problem, {})
        box = search.coordinates
        if (peak := search.climb_within(box.of(starts), box.lower, box.upper, _GAIN_LEFT)) is None:
            return
        growth, fault = problem.spec.growth(peak.params), ""
        if growth.is_notable[0]:
            fault = f"it would explode, as {growth.words(0)}"
        elif form.seasons and not peak.converged:
            fault = "its fit did not converge"
        params = dict(zip(keys, peak.params.tolist(), strict=True))
        self.trials[form] = Trial(form, params, peak.llf, self._cost(form) - 2 * peak.llf, fault)

    @property
    def best(self) -> Trial:
        return min(self.trials.values(), key=lambda trial: (bool(trial.fault), trial.criterion))

    def grow(self, period: float, level: bool) -> None:
        start = min((each for each in self.trials.values() if each.form.level == level and not each.fault), key=_score)
        latest, leader, misses = start, start, 0
        for harmonics in range(start.form.harmonics(period) + 1, min(int(period // 2), _MOST_HARMONICS) + 1):
            form = start.form.with_harmonics(period, harmonics)
            self.try_form(form, latest)
            if form not in self.trials:
                return
            latest = self.trials[form]
            leader, misses = (latest, 0) if latest.criterion < leader.criterion else (leader, misses + 1)
            if misses == _PATIENCE:
                return

    def _row(self, form: Form, why: str, trial: Trial | None = None) -> Candidate:
        numbers = (trial.llf, len(trial.params), trial.criterion) if trial else (math.nan, 0, math.nan)
        terms = form.level, tuple(period for period, _ in form.seasons)
        return Candidate(self.base.counts.names[0], str(form), *numbers, trial is self.best, why, *terms)

    def record(self) -> list[Candidate]:
        best, rows = self.best, []
        for form, trial in self.trials.items():
            above = f"its criterion is higher by {trial.criterion - best.criterion:.1f}"
            rows.append(
                self._row(form, "it has the lowest criterion" if trial is best else trial.fault or above, trial)
            )
        return rows + [self._row(form, NOT_TRIED + why) for form, why in self.untried.items()]


def _score(trial: Trial) -> float:
    return trial.criterion


def choose_for_series(periods: Sequence[float], most_waves: int, base: Problem) -> SeriesChoice:
    """`base` is of one series, and `periods` are the seasons to try."""
    chooser = _Chooser(base, most_waves)
    chooser.try_form(Form())
    if not chooser.trials:
        raise DataError(f"the series {base.counts.names[0]!r} cannot be fitted, even by the simplest model")
    chooser.try_form(Form(level=True))
    level = Form(level=True) in chooser.trials
    for period in periods:
        chooser.grow(period, level)
    if level:
        # Without a level, the leaders' seasons; and those that the level made explosive.
        levelled = sorted((each for each in chooser.trials.values() if each.form.level), key=_score)
        for trial in levelled[:2]:
            chooser.try_form(trial.form._replace(level=False), trial)
    return SeriesChoice(chooser.best, chooser.record())
