from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from brcore.chain.simulate import Paths

def panel_paths(
    bit_generator: np.random.BitGenerator,
    thinning: str,
    params: ArrayLike,
    weighted: bool,
    starts: ArrayLike,
    past: Sequence[ArrayLike],
    coming: Sequence[ArrayLike],
    loadings: ArrayLike,
    common: Sequence[ArrayLike] | None,
    paths: int,
    steps: int,
) -> Paths: ...
