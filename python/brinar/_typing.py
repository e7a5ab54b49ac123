"""Short names for array types."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None
# A first count, and the probabilities from there on along the last axis.
Band: TypeAlias = tuple[int, Floats]
Frame: TypeAlias = "pd.DataFrame"
Index: TypeAlias = "pd.Index"
# The periods of some rows: a pandas index, or row numbers for data without one.
Labels: TypeAlias = "pd.Index | Ints"
# An array, a list, a mapping of columns, or a data frame or series of any library, which share no base class.
TableLike: TypeAlias = Any
