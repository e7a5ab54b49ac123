from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from brcore._typing import Floats, Tables
from brcore.chain.marginal import Axis

class _Steps:
    axes: list[Axis]
    nodes: list[NDArray[np.int64]]
    def on_axis(self, j: int, weights: Floats) -> Floats: ...

def is_small(tops: Sequence[int]) -> bool: ...
def sum_of_factors(factors: Sequence[Floats]) -> Floats: ...

class JointPath:
    steps: _Steps
    def __init__(
        self,
        axes: Sequence[Axis],
        tables: Tables,
        given: Sequence[int],
        schedule: Sequence[tuple[int | None, int]],
        reaches: Sequence[Floats | float | None] = ...,
        is_high: Callable[[NDArray[np.int64], NDArray[np.int64]], NDArray[np.bool_]] | None = None,
    ) -> None: ...
    def parts(self, step: int) -> dict[int, Floats]: ...
    def factors(self, step: int, upto: Sequence[int]) -> Sequence[Floats]: ...
    def window(self, step: int, upto: Sequence[int]) -> Floats: ...
