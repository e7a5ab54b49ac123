from typing import Any

from numpy.typing import ArrayLike

from brcore._typing import Floats

def log_probabilities(
    last: ArrayLike,
    following: ArrayLike,
    params: ArrayLike,
    thinning: str,
    innovation: str,
    l: float | None,
    gradient: bool,
    *,
    direct: bool = True,
) -> tuple[Floats, Any]: ...
