"""What the commands print: results on standard output, and everything else on standard error."""

import json
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from brinar._tables import printable
from brinar.errors import DataWarning, FitWarning
from brinar.inference.saved import strict


def say(message: str) -> None:
    if sys.stderr is not None:
        print(f"brinar: {printable(message)}", file=sys.stderr)


def warn_of(notes: Iterable[str], prefix: str = "") -> None:
    """Of what the reader left out of a file, or interpreted."""
    for note in notes:
        warnings.warn(prefix + note, DataWarning, stacklevel=1)


@contextmanager
def warnings_as_lines() -> Iterator[None]:
    """Show each distinct warning once, without the file and line of Python that raised it."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        # What was said of some groups of a file, after their names, is not said again of their models.
        if not any(earlier.endswith(str(message)) for earlier in seen):
            seen.add(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings():
        for category in (DataWarning, FitWarning):
            warnings.simplefilter("always", category)
        warnings.showwarning = show
        yield


def print_json(document: Mapping[str, Any]) -> None:
    """Strict JSON, in which a number that is not finite is null."""
    print(json.dumps(strict(document), indent=2, allow_nan=False))
