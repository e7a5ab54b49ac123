"""Tell the rows of data from the notes and totals among them."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from brinar._typing import Bools, Ints
from brinar.app.reading.grid import Grid
from brinar.app.reading.options import Options
from brinar.app.reading.spellings import TOTAL, Kind
from brinar.app.reading.table import VALUES, note_rows, tally_of, whole_numbers

_COMMENT = re.compile(r"(?!#[A-Z/0]+[!?]$)#.*", re.DOTALL)  # but not an error such as #DIV/0!, which stands for a count


class ValueColumns(NamedTuple):
    numeric: Bools
    dated: Bools
    anchor: int  # the column whose cell best shows whether a row is data


def value_columns(kinds: NDArray[np.uint8]) -> ValueColumns:
    tally = tally_of(kinds)
    dated = 2 * tally[Kind.PERIOD] >= np.maximum(len(kinds) - tally[Kind.EMPTY], 1)
    dated &= 4 * tally[Kind.PERIOD] >= tally[Kind.NUMBER].max()
    values = tally[Kind.NUMBER] + tally[Kind.MISSING] + tally[Kind.SUPPRESSED]
    numeric = (tally[Kind.NUMBER] > 0) & (values >= tally[Kind.TEXT] + tally[Kind.PERIOD])
    if not numeric.any():
        numeric = tally[Kind.NUMBER] > 0
    dated |= (tally[Kind.PERIOD] > 0) & (tally[Kind.PERIOD] >= tally[Kind.NUMBER].max()) & ~numeric
    # A stray number beside the table must not stand for the table.
    leading = dated if dated.any() else numeric & (2 * values >= values[numeric].max(initial=0))
    return ValueColumns(numeric, dated, int(leading.argmax()))


def without_notes(grid: Grid, rows: Ints, header: int | None, options: Options, notes: list[str]) -> Ints:
    codes = grid.codes[rows]
    kinds = grid.kinds[codes]
    numeric, dated, anchor = value_columns(kinds)
    has_number = (kinds[:, numeric] == Kind.NUMBER).any(axis=1)
    has_period = (kinds[:, dated] == Kind.PERIOD).any(axis=1)
    has_value = np.isin(kinds[:, numeric], VALUES).any(axis=1)
    is_data = has_period if dated.any() else has_value & (kinds[:, anchor] != Kind.TEXT)
    # "Total" may stand further in, where the table starts with row numbers or years.
    for row in np.flatnonzero(is_data & (codes[:, 0] == 0) & (codes[:, anchor] == 0)).tolist():
        is_data[row] = not options.is_total(grid.texts[codes[row, (codes[row] != 0).argmax()]])
    if not is_data.any():
        return rows
    first, last = np.flatnonzero(is_data)[[0, -1]]
    span = range(rows[first], rows[last] + 1)
    is_total, is_note = np.zeros((2, len(rows)), dtype=bool)
    for row in np.flatnonzero(~is_data).tolist():
        label = grid.texts[codes[row, anchor]]
        leading = label or grid.texts[codes[row, (codes[row] != 0).argmax()]]
        if header is not None and _is_bare_data(grid, int(rows[row]), header, span, dated, options):
            continue
        if has_number[row] and TOTAL.fullmatch(leading):
            is_total[row] = options.is_total(leading)
        elif (header is not None and (codes[row] == grid.codes[header]).all()) or _COMMENT.fullmatch(label):
            is_note[row] = True
        elif not has_number[row]:
            # Among undated rows, words in place of all counts are withheld values, and the row keeps its place.
            lone_heading = np.count_nonzero(codes[row]) == 1 and numeric.sum() > 1 and bool(label)
            is_note[row] = lone_heading or dated.any() or not first < row < last
        elif row > last and label:
            is_note[row] = not any(map(str.isdigit, label)) and (dated.any() or len(label) > 3)
    body = np.flatnonzero(~is_total & ~is_note)
    if len(body) > 2 and not options.count_rows and not has_period[body[-1]]:
        is_total[body[-1]] = _last_row_sums_the_rest(grid, codes[body][:, numeric], unlabelled=bool(dated.any()))
    note_rows(notes, grid, rows[is_total], "a total")
    note_rows(notes, grid, rows[is_note], "a note")
    return np.asarray(rows[~is_total & ~is_note])


def _is_bare_data(grid: Grid, row: int, header: int, span: range, dated: Bools, options: Options) -> bool:
    """Whether an option makes data of a row that would pass for a note. The plain rows of data lie in `span`."""
    codes = grid.codes[row]
    label = str(grid.texts[codes[(codes != 0).argmax()]])
    if not label[0].isalnum() or options.is_total(label) or (codes == grid.codes[header]).all():
        return False
    if options.count_rows:
        # An event whose date is faulty must not be lost.
        return bool(np.count_nonzero(codes) > 1 or (row in span and (label[0].isdigit() or not codes[dated].any())))
    if options.absent != "zero" or dated.any() or ":" in label:
        return False
    # The first or last series of a wide table, if it has only zeros: labelled like the others, and next to them.
    labelled = grid.kinds[grid.codes[span.start]] == Kind.TEXT
    adjoins = grid.codes[min(row, span.start) : max(row, span.stop)].any(axis=1).all()
    return bool(adjoins and ((codes != 0) == labelled).all() and grid.widths[row] >= grid.widths[span.start])


def _last_row_sums_the_rest(grid: Grid, codes: NDArray[np.int32], unlabelled: bool) -> bool:
    unlabelled = unlabelled or bool(codes[-1, 0] == 0 and codes[:-1, 0].all())
    codes = codes[:, codes[-1] != 0]
    last, *early = (np.nan_to_num(whole_numbers(grid.texts[codes[row]].tolist())) for row in (-1, 0, -2))
    if (np.sum(early, axis=0) > last).any():  # settles most long files without reading every cell
        return False
    distinct, inverse = np.unique(codes, return_inverse=True)
    values = np.nan_to_num(whole_numbers(grid.texts[distinct].tolist()))[inverse].reshape(codes.shape)
    # A short series of small counts can end in its own sum by chance.
    stands_out = (values[-1] > np.maximum(4 * values[:-1].max(axis=0), 20)).any()
    return bool(values[-1].any() and (values[:-1].sum(axis=0) == values[-1]).all() and (unlabelled or stands_out))
