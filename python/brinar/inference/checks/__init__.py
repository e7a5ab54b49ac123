"""Reasons not to trust a fit or its forecast, and what to try. `running` runs them all."""
