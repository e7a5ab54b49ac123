"""A Sphinx extension for pages that are written to be read in the repository too."""

import re
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

# The target of a Markdown link that is a path.
_PATH = re.compile(r"(?<=\]\()(?!https?:|#)[^)]+")


def _seen_from_docs(path: re.Match[str]) -> str:
    return path[0].removeprefix("docs/") if path[0].startswith("docs/") else f"../{path[0]}"


def _open_with_readme(app: Sphinx, page: str, source: list[str]) -> None:
    """The front page is the README, followed by index.md. So the README's links are checked with the rest."""
    if page == app.config.root_doc:
        readme = Path(app.srcdir).parent / "README.md"
        app.env.note_dependency(readme)
        source[0] = _PATH.sub(_seen_from_docs, readme.read_text(encoding="utf-8")) + "\n" + source[0]


def setup(app: Sphinx) -> None:
    app.connect("source-read", _open_with_readme)
    app.add_lexer("output", TextLexer)
