"""Reading each group of a long table apart, so that one that is faulty does not stop the others."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from brinar._typing import Ints
from brinar._words import and_more, quoted
from brinar.app.reading.layout import Layout
from brinar.app.reading.options import note_lookalikes
from brinar.app.reading.table import members
from brinar.errors import DataError

T = TypeVar("T")

_NOTES_SHOWN = 10


def each_group(
    layout: Layout, group: str, read: Callable[[Layout, Ints, list[str]], T], notes: list[str]
) -> dict[str, T | ValueError]:
    """What `read(layout, rows, notes)` gives, or raises, for the rows of each label in the column `group`."""
    table, column = layout.table, layout.table.find(group)
    layout = replace(layout, labels=[label for label in layout.labels if label != column])
    found: dict[str, T | ValueError] = {}
    groups_by_note: dict[str, list[str]] = {}
    for rows in members(table.combinations([column]).ids):
        name = table.grid.texts[table.codes[rows[0], column]]
        group_notes: list[str] = []
        try:
            if not name:
                raise DataError(f"{table.cell(rows[0], column)} names no group")
            found[name] = read(layout, rows, group_notes)
        except ValueError as error:
            found[name] = error.with_traceback(None)
            continue
        for note in dict.fromkeys(group_notes):
            groups_by_note.setdefault(note, []).append(name)
    note_lookalikes(notes, "groups", found, found)
    for note, groups in list(groups_by_note.items())[:_NOTES_SHOWN]:
        notes.append(f"in {quoted(groups[0])}{and_more(len(groups) - 1)}: {note}")
    if len(groups_by_note) > _NOTES_SHOWN:
        notes.append(f"{len(groups_by_note) - _NOTES_SHOWN:,} more warnings about groups are not shown")
    return found
