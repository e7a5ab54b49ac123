"""What `auto` has learnt of each series' seasons, calendar days and slope, as an offset that carries on by itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from brinar._typing import Floats, Ints, TableLike
from brinar.data.calendar_days import calendar_days
from brinar.data.holidays import Holidays
from brinar.data.periods import Periods
from brinar.data.placing import Rows
from brinar.terms.base import Built
from brinar.terms.offsets import Offset
from brinar.terms.outside import Outside, OutsideValue

# The log of the pattern stays within this of 0, so that no count is impossible and no level overflows.
LARGEST_LOG = 12.0
# The waves of so many rows and frequencies are held at once.
_MOST_ANGLES = 1_000_000


class Shape(NamedTuple):
    """The parts of the log of one series' pattern, as they stand at the last row that was fitted."""

    constant: float = 0.0
    waves: Floats = np.empty((0, 3))  # a row for each: its frequency, and the weights of its cosine and its sine
    days: Mapping[str, float] = {}  # by kind
    slope: float = 0.0
    seen_rows: int = 1
    last_row: int = 0

    @classmethod
    def from_saved(cls, saved: list[Any]) -> "Shape":
        constant, waves, days, slope, seen_rows, last_row = saved
        effects = {kind: float(days[kind]) for kind in days}
        return cls(
            float(constant),
            np.array(waves, float).reshape(-1, 3),
            effects,
            float(slope),
            max(int(seen_rows), 1),
            int(last_row),
        )

    def plus(self, other: "Shape", share: float) -> "Shape":
        """With a share of another's parts. Waves of one frequency become one."""
        both = np.vstack([self.waves, other.waves * [1, share, share]])
        frequencies, which = np.unique(both[:, 0], return_inverse=True)
        waves = np.column_stack(
            [frequencies, *(np.bincount(which, weights, len(frequencies)) for weights in both.T[1:])]
        )
        days = {kind: self.days.get(kind, 0) + share * other.days.get(kind, 0) for kind in [*self.days, *other.days]}
        return self._replace(
            constant=self.constant + share * other.constant,
            waves=waves,
            days=days,
            slope=self.slope + share * other.slope,
        )

    def starting_at(self, time: float) -> "Shape":
        """The same, with times counted from this one."""
        frequencies, cosines, sines = self.waves.T
        turned = (cosines + 1j * sines) * np.exp(-2j * np.pi * frequencies * time)
        waves = np.column_stack([frequencies, turned.real, turned.imag])
        return self._replace(waves=waves, last_row=self.last_row - round(time))

    def seasons(self, times: Floats | Ints) -> Floats:
        frequencies, cosines, sines = self.waves.T
        sizes, phases = np.hypot(cosines, sines), np.arctan2(sines, cosines)
        pieces = np.array_split(times, len(times) * len(sizes) // _MOST_ANGLES + 1)
        return np.concatenate([np.cos(2 * np.pi * np.outer(piece, frequencies) - phases) @ sizes for piece in pieces])

    def logs(self, times: Floats | Ints, kinds: Mapping[str, Ints]) -> Floats:
        """The slope fades over as many rows as it was seen in, and earlier rows have none of it."""
        ahead = np.maximum(times - self.last_row, 0) / self.seen_rows
        logs = self.constant + self.seasons(times) - self.slope * self.seen_rows * np.expm1(-ahead)
        for kind, effect in self.days.items():
            logs[kinds.get(kind, [])] += effect
        return np.asarray(logs)


# A shape holds arrays, so two patterns are the same only if they are one object.
@dataclass(frozen=True, eq=False)
class Pattern(Offset):
    """`cycles` and `holidays` are what was looked for. The values of the rows that were fitted are not in `shapes`."""

    words = "a learnt pattern"
    options = ()
    value = OutsideValue("pattern", per_series=True)
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    cycles: tuple[float, ...] = ()
    holidays: Holidays | None = None
    shapes: tuple[Shape, ...] = ()

    @classmethod
    def from_options(cls, options: Mapping[str, Any], names: Sequence[str], rows: Rows) -> Built | None:
        return None

    @classmethod
    def from_saved(cls, entries: dict[str, Any], names: Sequence[str], rows: Rows) -> Built | None:
        if (entry := entries.pop("pattern", None)) is None:
            return None
        shapes, values = tuple(map(Shape.from_saved, entry["shapes"])), np.array(entry["columns"], dtype=float).T
        if values.shape != (rows.count, len(names)) or len(shapes) != len(names) or (values <= 0).any():
            raise ValueError("the pattern does not match the data")
        holidays = entry["holidays"] and Holidays.from_saved(entry["holidays"])
        cycles = tuple(map(float, entry["cycles"]))
        return Built(cls(tuple(names), cycles=cycles, holidays=holidays, shapes=shapes), values)

    def saved(self, outside: Outside) -> dict[str, Any]:
        entry = {"columns": outside["pattern"].T, "shapes": self.shapes}
        return {"pattern": entry | {"cycles": self.cycles, "holidays": self.holidays and self.holidays._asdict()}}

    def describe(self, names: Sequence[str]) -> str:
        return ""

    @property
    def columns(self) -> list[str]:
        return []

    def of_series(self, chosen: Sequence[int]) -> Self:
        shapes = tuple(self.shapes[j] for j in chosen if self.shapes)
        return replace(self, series=tuple(self.series[j] for j in chosen), shapes=shapes)

    def starting_at(self, first: int, periods: Periods) -> Self:
        time = periods.by_local_clock(first, first + 1)[0]
        return replace(self, shapes=tuple(shape.starting_at(time) for shape in self.shapes))

    def read(self, given: TableLike | None, rows: Rows) -> Floats:
        """Only a saved fit gives values."""
        if given is not None:
            return np.asarray(given)
        stop, kinds = rows.start + rows.count, {}
        times = np.arange(rows.start, stop) if rows.periods is None else rows.periods.by_local_clock(rows.start, stop)
        if rows.periods is not None and any(shape.days for shape in self.shapes):
            kinds = calendar_days(rows.periods, rows.start, stop, self.holidays)
        logs = np.column_stack([shape.logs(times, kinds) for shape in self.shapes])
        return np.asarray(np.exp(logs.clip(-LARGEST_LOG, LARGEST_LOG)))
