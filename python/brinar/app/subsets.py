"""Some of a frame's series, with the options that go with them."""

from collections.abc import Mapping, Sequence
from typing import Any

from brinar._typing import Frame


def of_series(counts: Frame, options: Mapping[str, Any], names: Sequence[str]) -> tuple[Frame, dict[str, Any]]:
    """Among a model's options only the exposure, a frame, may have a column for each series."""
    kept = dict(options)
    if "exposure" in kept and kept["exposure"].shape[1] > 1:
        kept["exposure"] = kept["exposure"].iloc[:, counts.columns.get_indexer(names)]
    return counts[list(names)], kept
