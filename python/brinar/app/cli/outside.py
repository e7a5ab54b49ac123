"""The columns of a file that act on a model from outside."""

from collections.abc import Sequence
from typing import NamedTuple

from brinar._typing import Frame
from brinar._words import listing, quoted
from brinar.app.reading.options import find_one
from brinar.errors import DataError, ParameterError
from brinar.terms.outside import OutsideValue


class OutsideColumns(NamedTuple):
    """Those of one kind of value. One that differs between the series has a title for each of `series`."""

    value: OutsideValue
    titles: Sequence[str]
    series: Sequence[str] = ()
    text: Sequence[str] = ()  # the titles of those that hold categories

    @classmethod
    def of(
        cls, value: OutsideValue, titles: Sequence[str], series: Sequence[str], text: Sequence[str]
    ) -> "OutsideColumns":
        if not value.per_series:
            return cls(value, titles, (), text)
        if text:
            raise DataError(f"{value.flag} needs numbers above 0, but the column {quoted(text[0])} holds text")
        if len(titles) not in (1, len(series)):
            raise ParameterError(
                f"{value.flag} takes one column for all series, or one for each, but there are {len(titles)} "
                f"for {len(series)} series: {listing(series)}"
            )
        return cls(value, [titles[j % len(titles)] for j in range(len(series))], series)

    @classmethod
    def among(cls, table: Frame, value: OutsideValue, wanted: Sequence[str], series: Sequence[str]) -> "OutsideColumns":
        titles = [table.columns[find_one(name, list(table), "column")] for name in wanted]
        return cls.of(value, titles, series, [title for title in titles if table[title].dtype.kind != "f"])

    def of_series(self, names: Sequence[str]) -> "OutsideColumns":
        if not self.series:
            return self
        return self._replace(titles=[self.titles[self.series.index(name)] for name in names], series=names)

    def taken_from(self, table: Frame) -> Frame:
        """Under the file's names, by which a saved fit finds the coming values, if these tell the series apart."""
        titles = list(dict.fromkeys(self.titles))
        if (
            not self.series
            or len(titles) == 1
            or (len(titles) == len(self.series) and not set(titles) & set(self.series))
        ):
            return table[titles]
        return table[list(self.titles)].set_axis(list(self.series), axis=1)
