from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from brcore._typing import Band, Floats, Survivors

class Grid:
    nodes: NDArray[np.int64]
    errors: Floats
    exact: bool
    def __init__(
        self, thinnings: Sequence[Survivors], innovations: Sequence[Band], top: int, exact_upto: int
    ) -> None: ...
    def project(self, first: int, values: Floats) -> Band: ...
