"""Small tables as text and as HTML, for summaries that must work without pandas."""

import html
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar

from brinar._extras import require
from brinar._typing import Frame


def format_cell(value: object) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        number = float(value)
        return f"{number:.4f}" if number == 0 or 1e-3 <= abs(number) < 1e7 else f"{number:.3g}"
    return printable(str(value))


def printable(text: str) -> str:
    """Users' text with control characters spelt out, so that it cannot steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def text_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Columns that hold numbers are aligned right, and the others left."""
    body = list(rows)
    numeric = [any(isinstance(row[i], numbers.Real) for row in body) for i in range(len(header))]
    cells = [[format_cell(value) for value in row] for row in (header, *body)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    layout = list(zip(widths, numeric, strict=True))
    lines = (
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width) for cell, (width, right) in zip(row, layout, strict=True)
        )
        for row in cells
    )
    return "\n".join(line.rstrip() for line in lines)


def html_table(header: Sequence[str], rows: Iterable[Sequence[object]], caption: str = "") -> str:
    def line(tag: str, row: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(format_cell(value))}</{tag}>" for value in row) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    title = f"<caption>{html.escape(caption)}</caption>" if caption else ""
    return f"<table>{title}<thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"


def records(columns: Mapping[str, Iterable[object]]) -> list[dict[str, object]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


class Tabular:
    """A result that shows itself as a table, in a terminal and in a notebook, and turns into a data frame."""

    # How many leading columns name a row.
    _keys: ClassVar[int] = 1

    def _table(self) -> tuple[list[str], list[tuple[Any, ...]]]:
        raise NotImplementedError

    def _caption(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        return "\n".join([*map(printable, self._caption()), text_table(*self._table())])

    def _repr_html_(self) -> str:
        return html_table(*self._table(), ". ".join(self._caption()))

    def to_frame(self) -> Frame:
        """The result as a table.

        Returns
        -------
        pandas.DataFrame
            With the rows and columns that printing it shows.
        """
        header, rows = self._table()
        frame = require("pandas").DataFrame(rows, columns=header)
        return frame.set_index(header[: self._keys]) if self._keys else frame
