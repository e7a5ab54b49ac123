"""A file of finished fits, one line of JSON each, from which an interrupted panel carries on."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

from brinar.errors import DataError
from brinar.inference import saved
from brinar.inference.fit import Fit
from brinar.inference.problem import Problem
from brinar.workflows.auto.request import Request

_HEADER = b'{"format": "brinar-checkpoint", "version": 1}\n'


def _digest(*request: object) -> str:
    return hashlib.sha256(json.dumps(request).encode()).hexdigest()


def fingerprint(problem: Problem, method: str, fixed: Mapping[int, float]) -> str:
    """Changes with the data and with every option, so that a stale fit is never reused."""
    model = saved.encode_model(problem.spec, problem.counts, problem.outside)
    return _digest(model, method, sorted(fixed.items()))


def auto_fingerprint(request: Request) -> str:
    model, pattern = saved.encode_model(request.given, request.counts, request.outside), request.pattern
    return _digest(model, "auto", pattern.cycles, *filter(None, [pattern.holidays]))


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(os.path.expanduser(path))
        self._saved: dict[str, Any] = {}
        content = self._path.read_bytes() if self._path.exists() else b""
        if not (content.startswith(_HEADER) or _HEADER.startswith(content)):
            raise DataError(f"{path} is not a brinar checkpoint, so it will not be written to")
        for line in content.splitlines()[1:]:
            try:
                record = json.loads(line)
                self._saved[record["key"]] = record["fit"]
            except (ValueError, TypeError, KeyError, RecursionError):
                continue  # cut short by a kill, so that group is fitted again
        self._file: BinaryIO = self._path.open("ab", buffering=0)
        self._file.write(_HEADER[len(content) :] or (b"" if content.endswith(b"\n") else b"\n"))

    def find(self, key: str) -> Fit | None:
        try:
            return saved.decode(self._saved[key], str(self._path))
        except (KeyError, DataError):
            return None

    def add(self, key: str, fit: Fit) -> None:
        self._file.write(json.dumps({"key": key, "fit": saved.encode(fit)}).encode() + b"\n")

    def close(self) -> None:
        self._file.close()
