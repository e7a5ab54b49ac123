from collections.abc import Sequence

from numpy.typing import ArrayLike

from brcore._typing import Floats, Survivors

def score_pmf(pmf: Floats, observed: ArrayLike) -> Floats: ...
def score_steps(
    thinnings: Sequence[Survivors],
    regimes: ArrayLike,
    last: ArrayLike,
    observed: ArrayLike,
    innovation_means: Floats,
    beta: float,
    means: Floats,
) -> tuple[Floats, bool]: ...
