"""Signs that a forecast should not be believed, from the data that it follows."""

import shlex
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from brinar._typing import Bools, Floats, Ints
from brinar._warn import warn
from brinar._words import listing
from brinar.chain.forecast import Forecast, outside_of
from brinar.chain.routes import Origin
from brinar.inference.fit import Fit
from brinar.inference.scoring import fitted_means

# A mean is far beyond the data above this many times the largest count, plus as much again.
_FAR = 3
_MOST_WARNED_OF = 10
# A last row is odd if its error is so many times any earlier one,
_ODD = 2.0
# and so many times this, which is three standard deviations of the root of a Poisson count.
_USUAL_ERROR = 1.5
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
    if counts.missing is None or fit.problem.separate or not (fit.selection or fit.problem.spec.level):
        return
    later = counts.missing[np.flatnonzero(counts.complete())[-1] + 1 :]
    if not later.all():
        lacking = ", ".join(repr(name) for name, gaps in zip(counts.names, later.T, strict=True) if gaps.any())
        warn(
            f"the forecast ignores the counts of the last {len(later)} rows, in which {lacking:.200} is missing; "
            "fit the other series without it (with --columns, for a file), or pass given"
        )


def _ends_oddly(counts: Floats, expected: Floats) -> Bools:
    """For each column, whether its last error dwarfs all earlier ones. The roots of all counts vary alike."""
    errors = np.abs(np.sqrt(counts) - np.sqrt(expected))
    worst = np.fmax.reduce(errors[:-1], initial=_USUAL_ERROR)
    return np.asarray((errors[-1] > _ODD * worst) & (np.isfinite(errors).sum(axis=0) > _FEWEST_AT_A_LEVEL))


def warn_of_odd_last_row(fit: Fit) -> None:
    """`auto` cannot yet tell a slip or an incomplete period from a lasting change, and its level follows either."""
    counts = fit.problem.counts
    if fit.effective is None or len(counts) <= _FEWEST_AT_A_LEVEL:
        return
    expected = fit.side_by_side(fitted_means)
    came = np.where(np.isnan(expected), np.nan, counts.values[1:])
    totals = (np.nansum(each, axis=1, keepdims=True) for each in (came, expected))
    if (odd := _ends_oddly(came, expected)).any() or _ends_oddly(*totals).any():
        whose = listing([counts.names[j] for j in np.flatnonzero(odd)]) if odd.any() else "all series together"
        label = counts.periods.labels(len(counts) - 1)[0]
        flag = f" (for a file, with --leave-out {shlex.join([label, label])})" if counts.periods.dated else ""
        warn(
            f"the last row of {whose} is far from what earlier rows led to expect, and the forecast follows it; "
            f"if it is a slip or is incomplete, mend it or make it missing{flag}"
        )


def exposure_ratios(fit: Fit, forecast: Forecast) -> Floats:
    """Each row's exposure, in those of the forecast's last period."""
    spec, coming, ratios = fit.problem.spec, outside_of(forecast), np.ones((1, fit.problem.spec.series))
    for term in spec.offsets:
        if term.columns and term.value.keyword in coming:
            ratios = ratios * term.for_core(None, fit.problem.outside) / term.for_core(None, coming)[-1]
    return ratios


def highest_counts(fit: Fit, forecast: Forecast) -> Floats:
    """Each series' largest count, or what that would be at the coming exposure if it is more."""
    scales = np.fmin(exposure_ratios(fit, forecast), 1)
    return np.asarray((fit.problem.counts.values / scales).max(axis=0).round())


def _causes(part: Fit, origin: Origin, j: int) -> str:
    """The terms that could drive its series j far beyond the data."""
    spec, names = part.problem.spec, part.problem.counts.names
    effects = {term: part.params[spec.blocks[term]].reshape(spec.series, -1)[j] for term in spec.effect_terms}
    causes = [term.runaway(own, j, names, part.problem.acting, origin.outside) for term, own in effects.items()]
    if (growth := spec.growth(part.params)).is_notable[j]:
        causes.append(growth.words(j))
    if spec.pattern and not any(causes):
        return "its latest counts or those of all series are high, its slope is steep, or their season nears a peak"
    return " and ".join(filter(None, causes))


def warn_of_runaways(fit: Fit, origins: Sequence[Origin], forecast: Forecast) -> None:
    """Say which terms drive a forecast far beyond the data."""
    spec, names = fit.problem.spec, fit.problem.counts.names
    if not (spec.effects.size or spec.pattern):
        return
    means = forecast.mean()
    highest = np.maximum(highest_counts(fit, forecast), np.concatenate([origin.given for origin in origins]))
    wild = np.flatnonzero(far_beyond(means, highest)).tolist()
    for j in wild[:_MOST_WARNED_OF]:
        causes = _causes(fit.parts[j], origins[j], 0) if fit.problem.is_split else _causes(fit, origins[0], j)
        if causes:
            size = "becomes infinite" if np.isinf(means[:, j].max()) else f"reaches {means[:, j].max():,.0f}"
            warn(
                f"the forecast of {names[j]!r} explodes far beyond the data: its mean {size}, where no count was above "
                f"{highest[j]:,.0f}, because {causes}; use fewer steps or a simpler model"
            )
    if others := [names[j] for j in wild[_MOST_WARNED_OF:]]:
        warn(f"the forecast of {listing(others)} also explodes far beyond the data")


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
    if not (cycles := fit.problem.spec.cycles):
        return []
    cycle = round(max(cycles))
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
