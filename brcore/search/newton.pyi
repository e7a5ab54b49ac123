from numpy.typing import ArrayLike

from brcore._typing import Floats
from brcore.likelihood.kernel import Likelihood

RECIPROCAL: int
PRODUCT: int
SUM: int
DISCOUNT: int

def maximise(
    likelihood: Likelihood,
    starts: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    moves: ArrayLike,
    reported_moves: ArrayLike | None = None,
) -> tuple[float, bool, int, Floats, Floats, Floats, Floats] | None: ...
