from typing import NamedTuple

from numpy.typing import ArrayLike

from brcore._typing import Floats
from brcore.likelihood.kernel import Likelihood

RECIPROCAL: int
PRODUCT: int
SUM: int
DISCOUNT: int
EXPONENTIAL: int
SCALED: int
REMAINDER: int

class Peak(NamedTuple):
    llf: float
    converged: bool
    maxima: int
    point: Floats
    params: Floats
    hessian: Floats
    jacobian: Floats

class Climbs: ...

def plain_covariance(
    hessian: ArrayLike, jacobian: ArrayLike, point: ArrayLike, free: ArrayLike, least_information: float, flat: float
) -> Floats | None: ...
def do_moves(moves: ArrayLike, points: ArrayLike) -> Floats: ...
def undo_moves(moves: ArrayLike, params: ArrayLike) -> Floats: ...
def maximise(
    likelihood: Likelihood,
    starts: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    moves: ArrayLike,
    reported_moves: ArrayLike | None = None,
    tolerance: float = ...,
    earlier: Climbs | None = None,
    workers: int = 1,
) -> Peak | None: ...
def scout(
    likelihood: Likelihood,
    starts: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    moves: ArrayLike,
    tolerance: float,
    earlier: Climbs,
    workers: int = 1,
) -> tuple[Floats, Floats]: ...
