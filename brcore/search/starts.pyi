from numpy.typing import ArrayLike

from brcore._typing import Floats

REMAINING: int
ALL: int
BURST: int

def moment_starts(
    last: ArrayLike, following: ArrayLike, designs: ArrayLike, shift: int, offspring_sign: int
) -> Floats: ...
