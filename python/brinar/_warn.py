"""Warnings that point at the user's own line, or that a workflow gathers to report together."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from brinar._progress import clear_progress
from brinar.errors import DataWarning, FitWarning

# `warnings.catch_warnings` would do, but it is not safe among threads.
_gathered: ContextVar[list[str] | None] = ContextVar("gathered", default=None)
_said: ContextVar[set[str] | None] = ContextVar("said", default=None)


def warn(message: str, category: type[Warning] = FitWarning) -> None:
    if category is DataWarning and (said := _said.get()) is not None:
        if message in said:
            return
        said.add(message)
    if (messages := _gathered.get()) is not None:
        messages.append(message)
        return
    clear_progress()
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith(("brinar.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def without_repeats(said: Iterable[str] = ()) -> Iterator[None]:
    """Give each `DataWarning` once, and none that was `said` before, in a call that reads its data several times."""
    outer = _said.get()
    token = _said.set({*said, *(outer or ())})
    try:
        yield
    finally:
        _said.reset(token)


@contextmanager
def gathering() -> Iterator[list[str]]:
    messages: list[str] = []
    token = _gathered.set(messages)
    try:
        yield messages
    finally:
        _gathered.reset(token)
