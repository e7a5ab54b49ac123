from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Band: TypeAlias = tuple[int, Floats]
Survivors: TypeAlias = Callable[[ArrayLike, int], Band]
Tables: TypeAlias = Callable[[int], Floats]
