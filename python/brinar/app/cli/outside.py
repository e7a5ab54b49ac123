"""The columns of a file that act on a model from outside."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from brinar._extras import require
from brinar._typing import TableLike
from brinar._words import listing, quoted
from brinar.app.reading.options import find_one
from brinar.app.reading.reals import Reals
from brinar.data.long import BySeries
from brinar.errors import DataError, ParameterError
from brinar.terms.base import Term
from brinar.terms.covariates import Covariates
from brinar.terms.offsets import Offset
from brinar.terms.outside import OutsideValue


def own_columns(term: Term) -> list[str]:
    """The columns of a long table from which a fitted term took each series' own values, if it did."""
    if isinstance(term, Offset):
        return [term.column] if term.column else []
    return term.columns if isinstance(term, Covariates) and term.own else []


class OutsideColumns(NamedTuple):
    """Those of one kind of value. If the value is `per_series`, there is a title for each of the `series`."""

    value: OutsideValue
    titles: Sequence[str]
    series: Sequence[str] = ()
    text: Sequence[str] = ()  # the titles of those that hold categories
    is_own: bool = False  # whether each series has its values in its own rows of a long table

    @classmethod
    def of(
        cls, value: OutsideValue, titles: Sequence[str], series: Sequence[str], text: Sequence[str], is_own: bool
    ) -> "OutsideColumns":
        if not value.per_series:
            return cls(value, titles, series, text, is_own)
        if text:
            raise DataError(f"{value.flag} needs numbers above 0, but the column {quoted(text[0])} holds text")
        if is_own and len(titles) > 1:
            raise ParameterError(f"{value.flag} takes one column where each series has its own rows")
        if len(titles) not in (1, len(series)):
            raise ParameterError(
                f"{value.flag} takes one column for all series, or one for each, but there are {len(titles)} "
                f"for {len(series)} series: {listing(series)}"
            )
        return cls(value, [titles[j % len(titles)] for j in range(len(series))], series, (), is_own)

    @classmethod
    def among(cls, read: Reals, value: OutsideValue, wanted: Sequence[str], series: Sequence[str]) -> "OutsideColumns":
        known = read.titles
        titles = [known[find_one(name, known, "column")] for name in wanted]
        is_own = any(title not in read.frame for title in titles)
        text = [title for title in titles if (read.own if is_own else read.frame)[title].to_numpy().dtype.kind != "f"]
        return cls.of(value, titles, series, text, is_own)

    @property
    def distinct(self) -> list[str]:
        return list(dict.fromkeys(self.titles))

    def of_series(self, names: Sequence[str]) -> "OutsideColumns":
        if not self.value.per_series:
            return self._replace(series=names)
        titles = dict(zip(self.series, self.titles, strict=True))
        return self._replace(titles=[titles[name] for name in names], series=names)

    def by_series(self, read: Reals) -> BySeries:
        pandas, series = require("pandas"), list(self.series)
        columns = {title: np.asarray(read.own[title].reindex(columns=series)) for title in self.distinct}
        return BySeries(
            {
                name: pandas.DataFrame({title: each[:, j] for title, each in columns.items()}, read.frame.index)
                for j, name in enumerate(series)
            }
        )

    def taken_from(self, read: Reals) -> TableLike:
        """Under the file's names, by which a saved fit finds the coming values, if these tell the series apart."""
        if self.is_own:
            return self.by_series(read)
        titles = self.distinct
        if (
            not self.value.per_series
            or len(titles) == 1
            or (len(titles) == len(self.series) and not set(titles) & set(self.series))
        ):
            return read.frame[titles]
        return read.frame[list(self.titles)].set_axis(list(self.series), axis=1)
