"""Checks for what is left in a fit's one-step errors. They need only NumPy and SciPy."""

import math

import numpy as np

from brinar._typing import Floats
from brinar._words import quoted
from brinar.data.placing import Rows
from brinar.errors import DataError
from brinar.inference.checks.findings import (
    FAILED,
    FEWEST_TRANSITIONS,
    PASSED,
    Advice,
    Finding,
    could_add_auto,
    graded,
    level_advice,
    named,
    significant,
)
from brinar.inference.checks.spikes import Spike, worst_spike
from brinar.inference.fit import Fit
from brinar.inference.problem import typical_in_gaps
from brinar.inference.scoring import pit_histogram
from brinar.terms.covariates import Covariates
from brinar.terms.season import Season, distinct_waves

# A pattern that explains this share of the errors' variance matters in practice, not only to a test.
_LARGE_SHARE = 0.1
_UNDATED_CYCLES = (12, 52, 7, 4)
# Cycles this close are one season, as 52 and 52.18 weeks are.
_SAME_CYCLE = 0.02
_LAGS = 12
_BINS = 10
# Each count is ranked among so many draws,
_DRAWS = 199
# in at most so many rows.
_MOST_RANKED = 1000


def _require_enough(fit: Fit) -> None:
    if (transitions := len(fit.problem.last)) < FEWEST_TRANSITIONS:
        raise DataError(f"{transitions} steps from one period to the next are too few; it takes {FEWEST_TRANSITIONS}")


def _explained(residuals: Floats, covariates: Covariates) -> tuple[float, float]:
    """The F test's p-value, and the share of variance, of a regression of one series' residuals on these columns."""
    from scipy.special import fdtrc

    known = np.isfinite(residuals)
    values, design = residuals[known], covariates.read(None, Rows(len(residuals), start=1))[known]
    if len(values) < 2 or not values.std() > 1e-9:
        return 1.0, 0.0
    values, design = values - values.mean(), design - design.mean(axis=0)
    effects, _, rank, _ = np.linalg.lstsq(design, values, rcond=None)
    share, spare = min(float(np.sum((design @ effects) ** 2) / (values @ values)), 1 - 1e-12), len(values) - rank - 1
    if not rank or spare < 1:
        return 1.0, 0.0
    return float(fdtrc(rank, spare, share / (1 - share) * spare / rank)), share


def _cycles(fit: Fit) -> list[float]:
    """The fitted seasons, and any others that these periods may have."""
    periods, fitted = fit.problem.counts.periods, fit.problem.spec.cycles
    if not periods.dated:
        return fitted or list(_UNDATED_CYCLES)
    return fitted + [
        cycle for cycle in periods.cycles if not any(math.isclose(cycle, own, rel_tol=_SAME_CYCLE) for own in fitted)
    ]


def _harmonics(fit: Fit, cycle: float) -> list[int]:
    """How many harmonics of this cycle each series has. Those that are fixed at 0 do not count."""
    spec, covariates = fit.problem.spec, fit.problem.spec.covariates
    if cycle not in dict(covariates.seasons):
        return [0] * spec.series
    absent = np.isin(spec.names, fit.fixed) & (fit.params == 0)
    absent = absent[spec.blocks[covariates]].reshape(spec.series, -1)[:, covariates.seasonal_columns]
    multiples = np.array([frequency * cycle for _, frequency in distinct_waves(covariates.seasons)])
    orders = np.arange(1, dict(covariates.seasons)[cycle] + 1)
    return [int(np.isclose(orders[:, None], multiples[~row]).any(axis=1).cumprod().sum()) for row in absent]


def _exog_flags(fit: Fit) -> str:
    # A report that is given --exog or --season uses auto only if it is told to.
    return "--auto --exog COLUMN" if fit.selection else "--exog COLUMN"


def _dates_advice(fit: Fit) -> Advice:
    pattern = fit.problem.spec.pattern
    if pattern and pattern.holidays is None and fit.problem.counts.periods.days(0, 1) is not None:
        return Advice("If holidays cause it, name their country", "--auto --holidays COUNTRY")
    return Advice("If you know the dates that cause it, give them as a column", _exog_flags(fit))


def _spike_finding(fit: Fit, spike: Spike) -> Finding:
    name, side = fit.problem.counts.names[spike.series], "above" if spike.is_high else "below"
    words = f"The model misses a pattern in {quoted(name)}, whose counts are far {side} its forecasts {spike.when}."
    if fit.problem.spec.pattern:
        return Finding(
            FAILED, words, _dates_advice(fit) if spike.cycle is None else _season_advice(fit, spike.cycle, 1)
        )
    is_found = spike.cycle is None or spike.cycle in fit.problem.counts.periods.cycles
    advice = (
        "Let brinar learn the calendar" if could_add_auto(fit) else "In place of the model's flags, let brinar choose"
    )
    return Finding(FAILED, words, Advice(advice, "--auto" if is_found else f"--auto --season {spike.cycle:g}"))


def _season_advice(fit: Fit, cycle: float, harmonics: int) -> Advice:
    if fit.selection:
        if not (pattern := fit.problem.spec.pattern):
            return Advice("Let brinar choose the model again", f"--auto --season {cycle:g}")
        if cycle in pattern.cycles:
            return _dates_advice(fit)
        flags = " ".join(f"--season {each:g}" for each in sorted([*pattern.cycles, cycle]))
        return Advice("Let brinar try that season", f"--auto {flags}")
    words = "let the season have sharper peaks" if any(_harmonics(fit, cycle)) else "add the season"
    is_found = could_add_auto(fit) and cycle in fit.problem.counts.periods.cycles
    words = f"Use --auto, or else {words}" if is_found else words.capitalize()
    return Advice(words, f"--season {cycle:g}" + (f":{harmonics}" if harmonics > 1 else ""))


def season(fit: Fit, residuals: Floats) -> Finding:
    if not (usual := _cycles(fit)):
        return Finding(PASSED, "These periods have no usual season, so none was looked for.")
    if not (cycles := [cycle for cycle in usual if len(residuals) >= 2 * cycle]):
        raise DataError("the data covers fewer than two seasonal cycles")
    _require_enough(fit)
    findings = []
    for further in (1, 2):
        for cycle in cycles:
            tried = np.add(_harmonics(fit, cycle), further)
            pvalues, shares = np.transpose(
                [
                    _explained(column, Covariates(seasons=(Season(cycle, waves),))) if 2 * waves <= cycle else (1, 0)
                    for column, waves in zip(residuals.T, tried.tolist(), strict=True)
                ]
            )
            if (flagged := significant(pvalues * len(cycles))).any():
                series = named(fit.problem.counts.names, flagged)
                words = f"The model misses a pattern every {cycle:.5g} periods in {series}."
                advice = _season_advice(fit, cycle, int(tried[flagged].max()))
                findings.append(Finding(graded(shares[flagged] > _LARGE_SHARE), words, advice))
    if spike := worst_spike(fit, cycles):
        # A few more harmonics would not mend a spike, unless it is only the crest of a smooth season.
        findings.insert(0 if spike.is_narrow else len(findings), _spike_finding(fit, spike))
    # The first of the worst, so that a faint weekly pattern does not hide a strong yearly one.
    worst = max(findings, key=lambda finding: finding.outcome == FAILED, default=None)
    return worst or Finding(PASSED, "No seasonal pattern is left in the model's errors.")


def trend(fit: Fit, residuals: Floats) -> Finding:
    _require_enough(fit)
    pvalues, shares = np.transpose([_explained(column, Covariates(trend=True)) for column in residuals.T])
    if not (flagged := significant(pvalues)).any():
        return Finding(PASSED, "The model's errors do not drift up or down over time.")
    series = named(fit.problem.counts.names, flagged)
    words = f"The level of {series} drifts over time in a way that the model does not follow."
    # Never a log-linear trend: it would mend the residuals, but it extrapolates badly.
    advice = level_advice(fit) or Advice("Use only the more recent rows", "--since PERIOD")
    return Finding(graded(shares[flagged] > _LARGE_SHARE), words, advice)


def memory(fit: Fit, residuals: Floats) -> Finding:
    """Ljung and Box's test. A missing residual adds nothing to any product, so gaps are not bridged."""
    from scipy.special import chdtrc

    _require_enough(fit)
    if np.isinf(residuals).any():
        raise DataError("a count is impossible under the fit, so its residual is infinite")
    centred = np.nan_to_num(residuals - typical_in_gaps(residuals).mean(axis=0))
    lags = np.arange(1, min(_LAGS, len(fit.problem.last) // 3) + 1)
    count = np.isfinite(residuals).sum(axis=0)
    products = np.array([(centred[lag:] * centred[:-lag]).sum(axis=0) for lag in lags])
    squares = (products / np.maximum((centred**2).sum(axis=0), 1e-12)) ** 2
    statistics = count * (count + 2) * (squares / np.maximum(count - lags[:, None], 1)).sum(axis=0)
    if not (flagged := significant(chdtrc(len(lags), statistics))).any():
        return Finding(PASSED, "The model's errors are unrelated from one period to the next.")
    series = named(fit.problem.counts.names, flagged)
    words = f"The errors for {series} are related over time, so the model misses some pattern."
    advice = level_advice(fit) or Advice("If you know what drives the counts, give it as a column", _exog_flags(fit))
    return Finding(graded(squares[:, flagged] > _LARGE_SHARE), words, advice)


def ranks_in_forecasts(fit: Fit) -> tuple[Floats, Floats]:
    """Where each count lies among draws from its forecast, from 0 to 1: the two ends of the places that it ties for.

    Under a right model the rank is uniform, as the PIT is. The exact PIT takes seconds at counts in the thousands.
    """
    problem, acting, rng, ends = fit.problem, fit.acting, np.random.default_rng(0), []
    for row in rng.permutation(len(problem.last))[:_MOST_RANKED]:
        drawn = fit.dynamics.sample(
            1, _DRAWS, problem.last[row], acting.rows(slice(row, row + 1)), rng, saturate=True, by_path=False
        )
        observed = problem.following[row]
        ends.append([(drawn[:, 0] < observed).sum(axis=0), (drawn[:, 0] <= observed).sum(axis=0) + 1])
    below, upto = np.swapaxes(np.reshape(ends, (-1, 2, problem.spec.series)), 0, 1) / (_DRAWS + 1)
    return below, upto


def _spread_advice(fit: Fit) -> Advice:
    spec = fit.problem.spec
    if could_add_auto(fit):
        return Advice("Let brinar choose the model", "--auto")
    has_own_spread = spec.innovation.name == "negbin" or (spec.innovation.name == "bvnb" and spec.series == 1)
    if fit.problem.separate:
        return Advice()
    if fit.selection or has_own_spread:
        return Advice("Try each series alone", "--columns NAME") if spec.series > 1 else Advice()
    return Advice("Give each series its own spread", "--innovation negbin")


def spread(fit: Fit) -> Finding:
    from scipy.special import chdtrc

    _require_enough(fit)
    ranks = [ranks_in_forecasts(part) for part in fit.parts]
    heights = np.vstack([pit_histogram(below, upto, _BINS) for below, upto in ranks])
    statistics = np.array([len(below) for below, _ in ranks]) * ((heights - 1) ** 2).mean(axis=1)
    if not (flagged := significant(chdtrc(_BINS - 1, statistics))).any():
        return Finding(PASSED, "High and low counts come about as often as the model expects.")
    ends = heights[flagged][:, [0, -1]].mean()
    fault = "too narrow" if ends > 1.2 else "too wide" if ends < 0.8 else "of the wrong shape"
    words = f"The ranges that the model gives for {named(fit.problem.counts.names, flagged)} are {fault}."
    return Finding(graded(np.abs(heights[flagged] - 1).mean(axis=1) > 0.35), words, _spread_advice(fit))
