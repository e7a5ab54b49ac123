"""The reader's options on the command line."""

from __future__ import annotations

import argparse
from dataclasses import fields
from typing import Any

from brinar._files import FilePath
from brinar._typing import Frame
from brinar.app.reading.api import read_counts, read_groups
from brinar.app.reading.options import UNITS, Options
from brinar.data.periods import CALENDARS
from brinar.data.periods.scales import WEEK_CALENDARS


def add_reader_arguments(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each option of `read_counts`."""
    add = parser.add_argument_group("choosing series").add_argument
    add("--columns", nargs="+", action="extend", metavar="NAME", help="the series to keep (default: all)")
    add("--names", nargs="+", metavar="NAME", help="new names for the series kept")
    add("--series", nargs="+", metavar="COLUMN", help="the columns whose labels name the series")
    add("--where", action="append", type=_condition, metavar="COLUMN=LABEL", help="keep only such rows; repeatable")
    add("--sum-rows", action="store_true", help="add up the rows that share a series and a period")
    add("--since", metavar="PERIOD", help="leave out earlier periods; such as 2020, 2020-01, 2020-W05 or 2020-01-31")
    add("--until", metavar="PERIOD", help="leave out later periods")
    add("--leave-out", nargs=2, action="append", metavar=("FIRST", "LAST"), help="make these missing; repeatable")

    add = parser.add_argument_group("what the rows mean").add_argument
    add("--count-rows", choices=UNITS, help="each row is one event: count them by this period")
    add("--quantity", metavar="COLUMN", help="with --count-rows, add up this column instead")
    add("--partial", choices=["keep"], help="keep a first or last period that the events do not cover")
    add("--calendar", choices=CALENDARS, help="open: weekdays or hours that never have a count are no periods")
    add("--absent", choices=["missing", "zero"], help="what empty cells and absent rows are (default: missing)")
    add("--cumulative", action="store_true", help="the file holds running totals: take their differences")
    add("--weeks", choices=WEEK_CALENDARS, help="how the weeks are numbered (default: found from the file)")

    add = parser.add_argument_group("reading the file (each is found from the file unless given)").add_argument
    add("--period", nargs="+", metavar="COLUMN", help="the column or columns that hold the period")
    add("--no-period", dest="period", action="store_const", const=False, help="take the rows as they come")
    add("--dayfirst", action="store_const", const=True, help="01/02/1995 is 1 February")
    add("--monthfirst", dest="dayfirst", action="store_const", const=False, help="01/02/1995 is 2 January")
    add("--date-format", metavar="FORMAT", help="a strptime format for the periods, such as %%d%%m%%Y")
    add("--thousands", choices=[",", "."], metavar="MARK", help="the mark that groups thousands: ',' or '.'")
    add("--suppressed", type=_replacement, metavar="missing|N", help="what to put in cells such as <5")
    add("--missing", nargs="+", action="extend", metavar="TEXT", help="further texts that mark a missing count")
    add("--blank-rows", choices=["skip", "missing"], help="what a blank row means in a file without periods")
    add("--header-line", type=int, metavar="N", help="the line of the header, from 1; 0 if there is none")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--delimiter", metavar="X", help="one character, 'tab' or 'space'")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1250")


def read_from_arguments(path: FilePath, namespace: argparse.Namespace) -> Frame:
    """`read_counts` with the flags that `add_reader_arguments` added."""
    return read_counts(path, **reader_keywords(namespace))


def read_groups_from_arguments(
    path: FilePath, group: str, namespace: argparse.Namespace
) -> dict[str, Frame | ValueError]:
    """`read_groups` with the flags that `add_reader_arguments` added."""
    return read_groups(path, group, **reader_keywords(namespace))


def reader_keywords(namespace: argparse.Namespace) -> dict[str, Any]:
    """The options of `read_counts` that these flags give."""
    keywords = {field.name: getattr(namespace, field.name) for field in fields(Options)}
    where: dict[str, list[str]] = {}
    for column, label in namespace.where or ():
        # "postcode" and "Postcode" are one column, whose labels are alternatives.
        column = next((known for known in where if known.casefold() == column.casefold()), column)
        where.setdefault(column, []).append(label)
    return keywords | {"where": where}


def _condition(text: str) -> tuple[str, str]:
    column, equals, label = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form COLUMN=LABEL")
    return column.strip(), label.strip()


def _replacement(text: str) -> int | str:
    if text != "missing" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is neither 'missing' nor a count")
    return text if text == "missing" else int(text)
