"""Signs that a forecast should not be believed, from the data that it follows."""

from typing import NamedTuple

import numpy as np

from brinar._typing import Bools, Floats, Ints
from brinar._warn import warn
from brinar.chain.forecast import Forecast, outside_of
from brinar.chain.routes import Origin
from brinar.inference.fit import Fit

# A mean is far beyond the data above this many times the largest count, plus as much again.
_FAR = 3
# A new level must have lasted this many rows,
_FEWEST_AT_A_LEVEL = 12
# differ from the forecast by this ratio,
_LEVEL_RATIO = 1.5
# and stand this many standard errors off the old one.
_LEVEL_ERRORS = 6


def far_beyond(means: Floats, highest: Floats) -> Bools:
    """For each series, whether some step's mean runs far beyond its highest count."""
    return np.asarray(~(means <= _FAR * (highest + 1)).all(axis=0))


def warn_of_ignored_counts(fit: Fit) -> None:
    """A forecast starts from the last complete row, which for a model that follows recent counts may be stale."""
    counts = fit.problem.counts
    if counts.missing is None or not (fit.selection or fit.problem.spec.level):
        return
    later = counts.missing[np.flatnonzero(counts.complete())[-1] + 1 :]
    if not later.all():
        lacking = ", ".join(repr(name) for name, gaps in zip(counts.names, later.T, strict=True) if gaps.any())
        warn(
            f"the forecast ignores the counts of the last {len(later)} rows, in which {lacking:.200} is missing; "
            "fit the other series without it (with --columns, for a file), or pass given"
        )


def exposure_ratios(fit: Fit, forecast: Forecast) -> Floats:
    """Each row's exposure, in those of the forecast's last period."""
    spec, coming = fit.problem.spec, outside_of(forecast)
    if not (spec.offsets and all(term.value.keyword in coming for term in spec.offsets)):
        return np.ones((1, spec.series))
    return np.asarray(spec.offset(fit.problem.outside) / spec.offset(coming)[-1])


def highest_counts(fit: Fit, forecast: Forecast) -> Floats:
    """Each series' largest count, or what that would be at the coming exposure if it is more."""
    scales = np.fmin(exposure_ratios(fit, forecast), 1)
    return np.asarray((fit.problem.counts.values / scales).max(axis=0).round())


def warn_of_runaway(fit: Fit, origin: Origin, forecast: Forecast) -> None:
    """Say which terms drive a forecast far beyond the data."""
    spec, names = fit.problem.spec, fit.problem.counts.names
    if not spec.effects.size:
        return
    means, highest = forecast.mean(), np.maximum(highest_counts(fit, forecast), origin.given)
    for j in np.flatnonzero(far_beyond(means, highest)).tolist():
        effects = {term: fit.params[spec.blocks[term]].reshape(spec.series, -1)[j] for term in spec.effect_terms}
        causes = [term.runaway(own, j, names, fit.problem.acting, origin.outside) for term, own in effects.items()]
        if (growth := spec.growth(fit.params)).is_notable[j]:
            causes.append(growth.words(j))
        if any(causes):
            size = (
                "its mean becomes infinite"
                if np.isinf(means[:, j].max())
                else f"its mean reaches {means[:, j].max():,.0f}"
            )
            warn(
                f"the forecast of {names[j]!r} explodes far beyond the data: {size}, where no count was above "
                f"{highest[j]:,.0f}, because {' and '.join(filter(None, causes))}; use fewer steps or a simpler model"
            )


def _last_shift(counts: Floats) -> int | None:
    """Where the step between two constant levels best lies, if it is beyond doubt and the later level has lasted."""
    roots, splits = np.sqrt(counts), np.arange(_FEWEST_AT_A_LEVEL, len(counts) - _FEWEST_AT_A_LEVEL + 1)
    if not len(splits):
        return None
    sums = np.cumsum(roots - roots.mean())[splits - 1]
    explained = sums**2 * len(counts) / (splits * (len(counts) - splits))
    split = int(splits[explained.argmax()])
    rest = np.concatenate([part - part.mean() for part in np.split(roots, [split])])
    # Neighbouring counts are alike, so there are in effect fewer of them.
    memory = min(max(rest[1:] @ rest[:-1] / max(rest @ rest, 1e-12), 0), 0.99)
    return split if explained.max() > _LEVEL_ERRORS**2 * rest.var() * (1 + memory) / (1 - memory) else None


def start_of_last_level(fit: Fit, name: str) -> int | None:
    """The row at which a series stepped to its present level, if it clearly did."""
    counts = fit.problem.counts
    column = counts.with_nan()[:, counts.names.index(name)]
    rows = np.flatnonzero(~np.isnan(column))
    return None if (split := _last_shift(column[rows])) is None else int(rows[split])


class StaleLevel(NamedTuple):
    row: int  # the first at the new level
    words: str


def _a_cycle_earlier(fit: Fit, column: Floats, steps: Ints) -> list[float]:
    """The mean count at the same points of the last cycle, if the model has a season and there are such counts."""
    seasons = fit.problem.spec.covariates.seasons
    if not seasons:
        return []
    cycle = round(max(season.period for season in seasons))
    counts = column[-cycle:][steps % cycle] if cycle <= len(column) else column[:0]
    return [] if np.isnan(counts).all() else [float(np.nanmean(counts))]


def stale_levels(fit: Fit, forecast: Forecast) -> list[StaleLevel]:
    """For each series whose forecast heads back to a level that the data has left."""
    counts, stale, later = fit.problem.counts, [], np.arange(len(forecast) // 2, len(forecast))
    for name, column, means in zip(
        counts.names, (counts.with_nan() / exposure_ratios(fit, forecast)).T, forecast.mean().T, strict=True
    ):
        rows = np.flatnonzero(~np.isnan(column))
        if (split := _last_shift(column[rows])) is None:
            continue
        before, since, latest = (
            part.mean() for part in (column[rows[:split]], column[rows[split:]], column[rows[-_FEWEST_AT_A_LEVEL:]])
        )
        # It is off the new level, the latest counts and the last season's, on the side of the old level.
        ahead, recent = means[later].mean(), [since, latest, *_a_cycle_earlier(fit, column, later)]
        low, high = min(recent), max(recent)
        if ahead + 1 > _LEVEL_RATIO * (high + 1) if before > since else _LEVEL_RATIO * (ahead + 1) < low + 1:
            label = counts.periods.labels(rows[split], rows[split] + 1)[0]
            words = (
                f"{name!r} has averaged {_rounded(since)} since {label if counts.periods.dated else f'row {label}'}, "
                f"and {_rounded(before)} before, but the forecast heads back to about {_rounded(ahead)}"
            )
            stale.append(StaleLevel(int(rows[split]), words))
    return stale


def _rounded(mean: float) -> str:
    return f"{mean:.3g}" if mean < 100 else f"{mean:,.0f}"
