"""Categories as indicators against their first one, and back."""

import numpy as np

from brinar._typing import Floats
from brinar.data.tables import category
from brinar.errors import DataError


def _texts(values: Floats, given: tuple[str, ...] | None) -> dict[float, str]:
    """The category that each value stands for. Values are positions among those `given`, or else plain numbers."""
    distinct = np.unique(values[~np.isnan(values)]).tolist()
    return {value: category(value) if given is None else given[int(value)] for value in distinct}


def indicators(
    values: Floats, given: tuple[str, ...] | None, known: tuple[str, ...], name: str, *, first_unused: bool
) -> Floats:
    """A column for each `known` category but the first, with a row of NaN where the category is missing."""
    out = np.full((len(values), len(known) - 1), np.nan)
    for value, text in _texts(values, given).items():
        if text in known:
            out[values == value] = np.array(known[1:]) == text
        elif not first_unused or (values[1:] == value).any():
            raise DataError(f"the covariate {name!r} is {text!r:.60}, but the fit knows only {list(known)!r:.200}")
    return out


def from_indicators(columns: Floats, known: tuple[str, ...]) -> list[str | None]:
    """The inverse of `indicators`."""
    return [None if np.isnan(code) else known[int(code)] for code in columns @ np.arange(1, len(known))]


def as_numbers(values: Floats, given: tuple[str, ...], what: str) -> Floats:
    """Categories where the model has a column of numbers."""
    out = values.copy()
    for value, text in _texts(values, given).items():
        try:
            out[values == value] = float(text)
        except ValueError:
            raise DataError(f"{what} must be numbers, but has {text!r:.40}") from None
    return out
