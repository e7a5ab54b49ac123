"""From the distinct periods of a file to the rows of a frame."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np

from brinar._extras import require
from brinar._limits import MAX_ROWS, check_limit
from brinar._typing import Index, Ints
from brinar.app.reading import weeks
from brinar.app.reading.bounds import kept_rows
from brinar.app.reading.coverage import covered_rows
from brinar.app.reading.events import count_by
from brinar.app.reading.options import Options, option
from brinar.data.periods import Periods
from brinar.data.periods.clocks import repeated_by_clocks
from brinar.data.periods.detection import IrregularError
from brinar.data.periods.indexes import EPOCH_YEAR, PeriodError, period_index, week_calendar_named

_LONG_SILENCE = 30  # periods without a row, which with few enough others suggest a slip in a date
_STAMPS_TO_JUDGE_GAPS = 10


@dataclass(frozen=True)
class Placement:
    index: Index
    rows: Ints  # each stamp's row, or -1 if it is not needed
    positions: Ints  # each row's place on the calendar, which shows the gaps
    start: int = 0  # rows before this one serve only as the base of running totals


def consecutive(rows: int, options: Options) -> Placement:
    """Rows without periods."""
    return Placement(require("pandas").RangeIndex(rows), np.arange(rows), np.arange(rows), int(options.cumulative))


def label_of(index: Index, row: int) -> str:
    return str(index[row : row + 2].astype(str)[0])  # alone, a midnight among hours would be written as a whole day


def is_repeated_hour(index: Index, rows: Ints, notes: list[str]) -> bool:
    """Whether these periods, which the file has twice, are those that come twice as the clocks go back."""
    return bool(repeated_by_clocks(index.append(index[np.unique(rows)]), notes).any())


def _periods_of(index: Index, options: Options) -> tuple[Periods, Ints]:
    """Which times are closed among dates with a regular step is settled later, when their counts are known."""
    periods, positions = Periods.of(index, len(index), "full" if options.calendar == "full" else None)
    return periods, np.arange(len(index)) if positions is None else positions


def place_stamps(stamps: Index, uses: Ints, options: Options, notes: list[str]) -> Placement:
    """`stamps` are in order of time, and `uses` has the number of rows with each. A PeriodError's row is a stamp's."""
    if options.count_rows:
        index, rows, events = count_by(stamps, uses, options)
    else:
        index, rows = _on_calendar_if_needed(stamps, options, notes)
    kept = kept_rows(index, options)
    if options.count_rows and options.partial is None:
        kept = covered_rows(events, index, kept, notes)
    start = max(kept.start, int(options.cumulative))
    # A running total needs the one before it, which may lie any way back if rows are left out.
    cut = kept.start if not options.cumulative else 0 if options.fills else start - 1
    index, needed = _named_for_its_weeks(index, slice(start, kept.stop)), slice(cut, kept.stop)
    rows = np.where((rows >= cut) & (rows < kept.stop), rows - cut, -1)
    if options.fills:
        _note_long_silence(index[needed], rows[rows >= 0], notes)
    try:
        positions = _periods_of(index[needed], options)[1]
    except IrregularError:
        # The rows that are kept are too few to show the file's timetable.
        positions = _periods_of(index, options)[1][needed]
    return Placement(index[needed], rows, positions - positions[0], start - cut)


def _named_for_its_weeks(index: Index, shown: slice) -> Index:
    """The index, named for its week calendar if the rows that are shown no longer tell it."""
    scale = weeks.scale_of(index) if 0 < len(index[shown]) < len(index) else None
    if scale is not None and weeks.scale_of(index[shown]) != scale:
        return weeks.named_for(index, scale.weeks)
    return index


def _on_calendar_if_needed(stamps: Index, options: Options, notes: list[str]) -> tuple[Index, Ints]:
    """Dates need keep no regular step before `since` or after `until`."""
    try:
        return _on_calendar(stamps, options, notes)
    except PeriodError:
        if stamps.dtype.kind != "M" or (kept := kept_rows(stamps, options)) == slice(0, len(stamps)):
            raise
    rows = np.full(len(stamps), -1)
    try:
        index, rows[kept] = _on_calendar(stamps[kept], options, notes)
    except PeriodError as error:
        raise PeriodError(kept.start + error.row, error.label, error.problem) from None
    return index, rows


def _on_calendar(stamps: Index, options: Options, notes: list[str]) -> tuple[Index, Ints]:
    """The frame's index, and each stamp's row in it."""
    if options.fills and (days := _every_day(stamps)) is not None:
        return days.rename(stamps.name or "date"), days.get_indexer(stamps)
    periods, positions = _periods_of(stamps, options)
    if options.fills and len(periods) > len(stamps):
        stamps = _with_every_week(stamps, notes)
        periods, positions = _periods_of(stamps, options)
    step = periods.to_json()["step"]
    if options.fills and stamps.dtype.kind != "M" and step > 1 and len(stamps) < _STAMPS_TO_JUDGE_GAPS:
        notes.append(f"the few rows were taken to be {step} periods apart; if not, add a row for one in between")
    if options.fills and len(periods) > len(stamps):
        return _final_index(periods.index(), periods, np.arange(len(periods)), notes), positions
    index = _final_index(stamps, periods, positions, notes)
    # A column of labels such as 2025-W50 is in ISO's own notation.
    if stamps.name is None or "-W" not in str(stamps[0]):
        weeks.note_undecided_calendar(index, notes)
    return index, np.arange(len(stamps))


def _every_day(stamps: Index) -> Index | None:
    """All the days or weeks that scattered dates span. With the zeros left out, their gaps show no other step."""
    if stamps.dtype.kind != "M" or len(stamps) < 2 or (stamps != stamps.normalize()).any():
        return None
    gaps = np.diff(stamps.tz_localize(None).to_numpy().astype("M8[D]").astype(np.int64))
    usual = int(np.median(gaps))
    if len(stamps) >= _STAMPS_TO_JUDGE_GAPS and usual > 1 and (gaps == usual).mean() > 0.5:
        return None  # a step of its own, from which a stray date should be refused
    with contextlib.suppress(PeriodError):
        if Periods.of(stamps, len(stamps))[0].to_json().get("unit") != "clock":
            return None
    if len(stamps) >= _STAMPS_TO_JUDGE_GAPS and (stamps.day == np.median(stamps.day)).mean() > 0.5:
        return None  # months, with a stray date
    check_limit(gaps.sum() + 1, MAX_ROWS, f"the number of days from {stamps[0]} to {stamps[-1]}")
    step = "D" if (gaps % 7).any() else "7D"
    return require("pandas").date_range(stamps[0], stamps[-1], freq=step, unit=stamps.unit)


def _with_every_week(stamps: Index, notes: list[str]) -> Index:
    """Where rows of zeros are left out, the lack of a week 53 says nothing of the calendar."""
    scale, as_iso = weeks.scale_of(stamps), weeks.named_for(stamps, "iso")
    if scale is None or scale.weeks == "iso" or week_calendar_named(stamps.name):
        return stamps
    if (possible := weeks.scale_of(as_iso)) is None or possible.weeks != "iso":
        return stamps
    advice = f"confirm it with {option('weeks', 'iso')}, or set {option('weeks', 'mmwr')}"
    notes.append(f"the weeks were taken as ISO weeks, with 0 for an absent week 53; {advice}")
    return as_iso


def _note_long_silence(index: Index, rows: Ints, notes: list[str]) -> None:
    gaps = np.diff(rows) - 1
    if len(rows) >= _STAMPS_TO_JUDGE_GAPS and gaps.max() >= max(_LONG_SILENCE, len(index) / 2):
        before, after = (label_of(index, row) for row in rows[gaps.argmax() :][:2])
        few_are_early = 2 * gaps.argmax() < len(gaps)
        bound = option("since", after) if few_are_early else option("until", before)
        notes.append(
            f"no row lies between {before} and {after}, so {gaps.max():,} periods in a row have 0; "
            f"check those dates, or set {bound}"
        )


def _final_index(stamps: Index, periods: Periods, positions: Ints, notes: list[str]) -> Index:
    """The index users get for distinct stamps in order: months and quarters are Periods however they were written."""
    pandas = require("pandas")
    calendar = periods.to_json()
    step, per_year, origin = calendar["step"], calendar.get("per_year"), calendar["origin"]
    ordinals = origin + step * positions
    index, unit = stamps, "date" if stamps.dtype.kind == "M" else "period"
    if calendar.get("separator") == "-" and per_year not in (12, 52, 53):
        notes.append(f"read {stamps[0]!r} as one of {per_year} periods in a year; write months as in '1995M01'")
    if per_year == 12 or calendar.get("unit") == "month":
        ordinals = ordinals - (EPOCH_YEAR * 12 if per_year else 0)
        # Quarters and years are dated by their first day or their last.
        starts, ends = calendar.get("day") == "1", calendar.get("day") == "31"
        aligned = (starts and origin % step == 0) or (ends and (origin + 1) % step == 0)
        if aligned and step == 12:
            index, unit = pandas.Index(ordinals // 12 + EPOCH_YEAR), "year"
        elif aligned and step == 3:
            index, unit = period_index(ordinals // 3, "Q"), "quarter"
        else:
            index, unit = period_index(ordinals, f"{step}M"), "month"
    elif per_year == 4:
        index, unit = period_index(ordinals - EPOCH_YEAR * 4, f"{step}Q"), "quarter"
    elif per_year == 1:
        index, unit = pandas.Index(ordinals), "year"
    elif per_year in (52, 53):
        unit = "week"
    return index.rename(stamps.name or unit)
