"""Which series a layout holds, what they are called, and their data frame."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from brinar._extras import require
from brinar._limits import MAX_CELLS, check_limit
from brinar._typing import Frame, Ints
from brinar._words import listing, quoted
from brinar.app.reading.cells import Addends, copied, summed
from brinar.app.reading.layout import Layout
from brinar.app.reading.meanings import Cells, counts_meant, on_open_periods
from brinar.app.reading.options import LARGEST_COUNT, Options, find_one, matching, note_lookalikes, option
from brinar.app.reading.table import TextTable, combinations
from brinar.app.reading.totals import note_sums, sum_of_the_others
from brinar.data.names import CALENDAR_ROLES, role_of
from brinar.errors import DataError, ParameterError

_JOINT = " / "


class Owners(NamedTuple):
    """Which rows of a long table belong to which series. The series from its columns of counts share their rows."""

    rows: Ints  # each row's label
    series: dict[str, int]  # each series' label


def _labelled(table: TextTable, keys: list[int], rows: Ints) -> tuple[Ints, list[str]]:
    """Which of the labels in these columns each row has, and those labels."""
    ids, firsts = table.combinations(keys, rows)
    return ids, [_JOINT.join(filter(None, table.grid.texts[table.codes[row, keys]])) for row in rows[firsts]]


def owners_of_counts(layout: Layout, rows: Ints, options: Options) -> Owners | None:
    """For the series of `build_frame`. None unless labels name them."""
    if not (keys := _key_columns(layout, rows, options, [])):
        return None
    ids, labels = _labelled(layout.table, keys, rows)
    _, names, picks = _name_series(layout, labels, options)
    chosen, sharing = _final_names([names[pick] for pick in picks], options), len(names) // len(labels)
    return Owners(ids, {name: pick // sharing for name, pick in zip(chosen, picks, strict=True)})


def owners_among(layout: Layout, rows: Ints, series: Sequence[str], spare: list[int]) -> Owners | None:
    """For known series, in a table without their counts. None unless some of the `spare` columns name them."""
    table, parts = layout.table, {part for name in series for part in (name, *name.split(_JOINT))}
    texts = {column: set(table.grid.texts[np.unique(table.codes[rows, column])]) for column in spare}
    # A column of numbers may hold some of the names by chance.
    whole = [column for column in spare if texts[column].issuperset(series)]
    if not (keys := whole[:1] or [column for column in spare if column in layout.labels and texts[column] & parts]):
        return None
    ids, labels = _labelled(table, keys, rows)
    known = {label: position for position, label in enumerate(labels)}
    found = {name: known.get(name, known.get(name.rpartition(_JOINT)[0])) for name in series}
    return Owners(ids, {name: label for name, label in found.items() if label is not None})


def build_frame(layout: Layout, rows: Ints, options: Options, notes: list[str]) -> Frame:
    """The series in these rows of the table."""
    timeline = layout.timeline
    row_series, row_names = _labelled(layout.table, _key_columns(layout, rows, options, notes), rows)
    places, names, picks = _name_series(layout, row_names, options)
    note_lookalikes(notes, "series", names, (names[pick] for pick in picks))
    chosen = _final_names([names[pick] for pick in picks], options)
    one_series_a_column = not (layout.wide or options.count_rows) and len(row_names) == 1
    if one_series_a_column and (timeline is None or len(np.unique(timeline.ids[rows])) == len(rows)):
        return _frame(copied(layout, rows, places[picks], chosen, options, notes), options, notes)
    picked = np.full(len(names), -1)
    picked[picks] = np.arange(len(picks))
    series_in_row = np.zeros(len(places), dtype=np.int64) if layout.wide else np.arange(len(places))
    series = picked[row_series[:, None] * (series_in_row.max() + 1) + series_in_row]
    at_row, at_place = np.nonzero(series >= 0)
    addends = Addends(rows[at_row], places[at_place], series[at_row, at_place])
    return _frame(summed(layout, addends, chosen, options, notes), options, notes)


def _key_columns(layout: Layout, rows: Ints, options: Options, notes: list[str]) -> list[int]:
    """The columns whose labels name the series."""
    table = layout.table
    if options.series is not None:
        return [table.find(name) for name in options.series]
    if (column := _column_of_chosen_series(layout, rows, options)) is not None:
        return [column]
    if options.sum_rows or options.count_rows:
        return []
    varying = [column for column in layout.labels if table.variety([column], rows) > 1]
    keys = _fewest_keys(layout, rows, varying) if layout.timeline is not None else []
    if layout.wide:
        return keys or [column for column in layout.labels if table.codes[rows, column].any()][-1:]
    _note_unused_labels(layout, rows, keys, bool(varying), options, notes)
    return keys


def _column_of_chosen_series(layout: Layout, rows: Ints, options: Options) -> int | None:
    """The last column of labels that has every name in `columns`, unless those are the names of columns."""
    table = layout.table
    wanted = [name for name in options.columns or () if isinstance(name, str)]
    if not wanted or (not layout.wide and any(matching(name, table.titles) for name in wanted)):
        return None
    for column in reversed(layout.labels):
        labels = table.grid.texts[np.unique(table.codes[rows, column])].tolist()
        if all(matching(name, labels) for name in wanted):
            return column
    return None


def _note_unused_labels(
    layout: Layout, rows: Ints, keys: list[int], some_vary: bool, options: Options, notes: list[str]
) -> None:
    table = layout.table
    used = {*keys, *map(table.find, options.where)}
    unused = [column for column in layout.labels if column not in used]
    if keys:
        # A label that only repeats a key, as a code does its name, loses nothing.
        unused = [column for column in unused if table.variety([*keys, column], rows) > table.variety(keys, rows)]
    if not unused:
        return
    note = f"left out {listing([table.titles[column] for column in unused])}: not counts"
    if some_vary and layout.timeline is None and options.period is None:
        # One of them may hold periods in a form that is not known here.
        advice = f"see {option('period')} and {option('date_format')}"
        for column in (column for column in unused if role_of(table.names[column]) in CALENDAR_ROLES):
            repeats = 1 < table.variety([column], rows) < table.variety(unused, rows) == len(rows)
            if repeats and all(re.search(r"\d", text) for text in table.sample(column)):
                raise DataError(
                    f"{table.cell(rows[0], column)} is in no known form of period, and several rows share each; "
                    f"{advice}, or keep each series in the file's order with {option('series')}"
                )
        notes.append(f"{note}; the rows were taken in the file's order, {advice}")
    elif options.columns is None:
        # With rows of zeros left out, series may never share a period.
        split = f"; if it names the series, set {option('series')}" if options.fills and some_vary else ""
        notes.append(note + split)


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
    elif options.count_rows:
        names = [
            name or ("(empty)" if options.series else titles[0] if options.quantity else "count") for name in row_names
        ]
    elif row_names == [""]:
        names = titles
    else:
        if wanted and all(isinstance(name, str) and matching(name, titles) for name in wanted):
            places, wanted = [find_one(str(name), titles, "column") for name in wanted], None
        check_limit(len(row_names) * len(places), MAX_CELLS, "the number of series")
        suffixes = [_JOINT + titles[place] for place in places] if len(places) > 1 else [""]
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


def _without_spare_series(cells: Cells, options: Options, notes: list[str]) -> Cells:
    """Leave out a total of the other series, and any that is empty from `since` to `until`."""
    if options.columns is not None or options.names is not None:
        return cells
    if (
        not (options.where or options.count_rows)
        and (total := sum_of_the_others(cells.values, cells.names)) is not None
    ):
        advice = f"to read it, name it in {option('columns')}"
        notes.append(f"left out {quoted(cells.names[total])}, the total of the other series; {advice}")
        cells = cells.keep(np.arange(len(cells.names)) != total)
    if options.since is not None or options.until is not None:
        ended = np.asarray(np.isnan(cells.values[cells.placement.start :]).all(axis=0))
        if ended.any() and not ended.all():
            when = f"since {options.since}" if options.until is None else "in the periods that are kept"
            notes.append(f"left out {listing(cells.keep(ended).names)}: empty {when}")
            cells = cells.keep(~ended)
    return cells


def _frame(cells: Cells, options: Options, notes: list[str]) -> Frame:
    cells = on_open_periods(_without_spare_series(cells, options, notes), options, notes)
    if options.columns is None and not options.count_rows:
        note_sums(cells.values, cells.names, f"the series with {option('columns')}", notes)
    if (cells.values >= LARGEST_COUNT).any():
        raise DataError("a sum is too large to be a count")
    counts, names = counts_meant(cells, options, notes), cells.names
    pandas, index = require("pandas"), cells.placement.index[cells.placement.start :]
    incomplete = np.asarray(np.isnan(counts).any(axis=0))
    if not incomplete.any():
        return pandas.DataFrame(counts.astype(np.int64), index=index, columns=names, copy=False)
    columns = {name: counts[:, j] if incomplete[j] else counts[:, j].astype(np.int64) for j, name in enumerate(names)}
    return pandas.DataFrame(columns, index=index)
