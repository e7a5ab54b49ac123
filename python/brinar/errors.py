"""The errors and warnings that brinar raises."""


class DataError(ValueError):
    """The data cannot be used as given."""


class ParameterError(ValueError):
    """A parameter or an option is outside its domain."""


class UnsupportedError(ParameterError, NotImplementedError):
    """The quantity has no closed form, or no meaning, for this kind of model."""


class LimitError(ValueError):
    """The request exceeds a documented limit."""


class FitWarning(UserWarning):
    """A fit, or something derived from it, is doubtful."""


class TruncationWarning(FitWarning):
    """A distribution misses more probability than was asked."""


class SimulationWarning(FitWarning):
    """A result is estimated from simulated paths, beside others that are exact."""


class DataWarning(UserWarning):
    """Part of the input was left out or interpreted."""
