from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

SATURATED: int

class Paths(NamedTuple):
    counts: NDArray[np.int64]
    kept: NDArray[np.int64] | None
    poisson_means: NDArray[np.float32]
    innovation_means: NDArray[np.float64]

@overload
def sample_paths(
    bit_generator: np.random.BitGenerator,
    thinning: str,
    innovation: str,
    l: ArrayLike | None,
    params: ArrayLike,
    start: ArrayLike,
    paths: int,
    rows: int,
    burn_in: int = 0,
    terms: Mapping[str, object] | None = None,
    *,
    saturate: bool = False,
    by_path: bool = True,
    record: Literal[False] = False,
    common: Sequence[ArrayLike] | None = None,
) -> NDArray[np.int64]: ...
@overload
def sample_paths(
    bit_generator: np.random.BitGenerator,
    thinning: str,
    innovation: str,
    l: ArrayLike | None,
    params: ArrayLike,
    start: ArrayLike,
    paths: int,
    rows: int,
    burn_in: int = 0,
    terms: Mapping[str, object] | None = None,
    *,
    saturate: bool = False,
    by_path: bool = True,
    record: Literal[True],
    common: Sequence[ArrayLike] | None = None,
) -> Paths: ...
@overload
def sample_paths(
    bit_generator: np.random.BitGenerator,
    thinning: str,
    innovation: str,
    l: ArrayLike | None,
    params: ArrayLike,
    start: ArrayLike,
    paths: int,
    rows: int,
    burn_in: int = 0,
    terms: Mapping[str, object] | None = None,
    *,
    saturate: bool = False,
    by_path: bool = True,
    record: bool,
    common: Sequence[ArrayLike] | None = None,
) -> NDArray[np.int64] | Paths: ...
