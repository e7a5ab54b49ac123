"""What all laws share: frozen, validated parameters."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from brinar._checks import real_array
from brinar._limits import MAX_SERIES, check_limit
from brinar._typing import Floats
from brinar.errors import ParameterError

_MOST_SHOWN = 6


class Frozen:
    """Immutable, and equal to another with the same `fields`, which are also its constructor's keywords."""

    fields: ClassVar[tuple[str, ...]]

    def _set(self, **values: object) -> None:
        for value in values.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(values)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; make a new one")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and _key(other) == _key(self)

    def __hash__(self) -> int:
        return hash(_key(self))

    def __repr__(self) -> str:
        values = zip(self.fields, _key(self), strict=True)
        shown = [f"{name}={_show(value)}" for name, value in values if value is not None]
        return f"{type(self).__name__}({', '.join(shown)})"


def _key(frozen: Frozen) -> tuple[object, ...]:
    return tuple(_plain(getattr(frozen, name)) for name in frozen.fields)


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        return tuple(map(_plain, value) if value.ndim > 1 else value.tolist())
    return value


def _show(value: object) -> str:
    if isinstance(value, tuple):
        ending = ", ..." if len(value) > _MOST_SHOWN else "," if len(value) == 1 else ""
        return f"({', '.join(map(_show, value[:_MOST_SHOWN]))}{ending})"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


def series_values(values: ArrayLike, name: str, most: float = np.inf) -> Floats:
    """One finite value from 0 to `most` for each series."""
    array = np.atleast_1d(real_array(values, name))
    if array.ndim != 1 or not array.size:
        raise ParameterError(f"{name} must have one value for each series, but its shape is {array.shape}")
    check_limit(len(array), MAX_SERIES, "the number of series")
    for j, value in enumerate(array.tolist()):
        _check_range(value, f"{name}{j + 1}", most)
    return array


def single_value(value: object, name: str) -> float:
    array = real_array(value, name)
    if array.size != 1:
        raise ParameterError(f"{name} must be one number, not {value!r:.60}")
    _check_range(array.item(), name, np.inf)
    return float(array.item())


def _check_range(value: float, name: str, most: float) -> None:
    if not 0 <= value <= most or value == np.inf:
        domain = "finite and at least 0" if most == np.inf else f"from 0 to {most:g}"
        raise ParameterError(f"{name} must be {domain}, not {value:.6g}")
