"""The truncated matrix, forecasts, the stationary solver, sample paths and scores."""

import pkgutil

__path__ = pkgutil.extend_path(__path__, __name__)  # as in brcore itself
