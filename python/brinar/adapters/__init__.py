"""brinar inside other packages. Each module needs the extra of its own name, and uses the public API alone."""

import importlib
from typing import Any

_HOSTS = ("numpyro", "pymc", "sktime", "statsforecast")


def __getattr__(name: str) -> Any:
    if name in _HOSTS:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
