"""Rows and series that are totals of the others, and would be counted twice."""

import re

import numpy as np

from brinar._typing import Bools, Floats, Ints
from brinar._words import listing, quoted
from brinar.app.reading.options import WHERE, Options
from brinar.app.reading.spellings import TOTAL
from brinar.app.reading.table import TextTable, note_rows, whole_numbers

# "Total visitors" and "Total hip replacement" may be series of their own, but these are not.
_BARE_TOTAL = re.compile(r"\W*(?:grand |sub-? ?)?(?:[^\W\d]+)[\W\d]*", re.IGNORECASE)
_PERIODS_TO_PROVE_A_TOTAL = 5
MOST_CELLS_TO_VERIFY = 5_000_000
_CELLS_TO_FIND_SUMS = 200_000  # keeps the search under a second
_SLACK = 0.01  # a grand total may be rounded, or have a small part that the file lacks
_MOST_PERIODS = 0.9  # in the others a part may be missing
_RIDGE = 1e-10  # lets the normal equations, which are far quicker than an SVD, take series that are alike
_MOST_SUMS = 200  # only so many of the largest series are suspected


def without_totals(
    table: TextTable,
    labels: list[int],
    counts: list[int],
    periods: list[int] | None,
    options: Options,
    notes: list[str],
) -> TextTable:
    """Leave out rows labelled as totals, unless asked for. `periods` are their columns, or None in a wide table."""
    totals = np.zeros(len(table.rows), dtype=bool)
    for column in labels:
        texts, which = table.distinct(column)
        marked = np.array([options.is_total(text) for text in texts])
        if options.sum_rows and len(texts) > 2:
            text = next((text for text in texts if text.lower().startswith("all ") and not options.is_total(text)), "")
            if text:
                notes.append(f"{quoted(text)} may be a total; lest it be counted twice, choose the rows with {WHERE}")
        if marked.all():
            continue
        doubtful = [label for label in np.flatnonzero(marked).tolist() if not _BARE_TOTAL.fullmatch(texts[label])]
        # A total that has parts beyond the file is not their sum, and must still not be added to them.
        if doubtful and counts and not options.sum_rows and periods != []:
            marked[doubtful] = _sum_their_neighbours(table, which, marked, doubtful, counts, periods)
        totals |= marked[which]
    if totals.all() or not totals.any():
        return table
    note_rows(notes, table.grid, table.rows[totals], "a total", f"; to read it, set {WHERE}")
    return table.keep(~totals)


def _sum_their_neighbours(
    table: TextTable, which: Ints, marked: Bools, doubtful: list[int], counts: list[int], periods: list[int] | None
) -> list[bool]:
    """Whether each doubtful label's counts are the sum of all other labels', or of those just above or below it."""
    period = table.combinations(periods or []).ids
    shape = (len(marked), int(period.max()) + 1, len(counts))
    if np.prod(shape) > MOST_CELLS_TO_VERIFY:
        return [True] * len(doubtful)
    distinct, inverse = np.unique(table.codes[:, counts], return_inverse=True)
    values = whole_numbers([text.replace(",", "") for text in table.grid.texts[distinct]])[inverse]
    sums, present = np.zeros(shape), np.zeros(shape[:2], dtype=bool)
    np.add.at(sums, (which, period), values.reshape(len(which), -1))
    present[which, period] = True
    first_rows = np.unique(which, return_index=True)[1]
    parts = [label for label in np.argsort(first_rows).tolist() if not marked[label]]
    found = []
    for label in doubtful:
        above = [part for part in reversed(parts) if first_rows[part] < first_rows[label]]
        below = [part for part in parts if first_rows[part] > first_rows[label]]
        total = sums[label, present[label]]
        runs = [np.cumsum(sums[run][:, present[label]], axis=0) for run in (above, below)]
        candidates = [sums[parts][:, present[label]].sum(axis=0), *runs[0], *runs[1]]
        # With periods of its own, as in "Total 1995", it is a total over time.
        alone = not present[parts][:, present[label]].any()
        found.append(alone or any(_agree(total, candidate) for candidate in candidates))
    return found


def _agree(total: Floats, parts: Floats) -> bool:
    known = ~np.isnan(total + parts)
    return bool(total[known].any() and (total[known] == parts[known]).all())


def sum_of_the_others(counts: Floats, names: list[str]) -> int | None:
    """A series that is named like a total and is one."""
    for place, name in enumerate(names):
        if len(names) > 2 and (TOTAL.fullmatch(name) or name.lower().startswith("all ")):
            total, complete = counts[:, place], ~np.isnan(counts).any(axis=1)
            excess = 2 * total - np.nansum(counts, axis=1)
            if (excess < 0).any() or excess[complete].any():
                continue
            # Periods in which everything is 0 prove nothing.
            equal = (excess == 0) & (total > 0)
            if 2 * equal.sum() > (total > 0).sum() or (equal & complete).sum() >= _PERIODS_TO_PROVE_A_TOTAL:
                return place
    return None


def note_sums(counts: Floats, names: list[str], choice: str, notes: list[str]) -> None:
    """Warn of series that are sums of others, as a country is of its regions, whatever they are called."""
    if len(names) < 3:
        return
    counts = counts[-max(_CELLS_TO_FIND_SUMS // len(names), _PERIODS_TO_PROVE_A_TOTAL) :]
    sizes = np.nansum(counts, axis=0)
    is_sum = np.zeros(len(names), dtype=bool)
    # From the smallest up, so that each sum is sought among series that are no sums themselves.
    for series in np.argsort(sizes)[-_MOST_SUMS:]:
        fits_within = (sizes > 0) & (sizes < sizes[series]) & ~(counts > counts[:, [series]]).any(axis=0)
        slack = _SLACK if sizes[series] == sizes.max() else 0
        is_sum[series] = _is_sum_of_some(counts[:, series], counts[:, fits_within & ~is_sum], slack)
    if sums := [names[series] for series in np.flatnonzero(is_sum)]:
        verb = "is the sum" if len(sums) == 1 else "are sums"
        notes.append(
            f"{listing(sums)} {verb} of other series, or nearly so; lest counts be taken twice, choose {choice}"
        )


def _is_sum_of_some(total: Floats, parts: Floats, slack: float) -> bool:
    """Only a sum of all the parts has `slack`, as some choice among many would come near by chance."""
    if parts.shape[1] < 2:
        return False
    known = ~np.isnan(total)
    total, parts = total[known], np.nan_to_num(parts[known])
    choices = [(parts, slack)]
    if parts.shape[1] < len(total):
        products = parts.T @ parts
        weights = np.linalg.solve(products + _RIDGE * np.diag(products.diagonal() + 1), parts.T @ total)
        choices.append((parts[:, weights > 0.5], 0))
    for chosen, allowed in choices:
        agrees = np.abs(chosen.sum(axis=1) - total) <= allowed * total
        # Periods with a single part above 0 prove nothing, nor does a running total that stands still.
        proofs = np.unique(total[agrees & (np.count_nonzero(chosen, axis=1) > 1)])
        if len(proofs) >= _PERIODS_TO_PROVE_A_TOTAL and agrees[total > 0].mean() >= _MOST_PERIODS:
            return True
    return False
