"""What `auto` is given."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

from brinar._limits import MAX_SEASONS, MAX_SEPARATE_SERIES, check_limit
from brinar._typing import TableLike
from brinar._words import in_a_row
from brinar.data.counts import Counts
from brinar.data.holidays import Holidays
from brinar.data.long import widened
from brinar.data.periods import Calendar, Periods
from brinar.errors import ParameterError
from brinar.terms.outside import Outside
from brinar.terms.pattern import Pattern
from brinar.terms.registry import check_keywords, column_options, model_terms
from brinar.terms.specification import L_RANGE, Specification, specify


def _cycles(season: object, periods: Periods) -> tuple[float, ...]:
    if isinstance(season, str) and season == "auto":
        return tuple(periods.cycles)
    # A tuple is refused, as to a `Model` it means a period and its harmonics.
    cycles: Any = () if season is None else season if isinstance(season, list | set) else [season]
    check_limit(len(cycles), MAX_SEASONS, "the number of seasons to try")
    if not all(isinstance(each, numbers.Real) and 2 <= float(each) < math.inf for each in cycles):
        raise ParameterError(
            f'season must be "auto", None, a period of at least 2, or a list of the periods to try, '
            f"not {season!r:.60}; auto chooses the harmonics itself"
        )
    return tuple(sorted({float(each) for each in cycles}))


def check_options(method: str, fixed: object, model_options: Mapping[str, object]) -> None:
    """For the calls that take `auto=True` beside the options of a model and of its fit."""
    taken = ["season", *(value.keyword for value in column_options()), "holidays", "calendar"]
    others = [name for name in model_options if name not in taken]
    others += [name for name, is_given in (("method", method != "cml"), ("fixed", fixed)) if is_given]
    if others:
        raise ParameterError(f"auto chooses the model, so leave out {others[0]}; it takes {in_a_row(taken)}")


class Request(NamedTuple):
    given: Specification  # with the user's own terms alone
    counts: Counts
    outside: Outside
    pattern: Pattern  # which says what to look for

    @classmethod
    def of(
        cls,
        data: TableLike,
        season: object = "auto",
        calendar: Calendar = "open",
        holidays: object = None,
        **outside: TableLike,
    ) -> "Request":
        check_keywords(outside, [value.keyword for value in column_options()])
        data, outside = widened(data, outside, outside)
        counts, rows = Counts.parse(data, calendar, True, MAX_SEPARATE_SERIES)
        terms, values = model_terms(outside, counts.names, rows, separate=True)
        given = specify("beta-nb", "negbin", len(counts.names), L_RANGE, terms)
        known = None if holidays is None else Holidays.parse(holidays, counts.periods)
        pattern = Pattern(counts.names, cycles=_cycles(season, counts.periods), holidays=known)
        return cls(given, counts, given.read_outside(values, rows), pattern)

    def head(self, rows: int) -> "Request":
        return self._replace(counts=self.counts.head(rows), outside=self.outside.rows(slice(rows)))
