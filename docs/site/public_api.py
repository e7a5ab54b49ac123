"""A Sphinx extension that finds the public names, so that the reference needs no list of them.

`public-names` documents those that are defined in the packages given to it. They are the names in `brinar.__all__`, and
the classes that only come back as their results. `public-modules` documents whole modules, with their submodules.
"""

import importlib.util
import inspect
import pkgutil
from collections.abc import Iterator
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

import brinar

# A law's other members are private, as architecture.md says.
_PUBLIC_ON_LAWS = ("mean", "var", "cov", "coefficient_variance", "tail_index")
# Members that these classes hand down are not brinar's to document.
_FOREIGN_BASES = "object, tuple, str, Sequence, Mapping, BaseException"


def _returned_classes(value: Any) -> Iterator[type]:
    """The documented classes of brinar that a function returns, or that the methods and properties of a class do."""
    members = [value]
    if inspect.isclass(value):
        members = [member for name, member in inspect.getmembers(value) if not name.startswith("_")]
    for member in members:
        returned = getattr(getattr(member, "fget", member), "__annotations__", {}).get("return")
        for kind in getattr(returned, "__args__", [returned]):
            if inspect.isclass(kind) and kind.__module__.startswith(("brinar.inference", "brinar.workflows")):
                yield kind


def _public() -> dict[str, Any]:
    """Each public object, under the name by which it can be imported."""
    found = {f"brinar.{name}": getattr(brinar, name) for name in brinar.__all__}
    for value in list(found.values()):
        for kind in _returned_classes(value):
            if kind not in found.values() and not issubclass(kind, str):
                found[f"{kind.__module__}.{kind.__name__}"] = kind
    return found


def _entry(name: str, value: Any) -> list[str]:
    if not inspect.isclass(value):
        return [f".. autofunction:: {name}"]
    if issubclass(value, Exception):
        return [f".. autoexception:: {name}", "   :show-inheritance:"]
    if value.__module__.startswith("brinar.laws"):
        listed = ", ".join(member for member in _PUBLIC_ON_LAWS if hasattr(value, member))
        return [f".. autoclass:: {name}", f"   :members: {listed}"]
    return [f".. autoclass:: {name}", "   :members:", f"   :inherited-members: {_FOREIGN_BASES}"]


class PublicNames(SphinxDirective):
    required_arguments = 1
    final_argument_whitespace = True

    def run(self) -> list[nodes.Node]:
        packages = tuple(self.arguments[0].split())
        chosen = {name: value for name, value in _public().items() if value.__module__.startswith(packages)}
        lines = [".. autosummary::", "   :nosignatures:", "", *(f"   ~{name}" for name in chosen), ""]
        for name, value in chosen.items():
            lines += [*_entry(name, value), ""]
        return self.parse_text_to_nodes("\n".join(lines))


class PublicModules(SphinxDirective):
    required_arguments = 1
    final_argument_whitespace = True

    def run(self) -> list[nodes.Node]:
        lines = []
        for name in _with_submodules(self.arguments[0].split()):
            title = f"``{name}``"
            lines += [title, "-" * len(title), "", f".. automodule:: {name}", "   :members:", ""]
        return self.parse_text_to_nodes("\n".join(lines), allow_section_headings=True)


def _with_submodules(names: list[str]) -> Iterator[str]:
    for name in names:
        spec = importlib.util.find_spec(name)
        if spec is None:
            continue
        if spec.submodule_search_locations is None:
            yield name
        else:
            parts = pkgutil.iter_modules(spec.submodule_search_locations)
            yield from (f"{name}.{part.name}" for part in parts if not part.name.startswith("_"))


def _shorten_private_paths(app: Sphinx, tree: nodes.document) -> None:
    """A class that only comes back as a result is shown without its module, which is private."""
    for prefix in list(tree.findall(addnodes.desc_addname)):
        if prefix.astext().startswith(("brinar.inference.", "brinar.workflows.")):
            prefix.parent.remove(prefix)


def _hide_private_constructors(
    app: Sphinx, what: str, name: str, value: Any, *details: object
) -> tuple[str, None] | None:
    """A class that documents no parameters is not for users to build."""
    if what == "class" and "Parameters\n" not in (inspect.getdoc(value) or ""):
        return "", None
    return None


def _warn_of_missing_names(app: Sphinx, env: BuildEnvironment) -> None:
    for name in _public().keys() - env.domains.python_domain.objects.keys():
        logging.getLogger(__name__).warning("%s is on no page of docs/reference; add its package to one", name)


def setup(app: Sphinx) -> None:
    app.add_directive("public-names", PublicNames)
    app.add_directive("public-modules", PublicModules)
    app.connect("autodoc-process-signature", _hide_private_constructors)
    app.connect("doctree-read", _shorten_private_paths)
    app.connect("env-check-consistency", _warn_of_missing_names)
