from collections.abc import Sequence

from brcore._typing import Band
from brcore.laws.bands import SurvivorLaw

def suits(laws: Sequence[SurvivorLaw]) -> bool: ...
def bound_for_loss(
    laws: Sequence[SurvivorLaw],
    innovations: Sequence[Band],
    given: int,
    schedule: Sequence[tuple[int | None, int]],
    target: float,
    most: int,
) -> int: ...
