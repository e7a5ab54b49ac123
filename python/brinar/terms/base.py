"""What every term can be asked. The answers given here are those of a term that changes nothing."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple

import numpy as np

from brinar._typing import Bools, Floats, Ints, TableLike
from brinar.data.counts import Counts
from brinar.data.placing import Rows
from brinar.laws.thinnings import Thinning


class Outside(dict[str, Floats]):
    """What acts from outside on some periods: for each argument, such as "exog", an array with a row for each."""

    def rows(self, chosen: int | slice | Bools | Ints) -> "Outside":
        return Outside({name: values[chosen] for name, values in self.items()})

    def followed_by(self, later: "Outside") -> "Outside":
        return Outside({name: np.vstack([values, later[name]]) for name, values in self.items()})


class History(NamedTuple):
    """All rows of the data, whether or not a transition uses them."""

    counts: Counts
    outside: Outside


class Route(IntEnum):
    """How steps after the first are forecast. A model takes the highest route that any of its terms needs."""

    EACH_SERIES = 0  # exactly, as each series is a Markov chain alone
    JOINTLY = 1  # exactly, on the grid of all series
    SIMULATION = 2


class Term:
    """A part of a model that moves its laws from period to period. Terms are immutable, and hold no data.

    A term's `block` is its own parameters, `last` holds last counts with the series along the last axis, and `outside`
    has the same leading axes.
    """

    key: ClassVar[str]  # brcore's name for it
    words: ClassVar[str]  # for "... has no closed form with"
    argument: ClassVar[str] = ""  # the keyword that brings its outside values
    holds_coefficients: ClassVar[bool] = False  # whether its parameters are a further set of thinning coefficients
    counts_choose_regime: ClassVar[bool] = False
    is_linear: ClassVar[bool] = True  # whether moments keep their closed recursions
    moves_means: ClassVar[bool] = False
    acts_from_outside: ClassVar[bool] = False  # whether it scales the means whatever the counts, and so any level too
    adds_to_means: ClassVar[bool] = False

    def parameter_names(self, symbol: str, series: int) -> list[str]:
        """`symbol` is the thinning's own for its coefficients."""
        raise NotImplementedError

    def start(self, coefficients: Floats) -> Floats | float:
        """The block at which the term has no effect, given the thinning's coefficients."""
        return 0.0

    def start_beside(self, alphas: Floats, means: Floats, outside: Outside) -> tuple[Floats | None, Floats]:
        """For rows of starts made without it: any blocks to try in place of `start`, and the own means that remain."""
        return None, means

    def variations(self, block: Floats) -> list[Floats]:
        """Blocks to try beside that of a maximum, where no slope would lead."""
        return []

    def share_of_means(self, block: Floats) -> Floats | float:
        """About how much of each series' mean it adds."""
        return 0.0

    def typical_scale(self, outside: Outside) -> Floats | float:
        """What it multiplies the means by when its parameters are 0."""
        return 1.0

    def check(self, block: Floats) -> None:
        """Raise a ParameterError for finite values outside its domain."""

    def idle(self, block: Floats) -> list[int]:
        """The positions in its block of parameters that have no effect at these values."""
        return []

    def largest(self, series: int) -> Floats | float:
        """How far a likelihood fit searches in its own parameters."""
        return np.inf

    def largest_alpha(self, thinning: type[Thinning]) -> float:
        """How far a likelihood fit searches in the thinning's."""
        return 1.0

    @property
    def columns(self) -> list[str]:
        """The names of the outside values that the user must give."""
        return []

    def read(self, given: TableLike | None, rows: Rows) -> Floats:
        """Its outside values in these rows: the user's, then any that carry on by themselves."""
        raise NotImplementedError

    def supplied(self, outside: Outside) -> dict[str, TableLike]:
        """The columns that the user gave, by name."""
        return {name: outside[self.argument][:, position] for position, name in enumerate(self.columns)}

    def runaway(self, block: Floats, j: int, names: Sequence[str], past: Outside, coming: Outside) -> str:
        """How it could drive series j far beyond the data, if it could."""
        return ""

    def route(self, series: int) -> Route:
        return Route.EACH_SERIES

    def is_high(self, last: Ints, outside: Outside) -> Bools | bool:
        """Whether the second set of thinning coefficients applies."""
        return False

    def regressors(self, last: Ints, outside: Outside) -> Floats | None:
        """The columns whose effects, a row of the block for each series, add to the log of the innovation means."""
        return None

    def log_scales(self, block: Floats, last: Ints, outside: Outside) -> Floats | float:
        """What it adds to the log of each series' own innovation mean."""
        regressors = self.regressors(last, outside)
        return 0.0 if regressors is None else regressors @ block.reshape(last.shape[-1], -1).T

    def added(self, block: Floats, scales: Floats | float, outside: Outside) -> Floats | float:
        """What it adds to those means themselves, where the terms that act from outside make these scales."""
        return 0.0

    def contraction(self, block: Floats, thinning: Thinning, rates: Floats) -> Floats:
        """Each series' rate of forgetting its start, given the `rates` without this term."""
        return rates

    def stationarity_condition(self, block: Floats, thinning: Thinning, j: int) -> str:
        """The condition that fails, if this term is why series j does not forget its start."""
        return ""

    def meanings(self, names: Sequence[str]) -> list[str]:
        """Words for each of its parameters in a summary."""
        return [f"{cause} on {name}" for name in names for cause in self.causes(names)]

    def causes(self, names: Sequence[str]) -> list[str]:
        """A name for each regressor, given those of the series."""
        return []

    def mean_tails(self, block: Floats, power: Floats, radius: Floats) -> tuple[Floats | float, Floats | float]:
        """The tails of its factor in the means, or its summand, given the counts', as in `Thinning.tails_after`."""
        return np.inf, np.inf

    def for_core(self, last: Ints | None, outside: Outside) -> object:
        """What brcore needs of it: for these transitions, or with `last=None` for a simulation."""
        raise NotImplementedError

    def for_likelihood(self, history: History, last: Ints, acting: Outside, entered: Ints) -> object:
        """The same for the transitions of some data, which enter these rows of it."""
        return self.for_core(last, acting)

    def for_more_rows(self, fitted_rows: int) -> "Term":
        """The term with which estimates from so many rows carry on over later ones."""
        return self

    def for_new_fit(self) -> "Term":
        """The term with which all rows are estimated again."""
        return self

    def for_process(self) -> "Term":
        """The term as a fit's `Process` has it, which is given all its outside values."""
        return self

    def process_arguments(self, block: Floats, thinnings: Sequence[Thinning], outside: Outside) -> dict[str, Any]:
        """The keywords that give it to a `Process`."""
        raise NotImplementedError

    def describe(self, names: Sequence[str]) -> str:
        """Its words at the head of a summary, if it has any."""
        return ""

    def saved(self, outside: Outside) -> dict[str, Any]:
        """Its entries in a saved fit."""
        raise NotImplementedError
