"""The report's charts, as images that a page can hold."""

import base64
import io
from collections.abc import Callable

from brinar._extras import require

# Small enough that the text can still be read when a phone scales it down.
_INCHES = (5.0, 2.5)


def chart(draw: Callable[..., object]) -> str:
    """A data URL of what `draw(ax=...)` draws. It has no title, since the page gives names as text."""
    image = io.BytesIO()
    # The salt makes the same data give the same page.
    with require("matplotlib.style").context(["default", {"svg.hashsalt": "brinar"}]):
        figure = require("matplotlib.figure").Figure(figsize=_INCHES, layout="constrained")
        ax = figure.add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
        draw(ax=ax)
        ax.set_title("")
        figure.savefig(image, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
