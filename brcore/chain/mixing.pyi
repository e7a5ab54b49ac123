from numpy.typing import ArrayLike

from brcore._typing import Floats

def mix_poissons(means: ArrayLike, kept: ArrayLike | None, top: int) -> Floats: ...
