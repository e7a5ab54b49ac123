"""What the adapters share in reading their hosts' arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import brinar


def refuse_labels(**arrays: Any) -> None:
    """A sampler's arrays go by position, so it would drop any names."""
    for name, values in arrays.items():
        if isinstance(values, Mapping) or hasattr(values, "columns"):
            raise brinar.DataError(f"{name} must be an array, as a sampler cannot match columns by their names")


def has_series_axis(given: tuple[int | None, ...], width: int, laws: tuple[str, str, float | None]) -> bool:
    """Whether counts of the shape `given` end in an axis for the series, beside `width` parameters in each row."""
    # A sample of no rows checks the options, and has a column for each series.
    series = brinar.sample(np.empty((0, 1)), np.empty((0, width)), *laws).shape[1]
    if series > 1 and given[-1:] not in ((series,), (None,)):
        raise brinar.DataError(
            f"params has {width} values, so given must have {series} series along its last axis, not shape {given}"
        )
    return series > 1 or given[-1:] == (1,)


def varying_columns(covariates: Any) -> list[int]:
    """One that is constant in some series says nothing of it, and should not stop a run over many."""
    if covariates is None:
        return []
    acting = np.asarray(covariates)[1:]  # the first row acts on no transition
    return [c for c, column in enumerate(acting.T) if len(set(column[column == column])) > 1]
