"""The documented limits. Each is checked before memory is taken."""

from brinar.errors import LimitError

MAX_ROWS = 10_000_000
MAX_SERIES = 100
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


def check_limit(size: float, limit: int, what: str, advice: str = "") -> None:
    if size > limit:
        raise LimitError(f"{what} is {size:,.0f}, above the limit of {limit:,}" + (f"; {advice}" if advice else ""))
