"""Fast models and forecasts for dependent count time series."""

import importlib
from typing import TYPE_CHECKING, Any

from brinar.chain.distribution import Distribution
from brinar.chain.forecast import Forecast
from brinar.chain.logpmf import logpmf
from brinar.chain.process import Process
from brinar.chain.sample import sample
from brinar.data.long import Long
from brinar.errors import (
    DataError,
    DataWarning,
    FitWarning,
    LimitError,
    ParameterError,
    SimulationWarning,
    TruncationWarning,
    UnsupportedError,
)
from brinar.inference.model import Model, Results, load
from brinar.laws.innovations import BP, BVNB, NegBin, Poisson
from brinar.laws.thinnings import BetaNB, Binomial, ModifiedNB
from brinar.terms.threshold import Threshold
from brinar.workflows.auto.choosing import auto
from brinar.workflows.backtesting import backtest
from brinar.workflows.comparison import compare
from brinar.workflows.panel import fit_many
from brinar.workflows.simulation_study import monte_carlo

if TYPE_CHECKING:
    from brinar.app.reading import read_counts

__version__ = "0.3.0"

__all__ = [
    "BP",
    "BVNB",
    "BetaNB",
    "Binomial",
    "DataError",
    "DataWarning",
    "Distribution",
    "FitWarning",
    "Forecast",
    "LimitError",
    "Long",
    "Model",
    "ModifiedNB",
    "NegBin",
    "ParameterError",
    "Poisson",
    "Process",
    "Results",
    "SimulationWarning",
    "Threshold",
    "TruncationWarning",
    "UnsupportedError",
    "auto",
    "backtest",
    "compare",
    "fit_many",
    "load",
    "logpmf",
    "monte_carlo",
    "read_counts",
    "sample",
]


def __getattr__(name: str) -> Any:
    # A package that embeds the likelihood should not pay for importing the file reader, the plots or JAX.
    if name == "read_counts":
        return importlib.import_module("brinar.app.reading").read_counts
    if name in ("plots", "jax", "adapters"):
        return importlib.import_module(f"brinar.{name}")
    raise AttributeError(f"module 'brinar' has no attribute {name!r}")
