"""Counts that mean something other than they seem to: running totals, closed times, zeros that were left out."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from brinar._typing import Bools, Floats
from brinar._words import and_more, quoted
from brinar.app.reading.bounds import left_out_rows
from brinar.app.reading.options import CUMULATIVE, Options, more_like_it, option
from brinar.app.reading.placing import Placement, label_of
from brinar.data.periods import CLOSED, Periods
from brinar.data.periods.clocks import skipped_by_clocks
from brinar.data.periods.detection import IrregularError
from brinar.errors import DataError

_ROWS_TO_JUDGE = 5000  # enough to tell, and quick on any file
_RISES_OF_A_TOTAL = 8  # counts seldom rise so often without a fall
_RISES_OF_A_SLOW_TOTAL = 4  # enough where the series also stands still for long
_RISES_PER_FALL = 10  # a running total falls now and then, when it is corrected
_FEWEST_LOW_COUNTS = 4  # fewer may lack a zero by chance
_FEWEST_GAPS = 2  # one gap is more likely a lost row than a zero


@dataclass(frozen=True)
class Cells:
    """The file's numbers, with a row for each period and a column for each series."""

    values: Floats
    absent: Bools  # there is no row, or only an empty cell
    names: list[str]
    placement: Placement

    def keep(self, series: Bools) -> "Cells":
        names = [name for name, kept in zip(self.names, series, strict=True) if kept]
        return Cells(self.values[:, series], self.absent[:, series], names, self.placement)


def on_open_periods(cells: Cells, options: Options, notes: list[str]) -> Cells:
    """Without the rows at closed times. Says which periods are still lacking."""
    index, positions, start = cells.placement.index, cells.placement.positions, cells.placement.start
    if index.dtype.kind == "M":
        filled = np.asarray(~(cells.absent | np.isnan(cells.values)).all(axis=1))
        # Dates that are too few to show their timetable keep the positions that the whole file gave them.
        with contextlib.suppress(IrregularError):
            found = Periods.of(index, len(index), options.calendar, filled, notes)[1]
            positions = np.arange(len(index)) if found is None else found
    if not (is_open := positions != CLOSED).all():
        index, positions, start = index[is_open], positions[is_open], int(is_open[:start].sum())
        cells = replace(cells, values=cells.values[is_open], absent=cells.absent[is_open])
    gaps = np.maximum(np.diff(positions) - 1, 0)
    if gaps.any():
        gaps[skipped_by_clocks(index, notes)[:-1]] = 0
    if gaps.any():
        notes.append(
            f"{gaps.sum():,} of {positions[-1] + 1:,} periods are not in the file, the first after "
            f"{label_of(index, int((gaps > 0).argmax()))}; they count as missing, not as zero"
        )
    start = max(start, int(options.cumulative))
    return replace(cells, placement=replace(cells.placement, index=index, positions=positions, start=start))


def counts_meant(cells: Cells, options: Options, notes: list[str]) -> Floats:
    """The counts from the placement's start on."""
    if not (options.count_rows or options.cumulative):
        _note_running_totals(cells, notes)
    if not (options.fills or options.cumulative):
        _note_absent_zeros(cells, notes)
    counts = _differences(cells, options, notes) if options.cumulative else cells.values
    index = cells.placement.index[cells.placement.start :]
    counts[left_out_rows(index, options, notes)] = np.nan
    if options.quantity is not None and (negative := counts < 0).any():
        row, series = np.argwhere(negative)[0]
        notes.append(
            f"the quantities of {quoted(cells.names[series])} add up to {counts[row, series]:,.0f} in "
            f"{label_of(index, row)}, so that count is missing{more_like_it(negative.sum() - 1)}"
        )
        counts[negative] = np.nan
    return counts


def _differences(cells: Cells, options: Options, notes: list[str]) -> Floats:
    totals, placement = cells.values, cells.placement
    if len(totals) < 2:
        raise DataError(f"{CUMULATIVE} needs at least two periods, as the first is dropped")
    if options.fills:
        # Nothing new is absent, so the total stands where it last stood.
        last_written = np.maximum.accumulate(np.where(cells.absent, 0, np.arange(len(totals))[:, None]), axis=0)
        totals = np.take_along_axis(totals, last_written, axis=0)
    counts = np.diff(totals, axis=0)
    counts[np.diff(placement.positions) > 1] = np.nan
    counts = counts[placement.start - 1 :]
    if (falls := counts < 0).any():
        row, series = np.argwhere(falls)[0]
        before, after = totals[placement.start + row - 1 :][:2, series]
        notes.append(
            f"the running total of {quoted(cells.names[series])} falls from {before:,.0f} to {after:,.0f} at "
            f"{label_of(placement.index, placement.start + row)}, so that count is missing"
            f"{more_like_it(falls.sum() - 1)}"
        )
        counts[falls] = np.nan
    return counts


def _runs_like_a_total(values: Floats, name: str) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    rises, falls = np.flatnonzero(steps > 0), np.count_nonzero(steps < 0)
    # Row numbers and the like rise evenly.
    if len(rises) < 2 or falls * _RISES_PER_FALL > len(rises) or np.ptp(steps) == 0:
        return False
    lasts = len(steps) - rises[0] >= 2 * _RISES_OF_A_TOTAL
    named = name.lower().startswith(("cum", "kum")) or "cumul" in name.lower()
    return named or len(rises) >= _RISES_OF_A_TOTAL or (len(rises) >= _RISES_OF_A_SLOW_TOTAL and bool(lasts))


def _note_running_totals(cells: Cells, notes: list[str]) -> None:
    values = np.where(cells.absent[:_ROWS_TO_JUDGE], np.nan, cells.values[:_ROWS_TO_JUDGE])
    steps = np.diff(values, axis=0)
    seldom_fall = np.flatnonzero((steps < 0).sum(axis=0) * _RISES_PER_FALL <= len(steps))
    names = [cells.names[j] for j in seldom_fall if _runs_like_a_total(values[:, j], cells.names[j])]
    if names:
        notes.append(
            f"the counts of {quoted(names[0])}{and_more(len(names) - 1)} seldom or never fall; "
            f"if they are running totals, set {CUMULATIVE}"
        )


def _note_absent_zeros(cells: Cells, notes: list[str]) -> None:
    """Warn of series so low that they should have zeros, which have gaps instead."""
    positions = cells.placement.positions
    if not cells.absent.any() and positions[-1] < len(positions):
        return
    has_zero = (cells.values == 0).any(axis=0)
    names = []
    for series in np.flatnonzero(~has_zero):
        written = positions[~cells.absent[:, series]]
        counts = cells.values[:, series][~np.isnan(cells.values[:, series])]
        if len(counts) < _FEWEST_LOW_COUNTS or (gaps := np.ptp(written) + 1 - len(written)) < _FEWEST_GAPS:
            continue
        ones = np.count_nonzero(counts == 1)
        # If other series have their zeros written, it takes more to think that this one does not.
        low = ones >= max(_FEWEST_LOW_COUNTS, len(counts) / 5) if has_zero.any() else np.median(counts) <= 5
        if low and ones and (gaps <= 3 * ones or np.median(counts) <= 3):
            names.append(cells.names[series])
    if names:
        notes.append(
            f"the low counts of {quoted(names[0])}{and_more(len(names) - 1)} have gaps and no zero; "
            f"if the gaps are zeros, set {option('absent', 'zero')}"
        )
