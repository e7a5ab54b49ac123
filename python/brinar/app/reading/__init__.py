"""Counts from CSV and TSV files and workbooks, as people really save them.

A file passes through these stages in order:

- bytes to a grid of cells: `sources`, `workbooks`, `archives`, `extents`, `grid`, `spellings`
- the table among titles and notes: `headers`, `body`, `table`
- what each column and row is for: `layout`, `roles`, `columns`, `totals`
- what the cells say: `dates`, `timeline`, `weeks`, `numbers`
- the frame's index: `placing`, `events`, `coverage`, `bounds`
- the frame: `series`, `cells`, `meanings`

`reals` takes covariates the same way. The grammar of dates and the meanings of names are those of `brinar.data`.
"""

from brinar.app.reading.api import read_counts, read_groups
from brinar.app.reading.arguments import (
    add_reader_arguments,
    read_from_arguments,
    read_groups_from_arguments,
    reader_keywords,
)
from brinar.app.reading.reals import read_reals

__all__ = [
    "add_reader_arguments",
    "read_counts",
    "read_from_arguments",
    "read_groups",
    "read_groups_from_arguments",
    "read_reals",
    "reader_keywords",
]
