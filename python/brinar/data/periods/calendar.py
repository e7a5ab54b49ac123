"""A calendar is a scale, a first ordinal, a step and a length."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from brinar._limits import MAX_ROWS, check_limit
from brinar._typing import Bools, Floats, Ints
from brinar.data.periods.clocks import repeated_by_clocks
from brinar.data.periods.cycles import usual_cycles
from brinar.data.periods.days import day_spans
from brinar.data.periods.detection import names_periods
from brinar.data.periods.indexes import (
    LAST_YEAR,
    holds_dates,
    microseconds,
    plain_index,
    refuse,
    refuse_repeats,
    week_calendar_named,
)
from brinar.data.periods.kinds import loaded_scale, ordinal_limit, saved_scale, typed
from brinar.data.periods.matching import Grid, is_yearly, matched_ordinals
from brinar.data.periods.opening import Calendar, read_calendar
from brinar.data.periods.respelling import readings, respelled
from brinar.data.periods.scales import LARGEST_ORDINAL, WEEK_CALENDARS, Moments, Numbers, YearParts
from brinar.data.periods.timetable import CLOSED_TIME, Timetable
from brinar.errors import DataError, LimitError

if TYPE_CHECKING:
    import pandas as pd


CLOSED = -(2**62)  # the position of a row at a time when the place is closed
_ARRAY_ROWS = Grid(Numbers(array=True))


@dataclass(frozen=True, slots=True, repr=False)
class Periods:
    """An immutable run of periods, which can be carried on into the future."""

    _grid: Grid
    _length: int

    @staticmethod
    def of(
        index: pd.Index | None,
        rows: int,
        calendar: Calendar = "full",
        filled: Bools | None = None,
        notes: list[str] | None = None,
    ) -> tuple[Periods, Ints | None]:
        """The calendar of a data frame's index, and each row's position on it (None for 0, 1, 2, ...).

        `filled` marks the rows that hold a count. A row without one may have the position CLOSED, and the two rows of
        an hour that the clocks repeat share a position. What the user should be told is added to `notes`.
        """
        if index is None:
            return Periods(_ARRAY_ROWS, rows), None
        if rows == 0:
            return Periods(Grid(Numbers()), 0), None
        index = respelled(plain_index(index))
        filled, notes = np.ones(rows, dtype=bool) if filled is None else filled, [] if notes is None else notes
        if (again := repeated_by_clocks(index, notes)).any():
            once = index[~again]
            periods, places = Periods.of(once, len(once), calendar, once.isin(index[filled]), notes)
            return periods, (np.arange(len(once)) if places is None else places)[once.get_indexer(index)]
        scale, ordinals, step, closed = read_calendar(index, calendar, filled, notes)
        if closed is None:
            refuse_repeats(ordinals, index)
        kept = ordinals if closed is None else ordinals[~closed]
        origin = int(kept.min())
        length = (int(kept.max()) - origin) // step + 1
        if length > MAX_ROWS:
            span = f"the number of periods from {index[ordinals.argmin()]} to {index[ordinals.argmax()]}"
            check_limit(length, MAX_ROWS, span)
        refuse((ordinals - origin) % step != 0, index, "is out of step with the others")
        positions = (ordinals - origin) // step
        if closed is not None:
            positions[closed] = CLOSED
        in_order = length == rows and bool((np.diff(positions) == 1).all())
        name = index.name if isinstance(index.name, str) else None
        return Periods(Grid(scale, origin, step, name), length), None if in_order else positions

    def __len__(self) -> int:
        return self._length

    def __repr__(self) -> str:
        ends = f", {self.labels(0, 1)[0]} to {self.labels(self._length - 1)[0]}" if self._length else ""
        return f"<Periods: {self._length}{ends}>"

    @property
    def dated(self) -> bool:
        """Whether the periods are times (years included) rather than row numbers."""
        return not isinstance(self._grid.scale, Numbers)

    @property
    def has_closed_times(self) -> bool:
        """Whether the periods follow a timetable, such as Monday to Friday."""
        return isinstance(self._grid.scale, Timetable)

    @property
    def year_parts(self) -> YearParts | None:
        """The scale, if the periods are numbered within years."""
        return self._grid.scale if isinstance(self._grid.scale, YearParts) else None

    @property
    def cycles(self) -> list[float]:
        """The lengths, in rows, of the seasons that such periods usually have."""
        return usual_cycles(self._grid.scale, self._grid.step)

    def resized(self, n: int, first: int = 0) -> Periods:
        """`n` periods of the same calendar, from this position on."""
        return Periods(self._grid._replace(origin=self._grid.origin + first * self._grid.step), int(n))

    def index(self, start: int = 0, stop: int | None = None) -> pd.Index:
        """These periods as an index of the kind the data had; an int64 array for array data."""
        index = self._grid.scale.index(self._ordinals(start, stop))
        return index if self._grid.name is None else index.rename(self._grid.name)

    def labels(self, start: int = 0, stop: int | None = None) -> list[str]:
        """These periods as text."""
        return self._grid.scale.labels(self._ordinals(start, stop))

    def days(self, start: int = 0, stop: int | None = None) -> Ints | None:
        """Each period's first day and the day after its last, in two rows, or None if they are not known."""
        return day_spans(self._grid, self._ordinals(start, stop))

    def week_dates(self, start: int, stop: int) -> NDArray[np.datetime64] | None:
        """If these are ISO or MMWR weeks that go by their numbers, the first and last date of each, in two rows."""
        if not (self.year_parts and self.year_parts.weeks):
            return None
        first, after = np.asarray(self.days(start, stop))
        return np.array([first, after - 1]).astype("M8[D]")

    def by_local_clock(self, start: int = 0, stop: int | None = None) -> Floats:
        """These periods' positions, moved by any change of the clocks, so that a day keeps its hours."""
        scale, origin, step, _ = self._grid
        ordinals = np.append(origin, self._ordinals(start, stop))
        if isinstance(scale, Moments) and scale.unit == "utc":
            ordinals = microseconds(scale.dates(ordinals).tz_localize(None))
        return np.asarray((ordinals[1:] - ordinals[0]) / step)

    def _ordinals(self, start: int, stop: int | None) -> Ints:
        scale, origin, step, _ = self._grid
        stop = self._length if stop is None else int(stop)
        if abs(origin) + step * max(stop - 1, 0) > ordinal_limit(scale):
            raise LimitError(f"period {stop:,} lies beyond the last that the calendar can name")
        return origin + step * np.arange(start, stop, dtype=np.int64)

    def locate(self, index: pd.Index, *, or_next: bool = False) -> Ints:
        """Where each label begins, so that a year stands for its first month. None may lie before the start.

        With `or_next`, a time at which the place is closed stands for the next period.
        """
        if len(index) == 0:
            return np.empty(0, dtype=np.int64)
        scale, origin, step, _ = self._grid
        if isinstance(scale, Numbers) and np.asarray(index).dtype.kind == "i":
            ordinals = np.asarray(index, dtype=np.int64)  # array data needs no pandas
        else:
            index = respelled(plain_index(index))
            refuse(np.asarray(index.isna()), index, "is missing")
            if or_next and isinstance(scale, Timetable):
                ordinals, _ = scale.count(scale.clock.ordinals(index, origin, step))
            else:
                ordinals = scale.ordinals(index, origin, step)
        refuse(ordinals < origin, index, f"lies before the data's first period, {self.labels(0, 1)[0]}")
        refuse((ordinals - origin) % step != 0, index, "is not on the data's calendar")
        refuse_repeats(ordinals, index)
        return (ordinals - origin) // step

    def takes_as_periods(self, index: pd.Index) -> bool:
        """Whether these labels must be matched. Row numbers are no labels, and nothing is beside undated data."""
        if not self.dated or not len(index):
            return False
        index = plain_index(index)
        if index.dtype.kind not in "iu":
            return True
        packed = type(index).__name__ != "RangeIndex" and index.min() > LAST_YEAR  # as in 202001
        return (is_yearly(self._grid) or packed or "year" in str(index.name).lower()) and names_periods(index)

    def match(self, index: pd.Index) -> Ints:
        """The position of each label, in any spelling. Each must name a different period, before the start or after."""
        positions = self.place(index)
        refuse(positions == CLOSED, index, CLOSED_TIME)
        refuse_repeats(positions, index)
        return positions

    def place(self, index: pd.Index) -> Ints:
        """Like `match`, but a closed time has the position CLOSED, and an hour that clocks repeat may come twice."""
        index = plain_index(index)
        possible = readings(index)
        if len(possible) == 1:
            return self._match(possible[0])
        # Dates that could have the day or the month first are settled if one reading carries the calendar on.
        found = []
        for reading in possible:
            with contextlib.suppress(DataError):
                found.append(self._match(reading))
        found = [positions for positions in found if len(self) in positions]
        return found[0] if len(found) == 1 else self._match(respelled(index))

    def _match(self, index: pd.Index) -> Ints:
        _, origin, step, _ = self._grid
        refuse(np.asarray(index.isna()), index, "is missing")
        ordinals, closed = matched_ordinals(self._grid, index)
        refuse(~closed & ((ordinals - origin) % step != 0), index, "is not on the data's calendar")
        # Rows that may share a position are given numbers of their own for this test.
        may_repeat = closed | repeated_by_clocks(index, [])
        refuse_repeats(np.where(may_repeat, CLOSED + np.arange(len(index)), ordinals), index)
        return np.where(closed, CLOSED, (ordinals - origin) // step)

    def settled_by(self, index: pd.Index) -> Periods:
        """The same periods, on the other calendar of weeks if the data fits both and only that has all these labels."""
        weeks = self.year_parts if len(self) else None
        if weeks is None or weeks.per_year != 52 or week_calendar_named(self._grid.name) or holds_dates(index):
            return self
        candidates, own = [self], self.index()
        for calendar in WEEK_CALENDARS:
            with contextlib.suppress(DataError):
                scale = replace(weeks, weeks=calendar)
                other = Periods(self._grid._replace(scale=scale, origin=int(scale.ordinals(own, 0, 1)[0])), len(self))
                if other.labels() == self.labels():
                    candidates.append(other)
        for periods in candidates:
            with contextlib.suppress(DataError):
                periods.match(index)
                return periods
        return self

    def to_json(self) -> dict[str, Any]:
        """A flat dictionary of strings, integers, tuples of integers, booleans and None."""
        scale, origin, step, name = self._grid
        kind, settings = saved_scale(scale)
        return {"kind": kind, "origin": origin, "step": step, "length": len(self), "name": name, **settings}

    @staticmethod
    def from_json(saved: dict[str, Any]) -> Periods:
        """The inverse of `to_json`."""
        try:
            scale = loaded_scale(saved)
            origin, step, length = (typed(saved, key, int) for key in ("origin", "step", "length"))
            name = None if saved["name"] is None or scale == _ARRAY_ROWS.scale else typed(saved, "name", str)
            if not (scale.is_valid() and 1 <= step <= LARGEST_ORDINAL and 0 <= length <= MAX_ROWS):
                raise ValueError("a value is out of range")
            periods = Periods(Grid(scale, origin, step, name), length)
            # Without pandas a fit still loads; only its dates cannot be shown.
            with contextlib.suppress(ImportError):
                for end in (0, max(length - 1, 0)):
                    periods.labels(end, end + 1)
                    periods.index(end, end + 1)
        except (ValueError, TypeError, LookupError, ArithmeticError, OSError, NotImplementedError) as error:
            raise DataError(f"the saved calendar is damaged ({type(error).__name__}: {error})") from None
        return periods
