"""The files that a command is given: which kind an input is, and whether an output is safe to write."""

import os
import re
import stat
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from brinar._files import check_writable, is_stream
from brinar._progress import working
from brinar.app.reading.sources import read_bytes
from brinar.errors import DataError, ParameterError
from brinar.inference.model import Results, load

# After any byte-order mark. No table starts like this.
_JSON_OBJECT = re.compile(rb'[\xef\xbb\xbf\xff\xfe\s]*\{\s*("|$)')


def _identity(path: str) -> object:
    """Equal for two names of one file, be they links, or standard input redirected from it."""
    if path == "-":
        return _file_behind(sys.stdin) or path
    with suppress(OSError, ValueError):
        status = os.stat(os.path.expanduser(path))
        return status.st_dev, status.st_ino
    return os.path.realpath(os.path.expanduser(path))


def _file_behind(stream: TextIO) -> object:
    """The identity of the file that a standard stream is redirected to, or None."""
    with suppress(OSError, ValueError, AttributeError):
        status = os.fstat(stream.fileno())
        if stat.S_ISREG(status.st_mode):
            return status.st_dev, status.st_ino
    return None


def check_outputs(inputs: Sequence[str | None], outputs: Sequence[str | None]) -> None:
    """Refuse, before any work is done, an output that cannot be written, or only by spoiling something else."""
    if list(inputs).count("-") > 1:
        raise ParameterError("only one file can come from standard input")
    taken = {_identity(path): "an input" for path in inputs if path is not None}
    if _file_behind(sys.stdout) in taken:
        raise ParameterError("standard output goes to an input of this command; send it to another file")
    printed_to = {_file_behind(sys.stdout): "the standard output", _file_behind(sys.stderr): "the standard error"}
    for path in outputs:
        if path is None or path == "-":
            continue
        check_writable(path)
        if is_stream(path) and not os.path.isfile(os.path.expanduser(path)):
            continue  # a pipe or a terminal holds nothing to lose
        identity = _identity(path)
        if use := taken.get(identity) or (None if is_stream(path) else printed_to.get(identity)):
            raise ParameterError(f"{path} is {use} of this command, so it will not be overwritten")
        taken[identity] = "another output"


def check_text_format(path: str | None) -> None:
    if path is not None and path.lower().endswith((".xlsx", ".xls", ".ods")):
        raise ParameterError(f"the output is CSV, which a spreadsheet will not open as {path}; name it .csv")


@contextmanager
def rereadable(path: str) -> Iterator[str]:
    """A path that can be looked into and then read. A pipe is copied to a temporary file for that."""
    if path != "-" and os.path.isfile(os.path.expanduser(path)):
        yield os.path.expanduser(path)
        return
    with tempfile.TemporaryDirectory(prefix="brinar-") as folder:
        copy = Path(folder, "input")
        copy.write_bytes(read_bytes(path))
        yield str(copy)


def is_saved_fit(path: str) -> bool:
    with open(os.path.expanduser(path), "rb") as file:
        return _JSON_OBJECT.match(file.read(1000).replace(b"\0", b"")) is not None


def load_fit(path: str, shown_as: str) -> Results:
    shown = "standard input" if shown_as == "-" else shown_as
    try:
        with working("reading the fit"):
            return load(os.path.expanduser(path))
    except DataError as error:
        raise DataError(str(error).replace(os.path.expanduser(path), shown, 1)) from None
