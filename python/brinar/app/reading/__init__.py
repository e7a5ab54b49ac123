"""Counts from CSV, TSV and xlsx files, as people really save them.

A file passes through these modules in order: `sources` (bytes to a grid of cells), `table` (header and body),
`layout` (what each column is for), `dates` and `numbers` (what the cells mean), `series` (the data frame).
"""

from brinar.app.reading.api import read_counts, read_groups
from brinar.app.reading.arguments import add_reader_arguments, read_from_arguments, read_groups_from_arguments

__all__ = ["add_reader_arguments", "read_counts", "read_from_arguments", "read_groups", "read_groups_from_arguments"]
