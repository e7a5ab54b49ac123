"""Plots that take and return matplotlib axes."""

from brinar.app.plots import *  # noqa: F403
from brinar.app.plots import __all__ as __all__
