"""Fast models and forecasts for dependent count time series."""
