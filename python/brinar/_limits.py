"""The documented limits. Each is checked before memory is taken."""

from brinar.errors import LimitError

MAX_ROWS = 10_000_000
MAX_SERIES = 100
# Under auto, where each series is a problem of its own.
MAX_SEPARATE_SERIES = 100_000
MAX_CELLS = 50_000_000
MAX_COUNT = 100_000
MAX_ROW_TOTAL = 200_000
MAX_PARAMETERS = 1_000
MAX_SEASONS = 20
MAX_M = 1_000_000
MAX_REPS = 100_000
MAX_STEPS = 10_000
MAX_JOINT_CELLS = 40_000_000
MAX_MATRIX_ENTRIES = 250_000_000
MAX_SIMULATED_VALUES = 200_000_000
# A forecast that is simulated in blocks holds less of each count.
MAX_HELD_VALUES = 2_000_000_000


def check_limit(size: float, limit: int, what: str, advice: str = "") -> None:
    if size > limit:
        raise LimitError(f"{what} is {size:,.0f}, above the limit of {limit:,}" + (f"; {advice}" if advice else ""))


def check_few_series(series: int, what: str) -> None:
    """For what grows with the square of their number, or faster."""
    check_limit(series, MAX_SERIES, f"the number of series for {what}")
