"""`brinar convert`."""

import argparse

from brinar.app.cli.console import say
from brinar.app.cli.flags import add_file_argument, new_command
from brinar.app.cli.inputs import refuse_saved_fit
from brinar.app.cli.paths import check_outputs, check_text_format, rereadable
from brinar.app.reading import add_reader_arguments, read_from_arguments
from brinar.app.writing import write_csv


def add_command(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> argparse.ArgumentParser:
    parser = new_command(
        commands,
        "convert",
        "write any file that brinar reads as tidy CSV",
        "The result has a row for each period and a column for each series, as the other commands see the file.",
        ["counts.xlsx --sheet Data -o counts.csv", "offences.csv --where Postcode=2453 --series Offence --sum-rows"],
    )
    add_file_argument(parser)
    parser.add_argument("-o", "--output", default="-", metavar="FILE", help="where to write (default: standard output)")
    add_reader_arguments(parser)
    return parser


def run(flags: argparse.Namespace) -> None:
    check_text_format(flags.output)
    check_outputs([flags.file], [flags.output])
    with rereadable(flags.file) as source:
        refuse_saved_fit(source)
        counts = read_from_arguments(source, flags)
    write_csv(counts, flags.output)
    if flags.output != "-":
        say(f"wrote {len(counts):,} rows of {counts.shape[1]:,} series to {flags.output}")
