"""What acts on a model from outside: how each kind is declared, and its values in some periods."""

from typing import NamedTuple

import numpy as np

from brinar._typing import Bools, Floats, Ints


class OutsideValue(NamedTuple):
    """The one declaration of a kind of value. All calls and commands that take outside values loop over these."""

    keyword: str
    flag: str
    help: str
    per_series: bool = False  # whether it has a column for each series, or all of them share its columns
    is_single: bool = False  # whether it is one number in each period, so that its arrays need no axis for columns
    keeps_last: bool = False  # whether a command that is not given its future holds the last value, or refuses

    def of_series(self, values: Floats, chosen: list[int]) -> Floats:
        return values[:, chosen] if self.per_series else values


class Outside(dict[str, Floats]):
    """For each keyword, such as "exog", an array with a row for each period."""

    def rows(self, chosen: int | slice | Bools | Ints) -> "Outside":
        return Outside({name: values[chosen] for name, values in self.items()})

    def followed_by(self, later: "Outside") -> "Outside":
        return Outside({name: np.vstack([values, later[name]]) for name, values in self.items()})
