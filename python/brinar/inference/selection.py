"""The record of what `auto` gave each series. A fit that it made carries one, through `append` and `save`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from brinar._tables import Tabular
from brinar._typing import TableLike
from brinar._words import and_more
from brinar.data.frames import is_pandas
from brinar.data.placing import read_rows

_MOST_NAMED = 8


class Candidate(NamedTuple):
    """One series' model. Fits of format version 3 also have those that were not chosen, and the series left out."""

    series: str
    model: str
    llf: float
    parameters: int
    criterion: float
    chosen: bool
    why: str
    level: bool = False
    periods: tuple[float, ...] = ()  # of its seasons
    set_aside: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False, eq=False)
class Selection(Tabular):
    """What `Results.selection` gives: a row for each series, with what `auto` gave it and why.

    Attributes
    ----------
    rows : tuple
        Each has the table's `series`, `model`, `llf`, `parameters`, `criterion` (its AIC), `chosen` and `why`,
        and also whether it has a `level`, the `periods` of its seasons, and the periods that were `set_aside`.
    names : tuple of str
        The names of all series that `auto` was given.
    left_out : tuple of str
        Those that it left out, which only a fit of format version 3 did.
    """

    _keys = 0

    rows: tuple[Candidate, ...]
    names: tuple[str, ...]
    left_out: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    def _table(self) -> tuple[list[str], list[tuple[Any, ...]]]:
        columns = ["series", "model", "llf", "parameters", "criterion", "chosen", "why"]
        return columns, [row[: len(columns)] for row in self.rows]


def chosen_words(selection: Selection) -> list[str]:
    """A line for each choice, in which series that share it stand together."""
    groups: dict[str, list[str]] = {}
    for row in selection.rows:
        if row.chosen:
            groups.setdefault(row.model, []).append(row.series)
    return [
        f"{model} ({', '.join(names[:_MOST_NAMED]):.200}{and_more(len(names) - _MOST_NAMED)})"
        for model, names in groups.items()
    ]


def left_out_words(selection: Selection | None) -> list[str]:
    groups: dict[str, list[str]] = {}
    if selection is None:
        return []
    for row in selection.rows:
        if row.series in selection.left_out and not row.chosen:
            groups.setdefault(row.why, []).append(repr(row.series))
    return [
        f"left out {', '.join(names):.300}: {'in each case ' if len(names) > 1 else ''}{why}"
        for why, names in groups.items()
    ]


def without_left_out(selection: Selection | None, values: TableLike, what: str) -> TableLike:
    """Counts without the columns of the series left out: by name, or by position if they have all and no names."""
    if selection is None or not selection.left_out:
        return values
    if is_pandas(values) and values.ndim == 1 and not set(map(str, values.index)) <= set(selection.names):
        return values  # one series, and not a row
    table = read_rows(values, what, len(selection.names), None, outside=False)
    is_whole = table.values.shape[1] == len(selection.names)
    names = table.names if set(table.names or ()) & set(selection.names) else selection.names if is_whole else ()
    kept = [c for c, name in enumerate(names or ()) if name not in selection.left_out]
    if len(kept) == len(names or ()):
        return values
    labels = table.names and tuple(table.names[c] for c in kept)
    return replace(table, values=table.values[:, kept], names=labels)


def encode_selection(selection: Selection) -> dict[str, Any]:
    rows = [row if row.set_aside else row[:-1] for row in selection.rows]  # as version 3 has them
    return {"rows": rows, "names": selection.names, "left_out": selection.left_out}


def _decode_candidate(saved: list[Any]) -> Candidate:
    series, model, llf, count, criterion, chosen, why, level, periods, *aside = saved
    outcome = _real(llf), int(count), _real(criterion), chosen is True, str(why)
    return Candidate(
        str(series),
        str(model),
        *outcome,
        level is True,
        tuple(map(float, periods)),
        *(tuple(map(str, each)) for each in aside),
    )


def decode_selection(saved: Mapping[str, Any]) -> Selection:
    rows = tuple(map(_decode_candidate, saved["rows"]))
    names, left_out = (tuple(map(str, saved[key])) for key in ("names", "left_out"))
    return Selection(rows, names, left_out)


def _real(saved: float | None) -> float:
    return float("nan" if saved is None else saved)
