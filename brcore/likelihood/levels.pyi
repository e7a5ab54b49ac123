from numpy.typing import ArrayLike

from brcore._typing import Floats

def levels_after(
    counts: ArrayLike,
    covariates: ArrayLike | None,
    exposure: ArrayLike | None,
    window: int,
    gamma: ArrayLike,
    rho: ArrayLike,
) -> Floats: ...
