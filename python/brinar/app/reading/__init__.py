"""Counts from CSV, TSV and xlsx files, as people really save them.

A file passes through these modules in order: `sources` (bytes to a grid of cells), `table` (header and body),
`layout` (what each column is for), `dates` and `numbers` (what the cells mean), `series` (the data frame).
`reals` takes columns of real numbers the same way.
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
