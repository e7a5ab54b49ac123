"""The saved form of a fit: versioned JSON, with everything that a forecast, a diagnostic or `append` needs.

Every version ever written must keep opening. To change the form, raise VERSION and convert older ones in `decode`.
"""

import hashlib
import json
import math
import os
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from brinar._files import write_atomically
from brinar._limits import MAX_SERIES, check_limit
from brinar._typing import Floats
from brinar.data.counts import Counts, Table, read_table
from brinar.data.periods import Periods
from brinar.errors import DataError, LimitError
from brinar.inference.covariates import Covariates, parse_season, read_outside
from brinar.inference.estimate import Estimate
from brinar.inference.estimators import METHODS
from brinar.inference.family import family_of
from brinar.inference.likelihood import PreparedData
from brinar.terms.threshold import Threshold

FORMAT = "brinar-fit"
VERSION = 1
MAX_BYTES = 1_000_000_000

AnyModel = TypeVar("AnyModel", bound=PreparedData)


def strict(values: Any) -> Any:
    """Nested lists in which what is not finite is None, as strict JSON needs."""
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array.astype(object), None).tolist()  # type: ignore[call-overload]


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def encode_model(model: PreparedData) -> dict[str, Any]:
    counts, family, covariates, threshold = model._counts, model._family, model._covariates, model.threshold
    columns = counts.values if counts.missing is None else np.where(counts.missing, None, counts.values)  # type: ignore[call-overload]
    return {
        "thinning": family.thinning.name,
        "innovation": family.innovation.name,
        "l": family.l_range or family.l,
        "feedback": family.feedback,
        "season": covariates.season,
        "trend": covariates.trend,
        "exog": None if covariates.exog is None else strict(covariates.exog.T),
        "exog_names": covariates.exog_names,
        "threshold": threshold
        and {
            "variable": strict(threshold.variable) if threshold._is_external else threshold.variable,
            "r": threshold.r,
        },
        "names": counts.names,
        "periods": counts.periods.to_json(),
        "counts": columns.T.tolist(),
    }


def encode(model: PreparedData, found: Estimate) -> dict[str, Any]:
    estimate = {
        "method": found.method,
        "param_names": model.param_names,
        "params": strict(found.params),
        "cov": strict(found.cov),
        "llf": strict(found.llf),
        "converged": found.converged,
        "at_bound": found.at_bound,
        "fixed": found.fixed,
        "unidentified": found.unidentified,
        "threshold_estimated": found.threshold_estimated,
        "notes": found.notes,
        "fitted_rows": found.fitted_rows,
    }
    content = {"estimate": estimate, "model": encode_model(model)}
    return {"format": FORMAT, "version": VERSION, "sha256": _checksum(content), **content}


def _expect(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(what)


def _texts(values: Any) -> tuple[str, ...]:
    _expect(
        isinstance(values, list | tuple) and all(isinstance(value, str) for value in values), "a list is not of text"
    )
    return tuple(values)


def _floats(values: Any) -> Floats:
    return np.array(values, dtype=float)


def _decode_model(saved: dict[str, Any], model_type: type[AnyModel]) -> AnyModel:
    periods, names = Periods.from_json(saved["periods"]), _texts(saved["names"])
    values, rows = read_table(_floats(saved["counts"]).T, "the counts", MAX_SERIES).values, len(periods)
    _expect(
        values.shape == (rows, len(set(names))) == (rows, len(names)), "the counts do not match the periods and names"
    )
    exog = None if saved["exog"] is None else read_outside(_floats(saved["exog"]).T, "exog", rows).values
    exog_names = None if saved["exog_names"] is None else _texts(saved["exog_names"])
    _expect(
        exog_names is None or (exog is not None and exog.shape[1] == len(exog_names)), "exog does not match its names"
    )
    covariates = Covariates(exog, exog_names, parse_season(saved["season"]), saved["trend"] is True)
    threshold = None
    if saved["threshold"] is not None:
        variable = saved["threshold"]["variable"]
        if isinstance(variable, list):
            variable = read_outside(_floats(variable), "the threshold variable", rows).values[:, 0]
        else:
            _expect(variable in ("max", "sum", *range(len(names))), "the threshold variable is unknown")
        threshold = Threshold(variable, float(saved["threshold"]["r"]))
    options = saved["l"], 1 if threshold is None else 2, saved["feedback"], len(covariates.names)
    model = model_type.__new__(model_type)
    family = family_of(saved["thinning"], saved["innovation"], len(names), *options)
    model._prepare(Counts.on_calendar(Table(values, names, None), periods), family, covariates, threshold)
    return model


def _decode_estimate(saved: dict[str, Any], names: list[str]) -> Estimate:
    params, cov = _floats(saved["params"]), _floats(saved["cov"])
    groups = [_texts(saved[key]) for key in ("at_bound", "fixed", "unidentified")]
    _expect(list(saved["param_names"]) == names and set().union(*groups) <= set(names), "the parameter names are wrong")
    _expect(params.shape == (len(names),) and cov.shape == 2 * params.shape, "the estimates have the wrong shape")
    _expect(saved["method"] in METHODS and not (cov.diagonal() < 0).any(), "the method or a variance is impossible")
    return Estimate(
        saved["method"],
        params,
        cov,
        -math.inf if saved["llf"] is None else float(saved["llf"]),
        saved["converged"] is True,
        groups[0],
        groups[1],
        groups[2],
        saved["threshold_estimated"] is True,
        _texts(saved["notes"]),
        None if saved["fitted_rows"] is None else int(saved["fitted_rows"]),
    )


def decode(saved: Any, model_type: type[AnyModel], source: str) -> tuple[AnyModel, Estimate]:
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise DataError(f"{source} is not a saved brinar fit")
    version = saved.get("version")
    if isinstance(version, int) and version > VERSION:
        raise DataError(f"{source} has format version {version}, newer than this brinar's {VERSION}; upgrade brinar")
    try:
        _expect(version == VERSION, "its version is unknown")
        content = {"estimate": saved["estimate"], "model": saved["model"]}
        _expect(saved["sha256"] == _checksum(content), "its content does not match its checksum")
        model = _decode_model(saved["model"], model_type)
        return model, _decode_estimate(saved["estimate"], model.param_names)
    except LimitError:
        raise
    except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise DataError(f"{source} is damaged: {cause}") from None


def write(path: str | os.PathLike[str], saved: dict[str, Any]) -> None:
    text = json.dumps(saved, allow_nan=False) + "\n"
    check_limit(len(text), MAX_BYTES, "the saved fit's size in bytes")
    write_atomically(path, text.encode())


def read(path: str | os.PathLike[str]) -> Any:
    check_limit(Path(path).stat().st_size, MAX_BYTES, f"the size of {path} in bytes")
    try:
        return json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is damaged, or is not a saved brinar fit: {error!s:.100}") from None
