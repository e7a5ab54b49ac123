"""Some of a frame's series, with the options that go with them."""

from collections.abc import Mapping, Sequence
from typing import Any

from brinar._typing import Frame
from brinar.data.long import BySeries
from brinar.terms.registry import column_options


def of_series(counts: Frame, options: Mapping[str, Any], names: Sequence[str]) -> tuple[Frame, dict[str, Any]]:
    """The outside values among the options are frames, or each series' own."""
    kept = dict(options)
    for value in column_options():
        if isinstance(given := kept.get(value.keyword), BySeries):
            kept[value.keyword] = BySeries({name: given[name] for name in names})
        elif value.per_series and given is not None and given.shape[1] > 1:
            kept[value.keyword] = given.iloc[:, counts.columns.get_indexer(names)]
    return counts[list(names)], kept
