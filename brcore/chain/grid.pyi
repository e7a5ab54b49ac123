from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from brcore._typing import Band, Floats

class _Rows(Protocol):
    def misfit(self, nodes: NDArray[np.int64], probes: NDArray[np.int64], weights: Floats) -> float: ...

class Grid:
    nodes: NDArray[np.int64]
    errors: Floats
    exact: bool
    def __init__(self, thinnings: Sequence[_Rows], innovations: Sequence[Band], top: int, exact_upto: int) -> None: ...
    def project(self, first: int, values: Floats) -> Band: ...
