"""Put each cell of a table at its period and series, adding up those that share both."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from brinar._extras import require
from brinar._limits import MAX_CELLS, check_limit
from brinar._typing import Bools, Floats, Ints
from brinar._words import listing, quoted
from brinar.app.reading.events import looks_like_events
from brinar.app.reading.layout import Layout
from brinar.app.reading.meanings import Cells
from brinar.app.reading.options import COUNT_ROWS, NO_PERIOD, SUM_ROWS, WHERE, Options, more_like_it, option
from brinar.app.reading.placing import Placement, consecutive, is_repeated_hour, label_of
from brinar.app.reading.table import combinations
from brinar.app.reading.timeline import Timeline
from brinar.app.reading.totals import MOST_CELLS_TO_VERIFY, note_sums
from brinar.data.periods.detection import IrregularError
from brinar.data.periods.indexes import PeriodError
from brinar.errors import DataError

_BLOCK_CELLS = 1 << 18
_FEW_STEPS = 10  # among so few, one stray date makes many of them differ
_IF_EVENTS = f"if each row is one event, count them with {COUNT_ROWS}"


class Addends(NamedTuple):
    """An entry for each cell of a chosen series."""

    rows: Ints  # of the table
    places: Ints  # among its columns of counts
    series: Ints


def place_periods(
    layout: Layout, rows: Ints, places: Ints, options: Options, notes: list[str], *, needs_a_step: bool = True
) -> tuple[Ints, Placement]:
    """Each cell's row in the frame, or -1 if it is not needed, and the frame's periods.

    Outside values need keep no step of their own, as they are matched with the counts by their dates.
    """
    timeline = layout.timeline
    if timeline is None:
        return np.arange(len(rows)), consecutive(len(rows), options)
    ids = np.broadcast_to(timeline.ids, (len(layout.table.rows), len(layout.counts)))[rows, places]
    if (ids < 0).any():
        cell = int((ids < 0).argmax())
        raise DataError(
            f"{timeline.place(rows[cell], places[cell])} is not a period like the others; correct it, or see "
            f"{option('date_format')} and {option('period')}"
        )
    used = np.bincount(ids, minlength=len(timeline.stamps)) > 0
    if options.fills and not used.all():
        # A series has zeros wherever the file has periods, even before its own first row and after its last.
        try:
            placement = timeline.placement(np.ones_like(used), options, notes)
            return placement.rows[ids], placement
        except PeriodError:
            notes.append("other rows of the file have faulty periods, so zeros were put only between the rows read")
    stamp = (np.cumsum(used) - 1)[ids]
    try:
        placement = timeline.placement(used, options, notes)
    except PeriodError as error:
        if isinstance(error, IrregularError) and not needs_a_step:
            return stamp, replace(consecutive(int(used.sum()), options), index=timeline.stamps[used])
        cell = int((stamp == error.row).argmax())
        raise DataError(
            f"{timeline.place(rows[cell], places[cell])} {error.problem}{_advice(layout, options)}"
        ) from None
    return placement.rows[stamp], placement


def in_order_of_rows(series: Ints, options: Options) -> tuple[Ints, Placement]:
    """What `place_periods` gives for a table without periods, in which each series' rows follow one another."""
    period = np.asarray(require("pandas").Series(series).groupby(series).cumcount())
    return period, consecutive(int(period.max()) + 1, options)


def _advice(layout: Layout, options: Options) -> str:
    if options.count_rows:
        return ""
    as_they_come = f"; correct it, or take the rows as they come with {NO_PERIOD}"
    if layout.timeline is None or layout.timeline.stamps.dtype.kind != "M" or layout.wide:
        return as_they_come
    # Rows that seldom keep the same step twice are no run of periods.
    steps = np.diff(layout.timeline.stamps.asi8)
    are_scattered = len(steps) > _FEW_STEPS and 2 * len(np.unique(steps)) > len(steps)
    return f"; {_IF_EVENTS}" if are_scattered else f"{as_they_come}; {_IF_EVENTS}"


def _check_size(size: int) -> None:
    check_limit(size, MAX_CELLS, "the number of periods times series", f"choose some with {WHERE}")


def copied(layout: Layout, rows: Ints, places: Ints, names: list[str], options: Options, notes: list[str]) -> Cells:
    """The counts where nothing is to be added up, a block at a time to spare memory."""
    period, placement = place_periods(layout, rows, np.zeros_like(rows), options, notes)
    rows, period, columns = rows[period >= 0], period[period >= 0], np.array(layout.counts)[places]
    shape = (len(placement.index), len(places))
    _check_size(shape[0] * shape[1])
    values, absent = np.empty(shape), np.ones(shape, dtype=bool)
    height = max(_BLOCK_CELLS // len(places), 1)
    for start in range(0, len(rows), height):
        block = slice(start, start + height)
        values[period[block]] = layout.numbers.counts(rows[block, None], columns)
        absent[period[block]] = layout.table.codes[rows[block, None], columns] == 0
    values[absent] = 0 if options.fills else np.nan
    layout.numbers.note_marks(rows[:, None], columns, notes)
    if placement.positions[-1] >= len(rows) and options.since is None:
        _note_events(layout, options, notes)
    return Cells(values, absent, names, placement)


def summed(layout: Layout, addends: Addends, names: list[str], options: Options, notes: list[str]) -> Cells:
    """The counts of a long or wide table, or the number of events."""
    if layout.timeline is None:
        period, placement = in_order_of_rows(addends.series, options)
    else:
        period, placement = place_periods(layout, addends.rows, addends.places, options, notes)
    if (period < 0).any():
        addends, period = Addends(*(entries[period >= 0] for entries in addends)), period[period >= 0]
    shape = (len(placement.index), len(names))
    _check_size(shape[0] * shape[1])
    slots = period * len(names) + addends.series

    def added(weights: Bools | Floats | None) -> Floats:
        return np.bincount(slots, weights, shape[0] * shape[1]).astype(float, copy=False).reshape(shape)

    rows = added(None)
    if options.count_rows:
        values = rows if options.quantity is None else added(_quantities(layout, addends.rows, notes))
        return Cells(values, rows == 0, names, placement)
    if layout.timeline is not None and rows.max() > 1 and not options.sum_rows:
        if rows.max() > 2 or not is_repeated_hour(placement.index, np.nonzero(rows > 1)[0], notes):
            raise _repeat_error(layout, layout.timeline, slots, addends)
        if options.cumulative:
            # The later row holds the running total at the end of the hour.
            later = len(slots) - 1 - np.unique(slots[::-1], return_index=True)[1]
            addends, slots = Addends(*(entries[later] for entries in addends)), slots[later]
        rows = np.minimum(rows, 1)
    columns = np.array(layout.counts)[addends.places]
    counts, empty = layout.numbers.counts(addends.rows, columns), layout.table.codes[addends.rows, columns] == 0
    layout.numbers.note_marks(addends.rows, columns, notes)
    values, written = added(np.where(empty, 0, counts) if options.fills else counts), added(~empty)
    if options.sum_rows and rows.max() > 1:
        _note_added_totals(layout, addends.rows, slots, counts, notes)
    if not options.fills:
        values[rows == 0] = np.nan
        _note_absent_rows(rows, placement, names, notes)
    if options.cumulative:
        # A sum of running totals that lacks one of them would seem to fall, and then to leap.
        expected = np.maximum.accumulate(written) if options.fills else written.max(axis=0)
        values[(written > 0) & (written < expected)] = np.nan
    if (rows != 1).any():
        _note_events(layout, options, notes)
    return Cells(values, written == 0, names, placement)


def _note_added_totals(layout: Layout, rows: Ints, slots: Ints, counts: Floats, notes: list[str]) -> None:
    """Warn of a label, such as a country among its regions, whose counts are added to their own parts."""
    slots, found = combinations([slots]).ids, len(notes)
    for column in reversed(layout.labels):
        names, which = layout.table.distinct(column)
        if (size := (slots.max() + 1) * len(names)) <= MOST_CELLS_TO_VERIFY and len(notes) == found:
            by_label = np.bincount(slots * len(names) + which[rows], counts, size).reshape(-1, len(names))
            note_sums(by_label.astype(float), names, f"the rows with {WHERE}", notes)


def _quantities(layout: Layout, rows: Ints, notes: list[str]) -> Floats:
    """Unlike a count, a quantity may be negative, as for goods that were returned."""
    (column,) = layout.counts
    values = layout.numbers.reals(column)[rows]
    if (fractional := values % 1 > 0).any():
        cell = layout.table.cell(rows[fractional.argmax()], column)
        raise DataError(f"{cell} is not a whole number; correct it, or choose other rows with {WHERE}")
    if (unknown := np.isnan(values)).any():
        cell = layout.table.cell(rows[unknown.argmax()], column)
        notes.append(f"{cell} gives no quantity, so its period's sum is missing{more_like_it(unknown.sum() - 1)}")
    return values


def _note_events(layout: Layout, options: Options, notes: list[str]) -> None:
    """For a table that has not just one row for each period."""
    if not layout.wide and options.columns is None and looks_like_events(layout.table, layout.counts):
        titles = listing([layout.table.titles[column] for column in layout.counts])
        notes.append(f"read {titles} as counts; {_IF_EVENTS}")


def _repeat_error(layout: Layout, timeline: Timeline, slots: Ints, addends: Addends) -> DataError:
    table, rows = layout.table, addends.rows
    _, firsts, uses = np.unique(slots, return_index=True, return_counts=True)
    repeated = np.ones(len(slots), dtype=bool)
    repeated[firsts] = False
    second = int(repeated.argmax())
    first = int((slots == slots[second]).argmax())
    if layout.wide and rows[first] != rows[second]:
        fault = f"{table.line(rows[second])} is the same series as {table.line(rows[first])}"
    else:
        earlier = "an earlier column" if layout.wide else table.line(rows[first])
        fault = f"{timeline.place(rows[second], addends.places[second])} repeats the period of {earlier}"
    if not layout.wide and looks_like_events(table, layout.counts):
        return DataError(f"{fault}; {_IF_EVENTS}, and split them with {option('series')}")
    advice = f"add them up with {SUM_ROWS}, tell them apart with {option('series')}, or choose with {WHERE}"
    if not layout.wide and len(layout.counts) > 1:
        advice = f"name all the columns of the period with {option('period')}, {advice}"
    # Events come unevenly, and repeat a period more often than a slip does.
    if not layout.wide and np.ptp(uses) > 0 and repeated.sum() > 1:
        advice = f"{_IF_EVENTS}; otherwise {advice}"
    return DataError(f"{fault}; {advice}")


def _note_absent_rows(rows: Floats, placement: Placement, names: list[str], notes: list[str]) -> None:
    for affected, consequence in [
        (rows == 0, "has no row for {}, so it is missing there, not zero"),
        ((rows > 0) & (rows < rows.max(axis=0)), "adds up fewer rows for {} than for other periods"),
    ]:
        if affected.any():
            period, series = np.unravel_index(affected.argmax(), affected.shape)
            label = label_of(placement.index, int(period))
            notes.append(f"{quoted(names[series])} {consequence.format(label)}{more_like_it(affected.sum() - 1)}")
