"""Imports of optional dependencies."""

import importlib
from typing import Any


def require(module: str, extra: str = "app") -> Any:
    """Import `module`, or say in one line which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise ImportError(f'{package} is needed for this: run pip install "brinar[{extra}]"') from None
