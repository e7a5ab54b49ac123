from collections.abc import Sequence

from brcore._typing import Floats, Tables
from brcore.chain.marginal import Axis

class NotConverged(Exception): ...

class StationaryMarginal:
    axis: Axis
    pmf: Floats
    retained: float
    def __init__(self, axis: Axis) -> None: ...

class StationaryJoint:
    def __init__(self, marginals: Sequence[StationaryMarginal], tables: Tables) -> None: ...
    def factors(self, upto: Sequence[int]) -> Sequence[Floats]: ...
    def window(self, upto: Sequence[int]) -> Floats: ...
