from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

class Likelihood:
    def __init__(
        self,
        last: ArrayLike,
        following: ArrayLike,
        thinning: str,
        innovation: str,
        l: float | None = None,
        terms: Mapping[str, object] | None = None,
        *,
        weights: ArrayLike | None = None,
        portable: bool = False,
        narrow: bool = False,
        paired: bool = True,
        sampled: bool | None = None,
    ) -> None: ...
    @property
    def size(self) -> int: ...
    def loglike(self, params: ArrayLike, stop: NDArray[np.bool_] | None = None, workers: int = 1) -> Any: ...
    def loglikeobs(self, params: ArrayLike) -> NDArray[np.float64]: ...
    def derivatives(
        self, params: ArrayLike, hessian: bool = True, stop: NDArray[np.bool_] | None = None, workers: int = 1
    ) -> tuple[Any, NDArray[np.float64], Any]: ...
    def capsule(self) -> object: ...

def joined(parts: Iterable[Likelihood]) -> Likelihood: ...
