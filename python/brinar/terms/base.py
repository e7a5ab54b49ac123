"""What every term can be asked. What concerns only some is in `effects`, `offsets`, `threshold` and `level`."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from brinar._typing import Floats, Ints, TableLike
from brinar.data.periods import Periods
from brinar.data.placing import Rows
from brinar.errors import ParameterError
from brinar.laws.thinnings import Thinning
from brinar.terms.outside import Outside, OutsideValue


class Route(IntEnum):
    """How steps after the first are forecast. A model takes the highest route that any of its terms needs."""

    EACH_SERIES = 0  # exactly, as each series is a Markov chain alone
    JOINTLY = 1  # exactly, on the grid of all series
    SIMULATION = 2


class Built(NamedTuple):
    """A term, and its outside values as they were given."""

    term: "Term"
    values: TableLike = None


class Term:
    """A part of a model that moves its laws from period to period. Terms are immutable, and hold no data.

    A term's `block` is its own parameters, `last` holds last counts with the series along the last axis, and `outside`
    has the same leading axes. Each of the three builders gives None if the term is not asked for.
    """

    key: ClassVar[str]  # brcore's name for it
    words: ClassVar[str]  # for "... has no closed form with"
    options: ClassVar[tuple[str, ...]]  # its keywords in `Model`
    value: ClassVar[OutsideValue | None] = None
    moves_means: ClassVar[bool] = True
    is_linear: ClassVar[bool] = True  # whether moments keep their closed recursions

    @classmethod
    def from_options(cls, options: Mapping[str, Any], names: Sequence[str], rows: Rows) -> Built | None:
        raise NotImplementedError

    @classmethod
    def from_process(cls, keywords: Mapping[str, Any], names: Sequence[str]) -> tuple["Term", Floats] | None:
        """The term with its block."""
        return None

    @classmethod
    def from_saved(cls, entries: dict[str, Any], names: Sequence[str], rows: Rows) -> Built | None:
        """It takes its own entries out, so that one which no term knows is noticed."""
        raise NotImplementedError

    def saved(self, outside: Outside) -> dict[str, Any]:
        """Its entries in a saved fit."""
        raise NotImplementedError

    def process_arguments(self, block: Floats, thinnings: Sequence[Thinning], outside: Outside) -> dict[str, Any]:
        """The keywords that give it to a `Process`."""
        return {}

    def parameter_names(self, symbol: str, series: int) -> list[str]:
        """`symbol` is the thinning's own for its coefficients."""
        return []

    def meanings(self, names: Sequence[str]) -> list[str]:
        """Words for each of its parameters in a summary."""
        return []

    def describe(self, names: Sequence[str]) -> str:
        """Its words at the head of a summary, if it has any."""
        return self.words

    @property
    def columns(self) -> list[str]:
        """The names of the outside values that the user must give."""
        return []

    def read(self, given: TableLike | None, rows: Rows) -> Floats:
        """Its outside values in these rows: the user's, then any that carry on by themselves."""
        raise NotImplementedError

    def supplied(self, values: Floats) -> dict[str, TableLike]:
        """The columns that the user gave, by name, out of what `read` made of them."""
        return {name: values[:, position] for position, name in enumerate(self.columns)}

    def of_series(self, chosen: Sequence[int]) -> Self:
        """The term in a model of only these series."""
        return self

    def starting_at(self, first: int, periods: Periods) -> Self:
        """The term for other data, whose first row stands at this position among the `periods`."""
        return self

    def route(self, series: int) -> Route:
        return Route.EACH_SERIES

    def log_scales(self, block: Floats, last: Ints, outside: Outside) -> Floats | float:
        """What it adds to the log of each series' own innovation mean."""
        return 0.0

    def for_core(self, last: Ints | None, outside: Outside) -> Any:
        """What brcore needs of it: for these transitions, or with `last=None` for a simulation."""
        raise NotImplementedError


def is_switched_on(options: Mapping[str, Any], name: str) -> bool:
    if not isinstance(value := options.get(name, False), bool | np.bool_):
        raise ParameterError(f"{name} must be True or False, not {value!r:.60}")
    return bool(value)
