"""From a layout to a data frame with a row per period and a column per series."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from brinar._extras import require
from brinar._limits import MAX_CELLS, check_limit
from brinar._typing import Floats, Ints
from brinar.app.reading.layout import Layout, Timeline
from brinar.app.reading.options import (
    LARGEST_COUNT,
    NO_PERIOD,
    WHERE,
    Options,
    find_one,
    listing,
    matching,
    note_lookalikes,
    option,
    quoted,
)
from brinar.app.reading.spellings import TOTAL
from brinar.app.reading.table import combinations
from brinar.data.periods import PeriodError
from brinar.errors import DataError, ParameterError

if TYPE_CHECKING:
    import pandas as pd

_BLOCK_CELLS = 1 << 18
_SUM = "sum_rows=True / --sum-rows"


def build_frame(layout: Layout, rows: Ints, options: Options, notes: list[str]) -> pd.DataFrame:
    """The series in these rows of the table."""
    table, timeline = layout.table, layout.timeline
    keys = _key_columns(layout, rows, options, notes)
    row_series, firsts = table.combinations(keys, rows)
    row_names = [" / ".join(filter(None, table.grid.texts[table.codes[row, keys]])) for row in rows[firsts]]
    places, names, picks = _name_series(layout, row_names, options)
    note_lookalikes(notes, "series", names, (names[pick] for pick in picks))
    if not layout.wide and len(firsts) == 1 and (timeline is None or len(np.unique(timeline.ids[rows])) == len(rows)):
        totals, index = _copy_columns(layout, rows, places[picks], notes)
        return _frame(totals, index, _final_names([names[pick] for pick in picks], options), options, notes)

    # From here on, each array has an entry for each cell of a chosen series.
    picked = np.full(len(names), -1)
    picked[picks] = np.arange(len(picks))
    series_in_row = np.zeros(len(places), dtype=np.int64) if layout.wide else np.arange(len(places))
    series = picked[row_series[:, None] * (series_in_row.max() + 1) + series_in_row]
    at_row, at_place = np.nonzero(series >= 0)
    series = series[at_row, at_place]
    cell_rows, cell_places = rows[at_row], places[at_place]
    if timeline is None:
        period = np.asarray(require("pandas").Series(row_series).groupby(row_series).cumcount())[at_row]
        index = require("pandas").RangeIndex(int(period.max()) + 1)
    else:
        period, index = place_periods(layout, timeline, cell_rows, cell_places, notes)
    counts = layout.numbers.counts(cell_rows, np.array(layout.counts)[cell_places])

    size = len(index) * len(picks)
    _check_result(size)
    slots = period * len(picks) + series
    addends = np.bincount(slots, minlength=size).reshape(len(index), -1)
    if timeline is not None and addends.max() > 1 and not options.sum_rows:
        raise _repeat_error(timeline, layout, slots, cell_rows, cell_places)
    totals = np.asarray(np.bincount(slots, weights=counts, minlength=size), dtype=float).reshape(addends.shape)
    totals[addends == 0] = np.nan
    chosen = _final_names([names[pick] for pick in picks], options)
    _note_absent_rows(addends, index, chosen, notes)
    return _frame(totals, index, chosen, options, notes)


def _check_result(size: int) -> None:
    check_limit(size, MAX_CELLS, "the number of periods times series", f"choose some with {WHERE}")


def _copy_columns(layout: Layout, rows: Ints, places: Ints, notes: list[str]) -> tuple[Floats, pd.Index]:
    """The counts where nothing is to be added up, a block at a time to spare memory."""
    _check_result(len(rows) * len(places))
    period, index = np.arange(len(rows)), require("pandas").RangeIndex(len(rows))
    if layout.timeline is not None:
        period, index = place_periods(layout, layout.timeline, rows, np.zeros_like(rows), notes)
    columns, totals = np.array(layout.counts)[places], np.empty((len(rows), len(places)))
    height = max(_BLOCK_CELLS // len(places), 1)
    for start in range(0, len(rows), height):
        block = slice(start, start + height)
        totals[period[block]] = layout.numbers.counts(rows[block, None], columns)
    return totals, index


def _key_columns(layout: Layout, rows: Ints, options: Options, notes: list[str]) -> list[int]:
    """The columns whose labels name the series."""
    table = layout.table
    if options.series is not None:
        return [table.find(name) for name in options.series]
    labels = {column: np.unique(table.codes[rows, column]) for column in layout.labels}
    wanted = [name for name in options.columns or () if isinstance(name, str)]
    if wanted and (layout.wide or not any(matching(name, table.titles) for name in wanted)):
        for column in reversed(layout.labels):
            if all(matching(name, table.grid.texts[labels[column]].tolist()) for name in wanted):
                return [column]
    if options.sum_rows:
        return []
    varying = [column for column, codes in labels.items() if len(codes) > 1]
    keys = _fewest_keys(layout, rows, varying) if layout.timeline is not None else []
    if layout.wide:
        return keys or [column for column, codes in labels.items() if codes.any()][-1:]
    # A label that only repeats a key, as a code does its name, loses nothing.
    series = len(table.combinations(keys, rows).firsts)
    chosen = {table.find(name) for name in options.where}
    unused = [
        table.titles[column]
        for column in layout.labels
        if column not in (*keys, *chosen)
        and not (keys and len(table.combinations([*keys, column], rows).firsts) == series)
    ]
    # One of them may hold periods in a form that is not known here.
    maybe_periods = layout.timeline is None and options.period is None and bool(varying)
    if unused and (options.columns is None or maybe_periods):
        order = f"; the rows were taken in the file's order, see {option('period', 'COLUMN')}" if maybe_periods else ""
        notes.append(f"left out {listing(unused)}: not counts{order}")
    return keys


def _fewest_keys(layout: Layout, rows: Ints, candidates: list[int]) -> list[int]:
    """The labels needed to tell apart rows of the same period."""
    assert layout.timeline is not None
    periods = np.broadcast_to(layout.timeline.ids[:, 0], len(layout.table.rows))[rows]

    def distinct_rows(columns: list[int]) -> int:
        return len(combinations([periods + 1, layout.table.combinations(columns, rows).ids]).firsts)

    if not candidates or distinct_rows([]) == len(rows):
        return []
    if not layout.wide:
        # Remarks and record numbers tell rows apart too, but a series' label recurs and is seldom empty.
        codes = layout.table.codes[rows]
        candidates = [
            column
            for column in candidates
            if 2 * len(np.unique(codes[:, column])) <= len(rows) + 1
            and 2 * np.count_nonzero(codes[:, column]) > len(rows)
        ]
    keys, needed = list(candidates), distinct_rows(candidates)
    for column in candidates:
        fewer = [key for key in keys if key != column]
        if distinct_rows(fewer) == needed:
            keys = fewer
    return keys


def _name_series(layout: Layout, row_names: list[str], options: Options) -> tuple[Ints, list[str], list[int]]:
    """Which columns of counts are used, the name of every series that they give, and which series are chosen."""
    titles = [layout.table.titles[column] for column in layout.counts]
    places, wanted = list(range(len(titles))), options.columns
    if layout.wide:
        names = [name or "count" for name in row_names]
    elif row_names == [""]:
        names = titles
    else:
        if wanted and all(isinstance(name, str) and matching(name, titles) for name in wanted):
            places, wanted = [find_one(str(name), titles, "column") for name in wanted], None
        check_limit(len(row_names) * len(places), MAX_CELLS, "the number of series")
        suffixes = [f" / {titles[place]}" for place in places] if len(places) > 1 else [""]
        names = [(name or "(empty)") + suffix for name in row_names for suffix in suffixes]
    picks = list(range(len(names))) if wanted is None else [_pick(name, names) for name in wanted]
    if len(set(picks)) < len(picks):
        raise ParameterError("columns names the same series twice")
    return np.array(places), names, picks


def _pick(wanted: str | int, names: list[str]) -> int:
    if isinstance(wanted, str):
        return find_one(wanted, names, "series")
    if not 0 <= wanted < len(names):
        raise DataError(f"there is no series at position {wanted}; the file has {len(names)}, counted from 0")
    return wanted


def _final_names(names: list[str], options: Options) -> list[str]:
    if options.names is not None and len(options.names) != len(names):
        raise ParameterError(f"{len(options.names)} names are given for {len(names)} series: {listing(names)}")
    names = options.names or names
    name, uses = Counter(names).most_common(1)[0]
    if uses > 1:
        raise DataError(f"{uses} series are called {quoted(name)}; name them all with names=[A, B] / --names A B")
    return names


def place_periods(
    layout: Layout, timeline: Timeline, rows: Ints, places: Ints, notes: list[str]
) -> tuple[Ints, pd.Index]:
    """Each cell's row in the frame, and the frame's index."""
    ids = np.broadcast_to(timeline.ids, (len(layout.table.rows), len(layout.counts)))[rows, places]
    if (ids < 0).any():
        cell = int((ids < 0).argmax())
        raise DataError(
            f"{timeline.place(rows[cell], places[cell])} is not a period like the others; correct it, or see "
            f"{option('date_format', 'FORMAT')} and {option('period', 'COLUMN')}"
        )
    used = np.bincount(ids, minlength=len(timeline.stamps.index)) > 0
    period = (np.cumsum(used) - 1)[ids]
    try:
        return period, timeline.stamps.final_index(used, notes)
    except PeriodError as error:
        cell = int((period == error.row).argmax())
        advice = f"correct it, or take the rows as they come with {NO_PERIOD}"
        raise DataError(f"{timeline.place(rows[cell], places[cell])} {error.problem}; {advice}") from None


def _repeat_error(timeline: Timeline, layout: Layout, slots: Ints, rows: Ints, places: Ints) -> DataError:
    repeated = np.ones(len(slots), dtype=bool)
    repeated[np.unique(slots, return_index=True)[1]] = False
    second = int(repeated.argmax())
    first = int((slots == slots[second]).argmax())
    table = layout.table
    if layout.wide and rows[first] != rows[second]:
        fault = f"{table.line(rows[second])} is the same series as {table.line(rows[first])}"
    else:
        earlier = "an earlier column" if layout.wide else table.line(rows[first])
        fault = f"{timeline.place(rows[second], places[second])} repeats the period of {earlier}"
    return DataError(
        f"{fault}; add them up with {_SUM}, tell them apart with {option('series', 'COLUMN')}, or choose with {WHERE}"
    )


def _note_absent_rows(addends: Ints, index: pd.Index, names: list[str], notes: list[str]) -> None:
    for affected, consequence in [
        (addends == 0, "has no row for {}, so it is missing there, not zero"),
        ((addends > 0) & (addends < addends.max(axis=0)), "adds up fewer rows for {} than for other periods"),
    ]:
        if affected.any():
            period, series = np.unravel_index(affected.argmax(), affected.shape)
            more = f" (and {affected.sum() - 1:,} more like it)" if affected.sum() > 1 else ""
            notes.append(f"{quoted(names[series])} {consequence.format(index[[period]].astype(str)[0])}{more}")


def _sum_of_the_others(totals: Floats, names: list[str]) -> int | None:
    """A series that is named like a total and is one."""
    for place, name in enumerate(names):
        if len(names) > 2 and (TOTAL.fullmatch(name) or name.lower().startswith("all ")):
            excess = totals.sum(axis=1) - 2 * totals[:, place]
            if (excess == 0).any() and not np.nan_to_num(excess).any():
                return place
    return None


def _frame(totals: Floats, index: pd.Index, names: list[str], options: Options, notes: list[str]) -> pd.DataFrame:
    chosen = options.columns is not None or options.names is not None or options.where
    if not chosen and (total := _sum_of_the_others(totals, names)) is not None:
        advice = f"to read it, name it in {option('columns', 'NAME')}"
        notes.append(f"left out {quoted(names[total])}, the total of the other series; {advice}")
        totals, names = np.delete(totals, total, axis=1), names[:total] + names[total + 1 :]
    if (totals >= LARGEST_COUNT).any():
        raise DataError("a sum is too large to be a count")
    pandas = require("pandas")
    incomplete = np.asarray(np.isnan(totals).any(axis=0))
    if not incomplete.any():
        return pandas.DataFrame(totals.astype(np.int64), index=index, columns=names, copy=False)
    columns = {name: totals[:, j] if incomplete[j] else totals[:, j].astype(np.int64) for j, name in enumerate(names)}
    return pandas.DataFrame(columns, index=index)
