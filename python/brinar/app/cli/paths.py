"""The files that a command is given: which kind an input is, and whether an output is safe to write."""

import errno
import os
import re
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from brinar.app.reading.sources import read_bytes
from brinar.errors import DataError, ParameterError
from brinar.inference.model import load
from brinar.inference.results import Results

# After any byte-order mark. No table starts like this.
_JSON_OBJECT = re.compile(rb'[\xef\xbb\xbf\xff\xfe\s]*\{\s*("|$)')


def _identity(path: str) -> object:
    """Equal for two names of one file, be they links, or standard input redirected from it."""
    with suppress(OSError, ValueError, AttributeError):
        status = os.fstat(sys.stdin.fileno()) if path == "-" else Path(path).expanduser().stat()
        return status.st_dev, status.st_ino
    return os.path.realpath(os.path.expanduser(path))


def check_outputs(inputs: Sequence[str | None], outputs: Sequence[str | None]) -> None:
    """Refuse, before any work is done, an output that would replace an input or another output, or has no folder."""
    if list(inputs).count("-") > 1:
        raise ParameterError("only one file can come from standard input")
    taken = {_identity(path): "an input" for path in inputs if path is not None}
    for path in outputs:
        if path is None or path == "-":
            continue
        target = Path(path).expanduser()
        if target.is_dir():
            raise IsADirectoryError(errno.EISDIR, "this is a folder; name a file", path or ".")
        if not target.parent.is_dir():
            raise FileNotFoundError(errno.ENOENT, "there is no such folder", str(target.parent))
        if target.exists() and not target.is_file():
            continue  # a device holds nothing to lose
        if _identity(path) in taken:
            raise ParameterError(f"{path} is {taken[_identity(path)]} of this command, so it will not be overwritten")
        taken[_identity(path)] = "another output"


def check_text_format(path: str | None) -> None:
    if path is not None and path.lower().endswith((".xlsx", ".xls")):
        raise ParameterError(f"the output is CSV, which a spreadsheet will not open as {path}; name it .csv")


@contextmanager
def rereadable(path: str) -> Iterator[str]:
    """A path that can be looked into and then read. A pipe is copied to a temporary file for that."""
    if path != "-" and Path(path).expanduser().is_file():
        yield os.path.expanduser(path)
        return
    with tempfile.TemporaryDirectory(prefix="brinar-") as folder:
        copy = Path(folder, "input")
        copy.write_bytes(read_bytes(path))
        yield str(copy)


def is_saved_fit(path: str) -> bool:
    with open(path, "rb") as file:
        return _JSON_OBJECT.match(file.read(1000).replace(b"\0", b"")) is not None


def load_fit(path: str, shown_as: str) -> Results:
    try:
        return load(path)
    except DataError as error:
        raise DataError(str(error).replace(path, "standard input" if shown_as == "-" else shown_as, 1)) from None
