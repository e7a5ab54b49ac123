"""Public holidays, or the user's own list of days, and the periods in which they fall."""

import re
from typing import Any, NamedTuple

import numpy as np

from brinar._extras import require
from brinar._typing import Ints
from brinar.data.periods import EPOCH_YEAR, Periods
from brinar.data.periods.indexes import DAY, microseconds, plain_index, timestamps
from brinar.errors import DataError, ParameterError

# A fit keeps a country's holidays for so many years beyond its data. It then opens with the same numbers whatever
# version of the package is there, or none.
_YEARS_AHEAD = 30
_PLACE = re.compile(r"([A-Za-z]{2,4})(?:[-_]([\w ]+))?")
_UNNAMED = "a holiday"


class Holidays(NamedTuple):
    """Days from the epoch, in order, each with its name. A country's are known up to the day `until`."""

    days: tuple[int, ...]
    names: tuple[str, ...]
    place: str = ""
    until: int | None = None

    @classmethod
    def parse(cls, given: Any, periods: Periods | None) -> "Holidays":
        if periods is None or (spans := periods.days()) is None:
            raise DataError("holidays needs rows with dates, but the data's periods do not say which days they cover")
        if isinstance(given, str) and (place := _PLACE.fullmatch(given.strip())):
            first, last = spans[[0, 1], [0, -1]].astype("M8[D]").astype("M8[Y]").astype(int) + EPOCH_YEAR
            return cls._of_place(place[1].upper(), place[2], range(first - 1, last + _YEARS_AHEAD))
        # The package's own object is empty until it is asked about a year.
        if hasattr(given, "country") and hasattr(given, "subdiv"):
            return cls.parse("-".join(filter(None, [given.country, given.subdiv])), periods)
        days = _listed_days([given] if isinstance(given, str) else given)
        return cls(tuple(days.tolist()), (_UNNAMED,) * len(days))

    @classmethod
    def _of_place(cls, country: str, region: str | None, years: range) -> "Holidays":
        package = require("holidays")
        try:
            # The names would otherwise follow the user's locale.
            found = package.country_holidays(country, region and region.upper(), years, language="en_US")
        except NotImplementedError as error:
            raise ParameterError(
                f'holidays must be a country such as "US" or "DE-BY", or a list of dates: {error}'
            ) from None
        named = [
            (int(np.datetime64(day, "D").astype(int)), name) for day in sorted(found) for name in found.get_list(day)
        ]
        until = int(np.datetime64(str(years.stop), "D").astype(int))
        place = f"{country}-{region}" if region else country
        return cls(tuple(day for day, _ in named), tuple(name for _, name in named), place, until)

    @classmethod
    def from_saved(cls, saved: dict[str, Any]) -> "Holidays":
        days, names = tuple(map(int, saved["days"])), tuple(map(str, saved["names"]))
        if len(days) != len(names):
            raise ValueError("the holidays do not match their names")
        return cls(days, names, str(saved["place"]), None if saved["until"] is None else int(saved["until"]))

    def _require_known(self, spans: Ints) -> None:
        if self.until is not None and spans.max(initial=0) > self.until:
            raise DataError(f"the fit knows the holidays of {self.place} only until {np.datetime64(self.until, 'D')}")

    def counts(self, spans: Ints, name: str | None = None, shift: int = 0) -> Ints:
        """How many days of each period are holidays, or are `shift` days after the one with this name."""
        self._require_known(spans)
        days = np.unique([day for day, own in zip(self.days, self.names, strict=True) if name in (None, own)])
        return np.asarray(np.diff(np.searchsorted(days + shift, spans), axis=0)[0])


def _listed_days(given: Any) -> Ints:
    try:
        index = plain_index(list(given))
        if len(index) and not index.hasnans:
            return np.unique(microseconds(timestamps(index).tz_localize(None)) // DAY)
    except (TypeError, ValueError):
        pass
    raise ParameterError(
        f'holidays must be a country such as "US" or "DE-BY", or dates such as "2024-12-25", not {given!r:.60}'
    )
