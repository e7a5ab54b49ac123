from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from brcore._typing import Band, Floats, Survivors

def describe_rows(
    thinning: Survivors, innovation: Band, top: int, drop: float, most: float
) -> tuple[Floats, NDArray[np.int64]]: ...
def assemble(
    values: Sequence[Floats], spans: Sequence[ArrayLike], table: Floats, drop: float, wanted: ArrayLike | None = None
) -> tuple[Floats, NDArray[np.int32], NDArray[np.int32]]: ...
