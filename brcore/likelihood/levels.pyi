from numpy.typing import ArrayLike

from brcore._typing import Floats

def levels_after(
    counts: ArrayLike,
    covariates: ArrayLike | None,
    exposure: ArrayLike | None,
    window: int,
    gamma: ArrayLike,
    rho: ArrayLike,
    weighted: bool = False,
) -> Floats: ...
def level_weights_after(
    counts: ArrayLike,
    covariates: ArrayLike | None,
    exposure: ArrayLike | None,
    window: int,
    gamma: ArrayLike,
    rho: ArrayLike,
) -> Floats: ...
