"""Holidays as one more covariate: the share of each period's days that are holidays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from brinar._typing import Floats, TableLike
from brinar.data.holidays import Holidays
from brinar.data.placing import Rows
from brinar.errors import DataError
from brinar.terms.base import Built
from brinar.terms.effects import Regressors
from brinar.terms.outside import Outside, OutsideValue


@dataclass(frozen=True)
class HolidayEffect(Regressors):
    words = "holidays"
    symbol = "holiday"
    options = ("holidays",)
    value = OutsideValue("holidays")

    holidays: Holidays

    @classmethod
    def from_options(cls, options: Mapping[str, Any], names: Sequence[str], rows: Rows) -> Built | None:
        if options.get("holidays") is None:
            return None
        return Built(cls(Holidays.parse(options["holidays"], rows.periods)))

    @classmethod
    def from_saved(cls, entries: dict[str, Any], names: Sequence[str], rows: Rows) -> Built | None:
        entry = entries.pop("holidays", None)
        return None if entry is None else Built(cls(Holidays.from_saved(entry)))

    def saved(self, outside: Outside) -> dict[str, Any]:
        return {"holidays": self.holidays._asdict()}

    def parameter_names(self, symbol: str, series: int) -> list[str]:
        return [f"holiday{j + 1}" for j in range(series)]

    def causes(self, names: Sequence[str] = ()) -> list[str]:
        return ["holiday"]

    def read(self, given: TableLike | None, rows: Rows) -> Floats:
        if rows.periods is None or (spans := rows.periods.days(rows.start, rows.start + rows.count)) is None:
            raise DataError("holidays needs rows with dates")
        shares: Floats = self.holidays.counts(spans) / (spans[1] - spans[0])
        return shares[:, None]
