"""`auto`, which chooses a model for forecasting. `choosing` is the way in."""
