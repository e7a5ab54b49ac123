from collections.abc import Callable, Sequence

from brcore._typing import Floats, Survivors, Tables

class Products:
    def __init__(
        self, thinnings: Sequence[Sequence[Survivors]], tables: Tables, masks: Callable[[], object], tops: Sequence[int]
    ) -> None: ...
    def forwards(self, vector: Floats) -> Floats: ...
    def backwards(self, vector: Floats) -> Floats: ...
