"""Long work shows that it goes on, but only on a terminal."""

import io
import sys
import time

import pytest

import brinar
from brinar import _progress
from brinar.inference import model
from strategies import A1


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("kind", [Terminal, io.StringIO])
def test_a_long_fit_shows_a_clock_and_wipes_it(kind, monkeypatch):
    stream, estimate = kind(), model.estimate

    def slowly(*arguments):
        deadline = time.monotonic() + (30 if stream.isatty() else 0.6)
        while not stream.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
        return estimate(*arguments)

    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_progress, "PATIENCE", 0)
    monkeypatch.setattr(model, "estimate", slowly)
    brinar.Model(A1.simulate(200, rng=1), l=8).fit()
    shown = stream.getvalue()
    assert ("brinar: fitting" in shown and shown.endswith("\r\x1b[K")) if stream.isatty() else shown == ""
