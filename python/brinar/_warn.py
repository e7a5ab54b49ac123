"""Warnings that point at the user's own line."""

import sys
import warnings

from brinar.errors import FitWarning


def warn(message: str, category: type[Warning] = FitWarning) -> None:
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("brinar."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
