"""What acts on a model from outside: how each kind is declared, and its values in some periods."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from brinar._typing import Bools, Floats, Ints


class OutsideValue(NamedTuple):
    """The one declaration of a kind of value. All calls and commands that take outside values loop over these."""

    keyword: str
    flag: str = ""  # it has none if its term makes the values itself
    help: str = ""
    per_series: bool = False  # whether it has a column for each series, or all of them share its columns
    is_single: bool = False  # whether it is one number in each period, so that its arrays need no axis for columns
    keeps_last: bool = False  # whether a command that is not given its future holds the last value, or refuses


class Outside(dict[str, Floats]):
    """For each keyword, such as "exog", an array with a row for each period.

    Columns that all series would share may instead be each one's own, with the series along a middle axis.
    """

    def of_series(self, j: int, values: Iterable[OutsideValue]) -> "Outside":
        """`values` are their declarations."""
        own = Outside(self)
        for value in values:
            if value.per_series:
                own[value.keyword] = self[value.keyword][:, [j]]
            elif self[value.keyword].ndim == 3:
                own[value.keyword] = self[value.keyword][:, j]
        return own

    def rows(self, chosen: int | slice | Bools | Ints) -> "Outside":
        return Outside({name: values[chosen] for name, values in self.items()})

    def followed_by(self, later: "Outside") -> "Outside":
        """What is worked out from the counts, and so is not among the later values, is dropped."""
        return Outside({name: np.vstack([self[name], values]) for name, values in later.items()})
