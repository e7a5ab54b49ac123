"""The saved form of a fit: versioned JSON, with everything that a forecast, a diagnostic or `append` needs.

Every version ever written must keep opening. To change the form, raise VERSION and convert older ones in `decode`.
"""

import hashlib
import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from brinar._files import write_atomically
from brinar._limits import MAX_SEPARATE_SERIES, MAX_SERIES, check_limit
from brinar.data.counts import Counts
from brinar.data.periods import Periods
from brinar.data.placing import Rows
from brinar.data.tables import Table, read_table
from brinar.errors import DataError, LimitError
from brinar.inference.estimators import METHODS
from brinar.inference.fit import GIVEN, Fit
from brinar.inference.problem import Problem
from brinar.inference.selection import decode_selection, encode_selection
from brinar.terms.outside import Outside
from brinar.terms.registry import saved_terms
from brinar.terms.specification import Specification, specify

FORMAT = "brinar-fit"
VERSION = 5
# A fit is written in the lowest version that holds it, so that older releases open all that they can. They would pass
# over an entry that they do not know, so one that is not listed here needs the newest version.
_FIRST_ENTRIES = ("thinning", "innovation", "l", "names", "periods", "counts")
# These terms have an entry even when they are absent.
_ABSENT = {"feedback": None, "season": None, "trend": False, "exog": None, "exog_names": None, "threshold": None}
_VERSION_OF_ENTRY = dict.fromkeys([*_FIRST_ENTRIES, *_ABSENT], 1) | {
    "exog_levels": 2,
    "level": 3,
    "exposure": 3,
    "seasons": 3,
}
_VERSION_OF_ENTRY |= dict.fromkeys(("weighted_level", "holidays", "pattern", "common", "gaps", "own_exog"), 4)
_VERSION_OF_SCALE = {"durations": 2, "timetable": 4}
# Each of the most counts that there can be may come with a pattern and an exposure.
MAX_BYTES = 4_000_000_000
_GROUPS = ("at_bound", "fixed", "unidentified")
_FLAGS = ("converged", "threshold_estimated")
_ESTIMATES = ("params", "cov", "llf", "converged", *_GROUPS, "threshold_estimated", "notes", "fitted_rows")


def strict(value: object) -> Any:
    """Plain lists and dictionaries in which a number that is not finite is None, as strict JSON needs."""
    if isinstance(value, np.ndarray | np.generic):
        return np.where(np.isfinite(value), value, np.array(None)).tolist()
    if isinstance(value, Mapping):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def encode_model(spec: Specification, counts: Counts, outside: Outside) -> dict[str, Any]:
    """A checkpoint finds its fits by a hash of this, so the order of its keys is part of the format."""
    options = {
        "thinning": spec.thinning.name,
        "innovation": spec.innovation.name,
        "l": spec.l_range or spec.l,
    } | _ABSENT
    for term in spec.terms:
        options |= strict(term.saved(outside))
    if counts.separate:
        options["gaps"] = "own"
    values = counts.values if counts.missing is None else np.where(counts.missing, np.array(None), counts.values)
    return options | {"names": counts.names, "periods": counts.periods.to_json(), "counts": values.T.tolist()}


def _lowest_version(estimate: Mapping[str, Any], model: Mapping[str, Any]) -> int:
    needed = [_VERSION_OF_ENTRY.get(key, VERSION) for key in model]
    needed.append(_VERSION_OF_SCALE.get(model["periods"]["kind"], 1))
    if "selection" in estimate:
        needed.append(3)
    if "source" in estimate or estimate["method"] == GIVEN:
        needed.append(5)
    return max(needed)


def _content(fit: Fit) -> dict[str, Any]:
    if fit.method == GIVEN:
        fit = replace(fit, cov=np.empty(0))  # which would be only NaN, and may be vast
    estimate: dict[str, Any] = {"method": fit.method, "param_names": fit.problem.spec.names}
    estimate |= {name: strict(getattr(fit, name)) for name in _ESTIMATES}
    if fit.selection is not None:
        estimate["selection"] = strict(encode_selection(fit.selection))
    if fit.effective is not None:
        estimate |= {"effective": fit.effective, "loadings": strict(fit.loadings)}
    if fit.source:
        estimate["source"] = _content(fit.source)
    return {"estimate": estimate, "model": encode_model(fit.problem.spec, fit.problem.counts, fit.problem.outside)}


def encode(fit: Fit) -> dict[str, Any]:
    content = _content(fit)
    return {"format": FORMAT, "version": _lowest_version(**content), "sha256": _checksum(content), **content}


def _expect(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(what)


def _texts(values: Sequence[str]) -> tuple[str, ...]:
    _expect(isinstance(values, list) and all(isinstance(value, str) for value in values), "a list is not of text")
    return tuple(values)


def _decode_problem(saved: dict[str, Any]) -> Problem:
    periods, names = Periods.from_json(saved["periods"]), _texts(saved["names"])
    values = read_table(np.array(saved["counts"], dtype=float).T, "the counts").values
    check_limit(len(names), MAX_SEPARATE_SERIES if saved.get("gaps") == "own" else MAX_SERIES, "the number of series")
    _expect(len(set(names)) == len(names), "two series have the same name")
    _expect(values.shape == (len(periods), len(names)), "the counts do not match the periods and names")
    rows = Rows(len(periods), periods=periods, may_be_missing=True)
    entries = {key: entry for key, entry in saved.items() if key not in _FIRST_ENTRIES}
    separate = entries.pop("gaps", None) == "own"
    terms, given = saved_terms(entries, names, rows, separate)
    _expect(not entries, f"it has the term {next(iter(entries), '')!r:.60}, which is not registered")
    spec = specify(saved["thinning"], saved["innovation"], len(names), saved["l"], terms)
    return Problem(spec, Counts.on_calendar(Table(values, names), periods, separate), spec.read_all(given, rows))


def _decode_estimate(saved: dict[str, Any], problem: Problem) -> Fit:
    names, params, cov = problem.spec.names, np.array(saved["params"], dtype=float), np.array(saved["cov"], dtype=float)
    if saved["method"] == GIVEN:
        cov = np.broadcast_to(np.nan, (len(names), len(names)))
    others: dict[str, Any] = {key: _texts(saved[key]) for key in (*_GROUPS, "notes")}
    others |= {key: saved[key] is True for key in _FLAGS}
    named = {name for key in _GROUPS for name in others[key]}
    _expect(list(saved["param_names"]) == names and named <= set(names), "the parameter names are wrong")
    is_shrunk = "effective" in saved
    _expect(problem.separate or not is_shrunk, "shrunk estimates need separate series")
    shape = problem.spec.own_positions.shape if is_shrunk else params.shape
    _expect(params.shape == (len(names),) and cov.shape == (*shape, shape[-1]), "the estimates have the wrong shape")
    is_possible = saved["method"] in (*METHODS, GIVEN) and not (cov.diagonal(0, -2, -1) < 0).any()
    _expect(is_possible, "the method or a variance is impossible")
    llf = -math.inf if saved["llf"] is None else float(saved["llf"])
    rows = None if saved["fitted_rows"] is None else int(saved["fitted_rows"])
    others["selection"] = decode_selection(saved["selection"]) if "selection" in saved else None
    if is_shrunk:
        others["effective"] = int(saved["effective"])
        others["loadings"] = (
            None
            if saved["loadings"] is None
            else np.array(saved["loadings"], dtype=float).reshape(problem.spec.series, -1)
        )
    if source := saved.get("source"):
        others["source"] = _decode_estimate(source["estimate"], _decode_problem(source["model"]))
        _expect(others["source"].problem.spec.names == names, "the estimates came from another model")
    return Fit(problem, saved["method"], params, cov, llf, fitted_rows=rows, **others)


def decode(saved: object, source: str) -> Fit:
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise DataError(f"{source} is not a saved brinar fit")
    version = saved.get("version")
    if isinstance(version, int) and version > VERSION:
        raise DataError(f"{source} has format version {version}, newer than this brinar's {VERSION}; upgrade brinar")
    try:
        _expect(version in range(1, VERSION + 1), "its version is unknown")
        content = {"estimate": saved["estimate"], "model": saved["model"]}
        _expect(saved["sha256"] == _checksum(content), "its content does not match its checksum")
        return _decode_estimate(saved["estimate"], _decode_problem(saved["model"]))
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
    file = Path(os.path.expanduser(path))
    check_limit(file.stat().st_size, MAX_BYTES, f"the size of {path} in bytes")
    try:
        return json.loads(file.read_bytes())
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is damaged, or is not a saved brinar fit: {error!s:.100}") from None
