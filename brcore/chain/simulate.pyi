from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

SATURATED: int

def sample_paths(
    bit_generator: np.random.BitGenerator,
    thinning: str,
    innovation: str,
    l: float | None,
    params: ArrayLike,
    start: ArrayLike,
    paths: int,
    rows: int,
    burn_in: int = 0,
    terms: Mapping[str, object] | None = None,
    *,
    saturate: bool = False,
    by_path: bool = True,
) -> NDArray[np.int64]: ...
