"""Some of a frame's series, with the options that go with them."""

from collections.abc import Mapping, Sequence
from typing import Any

from brinar._typing import Frame
from brinar.terms.registry import column_options


def of_series(counts: Frame, options: Mapping[str, Any], names: Sequence[str]) -> tuple[Frame, dict[str, Any]]:
    """The outside values among the options are frames."""
    kept = dict(options)
    for value in column_options():
        if value.per_series and value.keyword in kept and kept[value.keyword].shape[1] > 1:
            kept[value.keyword] = kept[value.keyword].iloc[:, counts.columns.get_indexer(names)]
    return counts[list(names)], kept
