"""Plots that take and return matplotlib axes. None calls `show` or changes a setting of matplotlib.

A plot has a panel, or a row of panels, for each series. `series` picks one or several by position or name. `ax` is one
Axes or as many as there are panels; without it a new figure is made. The result is the Axes if there is one panel, and
otherwise an array of them.
"""

from brinar.app.plots.checks import backtest, fitted, pit, residuals
from brinar.app.plots.data import acf, ccf, overview, pacf, sample_path
from brinar.app.plots.estimates import monte_carlo, profile_l
from brinar.app.plots.fan import forecast_fan
from brinar.app.plots.pmfs import forecast_pmf, joint_pmf, marginals

__all__ = [
    "acf",
    "backtest",
    "ccf",
    "fitted",
    "forecast_fan",
    "forecast_pmf",
    "joint_pmf",
    "marginals",
    "monte_carlo",
    "overview",
    "pacf",
    "pit",
    "profile_l",
    "residuals",
    "sample_path",
]
