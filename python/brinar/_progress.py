"""Showing on a terminal that long work goes on: a bar where it has a length, and otherwise a clock."""

import importlib.util
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from brinar._extras import require

T = TypeVar("T")

PATIENCE = 2.0  # seconds before anything is shown unasked
_TICK = 0.25
_CLEAR_LINE = "\r\x1b[K"


def _on_terminal() -> bool:
    return sys.stderr is not None and not sys.stderr.closed and sys.stderr.isatty()


def with_progress(items: Iterable[T], total: int, progress: bool | None, unit: str, delay: float = 0) -> Iterable[T]:
    """With `progress=None` there is a bar only on a terminal."""
    if progress is None:
        progress = _on_terminal() and importlib.util.find_spec("tqdm") is not None
    shown: Iterable[T] = require("tqdm").tqdm(items, total=total, unit=unit, delay=delay) if progress else items
    return shown


class _Clock:
    """Times the outermost task of the main thread. Quick tasks share one watcher, since starting a thread is slow."""

    def __init__(self) -> None:
        self.task: tuple[str, float] | None = None
        self._shown = False
        self._watcher: threading.Thread | None = None
        self._lock = threading.Lock()

    def start(self, words: str) -> None:
        if self._watcher is not None and not self._watcher.is_alive():
            self._watcher, self._lock = None, threading.Lock()  # a fork leaves the thread behind, perhaps with the lock
        with self._lock:
            self.task = words, time.monotonic()
            if self._watcher is None:
                self._watcher = threading.Thread(target=self._watch, daemon=True)
                self._watcher.start()

    def _watch(self) -> None:
        while True:
            time.sleep(_TICK)
            with self._lock:
                if self.task is None:
                    self._watcher = None
                    return
                words, started = self.task
                if (elapsed := time.monotonic() - started) >= PATIENCE:
                    print(f"{_CLEAR_LINE}brinar: {words}, {elapsed:.0f} s so far", end="", file=sys.stderr, flush=True)
                    self._shown = True

    def clear(self) -> None:
        if self._shown:
            print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)
            self._shown = False

    def stop(self) -> None:
        with self._lock:
            self.task = None
            self.clear()


_clock = _Clock()
clear_progress = _clock.clear


@contextmanager
def working(words: str) -> Iterator[None]:
    """Say what is going on, if that takes long and there is a terminal to say it on."""
    if _clock.task is not None or threading.current_thread() is not threading.main_thread() or not _on_terminal():
        yield
        return
    _clock.start(words)
    try:
        yield
    finally:
        _clock.stop()
