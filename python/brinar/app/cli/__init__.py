"""The `brinar` command. Each subcommand is a module with `add_command` and `run`."""

import argparse
import contextlib
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

import brinar
from brinar.app.cli import compare, convert, fit, forecast, panel, report, simulate
from brinar.app.cli.console import say, warnings_as_lines
from brinar.app.cli.model_flags import with_level_joined

__all__ = ["main"]

_COMMANDS = (fit, forecast, compare, report, simulate, panel, convert)
_EXAMPLES = """examples:
  brinar simulate --seed 1 -o counts.csv    make a file to try
  brinar forecast counts.csv                the next 12 periods
  brinar report counts.csv -o report.html   forecast, charts and checks on one page
  brinar fit --help                         the flags of one command"""

_BAD_INPUT = 2
# As a shell reports SIGINT and SIGPIPE.
_INTERRUPTED = 130
_PIPE_CLOSED = 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if message.endswith("required: FILE"):
            message += ", before any flag that takes a list"
        say(f"error: {message}; see {self.prog} --help")
        raise SystemExit(_BAD_INPUT)


def _parser() -> argparse.ArgumentParser:
    # An abbreviation that works today would break when a flag is added.
    parser = _Parser(
        prog="brinar",
        description="Fit and forecast dependent count time series.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"brinar {brinar.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in _COMMANDS:
        own = command.add_command(commands)
        own.set_defaults(run=command.run, refuse=own.error)
    return parser


def _run(arguments: Sequence[str]) -> int:
    try:
        flags, unknown = _parser().parse_known_args(with_level_joined(arguments) or ["--help"])
        if unknown:
            flags.refuse(f"unrecognized arguments: {' '.join(unknown)}")
    except SystemExit as stop:
        return int(stop.code or 0)
    with warnings_as_lines():
        flags.run(flags)
    return 0


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return "there is not enough memory for this" if isinstance(error, MemoryError) else str(error)


def _discard_output() -> None:
    """Python flushes standard output again as it exits, which would repeat a failure."""
    with contextlib.suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, by default the program's own, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = _run(sys.argv[1:] if argv is None else argv)
        print(end="", flush=True)
    except KeyboardInterrupt:
        say("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return _PIPE_CLOSED
    except (ValueError, OSError, ImportError, MemoryError) as error:
        say(f"error: {_cause(error)}")
        try:
            print(end="", flush=True)
        except OSError:
            _discard_output()
        return _BAD_INPUT
    return status
