"""From a fit of separate series to the arrays from which brcore draws their joint paths."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from brinar._typing import Floats, Ints
from brinar.chain.panel import Panel
from brinar.chain.routes import Origin
from brinar.inference.draws import LEVEL_ROWS, Spread, coordinates_of
from brinar.inference.fit import Fit
from brinar.terms.common import COMMON_STATE, RESTATED
from brinar.terms.level.term import LEVELS, WEIGHTS
from brinar.terms.outside import Outside
from brinar.terms.specification import Specification


def _in_columns(spec: Specification, params: Floats, estimates: Floats, centres: Floats) -> Floats:
    """One-series parameters as `panel_paths` takes them, for covariates less their `centres`."""
    changes, zeros = (params - estimates)[..., spec.gammas[0]], np.zeros((*params.shape[:-1], 1))
    tail = params[..., -1:] if spec.l_range else zeros + (spec.l or 0)
    mu = params[..., spec.mu] * np.exp((changes * centres).sum(axis=-1, keepdims=True))
    beta = params[..., spec.dependence] if spec.dependence.stop > spec.dependence.start else zeros
    level = [params[..., spec.level.deltas], params[..., spec.level.rhos]] if spec.level else [zeros, zeros]
    return np.concatenate([params[..., spec.low], tail, mu, beta, *level, changes], axis=-1)


def _draw(
    spec: Specification,
    estimates: Floats,
    centres: Floats,
    spread: Spread | None,
    loadings: Floats,
    rng: np.random.Generator,
    pairs: int,
) -> Floats:
    if spread is None:
        return _in_columns(spec, estimates[None], estimates, centres)
    return _in_columns(spec, spread.draw(rng, 2 * pairs, loadings), estimates, centres)


def _shuffled(columns: Floats, rng: np.random.Generator, pairs: int) -> Floats:
    """All of the user's own draws, however few are asked for, so that the paths share them out evenly."""
    return rng.permutation(columns)


def _drawing(fit: Fit, order: Ints, loadings: Floats, is_drawn: bool) -> tuple[Callable[..., Floats], Floats]:
    """What gives the paths their parameters, and the centres of each series' covariates."""
    parts, positions = [fit.parts[j] for j in order], fit.problem.spec.own_positions[order]
    spec, estimates = parts[0].problem.spec, fit.params[positions]
    if fit.draws is not None:
        centres = np.array([coordinates_of(part.problem).centres for part in parts])
        return partial(_shuffled, _in_columns(spec, fit.draws[:, positions], estimates, centres)), centres
    spread = Spread.stacked([Spread.of(part) for part in parts]) if is_drawn else None
    centres = spread.coordinates.centres[:, 0] if spread else np.zeros(fit.problem.spec.gammas.shape)
    return partial(_draw, spec, estimates, centres, spread, loadings), centres


def _scales(part: Fit, outside: Outside, rows: int) -> Floats:
    """e at the estimates, and then the covariates, in a row for each period."""
    spec = part.problem.spec
    design = spec.design(outside) if spec.regressors else np.empty((rows, 0))
    effects = np.exp((design @ part.params[spec.gammas].T).clip(-690, 690))
    return np.hstack([(effects * (spec.offset(outside) if spec.offsets else 1)).clip(1e-300, 1e300), design])


def _aligned(tables: Sequence[Floats], filler: float) -> Floats:
    """Each series' rows, so that their last ones are level."""
    aligned = np.full((max(map(len, tables)), len(tables), tables[0].shape[1]), filler)
    for j, table in enumerate(tables):
        aligned[len(aligned) - len(table) :, j] = table
    return aligned


def _history(part: Fit, origin: Origin, rows: int) -> tuple[list[float], Floats]:
    """Where a series starts, and so many rows that lead its level there: the counts, and then their `_scales`."""
    problem = part.problem
    stop = len(problem.counts) - origin.shown.start
    first = max(stop - rows, 1) if part.state else stop
    a, b = 0.0, 1.0
    if part.state:
        b = part.state[WEIGHTS][first - 1, 0] if WEIGHTS in part.state else 1.0
        a = part.state[LEVELS][first - 1, 0] * b
    outside = problem.outside.rows(slice(first, stop))
    counts = problem.counts.with_nan()[first:stop] * outside.get(RESTATED, 1)
    table = np.hstack([counts, _scales(part, outside, stop - first)])
    return [origin.given[0], a, b, origin.shown.start], table[~np.isnan(table).any(axis=1)]


def panel_of(fit: Fit, origins: Sequence[Origin], coming: Outside, estimation_error: bool, empty: int) -> Panel:
    """`coming` starts with the last `empty` rows, which no series then steps across alone."""
    spec, order = fit.problem.spec, np.argsort(fit.problem.counts.names)
    pairs = [(fit.parts[j], origins[j]) for j in order]
    starts, pasts = zip(*(_history(*pair, LEVEL_ROWS if estimation_error else 0) for pair in pairs), strict=True)
    past = _aligned(pasts, np.nan)
    later = _aligned([_scales(part, origin.outside, origin.shown.stop) for part, origin in pairs], 1.0)
    common = None
    if spec.common:
        common = spec.common.for_simulation(coming[COMMON_STATE][0], spec.offset_beside_common(coming), order)
    loadings = np.empty((spec.series, 0)) if fit.loadings is None else fit.loadings[order]
    if loadings.shape[1] == spec.series:
        loadings = loadings[:, order]
    draw, centres = _drawing(fit, order, loadings, estimation_error)
    return Panel(
        order,
        spec.thinning.name,
        draw,
        bool(spec.level and spec.level.term.weighted),
        np.array(starts, dtype=float) - [0, 0, 0, empty],
        (past[..., 0].copy(), np.nan_to_num(past[..., 1], nan=1), np.nan_to_num(past[..., 2:] - centres)),
        (later[..., 0].copy(), later[..., 1:] - centres),
        loadings,
        common,
    )
