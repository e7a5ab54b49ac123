"""From the arguments of a `Model` or a `Process`, or the entries of a saved fit, to terms, in their order."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from brinar._checks import real_array, whole_number
from brinar._limits import MAX_PARAMETERS, check_limit
from brinar._typing import Floats, TableLike
from brinar.data.placing import Rows, place
from brinar.data.tables import Table
from brinar.errors import ParameterError
from brinar.laws.thinnings import Thinning
from brinar.terms.base import Term
from brinar.terms.covariates import Covariates
from brinar.terms.exposure import Exposure
from brinar.terms.feedback import Feedback
from brinar.terms.level import Level
from brinar.terms.season import parse_seasons
from brinar.terms.threshold import Threshold, labelled_variable, regimes_of

# Each option when its term is absent, in the order of a saved fit. Later terms have no entry unless present.
ABSENT = {"feedback": None, "season": None, "trend": False, "exog": None, "exog_names": None, "threshold": None}


def _switch(options: Mapping[str, Any], name: str) -> bool:
    if not isinstance(value := options.get(name, False), bool | np.bool_):
        raise ParameterError(f"{name} must be True or False, not {value!r:.60}")
    return bool(value)


def model_terms(
    options: Mapping[str, Any], names: Sequence[str], rows: Rows
) -> tuple[tuple[Term, ...], dict[str, TableLike]]:
    """The terms of a model of these series and rows, and the outside values among the options, by their argument."""
    threshold, exog, exposure = (options.get(name) for name in ("threshold", "exog", "exposure"))
    seasons, trend = parse_seasons(options.get("season")), _switch(options, "trend")
    terms: list[Term] = []
    given = {"exog": exog, "exposure": exposure}
    if threshold is not None:
        if not isinstance(threshold, Threshold):
            raise ParameterError(f"threshold must be a brinar.Threshold, not {threshold!r}")
        terms.append(regimes_of(threshold, names))
        given["threshold_values"] = labelled_variable(threshold) if terms[-1].columns else None
    if options.get("feedback") is not None:
        terms.append(Feedback(options["feedback"]))
    if exog is not None:
        terms.append(Covariates.of(place(exog, "exog", rows), seasons, trend))
    elif seasons or trend:
        terms.append(Covariates(seasons=seasons, trend=trend))
    if _switch(options, "level"):
        terms.append(Level(options.get("level_window")))
    if exposure is not None:
        terms.append(options.get("exposure_term") or Exposure.of(exposure, names, rows))
    regressors = sum(len(term.causes(names)) for term in terms)
    check_limit(
        len(names) * (3 + regressors + 2 * _switch(options, "level")), MAX_PARAMETERS, "the number of parameters"
    )
    return tuple(terms), given


def process_terms(
    low: Thinning,
    names: Sequence[str],
    high: Thinning | None,
    threshold: Threshold | None,
    feedback: str | None,
    zeta: ArrayLike | None,
    gamma: ArrayLike | None,
    delta: ArrayLike | None,
    rho: ArrayLike | None,
) -> dict[Term, Floats]:
    """The terms of a process with this thinning and these series, each with its parameters."""
    blocks: dict[Term, Floats] = {}
    if threshold is not None or high is not None:
        if not isinstance(threshold, Threshold) or high is None:
            raise ParameterError("high and threshold go together: give a second thinning and a Threshold")
        if threshold.r is None:
            raise ParameterError("a process needs the threshold's r; only a Model can estimate it")
        if (
            type(high) is not type(low)
            or len(high.alpha) != len(names)
            or getattr(high, "l", 0) != getattr(low, "l", 0)
        ):
            raise ParameterError(
                f"high must be a {type(low).__name__} with as many series and, if it has one, the same l"
            )
        blocks[regimes_of(threshold, names)] = high.coefficients
    if (feedback is None) != (zeta is None):
        raise ParameterError("feedback and zeta go together: give both or neither")
    if feedback is not None:
        blocks[Feedback(feedback)] = _effects(zeta, "zeta", len(names), len(names))
    if gamma is not None:
        effects = _effects(gamma, "gamma", len(names), None)
        blocks[Covariates(effects.shape[1])] = effects
    if (delta is None) != (rho is None):
        raise ParameterError("delta and rho go together: give both or neither")
    if delta is not None:
        blocks[Level()] = np.concatenate([_for_each(delta, "delta", len(names)), _for_each(rho, "rho", len(names))])
    return blocks


def _for_each(values: ArrayLike | None, name: str, series: int) -> Floats:
    array = real_array(values, name)
    if array.shape not in ((), (series,)):
        raise ParameterError(f"{name} must be one value, or one for each of the {series} series, not {values!r:.60}")
    return np.broadcast_to(array, series)


def _effects(values: ArrayLike | None, name: str, series: int, columns: int | None) -> Floats:
    array = real_array(values, name)
    if series == 1 and array.ndim < 2:
        array = array.reshape(1, -1)
    if array.ndim != 2 or array.shape != (series, columns or array.shape[1]) or not array.size:
        raise ParameterError(f"{name} must have shape ({series}, {columns or 'covariates'}), not {array.shape}")
    return array


def _saved_exog(columns: list[list[Any]], names: list[str] | None, levels: list[list[str] | None] | None) -> Table:
    known = tuple(None if each is None else tuple(map(str, each)) for each in levels or [None] * len(columns))
    if names is not None and len(set(map(str, names))) != len(columns):
        raise ValueError("exog does not match its names")
    values = [
        column if each is None else [None if text is None else each.index(text) for text in column]
        for column, each in zip(columns, known, strict=True)
    ]
    array = np.array(values, dtype=float).reshape(len(columns), -1).T
    return Table(array, None if names is None else tuple(map(str, names)), None, known if levels else ())


def saved_options(saved: Mapping[str, Any]) -> dict[str, Any]:
    """The options that the terms' entries in a saved fit stand for."""
    options = {name: saved[name] for name in ABSENT}
    if saved["exog"] is not None:
        options["exog"] = _saved_exog(saved["exog"], saved["exog_names"], saved.get("exog_levels"))
    if saved["threshold"] is not None:
        options["threshold"] = Threshold(saved["threshold"]["variable"], float(saved["threshold"]["r"]))
    if "seasons" in saved:
        options["season"] = dict(saved["seasons"])
    if "level" in saved:
        window = saved["level"]["window"]
        options |= {"level": True, "level_window": None if window is None else whole_number(window, "the window")}
    if "exposure" in saved:
        columns, width, labels = (saved["exposure"][key] for key in ("columns", "width", "labels"))
        given_for = tuple(map(str, saved["exposure"].get("given_for", ())))
        term = Exposure(tuple(saved["names"]), int(width), labels and tuple(map(str, labels)), given_for)
        options |= {"exposure": np.array(columns, dtype=float).T, "exposure_term": term}
    return options
